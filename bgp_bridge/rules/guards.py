"""What speaks against a rule that drops, limits or redirects."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from ipaddress import IPv4Network, IPv6Network
from typing import NamedTuple

from bgp_bridge.flow import components as c
from bgp_bridge.flow.boxes import Box, Region, meet, uncovered
from bgp_bridge.flow.components import COMPONENTS, IP_KINDS, Component, Kind
from bgp_bridge.flow.example import format_example
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.match_index import MatchIndex, prefix_of_key
from bgp_bridge.flow.regions import region_of
from bgp_bridge.flow.rule import Rule
from bgp_bridge.flow.sets import contains, intervals
from bgp_bridge.flow.values import EQ, Prefix, Term, Value, is_terms
from bgp_bridge.rules.groups import Pause

Network = IPv4Network | IPv6Network

_KINDS = {4: Kind.IPV4, 6: Kind.IPV6}
_MACS = (c.SOURCE_MAC, c.DESTINATION_MAC)
_VLANS = (c.VLAN_ID, c.INNER_VLAN_ID)
_SEGMENTS = (*_VLANS, c.VNI, c.VSID, c.SFC_SPI)
_MAC_FLOOR = 24
_DESTINATION, _SOURCE = 0, 1


class Guard(StrEnum):
    """The name of each guard."""

    BGP_SESSION = "bgp-session"
    MANAGEMENT = "management-address"
    PROTECTED = "protected-prefix"
    MAC = "protected-mac"
    VLAN = "protected-vlan"
    FLOOR = "prefix-floor"


_WHAT = {
    Guard.BGP_SESSION: "could match a BGP connection",
    Guard.MANAGEMENT: "could match traffic of a management address",
    Guard.PROTECTED: "could match traffic of a protected prefix",
    Guard.MAC: "names a protected MAC address",
    Guard.VLAN: "names a protected VLAN",
}


@dataclass(frozen=True, slots=True)
class Protected:
    """All that the guards look after."""

    speakers: frozenset[Network] = frozenset()
    """This node, its neighbours and its edges."""
    ports: frozenset[int] = frozenset()
    """Where they listen for BGP."""
    unplaced: frozenset[int] = frozenset()
    """The IP versions in which this node may speak from an address that is not configured."""
    management: frozenset[Network] = frozenset()
    prefixes: frozenset[Network] = frozenset()
    macs: frozenset[int] = frozenset()
    vlans: frozenset[int] = frozenset()
    ipv4_floor: int = 16
    ipv6_floor: int = 32


class Objection(NamedTuple):
    """A guard's finding, with some of the packets at stake."""

    guard: Guard
    what: str
    packets: Box

    def explained(self) -> str:
        """The finding with an example, to follow the words "the rule"."""
        return f"{self.what}, for example {format_example(self.packets)}"


class _Entry(NamedTuple):
    guard: Guard
    match: Match


def _end(network: Network, end: int) -> Match:
    """All traffic to, or from, a network."""
    kind = _KINDS[network.version]
    prefix = Prefix(int(network.network_address), network.prefixlen)
    return Match(kind, ((COMPONENTS[kind][end], prefix),))


def _nothing(_match: Match) -> Iterable[Region]:
    return ()


class Guards:
    """Judges rules against one set of protected traffic."""

    def __init__(self, protected: Protected) -> None:
        self.protected = protected
        self._floors = {32: protected.ipv4_floor, 128: protected.ipv6_floor, 48: _MAC_FLOOR}
        ports = tuple(Term(EQ, port) for port in sorted(protected.ports))
        self._bgp = ((c.PROTOCOL, (Term(EQ, c.TCP),)), (c.PORT, ports))
        self._ends: list[MatchIndex[_Entry]] = []
        for end in (_DESTINATION, _SOURCE):
            self._ends.append(MatchIndex(lambda entry: entry.match, level=end))
            for guard, networks in (
                (Guard.BGP_SESSION, protected.speakers),
                (Guard.MANAGEMENT, protected.management),
                (Guard.PROTECTED, protected.prefixes),
            ):
                for network in sorted(networks, key=lambda each: (each.version, each)):
                    self._ends[end].add(_Entry(guard, _end(network, end)))

    def objection(
        self,
        rule: Rule,
        accepted: Callable[[Match], Iterable[Region]] = _nothing,
        pause: Pause = lambda: None,
    ) -> Objection | None:
        """Judge a rule that harms its packets. `accepted` gives those that never come to it."""
        return self.overlap(rule, accepted, pause) or self._too_wide(rule.match)

    def is_plainly_safe(self, destination: int) -> bool:
        """The common case, told quickly: a long prefix, far from all this.

        Give the `destination_key` of a match that has `only_destination`.
        """
        bits, length = prefix_of_key(destination)
        return length >= self._floors[bits] and not self._ends[_DESTINATION].touches(destination)

    def overlap(
        self, rule: Rule, accepted: Callable[[Match], Iterable[Region]], pause: Pause
    ) -> Objection | None:
        """As `objection`, whatever the width of the rule."""
        for guard, traffic in self._at_stake(rule):
            if rule.rd is None or guard not in (Guard.BGP_SESSION, Guard.MANAGEMENT):
                packets = meet(region_of(traffic), region_of(rule.match))
                if packets and (box := uncovered(packets, accepted(traffic))) is not None:
                    return Objection(guard, _WHAT[guard], box)
            pause()
        return None

    def _at_stake(self, rule: Rule) -> Iterator[_Entry]:
        """The protected traffic that a rule may touch."""
        match = rule.match
        frame = match.outer or match
        if frame.kind is Kind.L2:
            yield from self._links(frame)
            if frame.inner is None and self._narrows(frame):
                return
        ip = match.ip
        source = ip.get(COMPONENTS[ip.kind][_SOURCE]) if ip else None
        bits = source.length - source.offset if isinstance(source, Prefix) else 0
        # Where this node's own address is not known, only a wide source is taken to include it.
        anyone = not (ip and bits and bits >= self._floors[COMPONENTS[ip.kind][_SOURCE].bits])
        sources = None
        for entry in self._ends[_DESTINATION].overlapping(match):
            if entry.guard is not Guard.BGP_SESSION:
                yield entry
                continue
            if sources is None:
                sources = self._ends[_SOURCE].overlapping(match)
            yield from self._sessions_to(entry.match, sources)
            if anyone and self._is_unplaced(entry.match.kind):
                yield self._session(entry.match.kind, entry.match.components)
        if bits:
            yield from self._from(match)

    def _sessions_to(self, to: Match, sources: list[_Entry]) -> Iterator[_Entry]:
        ((component, prefix),) = to.components
        is_host = isinstance(prefix, Prefix) and prefix.length == component.bits
        for guard, source in sources:
            itself = is_host and source.components[0][1] == prefix
            if guard is Guard.BGP_SESSION and source.kind is to.kind and not itself:
                yield self._session(to.kind, (*to.components, *source.components))

    def _from(self, match: Match) -> Iterator[_Entry]:
        """What a rule touches by naming a source. A rule without any is not meant for these."""
        for entry in self._ends[_SOURCE].overlapping(match):
            if entry.guard is not Guard.BGP_SESSION:
                yield entry
            elif self._is_unplaced(entry.match.kind):
                yield self._session(entry.match.kind, entry.match.components)

    def _is_unplaced(self, kind: Kind) -> bool:
        return any(_KINDS[version] is kind for version in self.protected.unplaced)

    def _session(self, kind: Kind, ends: tuple[tuple[Component, Value], ...]) -> _Entry:
        return _Entry(Guard.BGP_SESSION, Match(kind, (*ends, *self._bgp)))

    def _links(self, frame: Match) -> Iterator[_Entry]:
        narrowed = any(map(frame.get, _MACS)) or (frame.inner and self._narrows(frame.inner))
        for component, value in frame.components:
            if component in _MACS:
                for mac in sorted(self.protected.macs):
                    yield _Entry(Guard.MAC, Match(Kind.L2, ((component, Prefix(mac, 48)),)))
            elif component in _VLANS and is_terms(value) and not narrowed:
                named = intervals(component, value)
                for vlan in sorted(v for v in self.protected.vlans if contains(named, v)):
                    yield _Entry(Guard.VLAN, Match(Kind.L2, ((component, (Term(EQ, vlan),)),)))

    def _too_wide(self, match: Match) -> Objection | None:
        if any(map(self._narrows, match.parts())):
            return None
        kinds = [part.kind for part in match.parts() if part.kind in IP_KINDS] or IP_KINDS
        floors = {kind: self._floors[COMPONENTS[kind][_DESTINATION].bits] for kind in kinds}
        region = region_of(match)
        if not (region and any(floors.values())):
            return None
        needed = " or ".join(f"{bits} bits for {kind}" for kind, bits in floors.items())
        others = "" if match.kind in IP_KINDS else ", and no MAC address, VLAN, VNI, label or SPI"
        return Objection(Guard.FLOOR, f"has no prefix of at least {needed}{others}", region[0])

    def _narrows(self, header: Match) -> bool:
        """Whether a test on one header singles out a part of the network."""
        for component, value in header.components:
            if isinstance(value, Prefix):
                if value.length - value.offset >= self._floors[component.bits]:
                    return True
            elif component is c.MPLS_LABEL:
                return True
            elif component in _SEGMENTS and is_terms(value):
                count = sum(high - low + 1 for low, high in intervals(component, value))
                if count <= component.maximum // 2:
                    return True
        return False
