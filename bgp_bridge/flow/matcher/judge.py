"""Whether one match fits one packet, in three-valued logic.

Every test gives True, False or None, the last when it needs a field that is not known. A test of
a field that the packet lacks is False, even with `!=`.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from bgp_bridge.flow import components as c
from bgp_bridge.flow import values as v
from bgp_bridge.flow.actions import Direction
from bgp_bridge.flow.components import TUNNELS, Component, Form, Kind
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.matcher.packet import (
    DEFAULT_CONTEXT,
    UNKNOWN,
    Context,
    Number,
    Octets,
    Packet,
    Value,
    unknown_packet,
)
from bgp_bridge.flow.matcher.tunnels import Found, read_tunnel

Truth = bool | None
_Tests = Iterator[tuple[str, Truth]]

_IP_VERSION = {Kind.IPV4: 4, Kind.IPV6: 6}
_HEADER_FIELD = {Kind.L2: "ethernet.present", Kind.MPLS: "mpls.labels", Kind.SFC: "nsh.spi"}
_GROUP_DIRECTIONS = {2: Direction.INBOUND, 3: Direction.OUTBOUND}


def judge(
    match: Match, packet: Packet, context: Context = DEFAULT_CONTEXT
) -> tuple[str, ...] | None:
    """None if the packet does not match. Otherwise the fields that could not be judged.

    So an empty tuple is a certain match.
    """
    unjudged = []
    for name, truth in _tests(match, packet, context):
        if truth is None:
            unjudged.append(name)
        elif not truth:
            return None
    return tuple(dict.fromkeys(unjudged))


def _tests(match: Match, packet: Packet, context: Context) -> _Tests:
    if match.outer:
        yield from _tunnel_tests(match, match.outer, packet, context)
        return
    if match.kind in _IP_VERSION:
        version = _IP_VERSION[match.kind]
        yield match.kind.value, _whether(packet.get("ip.version"), version.__eq__)
    else:
        header = packet.get(_HEADER_FIELD.get(match.kind, ""))
        yield match.kind.value, None if header is UNKNOWN else header is not None
    for component, value in match.components:
        yield component.name, _test(component, value, packet, context)
    if match.inner:
        yield from _tests(match.inner, packet, context)


def _tunnel_tests(match: Match, outer: Match, packet: Packet, context: Context) -> _Tests:
    for name, truth in _tests(outer, packet, context):
        yield f"outer/{name}", truth
    header = _tunnel_header(match, packet, context)
    if not isinstance(header, Packet):
        yield match.kind.value, None if header is UNKNOWN else False
        header = Packet(unknown=frozenset({"tunnel"}), inner=unknown_packet())
    for component, value in match.components:
        yield f"{match.kind.value}/{component.name}", _test(component, value, header, context)
    if not match.inner:
        return
    if match.kind in (Kind.GRE, Kind.GENEVE):
        # Unlike in VXLAN, an IP match does not look through an Ethernet header here.
        announced = _whether(
            header.get(c.PROTOCOL_TYPE.field), c.ETHER_TYPE_OF[match.inner.kind].__eq__
        )
        yield f"{match.kind.value}/{c.PROTOCOL_TYPE.name}", announced
    for name, truth in _tests(match.inner, header.inner or Packet(), context):
        yield f"inner/{name}", truth


def _tunnel_header(match: Match, packet: Packet, context: Context) -> Found:
    tunnel, protocol = TUNNELS[match.kind], packet.get(c.PROTOCOL.field)
    carried = _whether(protocol, tunnel.protocols.__contains__)
    port = packet.get(c.DESTINATION_PORT.field)
    has_port = protocol == c.UDP or isinstance(port, int)
    if has_port and (registered := tunnel_port(match)):
        carried = _all((carried, _whether(port, registered.__eq__)))
    if carried is False:
        return None
    # How L2TPv3 reads depends on the context, so it is not kept from one call to the next.
    unread = match.kind not in packet.tunnels or match.kind is Kind.L2TPV3
    if unread and packet.upper and isinstance(protocol, int):
        packet.tunnels[match.kind] = read_tunnel(match.kind, protocol, packet.upper, context)
    return packet.tunnels.get(match.kind, UNKNOWN if "tunnel" in packet.unknown else None)


def tunnel_port(match: Match) -> int | None:
    """The UDP port by which a rule's tunnel is known.

    None for a rule whose destination ports leave out the registered one: they say where it runs.
    """
    registered = TUNNELS[match.kind].udp_port
    ports = match.ip and match.ip.terms(c.DESTINATION_PORT)
    return None if registered and ports and not _numeric(ports, registered) else registered


def _test(component: Component, value: v.Value, packet: Packet, context: Context) -> Truth:
    if component.protocols:
        protocol = _whether(packet.get(c.PROTOCOL.field), component.protocols.__contains__)
        if not protocol:
            return _all((protocol, _test_field(component, value, packet, context)))
    return _test_field(component, value, packet, context)


def _test_field(component: Component, value: v.Value, packet: Packet, context: Context) -> Truth:
    if isinstance(value, v.Prefix):
        address, mask = value.address, value.mask(component.bits)
        return not mask or _whether(packet.get(component.field), lambda x: x & mask == address)
    if isinstance(value, v.Sid):
        return _whether(packet.get(c.IPV6_DESTINATION.field), partial(_sid, value))
    if isinstance(value, v.Nrp):
        return _whether(packet.get(component.field), value.id.__eq__)
    if isinstance(value, v.Payload):
        return _all(_holds_pattern(pattern, packet) for pattern in value.patterns)
    if isinstance(value, v.Group):
        whole = group_pattern(value, context.direction)
        return _holds_pattern(whole, packet) if whole else False
    if context.service_paths and isinstance(spi := packet.get(c.SFC_SPI.field), int):
        known = context.service_paths.get(spi, {}).get(component.field)
        if known is not None:
            if v.is_terms(value) and isinstance(known, int):
                return _numeric(value, known)
            return known == value
    if isinstance(value, int | bytes):
        return _whether(packet.get(component.field), lambda x: x == value)
    return _test_terms(component, value, packet, context)


def _test_terms(component: Component, terms: v.Terms, packet: Packet, context: Context) -> Truth:
    if component is c.PORT:
        ports = (packet.get(end.field) for end in (c.SOURCE_PORT, c.DESTINATION_PORT))
        return _any(_whether(port, lambda x: _numeric(terms, x)) for port in ports)
    if component.form is Form.COOKIE:
        return _any(_all(_cookie(t, packet) for t in clause) for clause in v.clauses(terms))
    field = packet.get(component.field)
    if isinstance(field, tuple):
        return _any(_all(_label(t, field, context) for t in clause) for clause in v.clauses(terms))
    test = _bitmask if component.form is Form.BITS else _numeric
    return _whether(field, lambda x: test(terms, x))


def _whether(value: Value, test: Callable[[int], bool]) -> Truth:
    if isinstance(value, int):
        return test(value)
    if isinstance(value, frozenset):
        results = set(map(test, value))
        return results.pop() if len(results) == 1 else None
    return None if value is UNKNOWN else False


def _all(truths: Iterable[Truth]) -> Truth:
    found = set(truths)
    return False if False in found else None if None in found else True


def _any(truths: Iterable[Truth]) -> Truth:
    found = set(truths)
    return True if True in found else None if None in found else False


def _compares(op: int, field: int, value: int) -> bool:
    return bool(op & (v.LT if field < value else v.GT if field > value else v.EQ))


def _evaluate(terms: v.Terms, passes: Callable[[int, int], bool]) -> bool:
    """AND binds tighter than OR (RFC 8955 section 4.2.1.1)."""
    clause = False
    for op, value in terms:
        if op & v.AND:
            clause = clause and passes(op, value)
        elif clause:
            break
        else:
            clause = passes(op, value)
    return clause


def _numeric(terms: v.Terms, field: int) -> bool:
    return _evaluate(terms, lambda op, value: _compares(op, field, value))


def _bitmask(terms: v.Terms, field: int) -> bool:
    def passes(op: int, mask: int) -> bool:
        found = field & mask == mask if op & v.ALL else bool(field & mask)
        return found != bool(op & v.NOT)

    return _evaluate(terms, passes)


def _sid(sid: v.Sid, address: int) -> bool:
    def passes(op: int, value: int) -> bool:
        first, width = sid.span(op)
        return _compares(op, address >> 128 - first - width & (1 << width) - 1, value)

    return _evaluate(sid.terms, passes)


def _label(term: v.Term, stack: tuple[int, ...], context: Context) -> Truth:
    if term.op & v.LABEL_AFTER_ACTION:
        if stack[0] not in context.label_operations:
            return None
        stack = context.label_operations[stack[0]] + stack[1:]
    if term.op & v.LABEL_TOP:
        return term.value in stack[:1]
    return term.value in (stack[-1:] if term.op & v.LABEL_BOTTOM else stack)


def _cookie(term: v.Term, header: Packet) -> Truth:
    cookie = header.cookie
    start = cookie.number(0, v.cookie_size(term.op)) if isinstance(cookie, Octets) else UNKNOWN
    return _whether(start, lambda x: _compares(term.op, x, term.value))


def _holds_pattern(pattern: v.Pattern, packet: Packet) -> Truth:
    found = _octets_at(packet, pattern.base, pattern.offset, len(pattern.content))
    mask, content = int.from_bytes(pattern.mask), int.from_bytes(pattern.content)
    return _whether(found, lambda x: not (x ^ content) & mask)


def _octets_at(packet: Packet, base: v.Base, offset: int, size: int) -> Number:
    octets = packet.octets.get(base)
    if isinstance(octets, Octets):
        return octets.number(offset, size)
    header = "transport" if base is v.Base.TRANSPORT_PAYLOAD else "ip"
    return UNKNOWN if octets is UNKNOWN or header in packet.unknown else None


def group_pattern(group: v.Group, direction: Direction) -> v.Pattern | None:
    """The octets that a group stands for; None if it is not for packets that go this way."""
    if not _GROUP_DIRECTIONS.get(group.sub_type, Direction.BOTH) & direction:
        return None
    return v.Pattern(
        group.base, group.offset, group.value + group.sub_value, group.mask + group.sub_mask
    )
