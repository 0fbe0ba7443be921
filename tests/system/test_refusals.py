"""A wrong rule is refused with its path and the cause, and nothing changes."""

import pytest
from lxml import etree
from ncclient.operations import RPCError

from tests.support.node import flowspec, leaves, rule

HOST = "203.0.113.7/32"
GOOD = rule("good", "198.51.100.1/32", order=5)
BOTH_FAMILIES = (
    f"<rule><name>bad</name><match><ipv4><destination-prefix>{HOST}</destination-prefix></ipv4>"
    "<ipv6><source-prefix>2001:db8::/32</source-prefix></ipv6></match>"
    "<actions><discard/></actions></rule>"
)
TWO_SOURCES = leaves(source_prefix=["192.0.2.0/24", "192.0.3.0/24"])
MANY_PORTS = leaves(port=list(range(1000, 3800, 2)))


def bad(**settings):
    return rule("bad", settings.pop("to", HOST), **settings)


def member(name, to, **place):
    return rule(name, to, dependent_chain=leaves(id=1, **place))


CASES = {
    "both families": (BOTH_FAMILIES, "match", "ipv"),
    "IPv6 source in an IPv4 rule": (
        bad(match=leaves(source_prefix="2001:db8::/32")),
        "source-prefix",
        "IPv4",
    ),
    "two sources": (bad(match=TWO_SOURCES), "source-prefix", "once"),
    "port with ICMP": (bad(match=leaves(protocol="icmp", port=53)), "ipv4", "tcp or udp"),
    "reversed range": (bad(match=leaves(port="2048-1024")), "port", "reversed"),
    "too large": (bad(match=leaves(packet_length="99971-99985")), "packet-length", "65535"),
    "host bits": (bad(to="203.0.113.7/24"), "destination-prefix", "host bits"),
    "no action": (bad(actions=""), "rule", "must state its actions"),
    "discard and redirect": (
        bad(actions="<discard/><redirect-ip>192.0.2.9</redirect-ip>"),
        "discard",
        "redirect",
    ),
    "order zero": (bad(order=0), "order", "Order 0"),
    "too long for any version": (bad(match=MANY_PORTS), "rule", "4095"),
    "pinned to a version without TTL": (
        bad(match=leaves(ttl=1), version="fsv1"),
        "version",
        "ttl",
    ),
    "ends before it starts": (
        bad(starts_at="2100-01-02T00:00:00Z", expires_at="2100-01-01T00:00:00Z"),
        "expires-at",
        "before it starts",
    ),
    "unknown chain": (bad(action_chain="none"), "action-chain", "none"),
    "duplicate": (bad(to="198.51.100.1/32", order=5), "rule", "duplicate of rule 'good'"),
    "duplicate in other words": (
        rule("a", HOST, match=leaves(port=[80, 81])) + bad(match=leaves(port="80-81")),
        "rule",
        "duplicate of rule 'a'",
    ),
    "chain item taken": (
        member("a", HOST, count=2, item=1) + member("bad", "203.0.113.8/32", count=2, item=1),
        "item",
        "rule 'a' is already item 1",
    ),
    "chain counts differ": (
        member("a", HOST, count=2, item=1) + member("bad", "203.0.113.8/32", count=3, item=2),
        "count",
        "a count of 2",
    ),
}


@pytest.mark.parametrize(("rules", "place", "cause"), CASES.values(), ids=CASES)
def test_a_wrong_rule_is_refused_whole(node, rules, place, cause):
    node.commit(flowspec(GOOD))
    with pytest.raises(RPCError) as refusal:
        node.commit(flowspec(rule("also-good", "198.51.100.2/32"), rules))

    path = refusal.value.xml.find("{*}error-path")
    namespaces = {prefix: uri for prefix, uri in path.nsmap.items() if prefix}
    etree.XPath(path.text, namespaces=namespaces)(refusal.value.xml)  # Every prefix is declared.
    assert "'bad'" in path.text
    assert place in path.text
    assert cause in refusal.value.message
    assert [entry["name"] for entry in node.get(flowspec("<rule/>"))["flowspec"]["rule"]] == [
        "good"
    ]


@pytest.mark.parametrize(
    "settings",
    [
        {"order": 6},
        {"order": 5, "enabled": "false"},
        {"order": 5, "expires_at": "2020-01-01T00:00:00Z"},
        {"order": 5, "route_distinguisher": "65001:1"},
    ],
)
def test_the_same_match_is_no_duplicate_unless_both_would_be_on_the_wire(node, settings):
    node.commit(flowspec(GOOD, rule("twin", "198.51.100.1/32", **settings)))
    assert node.status("good")["state"] == "active"


def test_one_rule_may_take_over_when_another_expires(node):
    moment = "2100-01-01T00:00:00Z"
    node.commit(flowspec(rule("a", HOST, expires_at=moment), rule("b", HOST, starts_at=moment)))
    assert [node.status(name)["state"] for name in "ab"] == ["active", "scheduled"]
    with pytest.raises(RPCError, match="duplicate of rule 'b'"):
        node.commit(flowspec(rule("a", HOST, expires_at="2100-01-01T00:00:01Z")))
