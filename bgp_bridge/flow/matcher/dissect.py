"""Reading the fields of a frame from its octets, down to the transport header."""

from enum import StrEnum

from bgp_bridge.flow import names
from bgp_bridge.flow.components import ICMP, ICMPV6, TCP, UDP
from bgp_bridge.flow.matcher.packet import (
    ABOVE_ETHERNET,
    ABOVE_IP,
    ENDLESS,
    ETHERNET,
    UNKNOWN,
    Number,
    Octets,
    Packet,
    bits_of,
)
from bgp_bridge.flow.values import Base

NRP_OPTION = 0x1E
"""The NRP option has no number yet, so we look for this experimental one (RFC 4727)."""

IP_VERSIONS = {names.ETHER_TYPES["ipv4"]: 4, names.ETHER_TYPES["ipv6"]: 6}
MPLS_TYPES = (names.ETHER_TYPES["mpls"], names.ETHER_TYPES["mpls-multicast"])
NSH_TYPE = names.ETHER_TYPES["nsh"]

TPIDS = (0x8100, 0x88A8)
LONGEST_LLC_FRAME = 1500
_HOP_BY_HOP, _ROUTING, _FRAGMENT, AUTHENTICATION, _DESTINATION_OPTIONS = 0, 43, 44, 51, 60
EXTENSIONS = (_HOP_BY_HOP, _ROUTING, _FRAGMENT, AUTHENTICATION, _DESTINATION_OPTIONS)
_ARPHRD_ETHER = 1
_COOKED_LLC = 4  # Linux's ETH_P_802_2


class Link(StrEnum):
    """What a captured frame starts with."""

    ETHERNET = "ethernet"
    RAW_IP = "raw-ip"
    LINUX_COOKED = "linux-cooked"
    LINUX_COOKED_V2 = "linux-cooked-v2"


def dissect(frame: bytes, link: Link = Link.ETHERNET, nrp_option: int = NRP_OPTION) -> Packet:
    """Read a frame. No input raises: what was not captured is unknown, and nonsense is absent."""
    data = Octets(frame)
    if link is Link.ETHERNET:
        return read_ethernet(data, nrp_option)
    # The frame had a link header, but the capture kept little or none of it.
    packet = Packet(unknown=ETHERNET)
    if link is Link.RAW_IP:
        version = bits_of(data.number(0, 1), 4, 4)
        ether_type = next((t for t, v in IP_VERSIONS.items() if v == version), UNKNOWN)
        read_network(packet, ether_type, data, nrp_option)
        return packet
    hardware, address, protocol, size = (
        (2, 6, 14, 16) if link is Link.LINUX_COOKED else (8, 12, 0, 20)
    )
    if data.number(hardware, 2) == _ARPHRD_ETHER:
        packet.fields["ethernet.present"] = 1
        set_mac(packet, "source", data.number(address, 6))
    _read_tags(packet, data.number(protocol, 2), data.after(size), nrp_option, cooked=True)
    return packet


def read_ethernet(data: Octets, nrp_option: int = NRP_OPTION) -> Packet:
    """Read an Ethernet frame."""
    packet = Packet()
    ether_type = data.number(12, 2)
    if ether_type is not None:
        packet.fields["ethernet.present"] = 1
        set_mac(packet, "destination", data.number(0, 6))
        set_mac(packet, "source", data.number(6, 6))
        _read_tags(packet, ether_type, data.after(14), nrp_option)
    return packet


def set_mac(packet: Packet, end: str, address: Number) -> None:
    """Record the "source" or "destination" address, and the special bits in its first octet."""
    packet.fields[f"ethernet.{end}"] = address
    packet.fields[f"ethernet.{end}-bits"] = bits_of(address, 40, 4)


def _read_tags(
    packet: Packet, ether_type: Number, data: Octets, nrp_option: int, cooked: bool = False
) -> None:
    fields, offset = packet.fields, 0
    tags = ["vlan", "inner-vlan"]
    while ether_type in TPIDS:
        if tags:
            tag, control = tags.pop(0), data.number(offset, 2)
            fields[f"{tag}.pcp"] = bits_of(control, 13, 3)
            fields[f"{tag}.dei"] = bits_of(control, 12, 1)
            fields[f"{tag}.id"] = bits_of(control, 0, 12)
        ether_type, offset = data.number(offset + 2, 2), offset + 4
    data = data.after(offset)
    if ether_type is UNKNOWN:
        packet.unknown |= set(tags)
    if not isinstance(ether_type, int) or ether_type > LONGEST_LLC_FRAME:
        read_network(packet, ether_type, data, nrp_option)
        return
    fields["ethernet.type"] = None
    if not cooked or offset or ether_type == _COOKED_LLC:
        for position, name in enumerate(("dsap", "ssap", "control")):
            fields[f"llc.{name}"] = data.number(position, 1)
        header = data.number(0, 3)
        if header in (0xAAAA03, UNKNOWN):
            fields["llc.snap"] = data.number(3, 5)


def read_network(packet: Packet, ether_type: Number, data: Octets, nrp_option: int) -> None:
    """Read into `packet` what an EtherType announces."""
    packet.fields["ethernet.type"] = ether_type
    if ether_type is UNKNOWN:
        packet.unknown |= ABOVE_ETHERNET
    elif ether_type in MPLS_TYPES:
        _read_labels(packet, data)
    elif ether_type == NSH_TYPE:
        packet.fields["nsh.spi"] = data.number(4, 3)
        packet.unknown |= {"sfc"}  # Those fields belong to the path's routes, not to the packet.
    elif ether_type in IP_VERSIONS:
        version = bits_of(data.number(0, 1), 4, 4)
        if version is UNKNOWN:
            packet.unknown |= ABOVE_IP | {"ip"}
        elif version == IP_VERSIONS[ether_type] == 4:
            _read_ipv4(packet, data)
        elif version == IP_VERSIONS[ether_type]:
            _read_ipv6(packet, data, nrp_option)


def _read_labels(packet: Packet, data: Octets) -> None:
    labels: list[int] = []
    packet.fields["mpls.exp"] = bits_of(data.number(0, 4), 9, 3)
    while isinstance(entry := data.number(4 * len(labels), 4), int):
        labels.append(entry >> 12)
        if entry & 0x100:
            packet.fields["mpls.labels"] = tuple(labels)
            return
    packet.fields["mpls.labels"] = entry


def _within(data: Octets, length: int) -> Octets:
    """Cut off the link layer's padding."""
    return Octets(data.data[:length], min(length, data.length))


def _read_ipv4(packet: Packet, data: Octets) -> None:
    header, length = 4 * (data.data[0] & 0x0F), data.number(2, 2)
    if length == 0:  # Captured before the network card split it into segments.
        length = UNKNOWN
    data = _within(data, length if isinstance(length, int) else ENDLESS)
    if not 20 <= header <= data.length:
        return
    flags, protocol = data.number(6, 2), data.number(9, 1)
    packet.fields |= {
        "ip.version": 4,
        "ip.dscp": bits_of(data.number(1, 1), 2, 6),
        "ip.length": length,
        "ip.ttl": data.number(8, 1),
        "ip.protocol": protocol,
        "ip.source": data.number(12, 4),
        "ip.destination": data.number(16, 4),
    }
    packet.octets = {Base.IP_HEADER: data, Base.IP_PAYLOAD: data.after(header)}
    if not (isinstance(flags, int) and isinstance(protocol, int)):
        packet.unknown |= ABOVE_IP | {"ip"}
        return
    dont_fragment = names.DONT_FRAGMENT if flags & 0x4000 else 0
    packet.fields["ip.fragment"] = _fragment_bits(flags & 0x1FFF, flags & 0x2000) | dont_fragment
    if not flags & 0x1FFF:
        _read_transport(packet, protocol, data.after(header))


def _fragment_bits(offset: int, more: int) -> int:
    """The bits of RFC 8955 section 4.2.2.12."""
    if offset:
        return names.IS_FRAGMENT | (0 if more else names.LAST_FRAGMENT)
    return names.FIRST_FRAGMENT if more else 0


def _read_ipv6(packet: Packet, data: Octets, nrp_option: int) -> None:
    if data.length < 40:
        return
    payload, first = data.number(4, 2), data.number(0, 4)
    length = payload + 40 if isinstance(payload, int) else UNKNOWN
    data = _within(data, length if isinstance(length, int) else ENDLESS)
    packet.fields |= {
        "ip.version": 6,
        "ip.dscp": bits_of(first, 22, 6),
        "ip.flow-label": bits_of(first, 0, 20),
        "ip.length": length,
        "ip.ttl": data.number(7, 1),
        "ip.source": data.number(8, 16),
        "ip.destination": data.number(24, 16),
    }
    packet.octets = {Base.IP_HEADER: data, Base.IP_PAYLOAD: data.after(40)}
    protocol, offset = _read_extensions(packet, data, nrp_option)
    if protocol is UNKNOWN:
        packet.unknown |= ABOVE_IP | {"ip"}
        return
    packet.fields["ip.protocol"] = protocol
    packet.fields.setdefault("ip.fragment", 0)
    if protocol is not None and offset is not None:
        _read_transport(packet, protocol, data.after(offset))


def _read_extensions(packet: Packet, data: Octets, nrp_option: int) -> tuple[Number, int | None]:
    """Return the upper-layer protocol (RFC 8956 section 3.3), and its offset if it is here."""
    protocol, offset = data.number(6, 1), 40
    while protocol in EXTENSIONS:
        start = data.number(offset, 4)
        if not isinstance(start, int):
            return start, None
        following, size = start >> 24, start >> 16 & 0xFF
        if protocol == _FRAGMENT:
            position, size = start >> 3 & 0x1FFF, 0
            packet.fields.setdefault("ip.fragment", _fragment_bits(position, start & 1))
            if position:
                packet.fields["ip.fragment"] = _fragment_bits(position, start & 1)
                return (None if following in EXTENSIONS else following), None
        end = offset + (4 * (size + 2) if protocol == AUTHENTICATION else 8 * (size + 1))
        if protocol == _HOP_BY_HOP and offset == 40:
            packet.fields["nrp.id"] = _nrp_id(_within(data, end).after(42), nrp_option)
        protocol, offset = following, end
    return protocol, offset


def _nrp_id(options: Octets, nrp_option: int) -> Number:
    """The option holds flags(1), context type(1), reserved(2) and, for context 0, the ID(4)."""
    offset = 0
    while isinstance(option := options.number(offset, 1), int):
        if option == 0:  # Pad1 has no length.
            offset += 1
            continue
        size = options.number(offset + 1, 1)
        if not isinstance(size, int):
            return size
        if option == nrp_option and size == 8 and options.number(offset + 3, 1) in (0, UNKNOWN):
            return options.number(offset + 6, 4)
        offset += 2 + size
    return option


def _read_transport(packet: Packet, protocol: int, data: Octets) -> None:
    fields, packet.upper = packet.fields, data
    if protocol in (TCP, UDP):
        fields["transport.source-port"] = data.number(0, 2)
        fields["transport.destination-port"] = data.number(2, 2)
        words: Number = 2
        if protocol == TCP:
            fields["tcp.flags"] = bits_of(data.number(12, 2), 0, 12)
            words = bits_of(data.number(12, 1), 4, 4)
        if words is not None:
            payload = UNKNOWN if words is UNKNOWN else data.after(4 * words)
            packet.octets[Base.TRANSPORT_PAYLOAD] = payload
    elif protocol in (ICMP, ICMPV6):
        fields["icmp.type"], fields["icmp.code"] = data.number(0, 1), data.number(1, 1)
