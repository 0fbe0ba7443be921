"""Configured matches: what is refused, where and why."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgp_bridge.flow.checks import why_never_matches
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.northbound.match import match_from_data, match_to_data
from tests.support.matches import fields, match_of, seeded

TO = fields(destination_prefix="192.0.2.0/24")


def v4(**nodes):
    return {"ipv4": fields(**nodes)}


def v6(**nodes):
    return {"ipv6": fields(**nodes)}


def tunnel(outer=None, **nodes):
    return {"tunnel": fields(outer=outer or v4(), **nodes)}


def payload(base="ip-payload", **leaves):
    return {(base, 0): {"base": base, "offset": 0, **leaves}}


# fmt: off
WRONG = [
    ({}, "", "exactly one of"),
    (v4(**TO) | v6(dscp="1"), "", "exactly one of"),
    (v4(source_prefix="2001:db8::/32"), "ipv4/source-prefix", "not a prefix such as 192.0.2.0/24"),
    (v6(source_prefix="192.0.2.0/24"), "ipv6/source-prefix", "not a prefix"),
    (v4(source_prefix="10.0.0.1/8"), "ipv4/source-prefix", "write 10.0.0.0/8 .* or 10.0.0.1/32"),
    (v4(source_prefix="192.0.2.64/25"), "ipv4/source-prefix", "host bits"),
    (v6(source_prefix="2001:db8:1::/32"), "ipv6/source-prefix", "host bits"),
    (v6(source_offset=8, dscp="1"), "ipv6/source-offset", "needs a source-prefix"),
    (v6(source_prefix="::/64", source_offset=64), "ipv6/source-offset", "below the prefix length"),
    (v4(port="9-1"), "ipv4/port", "reversed"),
    (v4(packet_length="99971-99985"), "ipv4/packet-length", "too large"),
    (v4(payload=payload(content="0102", mask="ff")), "ipv4/payload", "mask has 1 octets"),
    (v6(sid=fields(locator_length=128, function_length=1, test="sid:1")), "ipv6/sid", "129 bits"),
    (v6(sid=fields(function_length=4, test="function:16")), "ipv6/sid/test", "the most is 15"),
    ({"l2": fields(source_mac="00:00:5e:00:53:01/24")}, "l2/source-mac", "host bits"),
    ({"l2": v4(port="9-1")}, "l2/ipv4/port", "reversed"),
    ({"tunnel": {"gre": {}}}, "tunnel/outer", "needs one of"),
    ({"tunnel": {"outer": v4()}}, "tunnel", "needs one of geneve"),
    (tunnel(vxlan=fields(vni="16777216")), "tunnel/vxlan/vni", "too large"),
    (tunnel(gre={}, inner=v4(dscp="64")), "tunnel/inner/ipv4/dscp", "too large"),
    (tunnel(ip_in_ip={}, inner={"l2": {}}), "tunnel/inner/l2", "holds no l2"),
]

# A neighbour may send these, but they are mistakes in configuration.
SENSELESS = [
    (v4(), "ipv4", "no component; for all traffic"),
    ({"l2": v4()}, "l2", "no component"),
    ({"unknown": {"filter-type": 9, "value": ""}}, "unknown", "not configured"),
    (v4(protocol="icmp", port="80"), "ipv4/port", "only to tcp or udp, but protocol is icmp"),
    (v4(protocol="gre >100", source_port="1"), "ipv4/source-port", "protocol is gre or >100"),
    (v4(protocol="udp", tcp_flags="syn"), "ipv4/tcp-flags", "only to tcp, but protocol is udp"),
    (v4(port="80", icmp_type="8"), "ipv4/icmp-type", "but port applies only to tcp or udp"),
    (v6(protocol="icmp", icmp_type="128"), "ipv6/icmp-type", "only to icmpv6"),
    (v4(port="53", fragment="is-fragment"), "ipv4/fragment", "have no port"),
    (v4(port="53 >10&<5"), "ipv4/port", "'>10&<5' can never match"),
    (v4(port="false"), "ipv4/port", "can never match"),
    (v4(port="!=80 !=443"), "ipv4/port", "every value matches !=80 or !=443"),
    (v4(packet_length=">=100 <=200"), "ipv4/packet-length", "joined by &"),
    (v4(tcp_flags="=0"), "ipv4/tcp-flags", "tests nothing.*'!fin.syn'"),
    (v4(fragment="!0"), "ipv4/fragment", "tests nothing"),
    (v4(payload=payload(content="00", mask="00")), "ipv4/payload", "no bit set"),
    (v4(group={"base": "ip-header", "offset": 0, "type": "apn"}), "ipv4/group", "no bit is"),
    (v4(port="<70000w"), "ipv4/port", "too large"),
    (v4(tcp_flags="syn&!syn"), "ipv4/tcp-flags", "can never match"),
    (v4(fragment="first-fragment+last-fragment"), "ipv4/fragment", "can never match"),
    (v6(source_prefix="2001:db8::/48", source_offset=16), "ipv6/source-prefix", "write 0:db8::/48"),
    (v4(payload=payload(content="0f", mask="f0")), "ipv4/payload", "outside its mask"),
    (v4(payload=payload(content="00" * 126)), "ipv4/payload", "256 octets"),
    (v4(protocol="gre", payload=payload("transport-payload", content="00")), "ipv4/payload", "tcp"),
    (v6(sid=fields(locator_length=8, test="function:0")), "ipv6/sid", "length is 0"),
    (v6(sid=fields(locator_length=8, test="locator:1&locator:2")), "ipv6/sid", "never match"),
    ({"mpls": fields(label="top:1&top:2")}, "mpls/label", "never match"),
    ({"l2": fields(ether_type="arp", dsap="1")}, "l2/dsap", "never both"),
    ({"l2": fields(ether_type="arp", ipv4=TO)}, "l2/ether-type", "needs ether-type ipv4, not arp"),
    (tunnel(v4(protocol="tcp"), vxlan={}), "tunnel/vxlan", "outer protocol tcp"),
    (tunnel(v4(port="1"), gre={}), "tunnel/gre", "outer port does not apply"),
    (tunnel(v4(protocol="ipip"), ip_in_ip={}, inner=v6()), "tunnel/ip-in-ip", "outer protocol"),
    (tunnel(v4(port="false"), vxlan={}), "tunnel/outer/ipv4/port", "never match"),
    (tunnel(gre=fields(protocol_type="ipv6"), inner=v4()), "tunnel/gre/protocol-type", "ipv4"),
    (tunnel(l2tpv3=fields(session_id="0")), "tunnel/l2tpv3/session-id", "l2tpv3-control"),
    (tunnel(gre={}, inner={"l2": v4(port="false")}), "tunnel/inner/l2/ipv4/port", "never match"),
]
# fmt: on


def refusal(data, cause, lenient):
    with pytest.raises(InvalidRule, match=cause) as caught:
        match_from_data(data, lenient)
    return "/".join(caught.value.field)


@pytest.mark.parametrize("lenient", [False, True])
@pytest.mark.parametrize(("data", "field", "cause"), WRONG)
def test_what_has_no_meaning_is_always_refused(data, field, cause, lenient):
    assert refusal(data, cause, lenient) == field


@pytest.mark.parametrize(("data", "field", "cause"), SENSELESS)
def test_what_makes_no_sense_is_refused_only_in_configuration(data, field, cause):
    assert refusal(data, cause, lenient=False) == field
    assert match_from_data(data, lenient=True).kind in (*data, *data.get("tunnel", ()))


@pytest.mark.parametrize(
    "data",
    [
        v4(destination_prefix="0.0.0.0/0"),
        v4(protocol="icmp udp", port="53"),
        v4(protocol="!=tcp", port="53"),
        v4(port="!=80&!=443", packet_length="<=100 >=200", tcp_flags="!syn|ack"),
        v4(port="true", fragment="any-fragment"),
        v6(icmp_type="echo-request", icmp_code="0"),
        {"l2": fields(ether_type="ipv4 ipv6", ipv4=TO)},
        {"mpls": fields(label="1&2&top:3&bottom:4")},
        tunnel(v4(protocol="udp", destination_port="8472"), vxlan={}),
    ],
)
def test_sound_matches_are_accepted(data):
    assert why_never_matches(match_from_data(data)) is None


@pytest.mark.parametrize(
    ("nodes", "cause"),
    [
        ({"port": "false"}, "no value matches port"),
        ({"protocol": "icmp", "port": "1"}, "protocol is icmp"),
        ({"packet_length": "<20"}, "shorter than an ipv4 header"),
        ({"port": "1", "source_port": "2", "destination_port": "3"}, "shares no value"),
    ],
)
def test_why_a_rule_never_matches(nodes, cause):
    assert cause in why_never_matches(match_of("ipv4", **nodes))


PIECES = [*"0159&|+!=<>-:#w ", "0x", "ff", "syn", "true", "top:", "locator:", "tcp"]


@seeded
@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=7).map("".join), max_size=10))
def test_any_text_is_read_or_refused(entries):
    for entry in entries:
        for data in (
            {"ipv4": {"protocol": (entry,)}},
            {"ipv4": {"tcp-flags": (entry,)}},
            {"ipv6": {"sid": {"locator-length": 12, "test": (entry,)}}},
            {"mpls": {"label": (entry,)}},
            tunnel(l2tpv3={"cookie": (entry,)}),
        ):
            try:
                match = match_from_data(data)
            except InvalidRule:
                continue
            assert match_from_data(match_to_data(match)) == match
