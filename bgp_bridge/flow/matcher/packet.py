"""A packet as the fields that match components test, some of which may not be known."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from types import MappingProxyType
from typing import Final, NamedTuple

from bgp_bridge.flow.actions import Direction
from bgp_bridge.flow.components import Kind
from bgp_bridge.flow.route_target import RouteTarget
from bgp_bridge.flow.values import Base


class Unknown(Enum):
    """The type of `UNKNOWN`."""

    UNKNOWN = "unknown"


UNKNOWN: Final = Unknown.UNKNOWN
"""A field that was not described or not captured. None is a field that the packet lacks."""

Number = int | Unknown | None
Value = Number | frozenset[int] | tuple[int, ...]
"""A set holds the values that a field may have; a tuple is a label stack, top first."""

ENDLESS = 1 << 32
"""The length of what has no length field."""

# A field is named "header.name". These are the headers above each layer.
ABOVE_IP = frozenset({"nrp", "transport", "tcp", "icmp", "tunnel"})
ABOVE_ETHERNET = ABOVE_IP | {"llc", "mpls", "nsh", "sfc", "ip"}
ETHERNET = frozenset({"ethernet", "vlan", "inner-vlan"})


class Octets(NamedTuple):
    """The captured start of something that is `length` octets long."""

    data: bytes
    length: int = ENDLESS

    def number(self, offset: int, size: int) -> Number:
        """Read an integer: None past the end, UNKNOWN where the capture stops short of it."""
        end = offset + size
        if end > self.length:
            return None
        return int.from_bytes(self.data[offset:end]) if end <= len(self.data) else UNKNOWN

    def after(self, offset: int) -> "Octets":
        """What follows the first octets."""
        return Octets(self.data[offset:], self.length - offset)


def bits_of(number: Number, shift: int, width: int) -> Number:
    """Some bits of a number that may be missing."""
    return number >> shift & (1 << width) - 1 if isinstance(number, int) else number


@dataclass(slots=True)
class Packet:
    """The headers of one frame up to its transport header, or one tunnel header."""

    fields: dict[str, Value] = field(default_factory=dict)
    """By `Component.field`, and "ethernet.present" and "ip.version"."""
    unknown: frozenset[str] = frozenset()
    """Headers whose fields, unless given, are unknown. Those of any other header are absent."""
    octets: dict[Base, Octets | Unknown] = field(default_factory=dict)
    """What lies at each base of an offset. With UNKNOWN, even its length is not known."""
    upper: Octets | None = None
    """What follows the IP header and its extension headers, unless this is a later fragment."""
    tunnels: dict[Kind, "Packet | Unknown | None"] = field(default_factory=dict)
    """Its tunnel header as each type of tunnel would read it; filled in as rules ask."""
    inner: "Packet | None" = None
    """Of a tunnel header: what it carries."""
    cookie: Octets | Unknown = UNKNOWN
    """Of an L2TPv3 data header: what follows the session ID."""

    def get(self, name: str) -> Value:
        """The value of a field."""
        if name in self.fields:
            return self.fields[name]
        return UNKNOWN if name.partition(".")[0] in self.unknown else None


def unknown_packet() -> Packet:
    """A frame of which nothing is known."""
    return Packet(unknown=ETHERNET | ABOVE_ETHERNET)


class Context(NamedTuple):
    """What a rule can depend on besides the packet itself."""

    direction: Direction = Direction.INBOUND
    interface_groups: frozenset[tuple[int | None, int]] | None = None
    """The groups of the interface, as (AS, group); an AS of None is any. None if not known."""
    route_targets: frozenset[RouteTarget] = frozenset()
    """Those that the packet's VPN imports; none for a packet outside any VPN."""
    l2tp_cookie_length: int | None = None
    """L2TPv3 negotiates it, and without it the inner frame cannot be found."""
    deny_by_default: bool = False
    """Rule zero: discard an IP packet that passes all the rules."""
    service_paths: Mapping[int, Mapping[str, int | bytes]] = MappingProxyType({})
    """By SPI, what the path's routes say: the "sfc" fields, which no packet holds."""
    label_operations: Mapping[int, tuple[int, ...]] = MappingProxyType({})
    """By top label, the labels that the router puts in its place, top first."""


DEFAULT_CONTEXT = Context()
