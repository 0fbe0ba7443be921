"""A whole match as one test, which agrees with the packet matcher on every readable packet."""

from collections.abc import Iterator
from functools import cache, partial

from bgp_bridge.dataplane import frames
from bgp_bridge.dataplane.conditions import (
    MATCH,
    NEVER,
    Conditions,
    Place,
    Test,
    both,
    either,
    only,
    stages,
    within,
)
from bgp_bridge.dataplane.ip import EXTENSION_HEADERS, Carried, IpTests, Reach, version
from bgp_bridge.dataplane.tunnels import Inner, tunnel
from bgp_bridge.flow.actions import Direction
from bgp_bridge.flow.components import ETHER_TYPE_OF, IP_KINDS, TUNNELS, Kind
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.matcher.dissect import AUTHENTICATION

FAMILIES = {Kind.IPV4: "ip", Kind.IPV6: "ip6"}


@cache
def ip_ways(kind: Kind, direction: Direction) -> tuple[frames.Way, ...]:
    """The layouts of a packet of one IP version."""
    return tuple(
        way._replace(choice=both(way.choice, version(kind, way.place)))
        for way in frames.ways(only(ETHER_TYPE_OF[kind]), direction)
    )


def dispatching_ways(kind: Kind, direction: Direction) -> tuple[frames.Way, ...]:
    """The layouts that lead to a filter by its prefix.

    An inbound filter then tells them apart by `meta protocol` alone. A kernel that names IP under
    two tags has moved `nh` to it only if the packet is whole, which `meta l4proto` shows.
    """
    direct, stacked = ip_ways(kind, direction)
    if direction is not Direction.INBOUND:
        return direct, stacked
    family = FAMILIES[kind]
    unseen = (f"meta protocol != {family}",)
    whole = (f"meta protocol {family}", "meta l4proto 0x0-0xff")
    return direct, stacked._replace(choice=both(stacked.choice, [unseen, whole]))


def match_test(
    match: Match, direction: Direction, cookie_length: int | None, dispatched: bool = False
) -> Test:
    """The test of a match. Raises Unenforceable.

    `dispatched` says that only packets that pass one of its `dispatching_ways` get this far.
    """
    if match.kind is Kind.MPLS:
        return frames.mpls(match, direction)
    if match.kind is Kind.SFC:
        return frames.service_path(match, direction)
    carried = None
    if match.outer:
        test = partial(tunnel, match, cookie_length, _inner(match.inner, direction))
        match, carried = match.outer, Carried(TUNNELS[match.kind].protocols, test)
    ip = match.inner if match.kind is Kind.L2 else match
    versions = [ip] if ip else [Match(kind) for kind in IP_KINDS if carried]
    tests = (test for each in versions for test in _ip(each, direction, carried, dispatched))
    then = either(tests) if versions else MATCH
    if match.kind is not Kind.L2:
        return then
    return stages([frames.link_is("ether", direction)], frames.ethernet(match, frames.LINK, then))


def _ip(
    match: Match, direction: Direction, carried: Carried | None, dispatched: bool
) -> Iterator[Test]:
    tests = IpTests(match, direction, carried)
    for way in ip_ways(match.kind, direction):
        known = way.choice
        if dispatched and direction is Direction.INBOUND:
            known = [(f"meta protocol {'' if way.parsed else '!= '}{FAMILIES[match.kind]}",)]
        yield stages([known], tests.at(way.place, Reach.PARSED if way.parsed else Reach.PLAIN))


def _inner(match: Match | None, direction: Direction) -> Inner:
    ip = match.ip if match else None
    tests = IpTests(ip, direction) if ip else None

    @cache
    def packet(place: Place) -> Test:
        assert ip and tests
        return stages([version(ip.kind, place)], tests.at(place, Reach.INNER))

    @cache
    def carried(starts_with: Kind, place: Place) -> Test:
        assert match
        if starts_with is not Kind.L2:
            return packet(place) if match.kind is starts_with else NEVER
        then = frames.after_tags(place, only(ETHER_TYPE_OF[ip.kind]), packet) if ip else MATCH
        return frames.ethernet(match, place, then) if match.kind is Kind.L2 else then

    return carried


def unreadable() -> list[Conditions]:
    """The packets on which a test can miss although it should not. They exclude each other."""
    inbound = Direction.INBOUND
    (_, stacked4), (parsed6, stacked6) = (ip_ways(kind, inbound) for kind in IP_KINDS)
    kinds = [
        frames.ways(frames.TAG, inbound)[1].choice,
        both(stacked4.choice, stacked4.place.number(4, 4, ((6, 15),))),
        both(stacked6.choice, stacked6.place.number(48, 8, EXTENSION_HEADERS)),
        both(within("meta l4proto", only(AUTHENTICATION)), parsed6.choice),
        *(
            both(way.choice, frames.deeper(way.place, frames.MOST_LABELS))
            for way in frames.ways(frames.MPLS, inbound)
        ),
    ]
    return [conditions for choice in kinds for conditions in choice]
