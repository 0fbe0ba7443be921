"""What a rule's actions come to, as far as its bearing on other rules goes."""

from functools import lru_cache
from typing import NamedTuple

from bgp_bridge.flow import actions as a
from bgp_bridge.flow.action_table import Effect, effect_of
from bgp_bridge.flow.chain import DEFAULT_SETTINGS, ActionSettings, Step, plan_actions
from bgp_bridge.flow.rule import Rule

_HARMS = {
    Effect.DISCARD: "drops",
    Effect.LIMIT: "limits",
    Effect.REDIRECT: "redirects",
    Effect.SERVICE_PATH: "redirects",
}
_SILENT = (a.Accept, a.ChainOperation)


class Treatment(NamedTuple):
    """Rules with equal treatments do the same to a packet."""

    actions: tuple[a.Action, ...]
    harms: str | None
    """`drops`, `limits` or `redirects`; None if every packet goes on its way."""
    continues: bool
    """Later rules see the packet too."""
    accepts: bool
    """It shields its packets from later rules, and lets them all through."""
    idle: bool
    """It does nothing to a packet, except perhaps to note it."""
    metered: bool
    """It has a rate above zero, which a second route would grant once more."""
    everywhere: bool
    """It is not limited to some interfaces."""

    def commutes(self, other: "Treatment") -> bool:
        """Whether a packet that matches both fares the same whichever is tried first."""
        if not (self.continues and other.continues):
            return self.actions == other.actions
        # Of two marks or redirects, the first stands (RFC 8955 section 7.7).
        rivals = {Effect.REDIRECT, Effect.REWRITE, Effect.SERVICE_PATH}
        shared = set(map(effect_of, self.actions)) & set(map(effect_of, other.actions))
        return self.actions == other.actions or not shared & rivals


def treatment_of(rule: Rule, settings: ActionSettings = DEFAULT_SETTINGS) -> Treatment:
    """The treatment of a configured or received rule."""
    actions = rule.actions
    if len(actions) == 1 and not rule.chain:
        kind = type(actions[0])
        if kind in _RATES:  # They are too many to cache.
            return tuple.__new__(Treatment, (actions, *_METERED))
        if kind in _PLAIN:
            return _PLAIN[kind]
    return _treatment(actions, rule.chain, 1 if rule.order is None else 2, settings)


@lru_cache(maxsize=4096)
def _treatment(
    unordered: tuple[a.Action, ...], chain: tuple[Step, ...], version: int, settings: ActionSettings
) -> Treatment:
    planned = (item.action for item in plan_actions(unordered, chain, version, settings))
    actions = tuple([action for action in planned if not isinstance(action, _SILENT)])
    effects = set(map(effect_of, actions))
    harms = next((verb for effect, verb in _HARMS.items() if effect in effects), None)
    continues = Effect.CONTINUE in effects and Effect.DISCARD not in effects
    return Treatment(
        actions,
        harms,
        continues,
        accepts=not (harms or continues or Effect.UNKNOWN in effects),
        idle=effects <= {Effect.PASS, Effect.SCOPE, Effect.CONTINUE},
        metered=Effect.LIMIT in effects,
        everywhere=Effect.SCOPE not in effects,
    )


_RATES = (a.ByteRate, a.PacketRate)
_METERED = _treatment((a.ByteRate(rate=1),), (), 1, DEFAULT_SETTINGS)[1:]
_PLAIN = {type(x): _treatment((x,), (), 1, DEFAULT_SETTINGS) for x in (a.Accept(), a.Discard())}
