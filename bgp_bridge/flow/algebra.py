"""How two matches of any kind relate, without a packet at hand.

Each answer errs one way only, so that it is safe to act on: matches that are said not to overlap
share no packet, and one that is said to cover another takes all its packets.
"""

from collections.abc import Iterator
from itertools import product

from bgp_bridge.flow import components as c
from bgp_bridge.flow import sets
from bgp_bridge.flow.boxes import meet, uncovered
from bgp_bridge.flow.components import IP_KINDS, Component, Form, Kind
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.regions import region_of
from bgp_bridge.flow.values import Prefix, Terms, Value, is_terms


class _NoSpelling(Exception):
    """No match says what two say together."""


def could_overlap(first: Match, second: Match) -> bool:
    """Whether some packet may match both."""
    return bool(meet(region_of(first), region_of(second)))


def covers(wide: Match, narrow: Match) -> bool:
    """Whether every packet that matches `narrow` is certain to match `wide`."""
    return uncovered(region_of(narrow), [region_of(wide)]) is None


def intersect(first: Match, second: Match) -> list[Match] | None:
    """Matches that together take just the packets of both; None if that cannot be written.

    Where the result has the values of `first`, it has its spelling too.
    """
    common = meet(region_of(first), region_of(second))
    if not common:
        return []
    try:
        pieces = [piece for piece in dict.fromkeys(_both(first, second)) if region_of(piece)]
    except _NoSpelling:
        return None
    # Narrowing one header can change how another is read, as the port of a tunnel does.
    regions = [region_of(piece) for piece in pieces]
    exact = uncovered(common, regions) is None and all(
        covers(first, piece) and covers(second, piece) for piece in pieces
    )
    return pieces if exact else None


def _both(first: Match, second: Match) -> Iterator[Match]:
    if first.kind is second.kind:
        parts = product(_parts(first.inner, second.inner), _parts(first.outer, second.outer))
        for header, (inner, outer) in product(_headers(first, second), list(parts)):
            yield header._replace(inner=inner, outer=outer)
    elif first.outer and not second.outer:
        yield from (first._replace(outer=outer) for outer in _both(first.outer, second))
    elif second.outer and not first.outer:
        yield from (second._replace(outer=outer) for outer in _both(first, second.outer))
    elif first.kind is Kind.L2 and second.kind in IP_KINDS:
        yield from _both(first, Match(Kind.L2, inner=second))
    elif second.kind is Kind.L2 and first.kind in IP_KINDS:
        yield from _both(Match(Kind.L2, inner=first), second)
    else:
        raise _NoSpelling


def _parts(first: Match | None, second: Match | None) -> list[Match | None]:
    return list(_both(first, second)) if first and second else [first or second]


def _headers(first: Match, second: Match) -> Iterator[Match]:
    """The components of two matches on one header, joined."""
    joined = first
    for component, value in second.components:
        joined = _narrowed(joined, component, value)
    yield joined
    ours, theirs = first.terms(c.PORT), second.terms(c.PORT)
    if ours and theirs and not (_includes(ours, theirs) or _includes(theirs, ours)):
        # `port` tests either end, so the two lists can also be met by one end each.
        rest = joined.replacing(c.PORT, None)
        for source, destination in ((ours, theirs), (theirs, ours)):
            one_end = _narrowed(rest, c.SOURCE_PORT, source)
            yield _narrowed(one_end, c.DESTINATION_PORT, destination)


def _includes(wide: Terms, narrow: Terms) -> bool:
    values = sets.intervals(c.PORT, narrow)
    return sets.intersection(sets.intervals(c.PORT, wide), values) == values


def _narrowed(match: Match, component: Component, value: Value) -> Match:
    present = match.get(component)
    if present == value:
        return match
    return match.replacing(
        component, value if present is None else _common(component, present, value)
    )


def _common(component: Component, first: Value, second: Value) -> Value:
    if isinstance(first, Prefix) and isinstance(second, Prefix):
        return _common_prefix(first, second)
    if component.form in (Form.NUMERIC, Form.BITS) and is_terms(first) and is_terms(second):
        both = sets.both(component, first, second)
        written = (each for each in (first, second) if sets.both(component, each, each) == both)
        return next(written, both)
    raise _NoSpelling


def _common_prefix(first: Prefix, second: Prefix) -> Prefix:
    if not (first.length and second.length):
        return first if first.length else second
    if max(first.offset, second.offset) > min(first.length, second.length):
        raise _NoSpelling  # A prefix has no gap.
    length, offset = max(first.length, second.length), min(first.offset, second.offset)
    return Prefix(first.address | second.address, length, offset)
