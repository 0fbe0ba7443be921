"""Action chains: the one order in which a rule's actions run, and what a failure does to them.

See draft-hares-idr-fsv2-more-ip-actions-01, sections 4, 6 and 8.
"""

from collections.abc import Callable, Sequence
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

from bgp_bridge.flow.action_table import KINDS, Effect, effect_of, sort_key
from bgp_bridge.flow.actions import Accept, Action, ChainOperation, Discard, OnFailure

_SCOPES = frozenset(kind.value for kind in KINDS if kind.effect is Effect.SCOPE)


class Step(NamedTuple):
    """The actions of one user order. On the wire, one community container."""

    order: int
    actions: tuple[Action, ...]
    dependency_chain: int = 0
    crosses_as: bool = True
    crosses_confederation: bool = True


class ActionSettings(NamedTuple):
    """The two choices that the drafts leave to the operator of a domain."""

    community_order: int = 32768
    """The order at which the actions in extended communities run."""
    fsv2_default: Action = Discard()
    """What an FSv2 route does when it states no action. In FSv1 it always accepts."""


DEFAULT_SETTINGS = ActionSettings()


class Source(StrEnum):
    """Where an action in the effective order comes from."""

    DEFAULT = "default"
    CHAIN = "action-chain"
    COMMUNITY = "extended-community"


class Planned(NamedTuple):
    """One action at its place in the effective order."""

    order: int
    action: Action
    source: Source
    dependency_chain: int = 0


Plan = tuple[Planned, ...]


class Result(StrEnum):
    """What became of one action."""

    APPLIED = "applied"
    FAILED = "failed"
    SKIPPED = "skipped"
    ROLLED_BACK = "rolled-back"


class Outcome(NamedTuple):
    """What became of a plan. `results` runs parallel to it."""

    results: tuple[Result, ...]
    applied: Plan
    """The actions to carry out. When it is empty the rule must not be installed at all."""


def every_action(actions: Sequence[Action], chain: Sequence[Step]) -> tuple[Action, ...]:
    """The unordered actions, then those of each step."""
    if not chain:
        return tuple(actions)
    return (*actions, *(action for step in chain for action in step.actions))


def states_action(actions: Sequence[Action], chain: Sequence[Step]) -> bool:
    """Whether anything says what to do with a packet, if only in a way that we cannot read."""
    return not _SCOPES.issuperset(map(type, every_action(actions, chain)))


@lru_cache(maxsize=4096)
def plan_actions(
    actions: tuple[Action, ...],
    chain: tuple[Step, ...],
    version: int,
    settings: ActionSettings = DEFAULT_SETTINGS,
) -> Plan:
    """Merge a chain and the unordered actions into their effective order, defaults included.

    `version` is the flowspec version that the rule came in. It decides only what a rule does
    when it states no action.
    """
    plan = [
        Planned(step.order, action, Source.CHAIN, step.dependency_chain)
        for step in chain
        for action in step.actions
    ]
    operations = [item for item in plan if isinstance(item.action, ChainOperation)]
    # A chain's own operation outranks the one in a community (fsv2-ip-basic-00, 3.2.3.3).
    plan += (
        Planned(settings.community_order, action, Source.COMMUNITY)
        for action in actions
        if not (operations and isinstance(action, ChainOperation))
    )
    if not states_action(actions, chain):
        default = settings.fsv2_default if version == 2 else Accept()
        plan.append(Planned(settings.community_order, default, Source.DEFAULT))
    plan.sort(key=lambda item: (item.order, sort_key(item.action)))
    if chain and not any(item.order == 0 for item in operations):
        plan.insert(0, Planned(0, ChainOperation(OnFailure.STOP), Source.DEFAULT))
    return tuple(plan)


def run_plan(plan: Plan, succeeds: Callable[[Planned], bool] = lambda _: True) -> Outcome:
    """Work out which actions take effect, given which of them can be done.

    When an action fails, the latest chain operation before it decides:

    - stop: earlier actions stand, and later ones are skipped;
    - continue: only the failed action is lost;
    - conditional stop: later actions of the same dependency chain are skipped, and others run;
    - roll back: earlier actions are undone, and later ones are skipped.

    An unknown action always fails. Interface sets, chain operations and `continue` do nothing to
    a packet, so they cannot fail, and they hold as long as anything is left of the rule.
    """
    results = _results(plan, succeeds)
    treated = [r for item, r in zip(plan, results, strict=True) if _treats_packet(item)]
    if treated and Result.APPLIED not in treated:
        return Outcome(tuple(Result.SKIPPED if r is Result.APPLIED else r for r in results), ())
    applied = (item for item, r in zip(plan, results, strict=True) if r is Result.APPLIED)
    return Outcome(tuple(results), tuple(applied))


def _treats_packet(item: Planned) -> bool:
    return effect_of(item.action) not in (Effect.SCOPE, Effect.CONTINUE)


def _results(plan: Plan, succeeds: Callable[[Planned], bool]) -> list[Result]:
    results: list[Result] = []
    mode, stopped = OnFailure.STOP, False
    broken_chains: set[int] = set()
    for item in plan:
        if isinstance(item.action, ChainOperation):
            mode = item.action.on_failure
        if not _treats_packet(item):
            results.append(Result.APPLIED)
        elif stopped or item.dependency_chain in broken_chains:
            results.append(Result.SKIPPED)
        elif effect_of(item.action) is not Effect.UNKNOWN and succeeds(item):
            results.append(Result.APPLIED)
        else:
            stopped = mode in (OnFailure.STOP, OnFailure.ROLL_BACK)
            if mode is OnFailure.CONDITIONAL_STOP and item.dependency_chain:
                broken_chains.add(item.dependency_chain)
            if mode is OnFailure.ROLL_BACK:
                results = [
                    Result.ROLLED_BACK if r is Result.APPLIED and _treats_packet(earlier) else r
                    for earlier, r in zip(plan, results, strict=False)
                ]
            results.append(Result.FAILED)
    return results
