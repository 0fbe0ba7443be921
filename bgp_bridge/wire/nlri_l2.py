"""L2 matches: draft-ietf-idr-flowspec-l2vpn-21 section 2, and the older layout of GoBGP."""

from dataclasses import replace
from functools import cache

from bgp_bridge.flow.components import ETHER_TYPE, ETHER_TYPE_OF, IP_KINDS, Component, Kind
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.octets import pack_terms, unpack_terms
from bgp_bridge.flow.sets import contains, intervals
from bgp_bridge.flow.values import EQ, Prefix, Term, Value, is_terms
from bgp_bridge.wire.components import decode_components, encode_components, fit_terms, read_list
from bgp_bridge.wire.errors import Inexpressible, TreatAsWithdraw
from bgp_bridge.wire.layouts import (
    AFI_OF_KIND,
    FSV1_IP,
    FSV1_L2,
    GOBGP_IP_NUMBERS,
    GOBGP_L2_NUMBERS,
    KIND_OF_AFI,
    Revision,
)
from bgp_bridge.wire.profile import Profile
from bgp_bridge.wire.reader import Reader, with_length, with_short

_WIDEST_VALUE = 64
_MAC_SIZE = 6


def encode_l2(match: Match, profile: Profile, revision: Revision | None = None) -> bytes:
    """Encode from the L3-AFI on, in the FSv1 style or in that of an FSv2 revision."""
    l2 = encode_components(
        revision.basic[Kind.L2] if revision else FSV1_L2, match.components, profile
    )
    l2 = with_short(l2) if revision else with_length(l2)
    if not (ip := match.inner):
        return b"\0\0" + l2
    registry = (revision.basic if revision else FSV1_IP)[ip.kind]
    return (
        AFI_OF_KIND[ip.kind].to_bytes(2) + l2 + encode_components(registry, ip.components, profile)
    )


def decode_l2(data: bytes, profile: Profile, revision: Revision | None = None) -> Match:
    """Decode what `encode_l2` writes."""
    reader = Reader(data)
    afi = reader.number(2, "the L3-AFI")
    l2 = reader.with_short("the L2 part") if revision else reader.with_length("the L2 part")
    components = decode_components(revision.basic[Kind.L2] if revision else FSV1_L2, l2, profile)
    if not afi:
        reader.finish("the L2 part of a rule with no L3-AFI")
        return Match(Kind.L2, components)
    kind = KIND_OF_AFI.get(afi)
    if kind is None or kind not in IP_KINDS:
        raise TreatAsWithdraw(f"L3-AFI {afi} is unknown")
    registry = (revision.basic if revision else FSV1_IP)[kind]
    ip = Match(kind, decode_components(registry, reader.rest(), profile))
    return Match(Kind.L2, components, ip)


@cache
def _in_gobgp(component: Component) -> Component:
    """GoBGP sends each number right-aligned, in the shortest size that holds it."""
    return replace(component, sizes=(1, 2, 4, 8), shift=0)


def encode_gobgp_l2(match: Match, profile: Profile) -> bytes:
    """Encode the components that follow the route distinguisher in GoBGP's layout."""
    numbers, components = GOBGP_L2_NUMBERS, match.components
    if ip := match.inner:
        numbers = GOBGP_IP_NUMBERS[ip.kind] | numbers
        components = ip.components + _with_ether_type(match, ip.kind).components
    parts = []
    for component, value in components:
        if component not in numbers:
            raise Inexpressible(f"GoBGP's L2VPN layout has no {component.name} component")
        parts.append(bytes([numbers[component]]) + _encode_gobgp_value(component, value, profile))
    return b"".join(parts)


def _with_ether_type(match: Match, kind: Kind) -> Match:
    """The layout has no L3-AFI, so the EtherType must say which IP version is meant."""
    wanted, given = ETHER_TYPE_OF[kind], match.terms(ETHER_TYPE)
    if given and not contains(intervals(ETHER_TYPE, given), wanted):
        raise Inexpressible(f"ether-type excludes the {kind} part of the match")
    return match.replacing(ETHER_TYPE, (Term(EQ, wanted),))


def _encode_gobgp_value(component: Component, value: Value, profile: Profile) -> bytes:
    if is_terms(value):
        return pack_terms(_in_gobgp(component), fit_terms(component, value, profile), 1)
    if not isinstance(value, Prefix) or value.length != component.bits:
        raise Inexpressible(f"GoBGP's L2VPN layout takes only a whole address in {component.name}")
    return bytes([_MAC_SIZE]) + value.address.to_bytes(_MAC_SIZE)


_GOBGP_COMPONENTS = {
    kind: {number: component for component, number in (numbers | GOBGP_L2_NUMBERS).items()}
    for kind, numbers in GOBGP_IP_NUMBERS.items()
}


def decode_gobgp_l2(data: bytes) -> Match:
    """Decode GoBGP's layout. IP components are those of IPv4 unless the EtherType says IPv6."""
    match = _decode_gobgp_as(Kind.IPV6, data)
    if match.terms(ETHER_TYPE) == (Term(EQ, ETHER_TYPE_OF[Kind.IPV6]),):
        return match
    return _decode_gobgp_as(Kind.IPV4, data) if match.inner else match


def _decode_gobgp_as(kind: Kind, data: bytes) -> Match:
    reader = Reader(data)
    l2: list[tuple[Component, Value]] = []
    ip: list[tuple[Component, Value]] = []
    previous = 0
    while reader:
        number = reader.number(1, "a component")
        component = _GOBGP_COMPONENTS[kind].get(number)
        if component is None:
            raise TreatAsWithdraw(f"GoBGP's L2VPN layout has no component type {number}")
        if number <= previous:
            raise TreatAsWithdraw(f"component type {number} follows type {previous}")
        previous = number
        value: Value
        if not component.is_prefix:
            value = unpack_terms(_in_gobgp(component), read_list(component, reader))
            if any((term.value << component.shift) >> _WIDEST_VALUE for term in value):
                raise TreatAsWithdraw(f"{component.name} is wider than {component.bits} bits")
        elif reader.number(1, component.name) == _MAC_SIZE:
            value = Prefix(reader.number(_MAC_SIZE, component.name), component.bits)
        else:
            raise TreatAsWithdraw(f"{component.name} is not {_MAC_SIZE} octets long")
        (l2 if component in GOBGP_L2_NUMBERS else ip).append((component, value))
    return Match(Kind.L2, tuple(l2), Match(kind, tuple(ip)) if ip else None)
