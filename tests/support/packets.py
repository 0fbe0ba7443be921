"""For every match component, a frame that matches and frames that just miss. None is ever sent."""

from typing import NamedTuple

from scapy.contrib.geneve import GENEVE, GeneveOptions
from scapy.contrib.mpls import MPLS
from scapy.contrib.nsh import NSH
from scapy.layers import inet, inet6, l2
from scapy.layers.inet import ICMP, TCP, UDP, IPOption_Router_Alert
from scapy.layers.inet6 import (
    HBHOptUnknown,
    ICMPv6DestUnreach,
    ICMPv6EchoRequest,
    IPv6ExtHdrDestOpt,
    IPv6ExtHdrFragment,
    IPv6ExtHdrHopByHop,
    IPv6ExtHdrSegmentRouting,
)
from scapy.layers.ipsec import AH
from scapy.layers.l2 import GRE, LLC, SNAP, Dot1AD, Dot1Q
from scapy.layers.vxlan import VXLAN
from scapy.packet import Raw

from bgp_bridge.northbound.match import match_from_data
from flowconf.model import FLOWSPEC, schema
from nc_server.data import read_config
from tests.support.node import flowspec, leaves

MAC_A, MAC_B = "00:00:5e:00:53:01", "00:00:5e:00:53:02"


# Every address is given, so that scapy never consults the host's routes or neighbours.
def ether(**fields):
    return l2.Ether(**{"src": MAC_A, "dst": MAC_B, **fields})


def dot3():
    return l2.Dot3(src=MAC_A, dst=MAC_B)


def ip4(**fields):
    return inet.IP(**{"src": "198.51.100.1", "dst": "192.0.2.1", **fields})


def ip6(**fields):
    return inet6.IPv6(**{"src": "2001:db8:1::1", "dst": "2001:db8:2::1", **fields})


def v4(**fields):
    return ether() / ip4(**fields)


def v6(**fields):
    return ether() / ip6(**fields)


def el(name, /, *children, **values):
    """XML for a container with leaves and other children."""
    escaped = leaves(**values).replace("&", "&amp;")
    return f"<{name}>{escaped}{''.join(children)}</{name}>"


def parse_match(xml):
    """The match that the content of a `<match>` element states."""
    tree = read_config(schema(), flowspec(el("rule", el("match", xml), name=1)).encode())
    return match_from_data(tree[FLOWSPEC]["rule"]["1"]["match"], lenient=True)


def tunnel(header, inner="", outer="<ipv4/>"):
    return el("tunnel", el("outer", outer), header, el("inner", inner) if inner else "")


def udp(sport=40000, dport=40001):
    return UDP(sport=sport, dport=dport)


def raw(text):
    return Raw(bytes.fromhex(text))


def nrp(number, option=0x1E):
    data = bytes(4) + number.to_bytes(4)
    return v6() / IPv6ExtHdrHopByHop(options=[HBHOptUnknown(otype=option, optdata=data)]) / udp()


def vxlan(port=4789, **fields):
    return v4() / udp(dport=port) / VXLAN(**{"flags": 0x08, "vni": 5000, **fields})


def gpe(protocol, flags=0x0C, vni=5000):
    return vxlan(4790, flags=flags, NextProtocol=protocol, vni=vni)


def geneve(**fields):
    return v4() / udp(dport=6081) / GENEVE(**{"vni": 5000, "proto": 0x6558, **fields})


def gre(**fields):
    return v4() / GRE(**fields)


def nvgre(key):
    return gre(key_present=1, key=key, proto=0x6558) / v4()


def l2tp(text):
    return v4(proto=115) / raw(text)


def control(flags="c803", connection="00000007", ns="0001", nr="0002"):
    return l2tp(f"00000000 {flags} 000c {connection} {ns} {nr}")


class Case(NamedTuple):
    match: str
    hits: list
    misses: list


TO_INNER = el("ipv4", destination_prefix="10.0.0.0/8")
INNER, OTHER = ip4(dst="10.0.0.1") / udp(), ip4(dst="11.0.0.1") / udp()
LATER_V4 = v4(frag=1, proto=17) / udp(53, 53)
LATER_V6 = v6() / IPv6ExtHdrFragment(offset=1, nh=17) / udp(53, 53)
TWO_TAGS = ether() / Dot1AD(vlan=10, prio=1, dei=0) / Dot1Q(vlan=20, prio=2, dei=1) / ip4()
SWAPPED = ether() / Dot1AD(vlan=20, prio=2, dei=1) / Dot1Q(vlan=10, prio=1, dei=0) / ip4()
ONE_TAG = ether() / Dot1Q(vlan=20, prio=2, dei=1) / ip4()
STACK = ether() / MPLS(label=100, cos=5, s=0) / MPLS(label=200, cos=1, s=0) / MPLS(label=300)
STP = dot3() / LLC(dsap=0x42, ssap=0x43, ctrl=3)
SID_PARTS = {"locator_length": 48, "function_length": 12, "argument_length": 8}

CASES = [
    Case(
        el("ipv4", destination_prefix="192.0.2.0/25"),
        [v4(dst="192.0.2.127"), ONE_TAG, TWO_TAGS],
        [v4(dst="192.0.2.128"), v6(), STACK / ip4(), v4(ihl=4), v4(version=6)],
    ),
    Case(el("ipv4", source_prefix="198.51.100.1/32"), [v4()], [v4(src="198.51.100.0")]),
    Case(el("ipv6", destination_prefix="2001:db8:2::/48"), [v6()], [v6(dst="2001:db8:3::1"), v4()]),
    Case(
        el("ipv6", source_prefix="::1234:5678:9a00:0/104", source_offset=65),
        [v6(src="2001:db8::9234:5678:9aff:ffff")],
        [v6(src="2001:db8::5234:5678:9a00:0")],
    ),
    Case(el("ipv4", protocol="udp"), [v4() / udp(), LATER_V4], [v4() / TCP()]),
    Case(
        el("ipv6", protocol="udp"),
        [
            v6() / IPv6ExtHdrHopByHop() / IPv6ExtHdrSegmentRouting() / IPv6ExtHdrDestOpt() / udp(),
            v6(nh=51) / AH(nh=17, payloadlen=4, icv=bytes(12)) / udp(),
            LATER_V6,
        ],
        [v6() / IPv6ExtHdrDestOpt() / TCP(), v6() / IPv6ExtHdrFragment(offset=1, nh=60) / udp()],
    ),
    Case(
        el("ipv4", port=53),
        [v4() / udp(sport=53), v4() / TCP(dport=53)],
        [v4() / udp(52, 54), LATER_V4, v4(proto=132) / udp(53, 53)],
    ),
    Case(
        el("ipv4", destination_port=["80", ">1023&!=8080"]),
        [v4() / udp(dport=80), v4(options=[IPOption_Router_Alert()], flags="MF") / udp(dport=1024)],
        [v4() / udp(dport=8080), v4() / udp(80, 1023)],
    ),
    Case(
        el("ipv6", source_port="!=54"),
        [v6() / IPv6ExtHdrFragment(m=1) / udp(sport=53)],
        [v6() / udp(sport=54), LATER_V6, v6() / ICMPv6EchoRequest(), v6(nh=17, plen=0) / udp()],
    ),
    Case(
        el("ipv4", icmp_type="echo-request"),
        [v4() / ICMP()],
        [v4() / ICMP(type=0), v4(proto=58) / ICMP()],
    ),
    Case(el("ipv4", icmp_code="1-3"), [v4() / ICMP(type=3, code=3)], [v4() / ICMP(type=3, code=4)]),
    Case(
        el("ipv6", icmp_type="echo-request"),
        [v6() / ICMPv6EchoRequest()],
        [v6(nh=1) / ICMP(type=128)],
    ),
    Case(
        el("ipv6", icmp_code=4),
        [v6() / ICMPv6DestUnreach(code=4)],
        [v6() / ICMPv6DestUnreach(code=3)],
    ),
    Case(
        el("ipv4", tcp_flags="syn&!ack"),
        [v4() / TCP(flags="SE")],
        [
            v4() / TCP(flags="SA"),
            v4(flags="MF", len=28) / TCP(flags="S"),
            v4() / udp() / raw("02" * 9),
        ],
    ),
    Case(
        el("ipv4", tcp_flags=["fin+rst", "0x100"]),
        [v4() / TCP(flags="FRA"), v4() / TCP(flags="N")],
        [v4() / TCP(flags="F")],
    ),
    Case(
        el("ipv4", packet_length=28),
        [v4(len=28) / udp() / raw("00" * 18)],
        [v4() / udp() / raw("00")],
    ),
    Case(el("ipv6", packet_length=48), [v6() / udp()], [v6() / udp() / Raw(bytes(40))]),
    Case(el("ipv4", dscp="ef"), [v4(tos=46 << 2 | 3)], [v4(tos=46)]),
    Case(el("ipv6", dscp="ef"), [v6(tc=46 << 2 | 3)], [v6(tc=47 << 2)]),
    Case(el("ipv4", fragment="dont-fragment"), [v4(flags="DF")], [v4(flags="MF")]),
    Case(el("ipv4", fragment="first-fragment"), [v4(flags="MF")], [v4(), v4(flags="MF", frag=1)]),
    Case(el("ipv4", fragment="is-fragment"), [LATER_V4, v4(flags="MF", frag=1)], [v4(flags="MF")]),
    Case(el("ipv4", fragment="last-fragment"), [LATER_V4], [v4(), v4(flags="MF", frag=1)]),
    Case(
        el("ipv6", fragment="any-fragment"),
        [LATER_V6, v6() / IPv6ExtHdrFragment(m=1)],
        [v6(), v6() / IPv6ExtHdrFragment()],
    ),
    Case(el("ipv6", flow_label=70000), [v6(fl=70000, tc=255)], [v6(fl=70000 & 0xFFFF)]),
    Case(el("ipv4", ttl="0-4"), [v4(ttl=4)], [v4(ttl=5)]),
    Case(el("ipv6", ttl=255), [v6(hlim=255)], [v6(hlim=254)]),
    Case(
        el("ipv6", el("sid", **SID_PARTS, test="function:0x100-0x1ff&argument:0xab")),
        [v6(dst="2001:db8:2:1ffa:b000::")],
        [v6(dst="2001:db8:2:200a:b000::"), v6(dst="2001:db8:2:1ffa:c000::")],
    ),
    Case(el("ipv6", el("nrp", id=9)), [nrp(9)], [nrp(10), nrp(9, 0x3E), v6() / udp()]),
    Case(
        el("ipv4", el("payload", base="transport-payload", offset=1, content="4500", mask="ff0f")),
        [v4() / TCP(options=[("MSS", 1)]) / Raw(b"GEP"), v4() / udp() / Raw(b"GE0")],
        [v4() / udp() / Raw(b"GET"), v4(len=30) / udp() / Raw(b"GEP"), v4() / ICMP() / Raw(b"GEP")],
    ),
    Case(
        el(
            "ipv6",
            el("payload", base="ip-header", offset=7, content="01"),
            el("payload", base="ip-payload", offset=0, content="0035"),
        ),
        [v6(hlim=1) / udp(53)],
        [v6(hlim=2) / udp(53), v6(hlim=1) / udp(54)],
    ),
    Case(
        el(
            "ipv4",
            el("group", base="ip-payload", offset=8, type="apn", value="0a", sub_group_value="0b"),
        ),
        [v4() / udp() / raw("0a0b")],
        [v4() / udp() / raw("0a0c")],
    ),
    Case(
        el("ipv6", el("group", base="ip-payload", offset=8, type="sav", value="a0", mask="f0")),
        [v6() / udp() / raw("af")],
        [v6() / udp() / raw("b0")],
    ),
    Case(el("l2", ether_type="ipv4"), [v4(), TWO_TAGS], [v6()]),
    Case(el("l2", ether_type="!=ipv4"), [v6()], [STP]),
    Case(el("l2", source_mac="00:00:5e:00:53:00/47"), [v4(), STP], [ether(src=MAC_B) / ip4()]),
    Case(el("l2", destination_mac=MAC_B), [v4()], [ether(dst=MAC_A) / ip4()]),
    Case(
        el("l2", dsap="0x42"),
        [STP, ether() / Dot1Q(type=3) / STP[LLC]],
        [dot3() / LLC(dsap=0x43), ether(type=0x88B5) / STP[LLC]],
    ),
    Case(el("l2", ssap="0x43"), [STP], [dot3() / LLC(dsap=0x43, ssap=0x42)]),
    Case(el("l2", llc_control=3), [STP], [dot3() / LLC(ctrl=2)]),
    Case(
        el("l2", snap="0x00000c2000"),
        [dot3() / LLC() / SNAP(OUI=0xC, code=0x2000)],
        [dot3() / LLC() / SNAP(OUI=0xC, code=0x2001), STP / raw("00000c2000")],
    ),
    Case(el("l2", vlan_id=20), [ONE_TAG, SWAPPED], [TWO_TAGS, v4()]),
    Case(el("l2", vlan_pcp=2), [ONE_TAG], [TWO_TAGS]),
    Case(el("l2", vlan_dei="false"), [TWO_TAGS], [ONE_TAG, v4()]),
    Case(el("l2", inner_vlan_id=20), [TWO_TAGS], [SWAPPED, ONE_TAG]),
    Case(el("l2", inner_vlan_pcp=2), [TWO_TAGS], [SWAPPED, ONE_TAG]),
    Case(el("l2", inner_vlan_dei="true"), [TWO_TAGS], [SWAPPED, ONE_TAG]),
    Case(
        el("l2", source_mac_bits="local"),
        [ether(src="02:00:00:00:00:01")],
        [ether(src="20:00:00:00:00:02")],
    ),
    Case(el("l2", destination_mac_bits="group"), [ether(dst="01:00:5e:00:00:01")], [v4()]),
    Case(
        el("l2", el("ipv4", dscp=1), vlan_id=20),
        [ether() / Dot1Q(vlan=20) / ip4(tos=4)],
        [ONE_TAG, v4(tos=4)],
    ),
    Case(el("mpls", label=200), [STACK], [ether() / MPLS(label=201) / raw("000c8140"), v4()]),
    Case(
        el("mpls", label="top:100&bottom:300"),
        [STACK],
        [ether() / MPLS(label=300, s=0) / MPLS(label=100)],
    ),
    Case(el("mpls", exp=5), [STACK], [ether() / MPLS(cos=1, s=0) / MPLS(cos=5)]),
    Case(
        el("sfc", spi=77),
        [ether(type=0x894F) / NSH(spi=77, si=3)],
        [ether(type=0x894F) / NSH(spi=3, si=77), v4()],
    ),
    Case(
        tunnel(el("vxlan", vni=5000)),
        [vxlan() / v4()],
        [vxlan(vni=5001) / v4(), vxlan(4790) / v4(), v4(frag=1) / vxlan()[UDP]],
    ),
    Case(
        tunnel("<vxlan/>", outer=el("ipv4", destination_port=8472)),
        [vxlan(8472) / v4()],
        [vxlan() / v4()],
    ),
    Case(
        tunnel("<vxlan/>", outer=el("ipv4", destination_port=">1023")),
        [vxlan() / v4()],
        [vxlan(8472) / v4()],
    ),
    Case(
        tunnel("<vxlan/>", TO_INNER, "<ipv6/>"),
        [v6() / vxlan()[UDP] / ether() / Dot1Q() / INNER],
        [v6() / vxlan()[UDP] / ether() / OTHER, vxlan() / ether() / INNER],
    ),
    Case(
        tunnel("<vxlan/>", el("l2", vlan_id=10), el("l2", vlan_id=20)),
        [ether() / Dot1Q(vlan=20) / vxlan()[inet.IP] / TWO_TAGS],
        [ether() / Dot1Q(vlan=20) / vxlan()[inet.IP] / ONE_TAG],
    ),
    Case(
        tunnel(el("vxlan-gpe", vni=5000), TO_INNER),
        [gpe(1) / INNER, gpe(3) / ether() / INNER],
        [gpe(1, vni=1) / INNER, gpe(2) / INNER],
    ),
    Case(tunnel(el("vxlan-gpe", flags="oam")), [gpe(1, 0x0D) / INNER], [gpe(1) / INNER]),
    Case(tunnel("<vxlan-gpe/>", "<l2/>"), [gpe(3) / v4()], [gpe(1) / INNER]),
    Case(
        tunnel(el("nvgre", vsid=0x010203)),
        [nvgre(0x01020304)],
        [nvgre(0x010203), gre(key_present=1, key=0x01020304) / INNER],
    ),
    Case(tunnel(el("nvgre", flow_id=4)), [nvgre(0x01020304)], [nvgre(0x04040403)]),
    Case(
        tunnel(el("geneve", vni=5000), el("l2", TO_INNER)),
        [geneve(options=[GeneveOptions(data=bytes(8))]) / ether() / INNER],
        [geneve(vni=1) / ether() / INNER],
    ),
    Case(tunnel(el("geneve", flags="critical")), [geneve(critical=1)], [geneve(oam=1)]),
    Case(tunnel(el("geneve", protocol_type="ipv4")), [geneve(proto=0x0800)], [geneve()]),
    Case(
        tunnel(el("gre", key=7)),
        [gre(key_present=1, key=7), gre(chksum_present=1, key_present=1, key=7) / INNER],
        [gre(key_present=1, key=8), gre(seqnum_present=1, sequence_number=7)],
    ),
    Case(
        tunnel(el("gre", sequence=7)),
        [gre(key_present=1, seqnum_present=1, sequence_number=7)],
        [gre(key_present=1, key=7)],
    ),
    Case(tunnel(el("gre", flags="!checksum")), [gre(key_present=1)], [gre(chksum_present=1)]),
    Case(tunnel(el("gre", protocol_type="ipv6")), [gre() / ip6()], [gre() / INNER]),
    Case(
        tunnel("<gre/>", TO_INNER),
        [gre(chksum_present=1, key_present=1, seqnum_present=1) / INNER],
        [gre() / OTHER, gre(proto=0x6558) / ether() / INNER],
    ),
    Case(
        tunnel(el("l2tpv3", session_id=7)),
        [l2tp("00000007"), v4() / udp(dport=1701) / raw("00030000 00000007")],
        [l2tp("00000008"), v4() / udp(dport=1701) / raw("00020000 00000007")],
    ),
    Case(
        tunnel(el("l2tpv3", cookie="0xdead")),
        [l2tp("00000007 deadbeef")],
        [l2tp("00000007 beefdead"), l2tp("00000000 deadbeef")],
    ),
    Case(
        tunnel(el("l2tpv3-control", flags="control&!0x3")),
        [control()],
        [control("4803"), l2tp("00000001 c803")],
    ),
    Case(tunnel(el("l2tpv3-control", version=3)), [control()], [control("c802")]),
    Case(
        tunnel(el("l2tpv3-control", connection_id=7)),
        [control(), v4() / udp(dport=1701) / raw("c803 000c 00000007 0000 0000")],
        [control(connection="00000008")],
    ),
    Case(tunnel(el("l2tpv3-control", ns=1)), [control()], [control(ns="0002", nr="0001")]),
    Case(tunnel(el("l2tpv3-control", nr=2)), [control()], [control(ns="0002", nr="0001")]),
    Case(
        tunnel("<ip-in-ip/>", TO_INNER),
        [v4() / INNER],
        [v4() / OTHER, v4() / ip6(), v4(frag=1) / INNER],
    ),
    Case(tunnel("<ip-in-ip/>", "<ipv6/>", "<ipv6/>"), [v6() / ip6()], [v6() / INNER]),
]
