"""The one table of match components.

The codecs, the YANG mapping, the checks and whatever evaluates a rule read this table. The numbers
are those of RFC 8955, RFC 8956, draft-hares-idr-fsv2-ip-basic-00, fsv2-more-ip-filters-02,
draft-ietf-idr-flowspec-l2vpn-21 and flowspec-nvo3. A layout that numbers them otherwise says so in
its own table, in `bgp_bridge.wire.layouts`.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from enum import StrEnum, auto

from bgp_bridge.flow import names

ICMP, TCP, UDP, ICMPV6 = 1, 6, 17, 58


class Kind(StrEnum):
    """The header that a match looks at. The value is the name of its YANG container."""

    IPV4 = "ipv4"
    IPV6 = "ipv6"
    L2 = "l2"
    MPLS = "mpls"
    SFC = "sfc"
    VXLAN = "vxlan"
    VXLAN_GPE = "vxlan-gpe"
    NVGRE = "nvgre"
    GENEVE = "geneve"
    GRE = "gre"
    L2TPV3 = "l2tpv3"
    L2TPV3_CONTROL = "l2tpv3-control"
    IP_IN_IP = "ip-in-ip"
    UNKNOWN = "unknown"
    """An FSv2 filter that we pass on but cannot read, and so never install."""


class Form(StrEnum):
    """What a component holds. The value types are in `bgp_bridge.flow.values`."""

    PREFIX = auto()  # Prefix
    NUMERIC = auto()  # Terms
    BITS = auto()  # Terms
    LABELS = auto()  # Terms: equality only, with a place in the label stack
    COOKIE = auto()  # Terms: numeric, each on as many leading octets as its selector says
    SID = auto()  # Sid
    NRP = auto()  # Nrp
    PAYLOAD = auto()  # Payload
    GROUP = auto()  # Group
    FLAG = auto()  # bool
    OCTETS = auto()  # bytes
    NUMBER = auto()  # int


LIST_FORMS = frozenset({Form.NUMERIC, Form.BITS, Form.LABELS, Form.COOKIE})
"""The forms whose value is an operator list, and whose YANG node is a leaf-list."""


@dataclass(frozen=True, eq=False, slots=True, repr=False)
class Component:
    """One row of the table. Rows are compared by identity."""

    name: str
    """The YANG node."""
    number: int
    form: Form
    field: str
    """The packet field that it tests."""
    bits: int = 0
    """The width of that field."""
    sizes: tuple[int, ...] = ()
    """The octets in which a value may be sent; the first that fits is used."""
    _: KW_ONLY
    fsv2_sizes: tuple[int, ...] = ()
    """Replaces `sizes` in FSv2."""
    shift: int = 0
    """Zero bits that follow a value sent at full size."""
    kept: int = -1
    """The bits of a received value that count; the others are reserved."""
    names: Mapping[str, int] = dataclasses.field(default_factory=dict)
    prints_names: bool = False
    prints_hex: bool = False
    protocols: frozenset[int] = frozenset()
    """If any: only packets of these protocols can match, and none of their later fragments."""
    extended: bool = False
    """Only the Extended IP filter type of FSv2 carries it."""

    # Derived, because reading an Enum member is slow and these are asked for every rule.
    is_prefix: bool = dataclasses.field(init=False)
    is_numeric: bool = dataclasses.field(init=False)
    maximum: int = dataclasses.field(init=False)
    """The largest value of the packet field."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "is_prefix", self.form is Form.PREFIX)
        object.__setattr__(self, "is_numeric", self.form is Form.NUMERIC)
        object.__setattr__(self, "maximum", (1 << self.bits) - 1)

    def __repr__(self) -> str:
        return f"<{self.name}>"


_C, _NUMERIC, _BITS = Component, Form.NUMERIC, Form.BITS


def _port(name: str, number: int, field: str) -> Component:
    protocols = frozenset({TCP, UDP})
    return _C(name, number, _NUMERIC, field, 16, (1, 2), names=names.PORTS, protocols=protocols)


# fmt: off
IPV4_DESTINATION = _C("destination-prefix", 1, Form.PREFIX, "ip.destination", 32)
IPV4_SOURCE = _C("source-prefix", 2, Form.PREFIX, "ip.source", 32)
IPV6_DESTINATION = replace(IPV4_DESTINATION, bits=128)
IPV6_SOURCE = replace(IPV4_SOURCE, bits=128)
PROTOCOL = _C("protocol", 3, _NUMERIC, "ip.protocol", 8, (1,),
              names=names.PROTOCOLS, prints_names=True)
PORT = _port("port", 4, "transport.either-port")
DESTINATION_PORT = _port("destination-port", 5, "transport.destination-port")
SOURCE_PORT = _port("source-port", 6, "transport.source-port")
ICMP_TYPE = _C("icmp-type", 7, _NUMERIC, "icmp.type", 8, (1,),
               names=names.ICMP_TYPES, protocols=frozenset({ICMP}))
ICMP_CODE = _C("icmp-code", 8, _NUMERIC, "icmp.code", 8, (1,), protocols=frozenset({ICMP}))
ICMPV6_TYPE = replace(ICMP_TYPE, names=names.ICMPV6_TYPES, protocols=frozenset({ICMPV6}))
ICMPV6_CODE = replace(ICMP_CODE, protocols=frozenset({ICMPV6}))
TCP_FLAGS = _C("tcp-flags", 9, _BITS, "tcp.flags", 12, (1, 2),
               fsv2_sizes=(2,), names=names.TCP_FLAGS, protocols=frozenset({TCP}))
PACKET_LENGTH = _C("packet-length", 10, _NUMERIC, "ip.length", 16, (1, 2))
DSCP = _C("dscp", 11, _NUMERIC, "ip.dscp", 6, (1,), kept=0x3F, names=names.DSCPS)
IPV4_FRAGMENT = _C("fragment", 12, _BITS, "ip.fragment", 4, (1,),
                   kept=0x0F, names=names.IPV4_FRAGMENTS)
IPV6_FRAGMENT = replace(IPV4_FRAGMENT, kept=0x0E, names=names.IPV6_FRAGMENTS)
FLOW_LABEL = _C("flow-label", 13, _NUMERIC, "ip.flow-label", 20, (4,))
TTL = _C("ttl", 14, _NUMERIC, "ip.ttl", 8, (1,), extended=True)
SID = _C("sid", 15, Form.SID, "srv6.sid", 128, extended=True)
NRP = _C("nrp", 16, Form.NRP, "nrp.id", 32, extended=True)
IPV4_PAYLOAD = _C("payload", 17, Form.PAYLOAD, "ip.octets", extended=True)
IPV4_GROUP = _C("group", 18, Form.GROUP, "ip.group", extended=True)
IPV6_PAYLOAD = replace(IPV4_PAYLOAD)
IPV6_GROUP = replace(IPV4_GROUP)

ETHER_TYPE = _C("ether-type", 1, _NUMERIC, "ethernet.type", 16, (2,),
                names=names.ETHER_TYPES, prints_names=True, prints_hex=True)
SOURCE_MAC = _C("source-mac", 2, Form.PREFIX, "ethernet.source", 48)
DESTINATION_MAC = _C("destination-mac", 3, Form.PREFIX, "ethernet.destination", 48)
DSAP = _C("dsap", 4, _NUMERIC, "llc.dsap", 8, (1,), prints_hex=True)
SSAP = _C("ssap", 5, _NUMERIC, "llc.ssap", 8, (1,), prints_hex=True)
LLC_CONTROL = _C("llc-control", 6, _NUMERIC, "llc.control", 8, (1,), prints_hex=True)
SNAP = _C("snap", 7, _NUMERIC, "llc.snap", 40, (8,), shift=24, prints_hex=True)
VLAN_ID = _C("vlan-id", 8, _NUMERIC, "vlan.id", 12, (2,), kept=0xFFF)
VLAN_PCP = _C("vlan-pcp", 9, _NUMERIC, "vlan.pcp", 3, (1,), kept=0x7)
INNER_VLAN_ID = replace(VLAN_ID, name="inner-vlan-id", number=10, field="inner-vlan.id")
INNER_VLAN_PCP = replace(VLAN_PCP, name="inner-vlan-pcp", number=11, field="inner-vlan.pcp")
VLAN_DEI = _C("vlan-dei", 12, Form.FLAG, "vlan.dei", 1)
INNER_VLAN_DEI = _C("inner-vlan-dei", 13, Form.FLAG, "inner-vlan.dei", 1)
SOURCE_MAC_BITS = _C("source-mac-bits", 14, _BITS, "ethernet.source-bits", 4, (1,),
                     kept=0xF, names=names.MAC_BITS)
DESTINATION_MAC_BITS = replace(SOURCE_MAC_BITS, name="destination-mac-bits", number=15,
                               field="ethernet.destination-bits")

MPLS_LABEL = _C("label", 64, Form.LABELS, "mpls.labels", 20, (3,), kept=0xFFFFF)
MPLS_EXP = _C("exp", 65, _NUMERIC, "mpls.exp", 3, (1,), kept=0x7)

SFC_RD_TYPE = _C("rd-type", 1, _NUMERIC, "sfc.rd-type", 16, (2,))
SFC_RD_VALUE = _C("rd-value", 2, _NUMERIC, "sfc.rd-value", 48, (8,), prints_hex=True)
SFC_POOL = _C("pool-id", 3, _NUMERIC, "sfc.pool", 48, (8,))
SFC_LABELS = _C("mpls-labels", 4, _NUMERIC, "sfc.labels", 64, (8,), prints_hex=True)
SFC_SPI = _C("spi", 5, _NUMERIC, "nsh.spi", 24, (4,), kept=0xFFFFFF)
SFC_ATTRIBUTE = _C("path-attribute", 6, Form.OCTETS, "sfc.path-attribute")

VNI = _C("vni", 1, _NUMERIC, "tunnel.vni", 24, (4,), shift=8)
VSID = replace(VNI, name="vsid")
FLOW_ID = _C("flow-id", 2, _NUMERIC, "tunnel.flow-id", 8, (1,))
SESSION = _C("session-id", 3, _NUMERIC, "tunnel.session", 32, (1, 2, 4))
GRE_KEY = replace(SESSION, name="key")
COOKIE = _C("cookie", 4, Form.COOKIE, "tunnel.cookie", 64, (1, 2, 4, 8))
GPE_FLAGS = _C("flags", 5, _BITS, "tunnel.flags", 8, (1,), names=names.GPE_FLAGS)
GENEVE_FLAGS = replace(GPE_FLAGS, names=names.GENEVE_FLAGS)
GRE_FLAGS = replace(GPE_FLAGS, bits=16, sizes=(2,), names=names.GRE_FLAGS)
L2TP_FLAGS = replace(GRE_FLAGS, names=names.L2TP_FLAGS)
L2TP_VERSION = _C("version", 6, _NUMERIC, "tunnel.version", 4, (1,))
L2TP_CONNECTION = _C("connection-id", 7, _NUMERIC, "tunnel.connection", 32, (4,))
L2TP_NS = _C("ns", 8, _NUMERIC, "tunnel.ns", 16, (2,))
L2TP_NR = _C("nr", 9, _NUMERIC, "tunnel.nr", 16, (2,))
PROTOCOL_TYPE = replace(ETHER_TYPE, name="protocol-type", number=10, field="tunnel.protocol-type")
GRE_SEQUENCE = _C("sequence", 11, _NUMERIC, "tunnel.sequence", 32, (1, 2, 4))

FILTER_TYPE = _C("filter-type", 1, Form.NUMBER, "", 16)
FILTER_VALUE = _C("value", 2, Form.OCTETS, "")

COMPONENTS: Mapping[Kind, tuple[Component, ...]] = {
    Kind.IPV4: (
        IPV4_DESTINATION, IPV4_SOURCE, PROTOCOL, PORT, DESTINATION_PORT, SOURCE_PORT, ICMP_TYPE,
        ICMP_CODE, TCP_FLAGS, PACKET_LENGTH, DSCP, IPV4_FRAGMENT, TTL, IPV4_PAYLOAD, IPV4_GROUP,
    ),
    Kind.IPV6: (
        IPV6_DESTINATION, IPV6_SOURCE, PROTOCOL, PORT, DESTINATION_PORT, SOURCE_PORT, ICMPV6_TYPE,
        ICMPV6_CODE, TCP_FLAGS, PACKET_LENGTH, DSCP, IPV6_FRAGMENT, FLOW_LABEL, TTL, SID, NRP,
        IPV6_PAYLOAD, IPV6_GROUP,
    ),
    Kind.L2: (
        ETHER_TYPE, SOURCE_MAC, DESTINATION_MAC, DSAP, SSAP, LLC_CONTROL, SNAP, VLAN_ID, VLAN_PCP,
        INNER_VLAN_ID, INNER_VLAN_PCP, VLAN_DEI, INNER_VLAN_DEI, SOURCE_MAC_BITS,
        DESTINATION_MAC_BITS,
    ),
    Kind.MPLS: (MPLS_LABEL, MPLS_EXP),
    Kind.SFC: (SFC_RD_TYPE, SFC_RD_VALUE, SFC_POOL, SFC_LABELS, SFC_SPI, SFC_ATTRIBUTE),
    Kind.VXLAN: (VNI,),
    Kind.VXLAN_GPE: (VNI, GPE_FLAGS),
    Kind.NVGRE: (VSID, FLOW_ID),
    Kind.GENEVE: (VNI, GENEVE_FLAGS, PROTOCOL_TYPE),
    Kind.GRE: (GRE_KEY, GRE_FLAGS, PROTOCOL_TYPE, GRE_SEQUENCE),
    Kind.L2TPV3: (SESSION, COOKIE),
    Kind.L2TPV3_CONTROL: (L2TP_FLAGS, L2TP_VERSION, L2TP_CONNECTION, L2TP_NS, L2TP_NR),
    Kind.IP_IN_IP: (),
    Kind.UNKNOWN: (FILTER_TYPE, FILTER_VALUE),
}
"""The components of each kind of match, in ascending order of number."""
# fmt: on

IP_KINDS = (Kind.IPV4, Kind.IPV6)
FRAME_KINDS = (Kind.L2, *IP_KINDS)
"""What may surround a tunnel header, in order of precedence."""

ETHER_TYPE_OF = {
    Kind.IPV4: names.ETHER_TYPES["ipv4"],
    Kind.IPV6: names.ETHER_TYPES["ipv6"],
    Kind.L2: names.ETHER_TYPES["ethernet"],
}
"""The EtherType, or the GRE and Geneve protocol type, that announces each kind of header."""


@dataclass(frozen=True, slots=True)
class Tunnel:
    """A type of tunnel (draft-ietf-idr-flowspec-nvo3 section 2.3)."""

    number: int
    """Its BGP tunnel encapsulation type."""
    protocols: frozenset[int]
    """The outer IP protocols that carry it."""
    udp_port: int | None = None
    """Its registered port, where it runs over UDP."""
    inner: tuple[Kind, ...] = FRAME_KINDS
    always_ethernet: bool = False
    """It always holds an Ethernet frame, and its NLRI must have an inner part."""


TUNNELS: Mapping[Kind, Tunnel] = {
    Kind.L2TPV3_CONTROL: Tunnel(1, frozenset({115, UDP}), 1701, inner=()),
    Kind.L2TPV3: Tunnel(1, frozenset({115, UDP}), 1701),
    Kind.GRE: Tunnel(2, frozenset({47})),
    Kind.IP_IN_IP: Tunnel(7, frozenset({4, 41}), inner=IP_KINDS),
    Kind.VXLAN: Tunnel(8, frozenset({UDP}), 4789, always_ethernet=True),
    Kind.NVGRE: Tunnel(9, frozenset({47}), always_ethernet=True),
    Kind.VXLAN_GPE: Tunnel(12, frozenset({UDP}), 4790),
    Kind.GENEVE: Tunnel(19, frozenset({UDP}), 6081),
}
