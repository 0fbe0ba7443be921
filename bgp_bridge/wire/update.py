"""The UPDATE message: finding its parts, and packing NLRI into few of them."""

import struct
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from bgp_bridge.wire.attribute_codec import (
    EXTENDED_LENGTH,
    OPTIONAL,
    TRANSITIVE,
    Code,
    attribute,
    attribute_bounds,
)
from bgp_bridge.wire.errors import ErrorCode, SessionReset, UpdateError
from bgp_bridge.wire.messages import HEADER_LENGTH, MARKER, MessageType, frame
from bgp_bridge.wire.open import FamilyNumber

IPV4_UNICAST: FamilyNumber = (1, 1)

_FAMILY = struct.Struct("!HB")
_MULTIPROTOCOL = frozenset({Code.MP_REACH_NLRI.value, Code.MP_UNREACH_NLRI.value})
_MP_REACH = Code.MP_REACH_NLRI.value
_UPDATE = MessageType.UPDATE.value
_BEFORE_ATTRIBUTES = HEADER_LENGTH + 4
# An UPDATE up to the next hop in MP_REACH_NLRI, with either size of the attribute's length.
_REACH, _LONG_REACH = (struct.Struct(f"!16sHB2xHBB{length}HBB") for length in "BH")
# Header, the two length fields, and MP_REACH_NLRI up to its NLRI but for the next hop.
_OVERHEAD = HEADER_LENGTH + 4 + 4 + 5
# FRR offers extended messages, yet ends the session on a longer run of flow specification NLRI.
_LONGEST_RUN = 4094


class Block(NamedTuple):
    """A run of NLRI of one family, not yet split."""

    family: FamilyNumber
    nlri: bytes
    next_hop: bytes | None = None
    """From MP_REACH_NLRI; None in a withdrawal and in the NLRI field of RFC 4271."""


class Update(NamedTuple):
    """The parts of an UPDATE. `attributes` lacks the two multiprotocol attributes."""

    withdrawn: Sequence[Block]
    announced: Sequence[Block]
    attributes: bytes

    @property
    def end_of_rib(self) -> FamilyNumber | None:
        """The family for which this is the End-of-RIB marker (RFC 4724 section 2), if any."""
        if self.announced or self.attributes:
            return None
        if not self.withdrawn:
            return IPV4_UNICAST
        first, *others = self.withdrawn
        return None if others or first.nlri else first.family


def split_update(body: bytes) -> Update:
    """Locate the NLRI, or raise SessionReset where that is impossible (RFC 7606 section 3)."""
    offset = 4 + (body[0] << 8 | body[1])
    nlri_at = offset + int.from_bytes(body[offset - 2 : offset])
    if nlri_at > len(body):
        raise _malformed_list("the withdrawn routes and attributes overrun the message")
    withdrawn = [Block(IPV4_UNICAST, body[2 : offset - 2])] if offset > 4 else []
    announced = [Block(IPV4_UNICAST, body[nlri_at:])] if nlri_at < len(body) else []
    others, kept_from, seen = b"", offset, 0
    while offset < nlri_at:
        start = offset + 3
        if start > nlri_at or body[offset] & EXTENDED_LENGTH:
            start, end = attribute_bounds(body, offset, nlri_at)
        else:
            end = start + body[offset + 2]
        if end > nlri_at:
            _check_overrun(body[offset:nlri_at][1:2], announced)
        elif (code := body[offset + 1]) in _MULTIPROTOCOL:
            if seen & 1 << code:
                raise _malformed_list(f"{Code(code).name} is repeated")
            seen |= 1 << code
            block = _block(code, body[offset], body[start:end])
            (announced if code == _MP_REACH else withdrawn).append(block)
            others += body[kept_from:offset]
            kept_from = end
        offset = end
    return Update(withdrawn, announced, others + body[kept_from:nlri_at])


def _check_overrun(code: bytes, announced: Sequence[Block]) -> None:
    """An overrun may hide NLRI; it is survivable only if they were found (RFC 7606 5.2)."""
    if not announced or int.from_bytes(code) in _MULTIPROTOCOL:
        raise _malformed_list("the last attribute overruns the attribute list")


def _block(code: int, flags: int, value: bytes) -> Block:
    if flags & (OPTIONAL | TRANSITIVE) != OPTIONAL:
        raise SessionReset.bad_nlri(f"{Code(code).name} has the flags {flags:#04x}")
    if code != _MP_REACH and len(value) >= 3:
        return Block(_FAMILY.unpack_from(value), value[3:])
    if len(value) < 5 or len(value) < 5 + value[3]:
        raise SessionReset.bad_nlri(f"{Code(code).name} is cut short")
    hop_end = 4 + value[3]
    return Block(_FAMILY.unpack_from(value), value[hop_end + 1 :], value[4:hop_end])


def _malformed_list(reason: str) -> SessionReset:
    return SessionReset(ErrorCode.UPDATE, UpdateError.MALFORMED_ATTRIBUTE_LIST, reason=reason)


def room_for_nlri(max_length: int, next_hop: bytes, attributes: bytes) -> int:
    """How many octets of NLRI fit in one UPDATE beside these attributes."""
    return max_length - _OVERHEAD - len(next_hop) - len(attributes)


def announcement(family: FamilyNumber, next_hop: bytes, attributes: bytes, nlri: bytes) -> bytes:
    """An UPDATE that announces. For IPv4 unicast, `attributes` must hold the next hop."""
    if family == IPV4_UNICAST:
        return _update(b"", attributes, nlri)
    size = 5 + len(next_hop) + len(nlri)
    layout, flags = (
        (_REACH, OPTIONAL) if size <= 0xFF else (_LONG_REACH, OPTIONAL | EXTENDED_LENGTH)
    )
    total = layout.size + size - 4 + len(attributes)
    # First, so that the NLRI can be found whatever follows (RFC 7606 section 5.1).
    start = layout.pack(
        MARKER,
        total,
        _UPDATE,
        total - _BEFORE_ATTRIBUTES,
        flags,
        _MP_REACH,
        size,
        *family,
        len(next_hop),
    )
    return b"".join((start, next_hop, b"\0", nlri, attributes))


def withdrawal(family: FamilyNumber, nlri: bytes, attributes: bytes = b"") -> bytes:
    """An UPDATE that withdraws; with no NLRI it is the family's End-of-RIB marker."""
    if family == IPV4_UNICAST:
        return _update(nlri, attributes, b"")
    value = _FAMILY.pack(*family) + nlri
    return _update(b"", attribute(OPTIONAL, Code.MP_UNREACH_NLRI, value) + attributes, b"")


def _update(withdrawn: bytes, attributes: bytes, nlri: bytes) -> bytes:
    parts = (len(withdrawn).to_bytes(2), withdrawn, len(attributes).to_bytes(2), attributes, nlri)
    return frame(MessageType.UPDATE, b"".join(parts))


def pack(nlris: Sequence[bytes], room: int) -> Iterator[slice]:
    """Cut `nlris`, each of which fits alone, into runs of at most `room` octets.

    Packing more than an ordinary message holds saves next to nothing, so the room of an extended
    message serves only long attributes and single long NLRI.
    """
    room = min(room, _LONGEST_RUN)
    ends = [0, *accumulate(map(len, nlris))]
    start = 0
    while start < len(nlris):
        stop = max(bisect_right(ends, ends[start] + room) - 1, start + 1)
        yield slice(start, stop)
        start = stop
