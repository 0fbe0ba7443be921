"""Sequences of match components, in any registry's numbering and any neighbour's dialect."""

import re
from functools import lru_cache

from bgp_bridge.flow.components import DESTINATION_MAC_BITS, SOURCE_MAC_BITS, Component, Form
from bgp_bridge.flow.match import Components
from bgp_bridge.flow.octets import END, MAX_VALUE_SIZE, pack_terms, pack_value, unpack_value
from bgp_bridge.flow.precedence import prefix_key, string_key
from bgp_bridge.flow.sets import both, is_constant
from bgp_bridge.flow.values import ALL, AND, EQ, GT, LT, NOT, Payload, Prefix, Term, Terms, Value
from bgp_bridge.wire.errors import Inexpressible, TreatAsWithdraw
from bgp_bridge.wire.layouts import Registry
from bgp_bridge.wire.profile import Ipv6Offset, Profile
from bgp_bridge.wire.reader import Reader

_IPV6_BITS = 128
_LISTS = (Form.NUMERIC, Form.BITS)


def _term_pattern(flag: int) -> bytes:
    ranges = ((flag | size << 4, flag | AND | size << 4, 1 << size) for size in range(4))
    return b"|".join(
        rb"[\x%02x-\x%02x\x%02x-\x%02x].{%d}" % (a, a + 15, b, b + 15, size)
        for a, b, size in ranges
    )


TERMS_PATTERN = b"(?:%b)*(?:%b)" % (_term_pattern(0), _term_pattern(END))
"""A regular expression for one whole numeric or bitmask list."""
TERMS = re.compile(TERMS_PATTERN, re.DOTALL)


class Unreadable(Exception):
    """Well-formed FSv2 components that no `Match` can stand for."""


def encode_components(registry: Registry, components: Components, profile: Profile) -> bytes:
    """Encode components, which are in ascending order already."""
    parts = []
    for component, value in components:
        number = registry.numbers.get(component)
        if number is None:
            raise Inexpressible(f"{registry.name} has no {component.name} component")
        if isinstance(value, Prefix):
            parts.append(bytes([number]) + _encode_prefix(component, value, profile.ipv6_offset))
            continue
        if component.form in _LISTS:
            terms = fit_terms(component, value, profile)  # type: ignore[arg-type]
            octets = _packed(component, terms, registry.version)
        else:
            octets = pack_value(component, value, registry.version)
        if not registry.has_lengths:
            parts.append(bytes([number]) + octets)
        elif len(octets) <= MAX_VALUE_SIZE:
            parts.append(bytes([number, len(octets)]) + octets)
        else:
            raise Inexpressible(
                f"{component.name} takes {len(octets)} octets, "
                f"and a component of {registry.name} holds {MAX_VALUE_SIZE}"
            )
    return b"".join(parts)


_packed = lru_cache(maxsize=4096)(pack_terms)


def fit_terms(component: Component, terms: Terms, profile: Profile) -> Terms:
    """Return a list of the same meaning that the neighbour can take, or raise Inexpressible."""
    if profile.max_terms is not None and len(terms) > profile.max_terms:
        raise Inexpressible(
            f"{component.name} has {len(terms)} terms, and the neighbour takes {profile.max_terms}"
        )
    if not profile.wide_values and any(term.value > component.maximum for term in terms):
        raise Inexpressible(f"{component.name} has a value that is wider than its field")
    if not profile.constant_operators and component.form is Form.NUMERIC:
        return tuple(_as_comparison(term) if is_constant(term) else term for term in terms)
    return terms


def _as_comparison(constant: Term) -> Term:
    """Spell "true" as `>= 0` and "false" as `< 0`."""
    return Term(constant.op & AND | (GT | EQ if constant.op & EQ else LT), 0)


def _encode_prefix(component: Component, prefix: Prefix, dialect: Ipv6Offset) -> bytes:
    address, length, offset = prefix
    bits = component.bits
    if bits != _IPV6_BITS:
        return bytes([length]) + address.to_bytes(bits // 8)[: (length + 7) // 8]
    if offset and dialect is Ipv6Offset.UNSUPPORTED:
        raise Inexpressible(f"the neighbour cannot take an offset in {component.name}")
    if offset % 8 and dialect is Ipv6Offset.WHOLE_OCTETS:
        raise Inexpressible(
            f"the offset of {component.name} is {offset}, and the neighbour needs a multiple of 8"
        )
    skipped = 0 if dialect is Ipv6Offset.FROM_BIT_ZERO else offset
    pattern = (address << skipped).to_bytes(bits // 8)[: (length - skipped + 7) // 8]
    return bytes([length, offset]) + pattern


def decode_components(registry: Registry, data: bytes, profile: Profile) -> Components:
    """Decode components that fill `data`. Raises Unreadable only where a type may repeat."""
    reader = Reader(data)
    found: list[tuple[Component, Value, bytes]] = []
    previous = 0
    while reader:
        number = reader.number(1, "a component")
        component = registry.components.get(number)
        if component is None:
            raise TreatAsWithdraw(f"{registry.name} has no component type {number}")
        if number < previous or (number == previous and registry.version == 1):
            raise TreatAsWithdraw(f"component type {number} follows type {previous}")
        value, octets = _read_value(registry, component, reader, profile)
        if number == previous and not _ascends(found[-1][2], octets):
            raise TreatAsWithdraw(f"the repeated {component.name} components do not ascend")
        found.append((component, value, octets))
        previous = number
    merged: dict[Component, Value] = {}
    for component, value, _ in found:
        merged[component] = _merge(component, merged.get(component), value)
    return tuple(merged.items())


def _ascends(first: bytes, second: bytes) -> bool:
    return string_key(first) < string_key(second)


def _read_value(
    registry: Registry, component: Component, reader: Reader, profile: Profile
) -> tuple[Value, bytes]:
    """Return a component's value, and octets that order it among others of its type."""
    if component.form is Form.PREFIX:
        prefix = read_prefix(component, reader, profile.ipv6_offset)
        return prefix, prefix_key(component, prefix)
    if registry.has_lengths:
        octets = reader.take(reader.number(1, component.name), component.name)
    else:
        octets = read_list(component, reader)
    try:
        return _unpacked(component, octets, registry.version), octets
    except ValueError as error:
        raise TreatAsWithdraw(f"{component.name}: {error}") from None


def read_list(component: Component, reader: Reader) -> bytes:
    """Read the octets of an operator list that only its last-term bit delimits."""
    found = TERMS.match(reader.data, reader.position)
    if not found:
        raise TreatAsWithdraw(f"{component.name} is cut short")
    reader.position = found.end()
    return found[0]


@lru_cache(maxsize=4096)
def _unpacked(component: Component, octets: bytes, version: int) -> Value:
    if len(octets) == 1 and component in (SOURCE_MAC_BITS, DESTINATION_MAC_BITS):
        # The draft draws one octet here yet cites the bitmask operator: read an exact nibble.
        nibble = octets[0] & component.maximum
        return (Term(ALL, nibble), Term(AND | NOT, nibble ^ component.maximum))
    return unpack_value(component, octets, version)


def read_prefix(component: Component, reader: Reader, dialect: Ipv6Offset) -> Prefix:
    """Read a prefix that starts at its length octet, ignoring padding bits."""
    bits, name = component.bits, component.name
    length = reader.number(1, name)
    offset = reader.number(1, name) if bits == _IPV6_BITS else 0
    if length > bits:
        raise TreatAsWithdraw(f"{name} is {length} bits long")
    if offset and offset >= length:
        raise TreatAsWithdraw(f"{name} has offset {offset} and length {length}")
    first = 0 if dialect is Ipv6Offset.FROM_BIT_ZERO else offset
    size = (length - first + 7) // 8
    if dialect is Ipv6Offset.WHOLE_OCTETS:
        # Such a speaker starts the pattern at the octet that holds the offset.
        first -= offset % 8
        if first + 8 * size < length:
            raise TreatAsWithdraw(f"{name} with offset {offset} is ambiguous from this neighbour")
    address = (reader.number(size, name) << bits) >> first + 8 * size
    return Prefix(address & Prefix(0, length, offset).mask(bits), length, offset)


def _merge(component: Component, earlier: Value | None, value: Value) -> Value:
    """Join repeats of one type. A packet must match every component, so they intersect."""
    if isinstance(value, Payload):
        patterns = (*(earlier.patterns if isinstance(earlier, Payload) else ()), *value.patterns)
        if len({pattern[:2] for pattern in patterns}) < len(patterns):
            raise Unreadable
        return Payload(patterns)
    if earlier is None:
        return value
    if component.form in _LISTS:
        return both(component, earlier, value)  # type: ignore[arg-type]
    if isinstance(earlier, Prefix) and isinstance(value, Prefix):
        # In ascending order a prefix comes before those that contain it.
        inside = earlier.address & value.mask(component.bits) == value.address
        if inside and earlier.offset <= value.offset and earlier.length >= value.length:
            return earlier
    raise Unreadable
