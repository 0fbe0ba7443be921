"""Effective order, failure modes and conflicts."""

from ipaddress import ip_address

import pytest

from bgp_bridge.flow import actions as a
from bgp_bridge.flow.action_checks import check_rule_actions
from bgp_bridge.flow.action_table import canonical
from bgp_bridge.flow.chain import ActionSettings, Result, Step, plan_actions, run_plan
from bgp_bridge.flow.conflicts import conflicts
from bgp_bridge.flow.errors import InvalidRule
from tests.support.action_vectors import rt, rule

STOP, CONTINUE, CONDITIONAL, ROLL_BACK = map(a.ChainOperation, a.OnFailure)
SAMPLE, MARK, DISCARD = a.Sample(), a.MarkDscp(10), a.Discard()
BYTES = a.ByteRate(rate=1000.0)
PPS_600, PPS_50 = a.PacketRate(asn=2020, rate=600.0), a.PacketRate(asn=2020, rate=50.0)
INDIRECT = a.RedirectIndirection(a.IndirectionType.LOCAL, 1)
SFC = a.SfcClassifier(1)
VRF, TO_IP = a.RedirectVrf(rt("1:1")), a.RedirectIp(ip_address("192.0.2.9"))
MIRROR = a.MirrorIp(ip_address("192.0.2.9"))


def chain(*steps):
    """Return steps numbered from 1; a tuple puts several actions in one."""
    sets = (step if isinstance(step, tuple) else (step,) for step in steps)
    return tuple(Step(order, canonical(actions)) for order, actions in enumerate(sets, 1))


def listed(plan):
    return [(item.order, item.action) for item in plan]


def done(plan, *failing):
    applied = run_plan(plan, lambda item: item.action not in failing).applied
    return [item.action for item in applied if not isinstance(item.action, a.ChainOperation)]


class TestExamplesOfTheDraft:
    """draft-hares-idr-fsv2-more-ip-actions-01, section 8.1."""

    def test_default_operation(self):
        plan = plan_actions((PPS_50,), (Step(10, (SAMPLE,)), Step(11, (PPS_600,))), 2)
        assert listed(plan) == [(0, STOP), (10, SAMPLE), (11, PPS_600), (32768, PPS_50)]
        assert done(plan) == [SAMPLE, PPS_600, PPS_50]
        assert done(plan, SAMPLE) == []
        assert done(plan, PPS_600) == [SAMPLE]
        assert done(plan, PPS_50) == [SAMPLE, PPS_600]

    def test_redirect_that_stops_on_failure(self):
        plan = plan_actions(canonical([SFC, SAMPLE]), chain(BYTES, INDIRECT), 2)
        assert listed(plan) == [(0, STOP), (1, BYTES), (2, INDIRECT), (32768, SAMPLE), (32768, SFC)]
        assert done(plan, INDIRECT) == [BYTES]
        assert done(plan, BYTES) == []

    def test_redirect_that_continues_on_failure(self):
        plan = plan_actions(canonical([SFC, SAMPLE]), chain(BYTES, (INDIRECT, CONTINUE)), 2)
        assert listed(plan) == [
            (0, STOP), (1, BYTES), (2, CONTINUE), (2, INDIRECT), (32768, SAMPLE), (32768, SFC),
        ]  # fmt: skip
        assert done(plan, INDIRECT) == [BYTES, SAMPLE, SFC]
        assert done(plan, BYTES) == []

    def test_they_have_no_conflict(self):
        assert not conflicts((PPS_50,), chain(SAMPLE, PPS_600))
        assert not conflicts((SAMPLE, SFC), chain(BYTES, (INDIRECT, CONTINUE)))


def test_roll_back_is_all_or_nothing():
    plan = plan_actions((), chain(SAMPLE, (ROLL_BACK, BYTES), MARK, VRF), 2)
    outcome = run_plan(plan, lambda item: item.action != MARK)
    results = dict(zip((item.action for item in plan), outcome.results, strict=True))
    assert [results[action] for action in (SAMPLE, BYTES, MARK, VRF)] == [
        Result.ROLLED_BACK, Result.ROLLED_BACK, Result.FAILED, Result.SKIPPED,
    ]  # fmt: skip
    assert outcome.applied == ()
    assert done(plan) == [SAMPLE, BYTES, MARK, VRF]


def test_conditional_stop_skips_only_the_dependency_chain_of_the_failure():
    steps = (
        Step(0, (CONDITIONAL,)),
        Step(1, (MARK,), 7),
        Step(2, (BYTES,), 8),
        Step(3, (VRF,), 7),
    )
    plan = plan_actions((SAMPLE,), steps, 2)
    assert listed(plan)[0] == (0, CONDITIONAL)
    assert done(plan, MARK) == [BYTES, SAMPLE]
    assert done(plan, BYTES) == [MARK, VRF, SAMPLE]


def test_a_failure_never_widens_a_rule_or_ends_its_continue():
    scope = a.InterfaceSet(1, 1, a.Direction.INBOUND)
    plan = plan_actions((scope, a.Continue()), chain(BYTES, MARK), 2)
    assert done(plan, MARK) == [BYTES, scope, a.Continue()]
    assert done(plan, BYTES) == []


def test_an_unknown_action_fails():
    unknown = a.Unknown(a.Carrier.SUB_TLV, 0x4001, b"")
    assert done(plan_actions((), chain(unknown, DISCARD), 2)) == []
    assert done(plan_actions((), chain((CONTINUE, unknown), DISCARD), 2)) == [DISCARD]
    stranger = a.Unknown(a.Carrier.COMMUNITY, 0x0001, bytes(6))
    assert done(plan_actions(canonical([stranger, DISCARD]), (), 1)) == [DISCARD]


def test_the_settings_move_the_communities_and_change_the_default():
    settings = ActionSettings(community_order=2, fsv2_default=a.Accept())
    plan = plan_actions((SAMPLE,), chain(MARK, BYTES, VRF), 2, settings)
    assert listed(plan)[1:] == [(1, MARK), (2, BYTES), (2, SAMPLE), (3, VRF)]
    assert done(plan_actions((), (), 2, settings)) == [a.Accept()]


def test_the_chain_operation_of_a_container_wins_and_the_clash_is_reported():
    actions, steps = (ROLL_BACK, MARK), chain((CONTINUE, SAMPLE))
    assert done(plan_actions(actions, steps, 2), MARK) == [SAMPLE]
    assert "takes precedence" in conflicts(actions, steps)[0].reason


@pytest.mark.parametrize(
    ("actions", "steps", "cause"),
    [
        ((BYTES, PPS_50), (), "either bytes or packets"),
        ((PPS_50,), chain(BYTES), "either bytes or packets"),
        ((VRF, TO_IP), (), "only one place"),
        ((VRF,), chain(INDIRECT), "only one place"),
        ((DISCARD, VRF), (), "not forwarded"),
        ((DISCARD,), chain(TO_IP), "not forwarded"),
        ((DISCARD,), chain(a.Accept()), "not forwarded"),
        ((DISCARD, BYTES), (), "no rate to limit"),
        ((), chain(DISCARD, MIRROR), "after the packet is gone"),
        ((a.Copy(), MIRROR), (), "both copy"),
        ((a.InterfaceSet(1, 1, a.Direction.BOTH), BYTES), (), "both directions"),
        ((PPS_50, PPS_600), (), "different values"),
        ((a.InterfaceSet(1, 1, a.Direction.BOTH),), (), "no action"),
        ((), chain(CONTINUE), "no action"),
        ((SFC,), (), "route target"),
        ((a.RedirectIp(ip_address("::")),), (), "not an address"),
        ((a.ByteRate(rate=float("inf")),), (), "infinite"),
    ],
)
def test_refused_in_configuration(actions, steps, cause):
    with pytest.raises(InvalidRule, match=cause):
        check_rule_actions(rule(*actions, chain=steps))


def test_a_route_target_needs_a_vpn_or_an_sfc_overlay():
    targets = (rt("1:1"),)
    with pytest.raises(InvalidRule, match="global table") as refusal:
        check_rule_actions(rule(DISCARD, route_targets=targets))
    assert refusal.value.field == ("route-target",)
    check_rule_actions(rule(DISCARD, route_targets=targets, rd=bytes(8)))
    check_rule_actions(rule(SFC, route_targets=targets))
    check_rule_actions(rule(chain=chain(SFC), route_targets=targets))


@pytest.mark.parametrize(
    ("actions", "steps"),
    [
        ((DISCARD, SAMPLE, MIRROR), ()),
        ((BYTES, SAMPLE, a.Continue(), VRF, MARK, MIRROR), ()),
        ((), chain(PPS_50, MIRROR, DISCARD)),
        ((a.Continue(),), chain(DISCARD)),
        (tuple(a.RedirectIndirection(a.IndirectionType.LOCAL, n, n) for n in (1, 2, 3)), ()),
    ],
)
def test_combinations_without_conflict(actions, steps):
    assert conflicts(canonical(actions), steps) == ()


def test_a_route_with_thousands_of_actions_reports_each_conflict_once():
    found = conflicts(tuple(a.ByteRate(rate=float(n)) for n in range(1, 5000)), ())
    assert [conflict.reason for conflict in found] == [
        "rate-limit-bytes conflicts with rate-limit-bytes: "
        "they have different values and the same order"
    ]
