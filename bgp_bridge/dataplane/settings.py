"""Where and how a node enforces its filters."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from bgp_bridge.flow.actions import Direction, InterfaceSet
from bgp_bridge.flow.chain import DEFAULT_SETTINGS, ActionSettings
from bgp_bridge.flow.route_target import RouteTarget


class Destination(NamedTuple):
    """Where the packets go that are redirected, or mirrored, to a VRF or a next hop."""

    table: int | None = None
    mirror_interface: str | None = None


class InterfaceGroup(NamedTuple):
    """The members of a group, which any AS may name if `asn` is None."""

    asn: int | None
    interfaces: frozenset[str]


class Scope(NamedTuple):
    """The interfaces on which a filter applies to arriving packets, and to leaving ones."""

    inbound: frozenset[str]
    outbound: frozenset[str]

    def meets(self, other: "Scope") -> bool:
        """Whether one packet can be in both at once."""
        return bool(self.inbound & other.inbound or self.outbound & other.outbound)


@dataclass(frozen=True, slots=True)
class Settings:
    """The `dataplane` container, and the settings that decide what actions mean."""

    interfaces: frozenset[str]
    deny_by_default: bool = False
    deny_unreadable: bool = False
    restart_time: float = 120
    groups: Mapping[int, InterfaceGroup] = field(default_factory=dict)
    vpns: Mapping[RouteTarget, frozenset[str]] = field(default_factory=dict)
    destinations: Mapping[RouteTarget | IPv4Address | IPv6Address, Destination] = field(
        default_factory=dict
    )
    copy_interface: str | None = None
    log_group: int = 1
    sample_one_in: int = 1
    l2tp_cookie_length: int | None = None
    actions: ActionSettings = DEFAULT_SETTINGS

    def tables(self) -> set[int]:
        """The routing tables that filters may redirect to."""
        return {each.table for each in self.destinations.values() if each.table}

    def devices(self) -> set[str]:
        """Every interface that is named."""
        mirrors = (each.mirror_interface for each in self.destinations.values())
        return {name for name in (*self.interfaces, *mirrors, self.copy_interface) if name}

    def scope(self, targets: Iterable[RouteTarget] | None, sets: Iterable[InterfaceSet]) -> Scope:
        """Where a filter applies. `targets` is None for one that belongs to no VPN."""
        nowhere: frozenset[str] = frozenset()
        if targets is None:
            base = self.interfaces.difference(*self.vpns.values())
        else:
            base = nowhere.union(*(self.vpns.get(target, ()) for target in targets))
        named = [(each.direction, self._members(each)) for each in sets]
        if not named:
            return Scope(base, nowhere)
        inbound, outbound = (
            base & nowhere.union(*(members for ways, members in named if ways & way))
            for way in (Direction.INBOUND, Direction.OUTBOUND)
        )
        return Scope(inbound, outbound)

    def _members(self, named: InterfaceSet) -> frozenset[str]:
        group = self.groups.get(named.group)
        return group.interfaces if group and group.asn in (None, named.asn) else frozenset()


class Abilities(NamedTuple):
    """What not every kernel can do."""

    far_loads: bool = True
    """Read past octet 255 of a header."""
    writes: bool = True
    """Change a packet, which some forbid in a user namespace."""


_ALL_ABILITIES = Abilities()


@dataclass(frozen=True, slots=True)
class Site:
    """The settings, with what was found on the host. A filter compiles alike while it is equal."""

    settings: Settings
    links: Mapping[str, int]
    """The index of each named interface that exists."""
    routing_fault: str | None = None
    """Why redirects cannot work."""
    abilities: Abilities = _ALL_ABILITIES


class Unenforceable(Exception):
    """A match or an action that nftables cannot do exactly. The message is the reason."""
