"""Each layout and each component, against octets worked out field by field from its text."""

import pytest

from bgp_bridge.flow.components import COMPONENTS, Kind
from bgp_bridge.flow.match import DependentChain
from bgp_bridge.flow.rd import parse_rd
from bgp_bridge.northbound.match import match_from_data, match_to_data
from bgp_bridge.wire.codepoints import CodePoints
from bgp_bridge.wire.errors import Inexpressible
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.nlri import FlowNlri, decode_nlri, encode_nlri, families_for, split_nlri
from bgp_bridge.wire.profile import PRESETS, STANDARD, Fsv2Layout, Profile
from tests.support.matches import fields, match_of

LAYOUT_2021 = Profile(fsv2_layout=Fsv2Layout.DRAFT_2021)
RD1, RD2 = parse_rd("65000:1"), parse_rd("65000:2")
TO = fields(destination_prefix="192.0.2.0/24")
HEADER = "0000000a 0000000000000000"
SKIPPING = {"destination_prefix": "2001:db8::/32", "source_prefix": "::1234:5678:9a00:0/104"}
L2_RULE = match_of("l2", ether_type="ipv4", source_mac="00:11:22:33:44:55", vlan_id="100")
VXLAN = match_of(
    "tunnel",
    outer={"ipv4": fields(destination_prefix="192.0.2.1/32")},
    vxlan=fields(vni="5000"),
    inner={"ipv4": fields(protocol="tcp")},
)
VXLAN_BODY = "06 0120c0000201 07 0105a100138800 0001 03 038106"


def both_ways(family, rule, octets, profile=STANDARD):
    family, nlri = Family(family), bytes.fromhex(octets)
    assert encode_nlri(family, rule, profile).hex() == nlri.hex()
    assert decode_nlri(family, nlri, profile) == (rule,)
    assert split_nlri(family, nlri * 2, profile) == [nlri, nlri]


def v4(**nodes):
    return match_of("ipv4", **nodes)


# fmt: off
WHOLE = {
    "RFC 8955 example 1": ("ipv4-flowspec", FlowNlri(v4(**TO, protocol="tcp", port="25")),
        "0b 0118c00002 038106 048119"),
    "RFC 8955 example 2": ("ipv4-flowspec",
        FlowNlri(v4(**TO, source_prefix="203.0.113.0/24", port="137-139 8080")),
        "12 0118c00002 0218cb0071 04 0389 458b 911f90"),
    "RFC 8955 example 3": ("ipv4-flowspec",
        FlowNlri(v4(destination_prefix="192.0.2.1/32", fragment="dont-fragment|first-fragment")),
        "09 0120c0000201 0c8005"),
    "RFC 8956 example 1": ("ipv6-flowspec",
        FlowNlri(match_of("ipv6", **SKIPPING, source_offset=64, protocol="tcp")),
        "12 01200020010db8 026840123456789a 038106"),
    "RFC 8956 example 2": ("ipv6-flowspec",
        FlowNlri(match_of("ipv6", **SKIPPING, source_offset=65)),
        "0f 01200020010db8 0268412468acf134"),
    "an offset inside an octet": ("ipv6-flowspec",
        FlowNlri(match_of("ipv6", source_prefix="::1:1234:5678:9800:0/104", source_offset=60)),
        "09 02 68 3c 11 23 45 67 89 80"),
    "components go out in ascending order": ("ipv4-flowspec",
        FlowNlri(v4(protocol="udp", **TO, source_prefix="0.0.0.0/0")), "0a 0118c00002 0200 038111"),
    "AND is on the second term of a range": ("ipv4-flowspec",
        FlowNlri(v4(destination_port="8080-8888")), "07 05 13 1f90 d5 22b8"),
    "FSv1 VPN": ("ipv4-vpn-flowspec", FlowNlri(v4(**TO), RD1), "0d 0000fde800000001 0118c00002"),
    "FSv2": ("ipv4-fsv2", FlowNlri(v4(**TO, protocol="tcp", destination_port="443"), order=10),
        f"001e {HEADER} 0001 000e 0118c00002 03028106 05039101bb"),
    "FSv2 VPN": ("ipv4-vpn-fsv2", FlowNlri(v4(**TO), RD1, 10),
        f"0020 {HEADER} 0001 0010 0001f2 0000fde800000001 0118c00002"),
    "FSv2 extended VPN": ("ipv6-vpn-fsv2", FlowNlri(match_of("ipv6", ttl="1"), RD1, 10),
        f"0020 {HEADER} 0002 0010 0002f2 0000fde800000001 01 0e028101"),
    "a chain member is extended": ("ipv4-fsv2",
        FlowNlri(v4(**TO), None, 10, DependentChain(0x0A0B0C, 3, 2)),
        "0016 0000000a 01 0a0b0c 0003 0002 0002 0006 01 0118c00002"),
    "MPLS VPN": ("ipv4-vpn-fsv2", FlowNlri(match_of("mpls", exp="5"), RD1, 10),
        f"001f {HEADER} 0003 000f 0001f2 0000fde800000001 41028105"),
    "MPLS under IPv6": ("ipv6-fsv2", FlowNlri(match_of("mpls", exp="5"), None, 10),
        f"0014 {HEADER} 0003 0004 41028105"),
    "SFC VPN": ("sfc-vpn-fsv2", FlowNlri(match_of("sfc", spi="7"), RD1, 10),
        f"0022 {HEADER} 0005 0012 001ff2 0000fde800000001 0505a100000007"),
    "L2VPN": ("l2vpn-flowspec", FlowNlri(L2_RULE, RD2),
        "1d 0000fde800000002 0000 12 0103910800 0230001122334455 0803910064"),
    "L2 with IP": ("l2-flowspec", FlowNlri(match_of("l2", vlan_id="100", ipv4=TO)),
        "0d 0001 05 0803910064 0118c00002"),
    "L2 with only IP": ("l2-flowspec", FlowNlri(match_of("l2", ipv6=fields(protocol="udp"))),
        "06 0002 00 038111"),
    "L2 in FSv2": ("l2-fsv2",
        FlowNlri(match_of("l2", vlan_id="100", ipv4=fields(protocol="tcp")), order=10),
        f"0020 {HEADER} 0004 0010 0006f1 0001 0005 0803910064 03028106"),
    "L2VPN in FSv2": ("l2vpn-fsv2", FlowNlri(match_of("l2", vlan_id="100"), RD2, 10),
        f"0024 {HEADER} 0004 0014 0019f2 0000fde800000002 0000 0005 0803910064"),
    "VXLAN": ("ipv4-tunnel-flowspec", FlowNlri(VXLAN), f"0018 0008 40 {VXLAN_BODY}"),
    "VXLAN in a VPN": ("ipv4-tunnel-flowspec", FlowNlri(VXLAN, RD1),
        f"0020 0008 c0 0000fde800000001 {VXLAN_BODY}"),
    "VXLAN in FSv2": ("ipv4-fsv2", FlowNlri(VXLAN, order=10),
        f"0028 {HEADER} 0006 0018 0008 40 {VXLAN_BODY}"),
    "VXLAN in an FSv2 VPN": ("ipv4-vpn-fsv2", FlowNlri(VXLAN, RD1, 10),
        f"0033 {HEADER} 0006 0023 0001f2 0000fde800000001 0008 40 {VXLAN_BODY}"),
    "L2 on both sides of a tunnel": ("l2-tunnel-flowspec",
        FlowNlri(match_of("tunnel", outer={"l2": fields(vlan_id="7", ipv4=TO)}, gre={},
                          inner={"l2": fields(vlan_pcp="1")})),
        "001c 0002 40 0d 0001 05 0803910007 0118c00002 00 0006 07 0000 04 09028101"),
    "IP-in-IP": ("ipv6-tunnel-flowspec",
        FlowNlri(match_of("tunnel", outer={"ipv6": {}}, ip_in_ip={}, inner={"ipv4": TO})),
        "000d 0007 40 00 00 0001 05 0118c00002"),
}

IN_2021 = {
    "IP": ("ipv4-fsv2", FlowNlri(v4(**TO), order=10, identifier=77),
        "0014 0000000a 0000004d 0001 0008 0001f1 0118c00002"),
    "SID": ("ipv6-fsv2",
        FlowNlri(match_of("ipv6", sid=fields(locator_length=8, test="locator:0x20")), order=1),
        "0016 00000001 00000000 0001 000a 0002f1 0e05 080000 8120"),
    "L2": ("l2-fsv2", FlowNlri(match_of("l2", vlan_id="100"), order=1),
        "0018 00000001 00000000 0003 000c 0006f1 0000 0005 0803910064"),
    "SFC": ("sfc-fsv2", FlowNlri(match_of("sfc", spi="7"), order=1),
        "0016 00000001 00000000 0004 000a 001ff1 0505a100000007"),
    "actions": ("ipv4-fsv2",
        FlowNlri(v4(**TO), order=1, identifier=2,
                 actions=(bytes.fromhex("000a0000 0009 0001 2e"),)),
        "0029 00000001 00000002 0001 0008 0001f1 0118c00002"
        "     00000001 00000002 0002 0009 000a0000 0009 0001 2e"),
}

SID = fields(locator_length=48, function_length=12, argument_length=4,
             test="locator:0x20010db80002&function:0x100-0x1ff function+argument:!=0x0001")
PAYLOAD = {
    ("transport-payload", 2): {"base": "transport-payload", "offset": 2, "content": "4745"},
    ("ip-header", 300): {"base": "ip-header", "offset": 300, "content": "40", "mask": "f0"},
}
GROUP = {"base": "ip-payload", "offset": 6, "type": "apn", "direction": "inbound",
         "value": "0120", "mask": "0ff0", "sub-group-value": "07"}
SHARED_IP = [
    ("protocol", "udp", "03 02 8111"),
    ("port", "<1024", "04 03 940400"),
    ("destination_port", "53 >1023&!=8080", "05 08 0135 1203ff d61f90"),
    ("source_port", "123", "06 02 817b"),
    ("icmp_type", "8", "07 02 8108"),
    ("icmp_code", "<=4", "08 02 8504"),
    ("tcp_flags", "syn&!ack", "09 06 100002 d20010"),
    ("packet_length", "468-1500", "0a 06 1301d4 d505dc"),
    ("dscp", "46", "0b 02 812e"),
    ("fragment", "not-a-fragment", "0c 02 8206"),
    ("ttl", "<5", "0e 02 8405"),
]
# Kind -> node, its data, and the component: type, length, value.
COMPONENT_VECTORS = {
    "ipv4": [
        ("destination_prefix", "198.18.0.0/15", "01 0f c612"),
        ("source_prefix", "203.0.113.7/32", "02 20 cb007107"),
        *SHARED_IP,
        ("payload", PAYLOAD, "11 0e 12 0002 02 4745 ffff 10 012c 01 40 f0"),
        ("group", GROUP, "12 0e 01 01 0006 05 02 02 01 0ff0 0120 ff 07"),
    ],
    "ipv6": [
        ("destination_prefix", "2001:db8::/33", "01 21 00 20010db800"),
        ("source_prefix", "::/0", "02 00 00"),
        *SHARED_IP,
        ("flow_label", "5", "0d 05 a100000005"),
        ("sid", SID, "0f 13 30 0c 04 01 20010db80002 4b 0100 4d 01ff a6 0001"),
        ("nrp", {"id": 258, "global": True}, "10 08 8000 0000 00000102"),
        ("payload", PAYLOAD, "11 0e 22 0002 02 4745 ffff 20 012c 01 40 f0"),
        ("group", GROUP, "12 0e 02 01 0006 05 02 02 01 0ff0 0120 ff 07"),
    ],
    "mpls": [
        ("label", "top:1000&after:bottom:1048575 16", "40 0c 08 0003e8 70 0fffff 80 000010"),
        ("exp", ">=5", "41 02 8305"),
    ],
    "sfc": [
        ("rd_type", "1", "01 03 910001"),
        ("rd_value", "0xc00002010007", "02 09 b1 0000c00002010007"),
        ("pool_id", "9", "03 09 b1 0000000000000009"),
        ("mpls_labels", "0x00000010000003e8", "04 09 b1 00000010 000003e8"),
        ("spi", "16777215", "05 05 a1 00ffffff"),
        ("path_attribute", "0102", "06 02 0102"),
    ],
    "l2": [
        ("ether_type", "arp 0x88b5", "01 06 110806 9188b5"),
        ("source_mac", "00:00:5e:00:00:00/23", "02 17 00005e"),
        ("destination_mac", "00:00:5e:00:53:02", "03 30 00005e005302"),
        ("dsap", "0x42", "04 02 8142"),
        ("ssap", "0xaa", "05 02 81aa"),
        ("llc_control", "0x03", "06 02 8103"),
        ("snap", "0x00000c2000", "07 09 b1 00000c2000 000000"),
        ("vlan_id", "1-4094", "08 06 130001 d50ffe"),
        ("vlan_pcp", "5", "09 02 8105"),
        ("inner_vlan_id", "200", "0a 03 9100c8"),
        ("inner_vlan_pcp", "!=3", "0b 02 8603"),
        ("vlan_dei", True, "0c 01 01"),
        ("inner_vlan_dei", False, "0d 01 00"),
        ("source_mac_bits", "local+0x04", "0e 02 8106"),
        ("destination_mac_bits", "!group", "0f 02 8201"),
    ],
    "vxlan": [("vni", "1", "01 05 a1 000001 00")],
    "vxlan-gpe": [("vni", "16777215", "01 05 a1 ffffff 00"), ("flags", "oam", "05 02 8001")],
    "nvgre": [("vsid", "5000", "01 05 a1 001388 00"), ("flow_id", "9", "02 02 8109")],
    "geneve": [
        ("vni", ">=256", "01 05 a3 000100 00"),
        ("flags", "!critical", "05 02 8240"),
        ("protocol_type", "ethernet", "0a 03 916558"),
    ],
    "gre": [
        ("key", "7 70000", "03 07 0107 a100011170"),
        ("flags", "key+checksum", "05 03 91a000"),
        ("protocol_type", "ipv6", "0a 03 9186dd"),
        ("sequence", ">300", "0b 03 92012c"),
    ],
    "l2tpv3": [
        ("session_id", "4660", "03 03 911234"),
        ("cookie", "0xdeadbeef 0x0000000000000001", "04 0e 21deadbeef b10000000000000001"),
    ],
    "l2tpv3-control": [
        ("flags", "control", "05 03 908000"),
        ("version", "3", "06 02 8103"),
        ("connection_id", "9", "07 05 a100000009"),
        ("ns", "1", "08 03 910001"),
        ("nr", "2", "09 03 910002"),
    ],
}
# Tunnel type and flags, what precedes our component in the header, and the inner part.
TUNNEL_FRAMES = {
    "vxlan": ("0008 40", "", "0006 00"), "vxlan-gpe": ("000c 00", "", ""),
    "nvgre": ("0009 40", "", "0006 00"), "geneve": ("0013 00", "", ""), "gre": ("0002 00", "", ""),
    "l2tpv3": ("0001 00", "", ""), "l2tpv3-control": ("0001 00", "03028100", ""),
}
# fmt: on


@pytest.mark.parametrize("name", WHOLE)
def test_whole_nlri(name):
    both_ways(*WHOLE[name])


@pytest.mark.parametrize("name", IN_2021)
def test_the_2021_layout(name):
    both_ways(*IN_2021[name], LAYOUT_2021)


def test_gobgps_l2vpn_layout():
    octets = "17 0000fde800000002 0e910800 0f06001122334455 158164"
    both_ways("l2vpn-flowspec", FlowNlri(L2_RULE, RD2), octets, PRESETS["gobgp"])


def counted(size, octets):
    return f"{len(bytes.fromhex(octets)):0{2 * size}x} {octets}"


def framed(kind, component):
    """Return the family, and the NLRI that holds one component."""
    if kind in TUNNEL_FRAMES:
        start, session, inner = TUNNEL_FRAMES[kind]
        header = counted(1, f"{session} {component}")
        return "ipv4-tunnel-flowspec", counted(2, f"{start} 00 {header} {inner}")
    if kind == "l2":
        return "l2-flowspec", counted(1, f"0000 {counted(1, component)}")
    filter_type, start = {"mpls": (3, ""), "sfc": (5, "001ff1")}.get(kind, (1, ""))
    if filter_type == 1 and int(component[:2], 16) > 13:
        filter_type, start = 2, "01"
    tlv = f"{HEADER} {filter_type:04x} {counted(2, start + component)}"
    return f"{kind.replace('mpls', 'ipv4')}-fsv2", counted(2, tlv)


@pytest.mark.parametrize(
    ("kind", "node", "data", "component"),
    [
        pytest.param(kind, *vector, id=f"{kind}-{vector[0]}")
        for kind, listed in COMPONENT_VECTORS.items()
        for vector in listed
    ],
)
def test_each_component(kind, node, data, component):
    tree = {kind: fields(**{node: data})}
    if kind in TUNNEL_FRAMES:
        tree = {"tunnel": {"outer": {"ipv4": {}}, **tree}}
    family, octets = framed(kind, component)
    match = match_from_data(tree)
    both_ways(family, FlowNlri(match, order=10 if family.endswith("fsv2") else None), octets)
    assert match_to_data(match) == tree


def test_every_component_of_the_table_has_a_vector():
    for kind in COMPONENTS.keys() - {Kind.UNKNOWN}:
        tested = {node.replace("_", "-") for node, _, _ in COMPONENT_VECTORS.get(kind, ())}
        assert tested == {component.name for component in COMPONENTS[kind]}


def of_length(length):
    """A rule whose FSv1 value is this long: 6 octets, then ports of 3 and of 2."""
    short = -(length - 6) % 3
    ports = [*range(short), *range(1000, 1000 + (length - 6 - 2 * short) // 3)]
    return FlowNlri(v4(**TO, port=" ".join(map(str, ports))), order=1)


@pytest.mark.parametrize(
    ("length", "field"), [(239, "ef"), (240, "f0f0"), (241, "f0f1"), (4095, "ffff")]
)
def test_the_length_field_grows_at_240(length, field):
    nlri = encode_nlri(Family.IPV4_FLOWSPEC, of_length(length))
    assert (nlri[:-length].hex(), nlri[-length:][:2].hex()) == (field, "0118")
    assert decode_nlri(Family.IPV4_FLOWSPEC, nlri)[0].match == of_length(length).match


@pytest.mark.parametrize(
    ("family", "rule", "profile", "reason"),
    [
        ("ipv4-flowspec", of_length(4096), STANDARD, "4096 octets, and FSv1 allows 4095"),
        ("ipv4-fsv2", of_length(262), STANDARD, "port takes 256 octets"),
        ("ipv4-flowspec", FlowNlri(v4(ttl="1")), STANDARD, "FSv1 has no ttl"),
        ("ipv4-flowspec", FlowNlri(v4()), STANDARD, "at least one component"),
        ("ipv4-fsv2", FlowNlri(v4(), order=1), STANDARD, "at least one component"),
        ("l2-flowspec", FlowNlri(match_of("l2", ipv4={})), STANDARD, "at least one component"),
        ("ipv6-flowspec", FlowNlri(v4(**TO)), STANDARD, "belongs in ipv4-fsv2 or ipv4-flowspec"),
        ("ipv4-flowspec", FlowNlri(v4(**TO), RD1), STANDARD, "belongs in ipv4-vpn-fsv2"),
        ("ipv4-vpn-fsv2", FlowNlri(v4(**TO), order=1), STANDARD, "belongs in ipv4-fsv2"),
        ("ipv4-flowspec", WHOLE["a chain member is extended"][1], STANDARD, "no dependent"),
        ("ipv4-fsv2", WHOLE["a chain member is extended"][1], LAYOUT_2021, "no dependent"),
        (
            "ipv4-fsv2",
            FlowNlri(v4(ttl="1"), order=1),
            LAYOUT_2021,
            "2021 layout of FSv2 has no ttl",
        ),
        ("ipv4-fsv2", FlowNlri(VXLAN, order=1), LAYOUT_2021, "no vxlan filter"),
        ("ipv4-fsv2", IN_2021["actions"][1], STANDARD, "no actions inside the NLRI"),
    ],
)
def test_what_a_family_cannot_say_is_refused_whole(family, rule, profile, reason):
    with pytest.raises(Inexpressible, match=reason):
        encode_nlri(Family(family), rule, profile)


@pytest.mark.parametrize(
    ("match", "rd", "families"),
    [
        (v4(**TO), None, ("ipv4-fsv2", "ipv4-flowspec")),
        (match_of("ipv6", dscp="1"), RD1, ("ipv6-vpn-fsv2", "ipv6-vpn-flowspec")),
        (L2_RULE, None, ("l2-fsv2", "l2-flowspec")),
        (L2_RULE, RD1, ("l2vpn-fsv2", "l2vpn-flowspec")),
        (match_of("mpls", exp="1"), None, ("ipv4-fsv2", None)),
        (match_of("sfc", spi="1"), RD1, ("sfc-vpn-fsv2", None)),
        (VXLAN, RD1, ("ipv4-vpn-fsv2", "ipv4-tunnel-flowspec")),
    ],
)
def test_families_for(match, rd, families):
    assert tuple(family and family.value for family in families_for(match, rd)) == families


def test_the_safi_inside_a_filter_follows_the_code_points():
    rule = FlowNlri(v4(**TO), RD1, 10)
    nlri = encode_nlri(Family.IPV4_VPN_FSV2, rule, codepoints=CodePoints(fsv2_vpn_safi=250))
    assert nlri[18:21].hex() == "0001fa"
