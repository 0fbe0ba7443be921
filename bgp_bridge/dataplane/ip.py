"""Tests on an IP header and on the transport header behind it."""

from collections.abc import Callable, Iterator
from enum import Enum, auto
from functools import cache
from typing import NamedTuple

from bgp_bridge.dataplane import fields
from bgp_bridge.dataplane.conditions import (
    ALWAYS,
    MATCH,
    Choice,
    Place,
    Test,
    both,
    either,
    only,
    stages,
    within,
)
from bgp_bridge.dataplane.fields import field_test, pattern_test, terms_of
from bgp_bridge.dataplane.settings import Unenforceable
from bgp_bridge.flow import components as c
from bgp_bridge.flow import names, sets
from bgp_bridge.flow import values as v
from bgp_bridge.flow.actions import Direction
from bgp_bridge.flow.components import Kind
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.matcher.dissect import AUTHENTICATION, EXTENSIONS
from bgp_bridge.flow.matcher.judge import group_pattern
from bgp_bridge.flow.sets import Intervals

EXTENSION_HEADERS = sets.union(only(*EXTENSIONS))
_ANY_PROTOCOL = ((0, 255),)
_UPPER_LAYERS = sets.complement(EXTENSION_HEADERS, 255)
_IPV6_HEADER = 40

# The low 15 bits of the IPv4 flags and offset, for each kind of fragment without "don't fragment".
_IPV4_FRAGMENTS = {
    0: (0, 0),
    names.FIRST_FRAGMENT: (0x2000, 0x2000),
    names.IS_FRAGMENT: (0x2001, 0x3FFF),
    names.IS_FRAGMENT | names.LAST_FRAGMENT: (1, 0x1FFF),
}
# Without the protocol in the same rule, nft would add a test that tagged frames fail.
_NO_FRAGMENT_HEADER = "meta protocol ip6 exthdr frag missing"
_IPV6_FRAGMENTS = {
    "meta protocol ip6 frag frag-off 0": (0, names.FIRST_FRAGMENT),
    "meta protocol ip6 frag frag-off != 0": (
        names.IS_FRAGMENT | names.LAST_FRAGMENT,
        names.IS_FRAGMENT,
    ),
}

FIRST_WORD = "@nh,0,32"
CUT_SETS = {
    f"cut_{size}": [words << 24 | 4 * words + n for words in range(6, 16) for n in range(size)]
    for size in (1, 2, 4, 14)
}
"""The header lengths and total lengths of IPv4 that leave, behind options, fewer than so many
octets. The kernel would read the frame's padding in their place."""


class Reach(Enum):
    """How the transport header is found."""

    PARSED = auto()  # The kernel has found it.
    PLAIN = auto()  # Only where it follows the fixed header at once.
    INNER = auto()  # By a branch for each length of the IPv4 header.


class Carried(NamedTuple):
    """A further test, of the tunnel that an IP packet carries."""

    protocols: frozenset[int]
    test: Callable[[int, Place], Test]
    """Takes the protocol and the place of its header."""


def version(kind: Kind, place: Place) -> Choice:
    """There is an IP header at `place`."""
    return place.number(0, 8, ((0x45, 0x4F),) if kind is Kind.IPV4 else ((0x60, 0x6F),))


class IpTests:
    """One IP match, as a test for any place where its header may lie."""

    def __init__(self, match: Match, direction: Direction, carried: Carried | None = None) -> None:
        self._match, self._carried = match, carried
        self._ipv4 = match.kind is Kind.IPV4
        self._upper = [item for item in match.components if item[0].protocols]
        ends = (fields.TRANSPORT[each.field] + each.bits for each, _ in self._upper)
        self._size = max(ends, default=0) // 8
        """How many octets of the transport header are tested."""
        self._patterns: dict[v.Base, list[v.Pattern]] = {base: [] for base in v.Base}
        self._possible = True
        for _, value in match.components:
            self._note(value, direction)
        self._needs_upper = bool(self._upper or carried or self._patterns[v.Base.TRANSPORT_PAYLOAD])
        self._transport = cache(self._transport_at)
        self.at = cache(self._at)
        """The test of a header whose version is known to be right."""

    def _note(self, value: v.Value, direction: Direction) -> None:
        if isinstance(value, v.Nrp):
            raise Unenforceable("nftables cannot find an NRP ID among IPv6 options")
        patterns = value.patterns if isinstance(value, v.Payload) else ()
        if isinstance(value, v.Group):
            pattern = group_pattern(value, direction)
            patterns, self._possible = ((pattern,), True) if pattern else ((), False)
        for each in patterns:
            self._patterns[each.base].append(each)

    def _at(self, place: Place, reach: Reach) -> Test:
        match = self._match
        walks = self._needs_upper or match.get(c.PROTOCOL) or match.get(c.IPV6_FRAGMENT)
        if reach is Reach.INNER and not self._ipv4 and walks:
            raise Unenforceable(
                "nftables cannot walk the extension headers of an inner IPv6 packet, so only "
                "its fixed header can be matched"
            )
        if self._ipv4:
            place, offsets = Place(*place[:2], place.load(2, 2), 0), fields.IPV4
        else:
            place, offsets = Place(*place[:2], place.load(4, 2), -_IPV6_HEADER), fields.IPV6
        choices = [ALWAYS if self._possible else (), self._fragments(place, reach)]
        choices += (
            field_test(component, value, place, offsets[component.field])
            for component, value in match.components
            if component.field in offsets
        )
        if not self._ipv4 and (lengths := match.terms(c.PACKET_LENGTH)):
            choices.append(place.number(32, 16, _payload_lengths(lengths)))
        choices += (pattern_test(each, place) for each in self._patterns[v.Base.IP_HEADER])
        then = self._above(place, reach)
        if patterns := self._patterns[v.Base.IP_PAYLOAD]:
            then = either(
                stages([layout, *(pattern_test(each, start) for each in patterns)], then)
                for layout, start in self._payloads(place, 15)
            )
        return stages(choices, then)

    def _payloads(self, place: Place, most_words: int) -> Iterator[tuple[Choice, Place]]:
        if not self._ipv4:
            yield place.number(0, 4, only(6)), place.after(_IPV6_HEADER)
            return
        for words in range(5, most_words + 1):
            yield place.number(0, 8, only(0x40 + words)), place.after(4 * words)

    def _fragments(self, place: Place, reach: Reach) -> Choice:
        """Later fragments have no transport header, but the kernel would read one from them."""
        component = c.IPV4_FRAGMENT if self._ipv4 else c.IPV6_FRAGMENT
        terms = self._match.terms(component)
        if not (terms or self._needs_upper):
            return ALWAYS
        if self._ipv4 and not terms:
            return place.number(51, 13, only(0))
        table = sets.truth_table(component, terms) if terms else -1
        states = {
            state
            for state in sets.FRAGMENT_STATES[component]
            if table >> state & 1 and not (self._needs_upper and state & names.IS_FRAGMENT)
        }
        if self._ipv4:
            return place.number(49, 15, sets.union(map(_ipv4_fragment, states)))
        if reach is Reach.PARSED:
            return _ipv6_fragments(states, place)
        if 0 not in states:
            return ()
        return ALWAYS if self._needs_upper else place.number(48, 8, _UPPER_LAYERS)

    def _above(self, place: Place, reach: Reach) -> Test:
        terms = self._match.terms(c.PROTOCOL)
        allowed = sets.intervals(c.PROTOCOL, terms) if terms else _ANY_PROTOCOL
        if self._needs_upper:
            return either(
                stages(
                    [self._protocol(place, reach, only(*group))], self._find(place, reach, group)
                )
                for group in self._groups(allowed)
            )
        if not terms:
            return MATCH
        choice = self._protocol(place, reach, allowed)
        if reach is Reach.PARSED and not self._ipv4:
            # The kernel stops at an authentication header, which names the next one itself.
            behind = Place("th").number(0, 8, sets.intersection(allowed, _UPPER_LAYERS))
            choice = [*choice, *both(within("meta l4proto", only(AUTHENTICATION)), behind)]
        return stages([choice])

    def _protocol(self, place: Place, reach: Reach, values: Intervals) -> Choice:
        if self._ipv4:
            return place.number(72, 8, values)
        values = sets.intersection(values, _UPPER_LAYERS)
        if reach is Reach.PARSED:
            return within("meta l4proto", values)
        return place.number(48, 8, values)

    def _groups(self, allowed: Intervals) -> list[tuple[int, ...]]:
        """The protocols that can match, together where the same test follows them."""
        limits = [component.protocols for component, _ in self._upper]
        payload = self._patterns[v.Base.TRANSPORT_PAYLOAD]
        if payload:
            limits.append(frozenset({c.TCP, c.UDP}))
        if self._carried:
            limits.append(self._carried.protocols)
        protocols = sorted(p for p in frozenset.intersection(*limits) if sets.contains(allowed, p))
        if payload or self._carried:
            return [(protocol,) for protocol in protocols]
        return [tuple(protocols)] if protocols else []

    def _find(self, place: Place, reach: Reach, group: tuple[int, ...]) -> Test:
        payload = self._patterns[v.Base.TRANSPORT_PAYLOAD]
        # To tell payload from padding, the length of the IPv4 header must be known.
        if reach is Reach.PARSED and not (payload and self._ipv4):
            fixed = 20 if self._ipv4 else 0
            layouts = [(ALWAYS, Place("th", 0, place.length_field, fixed))]
        else:
            layouts = list(self._payloads(place, 5 if reach is Reach.PLAIN else 15))
        bounded = self._carried or payload
        tests = [
            stages(
                [layout, start.holds(self._size) if self._size else ALWAYS],
                self._transport(start if bounded else start.unbounded(), group[0]),
            )
            for layout, start in layouts
        ]
        return tests[0] if len(tests) == 1 else either(tests)

    def _transport_at(self, place: Place, protocol: int) -> Test:
        choices = [
            _either_port(terms_of(value), place)
            if component is c.PORT
            else field_test(component, value, place, fields.TRANSPORT[component.field])
            for component, value in self._upper
        ]
        if self._ipv4 and self._size and place.base == "th":
            choices.append([(f"{FIRST_WORD} & 0x0f00ffff != @cut_{self._size}",)])
        then = self._carried.test(protocol, place) if self._carried else MATCH
        patterns = self._patterns[v.Base.TRANSPORT_PAYLOAD]
        if patterns and protocol == c.UDP:
            choices += (pattern_test(each, place.after(8)) for each in patterns)
        elif patterns:
            choices.append(place.holds(13))  # The octet with the length of the TCP header.
            then = either(
                stages(
                    [
                        place.number(96, 4, only(words)),
                        *(pattern_test(each, place.after(4 * words)) for each in patterns),
                    ],
                    then,
                )
                for words in range(16)
            )
        return stages(choices, then)


def _either_port(terms: v.Terms, place: Place) -> Choice:
    ports = sets.intervals(c.PORT, terms)
    return [*place.number(0, 16, ports), *place.number(16, 16, ports)]


def _payload_lengths(terms: v.Terms) -> Intervals:
    """IPv6 leaves its fixed header out of the length, so a packet can be longer than 65535."""
    passed = [[sets.term_intervals(term, 17) for term in clause] for clause in v.clauses(terms)]
    ranges: list[tuple[int, int]] = []
    for clause in passed:
        common: Intervals = ((_IPV6_HEADER, 0xFFFF + _IPV6_HEADER),)
        for each in clause:
            common = sets.intersection(common, each)
        ranges += ((low - _IPV6_HEADER, high - _IPV6_HEADER) for low, high in common)
    return sets.union(ranges)


def _ipv4_fragment(state: int) -> tuple[int, int]:
    low, high = _IPV4_FRAGMENTS[state & ~names.DONT_FRAGMENT]
    flag = 0x4000 if state & names.DONT_FRAGMENT else 0
    return low | flag, high | flag


def _ipv6_fragments(states: set[int], place: Place) -> Choice:
    """The usual packet is known without `exthdr`, which fails on one parsed under two tags."""
    choice = [*place.number(48, 8, _UPPER_LAYERS), (_NO_FRAGMENT_HEADER,)] if 0 in states else []
    for offset, by_more_flag in _IPV6_FRAGMENTS.items():
        flags = [more for more, state in enumerate(by_more_flag) if state in states]
        if flags:
            choice.append((offset if flags[1:] else f"{offset} frag more-fragments {flags[0]}",))
    return choice
