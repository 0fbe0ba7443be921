"""A match as a region of boxes. It restates the packet matcher, and is tested against it.

A field has the name that the matcher gives it. Those of a tunnel header, and of the frame in it,
start with the kind of tunnel and a slash.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache, reduce

from bgp_bridge.flow import components as c
from bgp_bridge.flow import names, sets
from bgp_bridge.flow import values as v
from bgp_bridge.flow.boxes import ABSENT, EVERYTHING, YES, Masked, Ranges, Region, Table, meet
from bgp_bridge.flow.checks import required_protocols
from bgp_bridge.flow.components import ETHER_TYPE_OF, TUNNELS, Component, Form, Kind
from bgp_bridge.flow.match import Match

VERSION = "ip.version"
_VERSIONS = {Kind.IPV4: 4, Kind.IPV6: 6}
_FRAGMENT = {Kind.IPV4: c.IPV4_FRAGMENT, Kind.IPV6: c.IPV6_FRAGMENT}
_ETHER_TYPES = {
    Kind.MPLS: (names.ETHER_TYPES["mpls"], names.ETHER_TYPES["mpls-multicast"]),
    Kind.SFC: (names.ETHER_TYPES["nsh"],),
}
_ALWAYS_PRESENT = frozenset({c.PACKET_LENGTH, c.DSCP, c.FLOW_LABEL, c.TTL})
_LABEL_PLACES = {v.LABEL_TOP: "mpls.top-label", v.LABEL_BOTTOM: "mpls.bottom-label"}
_ONE_WAY_GROUPS = (2, 3)
_NOT_LATER = (v.Term(v.NOT, names.IS_FRAGMENT),)
_ANY_OCTET = (1 << 257) - 1  # The value 256 stands for an octet past the end.


@lru_cache(maxsize=8192)
def region_of(match: Match) -> Region:
    """The packets that a match takes. It is empty only if there are none."""
    if match.outer:
        return _all((region_of(match.outer), _carrier(match), _within(match.kind, _tunnel(match))))
    tests = [_header(match.kind), *(_test(match.kind, *item) for item in match.components)]
    if match.inner:
        tests.append(region_of(match.inner))
    return _all(tests)


def _all(regions: Iterable[Region]) -> Region:
    return reduce(meet, regions, EVERYTHING)


def _numbers(component: Component, values: sets.Intervals, field: str = "") -> Region:
    lowest = 0 if component in _ALWAYS_PRESENT else ABSENT
    ranges = Ranges(values, lowest, component.maximum)
    return ({field or component.field: ranges},) if values else ()


def _one_of(component: Component, values: Iterable[int], field: str = "") -> Region:
    return _numbers(component, sets.union((value, value) for value in values), field)


def _opaque(field: str, value: object = "") -> Region:
    """A test that is known only to agree with itself."""
    return ({f"{field}?{value}": YES},)


@lru_cache(maxsize=len(Kind))
def _header(kind: Kind) -> Region:
    if kind in _VERSIONS:
        version = _VERSIONS[kind]
        box = {VERSION: Ranges(((version, version),), ABSENT, 15)}
        return meet((box,), _one_of(c.ETHER_TYPE, [ETHER_TYPE_OF[kind]]))
    if kind in _ETHER_TYPES:
        return meet(_opaque(kind), _one_of(c.ETHER_TYPE, _ETHER_TYPES[kind]))
    return _opaque(kind)


@lru_cache(maxsize=4096)
def _test(kind: Kind, component: Component, value: v.Value) -> Region:
    region = _field_test(component, value)
    if protocols := required_protocols(component, value):
        return _all((_one_of(c.PROTOCOL, protocols), _bits(_FRAGMENT[kind], _NOT_LATER), region))
    if component.field.startswith("llc."):
        return meet(_one_of(c.ETHER_TYPE, [ABSENT]), region)
    return region


def _field_test(component: Component, value: v.Value) -> Region:
    if v.is_terms(value):
        return _list_test(component, value)
    match value:
        case v.Prefix():
            mask = value.mask(component.bits)
            return ({component.field: Masked(value.address, mask)},) if mask else EVERYTHING
        case v.Payload():
            return _all(map(_pattern, value.patterns))
        case v.Group():
            content, masks = value.value + value.sub_value, value.mask + value.sub_mask
            octets = _pattern(v.Pattern(value.base, value.offset, content, masks))
            one_way = value.sub_type in _ONE_WAY_GROUPS
            return meet(octets, _opaque("direction", value.sub_type) if one_way else EVERYTHING)
        case v.Nrp():
            return _one_of(component, [value.id])
        case bool():
            return _one_of(component, [int(value)])
    return _opaque(component.field or component.name, value)


def _list_test(component: Component, terms: v.Terms) -> Region:
    if component.form is Form.BITS:
        return _bits(component, terms)
    if component.form is Form.LABELS:
        return tuple(box for clause in v.clauses(terms) for box in _all(map(_label, clause)))
    if component.form is Form.COOKIE:
        return _opaque(component.field, tuple(terms))
    values = sets.intervals(component, terms)
    if component is c.PORT:
        return _numbers(c.DESTINATION_PORT, values) + _numbers(c.SOURCE_PORT, values)
    return _numbers(component, values)


def _bits(component: Component, terms: v.Terms) -> Region:
    table, possible = sets.truth_table(component, terms), sets.possible_values(component)
    if component not in sets.FRAGMENT_STATES:
        possible |= 1 << component.maximum + 1  # Stands for a packet that lacks the field.
    return ({component.field: Table(table, possible)},) if table else ()


def _label(term: v.Term) -> Region:
    place = term.op & v.SELECTOR
    if place in _LABEL_PLACES:
        return _one_of(c.MPLS_LABEL, [term.value], _LABEL_PLACES[place])
    return _opaque(c.MPLS_LABEL.field, (place, term.value))


def _pattern(pattern: v.Pattern) -> Region:
    if not pattern.content:
        return _opaque("octets", pattern)
    octets = enumerate(zip(pattern.content, pattern.mask, strict=True), pattern.offset)
    base = pattern.base.name.lower().replace("_", "-")
    return ({f"{base}[{offset}]": _octet(*octet) for offset, octet in octets},)


@lru_cache(maxsize=1024)
def _octet(content: int, mask: int) -> Table:
    return Table(sum(1 << n for n in range(256) if not (n ^ content) & mask), _ANY_OCTET)


def _carrier(match: Match) -> Region:
    """What a kind of tunnel asks of the packet around it."""
    tunnel, ip = TUNNELS[match.kind], match.ip
    ports = ip.terms(c.DESTINATION_PORT) if ip else None
    over_udp = _one_of(c.PROTOCOL, tunnel.protocols & {c.UDP})
    # A rule whose destination ports leave out the registered one says where its tunnel runs.
    if (port := tunnel.udp_port) and (
        not ports or sets.contains(sets.intervals(c.DESTINATION_PORT, ports), port)
    ):
        over_udp = meet(over_udp, _one_of(c.DESTINATION_PORT, [port]))
    carriers = over_udp + _one_of(c.PROTOCOL, tunnel.protocols - {c.UDP})
    if ip is None:
        return meet(carriers, _one_of(c.ETHER_TYPE, map(ETHER_TYPE_OF.__getitem__, _VERSIONS)))
    return meet(carriers, _bits(_FRAGMENT[ip.kind], _NOT_LATER))


def _tunnel(match: Match) -> Iterator[Region]:
    """The tests on a tunnel header and on what it carries."""
    yield _opaque("tunnel")
    yield from (_field_test(*item) for item in match.components)
    if match.inner:
        yield region_of(match.inner)
        if match.kind in (Kind.GRE, Kind.GENEVE):
            yield _one_of(c.PROTOCOL_TYPE, [ETHER_TYPE_OF[match.inner.kind]])


def _within(kind: Kind, tests: Iterable[Region]) -> Region:
    return tuple({f"{kind}/{name}": values for name, values in box.items()} for box in _all(tests))
