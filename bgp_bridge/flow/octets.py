"""The octets of a component's value, without its type or length.

They are the same in every layout, and precedence is defined on them (RFC 8955 section 5.1), so
they live here. Readers raise ValueError for octets that break the format.
"""

import struct
from functools import lru_cache

from bgp_bridge.flow.components import IPV4_GROUP, IPV4_PAYLOAD, LIST_FORMS, Component, Form
from bgp_bridge.flow.values import (
    ALL,
    AND,
    COMPARISON,
    LABEL_BOTTOM,
    LABEL_TOP,
    NOT,
    SELECTOR,
    SID_PARTS,
    Base,
    Group,
    Nrp,
    Pattern,
    Payload,
    ReceivedTerms,
    Sid,
    Term,
    Terms,
    Value,
    cookie_size,
    is_terms,
)

END = 0x80
MAX_VALUE_SIZE = 255
"""The most that the length octet of a component can count."""
_SIZE_BITS = {1: 0x00, 2: 0x10, 4: 0x20, 8: 0x30}
_ANY_SIZE = tuple(_SIZE_BITS)
_MEANINGFUL_OP_BITS = {
    Form.NUMERIC: AND | COMPARISON,
    Form.BITS: AND | NOT | ALL,
    Form.LABELS: AND | SELECTOR,
    Form.COOKIE: AND | 0x30 | COMPARISON,
    Form.SID: AND | SELECTOR | COMPARISON,
}
_SIZED_BY_OPERATOR = frozenset({Form.LABELS, Form.COOKIE})
_NRP = struct.Struct("!H2xI")
_NRP_GLOBAL = 0x8000
_PATTERN = struct.Struct("!BHB")
_GROUP = struct.Struct("!BBHBBBB")


def pack_value(component: Component, value: Value, version: int) -> bytes:
    """Return the octets of any value but a prefix, whose form depends on the layout."""
    if is_terms(value):
        return pack_terms(component, value, version)
    match value:
        case Sid():
            return bytes(value.lengths) + _pack_sized(component, value.terms, value)
        case Nrp():
            return _NRP.pack(_NRP_GLOBAL if value.globally_unique else 0, value.id)
        case Payload():
            return b"".join(_pack_pattern(component, pattern) for pattern in value.patterns)
        case Group():
            return _pack_group(component, value)
        case bytes():
            return value
    assert isinstance(value, int)
    return value.to_bytes((component.bits + 7) // 8)


@lru_cache(maxsize=4096)
def pack_terms(component: Component, terms: Terms, version: int) -> bytes:
    """Return the octets of an operator list, each value in the first size that holds it."""
    if component.form in _SIZED_BY_OPERATOR:
        return _pack_sized(component, terms, None)
    # A number beyond its field can only have been received; it goes out whole.
    sizes = ((version == 2 and component.fsv2_sizes) or component.sizes) + _ANY_SIZE
    octets = bytearray()
    last = 0
    for op, value in terms:
        value <<= component.shift
        for size in sizes:
            if not value >> 8 * size:
                break
        last = len(octets)
        octets.append(op | _SIZE_BITS[size])
        octets += value.to_bytes(size)
    octets[last] |= END
    return bytes(octets)


def _size(component: Component, op: int, sid: Sid | None) -> int:
    """Return the octets in the value that follows an operator."""
    if sid:
        if (op & SELECTOR) >> 3 >= len(SID_PARTS):
            raise ValueError("a test names an unknown part of the SID")
        return (sid.span(op)[1] + 7) // 8
    if component.form is Form.LABELS:
        if op & LABEL_TOP and op & LABEL_BOTTOM:
            raise ValueError("a test names a reserved place in the label stack")
        return component.sizes[0]
    return cookie_size(op)


def _pack_sized(component: Component, terms: Terms, sid: Sid | None) -> bytes:
    """Pack a list in which the operator alone decides the size of the value."""
    parts = [bytes([op]) + value.to_bytes(_size(component, op, sid)) for op, value in terms]
    parts[-1] = bytes([parts[-1][0] | END]) + parts[-1][1:]
    return b"".join(parts)


def unpack_value(component: Component, octets: bytes, version: int) -> Value:
    """Read any value but a prefix."""
    if component.form in LIST_FORMS:
        terms = unpack_terms(component, octets)
        if pack_terms(component, terms, version) != octets:
            terms = ReceivedTerms(terms)
            terms.octets = octets
        return terms
    try:
        match component.form:
            case Form.SID:
                return _unpack_sid(component, octets)
            case Form.NRP:
                flags, identifier = _NRP.unpack(octets)
                return Nrp(identifier, bool(flags & _NRP_GLOBAL))
            case Form.PAYLOAD:
                return _unpack_payload(component, octets)
            case Form.GROUP:
                return _unpack_group(component, octets)
            case Form.FLAG:
                return bool(*struct.unpack("B", octets))
    except struct.error:
        raise ValueError("the value has the wrong length") from None
    return octets


def unpack_terms(component: Component, octets: bytes, sid: Sid | None = None) -> Terms:
    """Read an operator list that fills `octets`, ignoring reserved bits."""
    terms: list[Term] = []
    meaningful = _MEANINGFUL_OP_BITS[component.form]
    position = op = 0
    while not op & END:
        if position >= len(octets):
            raise ValueError("the operator list has no last term")
        op = octets[position]
        size = 1 << (op >> 4 & 3) if component.is_numeric else _size(component, op, sid)
        position += 1 + size
        value = int.from_bytes(octets[position - size : position])
        if component.shift and size >= component.sizes[0]:
            value >>= component.shift
        # RFC 8955 section 4.2.1.1: the first term's AND bit counts as unset.
        terms.append(Term(op & meaningful & (-1 if terms else ~AND), value & component.kept))
    if position != len(octets):
        raise ValueError("the operator list does not end where the component ends")
    return tuple(terms)


def _unpack_sid(component: Component, octets: bytes) -> Sid:
    sid = Sid(struct.unpack_from("BBB", octets), ())
    if sum(sid.lengths) > component.bits:
        raise ValueError(f"the parts of the SID add up to more than {component.bits} bits")
    return sid._replace(terms=unpack_terms(component, octets[3:], sid))


def _packet_type(component: Component) -> int:
    """Return the AFI of the packets that a payload or group component applies to."""
    return 1 if component in (IPV4_PAYLOAD, IPV4_GROUP) else 2


def _base(component: Component, packet_type: int, base: int) -> Base:
    if packet_type != _packet_type(component):
        raise ValueError(f"packet type {packet_type} is not that of the address family")
    if base > max(Base):
        raise ValueError(f"offset type {base} is unknown")
    return Base(base)


def _pack_pattern(component: Component, pattern: Pattern) -> bytes:
    kind = _packet_type(component) << 4 | pattern.base
    header = _PATTERN.pack(kind, pattern.offset, len(pattern.content))
    return header + pattern.content + pattern.mask


def _unpack_payload(component: Component, octets: bytes) -> Payload:
    patterns: list[Pattern] = []
    while octets or not patterns:
        kind, offset, size = _PATTERN.unpack_from(octets)
        if not size:
            raise ValueError("a pattern is empty")
        content, mask = struct.unpack_from(f"{size}s{size}s", octets, _PATTERN.size)
        patterns.append(Pattern(_base(component, kind >> 4, kind & 0xF), offset, content, mask))
        octets = octets[_PATTERN.size + 2 * size :]
    return Payload(tuple(patterns))


def _pack_group(component: Component, group: Group) -> bytes:
    place = (_packet_type(component), group.base, group.offset)
    header = _GROUP.pack(*place, group.type, group.sub_type, len(group.value), len(group.sub_value))
    return header + group.mask + group.value + group.sub_mask + group.sub_value


def _unpack_group(component: Component, octets: bytes) -> Group:
    packet_type, base, offset, kind, sub_kind, size, sub_size = _GROUP.unpack_from(octets)
    mask, value, sub_mask, sub_value = struct.unpack(
        f"{size}s{size}s{sub_size}s{sub_size}s", octets[_GROUP.size :]
    )
    base = _base(component, packet_type, base)
    return Group(base, offset, kind, sub_kind, value, mask, sub_value, sub_mask)
