"""EVPN NLRI, against what GoBGP sent and the layouts of RFC 7432 and RFC 9136."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bgp_bridge.wire.errors import ProtocolError, SessionReset, TreatAsWithdraw
from bgp_bridge.wire.evpn import EvpnRoute, decode_evpn, encode_evpn, evpn_key, split_evpn
from tests.support.command import output, refusal
from tests.support.shared import vectors

RD, ESI, NO_ESI = "0000fde900000064", "00112233445566778899", "00" * 10
MAC, IP = "00005e005301", "c000020a"
h = bytes.fromhex

# An NLRI, its fields, and its key.
LAYOUTS = [
    (
        f"01 19 {RD} {ESI} 0000000a 000641",
        EvpnRoute(1, h(RD), h(ESI), 10, labels=(0x641,)),
        f"01 19 {RD} {ESI} 0000000a 000000",
    ),
    (
        f"02 28 {RD} {ESI} 0000000a 30 {MAC} 20 {IP} 002774 00c351",
        EvpnRoute(2, h(RD), h(ESI), 10, h(MAC), h(IP), labels=(10100, 50001)),
        f"02 25 {RD} {NO_ESI} 0000000a 30 {MAC} 20 {IP} 000000",
    ),
    (f"03 11 {RD} 0000000a 20 {IP}", EvpnRoute(3, h(RD), tag=10, ip=h(IP)), None),
    (f"04 17 {RD} {ESI} 20 {IP}", EvpnRoute(4, h(RD), h(ESI), ip=h(IP)), None),
    (
        f"05 22 {RD} {ESI} 00000000 18 c6336400 {IP} 000064",
        EvpnRoute(5, h(RD), h(ESI), 0, b"", h("c6336400"), 24, h(IP), (100,)),
        f"05 22 {RD} {NO_ESI} 00000000 18 c6336400 00000000 000000",
    ),
]


@pytest.mark.parametrize(("nlri", "route", "key"), LAYOUTS)
def test_layout_and_key_of_each_route_type(nlri, route, key):
    assert decode_evpn(h(nlri)) == route
    assert encode_evpn(route) == h(nlri)
    assert evpn_key(h(nlri)) == h(key or nlri)


@pytest.mark.parametrize(
    "nlri",
    [
        f"02 25 {RD} {ESI} 0000000a 28 {MAC} 20 {IP} 000064",  # A MAC address of 40 bits.
        f"02 25 {RD} {ESI} 0000000a 30 {MAC} 18 {IP} 000064",  # An IP address of 24 bits.
        f"02 22 {RD} {ESI} 0000000a 30 {MAC} 20 {IP}",  # No label.
        f"02 26 {RD} {ESI} 0000000a 30 {MAC} 20 {IP} 000064 00",  # A piece of a second label.
        f"03 0d {RD} 0000000a 00",  # No router.
        f"05 22 {RD} {ESI} 00000000 21 c6336400 {IP} 000064",  # A /33.
        "01 00",
    ],
)
def test_malformed_route_is_delimited_and_treated_as_withdrawn(nlri):
    assert split_evpn(h(nlri + "6300")) == [h(nlri), h("6300")]
    assert evpn_key(h(nlri)) == h(nlri)
    with pytest.raises(TreatAsWithdraw):
        decode_evpn(h(nlri))


@pytest.mark.parametrize("data", ["02", "0205aabb", "630002"])
def test_overrun_resets_the_session(data):
    with pytest.raises(SessionReset):
        split_evpn(h(data))
    assert "past the end" in refusal("decode", "--family", "evpn", data)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.sampled_from(LAYOUTS), st.integers(0, 41), st.binary(max_size=2))
def test_mutated_route_raises_only_the_protocol_error(layout, place, octets):
    good = h(layout[0])
    try:
        for nlri in split_evpn(good[:place] + octets + good[place + 1 :]):
            route = decode_evpn(nlri)
            assert not route.rd or encode_evpn(route) == nlri
            assert decode_evpn(evpn_key(nlri)).mac == route.mac
    except ProtocolError:
        pass


HOST = {"route-type": 2, "ethernet-tag": 0, "mac-address": "00:00:5e:00:53:01"}
FIRST = {**HOST, "route-distinguisher": "65001:100", "ip-address": "192.0.2.10"}
TARGET = {"route-target": ["65001:100"]}
# Without VXLAN, the 100 that GoBGP writes unshifted is label 6 (RFC 7432 section 9.2.1).
MEANINGS = {
    "gobgp-evpn-rt2-ipv4": {**FIRST, **TARGET, "mpls-label": [6]},
    "gobgp-evpn-rt2-withdraw": FIRST,
    "gobgp-evpn-rt2-ipv6": {
        **HOST,
        "route-distinguisher": "192.0.2.1:100",
        "ethernet-tag": 10,
        "ip-address": "2001:db8::10",
        "vni": [100],
        "route-target": ["65001:100", "192.0.2.1:7", "65546:7"],
    },
    "gobgp-evpn-rt2-mac-only": {
        **HOST,
        **TARGET,
        "route-distinguisher": "65001:101",
        "mpls-label": [6],
    },
    "gobgp-evpn-rt2-two-labels": {
        **HOST,
        **TARGET,
        "route-distinguisher": "65001:102",
        "ethernet-segment": "00:11:22:33:44:55:66:77:88:99",
        "ip-address": "192.0.2.11",
        "vni": [10100, 50001],
    },
}


def test_every_captured_route_decodes_to_what_was_typed():
    captured = [v for v in vectors("captured") if v["family"] == "l2vpn-evpn" and v["nlri_hex"]]
    text = output("decode", "--json", "".join(v["update_hex"] for v in captured))
    messages = json.loads(text)["flowconf-messages:messages"]["message"]
    found = {}
    for vector, message in zip(captured, messages, strict=True):
        (route,) = message["update"]["withdrawn" if vector["kind"] == "withdraw" else "announced"]
        assert route["nlri"] == vector["nlri_hex"]
        found[vector["id"]] = route["evpn"]
    assert found == MEANINGS
