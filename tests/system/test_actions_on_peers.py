"""Actions as real neighbours read them, and chains at an AS border."""

import pytest

from tests.support.action_vectors import xml
from tests.support.node import FSV2, flowspec, leaves, neighbor, rule
from tests.support.peers import ExaBgp, Link
from tests.support.waiting import wait_for

REDIRECT = "<redirect-ip>192.0.2.9</redirect-ip>"
# The actions of a rule, and ExaBGP's words for each community that it gets.
READINGS = [
    ("<accept/>", []),
    (xml("rate-limit", bits_per_second=76800), ["rate-limit:9600"]),
    (xml("rate-limit", packets_per_second=1000), ["rate-limit:1000:packets"]),
    ("<sample/><continue/><mark-dscp>10</mark-dscp>", ["action sample-terminal", "mark 10"]),
    ("<redirect-vrf>65001:119</redirect-vrf>", ["redirect:65001:119"]),
    (
        "<discard/>" + xml("interface-set", as_=1234, group=10, direction="inbound"),
        ["interface-set:input:1234:10", "rate-limit:0"],
    ),
]


@pytest.mark.parametrize(
    ("form", "words"),
    [("community", "redirect-to-nexthop-ietf 192.0.2.9"), ("next-hop", "redirect-to-nexthop")],
)
def test_exabgp_reads_each_action(node, tmp_path, form, words):
    readings = [*READINGS, (REDIRECT, [words])]
    with ExaBgp(tmp_path, Link(node.address, node.asn)) as peer:
        dialect = xml("profile-overrides", redirect_ip=form)
        node.speak(neighbor(peer.address, peer.asn, port=peer.port, extra=dialect))
        rules = (rule(n, f"203.0.113.{n}/32", actions) for n, (actions, _) in enumerate(readings))
        node.commit(flowspec(*rules))
        wait_for(
            lambda: [sorted(got) for _, got in sorted(peer.received().items())],
            equals=[expected for _, expected in readings],
        )


def test_a_chain_that_may_not_cross_the_border_keeps_its_whole_rule_home(node, edge, monkeypatch):
    def chain(name, crosses):
        last = f"<step>{leaves(order=2, crosses_as=crosses, mark_dscp=8)}</step>"
        steps = f"<step><order>1</order><sample/></step>{last}"
        return f"<action-chain><name>{name}</name>{steps}</action-chain>"

    monkeypatch.setattr(edge, "asn", 65002)
    edge.speak(neighbor(node.address, node.asn, FSV2))
    node.speak(neighbor(edge.address, edge.asn, FSV2, edge.port))
    node.commit(
        flowspec(
            chain("home", "false"),
            chain("away", "true"),
            rule("home", "203.0.113.1/32", "", action_chain="home"),
            rule("away", "203.0.113.2/32", "", action_chain="away"),
        )
    )
    wait_for(lambda: [len(each["action-chain"]["step"]) for each in edge.filters()], equals=[2])
    delivery = node.delivery("home", edge.address)
    assert delivery["state"] == "withheld"
    assert "step 2" in delivery["reason"]

    node.commit(flowspec(chain("away", "false")))
    wait_for(edge.filters, equals=[])
