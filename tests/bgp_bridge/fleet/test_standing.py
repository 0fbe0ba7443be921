"""A rule is found on a node in whichever form it travelled, and only as it now is."""

from itertools import permutations
from types import SimpleNamespace

import pytest

from bgp_bridge.fleet.reader import Report
from bgp_bridge.fleet.standing import NodeState, Standing, judge, summarize, with_derived
from bgp_bridge.flow import actions as a
from bgp_bridge.flow.action_table import canonical
from bgp_bridge.flow.chain import Step
from bgp_bridge.flow.match import DependentChain
from bgp_bridge.rules.installation import Installation, InstallationState
from bgp_bridge.rules.own import DEFAULT_TERMS, compile_rule, traffic_of
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS
from bgp_bridge.wire.errors import Inexpressible
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.flow_route import decode_route, encode_rule
from bgp_bridge.wire.profile import PRESETS, Fsv2Layout, Profile, RedirectIpForm
from tests.support.action_vectors import VECTORS, rt, rule

DISCARD, MARK = rule(a.Discard()), rule(a.MarkDscp(8))
_COMPILED = compile_rule("r", DISCARD, DEFAULT_TERMS, DEFAULT_CODEPOINTS)
PROFILES = (
    *PRESETS.values(),
    Profile(redirect_ip=RedirectIpForm.NEXT_HOP),
    Profile(fsv2_layout=Fsv2Layout.DRAFT_2021),
    Profile(fsv2_layout=Fsv2Layout.DRAFT_2021, actions_in_nlri=True),
)


def own(stated):
    """Not compiled, since some of these rules fit no version."""
    return _COMPILED._replace(order=stated.order, forms=SimpleNamespace(rule=stated))


def held(stated, state="installed", reason=None, fsv1=False):
    stated = stated._replace(order=None) if fsv1 else stated
    installation = Installation(InstallationState(state), reason)
    return Report(f"order {stated.order}", stated, traffic_of(stated), installation)


def standing(stated, *reports):
    configured = own(stated)
    (found,) = {judge(configured, order, [configured])[:3] for order in permutations(reports)}
    return found


def arrivals(stated):
    for family in (Family.IPV4_FLOWSPEC, Family.IPV4_FSV2):
        for profile in PROFILES:
            try:
                route = encode_rule(stated, family, profile)
            except Inexpressible:
                continue
            yield from decode_route(family, *route, profile)


def test_every_action_is_recognised_in_every_form_and_taken_for_no_other():
    sets = {canonical([v.action, *more]) for v in VECTORS for more in ([], [a.Accept()])}
    sets |= {(a.Accept(),), canonical([a.Sample(), a.Continue(), a.MarkDscp(8)])}
    rules = {actions: [rule(*actions), rule(chain=(Step(5, actions),))] for actions in sets}
    tried = 0
    for actions, forms in rules.items():
        for stated in forms:
            for arrived in set(arrivals(stated)):
                tried += 1
                assert standing(stated, held(arrived))[0] == "installed", (stated, arrived)
                for other in sets - {actions}:
                    if set(other) ^ set(actions) != {a.Accept()}:
                        assert standing(rule(*other), held(arrived))[0] == "different"
    assert tried > 100


@pytest.mark.parametrize(
    ("other", "how"),
    [
        (MARK, "with other actions"),
        (rule(), "with other actions"),
        (DISCARD._replace(chain=(Step(1, (a.Sample(),)),)), "with other actions"),
        (DISCARD._replace(order=11), "at another order"),
        (DISCARD._replace(route_targets=(rt("65001:1"),)), "with other route targets"),
        (DISCARD._replace(dependency=DependentChain(1, 2, 1)), "in another dependent chain"),
    ],
)
def test_the_rule_as_it_was_is_not_the_rule(other, how):
    assert standing(DISCARD, held(other)) == ("different", f"the node holds this match {how}", None)


def test_of_two_forms_the_one_in_use_counts():
    superseded = held(DISCARD, "superseded", "twin", fsv1=True)
    failed = held(DISCARD, "failed", "no")
    assert standing(DISCARD, superseded, failed) == ("failed", "no", "order 10")
    assert standing(DISCARD, superseded, held(MARK))[0] == "different"
    assert standing(DISCARD, superseded)[0] == "superseded"
    assert standing(DISCARD, held(DISCARD, fsv1=True), failed) == ("installed", None, "order None")
    assert standing(DISCARD, held(DISCARD, fsv1=True), held(MARK))[0] == "different"
    assert standing(DISCARD, held(MARK, fsv1=True), held(DISCARD))[0] == "installed"


def test_a_filter_stands_for_one_of_two_rules_with_the_same_match():
    first, second = twins = own(DISCARD), own(DISCARD._replace(order=20))
    in_fsv1 = [held(DISCARD, fsv1=True)]
    assert [judge(each, in_fsv1, twins).state for each in twins] == ["installed", "absent"]
    in_fsv2 = [held(first.rule), held(second.rule, "failed")]
    assert [judge(each, in_fsv2, twins).state for each in twins] == ["installed", "failed"]
    assert [judge(each, in_fsv1, [second]).state for each in twins] == ["absent", "installed"]


@pytest.mark.parametrize(
    ("itself", "derived", "state", "counted"),
    [
        ("installed", held(DISCARD), "installed", 2),
        ("installed", held(DISCARD, "superseded"), "installed", 1),
        ("installed", held(MARK, "failed"), "installed", 1),
        ("installed", held(DISCARD, "pending"), "pending", 1),
        ("installed", held(DISCARD, "failed"), "partial", 1),
        ("not-enforced", held(DISCARD), "partial", 1),
        ("not-enforced", held(DISCARD, "not-enforced"), "not-enforced", 0),
    ],
)
def test_a_rule_stands_with_its_derived_routes(itself, derived, state, counted):
    configured = own(DISCARD)
    alone = judge(configured, [held(DISCARD, itself)], [configured])
    found = with_derived(configured, alone, [derived])
    assert (found.state, len(found.counted)) == (state, counted)


def test_the_summary_stays_short():
    nodes = {f"edge-{n}": Standing(NodeState.INSTALLED) for n in range(1, 5)}
    nodes["edge-2"] = Standing(NodeState.FAILED, "VLAN push is not supported")
    assert summarize(nodes, 4, ()) == "installed on 3 of 4; edge-2: VLAN push is not supported"
    nodes = {f"e{n}": Standing(NodeState.FAILED, f"r{max(n, 5)}") for n in range(1, 10)}
    assert summarize(nodes, 9, ()) == (
        "installed on 0 of 9; e1, e2, e3 and 2 more: r5; e6: r6; e7: r7; 2 more for other reasons"
    )
