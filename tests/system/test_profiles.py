"""Legal rules that reset or confuse a real router are withheld from it, or sent in its dialect."""

import pytest

from tests.support.node import FSV1, FSV2, flowspec, leaves, neighbor, rule
from tests.support.peers import Bird, ExaBgp, Frr, GoBgp, Link
from tests.support.waiting import wait_for

L2VPN = ("l2vpn-flowspec",)
GROUP = leaves(**{"as": 65001}, group=10, direction="inbound")


def of_length(octets):
    """Ports that give a rule for a /32 an NLRI of this length: 7 octets, then 2 or 3 a port."""
    small = next(n for n in range(3) if (octets - 7 - 2 * n) % 3 == 0)
    large = (octets - 7 - 2 * small) // 3
    return leaves(port=[*range(2, 2 + 2 * small, 2), *range(1000, 1000 + 2 * large, 2)])


def with_offset(offset):
    return leaves(source_prefix="::1234:5678:9a00:0/104", source_offset=offset)


# Name -> destination, match and actions.
QUIRKS = {
    "239-octets": ("203.0.113.1/32", of_length(239), "<discard/>"),
    "240-octets": ("203.0.113.2/32", of_length(240), "<discard/>"),
    "six-terms": ("203.0.113.3/32", leaves(port=[1, 3, 5, 7, 9, 11]), "<discard/>"),
    "always-true": ("203.0.113.4/32", leaves(port="true"), "<discard/>"),
    "two-octet-flags": ("203.0.113.5/32", leaves(tcp_flags="0x0102"), "<discard/>"),
    "packet-rate": (
        "203.0.113.6/32",
        "",
        "<rate-limit><packets-per-second>10</packets-per-second></rate-limit>",
    ),
    "redirect-ip": ("203.0.113.7/32", "", "<redirect-ip>192.0.2.9</redirect-ip>"),
    "not-equal": ("203.0.113.8/32", leaves(port="!=80"), "<discard/>"),
    "interface-set": ("203.0.113.9/32", "", f"<discard/><interface-set>{GROUP}</interface-set>"),
    "offset-64": ("2001:db8::1/128", with_offset(64), "<discard/>"),
    "offset-65": ("2001:db8::2/128", with_offset(65), "<discard/>"),
    "flow-label": ("2001:db8::3/128", leaves(flow_label=70000), "<discard/>"),
    "whole-packets": ("2001:db8::5/128", leaves(fragment="not-a-fragment"), "<discard/>"),
    "ipv6-redirect": ("2001:db8::4/128", "", "<redirect-vrf>[2001:db8::9]:100</redirect-vrf>"),
}
NO_DESTINATION = (
    "<rule><name>source-only</name><match><ipv4><source-prefix>198.51.100.7/32</source-prefix>"
    "</ipv4></match><actions><accept/></actions></rule>"
)
WITHHELD = {
    GoBgp: {"239-octets", "240-octets"},
    Bird: {"offset-65"},
    Frr: {"239-octets", "240-octets", "six-terms", "ipv6-redirect", "interface-set"},
    ExaBgp: set(),
}


@pytest.mark.parametrize("kind", WITHHELD)
def test_a_preset_keeps_its_router_up(node, tmp_path, kind):
    with kind(tmp_path, Link(node.address, node.asn)) as peer:
        preset = kind.__name__.lower()
        node.speak(
            neighbor(peer.address, peer.asn, FSV1 + FSV2, peer.port, profile=preset, hold_time=0)
        )
        node.wait_established(peer.address)
        rules = (rule(name, to, actions, match) for name, (to, match, actions) in QUIRKS.items())
        node.commit(flowspec(*rules, NO_DESTINATION))

        sent = len(QUIRKS) + 1 - len(WITHHELD[kind])
        wait_for(lambda: sum(len(peer.received(family)) for family in FSV1), equals=sent)
        deliveries = {name: node.delivery(name, peer.address) for name in QUIRKS}
        withheld = {name: d["reason"] for name, d in deliveries.items() if d["state"] == "withheld"}
        assert withheld.keys() == WITHHELD[kind]
        state = node.neighbor_state(peer.address)
        assert (state["session-state"], state["established-transitions"]) == ("established", "1")


def test_without_its_preset_six_terms_reset_frr_and_the_rule_is_named(node, tmp_path):
    with Frr(tmp_path, Link(node.address, node.asn)) as frr:
        to, match, actions = QUIRKS["six-terms"]
        node.commit(flowspec(rule("six-terms", to, actions, match)))
        node.speak(neighbor(frr.address, frr.asn, FSV1, frr.port, connect_retry=1))
        suspects = wait_for(lambda: node.neighbor_state(frr.address).get("suspects"))
    assert [route["rule"] for route in suspects["route"]] == [["six-terms"]]


def test_an_l2vpn_rule_goes_to_gobgp_in_its_own_layout(node, tmp_path):
    with GoBgp(tmp_path, Link(node.address, node.asn, L2VPN)) as peer:
        node.speak(neighbor(peer.address, peer.asn, L2VPN, peer.port, profile="gobgp"))
        match = "<match><l2><vlan-id>100</vlan-id></l2></match><actions><discard/></actions>"
        name = leaves(name="vlan", route_distinguisher="65001:100")
        node.commit(flowspec(f"<rule>{name}{match}</rule>"))
        wait_for(lambda: list(peer.received(*L2VPN)), equals=["[rd: 65001:100][vid: ==100]"])

        peer.add("rd 65001:200 match vid ==200 then discard", *L2VPN)
        received = wait_for(
            lambda: [f for f in node.filters() if f["family"] == "bgp:l2vpn-flowspec"]
        )
    assert received[0]["match"] == {"l2": {"vlan-id": "200"}}
