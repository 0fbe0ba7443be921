"""Checks on a configured match: it says something, and does not contradict itself.

A received match is not held to these. It may be legal on the wire and yet match nothing.
"""

from collections.abc import Iterator
from functools import lru_cache, reduce
from itertools import islice

from bgp_bridge.flow import components as table
from bgp_bridge.flow import names
from bgp_bridge.flow.components import ETHER_TYPE_OF, IP_KINDS, TUNNELS, Component, Form, Kind
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.octets import MAX_VALUE_SIZE, pack_value
from bgp_bridge.flow.plain import is_plain
from bgp_bridge.flow.sets import (
    FRAGMENT_STATES,
    Intervals,
    contains,
    intersection,
    intervals,
    plain_ranges,
    term_intervals,
    truth_table,
    union,
)
from bgp_bridge.flow.spelling import format_terms
from bgp_bridge.flow.values import (
    AND,
    EQ,
    LABEL_BOTTOM,
    LABEL_TOP,
    SELECTOR,
    Base,
    Group,
    Payload,
    Sid,
    Term,
    Terms,
    Value,
    clauses,
    is_terms,
)

_UNKNOWN = Kind.UNKNOWN
_LLC = (table.DSAP, table.SSAP, table.LLC_CONTROL, table.SNAP)
_TRANSPORT = frozenset({table.TCP, table.UDP})
_HEADER_SIZE = {Kind.IPV4: 20, Kind.IPV6: 40}
_HAS_TRANSPORT_HEADER = sum(1 << state for state in range(16) if not state & names.IS_FRAGMENT)
_IP_IN_IP = {Kind.IPV4: names.PROTOCOLS["ipip"], Kind.IPV6: names.PROTOCOLS["ipv6"]}


def check_match(match: Match) -> None:
    """Raise InvalidRule, with the field below `match`, for a match that must not be configured."""
    if is_plain(match):
        return
    if match.kind is _UNKNOWN:
        raise InvalidRule(
            "a filter of unknown type can be passed on, not configured", (match.kind,)
        )
    if match.is_empty:
        hint = "; for all traffic, give a prefix of length 0" if match.kind in IP_KINDS else ""
        raise InvalidRule(f"the match has no component{hint}", (match.kind,))
    _check(match, ("tunnel", match.kind) if match.outer else (match.kind,))


def _check(match: Match, path: tuple[str, ...]) -> None:
    try:
        for component, value in match.components:
            if not component.is_prefix and (cause := _fault(component, value)):
                raise InvalidRule(cause, (component.name,))
        if match.kind in IP_KINDS:
            _check_ip(match)
        elif match.kind is Kind.L2:
            _check_l2(match)
        elif match.outer:
            _check_tunnel(match, match.outer)
    except InvalidRule as error:
        raise error.within(*path) from None
    if match.outer:
        _check(match.outer, ("tunnel", "outer", match.outer.kind))
    if match.inner:
        parent = ("tunnel", "inner") if match.outer else path
        _check(match.inner, (*parent, match.inner.kind))


def _fault(component: Component, value: Value) -> str | None:
    """Say what is wrong with one component taken alone."""
    if is_terms(value):
        return None if plain_ranges(component, value) else _terms_fault(component, value)
    if (size := len(pack_value(component, value, 2))) > MAX_VALUE_SIZE:
        return f"it takes {size} octets, and a component holds {MAX_VALUE_SIZE}"
    if isinstance(value, Sid):
        return _list_fault(component, value.terms, value)
    pairs: list[tuple[bytes, bytes]] = []
    if isinstance(value, Payload):
        pairs = [(pattern.content, pattern.mask) for pattern in value.patterns]
        if not all(any(mask) for _, mask in pairs):
            return "a mask has no bit set, so any content would match"
    elif isinstance(value, Group):
        pairs = [(value.value, value.mask), (value.sub_value, value.sub_mask)]
        if not any(value.mask + value.sub_mask):
            return "no bit is compared, so any packet would match: give a value and its mask"
    for content, mask in pairs:
        if int.from_bytes(content) & ~int.from_bytes(mask):
            return f"{content.hex()} has bits set outside its mask {mask.hex()}"
    return None


@lru_cache(maxsize=4096)
def _terms_fault(component: Component, terms: Terms) -> str | None:
    return _list_fault(component, terms, None) or _matches_anything(component, terms)


def _matches_anything(component: Component, terms: Terms) -> str | None:
    """Find the spellings that look like a restriction and are none."""
    if component.form is Form.BITS and not all(mask for _, mask in terms):
        clear = "|".join(islice(component.names, 2))
        return f"a mask of 0 tests nothing; to ask for clear bits, name them, as in '!{clear}'"
    if not component.is_numeric:
        return None
    every = ((0, component.maximum),)
    entries = [tuple(clause) for clause in clauses(terms)]
    if intervals(component, terms) == every and all(
        intervals(component, entry) != every for entry in entries
    ):
        return (
            f"every value matches {_either(component, terms)}, as any one entry is enough; "
            "tests that must all hold go in one entry, joined by &"
        )
    return None


@lru_cache(maxsize=4096)
def _list_fault(component: Component, terms: Terms, sid: Sid | None) -> str | None:
    for clause in map(tuple, clauses(terms)):
        if any(value >> (sid.span(op)[1] if sid else component.bits) for op, value in clause):
            cause = "has a value that is too large for the field"
        elif sid and not all(sid.span(op)[1] for op, _ in clause):
            cause = "tests a part of the SID whose length is 0"
        elif not _can_match(component, clause, sid):
            cause = "can never match"
        else:
            continue
        return f"{format_terms(component, clause, sid)[0]!r} {cause}"
    return None


def _can_match(component: Component, clause: Terms, sid: Sid | None) -> bool:
    if component.form is Form.BITS:
        return bool(truth_table(component, clause))
    if component.form is Form.LABELS:
        placed = {(op & ~AND, v) for op, v in clause if op & (LABEL_TOP | LABEL_BOTTOM)}
        return len(placed) == len({place for place, _ in placed})
    if not sid:
        return bool(intervals(component, clause))
    parts: dict[int, list[Intervals]] = {}
    for term in clause:
        parts.setdefault(term.op & SELECTOR, []).append(term_intervals(term, sid.span(term.op)[1]))
    return all(reduce(intersection, sets) for sets in parts.values())


def required_protocols(component: Component, value: Value) -> frozenset[int]:
    """Return the IP protocols outside which a component never matches; none if it needs none."""
    if isinstance(value, Payload):
        deep = any(pattern.base is Base.TRANSPORT_PAYLOAD for pattern in value.patterns)
        return _TRANSPORT if deep else frozenset()
    if isinstance(value, Group) and value.base is Base.TRANSPORT_PAYLOAD:
        return _TRANSPORT
    return component.protocols


def _check_ip(match: Match) -> None:
    needs = []
    protocol = None
    for component, value in match.components:
        if component.protocols:
            needs.append((component, component.protocols))
        elif component is table.PROTOCOL and is_terms(value):
            protocol = value
        elif component.extended and (protocols := required_protocols(component, value)):
            needs.append((component, protocols))
        elif needs and component in FRAGMENT_STATES and is_terms(value):
            _check_fragment(component, value, needs[0][0])
    if needs:
        _check_protocols(tuple(needs), protocol)


def _check_fragment(fragment: Component, terms: Terms, transport: Component) -> None:
    if not truth_table(fragment, terms) & _HAS_TRANSPORT_HEADER:
        cause = f"only later fragments match, and those have no {transport.name} to test"
        raise InvalidRule(cause, (fragment.name,))


@lru_cache(maxsize=1024)
def _check_protocols(
    needs: tuple[tuple[Component, frozenset[int]], ...], protocol: Terms | None
) -> None:
    possible = intervals(table.PROTOCOL, protocol) if protocol else ((0, table.PROTOCOL.maximum),)
    limit = f"protocol is {_either(table.PROTOCOL, protocol)}" if protocol else ""
    for component, protocols in needs:
        need = f"{component.name} applies only to {_protocol_names(protocols)}"
        narrowed = intersection(possible, union((number, number) for number in protocols))
        if not narrowed:
            raise InvalidRule(f"{need}, but {limit}", (component.name,))
        if narrowed != possible:
            possible, limit = narrowed, f"{limit} and {need}" if limit else need


def _either(component: Component, terms: Terms) -> str:
    return " or ".join(format_terms(component, terms))


def _protocol_names(protocols: frozenset[int]) -> str:
    return _either(table.PROTOCOL, tuple(Term(EQ, number) for number in sorted(protocols)))


def _require(match: Match, component: Component, wanted: frozenset[int], why: str) -> None:
    """Refuse a component that excludes all the values that another part of the match needs."""
    if terms := match.terms(component):
        values = intervals(component, terms)
        if not any(contains(values, value) for value in wanted):
            needed = _either(component, tuple(Term(EQ, value) for value in sorted(wanted)))
            cause = f"{why} needs {component.name} {needed}, not {_either(component, terms)}"
            raise InvalidRule(cause, (component.name,))


def _check_l2(match: Match) -> None:
    if match.get(table.ETHER_TYPE):
        for component in filter(match.get, _LLC):
            raise InvalidRule(
                "a frame has either an EtherType or an LLC header, never both", (component.name,)
            )
    if ip := match.inner:
        _require(
            match, table.ETHER_TYPE, frozenset({ETHER_TYPE_OF[ip.kind]}), f"the {ip.kind} part"
        )


def _check_tunnel(match: Match, outer: Match) -> None:
    tunnel, inner = TUNNELS[match.kind], match.inner
    if inner:
        wanted = frozenset({ETHER_TYPE_OF[inner.kind]})
        _require(match, table.PROTOCOL_TYPE, wanted, f"the inner {inner.kind} part")
    session = match.terms(table.SESSION)
    if session and intervals(table.SESSION, session) == ((0, 0),):
        raise InvalidRule(
            "session 0 marks control messages: use l2tpv3-control", (table.SESSION.name,)
        )
    if not (ip := outer.ip):
        return
    protocols = tunnel.protocols
    if match.kind is Kind.IP_IN_IP and inner:
        protocols = frozenset({_IP_IN_IP[inner.kind]})
    if terms := ip.terms(table.PROTOCOL):
        protocols = frozenset(p for p in protocols if contains(intervals(table.PROTOCOL, terms), p))
        if not protocols:
            given = _either(table.PROTOCOL, terms)
            raise InvalidRule(f"{match.kind} does not run over the outer protocol {given}")
    for component, _ in ip.components:
        if component.protocols and not component.protocols & protocols:
            raise InvalidRule(
                f"{match.kind} runs over {_protocol_names(protocols)}, "
                f"to which the outer {component.name} does not apply"
            )


def why_never_matches(match: Match) -> str | None:
    """Say why no packet can match, for a configured or a received rule; None if one may."""
    return next((cause for part in match.parts() for cause in _impossibilities(part)), None)


def _impossibilities(match: Match) -> Iterator[str]:
    for component, value in match.components:
        sid = value if isinstance(value, Sid) else None
        terms = sid.terms if sid else match.terms(component)
        if terms and not any(_can_match(component, tuple(c), sid) for c in clauses(terms)):
            yield f"no value matches {component.name}"
    try:
        if match.outer:
            _check_tunnel(match, match.outer)
        _check_ip(match)
        _check_l2(match)
    except InvalidRule as error:
        yield error.cause
    length = match.terms(table.PACKET_LENGTH)
    if length and all(
        high < _HEADER_SIZE[match.kind] for _, high in intervals(table.PACKET_LENGTH, length)
    ):
        yield f"packet-length is shorter than an {match.kind} header"
    either, *ends = map(match.terms, (table.PORT, table.DESTINATION_PORT, table.SOURCE_PORT))
    if either and all(
        end and not intersection(intervals(table.PORT, either), intervals(table.PORT, end))
        for end in ends
    ):
        yield "port shares no value with destination-port or source-port"
