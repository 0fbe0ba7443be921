"""NLRI that other speakers sent, against the meaning of what was typed into them."""

import re
from ipaddress import ip_network

import pytest

from bgp_bridge.flow.components import IPV4_DESTINATION, IPV4_SOURCE
from bgp_bridge.flow.precedence import prefix_key, string_key
from bgp_bridge.flow.rd import format_rd
from bgp_bridge.flow.values import Prefix
from bgp_bridge.northbound.match import match_from_data, match_to_data
from bgp_bridge.wire.errors import ProtocolError, TreatAsWithdraw
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.nlri import FlowNlri, check_nlri, decode_nlri, encode_nlri, split_nlri
from bgp_bridge.wire.profile import PRESETS, STANDARD
from tests.support.matches import fields, match_of
from tests.support.shared import vectors

CAPTURED = {
    vector["id"]: vector
    for vector in vectors("captured")
    if vector["kind"] in ("announce", "withdraw") and vector["family"].endswith("flowspec")
}
PUBLIC = vectors("public")

TO4 = {"destination_prefix": "192.0.2.0/24"}
TO6 = {"destination_prefix": "2001:db8::/32"}
EVERY = {
    "protocol": "tcp",
    "port": "80",
    "destination_port": "443",
    "source_port": ">1023",
    "icmp_code": "0",
    "tcp_flags": "=syn",
    "packet_length": "<1500",
    "dscp": "10",
}
SKIPPING = {**TO6, "source_prefix": "::1234:5678:9a00:0/104"}

# What each vector's input says, by its id without the sender. Model-labelled from that input.
MEANINGS = {
    "dst": TO4,
    "dst-25": {"destination_prefix": "192.0.2.128/25"},
    "dst-15-src-32": {"destination_prefix": "198.18.0.0/15", "source_prefix": "203.0.113.7/32"},
    "src-only": {"source_prefix": "198.51.100.0/24"},
    "rfc8955-ex1": {**TO4, "protocol": "tcp", "port": "25"},
    "rfc8955-ex2": {**TO4, "source_prefix": "203.0.113.0/24", "port": "137-139 8080"},
    "rfc8955-ex3": {
        "destination_prefix": "192.0.2.1/32",
        "fragment": "dont-fragment|first-fragment",
    },
    "proto-or": {**TO4, "protocol": "tcp udp"},
    "dport-widths": {**TO4, "destination_port": "0 255 256 65535"},
    "sport-and-or": {**TO4, "source_port": ">1024&<2048 >=50000"},
    "dport-ne": {**TO4, "destination_port": "!=80&!=443"},
    "port-true": {**TO4, "port": "true"},
    "port-false": {**TO4, "port": "false"},
    "icmp": {**TO4, "protocol": "icmp", "icmp_type": "3", "icmp_code": "<=4"},
    "tcp-any-syn": {**TO4, "tcp_flags": "syn"},
    "tcp-match-synack": {**TO4, "tcp_flags": "syn+ack"},
    "tcp-syn-not-ack": {**TO4, "tcp_flags": "=syn&!ack"},
    "tcp-not-match": {**TO4, "tcp_flags": "!fin+rst"},
    "tcp-or": {**TO4, "tcp_flags": "=cwr =ece"},
    "tcp-2byte": {**TO4, "tcp_flags": "syn+0x100"},
    "length": {**TO4, "packet_length": "64-128 >1400"},
    "dscp": {**TO4, "dscp": "46 0"},
    "frag-df": {**TO4, "fragment": "=dont-fragment"},
    "frag-isf": {**TO4, "fragment": "=is-fragment"},
    "frag-ff-or-lf": {**TO4, "fragment": "=first-fragment =last-fragment"},
    "frag-not-isf": {**TO4, "fragment": "!is-fragment"},
    "frag-bare": {**TO4, "fragment": "is-fragment"},
    "all12": {
        **TO4,
        **EVERY,
        "source_prefix": "198.51.100.0/24",
        "icmp_type": "8",
        "fragment": "=dont-fragment",
    },
    "v6-dst": TO6,
    "v6-host-nh": {
        "destination_prefix": "2001:db8::1/128",
        "protocol": "udp",
        "destination_port": "53",
    },
    "v6-offset-16": {"destination_prefix": "0:db8:1::/48", "destination_offset": 16},
    "v6-offset-64": {**SKIPPING, "source_offset": 64, "protocol": "tcp"},
    "v6-offset-65": {**SKIPPING, "source_offset": 65},
    "v6-icmp": {**TO6, "protocol": "icmpv6", "icmp_type": "128", "icmp_code": "0"},
    "v6-label-5": {**TO6, "flow_label": "5"},
    "v6-label-2013": {**TO6, "flow_label": "2013"},
    "v6-label-max": {**TO6, "flow_label": "1048575"},
    "v6-dscp": {**TO6, "dscp": "46"},
    "v6-frag": {**TO6, "fragment": "=first-fragment =last-fragment"},
    "v6-all13": {
        **TO6,
        **EVERY,
        "source_prefix": "2001:db8:2::/48",
        "icmp_type": "1",
        "fragment": "=is-fragment",
        "flow_label": "70000",
    },
    "l2vpn-ethertype": {"ether_type": "ipv4"},
    "l2vpn-src-mac": {"source_mac": "00:00:5e:00:53:01"},
    "l2vpn-dst-mac": {"destination_mac": "00:00:5e:00:53:02"},
    "l2vpn-llc": {"dsap": "0x42", "ssap": "0x42", "llc_control": "0x03"},
    "l2vpn-snap": {"snap": "0x0000000800"},
    "l2vpn-vid": {"vlan_id": "100"},
    "l2vpn-vid-range": {"vlan_id": "100-2000"},
    "l2vpn-qinq": {
        "vlan_id": "100",
        "vlan_pcp": "5",
        "inner_vlan_id": "200",
        "inner_vlan_pcp": "3",
    },
    "l2vpn-with-proto": {"vlan_id": "100", "ipv4": fields(protocol="tcp")},
}
RDS = {"rd0": "65001:100", "rd1": "192.0.2.1:100", "rd2": "65546:100"}


def stated(vector):
    """Return the route distinguisher and the YANG data of each rule that was typed."""
    name = vector["id"].split("-", 1)[1].removesuffix("-withdraw")
    kind = vector["family"].split("-")[0].removesuffix("vpn")
    destination = TO6 if kind == "ipv6" else TO4
    rd = "65001:100" if kind == "l2" else None
    if name.startswith(("act-", "relay-")):
        rules = [destination]
    elif name.startswith("vpn"):
        rd, rules = RDS[name.split("-")[1]], [{**destination, "protocol": "tcp"}]
    elif name.startswith("len-"):
        ports = re.search(r"port[^0-9]+([0-9, =]+)", vector["input"])[1]
        rules = [{**TO4, "destination_port": " ".join(re.findall("[0-9]+", ports))}]
    elif name == "packed":
        rules = [{"destination_prefix": f"198.18.0.{n}/32", "protocol": "udp"} for n in range(4)]
    else:
        rules = [MEANINGS[name]]
    return [(rd, {kind: fields(**rule)}) for rule in rules]


def decoded(vector, profile=STANDARD):
    family = Family(vector["family"])
    nlris = split_nlri(family, bytes.fromhex(vector["nlri_hex"]), profile)
    for nlri in nlris:
        check_nlri(family, nlri, profile)
    return [rule for nlri in nlris for rule in decode_nlri(family, nlri, profile)]


def shown(rules):
    return [(rule.rd and format_rd(rule.rd), match_to_data(rule.match)) for rule in rules]


def encoded_from_text(vector, rules, profile=STANDARD):
    family = Family(vector["family"])
    matches = (match_from_data(match_to_data(rule.match), lenient=True) for rule in rules)
    return "".join(
        encode_nlri(family, FlowNlri(match, rule.rd), profile).hex()
        for match, rule in zip(matches, rules, strict=True)
    )


def with_verdict(*verdicts):
    return [name for name, vector in CAPTURED.items() if vector["verdict"] in verdicts]


@pytest.mark.parametrize("name", with_verdict("ok", "variant"))
def test_a_captured_rule_means_what_was_typed_and_encodes_to_the_rfc_form(name):
    vector = CAPTURED[name]
    rules = decoded(vector)
    assert shown(rules) == stated(vector)
    assert encoded_from_text(vector, rules) == vector.get("rfc_nlri_hex", vector["nlri_hex"])


@pytest.mark.parametrize("name", with_verdict("pre-draft"))
def test_gobgps_l2vpn_layout_is_read_and_written_with_its_profile(name):
    vector, profile = CAPTURED[name], PRESETS["gobgp"]
    rules = decoded(vector, profile)
    assert shown(rules) == stated(vector)
    expected = vector["nlri_hex"]
    if name == "gobgp-l2vpn-with-proto":
        # The layout cannot name the IP version, so we add the EtherType.
        expected = "12 0000fde900000064 038106 0e910800 158164".replace(" ", "")
    assert encoded_from_text(vector, rules, profile) == expected
    with pytest.raises(ProtocolError):
        decoded(vector)


@pytest.mark.parametrize("name", [name for name in with_verdict("wrong") if "offset" in name])
def test_a_peers_own_form_of_ipv6_offset_is_read_with_its_profile(name):
    vector = CAPTURED[name]
    assert shown(decoded(vector, PRESETS[name.split("-")[0]])) == stated(vector)


@pytest.mark.parametrize(
    "name", [name for name in with_verdict("wrong") if name.startswith("gobgp-v6-offset")]
)
def test_an_offset_from_bit_zero_is_malformed_without_the_profile(name):
    with pytest.raises(TreatAsWithdraw):
        decoded(CAPTURED[name])


@pytest.mark.parametrize("name", [name for name in with_verdict("wrong") if "-len-" in name])
def test_no_piece_of_a_long_nlri_that_gobgp_garbled_passes_for_a_rule(name):
    garbled = bytes.fromhex(CAPTURED[name]["nlri_hex"])
    assert split_nlri(Family.IPV4_FLOWSPEC, garbled) == [garbled]
    with pytest.raises(TreatAsWithdraw):
        check_nlri(Family.IPV4_FLOWSPEC, garbled)


def test_the_dont_fragment_bit_of_an_ipv6_rule_is_ignored():
    (rule,) = decoded(CAPTURED["gobgp-v6-frag-df"])
    assert match_to_data(rule.match)["ipv6"]["fragment"] == ("=0x00",)


def from_exabgp(rule):
    """Translate the JSON that ExaBGP's test suite expects for a rule."""
    nodes = {}
    for name, entries in rule.items():
        if name.endswith(("-ipv4", "-ipv6")):
            nodes[name[:-4] + "prefix"] = "/".join(entries[0].split("/")[:2])
        elif name == "tcp-flags":
            # There `+` only builds the mask, and a leading `=` asks for all of it.
            either = (re.sub(r"(^|&)(!?[a-z]+)\+", r"\1\2|", entry) for entry in entries)
            nodes[name] = " ".join(either)
        elif name not in ("rd", "next-hop", "string"):
            nodes[name.replace("next-header", "protocol")] = " ".join(entries)
    return nodes


@pytest.mark.parametrize(
    "vector", [vector for vector in PUBLIC if "expected" in vector], ids=lambda vector: vector["id"]
)
def test_a_rule_of_exabgps_test_suite_has_the_meaning_that_it_expects(vector):
    if vector["note"].startswith("NOT RFC 8956"):
        with pytest.raises(TreatAsWithdraw):
            decoded(vector)
        return
    (expected,) = vector["expected"][vector["kind"]].values()
    if isinstance(expected, dict):
        (expected,) = expected.values()
    kind = vector["family"].split("-")[0]
    rules = decoded(vector)
    assert [(rule.rd and format_rd(rule.rd), rule.match) for rule in rules] == [
        (rule.get("rd"), match_of(kind, **from_exabgp(rule))) for rule in expected
    ]
    assert encoded_from_text(vector, rules) == vector["nlri_hex"]


def ordering_key(components):
    """These cases hold octets that are no operator lists, so the key is put together here."""
    parts = []
    for component in components:
        parts.append(bytes([component["type"]]))
        if "prefix" in component:
            network = ip_network(component["prefix"])
            row = {1: IPV4_DESTINATION, 2: IPV4_SOURCE}[component["type"]]
            parts.append(prefix_key(row, Prefix(int(network[0]), network.prefixlen)))
        else:
            parts.append(string_key(bytes.fromhex(component["value_hex"])))
    return b"".join(parts) + b"\xff"


@pytest.mark.parametrize(
    "vector", [vector for vector in PUBLIC if "order" in vector], ids=lambda vector: vector["id"]
)
def test_the_precedence_cases_of_the_rfcs_authors(vector):
    a, b = ordering_key(vector["order"]["a"]), ordering_key(vector["order"]["b"])
    assert ("a" if a < b else "b" if b < a else "equal") == vector["order"]["first"]
