"""The path attributes of a route, as a value."""

from enum import IntEnum
from typing import NamedTuple

NO_EXPORT = 0xFFFFFF01
NO_ADVERTISE = 0xFFFFFF02
NO_EXPORT_SUBCONFED = 0xFFFFFF03

LargeCommunity = tuple[int, int, int]


class Origin(IntEnum):
    """The ORIGIN attribute; lower is preferred."""

    IGP = 0
    EGP = 1
    INCOMPLETE = 2


class SegmentType(IntEnum):
    """The kinds of AS_PATH segment (RFC 4271 section 4.3, RFC 5065 section 3)."""

    SET = 1
    SEQUENCE = 2
    CONFED_SEQUENCE = 3
    CONFED_SET = 4


class Segment(NamedTuple):
    """One segment of an AS_PATH."""

    type: SegmentType
    numbers: tuple[int, ...]

    @property
    def is_confederation(self) -> bool:
        """Whether it lists members of the local confederation."""
        return self.type >= SegmentType.CONFED_SEQUENCE

    @property
    def hops(self) -> int:
        """What it adds to the length of a path (RFC 4271 section 9.1.2.2)."""
        if self.is_confederation:
            return 0
        return len(self.numbers) if self.type is SegmentType.SEQUENCE else 1


AsPath = tuple[Segment, ...]


class RawAttribute(NamedTuple):
    """An optional transitive attribute that is passed on without being understood."""

    code: int
    value: bytes


class PathAttributes(NamedTuple):
    """Everything that an UPDATE says about its routes. Change one with `_replace`."""

    origin: Origin = Origin.IGP
    as_path: AsPath = ()
    next_hop: bytes = b""
    """The next hop field as on the wire, with the zero RD of a VPN family."""
    med: int | None = None
    local_pref: int | None = None
    communities: tuple[int, ...] = ()
    large_communities: tuple[LargeCommunity, ...] = ()
    ext_communities: tuple[bytes, ...] = ()
    """Eight octets each (attribute 16)."""
    ipv6_ext_communities: tuple[bytes, ...] = ()
    """Twenty octets each (attribute 25)."""
    container: bytes | None = None
    """The value of the Community Container attribute (34)."""
    tunnel_encapsulation: bytes | None = None
    """The value of the Tunnel Encapsulation attribute (23)."""
    originator_id: int | None = None
    cluster_list: tuple[int, ...] = ()
    atomic_aggregate: bool = False
    aggregator: tuple[int, int] | None = None
    """AS number and BGP identifier."""
    unknown: tuple[RawAttribute, ...] = ()
    partial: tuple[int, ...] = ()
    """Codes of the known attributes that came with the Partial bit, which must stay set."""


def path_length(path: AsPath) -> int:
    """The length of a path as route selection counts it."""
    return sum(segment.hops for segment in path)


def neighbor_as(path: AsPath) -> int | None:
    """The AS that was added last; None for a local route or one that starts with a set."""
    for segment in path:
        if not segment.is_confederation:
            return segment.numbers[0] if segment.type is SegmentType.SEQUENCE else None
    return None


def origin_as(path: AsPath) -> int | None:
    """The AS that originated the route; None if it is local or aggregated (RFC 6811)."""
    if path and path[-1].type is SegmentType.SEQUENCE:
        return path[-1].numbers[-1]
    return None


def prepend(path: AsPath, number: int) -> AsPath:
    """The path as it leaves the AS `number` (RFC 4271 section 5.1.2)."""
    path = tuple(segment for segment in path if not segment.is_confederation)
    if path and path[0].type is SegmentType.SEQUENCE and len(path[0].numbers) < 255:
        return (Segment(SegmentType.SEQUENCE, (number, *path[0].numbers)), *path[1:])
    return (Segment(SegmentType.SEQUENCE, (number,)), *path)


def format_as_path(path: AsPath) -> str:
    """The usual text form, such as `65001 65002 {65003 65004}`."""
    forms = {
        SegmentType.SEQUENCE: "{}",
        SegmentType.SET: "{{{}}}",
        SegmentType.CONFED_SEQUENCE: "({})",
        SegmentType.CONFED_SET: "[{}]",
    }
    return " ".join(forms[kind].format(" ".join(map(str, numbers))) for kind, numbers in path)
