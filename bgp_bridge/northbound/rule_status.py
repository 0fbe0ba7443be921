"""The status of each configured rule, worked out when somebody asks."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from bgp_bridge.flow.chain import ActionSettings
from bgp_bridge.northbound.actions import actions_to_data, effective_actions_to_data
from bgp_bridge.northbound.bgp.config import family_to_data
from bgp_bridge.northbound.filter_state import FilterState, installation_to_data
from bgp_bridge.rules.analysis import findings
from bgp_bridge.rules.installation import not_enforced
from bgp_bridge.rules.own import OwnRule, RuleState
from bgp_bridge.rules.table import RuleTable
from bgp_bridge.speaker.neighbor import Neighbor
from bgp_bridge.speaker.routes import Announcement, DeliveryState
from bgp_bridge.speaker.speaker import Speaker
from nc_server.data.tree import Node


def route_to_data(route: Announcement) -> dict[str, Any]:
    """The nodes of the grouping `route`."""
    return {"family": family_to_data(route.family), "nlri": route.nlri.hex()}


class RuleStatus:
    """Builds the `status` container of a rule."""

    def __init__(
        self,
        table: RuleTable,
        speaker: Speaker,
        filters: FilterState,
        settings: Callable[[], ActionSettings],
    ) -> None:
        self._table = table
        self._speaker = speaker
        self._filters = filters
        self._settings = settings
        self.additions: list[Callable[[OwnRule], Node]] = []
        """Other features' nodes of the grouping `rule-status`."""

    def full(self, name: str) -> Node | None:
        """The whole container; None for a rule that is not in effect yet or any more."""
        own = self._table.rules.get(name)
        if own is None:
            return None
        status = self.summary(own)
        for address, node in status.get("neighbor", {}).items():
            if derived := self._derived(own, address):
                node["derived-route"] = derived
        if analysis := findings(own, self._table, self.group_of):
            status["analysis"] = analysis
        if own.rule.actions:
            status["actions"] = actions_to_data(own.rule.actions)
        return {**status, **effective_actions_to_data(own.rule, self._settings())}

    def summary(self, own: OwnRule) -> dict[str, Any]:
        """The nodes of the grouping `rule-status`."""
        state = self._table.state(own)
        status: dict[str, Any] = {"state": state.value}
        if neighbors := self._speaker.neighbors():
            status["neighbor"] = {
                address: {"address": address, **self.delivery(own, neighbors[address])}
                for address in sorted(neighbors)
            }
        if state is RuleState.ACTIVE:
            status["installation"] = self._filters.installation_of_rule(own)
        else:
            status["installation"] = installation_to_data(not_enforced(f"the rule is {state}"))
        for addition in self.additions:
            status.update(addition(own))
        return status

    def delivery(self, own: OwnRule, neighbor: Neighbor) -> Node:
        """An entry of the list `neighbor`, without its key."""
        if neighbor.audience is None:
            return {"state": DeliveryState.DOWN.value}
        offer = self._table.offer(own, neighbor.audience)
        reasons = list(offer.reasons)
        routes = {}
        pending = neighbor.withdrawing(self._table, own.name)
        for announcement in offer.announcements:
            delivery = neighbor.delivery(self._table, own.name, announcement)
            if delivery.state is DeliveryState.WITHHELD:
                reasons.append(f"{announcement.family}: {delivery.reason}")
                continue
            pending |= delivery.state is not DeliveryState.ADVERTISED
            route = route_to_data(announcement)
            routes[route["family"], route["nlri"]] = route
        settled = DeliveryState.ADVERTISED if routes else DeliveryState.WITHHELD
        node: dict[str, Any] = {"state": (DeliveryState.PENDING if pending else settled).value}
        if reasons:
            node["reason"] = "; ".join(reasons)
        if offer.earlier:
            node["earlier-rule"] = offer.earlier
        if routes:
            node["route"] = routes
        return node

    def _derived(self, own: OwnRule, address: str) -> dict[tuple[str, str], Node]:
        """The list `derived-route` of one neighbour."""
        neighbor = self._speaker.neighbors().get(address)
        routes: dict[tuple[str, str], dict[str, Any]] = {}
        corrected = defaultdict(list)
        for derived, later in self._table.derived_routes(own, address) if neighbor else ():
            route = route_to_data(derived.announcement)
            key = route["family"], route["nlri"]
            state = neighbor and neighbor.delivery(self._table, later, derived.announcement).state
            routes[key] = route | {"advertised": state is DeliveryState.ADVERTISED}
            corrected[key].append(later)
        return {key: route | {"corrects": tuple(corrected[key])} for key, route in routes.items()}

    def group_of(self, address: str) -> str | None:
        """The group of a neighbour."""
        neighbor = self._speaker.neighbors().get(address)
        return neighbor.config.group if neighbor else None
