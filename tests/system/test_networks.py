"""Small networks of flowconf nodes and real routers: reflection, validation and mixed versions."""

from tests.support.node import FSV1, FSV2, deleted, destinations, flowspec, join, neighbor, rule
from tests.support.peers import Bird, Frr, GoBgp, Link
from tests.support.waiting import wait_for

UNICAST = ("ipv4-unicast",)
CLIENT = "<route-reflector-client>true</route-reflector-client>"
DISCARD_IN_BIRD = "{ bgp_ext_community.add((generic, 0x80060000, 0)); }"


def held(node):
    return {
        (entry["family"].removeprefix("bgp:"), *destinations([entry])) for entry in node.filters()
    }


def test_the_five_peers_of_the_draft_each_get_the_versions_that_they_speak(node_at, tmp_path):
    """draft-hares-idr-fsv2-ip-basic-00, section 4.3, example 3."""
    a, c, e = (node_at(f"127.0.0.{n}") for n in (2, 3, 4))
    with (
        GoBgp(tmp_path, Link(a.address, a.asn)) as b,
        Bird(tmp_path, Link(a.address, a.asn, UNICAST), address="127.0.0.5") as d,
    ):
        everything = FSV1 + FSV2 + UNICAST
        a.speak(
            *(neighbor(peer.address, peer.asn, everything, peer.port, CLIENT) for peer in (b, d))
        )
        for peer, families in ((c, FSV2), (e, FSV1 + FSV2)):
            peer.speak(neighbor(a.address, a.asn, families))
            a.speak(neighbor(peer.address, peer.asn, everything, peer.port, CLIENT))
        a.wait_established(b.address, c.address, d.address, e.address)
        a.commit(flowspec(rule("from-a", "203.0.113.1/32")))
        b.add("match destination 203.0.113.2/32 then discard")
        c.commit(flowspec(rule("from-c", "203.0.113.3/32")))

        fsv1 = {("ipv4-flowspec", "203.0.113.1/32"), ("ipv4-flowspec", "203.0.113.2/32")}
        fsv2 = {("ipv4-fsv2", "203.0.113.1/32"), ("ipv4-fsv2", "203.0.113.3/32")}
        wait_for(lambda: held(e), equals=fsv1 | fsv2)
        wait_for(lambda: held(c), equals=fsv2)
        wait_for(lambda: list(b.received()), equals=["[destination: 203.0.113.1/32]"])
        assert a.delivery("from-a", d.address)["state"] == "withheld"
        assert d.established()
        assert d.received() == d.received("ipv4-unicast") == {}


def test_a_rule_reaches_an_edge_through_bird_as_route_reflector(node, edge, tmp_path):
    links = [Link(each.address, each.asn, reflector_client=True) for each in (node, edge)]
    with Bird(tmp_path, *links) as bird:
        for each in (node, edge):
            each.speak(neighbor(bird.address, bird.asn, FSV1 + FSV2, bird.port))
        node.commit(flowspec(rule("a", "203.0.113.7/32")))
        (received,) = wait_for(edge.filters)
        assert received["actions"] == {"discard": None}
        assert received["validation"] == {"state": "valid"}
        (path,) = received["path"]
        assert (path["originator"], path["cluster-list"]) == (node.router_id, bird.router_id)

        node.commit(flowspec(deleted("rule", name="a")))
        wait_for(edge.filters, equals=[])


def test_a_rule_from_gobgp_is_reflected_to_frr(node, tmp_path):
    link = Link(node.address, node.asn)
    with (
        GoBgp(tmp_path, link) as gobgp,
        Frr(tmp_path, link, address="127.0.0.5", router_id="192.0.2.105") as frr,
    ):
        node.speak(*(neighbor(p.address, p.asn, FSV1, p.port, CLIENT) for p in (gobgp, frr)))
        gobgp.add("match destination 203.0.113.7/32 protocol udp then discard")
        reflected = {"to": "203.0.113.7/32", "proto": "= 17", "ecomlist": "FS:rate 0.000000"}
        wait_for(frr.received, equals=[reflected])
        gobgp.delete("match destination 203.0.113.7/32 protocol udp")
        wait_for(frr.received, equals=[])


def test_a_customer_may_filter_only_the_prefixes_that_it_announces(node, edge, tmp_path):
    def verdicts():
        filters = node.filters()
        return dict(zip(destinations(filters), (f["validation"] for f in filters), strict=True))

    join(node, edge, FSV1, listener_extra="<validation><enabled>false</enabled></validation>")
    with Bird(tmp_path, Link(node.address, node.asn, FSV1 + UNICAST), asn=65100) as customer:
        node.speak(neighbor(customer.address, customer.asn, FSV1 + UNICAST, customer.port))
        customer.originate("192.0.2.0/24 blackhole", family="ipv4-unicast")
        customer.originate(
            *(
                f"flow4 {{ dst {to}; }} {DISCARD_IN_BIRD}"
                for to in ("192.0.2.7/32", "203.0.113.0/24")
            )
        )
        wait_for(
            lambda: {to: verdict["state"] for to, verdict in verdicts().items()},
            equals={"192.0.2.7/32": "valid", "203.0.113.0/24": "invalid"},
        )
        assert "unicast" in verdicts()["203.0.113.0/24"]["reason"]
        wait_for(lambda: destinations(edge.filters()), equals=["192.0.2.7/32"])

        customer.originate(family="ipv4-unicast")
        wait_for(lambda: verdicts()["192.0.2.7/32"]["state"], equals="invalid")
        wait_for(edge.filters, equals=[])
