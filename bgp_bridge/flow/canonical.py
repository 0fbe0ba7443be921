"""One form for each meaning of a match, to compare rules however they were written or sent."""

from bgp_bridge.flow import components as table
from bgp_bridge.flow.checks import required_protocols
from bgp_bridge.flow.components import ETHER_TYPE_OF, IP_KINDS, Component, Form, Kind
from bgp_bridge.flow.match import Match, tunnel_match
from bgp_bridge.flow.sets import (
    contains,
    intersection,
    intervals,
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
    the protocol that ports or flags imply is stated. The result is for comparing: it may be empty,
    and its precedence and NLRI are not those of the original.
    """
    if match.kind in IP_KINDS:
        match = _with_implied_protocol(match)
    elif match.kind is Kind.L2 and match.inner:
        match = _with_least_ether_type(match, match.inner.kind)
    values = ((component, _value(component, value)) for component, value in match.components)
    components = tuple((component, value) for component, value in values if value is not None)
    inner = canonical(match.inner) if match.inner else None
    if match.outer:
        return tunnel_match(match.kind, components, canonical(match.outer), inner)
    return Match(match.kind, components, inner)


def _with_implied_protocol(match: Match) -> Match:
    needs = [needed for item in match.components if (needed := required_protocols(*item))]
    if not needs:
        return match
    values = union((number, number) for number in frozenset.intersection(*needs))
    if given := match.terms(table.PROTOCOL):
        values = intersection(values, intervals(table.PROTOCOL, given))
    terms = terms_for_intervals(table.PROTOCOL, values)
    return match if terms == given else match.replacing(table.PROTOCOL, terms)


def _with_least_ether_type(match: Match, ip: Kind) -> Match:
    """An IP part implies its EtherType, which GoBGP's layout has to state."""
    given = match.terms(table.ETHER_TYPE)
    if given and contains(intervals(table.ETHER_TYPE, given), ETHER_TYPE_OF[ip]):
        return match.replacing(table.ETHER_TYPE, None)
    return match


def _value(component: Component, value: Value) -> Value | None:
    """Return the canonical value, or None if every packet passes."""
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
    if component.form in (Form.NUMERIC, Form.COOKIE, Form.BITS, Form.LABELS):
        return _terms(component, value)  # type: ignore[arg-type]
    return value


def _terms(component: Component, terms: Terms) -> Terms | None:
    if component.form is Form.LABELS:
        return _sorted(terms)
    if component.form is Form.BITS:
        matching = truth_table(component, terms)
        if component in _ALWAYS_PRESENT and matching == possible_values(component):
            return None
        return terms_for_table(component, matching)
    if (
        component.form is Form.NUMERIC
        and len(terms) == 1
        and terms[0].op == EQ
        and terms[0].value <= component.maximum
    ):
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
