"""The 2021 layout of FSv2 as the dialect of one neighbour."""

import pytest

from tests.support.command import output
from tests.support.node import flowspec, join, leaves, rule
from tests.support.waiting import wait_for

FAMILIES = ("ipv4-fsv2",)
CHAIN = (
    "<action-chain><name>mark</name>"
    "<step><order>20</order><mark-dscp>10</mark-dscp></step></action-chain>"
)
# Order 10, identifier 0, type 1, eight octets: AFI and SAFI, then 192.0.2.0/24.
FILTER = "0000000a 00000000 0001 0008 0001f1 0118c00002"
# The same order and identifier, type 2, nine octets: step 20, no chain, mark DSCP 10.
ACTIONS = "0000000a 00000000 0002 0009 0014 0000 0009 0001 0a"


@pytest.mark.parametrize(
    ("in_nlri", "nlri"), [("false", f"0014 {FILTER}"), ("true", f"0029 {FILTER} {ACTIONS}")]
)
def test_a_rule_goes_in_the_old_layout_or_is_withheld(node, edge, in_nlri, nlri):
    overrides = leaves(fsv2_layout="draft-2021", actions_in_nlri=in_nlri)
    dialect = f"<profile-overrides>{overrides}</profile-overrides>"
    join(node, edge, FAMILIES, dialect, dialect)
    marked = rule("marked", "192.0.2.0/24", "", order=10, action_chain="mark")
    node.commit(flowspec(CHAIN, rule("ttl", "192.0.2.1/32", match=leaves(ttl=1)), marked))

    wait_for(lambda: [entry["nlri"] for entry in edge.filters()], equals=[nlri.replace(" ", "")])
    assert edge.filters()[0]["action-chain"] == node.filters()[0]["action-chain"]
    wait_for(lambda: node.status("ttl")["neighbor"][0]["state"], equals="withheld")
    assert "2021 layout" in node.status("ttl")["neighbor"][0]["reason"]
    explained = output("explain", "--state-dir", edge.state_dir, "--to", "192.0.2.1")
    assert "received: " in explained and "192.0.2.0/24" in explained
