"""Every example goes from a controller through a reflector to an edge, and reads back equal."""

import pytest
from lxml import etree

from tests.support.node import join
from tests.support.tools import ROOT
from tests.support.waiting import wait_for
from tests.support.yanglint import complaints

EXAMPLES = sorted((ROOT / "examples" / "rules").glob("*.xml"))
KINDS = ("ipv4", "ipv6", "ipv4-vpn", "ipv6-vpn", "l2", "l2vpn")
FSV2 = (*(f"{kind}-fsv2" for kind in KINDS), "sfc-fsv2", "sfc-vpn-fsv2")
FSV1 = tuple(f"{kind}-flowspec" for kind in (*KINDS, "ipv4-tunnel", "ipv6-tunnel", "l2-tunnel"))
CLIENT = "<route-reflector-client>true</route-reflector-client>"
SAID = (
    "route-distinguisher",
    "route-target",
    "match",
    "actions",
    "action-chain",
    "dependent-chain",
)


def said(entry):
    return {name: entry[name] for name in SAID if name in entry}


def our_state(node):
    data = node.session.get().data_ele
    ours = (top for top in data if top.tag.startswith("{urn:flowconf:"))
    return "".join(etree.tostring(top).decode() for top in ours)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_reads_back_equal_at_the_edge(node, edge, node_at, example):
    reflector = node_at("127.0.0.4")
    for client in (node, edge):
        join(client, reflector, FSV1 + FSV2, listener_extra=CLIENT)
    node.commit(etree.tostring(etree.parse(example).getroot()).decode())

    own = {entry["id"]: entry for entry in node.filters()}
    rules = node.get('<flowspec xmlns="urn:flowconf:flowspec"><rule/></flowspec>')["flowspec"][
        "rule"
    ]
    matches = {}  # By the id of each route that carries a rule.
    for configured in (each for each in rules if each["status"]["state"] == "active"):
        for route in configured["status"]["neighbor"][0]["route"]:
            route_id = f"{route['family'].removeprefix('bgp:')}:{route['nlri']}"
            listed = next(e for e in own.values() if e["path"][0]["rule"] == [configured["name"]])
            matches[route_id] = listed["match"]
    assert matches
    wait_for(lambda: {entry["id"]: entry["match"] for entry in edge.filters()}, equals=matches)

    received = {entry["id"]: entry for entry in edge.filters()}
    assert {key: said(received[key]) for key in own} == {key: said(own[key]) for key in own}
    assert {entry["validation"]["state"] for entry in received.values()} == {"valid"}
    assert complaints(our_state(node), "data") == complaints(our_state(edge), "data") == ""
