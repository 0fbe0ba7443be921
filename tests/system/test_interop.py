"""Rules committed with ncclient, read from the real peers' own tables, and the reverse."""

import pytest

from tests.support.node import FSV1, FSV2, deleted, flowspec, leaves, neighbor, rule
from tests.support.peers import Bird, ExaBgp, Frr, GoBgp, Link
from tests.support.waiting import wait_for

NTP = leaves(protocol="udp", source_port=123, packet_length="468-1500")
WEB = leaves(protocol="tcp", destination_port=[80, "8080-8888"])
RATE = "<rate-limit><bytes-per-second>125000</bytes-per-second></rate-limit>"
VPN = ("ipv4-vpn-flowspec", "ipv6-vpn-flowspec")


def gobgp_table(peer, family):
    return {nlri: attributes[16]["value"] for nlri, attributes in peer.received(family).items()}


def bird_table(peer, family):
    return {nlri: attributes["ext_community"] for nlri, attributes in peer.received(family).items()}


def frr_table(peer, family):
    rules = peer.received(family)
    return {
        " ".join(f"{name} {value}" for name, value in entry.items() if name != "ecomlist"): entry[
            "ecomlist"
        ]
        for entry in rules
    }


# How each peer words: the IPv4 rule, the IPv6 rule, discard, and 125,000 bytes a second.
WORDING = {
    GoBgp: (
        gobgp_table,
        "[destination: 203.0.113.7/32][protocol: ==udp][source-port: ==123]"
        "[packet-length: >=468&<=1500]",
        "[destination: 2001:db8::7/128/0][protocol: ==tcp][destination-port: ==80 >=8080&<=8888]",
        [{"type": 128, "subtype": 6, "as": 0, "rate": 0}],
        [{"type": 128, "subtype": 6, "as": 0, "rate": 125000}],
    ),
    Bird: (
        bird_table,
        "flow4 { dst 203.0.113.7/32; proto 17; sport 123; length 468..1500; }",
        "flow6 { dst 2001:db8::7/128; next header 6; dport 80,8080..8888; }",
        "(generic, 0x80060000, 0x0)",
        "(generic, 0x80060000, 0x47f42400)",
    ),
    Frr: (
        frr_table,
        "to 203.0.113.7/32 proto = 17 srcp = 123 pktlen >= 468 , <= 1500",
        "to 2001:db8::7/128/off 0 proto = 6 dstp = 80 , >= 8080 , <= 8888",
        "FS:rate 0.000000",
        "FS:rate 125000.000000",
    ),
    ExaBgp: (
        ExaBgp.received,
        "flow destination-ipv4 203.0.113.7/32 protocol =udp source-port =123"
        " packet-length [ >=468&<=1500 ]",
        "flow destination-ipv6 2001:db8::7/128/0 next-header =tcp"
        " destination-port [ =80 >=8080&<=8888 ]",
        ["rate-limit:0"],
        ["rate-limit:125000"],
    ),
}


@pytest.mark.parametrize("asn", [65001, 65100], ids=["ibgp", "ebgp"])
@pytest.mark.parametrize("kind", WORDING)
def test_rules_are_added_changed_and_deleted_on_a_peer(node, tmp_path, kind, asn):
    table, ntp, web, discard, rate = WORDING[kind]
    with kind(tmp_path, Link(node.address, node.asn), asn=asn) as peer:
        node.speak(neighbor(peer.address, asn, FSV1 + FSV2, peer.port))
        node.commit(
            flowspec(
                rule("ntp", "203.0.113.7/32", match=NTP),
                rule("web", "2001:db8::7/128", RATE, match=WEB),
            )
        )
        wait_for(lambda: table(peer, "ipv4-flowspec"), equals={ntp: discard})
        wait_for(lambda: table(peer, "ipv6-flowspec"), equals={web: rate})
        assert node.delivery("ntp", peer.address) == {
            "address": peer.address,
            "state": "advertised",
            "route": [
                {"family": "bgp:ipv4-flowspec", "nlri": "130120cb00710703811106817b0a1301d4d505dc"}
            ],
        }

        node.commit(flowspec(rule("ntp", "203.0.113.7/32", RATE, match=NTP)))
        wait_for(lambda: table(peer, "ipv4-flowspec"), equals={ntp: rate})

        node.commit(flowspec(rule("ntp", "203.0.113.8/32", RATE, match=NTP)))
        moved = ntp.replace("113.7", "113.8")
        wait_for(lambda: table(peer, "ipv4-flowspec"), equals={moved: rate})

        node.commit(flowspec(deleted("rule", name="ntp"), deleted("rule", name="web")))
        for family in FSV1:
            wait_for(lambda family=family: table(peer, family), equals={})
        assert node.neighbor_state(peer.address)["established-transitions"] == "1"


def test_a_vpn_rule_reaches_gobgp_with_its_route_target(node, tmp_path):
    with GoBgp(tmp_path, Link(node.address, node.asn, VPN)) as peer:
        node.speak(neighbor(peer.address, peer.asn, VPN, peer.port))
        vpn = {"route_distinguisher": "65001:100", "route_target": "65001:7"}
        redirect = "<redirect-vrf>65001:666</redirect-vrf>"
        node.commit(flowspec(rule("scrub", "203.0.113.0/24", redirect, **vpn)))
        table = wait_for(lambda: gobgp_table(peer, VPN[0]))
    assert table == {
        "[rd: 65001:100][destination: 203.0.113.0/24]": [
            {"type": 128, "subtype": 8, "value": "65001:666"},
            {"type": 0, "subtype": 2, "value": "65001:7"},
        ]
    }


def originate_in_gobgp(peer):
    peer.add(
        "match destination 203.0.113.7/32 protocol udp source-port ==123 >=1024&<=2048"
        " then rate-limit 125000"
    )
    peer.add("match destination 2001:db8::/48 then discard", "ipv6-flowspec")
    return lambda: peer.delete("match destination 2001:db8::/48", "ipv6-flowspec")


def originate_in_bird(peer):
    peer.originate(
        "flow4 { dst 203.0.113.7/32; proto 17; sport 123,1024..2048; }"
        " { bgp_ext_community.add((generic, 0x80060000, 0x47f42400)); }"
    )
    peer.originate(
        "flow6 { dst 2001:db8::/48; } { bgp_ext_community.add((generic, 0x80060000, 0)); }",
        family="ipv6-flowspec",
    )
    return lambda: peer.originate(family="ipv6-flowspec")


def originate_in_exabgp(peer):
    peer.send(
        "announce flow route { match { destination 203.0.113.7/32; protocol udp;"
        " source-port [ =123 >=1024&<=2048 ]; } then { rate-limit 125000; } }"
    )
    route = "flow route { match { destination 2001:db8::/48/0; } then { discard; } }"
    peer.send(f"announce {route}")
    return lambda: peer.send(f"withdraw {route}")


@pytest.mark.parametrize(
    ("kind", "originate"),
    [(GoBgp, originate_in_gobgp), (Bird, originate_in_bird), (ExaBgp, originate_in_exabgp)],
)
def test_a_peers_rules_show_in_get(node, tmp_path, kind, originate):
    node.speak(neighbor("127.0.0.1", 65001))
    with kind(tmp_path, Link(node.address, node.asn, port=node.port)) as peer:
        withdraw_ipv6 = originate(peer)
        wait_for(lambda: len(node.filters()), equals=2)
        ipv4, ipv6 = node.filters()
        assert ipv4["match"] == {
            "ipv4": {
                "destination-prefix": "203.0.113.7/32",
                "protocol": "udp",
                "source-port": ["123", "1024-2048"],
            }
        }
        assert ipv4["actions"] == {"rate-limit": {"bytes-per-second": "125000"}}
        assert ipv4["validation"] == {"state": "valid"}
        assert ipv4["installation"]["state"] == "not-enforced"
        assert [path["source"] for path in ipv4["path"]] == [peer.address]
        assert ipv6["match"] == {"ipv6": {"destination-prefix": "2001:db8::/48"}}
        assert ipv6["actions"] == {"discard": None}

        withdraw_ipv6()
        wait_for(lambda: [entry["id"] for entry in node.filters()], equals=[ipv4["id"]])
