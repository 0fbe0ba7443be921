"""The RPCs that encode, decode and preview rules, and the action that adopts one."""

import pytest
from ncclient.operations import RPCError

from tests.support.node import FSV1, FSV2, deleted, flowspec, join, leaves, rule
from tests.support.waiting import wait_for

NAMESPACES = 'xmlns="urn:flowconf:flowspec" xmlns:bgp="urn:flowconf:bgp"'
# RFC 8955 section 4.3.1: all packets to 192.0.2.0/24 and TCP port 25.
EXAMPLE_NLRI = "0b0118c00002038106048119"
EXAMPLE = leaves(destination_prefix="192.0.2.0/24", protocol="tcp", port=25)


def adopt(node, filter_id, name):
    target = f"<filter><id>{filter_id}</id><adopt><name>{name}</name></adopt></filter>"
    body = flowspec(f"<filters>{target}</filters>")
    node.call(f'<action xmlns="urn:ietf:params:xml:ns:yang:1">{body}</action>')


def test_encode_rule_gives_each_family(node):
    body = f"<order>10</order><match><ipv4>{EXAMPLE}</ipv4></match><actions><discard/></actions>"
    routes = node.call(f"<encode-rule {NAMESPACES}>{body}</encode-rule>")["route"]
    fsv2 = "001d 0000000a 0000000000000000 0001 000d 0118c00002 03028106 04028119"
    assert {route["family"]: (route["nlri"], route["extended-community"]) for route in routes} == {
        "bgp:ipv4-fsv2": (fsv2.replace(" ", ""), "8006000000000000"),
        "bgp:ipv4-flowspec": (EXAMPLE_NLRI, "8006000000000000"),
    }


@pytest.mark.parametrize(
    ("family", "cause"), [("ipv6-flowspec", "cannot carry"), ("evpn", "not a flow specification")]
)
def test_encode_rule_refuses_the_wrong_family(node, family, cause):
    body = f"<family>bgp:{family}</family><match><ipv4>{EXAMPLE}</ipv4></match>"
    with pytest.raises(RPCError, match=cause):
        node.call(f"<encode-rule {NAMESPACES}>{body}</encode-rule>")


def test_decode_nlri_invents_no_action(node):
    def decode(**values):
        body = leaves(family="bgp:ipv4-flowspec", **values)
        return node.call(f"<decode-nlri {NAMESPACES}>{body}</decode-nlri>")["rule"]

    match = {"ipv4": {"destination-prefix": "192.0.2.0/24", "protocol": "tcp", "port": "25"}}
    assert decode(nlri=EXAMPLE_NLRI) == [{"position": "1", "match": match}]
    marked = decode(nlri=EXAMPLE_NLRI * 2, extended_community="800900000000002e")
    assert [entry["actions"] for entry in marked] == [{"mark-dscp": "46"}] * 2
    with pytest.raises(RPCError, match="runs past the end"):
        decode(nlri=EXAMPLE_NLRI[:-2])


@pytest.mark.parametrize(("families", "order"), [(FSV2, "10"), (FSV1, "4294967295")])
def test_an_adopted_filter_outlives_its_sender(node, edge, families, order):
    join(node, edge, families)
    node.commit(flowspec(rule("a", "203.0.113.7/32", "<accept/>", leaves(port=53), order=10)))
    (received,) = wait_for(edge.filters)
    adopt(edge, received["id"], "mine")
    with pytest.raises(RPCError):
        adopt(edge, received["id"], "mine")
    node.commit(flowspec(deleted("rule", name="a")))

    wait_for(lambda: [len(entry["path"]) for entry in edge.filters()], equals=[1])
    (adopted,) = edge.get(flowspec("<rule/>"))["flowspec"]["rule"]
    assert (adopted["name"], adopted["order"]) == ("mine", order)
    assert (adopted["match"], adopted["actions"]) == (received["match"], {"accept": None})


def test_adopting_a_filter_that_is_not_there_is_refused(node):
    with pytest.raises(RPCError) as refusal:
        adopt(node, f"ipv4-flowspec:{EXAMPLE_NLRI}", "mine")
    assert refusal.value.tag == "data-missing"


def test_preview_shows_the_updates_of_the_candidate_and_sends_none(node, edge):
    join(node, edge, FSV1)
    node.commit(flowspec(rule("same", "192.0.2.1/32"), rule("old", "192.0.2.2/32")))
    wait_for(lambda: len(edge.filters()), equals=2)
    edit = flowspec(
        deleted("rule", name="old"),
        rule("same", "192.0.2.1/32", description="No difference on the wire"),
        rule("new", "192.0.2.3/32"),
        rule("pinned", "192.0.2.4/32", version="fsv2"),
    )
    node.session.edit_config(f"<config>{edit}</config>")
    (preview,) = node.call(f"<preview {NAMESPACES}/>", ["neighbor"])["neighbor"]
    assert (preview["announce"]["rule"], preview["announce"]["nlri"]) == ("new", "060120c0000203")
    assert (preview["withdraw"]["rule"], preview["withdraw"]["nlri"]) == ("old", "060120c0000202")
    assert preview["withheld"]["rule"] == "pinned"
    assert node.delivery("old", edge.address)["state"] == "advertised"
