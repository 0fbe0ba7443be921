"""Reading a tunnel header and what it carries (draft-ietf-idr-flowspec-nvo3, section 2.3)."""

from collections.abc import Callable, Mapping

from bgp_bridge.flow.components import ETHER_TYPE_OF, UDP, Kind
from bgp_bridge.flow.matcher.dissect import NRP_OPTION, read_ethernet, read_network
from bgp_bridge.flow.matcher.packet import (
    Context,
    Number,
    Octets,
    Packet,
    Unknown,
    bits_of,
    unknown_packet,
)

Found = Packet | Unknown | None

_ETHERNET, _IPV4, _IPV6 = (ETHER_TYPE_OF[kind] for kind in (Kind.L2, Kind.IPV4, Kind.IPV6))
_GPE_PROTOCOLS = {1: _IPV4, 2: _IPV6, 3: _ETHERNET}
_GPE_HAS_PROTOCOL = 0x04
_GRE_CHECKSUM, _GRE_KEY, _GRE_SEQUENCE = 0x8000, 0x2000, 0x1000
_L2TP_CONTROL = 0x8000
_IPV4_IN_IP = 4


def read_tunnel(kind: Kind, protocol: int, upper: Octets, context: Context) -> Found:
    """Read what follows the IP header as one type of tunnel, whatever the UDP port says.

    None means that it is not a tunnel of that type.
    """
    data = upper.after(8) if protocol == UDP else upper
    if kind is Kind.IP_IN_IP:
        return Packet(inner=_carried(_IPV4 if protocol == _IPV4_IN_IP else _IPV6, data))
    first = data.number(0, 4)
    if not isinstance(first, int):
        return first
    if kind in (Kind.L2TPV3, Kind.L2TPV3_CONTROL):
        return _l2tp(kind, protocol, first, data, context)
    return _READERS[kind](first, data)


def _carried(ether_type: Number, data: Octets) -> Packet:
    if ether_type == _ETHERNET:
        return read_ethernet(data)
    packet = Packet()
    read_network(packet, ether_type, data, NRP_OPTION)
    return packet


def _header(inner: Packet | None, **fields: Number) -> Packet:
    return Packet({f"tunnel.{k.replace('_', '-')}": v for k, v in fields.items()}, inner=inner)


def _vxlan(_first: int, data: Octets) -> Found:
    return _header(read_ethernet(data.after(8)), vni=data.number(4, 3))


def _vxlan_gpe(first: int, data: Octets) -> Found:
    flags = first >> 24
    ether_type = _GPE_PROTOCOLS.get(first & 0xFF) if flags & _GPE_HAS_PROTOCOL else _ETHERNET
    return _header(_carried(ether_type, data.after(8)), vni=data.number(4, 3), flags=flags)


def _geneve(first: int, data: Octets) -> Found:
    inner = _carried(first & 0xFFFF, data.after(8 + 4 * (first >> 24 & 0x3F)))
    return _header(
        inner, vni=data.number(4, 3), flags=first >> 16 & 0xFF, protocol_type=first & 0xFFFF
    )


def _nvgre(first: int, data: Octets) -> Found:
    if first != _GRE_KEY << 16 | _ETHERNET:  # RFC 7637 section 3.2
        return None
    return _header(read_ethernet(data.after(8)), vni=data.number(4, 3), flow_id=data.number(7, 1))


def _gre(first: int, data: Octets) -> Found:
    flags, offset = first >> 16, 4
    optional: dict[int, Number] = {}
    for flag in (_GRE_CHECKSUM, _GRE_KEY, _GRE_SEQUENCE):
        if flags & flag:
            optional[flag], offset = data.number(offset, 4), offset + 4
    return _header(
        _carried(first & 0xFFFF, data.after(offset)),
        flags=flags,
        protocol_type=first & 0xFFFF,
        session=optional.get(_GRE_KEY),
        sequence=optional.get(_GRE_SEQUENCE),
    )


def _l2tp(kind: Kind, protocol: int, first: int, data: Octets, context: Context) -> Found:
    """Over IP a zero session marks control; over UDP the T bit does (RFC 3931 section 4.1)."""
    if protocol == UDP and first >> 16 & 0xF != 3:
        return None
    is_control = bool(first >> 16 & _L2TP_CONTROL) if protocol == UDP else first == 0
    if is_control != (kind is Kind.L2TPV3_CONTROL):
        return None
    if is_control != (protocol == UDP):
        data = data.after(4)
    if is_control:
        word = data.number(0, 2)
        return _header(
            None,
            flags=word & 0xFFF0 if isinstance(word, int) else word,
            version=bits_of(word, 0, 4),
            connection=data.number(4, 4),
            ns=data.number(8, 2),
            nr=data.number(10, 2),
        )
    cookie = context.l2tp_cookie_length
    inner = unknown_packet() if cookie is None else read_ethernet(data.after(4 + cookie))
    header = _header(inner, session=data.number(0, 4))
    header.cookie = data.after(4)
    return header


_READERS: Mapping[Kind, Callable[[int, Octets], Found]] = {
    Kind.VXLAN: _vxlan,
    Kind.VXLAN_GPE: _vxlan_gpe,
    Kind.GENEVE: _geneve,
    Kind.NVGRE: _nvgre,
    Kind.GRE: _gre,
}
