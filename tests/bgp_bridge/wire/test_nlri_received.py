"""Odd and malformed NLRI as a neighbour may send them, and what is passed on to others."""

import pytest

from bgp_bridge.flow.components import Kind
from bgp_bridge.flow.prefixes import parse_prefix
from bgp_bridge.flow.rd import parse_rd
from bgp_bridge.northbound.match import match_from_data, match_to_data
from bgp_bridge.wire.errors import Inexpressible, SessionReset, TreatAsWithdraw
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.nlri import (
    FlowNlri,
    check_nlri,
    decode_nlri,
    destinations_of,
    encode_nlri,
    relay_nlri,
    split_nlri,
)
from bgp_bridge.wire.profile import PRESETS, STANDARD, Fsv2Layout, Ipv6Offset, Profile
from tests.support.matches import fields, match_of

PROFILES = {
    **PRESETS,
    "2021": Profile(fsv2_layout=Fsv2Layout.DRAFT_2021),
    "no-offset": Profile(ipv6_offset=Ipv6Offset.UNSUPPORTED),
}
RD = "0000fde800000001"


def counted(size, octets):
    return len(bytes.fromhex(octets)).to_bytes(size).hex() + octets


def v1(value):
    return bytes.fromhex(counted(1, value))


def short(value):
    return bytes.fromhex(counted(2, value))


def tlv(filter_type, value, order=1, chain="00" * 8):
    return f"{order:08x} {chain} {filter_type:04x} {counted(2, value)}"


def v2(*arguments, **named):
    return short(tlv(*arguments, **named))


# fmt: off
READ_AS = {
    "a wide number": ("ipv4-flowspec", v1("03 910006 05 b10000000000000050"),
        {"ipv4": fields(protocol="tcp", destination_port="80")}),
    "a number beyond its field": ("ipv4-flowspec", v1("0a 2300018683 e500018691"),
        {"ipv4": fields(packet_length="99971w-99985w")}),
    "reserved operator bits": ("ipv4-flowspec", v1("03 c906 09 8c02"),
        {"ipv4": fields(protocol="tcp", tcp_flags="syn")}),
    "reserved value bits": ("ipv4-flowspec", v1("0b 81ee 0c 80f2"),
        {"ipv4": fields(dscp="46", fragment="is-fragment")}),
    "padding": ("ipv4-flowspec", v1("01 19 c00002ff"),
        {"ipv4": fields(destination_prefix="192.0.2.128/25")}),
    "a long length field on a short rule": ("ipv4-flowspec", bytes.fromhex("f003 038106"),
        {"ipv4": fields(protocol="tcp")}),
    "one-octet TCP flags in FSv2": ("ipv4-fsv2", v2(1, "09 02 8002"),
        {"ipv4": fields(tcp_flags="syn")}),
    "repeated lists intersect": ("ipv4-fsv2", v2(1, "05 02 8350 05 02 8564"),
        {"ipv4": fields(destination_port="80-100")}),
    "repeated prefixes intersect": ("ipv4-fsv2", v2(1, "01 18 c00002 01 10 c000"),
        {"ipv4": fields(destination_prefix="192.0.2.0/24")}),
    "extended version 0": ("ipv4-fsv2", v2(2, "00 03028106"), {"ipv4": fields(protocol="tcp")}),
    "a short VNI": ("ipv4-tunnel-flowspec", short("0013 3f 00 05 0103911388"),
        {"tunnel": {"outer": {"ipv4": {}}, "geneve": fields(vni="5000")}}),
    "a long empty inner L2 part": ("ipv4-tunnel-flowspec", short("0008 40 00 00 0006 03 000000"),
        {"tunnel": {"outer": {"ipv4": {}}, "vxlan": {}}}),
    "one octet of MAC bits": ("l2-flowspec", v1("0000 03 0e0102"),
        {"l2": fields(source_mac_bits="=local&!group|0x04|0x08")}),
    "any non-zero DEI": ("l2-flowspec", v1("0000 08 080391f064 0c0180"),
        {"l2": fields(vlan_id="100", vlan_dei=True)}),
}

MALFORMED = {
    "no component type 14": ("ipv4-flowspec", v1("0118c00002 0e8101")),
    "no component type 13": ("ipv4-flowspec", v1("0d8101")),
    "no component type 0": ("ipv4-flowspec", v1("0000")),
    "type 1 follows type 3": ("ipv4-flowspec", v1("038106 0118c00002")),
    "type 3 follows type 3": ("ipv4-flowspec", v1("038106 038111")),
    "is empty": ("ipv4-flowspec", v1("")),
    "NLRI has no component": ("ipv4-vpn-flowspec", v1(RD)),
    "route distinguisher is cut short": ("ipv4-vpn-flowspec", v1("0118c00002")),
    "33 bits long": ("ipv4-flowspec", v1("0121c000020000")),
    "destination-prefix is cut short": ("ipv4-flowspec", v1("0118c000")),
    "port is cut short": ("ipv4-flowspec", v1("040150")),
    "offset 64 and length 64": ("ipv6-flowspec", v1("014040")),
    "offset 8 and length 0": ("ipv6-flowspec", v1("010008")),
    "has no last term": ("ipv4-fsv2", v2(1, "03020106")),
    "does not end where the component ends": ("ipv4-fsv2", v2(1, "0304 8106 8111")),
    "do not ascend": ("ipv4-fsv2", v2(1, "03028111 03028106")),
    "filter has no component": ("ipv4-fsv2", v2(1, "")),
    "TLV header is cut short": ("ipv4-fsv2", short("")),
    "a TLV is cut short": ("ipv4-fsv2", short("00000001 0000000000000000 0001 0009 03028106")),
    "filter type has no component type 14": ("ipv4-fsv2", v2(1, "0e028101")),
    "FSv2 has no component type 15": ("ipv4-fsv2", v2(2, "01 0f05 080000 8120")),
    "are not those of ipv4-vpn-fsv2": ("ipv4-vpn-fsv2", v2(1, f"0002f2 {RD} 03028106")),
    "type 4 does not belong in ipv4-fsv2": ("ipv4-fsv2", v2(4, "0001f1 0000 0004 09028101")),
    "more than 128 bits": ("ipv6-fsv2", v2(2, "01 0f05 088000 8120")),
    "unknown part of the SID": ("ipv6-fsv2", v2(2, "01 0f05 080000 b120")),
    "nrp: the value has the wrong length": ("ipv6-fsv2", v2(2, "01 1004 00000001")),
    "packet type 2": ("ipv4-fsv2", v2(2, "01 1106 20 0000 01 45 ff")),
    "reserved place": ("ipv4-fsv2", v2(3, "4004 98000010")),
    "chain .* is malformed": ("ipv4-fsv2", v2(2, "01 03028106", chain="01 000001 0002 0003")),
    "D flag": ("ipv4-fsv2", v2(6, f"0002 80 {RD} 00 00")),
    "L3-AFI 3 is unknown": ("l2-flowspec", v1("0003 04 09028101")),
    "with no L3-AFI": ("l2-flowspec", v1("0000 04 09028101 038106")),
    "tunnel type 99": ("ipv4-tunnel-flowspec", short("0063 00 00 00")),
    "vxlan rule has no inner part": ("ipv4-tunnel-flowspec", short("0008 00 00 00")),
    "gre header has no component type 1": ("ipv4-tunnel-flowspec", short("0002 00 00 04 01028101")),
    "l2tpv3 header has no ns": ("ipv4-tunnel-flowspec", short("0001 00 00 05 0803910001")),
    "cannot hold inner AFI 6": ("ipv4-tunnel-flowspec", short("0007 40 00 00 0006 00")),
}

SIX_PORTS = "05 0101 0102 0103 0104 0105 8106"
OFFSET_64, FROM_ZERO_64 = "02 68 40 123456789a", "02 68 40 0000000000000000 123456789a"
L2VPN, GOBGP_L2VPN = f"{RD} 0000 05 0803910064", f"{RD} 158164"
# Source and target profile, what came, and what goes out: the same if None.
RELAYED = [
    ("ipv4-flowspec", "standard", "standard", v1("0119c00002ff 05 a900000050"), None),
    ("ipv4-flowspec", "standard", "frr", v1("0119c00002ff 05 a100000050"), None),
    ("ipv4-flowspec", "standard", "bird", v1("05 a100000050"), v1("05 8150")),
    ("ipv4-flowspec", "standard", "bird", v1("03 910006"), v1("03 8106")),
    ("ipv4-flowspec", "standard", "bird", v1("0119c00002ff"), v1("0119c0000280")),
    ("ipv4-flowspec", "standard", "bird", v1("05 910050"), None),
    ("ipv6-flowspec", "gobgp", "bird", v1("0d 8105"), None),
    ("ipv6-flowspec", "gobgp", "bird", v1("0c 8003"), v1("0c 8002")),
    ("ipv4-flowspec", "bird", "frr", v1("04 8700"), v1("04 8300")),
    ("ipv4-flowspec", "bird", "gobgp", v1("04 0150 c005"), v1("04 0150 c400")),
    ("ipv4-flowspec", "bird", "frr", v1("05 8650"), v1("05 054f 8351")),
    ("ipv4-flowspec", "bird", "frr", v1("05 8600"), v1("05 8301")),
    ("ipv4-flowspec", "bird", "frr", v1("05 c150"), v1("05 8150")),
    ("ipv4-flowspec", "bird", "gobgp", v1("05 8650"), None),
    ("ipv4-flowspec", "bird", "gobgp", v1(SIX_PORTS), None),
    ("ipv6-flowspec", "standard", "gobgp", v1(OFFSET_64), v1(FROM_ZERO_64)),
    ("ipv6-flowspec", "gobgp", "standard", v1(FROM_ZERO_64), v1(OFFSET_64)),
    ("ipv6-flowspec", "gobgp", "frr", v1("02 68 40 20010db800000000 123456789a"), None),
    ("ipv6-flowspec", "bird", "standard", v1("026841 123456789a"), v1("026841 2468acf134")),
    ("l2vpn-flowspec", "gobgp", "standard", v1(GOBGP_L2VPN), v1(L2VPN)),
    ("l2vpn-flowspec", "standard", "gobgp", v1(L2VPN), v1(GOBGP_L2VPN)),
    ("ipv4-fsv2", "standard", "frr", v2(99, "abcd"), None),
    ("ipv4-fsv2", "standard", "2021", v2(1, "03028106"),
        short("00000001 00000000 0001 0007 0001f1 03028106")),
]
WITHHELD = [
    ("ipv4-flowspec", "frr", v1(SIX_PORTS), "6 terms, and the neighbour takes 5"),
    ("ipv4-flowspec", "gobgp", v1("05" + "0101" * 118 + "8101"), "239 octets, and the neighbour"),
    ("ipv4-flowspec", "bird", v1("0a a300018683"), "wider than its field"),
    ("ipv6-flowspec", "bird", v1("026841 2468acf134"), "multiple of 8"),
    ("ipv6-flowspec", "no-offset", v1(OFFSET_64), "cannot take an offset"),
    ("l2vpn-flowspec", "gobgp", v1(f"{RD} 0000 03 0c0101"), "no vlan-dei"),
    ("l2vpn-flowspec", "gobgp", v1(f"{RD} 0000 05 021800005e"), "whole address"),
    ("l2vpn-flowspec", "gobgp", v1(f"{RD} 0001 00 0118c00002"), "no destination-prefix"),
    ("ipv4-fsv2", "2021", v2(99, "abcd"), "cannot read"),
]
# fmt: on


@pytest.mark.parametrize("name", READ_AS)
def test_what_is_odd_but_legal_is_read(name):
    family, nlri, data = READ_AS[name]
    check_nlri(Family(family), nlri)
    assert match_to_data(decode_nlri(Family(family), nlri)[0].match) == data


@pytest.mark.parametrize("cause", MALFORMED)
@pytest.mark.parametrize("read", [decode_nlri, check_nlri, destinations_of])
def test_a_malformed_nlri_is_withdrawn_with_its_cause(cause, read):
    family, nlri = MALFORMED[cause]
    assert split_nlri(Family(family), nlri) == [nlri]
    with pytest.raises(TreatAsWithdraw, match=cause):
        read(Family(family), nlri)


@pytest.mark.parametrize(
    ("family", "field"),
    [
        ("ipv4-flowspec", "03038106 040381"),
        ("ipv4-flowspec", "f0"),
        ("ipv4-fsv2", "00"),
        ("ipv4-fsv2", "0011" + "00" * 16),
        ("ipv4-tunnel-flowspec", "0006 0002000000"),
        ("l2-flowspec", "03 000000"),
        ("l2-flowspec", "07 0000 05 09028101"),
        ("l2vpn-flowspec", f"0b {RD} 000000"),
    ],
)
def test_bad_lengths_reset_the_session(family, field):
    with pytest.raises(SessionReset):
        split_nlri(Family(family), bytes.fromhex(field))


@pytest.mark.parametrize(
    "nlri",
    [v2(99, "abcd"), v2(2, "02 ffff"), v2(1, "0118c00002 0118cb0071")],
    ids=["filter type", "extended version", "two destinations"],
)
def test_a_filter_that_cannot_be_read_is_kept_whole(nlri):
    (rule,) = decode_nlri(Family.IPV4_FSV2, nlri)
    assert (rule.match.kind, rule.order) == (Kind.UNKNOWN, 1)
    match = match_from_data(match_to_data(rule.match), lenient=True)
    assert encode_nlri(Family.IPV4_FSV2, FlowNlri(match, order=1)) == nlri


def test_a_snap_value_that_only_gobgps_layout_can_hold_is_withdrawn():
    widest, wider = (v1(f"{RD} 14 b1 {value:016x}") for value in (2**40 - 1, 2**40))
    relayed = relay_nlri(Family.L2VPN_FLOWSPEC, widest, PRESETS["gobgp"], STANDARD)
    assert relayed == v1(f"{RD} 0000 0b 07 09 b1 ffffffffff 000000")
    with pytest.raises(TreatAsWithdraw, match="snap is wider than 40 bits"):
        check_nlri(Family.L2VPN_FLOWSPEC, wider, PRESETS["gobgp"])


def test_the_basic_filter_type_ignores_the_chain_field():
    (rule,) = decode_nlri(Family.IPV4_FSV2, v2(1, "03028106", chain="ff" * 8))
    assert rule == FlowNlri(match_of("ipv4", protocol="tcp"), order=1)


def test_each_tlv_of_an_nlri_is_a_rule_with_its_own_order_and_destination():
    nlri = short(tlv(1, "0118c00002", order=5) + tlv(1, "0118cb0071", order=6))
    assert [rule.order for rule in decode_nlri(Family.IPV4_FSV2, nlri)] == [5, 6]
    assert [destination.prefix for destination in destinations_of(Family.IPV4_FSV2, nlri)] == [
        parse_prefix("192.0.2.0/24", 32),
        parse_prefix("203.0.113.0/24", 32),
    ]


@pytest.mark.parametrize(
    ("family", "nlri", "afi", "rd", "prefix"),
    [
        ("ipv4-flowspec", v1("0119c00002ff"), 1, None, "192.0.2.128/25"),
        ("ipv4-flowspec", v1("0100"), 1, None, "0.0.0.0/0"),
        ("ipv4-flowspec", v1("0218c00002"), 1, None, None),
        ("ipv6-vpn-flowspec", v1(f"{RD} 01200020010db8"), 2, "65000:1", "2001:db8::/32"),
        ("ipv6-flowspec", v1("0130100db80001"), 2, None, None),
        ("ipv4-vpn-fsv2", v2(1, f"0001f2 {RD} 0118c00002"), 1, "65000:1", "192.0.2.0/24"),
        ("ipv4-tunnel-flowspec", short("0002 00 05 0118c00002 00"), 1, None, "192.0.2.0/24"),
        ("ipv4-tunnel-flowspec", short("0007 40 00 00 0001 05 0118c00002"), 1, None, None),
        ("l2-flowspec", v1("0001 00 0118c00002"), None, None, None),
        ("ipv4-fsv2", v2(3, "41028105"), None, None, None),
        ("ipv4-fsv2", v2(99, ""), None, None, None),
    ],
)
def test_destinations(family, nlri, afi, rd, prefix):
    expected = afi, rd and parse_rd(rd), prefix and parse_prefix(prefix, 32 if afi == 1 else 128)
    assert destinations_of(Family(family), nlri) == (expected,)


@pytest.mark.parametrize(("family", "source", "target", "came", "goes"), RELAYED)
def test_relaying_changes_only_what_the_target_needs(family, source, target, came, goes):
    relayed = relay_nlri(Family(family), came, PROFILES[source], PROFILES[target])
    assert relayed.hex() == (goes or came).hex()


@pytest.mark.parametrize(("family", "target", "nlri", "reason"), WITHHELD)
def test_what_a_neighbour_cannot_take_is_withheld_whether_relayed_or_our_own(
    family, target, nlri, reason
):
    with pytest.raises(Inexpressible, match=reason):
        relay_nlri(Family(family), nlri, STANDARD, PROFILES[target])
    (rule,) = decode_nlri(Family(family), nlri)
    if rule.match.kind is not Kind.UNKNOWN:
        with pytest.raises(Inexpressible, match=reason):
            encode_nlri(Family(family), rule, PROFILES[target])
