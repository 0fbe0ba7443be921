"""The values of the attributes that hold AS numbers, of two octets or four (RFC 6793)."""

import struct
from contextlib import suppress

from bgp_bridge.wire.attributes import AsPath, PathAttributes, Segment, SegmentType, path_length
from bgp_bridge.wire.open import AS_TRANS


def read_as_path(value: bytes, width: int = 4) -> AsPath:
    """Raises ValueError."""
    segments = []
    offset = 0
    while offset < len(value):
        count = int.from_bytes(value[offset + 1 : offset + 2])
        end = offset + 2 + count * width
        if not count or end > len(value) or not 1 <= value[offset] <= 4:
            raise ValueError("has a malformed segment")
        numbers = struct.unpack_from(f"!{count}{'I' if width == 4 else 'H'}", value, offset + 2)
        if 0 in numbers:
            raise ValueError("holds AS 0")  # RFC 7607
        segments.append(Segment(SegmentType(value[offset]), numbers))
        offset = end
    return tuple(segments)


def pack_as_path(path: AsPath) -> bytes:
    """With four-octet numbers."""
    return b"".join(struct.pack(f"!BB{len(run)}I", kind, len(run), *run) for kind, run in path)


def read_aggregator(value: bytes, width: int = 4) -> tuple[int, int]:
    """Raises ValueError."""
    if len(value) != width + 4:
        raise ValueError(f"has {len(value)} octets, not {width + 4}")
    return int.from_bytes(value[:width]), int.from_bytes(value[width:])


def widened(
    attributes: PathAttributes,
    as4_path: tuple[int, bytes] | None,
    as4_aggregator: tuple[int, bytes] | None,
) -> PathAttributes:
    """Restore the AS numbers that a two-octet speaker hid (RFC 6793 sections 4.2.3 and 6)."""
    if attributes.aggregator and as4_aggregator:
        if attributes.aggregator[0] != AS_TRANS:
            return attributes
        with suppress(ValueError):
            attributes = attributes._replace(aggregator=read_aggregator(as4_aggregator[1]))
    if as4_path:
        with suppress(ValueError):
            tail = tuple(part for part in read_as_path(as4_path[1]) if not part.is_confederation)
            attributes = attributes._replace(as_path=_splice(attributes.as_path, tail))
    return attributes


def _splice(path: AsPath, tail: AsPath) -> AsPath:
    wanted = path_length(path) - path_length(tail)
    if wanted < 0:
        return path
    head = []
    for segment in path:
        if segment.hops > wanted:
            if wanted:
                head.append(segment._replace(numbers=segment.numbers[:wanted]))
            break
        head.append(segment)
        wanted -= segment.hops
    return (*head, *tail)
