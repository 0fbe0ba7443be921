"""Where each packet field of the component table lies, and the test of one component on it."""

from collections.abc import Callable, Mapping
from functools import reduce

from bgp_bridge.dataplane.conditions import ALWAYS, Choice, Place, both
from bgp_bridge.dataplane.settings import Unenforceable
from bgp_bridge.flow import sets
from bgp_bridge.flow import values as v
from bgp_bridge.flow.components import Component, Form

Offsets = Mapping[str, int]
"""The first bit of each field in its header, by `Component.field`."""

IPV4: Offsets = {
    "ip.dscp": 8,
    "ip.length": 16,
    "ip.ttl": 64,
    "ip.source": 96,
    "ip.destination": 128,
}
IPV6: Offsets = {
    "ip.dscp": 4,
    "ip.flow-label": 12,
    "ip.ttl": 56,
    "ip.source": 64,
    "ip.destination": 192,
    "srv6.sid": 192,
}
TRANSPORT: Offsets = {
    "transport.either-port": 16,
    "transport.source-port": 0,
    "transport.destination-port": 16,
    "icmp.type": 0,
    "icmp.code": 8,
    "tcp.flags": 100,
}
ETHERNET: Offsets = {
    "ethernet.destination": 0,
    "ethernet.destination-bits": 4,
    "ethernet.source": 48,
    "ethernet.source-bits": 52,
    "vlan.pcp": 112,
    "vlan.dei": 115,
    "vlan.id": 116,
    "inner-vlan.pcp": 144,
    "inner-vlan.dei": 147,
    "inner-vlan.id": 148,
}
LLC: Offsets = {"llc.dsap": 0, "llc.ssap": 8, "llc.control": 16, "llc.snap": 24}

MOST_ALTERNATIVES = 512


def terms_of(value: v.Value) -> v.Terms:
    """The operator list of a component that has one."""
    assert v.is_terms(value)
    return value


def field_test(component: Component, value: v.Value, place: Place, bit: int) -> Choice:
    """Test one component on the field that starts at `bit`."""
    width = component.bits
    if isinstance(value, v.Prefix):
        return [place.masked(bit // 8, width // 8, value.mask(width), value.address)]
    if isinstance(value, v.Sid):

        def part(term: v.Term) -> Choice:
            first, bits = value.span(term.op)
            return place.number(bit + first, bits, sets.term_intervals(term, bits))

        return any_clause(value.terms, part)
    if isinstance(value, int):
        return place.number(bit, width, ((value, value),))
    if component.form is Form.BITS:
        return bits_test(component, sets.truth_table(component, terms_of(value)), place, bit)
    return place.number(bit, width, sets.intervals(component, terms_of(value)))


def bits_test(component: Component, table: int, place: Place, bit: int) -> Choice:
    """Test a field of flags against a truth table."""
    width = component.bits
    size, shift = (bit % 8 + width + 7) // 8, -(bit + width) % 8
    present = place.number(bit, width, ((0, component.maximum),))[0]
    return [
        place.masked(bit // 8, size, mask << shift, value << shift) or present
        for mask, value in sets.masked_values(component, table)
    ]


def any_clause(terms: v.Terms, test: Callable[[v.Term], Choice]) -> Choice:
    """An operator list whose terms look at different places."""

    def conjoin(first: Choice, second: Choice) -> Choice:
        if len(first) * len(second) > MOST_ALTERNATIVES:
            raise Unenforceable("the match has too many alternatives for nftables")
        return both(first, second)

    return [
        conditions
        for clause in v.clauses(terms)
        for conditions in reduce(conjoin, map(test, clause), ALWAYS)
    ]


def pattern_test(pattern: v.Pattern, place: Place) -> Choice:
    """Test for octets at an offset from `place`."""
    size = len(pattern.content)
    mask, content = int.from_bytes(pattern.mask), int.from_bytes(pattern.content)
    found = place.masked(pattern.offset, size, mask, content)
    end = pattern.offset + size
    if size and not mask & 0xFF:  # The last octet must be there, even if it is not compared.
        found += place.number(8 * end - 8, 8, ((0, 0xFF),))[0]
    return both(place.holds(end), [found])
