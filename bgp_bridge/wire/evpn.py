"""EVPN NLRI (RFC 7432 section 7, RFC 9136 section 3.1), and the communities that go with them."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from bgp_bridge.wire.codepoints import CodePoints
from bgp_bridge.wire.errors import SessionReset, TreatAsWithdraw
from bgp_bridge.wire.reader import Reader

SINGLE_HOMED = bytes(10)
"""The Ethernet segment identifier of a site with one attachment."""

_ENCAPSULATION, _MAC_MOBILITY = b"\x03\x0c", b"\x06\x00"
# VXLAN, NVGRE and VXLAN-GPE, under which a label field holds a VNI (RFC 8365 section 5.1.3).
_VNI_TUNNELS = (8, 9, 12)
VXLAN = _ENCAPSULATION + _VNI_TUNNELS[0].to_bytes(6)
"""The Encapsulation community of a VXLAN fabric."""

_PREFIX_ADDRESS_SIZES = {34: 4, 58: 16}


class RouteType(IntEnum):
    """The route types whose fields are known. Others are passed on unread."""

    AUTO_DISCOVERY = 1
    MAC_IP = 2
    MULTICAST = 3
    ETHERNET_SEGMENT = 4
    IP_PREFIX = 5


class EvpnRoute(NamedTuple):
    """The fields of an NLRI. One that its type does not have is empty or None."""

    type: int
    rd: bytes = b""
    esi: bytes = b""
    tag: int | None = None
    mac: bytes = b""
    ip: bytes = b""
    """The address of the host, of the originating router, or of the prefix."""
    prefix_length: int | None = None
    gateway: bytes = b""
    labels: tuple[int, ...] = ()
    """Whole fields of 24 bits: a VNI, or an MPLS label in the upper 20."""


def split_evpn(data: bytes) -> list[bytes]:
    """Cut a run of NLRI apart, or raise SessionReset."""
    nlris = []
    offset, size = 0, len(data)
    while offset < size:
        end = offset + 2 + int.from_bytes(data[offset + 1 : offset + 2])
        if end > size:
            raise SessionReset.bad_nlri("an NLRI of evpn runs past the end of its attribute")
        nlris.append(data[offset:end])
        offset = end
    return nlris


def _sized_address(reader: Reader, lengths: tuple[int, ...], what: str) -> bytes:
    bits = reader.number(1, f"the length of {what}")
    if bits not in lengths:
        raise TreatAsWithdraw(f"{what} has the impossible length {bits}")
    return reader.take(bits // 8, what)


def decode_evpn(nlri: bytes) -> EvpnRoute:
    """Read an NLRI that `split_evpn` returned, or raise TreatAsWithdraw."""
    kind, reader = nlri[0], Reader(nlri[2:])
    if not RouteType.AUTO_DISCOVERY <= kind <= RouteType.IP_PREFIX:
        return EvpnRoute(kind)
    rd = reader.take(8, "the route distinguisher")
    esi = b"" if kind == RouteType.MULTICAST else reader.take(10, "the Ethernet segment")
    tag = None if kind == RouteType.ETHERNET_SEGMENT else reader.number(4, "the Ethernet tag")
    mac = ip = gateway = b""
    length, labels = None, []
    if kind == RouteType.MAC_IP:
        mac = _sized_address(reader, (48,), "the MAC address")
        ip = _sized_address(reader, (0, 32, 128), "the IP address")
    elif kind == RouteType.IP_PREFIX:
        size = _PREFIX_ADDRESS_SIZES.get(nlri[1], 0)
        length = reader.number(1, "the prefix length")
        if not size or length > size * 8:
            raise TreatAsWithdraw("the lengths of an IP prefix route fit neither IPv4 nor IPv6")
        ip, gateway = reader.take(size, "the prefix"), reader.take(size, "the gateway")
    elif kind != RouteType.AUTO_DISCOVERY:
        ip = _sized_address(reader, (32, 128), "the router's address")
    if kind not in (RouteType.MULTICAST, RouteType.ETHERNET_SEGMENT):
        labels.append(reader.number(3, "the label"))
    if kind == RouteType.MAC_IP and reader:
        labels.append(reader.number(3, "the second label"))
    reader.finish(f"a route of type {kind}")
    return EvpnRoute(kind, rd, esi, tag, mac, ip, length, gateway, tuple(labels))


def encode_evpn(route: EvpnRoute) -> bytes:
    """The NLRI of a route of a known type."""
    parts = [route.rd, route.esi, b"" if route.tag is None else route.tag.to_bytes(4)]
    if route.mac:
        parts += b"\x30", route.mac
    if route.type != RouteType.AUTO_DISCOVERY:
        bits = len(route.ip) * 8 if route.prefix_length is None else route.prefix_length
        parts += bytes([bits]), route.ip, route.gateway
    value = b"".join([*parts, *(label.to_bytes(3) for label in route.labels)])
    return bytes([route.type, len(value)]) + value


def evpn_key(nlri: bytes) -> bytes:
    """What identifies a route: its NLRI, with zeros in the fields that count as attributes."""
    try:
        route = decode_evpn(nlri)
    except TreatAsWithdraw:
        return nlri
    if not route.labels:
        return nlri
    esi = route.esi if route.type == RouteType.AUTO_DISCOVERY else SINGLE_HOMED
    return encode_evpn(route._replace(esi=esi, gateway=bytes(len(route.gateway)), labels=(0,)))


def sync_community(sync_id: int, codepoints: CodePoints) -> bytes:
    """The Client IP Binding Sync community."""
    return codepoints.binding_sync_community.to_bytes(2) + sync_id.to_bytes(6)


def sync_communities(communities: Iterable[bytes], codepoints: CodePoints) -> tuple[bytes, ...]:
    """The Client IP Binding Sync communities among these."""
    kind = codepoints.binding_sync_community.to_bytes(2)
    return tuple([each for each in communities if each.startswith(kind)])


def sync_ids(communities: Iterable[bytes], codepoints: CodePoints) -> tuple[int, ...]:
    """The sync IDs that these communities carry, each once."""
    found = sync_communities(communities, codepoints)
    return tuple(dict.fromkeys(int.from_bytes(each[4:]) for each in found))


def labels_are_vnis(communities: Iterable[bytes]) -> bool:
    """Whether a route with these communities has VNIs in its label fields."""
    return any(
        each.startswith(_ENCAPSULATION) and int.from_bytes(each[6:]) in _VNI_TUNNELS
        for each in communities
    )


def mobility_sequence(communities: Iterable[bytes]) -> int | None:
    """The sequence number of the MAC Mobility community (RFC 7432 section 7.7), if there is one."""
    return next((int.from_bytes(c[4:]) for c in communities if c.startswith(_MAC_MOBILITY)), None)
