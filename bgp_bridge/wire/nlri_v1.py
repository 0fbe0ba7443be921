"""NLRI of the FSv1 families: IP (RFC 8955, RFC 8956), L2 and tunnels."""

from bgp_bridge.flow.match import Match
from bgp_bridge.flow.rd import RD_SIZE
from bgp_bridge.wire.components import decode_components, encode_components
from bgp_bridge.wire.errors import Inexpressible, TreatAsWithdraw
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.flow_nlri import FlowNlri
from bgp_bridge.wire.layouts import FSV1_IP, KIND_OF_AFI
from bgp_bridge.wire.nlri_l2 import (
    decode_gobgp_l2,
    decode_l2,
    encode_gobgp_l2,
    encode_l2,
)
from bgp_bridge.wire.nlri_tunnel import decode_tunnel, encode_tunnel
from bgp_bridge.wire.profile import L2Layout, Profile
from bgp_bridge.wire.reader import Reader, with_length, with_short

TUNNEL_FAMILIES = frozenset(
    {Family.IPV4_TUNNEL_FLOWSPEC, Family.IPV6_TUNNEL_FLOWSPEC, Family.L2_TUNNEL_FLOWSPEC}
)


def in_gobgp_layout(family: Family, profile: Profile) -> bool:
    """Tell whether a neighbour uses GoBGP's layout in this family."""
    return family is Family.L2VPN_FLOWSPEC and profile.l2_layout is L2Layout.GOBGP


def encode_v1(family: Family, rule: FlowNlri, profile: Profile) -> bytes:
    """Encode a rule whose kind and route distinguisher fit the family."""
    match = rule.match
    if rule.dependency:
        raise Inexpressible("FSv1 has no dependent filter chains")
    if rule.actions:
        raise Inexpressible("FSv1 has no actions inside the NLRI")
    if match.outer:
        value = encode_tunnel(match, rule.rd, profile)
        check_length(len(value), profile)
        return with_short(value)
    if match.kind in FSV1_IP:
        value = encode_components(FSV1_IP[match.kind], match.components, profile)
    elif in_gobgp_layout(family, profile):
        value = encode_gobgp_l2(match, profile)
    else:
        value = encode_l2(match, profile)
    value = rule.rd + value if rule.rd else value
    check_length(len(value), profile)
    return with_length(value)


def check_length(length: int, profile: Profile) -> None:
    """Raise Inexpressible if the neighbour cannot take an FSv1 NLRI of this length."""
    if profile.max_nlri_length is not None and length > profile.max_nlri_length:
        raise Inexpressible(
            f"the NLRI takes {length} octets, and the neighbour takes {profile.max_nlri_length}"
        )


def value_of(family: Family, nlri: bytes) -> bytes:
    """Return an FSv1 NLRI without its length field."""
    reader = Reader(nlri)
    read = reader.with_short if family in TUNNEL_FAMILIES else reader.with_length
    if not (value := read("the NLRI")):
        raise TreatAsWithdraw("the NLRI is empty")
    reader.finish("the NLRI")
    return value


def decode_v1(family: Family, nlri: bytes, profile: Profile) -> FlowNlri:
    """Decode one NLRI."""
    reader = Reader(value_of(family, nlri))
    if family in TUNNEL_FAMILIES:
        return FlowNlri(*decode_tunnel(family.afi, reader.rest(), profile))
    rd = reader.take(RD_SIZE, "the route distinguisher") if family.is_vpn else None
    kind, value = KIND_OF_AFI[family.afi], reader.rest()
    if kind in FSV1_IP:
        match = Match(kind, decode_components(FSV1_IP[kind], value, profile))
    elif in_gobgp_layout(family, profile):
        match = decode_gobgp_l2(value)
    else:
        match = decode_l2(value, profile)
    if match.is_empty:
        raise TreatAsWithdraw("the NLRI has no component")
    return FlowNlri(match, rd)
