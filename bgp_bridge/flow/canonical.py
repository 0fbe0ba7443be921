"""One form for each meaning of a match, to compare rules however they were written or sent."""

from functools import lru_cache

from bgp_bridge.flow import components as table
from bgp_bridge.flow.checks import required_protocols
from bgp_bridge.flow.components import ETHER_TYPE_OF, IP_KINDS, Component, Form, Kind
from bgp_bridge.flow.match import Match, tunnel_match
from bgp_bridge.flow.plain import is_plain
from bgp_bridge.flow.sets import (
    both,
    intersection,
    intervals,
    is_one_value,
    possible_values,
    terms_for_intervals,
    terms_for_table,
    truth_table,
    union,
)
from bgp_bridge.flow.values import (
    AND,
    EQ,
    Group,
    Payload,
    Prefix,
    Sid,
    Term,
    Terms,
    Value,
    clauses,
    is_terms,
)

# Every packet of their kind has these fields, so a test that any value passes says nothing.
_ALWAYS_PRESENT = frozenset(
    {
        table.PROTOCOL,
        table.PACKET_LENGTH,
        table.DSCP,
        table.FLOW_LABEL,
        table.TTL,
        table.IPV4_FRAGMENT,
        table.IPV6_FRAGMENT,
    }
)


def canonical(match: Match) -> Match:
    """Return a match for the same packets, equal to the canonical form of any other spelling.

    Lists are rebuilt from their sets of values, tests that every packet passes are left out, and
    an implied protocol or EtherType is stated. The result is for comparing: it may be empty, and
    its precedence and NLRI are not those of the original.
    """
    if is_plain(match):
        return match
    if match.inner:
        match = match._replace(inner=canonical(match.inner))
    if match.kind in IP_KINDS:
        match = _with_implied_protocol(match)
    elif match.kind is Kind.L2 and match.inner:
        match = _with_implied_ether_type(match, match.inner)
    values = ((component, _value(component, value)) for component, value in match.components)
    components = tuple((component, value) for component, value in values if value is not None)
    if match.outer:
        return tunnel_match(match.kind, components, canonical(match.outer), match.inner)
    return Match(match.kind, components, match.inner)


def _with_implied_protocol(match: Match) -> Match:
    needs = tuple(needed for item in match.components if (needed := required_protocols(*item)))
    if not needs:
        return match
    given = match.terms(table.PROTOCOL)
    terms = _narrowed_protocol(given, needs)
    return match if terms == given else match.replacing(table.PROTOCOL, terms)


@lru_cache(maxsize=1024)
def _narrowed_protocol(given: Terms | None, needs: tuple[frozenset[int], ...]) -> Terms:
    values = union((number, number) for number in frozenset.intersection(*needs))
    if given:
        values = intersection(values, intervals(table.PROTOCOL, given))
    return terms_for_intervals(table.PROTOCOL, values)


def _with_implied_ether_type(match: Match, ip: Match) -> Match:
    """An IP part implies its EtherType, and an empty one says nothing more."""
    implied: Terms = (Term(EQ, ETHER_TYPE_OF[ip.kind]),)
    if given := match.terms(table.ETHER_TYPE):
        implied = both(table.ETHER_TYPE, given, implied)
    return match.replacing(table.ETHER_TYPE, implied)._replace(inner=ip if ip.components else None)


def _value(component: Component, value: Value) -> Value | None:
    """Return the canonical value, or None if every packet passes."""
    if is_terms(value):
        return _terms(component, value)
    match value:
        case Prefix():
            return value if value.length else None
        case Sid():
            return value._replace(terms=_sorted(value.terms))
        case Payload():
            masked = (p._replace(content=_masked(p.content, p.mask)) for p in value.patterns)
            return Payload(tuple(sorted(masked)))
        case Group():
            return value._replace(
                value=_masked(value.value, value.mask),
                sub_value=_masked(value.sub_value, value.sub_mask),
            )
    return value


@lru_cache(maxsize=4096)
def _terms(component: Component, terms: Terms) -> Terms | None:
    if component.form is Form.LABELS:
        return _sorted(terms)
    if component.form is Form.BITS:
        matching = truth_table(component, terms)
        if component in _ALWAYS_PRESENT and matching == possible_values(component):
            return None
        return terms_for_table(component, matching)
    if is_one_value(component, terms):
        return (terms[0],)
    values = intervals(component, terms)
    if component in _ALWAYS_PRESENT and values == ((0, component.maximum),):
        return None
    return terms_for_intervals(component, values)


def _sorted(terms: Terms) -> Terms:
    """Order the entries and the tests of a list that spans several fields, and drop repeats."""
    entries = {tuple(sorted({(op & ~AND, v) for op, v in clause})) for clause in clauses(terms)}
    return tuple(
        Term(op | (AND if index else 0), value)
        for entry in sorted(entries)
        for index, (op, value) in enumerate(entry)
    )


def _masked(content: bytes, mask: bytes) -> bytes:
    return bytes(octet & bits for octet, bits in zip(content, mask, strict=True))
