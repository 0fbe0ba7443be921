"""What configured actions must satisfy beyond the model's own constraints."""

import math
from collections.abc import Iterable

from bgp_bridge.flow import actions as a
from bgp_bridge.flow.action_table import node_of
from bgp_bridge.flow.actions import Action
from bgp_bridge.flow.chain import (
    DEFAULT_SETTINGS,
    ActionSettings,
    Source,
    Step,
    every_action,
    states_action,
)
from bgp_bridge.flow.conflicts import conflicts
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.route_target import RouteTarget, TargetForm
from bgp_bridge.flow.rule import Rule


def check_rule_actions(rule: Rule, settings: ActionSettings = DEFAULT_SETTINGS) -> None:
    """Refuse a rule whose actions are missing or wrong together. Fields start at the rule."""
    if not states_action(rule.actions, rule.chain):
        raise InvalidRule(
            "the rule has no action; that means accept in FSv1 and discard in FSv2, so state one",
            ("actions",),
        )
    for action in rule.actions:
        cause = _fault(action)
        if isinstance(action, a.SfcClassifier) and not rule.route_targets:
            cause = "the rule needs the route target of the SFC overlay (RFC 9015, section 7.4)"
        if cause:
            raise InvalidRule(cause, ("actions", node_of(action)))
    if rule.route_targets and rule.rd is None and not _classifies(rule):
        raise InvalidRule(
            "without a route-distinguisher, routers apply the rule to their global table, "
            "not to the VRFs that import this route target",
            ("route-target",),
        )
    for item, reason in conflicts(rule.actions, rule.chain, settings):
        in_chain = item.source is Source.CHAIN
        raise InvalidRule(
            reason, ("action-chain",) if in_chain else ("actions", node_of(item.action))
        )


def _classifies(rule: Rule) -> bool:
    """Then a route target names an SFC overlay, in or outside a VPN."""
    return any(isinstance(x, a.SfcClassifier) for x in every_action(rule.actions, rule.chain))


def chain_faults(chain: tuple[Step, ...]) -> Iterable[tuple[int, InvalidRule]]:
    """What is wrong with a chain by itself: the order of the step, and the fault within it."""
    for step in chain:
        for action in step.actions:
            cause = _fault(action)
            if isinstance(action, a.RedirectVrf | a.MirrorVrf) and not fits_step(action.target):
                cause = f"in an action chain, {action.target} would be read as something else"
            if cause:
                yield step.order, InvalidRule(cause, (node_of(action),))
    for item, reason in conflicts((), chain):
        yield item.order, InvalidRule(reason, (node_of(item.action),))


def fits_step(target: RouteTarget) -> bool:
    """Whether the redirect sub-TLV, which has no type field and takes zero for absent, says it."""
    if target.form is TargetForm.AS2:
        return True
    if target.form is TargetForm.AS4:
        return target.administrator > 0xFFFF
    return bool(target.administrator and target.number)


def _fault(action: Action) -> str | None:
    if isinstance(action, (a.ByteRate, a.PacketRate)):
        return "an infinite rate limits nothing; use accept" if math.isinf(action.rate) else None
    if isinstance(action, (a.RedirectIp, a.MirrorIp)) and action.address.is_unspecified:
        return f"{action.address} is not an address that traffic can be sent to"
    return None
