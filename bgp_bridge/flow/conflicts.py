"""Actions that contradict or duplicate each other.

A configured rule with a conflict is refused. A received one is kept and passed on, as RFC 8955
section 7.7 requires, and its conflicts are reported. The pairs come from tables 3-1 and 3-2 of
draft-hares-idr-fsv2-more-ip-actions-01 and section 4.2 of draft-hares-idr-flowspec-v2-03.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from bgp_bridge.flow import actions as a
from bgp_bridge.flow.action_table import Effect, effect_of, kind_of
from bgp_bridge.flow.actions import Action
from bgp_bridge.flow.chain import (
    DEFAULT_SETTINGS,
    ActionSettings,
    Planned,
    Source,
    Step,
    every_action,
    plan_actions,
)


class Conflict(NamedTuple):
    """Why an action does not go with another. `item` is the later of the two."""

    item: Planned
    reason: str


def conflicts(
    actions: tuple[Action, ...],
    chain: tuple[Step, ...],
    settings: ActionSettings = DEFAULT_SETTINGS,
) -> tuple[Conflict, ...]:
    """Every distinct conflict among a rule's actions, in effective order."""
    return _conflicts(actions, chain, settings) if chain or len(actions) > 1 else ()


@lru_cache(maxsize=4096)
def _conflicts(
    actions: tuple[Action, ...], chain: tuple[Step, ...], settings: ActionSettings
) -> tuple[Conflict, ...]:
    found: dict[str, Conflict] = {}
    # One action stands for all that clash alike, so a route with thousands is not quadratic.
    latest: dict[object, Planned] = {}
    for item in plan_actions(actions, chain, 1, settings):
        if item.source is Source.DEFAULT:
            continue
        for earlier in latest.values():
            if cause := _clash(earlier, item):
                reason = f"{_label(item)} conflicts with {_label(earlier)}: {cause}"
                found.setdefault(reason, Conflict(item, reason))
        latest[_likeness(item.action)] = item
    return (*found.values(), *overruled_operations(actions, chain, settings))


def _label(item: Planned) -> str:
    name = kind_of(item.action).name
    return f"{name} in step {item.order}" if item.source is Source.CHAIN else name


def _likeness(action: Action) -> object:
    match action:
        case a.RedirectIndirection():
            return (action.sequence, action.copy)
        case a.InterfaceSet():
            return action.direction
    return type(action)


def _clash(earlier: Planned, later: Planned) -> str | None:
    first, second = earlier.action, later.action
    kinds = {type(first), type(second)}
    effects = {effect_of(first), effect_of(second)}
    together = earlier.order == later.order
    if Effect.DISCARD in effects:
        return _clash_with_discard(first, second, together)
    if kinds == {a.ByteRate, a.PacketRate}:
        return "limit either bytes or packets"
    if effects == {Effect.REDIRECT} and not in_sequence(first, second):
        return "a packet can be redirected to only one place"
    if effects == {Effect.COPY} and a.Copy in kinds and len(kinds) == 2:
        return "both copy the packet"
    if Effect.LIMIT in effects and (_both_ways(first) or _both_ways(second)):
        return "one rate cannot be shared by both directions of an interface set"
    if together and len(kinds) == 1 and not kind_of(first).keys and Effect.COPY not in effects:
        return "they have different values and the same order"
    return None


def _clash_with_discard(first: Action, second: Action, together: bool) -> str | None:
    other = second if isinstance(first, a.Discard) else first
    effect = effect_of(other)
    if effect in (Effect.REDIRECT, Effect.SERVICE_PATH) or isinstance(other, a.Accept):
        return "a discarded packet is not forwarded"
    if together and effect is Effect.LIMIT:
        return "discarded traffic has no rate to limit"
    if other is second and not together and effect not in (Effect.SCOPE, Effect.CONTINUE):
        return "it comes after the packet is gone"
    return None


def in_sequence(first: Action, second: Action) -> bool:
    """Indirection IDs with sequence numbers are the segments of one path."""
    return (
        isinstance(first, a.RedirectIndirection)
        and isinstance(second, a.RedirectIndirection)
        and 0 != first.sequence != second.sequence != 0
    )


def _both_ways(action: Action) -> bool:
    return isinstance(action, a.InterfaceSet) and action.direction is a.Direction.BOTH


def overruled_operations(
    actions: tuple[Action, ...],
    chain: tuple[Step, ...],
    settings: ActionSettings = DEFAULT_SETTINGS,
) -> Iterator[Conflict]:
    """The chain operations in communities that lose to a different one in the chain."""
    in_chain = [x for x in every_action((), chain) if isinstance(x, a.ChainOperation)]
    for action in actions:
        if in_chain and isinstance(action, a.ChainOperation) and action != in_chain[-1]:
            yield Conflict(
                Planned(settings.community_order, action, Source.COMMUNITY),
                "chain-operation conflicts with the action chain's own, which takes precedence",
            )
