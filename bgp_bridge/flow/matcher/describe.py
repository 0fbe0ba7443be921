"""A packet from a description: some fields are given, and the rest are unknown.

What follows from the given fields is filled in. A packet with TCP flags is TCP, so it is no ICMP
packet, no later fragment and no tunnel.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from bgp_bridge.flow import components as c
from bgp_bridge.flow import names
from bgp_bridge.flow.components import TUNNELS, Kind
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.matcher.dissect import IP_VERSIONS, MPLS_TYPES, NSH_TYPE, set_mac
from bgp_bridge.flow.matcher.packet import (
    ABOVE_ETHERNET,
    ABOVE_IP,
    ETHERNET,
    UNKNOWN,
    Octets,
    Packet,
    Value,
    unknown_packet,
)
from bgp_bridge.flow.sets import FRAGMENT_STATES
from bgp_bridge.flow.values import Base

_PROTOCOLS_OF = {
    "transport": {c.TCP, c.UDP},
    "tcp": {c.TCP},
    "icmp": {c.ICMP, c.ICMPV6},
}
_IP = ABOVE_IP | {"ip"}
# The headers that share a place in a frame, and the EtherTypes that announce them.
_NETWORKS: Mapping[str, tuple[frozenset[str], tuple[int, ...]]] = {
    "IP": (_IP, tuple(IP_VERSIONS)),
    "MPLS": (frozenset({"mpls"}), MPLS_TYPES),
    "NSH": (frozenset({"nsh", "sfc"}), (NSH_TYPE,)),
    "LLC": (frozenset({"llc"}), ()),
}


class Description(NamedTuple):
    """The known fields of a frame, and of the tunnel in it if it has one."""

    fields: Mapping[str, Value]
    """By `Component.field`, and "ip.version". Those of the tunnel header go here too."""
    payload: bytes | None = None
    """How the TCP or UDP payload starts."""
    tunnel: Kind | None = None
    cookie: bytes | None = None
    inner: "Description | None" = None


def describe(description: Description) -> Packet:
    """Build the packet. Raises InvalidRule if no packet can have all the given fields."""
    packet = Packet(dict(description.fields), ETHERNET | ABOVE_ETHERNET)
    given = {name.partition(".")[0] for name in description.fields}
    if given & (ETHERNET | {"llc"}):
        packet.fields["ethernet.present"] = 1
    for end in ("source", "destination"):
        if isinstance(address := packet.get(f"ethernet.{end}"), int):
            set_mac(packet, end, address)
    if description.payload is not None:
        given.add("transport")
        packet.octets[Base.TRANSPORT_PAYLOAD] = Octets(description.payload)
    if description.tunnel:
        given.add("tunnel")
        _add_tunnel(packet, description, description.tunnel)
    _settle_network(packet, given)
    if "ip" in packet.unknown:
        _settle_upper_layer(packet, given)
    return packet


def _narrow(packet: Packet, name: str, allowed: Iterable[int], why: str) -> frozenset[int]:
    """Keep those of a field's possible values that are allowed."""
    known, left = packet.get(name), frozenset(allowed)
    if known is not UNKNOWN:
        left &= known if isinstance(known, frozenset) else {known}
    if not left:
        raise InvalidRule(f"no packet has these fields: {why}")
    packet.fields[name] = left if len(left) > 1 else min(left)
    return left


def _settle_network(packet: Packet, given: set[str]) -> None:
    named = [name for name, (headers, _) in _NETWORKS.items() if headers & given]
    if len(named) > 1:
        raise InvalidRule(
            f"describe one header only: rules do not look through {' or '.join(named)}"
        )
    headers: frozenset[str] = ABOVE_ETHERNET
    ether_type = packet.get("ethernet.type")
    if named == ["LLC"]:
        if ether_type is not UNKNOWN:
            raise InvalidRule("no packet has these fields: an LLC frame has no ether-type")
        headers, packet.fields["ethernet.type"] = _NETWORKS["LLC"][0], None
    elif named:
        headers, types = _NETWORKS[named[0]]
        version = packet.get("ip.version")
        types = tuple(t for t in types if version in (UNKNOWN, IP_VERSIONS.get(t)))
        _narrow(packet, "ethernet.type", types, f"the ether-type is not that of {named[0]}")
    elif ether_type is not UNKNOWN:
        headers = next((h for h, types in _NETWORKS.values() if ether_type in types), frozenset())
    if ether_type in IP_VERSIONS:
        packet.fields["ip.version"] = IP_VERSIONS[ether_type]
    packet.unknown = ETHERNET | headers


def _settle_upper_layer(packet: Packet, given: set[str]) -> None:
    version = packet.get("ip.version")
    for header in given & _PROTOCOLS_OF.keys():
        protocols = _PROTOCOLS_OF[header] - {c.ICMPV6 if version == 4 else None}
        protocols -= {c.ICMP if version == 6 else None}
        _narrow(packet, c.PROTOCOL.field, protocols, f"the protocol has no {header} header")
    states = FRAGMENT_STATES[c.IPV6_FRAGMENT if version == 6 else c.IPV4_FRAGMENT]
    if given & (ABOVE_IP - {"nrp"}):
        states = tuple(state for state in states if not state & names.IS_FRAGMENT)
    why = "a later fragment has nothing above its IP header, and IPv6 has no dont-fragment bit"
    if all(s & names.IS_FRAGMENT for s in _narrow(packet, c.IPV4_FRAGMENT.field, states, why)):
        packet.unknown -= ABOVE_IP - {"nrp"}
    protocol = packet.get(c.PROTOCOL.field)
    if isinstance(protocol, int):
        packet.unknown -= {h for h, protocols in _PROTOCOLS_OF.items() if protocol not in protocols}


def _add_tunnel(packet: Packet, description: Description, kind: Kind) -> None:
    tunnel = TUNNELS[kind]
    inner = unknown_packet()
    if description.inner:
        try:
            inner = describe(description.inner)
        except InvalidRule as error:
            raise error.within("tunnel", "inner") from None
    header = Packet(dict(description.fields), frozenset({"tunnel"}), inner=inner)
    if description.cookie is not None:
        header.cookie = Octets(description.cookie)
    if tunnel.always_ethernet:
        inner.fields["ethernet.present"] = 1
    if inner.get("ethernet.present") == 1:
        header.fields.setdefault(c.PROTOCOL_TYPE.field, c.ETHER_TYPE_OF[Kind.L2])
    elif kind in (Kind.GRE, Kind.GENEVE) and inner.get("ip.version") is not UNKNOWN:
        header.fields.setdefault(c.PROTOCOL_TYPE.field, inner.get("ethernet.type"))
    packet.tunnels = dict.fromkeys(TUNNELS) | {kind: header}
    if kind in (Kind.NVGRE, Kind.GRE):
        # NVGRE is GRE with a key and an Ethernet frame, so rules for the other may match too.
        could_be_both = header.get(c.PROTOCOL_TYPE.field) in (UNKNOWN, c.ETHER_TYPE_OF[Kind.L2])
        other = Kind.GRE if kind is Kind.NVGRE else Kind.NVGRE
        packet.tunnels[other] = UNKNOWN if could_be_both else None
    protocols = _narrow(packet, c.PROTOCOL.field, tunnel.protocols, f"{kind} has another protocol")
    if protocols == {c.UDP} and tunnel.udp_port:
        packet.fields.setdefault(c.DESTINATION_PORT.field, tunnel.udp_port)
