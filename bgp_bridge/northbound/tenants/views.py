"""State as a tenant sees it: as if the node held no filters but the tenant's own."""

from collections.abc import Collection
from functools import cached_property, partial
from typing import Any

from bgp_bridge.northbound.explain import Table, table_of
from bgp_bridge.northbound.flowspec import Flowspec
from bgp_bridge.northbound.tenants.holdings import owner_of
from bgp_bridge.rules.filter import LOCAL, Filter, filter_id, route_of
from nc_server.data.tree import EMPTY, Lazy, Node
from nc_server.pacing import pause

# What is not named here stays hidden, since it may tell of other rules.
_STATUS = frozenset(
    {
        *("state", "installation", "actions", "effective-action", "action-conflict", "rollout"),
        "flowconf-fleet:fleet",
    }
)
_DELIVERY = frozenset({"address", "state", "reason", "route"})


def own_status(tenant: str, status: Node) -> Node:
    """The status of one of a tenant's rules, without what it tells of anybody else's."""
    shown = _only(status, _STATUS)
    if neighbors := status.get("neighbor"):
        shown["neighbor"] = {key: _own_delivery(tenant, each) for key, each in neighbors.items()}
    found = status.get("analysis", EMPTY)
    if analysis := _only(found, {"never-matches"}) | _own_name(tenant, found, "shadowed-by"):
        shown["analysis"] = analysis
    return shown


def _own_delivery(tenant: str, delivery: Node) -> Node:
    """A derived route is an intersection with a later rule, and so shows that one's match."""
    derived = {}
    for key, route in delivery.get("derived-route", EMPTY).items():
        if names := tuple(name for name in route["corrects"] if owner_of(name) == tenant):
            derived[key] = {**route, "corrects": names}
    shown = _only(delivery, _DELIVERY) | _own_name(tenant, delivery, "earlier-rule")
    return shown | {"derived-route": derived} if derived else shown


def _only(node: Node, members: Collection[str]) -> dict[str, Any]:
    return {member: value for member, value in node.items() if member in members}


def _own_name(tenant: str, node: Node, leaf: str) -> dict[str, str]:
    return {leaf: node[leaf]} if owner_of(node.get(leaf, "")) == tenant else {}


def own_filter(flowspec: Flowspec, tenant: str, key: str) -> Filter | None:
    """The filter with an id, if a rule of the tenant is behind it."""
    entry = flowspec.filters.get(key)
    return entry if entry and entry.owner and owner_of(entry.owner.name) == tenant else None


class OwnFilters:
    """A tenant's filters for one request, numbered among themselves. Runs paced."""

    def __init__(self, flowspec: Flowspec, tenant: str, names: Collection[str]) -> None:
        self._flowspec, self._tenant, self._names = flowspec, tenant, names
        flowspec.filters.catch_up(pause)

    def container(self) -> Node:
        """The value of `filters`."""
        return {"filter": Lazy(lambda: self._positions, self._entry)}

    def table(self) -> Table:
        """Those that are in force, for `explain`."""
        filters = self._flowspec.filters
        in_force = (entry for entry in self._sorted if filters.obstacle(entry) is None)
        return table_of(in_force, self._flowspec.action_settings())

    @cached_property
    def _sorted(self) -> list[Filter]:
        found = []
        for own in filter(None, map(self._flowspec.rules.rules.get, self._names)):
            entry = self._flowspec.filters.get(filter_id(*route_of(own)))
            if entry and entry.owner and entry.owner.name == own.name:
                found.append(entry)
            pause()
        return sorted(found)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {entry.id: position for position, entry in enumerate(self._sorted, 1)}

    def _entry(self, key: str) -> Node | None:
        if own_filter(self._flowspec, self._tenant, key) is None:
            return None
        whole = self._flowspec.filter_state[key]
        return Lazy(whole.keys, partial(self._member, whole))

    def _member(self, whole: Node, member: str) -> Any:
        if member == "position":
            return self._positions.get(whole["id"])
        # A neighbour may send the same route, and that is somebody else's rule.
        return {LOCAL: whole["path"][LOCAL]} if member == "path" else whole.get(member)
