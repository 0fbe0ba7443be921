"""Whole SD-WAN routes: those of SAFI 74, and the client routes that point at their tunnels."""

from functools import lru_cache
from ipaddress import IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from typing import NamedTuple

from bgp_bridge.flow.rd import RD_SIZE
from bgp_bridge.overlay.addresses import Address, is_special
from bgp_bridge.overlay.edge import ClientRoute
from bgp_bridge.overlay.sdwan import EdgeRoute, HybridTunnel, Steering
from bgp_bridge.wire.action_communities import decode_route_targets, encode_route_target
from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.codepoints import CodePoints
from bgp_bridge.wire.errors import Inexpressible, TreatAsWithdraw
from bgp_bridge.wire.evpn import (
    SINGLE_HOMED,
    EvpnRoute,
    RouteType,
    decode_evpn,
    encode_evpn,
    evpn_key,
)
from bgp_bridge.wire.family import AFI_IPV4, AFI_IPV6, Family
from bgp_bridge.wire.prefixes import (
    PREFIX_FAMILIES,
    Prefix,
    decode_label,
    decode_prefix,
    encode_prefix,
    prefix_key,
)
from bgp_bridge.wire.sdwan_nlri import encode_key, family_of
from bgp_bridge.wire.sdwan_sub_tlvs import COLOR_COMMUNITY, decode_color, encode_color
from bgp_bridge.wire.tunnel_attribute import HYBRID, TunnelAttribute, decode_tunnels, encode_tunnels

CLIENT_FAMILIES = PREFIX_FAMILIES | {Family.EVPN}

_ENCAPSULATION = b"\x03\x0c"
_HYBRID_COMMUNITY = _ENCAPSULATION + HYBRID.to_bytes(6)
_IPV4_MAPPED = bytes(10) + b"\xff\xff"
_FAMILY_NAMES = {"unicast": "unicast", "labeled-unicast": "labeled-unicast", "vpn": "vpn-unicast"}


class Encoded(NamedTuple):
    """A route. `key` is its NLRI without the label, which does not identify it."""

    family: Family
    key: bytes
    nlri: bytes
    attributes: PathAttributes


class Destination(NamedTuple):
    """What the NLRI of a client route says."""

    prefix: IPv4Network | IPv6Network | None
    rd: bytes
    label: int | None


class Signal(NamedTuple):
    """What the attributes of a route say of SD-WAN."""

    next_hop: Address | None
    steering: Steering
    attribute: TunnelAttribute
    tunnels: tuple[HybridTunnel, ...]
    """The usable ones of the attribute, each with an endpoint."""
    names_tunnel: bool
    fault: str | None
    """Why none of the tunnels that it names can be used."""


def encode_edge_route(route: EdgeRoute, codepoints: CodePoints) -> Encoded:
    """An underlay or gateway route, with the node ID as next hop. Raises Inexpressible."""
    nlri, value = encode_key(route.key), encode_tunnels(route.tunnels, codepoints)
    attributes = PathAttributes(next_hop=route.key.node.packed, tunnel_encapsulation=value)
    return Encoded(family_of(route.key), nlri, nlri, attributes)


def encode_client_route(route: ClientRoute, codepoints: CodePoints) -> Encoded:
    """A client route, with the node ID as next hop if the family allows. Raises Inexpressible."""
    if route.kind == "evpn":
        family, nlri = Family.EVPN, _evpn_prefix(route)
        key = evpn_key(nlri)
    else:
        family = Family(f"ipv{route.prefix.version}-{_FAMILY_NAMES[route.kind]}")
        nlri = encode_prefix(family, Prefix.of(route.prefix, route.rd), route.label)
        key = prefix_key(family, nlri)
    steering, next_hop = route.steering, _next_hop_field(family, route.node)
    communities = [*map(encode_route_target, steering.route_targets)]
    communities += map(encode_color, steering.colors)
    value = None
    if not steering.by_community:
        value = encode_tunnels(steering.tunnels, codepoints)
    elif next_hop:
        communities.append(_HYBRID_COMMUNITY)
    else:
        raise Inexpressible(
            "the next hop of an IPv4 route cannot be an IPv6 node ID: set tunnel-form to attribute"
        )
    attributes = PathAttributes(
        next_hop=next_hop,
        local_pref=route.local_preference,
        ext_communities=tuple(each for each in communities if len(each) == 8),
        ipv6_ext_communities=tuple(each for each in communities if len(each) > 8),
        tunnel_encapsulation=value,
    )
    return Encoded(family, key, nlri, attributes)


def _evpn_prefix(route: ClientRoute) -> bytes:
    address, length = route.prefix.network_address.packed, route.prefix.prefixlen
    fields = EvpnRoute(RouteType.IP_PREFIX, route.rd, SINGLE_HOMED, 0, b"", address, length)
    return encode_evpn(fields._replace(gateway=bytes(len(address)), labels=(route.label,)))


def _next_hop_field(family: Family, node: Address) -> bytes:
    if family is Family.EVPN:
        return node.packed
    if family.afi == AFI_IPV4 and node.version == 6:
        return b""
    mapped = _IPV4_MAPPED * (family.afi == AFI_IPV6 and node.version == 4)
    return bytes(RD_SIZE) * family.is_vpn + mapped + node.packed


def _next_hop(field: bytes) -> Address | None:
    if len(field) in (RD_SIZE + 4, RD_SIZE + 16, 2 * (RD_SIZE + 16)):
        field = field[RD_SIZE:]
    if len(field) != 4 and len(field) < 16:
        return None
    address = ip_address(field[:16])
    return (isinstance(address, IPv6Address) and address.ipv4_mapped) or address


def rd_of(family: Family, nlri: bytes) -> bytes:
    """The route distinguisher of a client route, or no bytes."""
    if family is Family.EVPN:
        return decode_evpn(nlri).rd
    return nlri[4:12] if family.is_vpn else b""


def decode_destination(family: Family, nlri: bytes) -> Destination:
    """Read the NLRI of a client route."""
    if family is not Family.EVPN:
        prefix = decode_prefix(family, nlri)
        return Destination(prefix.network, prefix.rd, decode_label(family, nlri))
    route, network = decode_evpn(nlri), None
    if route.ip and route.type in (RouteType.MAC_IP, RouteType.IP_PREFIX):
        length = 8 * len(route.ip) if route.prefix_length is None else route.prefix_length
        network = ip_network(f"{ip_address(route.ip)}/{length}", strict=False)
    return Destination(network, route.rd, route.labels[0] if route.labels else None)


@lru_cache(maxsize=16384)
def read_signal(attributes: PathAttributes, gateway_type: int, allow_special: bool) -> Signal:
    """Read a route's tunnels. For a client route the community wins over the attribute."""
    next_hop, value = _next_hop(attributes.next_hop), attributes.tunnel_encapsulation
    attribute = TunnelAttribute()
    if value is not None:
        try:
            attribute = decode_tunnels(value, gateway_type, allow_special)
        except TreatAsWithdraw as error:
            attribute = TunnelAttribute(ignored=(str(error),), has_hybrid=True)
    usable_hop = next_hop if next_hop and (allow_special or not is_special(next_hop)) else None
    tunnels = tuple(
        tunnel if tunnel.endpoint else tunnel._replace(endpoint=usable_hop)
        for tunnel in attribute.tunnels
        if tunnel.endpoint or usable_hop
    )
    communities = attributes.ext_communities
    by_community = any(
        each.startswith(_ENCAPSULATION) and int.from_bytes(each[6:]) == HYBRID
        for each in communities
    )
    colors = (decode_color(each) for each in communities if each.startswith(COLOR_COMMUNITY))
    steering = Steering(
        (HybridTunnel(usable_hop),) * bool(usable_hop) if by_community else tunnels,
        by_community,
        tuple(dict.fromkeys(colors)),
        decode_route_targets(attributes),
    )
    all_void = attribute.has_hybrid and not attribute.kept
    names_tunnel = by_community or all_void or bool(attribute.tunnels)
    fault = None
    if all_void:
        fault = f"no tunnel TLV is valid: {attribute.ignored[0]}"
    elif names_tunnel and not steering.tunnels:
        fault = f"its egress endpoint, the next hop {next_hop}, is a special-purpose address"
    return Signal(next_hop, steering, attribute, tunnels, names_tunnel, fault)
