"""A flow specification rule: what it matches, what it does, and where it belongs."""

from typing import NamedTuple

from bgp_bridge.flow.actions import Action
from bgp_bridge.flow.chain import DEFAULT_SETTINGS, ActionSettings, Plan, Step, plan_actions
from bgp_bridge.flow.match import DependentChain, Match
from bgp_bridge.flow.route_target import RouteTarget


class Rule(NamedTuple):
    """One rule, configured or received. Equal rules compare equal, whatever carried them."""

    match: Match
    actions: tuple[Action, ...] = ()
    """The unordered actions, in the form that `action_table.canonical` gives."""
    chain: tuple[Step, ...] = ()
    """The steps of its action chain, by ascending order."""
    rd: bytes | None = None
    route_targets: tuple[RouteTarget, ...] = ()
    """Sorted, without repeats."""
    order: int | None = None
    """Its FSv2 user order; None for a rule that came in FSv1."""
    dependency: DependentChain | None = None
    identifier: int = 0
    """A number for logging, which only the 2021 layout carries."""
    extended: bool = False
    """It came in the Extended IP filter type, which ranks after the basic one."""

    def plan(self, settings: ActionSettings = DEFAULT_SETTINGS) -> Plan:
        """Its actions in effective order, with the default of its version if it states none."""
        return plan_actions(self.actions, self.chain, 1 if self.order is None else 2, settings)
