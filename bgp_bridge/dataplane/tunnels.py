"""Tests on a tunnel header (draft-ietf-idr-flowspec-nvo3, section 2.3), in each of its layouts."""

from collections.abc import Callable, Iterator, Mapping
from itertools import product
from typing import NamedTuple

from bgp_bridge.dataplane.conditions import (
    ALWAYS,
    MATCH,
    NEVER,
    Choice,
    Place,
    Test,
    both,
    either,
    only,
    stages,
)
from bgp_bridge.dataplane.fields import Offsets, any_clause, bits_test, field_test, terms_of
from bgp_bridge.dataplane.settings import Unenforceable
from bgp_bridge.flow import components as c
from bgp_bridge.flow import names, sets
from bgp_bridge.flow import values as v
from bgp_bridge.flow.components import Component, Kind
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.matcher.judge import tunnel_port

Inner = Callable[[Kind, Place], Test]
"""The test of what a tunnel carries, given the kind of header that it starts with."""

_GRE_OPTIONS = ("checksum", "key", "sequence")
_GPE_PROTOCOLS = {1: Kind.IPV4, 2: Kind.IPV6, 3: Kind.L2}
_IP_IN_IP = {4: Kind.IPV4, 41: Kind.IPV6}
_NVGRE = names.GRE_FLAGS["key"] << 16 | c.ETHER_TYPE_OF[Kind.L2]
_L2TP_CONTROL: Offsets = {
    "tunnel.flags": 0,
    "tunnel.version": 12,
    "tunnel.connection": 32,
    "tunnel.ns": 64,
    "tunnel.nr": 80,
}


class _Layout(NamedTuple):
    """One shape of a header. Those of one tunnel exclude each other."""

    choice: Choice
    offsets: Offsets
    size: int = 0
    carries: Kind | None = None


class _Header(NamedTuple):
    """What the layouts of a tunnel depend on."""

    match: Match
    protocol: int
    place: Place
    cookie_length: int | None


def tunnel(
    match: Match, cookie_length: int | None, inner: Inner, protocol: int, place: Place
) -> Test:
    """The test of the tunnel that starts at `place`, right behind an IP header."""
    choices = []
    if protocol == c.UDP:
        if port := tunnel_port(match):
            choices.append(place.number(16, 16, only(port)))
        place = place.after(8)
    if match.kind is Kind.IP_IN_IP:
        return inner(_IP_IN_IP[protocol], place.unbounded()) if match.inner else MATCH

    def shaped(layout: _Layout) -> Test:
        if not all(component.field in layout.offsets for component, _ in match.components):
            return NEVER
        then = MATCH
        if match.inner:
            start = place.after(layout.size).unbounded()
            then = inner(layout.carries, start) if layout.carries else NEVER
        tests = [_field(*item, place, layout.offsets[item[0].field]) for item in match.components]
        return stages([layout.choice], stages(tests, then))

    layouts = _LAYOUTS[match.kind](_Header(match, protocol, place, cookie_length))
    tests = list(map(shaped, layouts))
    # The length says less behind options or extension headers, so the first word is loaded too.
    choices += (place.holds(4), place.number(24, 8, ((0, 0xFF),)))
    return stages(choices, either(tests) if tests[1:] else tests[0])


def _field(component: Component, value: v.Value, place: Place, bit: int) -> Choice:
    if component is c.COOKIE:

        def leading(term: v.Term) -> Choice:
            bits = 8 * v.cookie_size(term.op)
            found = place.number(bit, bits, sets.term_intervals(term, bits))
            return both(place.holds((bit + bits) // 8), found)

        return any_clause(terms_of(value), leading)
    present = place.holds((bit + component.bits + 7) // 8) if bit >= 32 else ALWAYS
    if component is c.L2TP_FLAGS:
        # The low four bits of the field are the version, and count as clear.
        table = sets.truth_table(component, terms_of(value))
        versionless = table & int("0001" * 4096, 16)
        return both(present, bits_test(component, versionless * 0xFFFF, place, bit))
    return both(present, field_test(component, value, place, bit))


def _vxlan(_header: _Header) -> Iterator[_Layout]:
    yield _Layout(ALWAYS, {"tunnel.vni": 32}, 8, Kind.L2)


def _vxlan_gpe(header: _Header) -> Iterator[_Layout]:
    offsets, place = {"tunnel.vni": 32, "tunnel.flags": 0}, header.place
    if not header.match.inner:
        yield _Layout(ALWAYS, offsets)
        return
    yield _Layout(place.number(5, 1, only(0)), offsets, 8, Kind.L2)
    for number, kind in _GPE_PROTOCOLS.items():
        named = both(place.number(5, 1, only(1)), place.number(24, 8, only(number)))
        yield _Layout(named, offsets, 8, kind)


def _nvgre(header: _Header) -> Iterator[_Layout]:
    offsets = {"tunnel.vni": 32, "tunnel.flow-id": 56}
    yield _Layout(header.place.number(0, 32, only(_NVGRE)), offsets, 8, Kind.L2)


def _announces(header: _Header) -> tuple[Choice, Kind | None]:
    """In GRE and Geneve the protocol type must be that of the inner match."""
    if inner := header.match.inner:
        return header.place.number(16, 16, only(c.ETHER_TYPE_OF[inner.kind])), inner.kind
    return ALWAYS, None


def _geneve(header: _Header) -> Iterator[_Layout]:
    offsets = {"tunnel.flags": 8, "tunnel.protocol-type": 16, "tunnel.vni": 32}
    announced, kind = _announces(header)
    if not kind:
        yield _Layout(ALWAYS, offsets)
        return
    for words in range(64):
        options = header.place.number(2, 6, only(words))
        yield _Layout(both(options, announced), offsets, 8 + 4 * words, kind)


def _gre(header: _Header) -> Iterator[_Layout]:
    announced, kind = _announces(header)
    flags = [names.GRE_FLAGS[name] for name in _GRE_OPTIONS]
    for present in product((False, True), repeat=len(flags)):
        offsets, bit = {"tunnel.flags": 0, "tunnel.protocol-type": 16}, 32
        for name, there in zip(("", c.GRE_KEY.field, c.GRE_SEQUENCE.field), present, strict=True):
            if there:
                offsets[name], bit = bit, bit + 32
        value = sum(flag for flag, there in zip(flags, present, strict=True) if there)
        shape = [header.place.masked(0, 2, sum(flags), value)]
        yield _Layout(both(shape, announced), offsets, bit // 8, kind)


def _l2tp(header: _Header) -> Iterator[_Layout]:
    """Over IP a zero session marks control; over UDP the T bit does (RFC 3931 section 4.1)."""
    place, control = header.place, header.match.kind is Kind.L2TPV3_CONTROL
    if header.protocol == c.UDP:
        shape: Choice = [place.masked(0, 2, 0x800F, 0x8003 if control else 3)]
    else:
        shape = place.number(0, 32, only(0) if control else ((1, 0xFFFFFFFF),))
    start = 32 if control != (header.protocol == c.UDP) else 0
    if control:
        yield _Layout(shape, {name: start + bit for name, bit in _L2TP_CONTROL.items()})
        return
    if header.match.inner and header.cookie_length is None:
        raise Unenforceable("what L2TPv3 carries cannot be found without l2tp-cookie-length")
    offsets = {"tunnel.session": start, "tunnel.cookie": start + 32}
    yield _Layout(shape, offsets, start // 8 + 4 + (header.cookie_length or 0), Kind.L2)


_LAYOUTS: Mapping[Kind, Callable[[_Header], Iterator[_Layout]]] = {
    Kind.VXLAN: _vxlan,
    Kind.VXLAN_GPE: _vxlan_gpe,
    Kind.NVGRE: _nvgre,
    Kind.GENEVE: _geneve,
    Kind.GRE: _gre,
    Kind.L2TPV3: _l2tp,
    Kind.L2TPV3_CONTROL: _l2tp,
}
