"""Two nodes: what the controller's status and the edge's filter table say."""

import pytest

from tests.support.node import (
    FSV1,
    FSV2,
    bgp,
    deleted,
    destinations,
    flowspec,
    join,
    leaves,
    neighbor,
    rule,
)
from tests.support.waiting import wait_for

ACCEPT = "<accept/>"


def settled(node, name, address):
    """A rule's delivery to a neighbour, once nothing is left to write."""
    return wait_for(lambda: (d := node.delivery(name, address))["state"] != "pending" and d)


def wait_filters(node, count):
    return wait_for(lambda: len(filters := node.filters()) == count and filters)


def test_the_edge_lists_fsv2_by_order_and_then_fsv1_by_precedence(node, edge):
    join(node, edge)
    node.commit(
        flowspec(
            rule("wide", "203.0.113.0/24", "<mark-dscp>10</mark-dscp>", order=10),
            rule("host", "203.0.113.7/32", order=20, allow_reordering="true"),
            rule("other", "198.51.100.0/24", order=20),
        )
    )
    filters = wait_filters(edge, 6)
    assert [entry["position"] for entry in filters] == list("123456")
    assert destinations(filters[:3]) == ["203.0.113.0/24", "198.51.100.0/24", "203.0.113.7/32"]
    assert destinations(filters[3:]) == ["198.51.100.0/24", "203.0.113.7/32", "203.0.113.0/24"]
    assert [entry["installation"]["state"] for entry in filters] == (
        ["not-enforced"] * 3 + ["superseded"] * 3
    )
    # Length, order 10, no dependent chain, filter type 1, value length, 203.0.113.0/24.
    expected = bytes.fromhex("0015 0000000a 0000000000000000 0001 0005 0118cb0071")
    assert filters[0]["nlri"] == expected.hex()

    edge.commit(flowspec("<fsv1-start-order>15</fsv1-start-order>"))
    assert [entry["order"] for entry in edge.filters()] == ["10", "15", "15", "15", "20", "20"]


def test_status_follows_the_session_and_the_rule(node, edge):
    node.speak(neighbor(edge.address, edge.asn, FSV2, edge.port, connect_retry=1))
    node.commit(flowspec(rule("a", "203.0.113.7/32")))
    assert node.delivery("a", edge.address)["state"] == "down"

    edge.speak(neighbor(node.address, node.asn, FSV1 + FSV2))
    (received,) = wait_filters(edge, 1)
    status = node.status("a")
    assert status["state"] == "active"
    assert status["installation"]["state"] == "not-enforced"
    assert status["neighbor"][0]["route"] == [{"family": "bgp:ipv4-fsv2", "nlri": received["nlri"]}]
    assert node.filters()[0]["path"][0]["rule"] == ["a"]

    node.commit(flowspec(rule("a", "203.0.113.7/32", enabled="false")))
    assert node.status("a")["state"] == "disabled"
    assert settled(node, "a", edge.address)["reason"] == "the rule is disabled"
    wait_for(edge.filters, equals=[])
    assert node.filters() == []


def test_status_shows_the_rate_that_was_sent(node):
    rate = "<rate-limit><bytes-per-second>12500000000</bytes-per-second></rate-limit>"
    node.commit(flowspec(rule("a", "203.0.113.7/32", rate)))
    assert node.status("a")["actions"] == {"rate-limit": {"bytes-per-second": "12499999744"}}


def test_accept_is_explicit_in_fsv2_and_no_action_in_fsv1(node, edge):
    join(node, edge)
    node.commit(flowspec(rule("a", "203.0.113.7/32", ACCEPT)))
    fsv2, fsv1 = wait_filters(edge, 2)
    assert fsv2["actions"] == {"accept": None}
    assert "actions" not in fsv1
    assert "accept" in fsv1["effective-action"]


def test_of_two_orders_for_one_match_fsv1_gets_the_first(node, edge):
    join(node, edge, FSV1)
    mark = "<mark-dscp>10</mark-dscp>"
    node.commit(
        flowspec(rule("b", "203.0.113.7/32", order=20), rule("a", "203.0.113.7/32", mark, order=10))
    )
    assert wait_filters(edge, 1)[0]["actions"] == {"mark-dscp": "10"}
    second = settled(node, "b", edge.address)
    assert second["state"] == "withheld"
    assert "an earlier rule has the same match" in second["reason"]
    assert second["earlier-rule"] == "a"

    node.commit(flowspec(deleted("rule", name="a")))
    wait_for(lambda: [entry["actions"] for entry in edge.filters()], equals=[{"discard": None}])
    assert settled(node, "b", edge.address)["state"] == "advertised"


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"version": "fsv2"}, "pinned to FSv2"),
        ({"match": leaves(ttl=1)}, "ttl"),
        ({"route_distinguisher": "65001:1"}, "ipv4-vpn-flowspec"),
    ],
)
def test_a_rule_that_no_negotiated_family_can_say_is_withheld(node, edge, settings, reason):
    join(node, edge, FSV1)
    node.commit(flowspec(rule("a", "203.0.113.7/32", **settings), rule("b", "203.0.113.8/32")))
    assert destinations(wait_filters(edge, 1)) == ["203.0.113.8/32"]
    delivery = node.delivery("a", edge.address)
    assert delivery["state"] == "withheld"
    assert reason in delivery["reason"]


def test_a_rule_goes_only_to_its_neighbours_with_its_communities(node, edge, node_at):
    other = node_at("127.0.0.4")
    node.speak("<neighbor-group><name>border</name></neighbor-group>")
    join(node, edge, FSV2, dialler_extra="<group>border</group>")
    join(node, other, FSV2)
    tags = {"community": "65001:666", "large_community": "65001:1:2", "local_preference": 200}
    node.commit(
        flowspec(
            rule("a", "203.0.113.7/32", **tags, advertise_to=leaves(neighbor_group="border")),
            rule("b", "203.0.113.7/32", ACCEPT, advertise_to=leaves(neighbor=other.address)),
        )
    )
    (path,) = wait_filters(edge, 1)[0]["path"]
    assert (path["community"], path["large-community"], path["local-preference"]) == (
        "65001:666",
        "65001:1:2",
        "200",
    )
    assert wait_filters(other, 1)[0]["actions"] == {"accept": None}
    assert node.delivery("a", other.address)["reason"] == "the rule is limited to other neighbours"


def test_code_points_are_configuration(node, edge):
    points = "<code-points><fsv2-vpn-safi>250</fsv2-vpn-safi></code-points>"
    node.commit(flowspec(rule("a", "192.0.2.0/24", order=10, route_distinguisher="65000:1")))
    join(node, edge, ("ipv4-vpn-fsv2",))
    assert "0001f2" in wait_filters(edge, 1)[0]["nlri"]
    for each in (node, edge):
        each.commit(bgp(points))
    wait_for(lambda: ["0001fa" in entry["nlri"] for entry in edge.filters()], equals=[True])


def chain(name, dscp):
    steps = (
        f"<step><order>10</order><mark-dscp>{dscp}</mark-dscp></step>"
        "<step><order>20</order><redirect-ip>192.0.2.9</redirect-ip></step>"
    )
    return f"<action-chain><name>{name}</name>{steps}</action-chain>"


def test_editing_a_chain_updates_just_the_rules_that_use_it(node, edge):
    join(node, edge, FSV2)
    rules = [rule(name, f"203.0.113.{n}/32", "", action_chain=name) for n, name in enumerate("xy")]
    node.commit(flowspec(chain("x", 10), chain("y", 20), *rules))
    wait_filters(edge, 2)
    updates = int(edge.neighbor_state(node.address)["counters"]["updates-received"])

    node.commit(flowspec(chain("y", 30)))
    wait_for(
        lambda: [entry["action-chain"]["step"][0]["mark-dscp"] for entry in edge.filters()],
        equals=["10", "30"],
    )
    assert int(edge.neighbor_state(node.address)["counters"]["updates-received"]) == updates + 1


def test_a_dependent_chain_says_which_members_are_missing(node, edge):
    def member(item):
        place = leaves(id=7, count=3, item=item)
        return rule(f"m{item}", f"203.0.113.{item}/32", dependent_chain=place)

    def missing():
        return [entry["dependent-chain"].get("missing-item") for entry in edge.filters()]

    join(node, edge)
    node.commit(flowspec(member(2)))
    wait_for(missing, equals=[["1", "3"]])
    assert "lacks item 1, 3" in edge.filters()[0]["installation"]["reason"]
    node.commit(flowspec(member(1), member(3)))
    wait_for(missing, equals=[None] * 3)
    node.commit(flowspec(deleted("rule", name="m1")))
    wait_for(missing, equals=["1", "1"])
