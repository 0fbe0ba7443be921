"""Tests on Ethernet, VLAN tags, LLC, MPLS and NSH, and the ways to what a frame carries."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from bgp_bridge.dataplane import fields
from bgp_bridge.dataplane.conditions import (
    ALWAYS,
    Choice,
    Place,
    Test,
    both,
    either,
    only,
    stages,
    within,
)
from bgp_bridge.dataplane.fields import any_clause, field_test, terms_of
from bgp_bridge.dataplane.settings import Unenforceable
from bgp_bridge.flow import components as c
from bgp_bridge.flow import sets
from bgp_bridge.flow import values as v
from bgp_bridge.flow.actions import Direction
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.matcher.dissect import LONGEST_LLC_FRAME, MPLS_TYPES, NSH_TYPE, TPIDS
from bgp_bridge.flow.sets import Intervals

MOST_TAGS = 2
MOST_LABELS = 8

LINK = Place("ll")
TAG = only(*TPIDS)
MPLS = sets.union(only(*MPLS_TYPES))

_LLC = ((0, LONGEST_LLC_FRAME),)
_ETHER_TYPES = sets.complement(sets.union(_LLC + TAG), 0xFFFF)
_SNAP_HEADER = 0xAAAA03


class Way(NamedTuple):
    """One layout of the packet on the wire: how to know it, and where its network header is."""

    choice: Choice
    """Its alternatives exclude each other."""
    place: Place
    parsed: bool
    """The kernel has found the transport header itself."""


def ways(types: Intervals, direction: Direction) -> tuple[Way, Way]:
    """The layouts of a packet with one of these EtherTypes: under at most one tag, and under two.

    Every kernel sees through one tag. Newer ones also let `meta protocol` see through PPPoE and a
    second tag, but do not always move `nh` with it. So on Ethernet the frame itself decides.
    """
    named, link = within("meta protocol", types), link_is("ether", direction)
    plain, single, double = (LINK.number(96 + 32 * count, 16, types) for count in range(3))
    direct = [
        *both(named, both(link, plain)),
        *both(both(tagged(LINK, 1), link), both(single, named)),
        *both(link_is("!= ether", direction), named),
    ]
    stacked = both(tagged(LINK, 2), both(link, double))
    return Way(direct, Place("nh"), True), Way(stacked, LINK.after(22), False)


def link_is(kind: str, direction: Direction) -> Choice:
    """The type of the interface that the packet crosses."""
    return [(f"meta {'iiftype' if direction is Direction.INBOUND else 'oiftype'} {kind}",)]


def tagged(place: Place, count: int) -> Choice:
    """The frame at `place` has at least this many VLAN tags."""
    return [tuple(text for n in range(count) for text in place.number(96 + 32 * n, 16, TAG)[0])]


def after_tags(place: Place, types: Intervals, then: Callable[[Place], Test]) -> Test:
    """The frame at `place` has one of these types, and what it carries passes a test."""
    return either(
        stages(
            [both(tagged(place, count), place.number(96 + 32 * count, 16, types))],
            then(place.after(14 + 4 * count)),
        )
        for count in range(MOST_TAGS + 1)
    )


def ethernet(match: Match, place: Place, then: Test) -> Test:
    """The components of an L2 match."""
    fixed = [(each, value) for each, value in match.components if each.field in fields.ETHERNET]
    llc = [(each, value) for each, value in match.components if each.field in fields.LLC]
    headers = {component.field.partition(".")[0] for component, _ in fixed}
    tags = 2 if "inner-vlan" in headers else 1 if "vlan" in headers else 0
    choices = [tagged(place, tags) if tags else place.number(96, 16, ((0, 0xFFFF),))]
    choices += (field_test(*item, place, fields.ETHERNET[item[0].field]) for item in fixed)
    stated = match.terms(c.ETHER_TYPE)
    if not (stated or llc):
        return stages(choices, then)
    types = _LLC if llc else _ETHER_TYPES
    if stated:
        wanted = sets.intersection(sets.intervals(c.ETHER_TYPE, stated), _ETHER_TYPES)
        types = sets.intersection(types, wanted)

    def carried(start: Place) -> Test:
        snap = start.number(0, 24, only(_SNAP_HEADER)) if match.get(c.SNAP) else ALWAYS
        tests = (field_test(*item, start, fields.LLC[item[0].field]) for item in llc)
        return stages([snap, *tests], then)

    return stages(choices, after_tags(place, types, carried))


def mpls(match: Match, direction: Direction) -> Test:
    """An MPLS match."""
    return either(stages([way.choice], _stack(match, way.place)) for way in ways(MPLS, direction))


def deeper(place: Place, depth: int) -> Choice:
    """None of the first `depth` labels is the bottom of the stack."""
    return [tuple(place.number(32 * n + 23, 1, only(0))[0][0] for n in range(depth))]


def _stack(match: Match, place: Place) -> Test:
    exp, labels = match.terms(c.MPLS_EXP), match.terms(c.MPLS_LABEL)
    choices = [field_test(c.MPLS_EXP, exp, place, 20)] if exp else []
    if not labels:
        return stages(choices)
    if any(term.op & v.LABEL_AFTER_ACTION for term in labels):
        raise Unenforceable("a label cannot be tested after the router's own label operation")
    if all(term.op & v.LABEL_TOP for term in labels):
        return stages([*choices, any_clause(labels, partial(_label, place, 1))])
    return stages(choices, either(_by_depth(labels, place)))


def _by_depth(labels: v.Terms, place: Place) -> Iterator[Test]:
    for depth in range(1, MOST_LABELS + 1):
        exactly = both(deeper(place, depth - 1), place.number(32 * depth - 9, 1, only(1)))
        yield stages([exactly, any_clause(labels, partial(_label, place, depth))])


def _label(place: Place, depth: int, term: v.Term) -> Choice:
    first = depth - 1 if term.op & v.LABEL_BOTTOM and not term.op & v.LABEL_TOP else 0
    end = 1 if term.op & v.LABEL_TOP else depth
    return [place.number(32 * n, 20, only(term.value))[0] for n in range(first, end)]


def service_path(match: Match, direction: Direction) -> Test:
    """An SFC match, on NSH over Ethernet."""
    for component, _ in match.components:
        if component is not c.SFC_SPI:
            raise Unenforceable(f"{component.name} belongs to a route, and is not in the packet")

    def header(way: Way) -> Test:
        tests = (
            field_test(each, terms_of(value), way.place, 32) for each, value in match.components
        )
        return stages([way.choice], stages(list(tests)))

    return either(map(header, ways(only(NSH_TYPE), direction)))
