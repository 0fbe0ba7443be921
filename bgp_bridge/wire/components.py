"""Sequences of match components, in any registry's numbering and any neighbour's dialect."""

import re
from functools import lru_cache

from bgp_bridge.flow.components import DESTINATION_MAC_BITS, SOURCE_MAC_BITS, Component, Form
from bgp_bridge.flow.match import Components
from bgp_bridge.flow.octets import END, MAX_VALUE_SIZE, pack_terms, pack_value, unpack_value
from bgp_bridge.flow.precedence import prefix_key, string_key
from bgp_bridge.flow.sets import both, intervals, is_constant, terms_for_intervals
from bgp_bridge.flow.values import (
    ALL,
    AND,
    COMPARISON,
    EQ,
    GT,
    LT,
    NOT,
    Payload,
    Prefix,
    Term,
    Terms,
    Value,
    is_terms,
)
from bgp_bridge.wire.errors import Inexpressible, TreatAsWithdraw
from bgp_bridge.wire.layouts import Registry
from bgp_bridge.wire.profile import STANDARD, Ipv6Offset, Profile
from bgp_bridge.wire.reader import Reader

_IPV6_BITS = 128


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
    encoded = bytearray()
    numbers, version, is_standard = registry.numbers, registry.version, profile is STANDARD
    for component, value in components:
        number = numbers.get(component)
        if number is None:
            raise Inexpressible(f"{registry.name} has no {component.name} component")
        encoded.append(number)
        if type(value) is Prefix:
            encoded += _encode_prefix(component, value, profile.ipv6_offset)
            continue
        if is_terms(value):
            terms = value if is_standard else fit_terms(component, value, profile)
            octets = pack_terms(component, terms, version)
        else:
            octets = pack_value(component, value, version)
        if registry.has_lengths:
            if len(octets) > MAX_VALUE_SIZE:
                raise Inexpressible(
                    f"{component.name} takes {len(octets)} octets, "
                    f"and a component of {registry.name} holds {MAX_VALUE_SIZE}"
                )
            encoded.append(len(octets))
        encoded += octets
    return bytes(encoded)


def fit_terms(component: Component, terms: Terms, profile: Profile) -> Terms:
    """Return a list of the same meaning that the neighbour can take, or raise Inexpressible."""
    how = ""
    if (
        not profile.not_equal_operator
        and component.is_numeric
        and any(op & COMPARISON == LT | GT for op, _ in terms)
    ):
        terms = terms_for_intervals(component, intervals(component, terms), not_equal=False)
        how = " once != is written as ranges"
    if profile.max_terms is not None and len(terms) > profile.max_terms:
        raise Inexpressible(
            f"{component.name} has {len(terms)} terms{how}, "
            f"and the neighbour takes {profile.max_terms}"
        )
    if not profile.wide_values and any(term.value > component.maximum for term in terms):
        raise Inexpressible(f"{component.name} has a value that is wider than its field")
    if not profile.constant_operators and component.is_numeric:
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
    if not offset:
        return bytes([length, 0]) + address.to_bytes(bits // 8)[: (length + 7) // 8]
    if dialect is Ipv6Offset.UNSUPPORTED:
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
    found: list[tuple[Component, Value]] = []
    previous, previous_octets = 0, b""
    while reader.position < len(data):
        number = data[reader.position]
        reader.position += 1
        component = registry.components.get(number)
        if component is None:
            raise TreatAsWithdraw(f"{registry.name} has no component type {number}")
        if number < previous or (number == previous and registry.version == 1):
            raise TreatAsWithdraw(f"component type {number} follows type {previous}")
        octets = b""
        if component.is_prefix:
            item: tuple[Component, Value] = (
                component,
                read_prefix(component, reader, profile.ipv6_offset),
            )
        else:
            octets = _read_octets(registry, component, reader)
            item = _unpacked(component, octets, registry.version)
        if number == previous and _rank(found[-1], previous_octets) >= _rank(item, octets):
            raise TreatAsWithdraw(f"the repeated {component.name} components do not ascend")
        found.append(item)
        previous, previous_octets = number, octets
    return tuple(found) if registry.version == 1 else _without_repeats(found)


def _rank(item: tuple[Component, Value], octets: bytes) -> bytes:
    component, value = item
    return prefix_key(component, value) if isinstance(value, Prefix) else string_key(octets)


def _without_repeats(found: list[tuple[Component, Value]]) -> Components:
    if len(dict(found)) == len(found) and not (found and found[-1][0].extended):
        return tuple(found)
    merged: dict[Component, Value] = {}
    for component, value in found:
        merged[component] = _merge(component, merged.get(component), value)
    return tuple(merged.items())


def _read_octets(registry: Registry, component: Component, reader: Reader) -> bytes:
    if registry.has_lengths:
        return reader.take(reader.number(1, component.name), component.name)
    return read_list(component, reader)


def read_list(component: Component, reader: Reader) -> bytes:
    """Read the octets of an operator list that only its last-term bit delimits."""
    found = TERMS.match(reader.data, reader.position)
    if not found:
        raise TreatAsWithdraw(f"{component.name} is cut short")
    reader.position = found.end()
    return found[0]


@lru_cache(maxsize=4096)
def _unpacked(component: Component, octets: bytes, version: int) -> tuple[Component, Value]:
    """Rules mostly repeat their lists; the cache also lets them share the result."""
    if len(octets) == 1 and component in (SOURCE_MAC_BITS, DESTINATION_MAC_BITS):
        # The draft draws one octet here yet cites the bitmask operator: read an exact nibble.
        nibble = octets[0] & component.maximum
        return component, (Term(ALL, nibble), Term(AND | NOT, nibble ^ component.maximum))
    try:
        return component, unpack_value(component, octets, version)
    except ValueError as error:
        raise TreatAsWithdraw(f"{component.name}: {error}") from None


def read_prefix(component: Component, reader: Reader, dialect: Ipv6Offset) -> Prefix:
    """Read a prefix that starts at its length octet, ignoring padding bits."""
    bits, name = component.bits, component.name
    length = reader.number(1, name)
    offset = reader.number(1, name) if bits == _IPV6_BITS else 0
    if length > bits:
        raise TreatAsWithdraw(f"{name} is {length} bits long")
    if not offset:
        network = reader.number((length + 7) // 8, name) >> -length % 8
        return Prefix(network << bits - length, length)
    if offset >= length:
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
    if is_terms(earlier) and is_terms(value) and component.form is not Form.LABELS:
        return both(component, earlier, value)
    if isinstance(earlier, Prefix) and isinstance(value, Prefix):
        # In ascending order a prefix comes before those that contain it.
        inside = earlier.address & value.mask(component.bits) == value.address
        if inside and earlier.offset <= value.offset and earlier.length >= value.length:
            return earlier
    raise Unreadable
