"""Where a rule stands on an edge node, judged from the filters that the node reported."""

from collections.abc import Collection, Hashable, Iterable, Sequence
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

from bgp_bridge.fleet.reader import Report
from bgp_bridge.flow.actions import Accept, Action
from bgp_bridge.flow.chain import Step, states_action
from bgp_bridge.flow.rule import Rule
from bgp_bridge.rules.installation import InstallationState
from bgp_bridge.rules.own import OwnRule

_GROUPS_NAMED = 3
_NODES_NAMED = 3


class NodeState(StrEnum):
    """The states of an installation from the best on, and then what else a controller can see."""

    INSTALLED = "installed"
    PARTIAL = "partial"
    PENDING = "pending"
    FAILED = "failed"
    NOT_ENFORCED = "not-enforced"
    SUPERSEDED = "superseded"
    DIFFERENT = "different"
    ABSENT = "absent"
    WITHHELD = "withheld"
    OUT_OF_SCOPE = "out-of-scope"
    UNKNOWN = "unknown"


_RANK: dict[str, int] = {state: rank for rank, state in enumerate(NodeState)}


class Standing(NamedTuple):
    """A rule on one node."""

    state: NodeState
    reason: str | None = None
    filter: str | None = None
    counted: tuple[Report, ...] = ()
    """The filters whose counters are the rule's."""


ABSENT = Standing(NodeState.ABSENT, "the node does not report the rule")


def judge(own: OwnRule, reports: Sequence[Report], due: Sequence[OwnRule]) -> Standing:
    """Find a rule among a node's filters for its traffic.

    `due` are the active rules for that traffic that the node may have been sent, in order. A
    filter stands for only one rule: the first of them that it equals.
    """
    ours, strays = [], []
    for report in reports:
        owner = next((rule for rule in (*due, own) if not difference(rule.rule, report)), None)
        if owner is own:
            ours.append(report)
        elif owner is None:
            strays.append(report)
    if best := min(ours, key=lambda report: _RANK[report.installation.state], default=None):
        state = NodeState(best.installation.state)
        if state is not NodeState.SUPERSEDED:
            # Packets meet the FSv2 form first, even if it is out of date and the FSv1 one is not.
            strays = [s for s in strays if s.in_force and s.rule and s.rule.order == own.order]
        if not strays:
            counted = tuple(report for report in ours if report.in_force)
            return Standing(state, best.installation.reason, best.id, counted)
    if strays:
        stray = max(strays, key=lambda report: report.in_force)
        reason = f"the node holds this match {difference(own.rule, stray)}"
        return Standing(NodeState.DIFFERENT, reason)
    return ABSENT


def with_derived(own: OwnRule, standing: Standing, reports: Iterable[Report]) -> Standing:
    """Take in a node's filters for the traffic of the routes that were derived from a rule.

    They act for the rule, so their packets are its own, and it is not installed before they are.
    """
    derived = [
        report
        for report in reports
        if report.rule
        and _same_actions(own.rule, report.rule)
        and report.installation.state is not InstallationState.SUPERSEDED
    ]
    counted = (*standing.counted, *(report for report in derived if report.in_force))
    state, reason = standing.state, standing.reason
    lacking = [
        r.installation for r in derived if r.installation.state is not InstallationState.INSTALLED
    ]
    if lacking and state is NodeState.INSTALLED:
        worst = max(lacking, key=lambda installation: _RANK[installation.state])
        state = NodeState.PENDING if worst.state is InstallationState.PENDING else NodeState.PARTIAL
        reason = f"a route that is derived from it is {worst.state}: {worst.reason}"
    elif counted and state is NodeState.NOT_ENFORCED:
        state, reason = NodeState.PARTIAL, f"only routes derived from it are in force: {reason}"
    return Standing(state, reason, standing.filter, counted)


def difference(rule: Rule, report: Report) -> str | None:
    """How a filter for the same traffic differs from a rule, beyond the way in which it came."""
    held = report.rule
    if held is None or not _same_actions(rule, held):
        return "with other actions"
    if held.route_targets != rule.route_targets:
        return "with other route targets"
    if held.order not in (None, rule.order):
        return "at another order"
    if held.dependency != rule.dependency:
        return "in another dependent chain"
    return None


def _same_actions(rule: Rule, held: Rule) -> bool:
    """Whether a received rule does what a configured one says."""
    if held.order is None:
        return _in_fsv1(rule.actions, rule.chain) == _in_fsv1(held.actions, held.chain)
    # An FSv2 route with no action follows a setting of the node, and so equals nothing.
    return (held.actions, held.chain) == (rule.actions, rule.chain)


@lru_cache(maxsize=4096)
def _in_fsv1(actions: tuple[Action, ...], chain: tuple[Step, ...]) -> Hashable:
    """FSv1 carries a lone step as plain actions, and `accept` as no action at all."""
    if len(chain) == 1 and not actions:
        actions, chain = chain[0].actions, ()
    if not states_action(actions, chain):
        actions = (*actions, Accept())
    return frozenset(actions), chain


def summarize(standings: dict[str, Standing], expected: int, quiet: Collection[NodeState]) -> str:
    """Write "installed on 3 of 4; edge-2: ...", with the reasons of all but `quiet` states."""
    installed = 0
    groups: dict[str, list[str]] = {}
    for name, (state, reason, *_) in standings.items():
        if state is NodeState.INSTALLED:
            installed += 1
        elif state not in quiet:
            text = f"unknown ({reason})" if state is NodeState.UNKNOWN else reason or state.value
            groups.setdefault(text, []).append(name)
    parts = [f"installed on {installed} of {expected}"]
    for text, names in list(groups.items())[:_GROUPS_NAMED]:
        more = f" and {len(names) - _NODES_NAMED} more" if len(names) > _NODES_NAMED else ""
        parts.append(f"{', '.join(names[:_NODES_NAMED])}{more}: {text}")
    if others := sum(map(len, list(groups.values())[_GROUPS_NAMED:])):
        parts.append(f"{others} more for other reasons")
    return "; ".join(parts)
