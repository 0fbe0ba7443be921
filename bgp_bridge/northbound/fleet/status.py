"""The container `fleet` in the status of a rule, and the `state` of an edge node."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from bgp_bridge.fleet.edge import Connection, Edge
from bgp_bridge.fleet.holdings import Index
from bgp_bridge.fleet.reader import Counters, Report
from bgp_bridge.fleet.standing import ABSENT, NodeState, Standing, judge, summarize, with_derived
from bgp_bridge.northbound.fleet.config import NodeConfig
from bgp_bridge.northbound.rule_status import RuleStatus
from bgp_bridge.rules.installation import InstallationState
from bgp_bridge.rules.own import OwnRule, RuleState
from bgp_bridge.rules.table import RuleTable
from bgp_bridge.speaker.routes import DeliveryState
from bgp_bridge.speaker.speaker import Speaker
from nc_server.data.tree import Node

_OUT_OF_SCOPE = Standing(NodeState.OUT_OF_SCOPE, "the rule is limited to other neighbours")
_MAYBE_OUT_OF_SCOPE = Standing(
    NodeState.ABSENT, f"{ABSENT.reason}, which is limited to some neighbours; set the node's 'via'"
)


class FleetStatus:
    """Judges a rule against each node's reports when somebody asks. Nothing of it is stored."""

    def __init__(self, table: RuleTable, speaker: Speaker, status: RuleStatus, index: Index):
        self._table = table
        self._speaker = speaker
        self._status = status
        self._index = index

    def of_rule(
        self, own: OwnRule, edges: Mapping[str, Edge], configs: Mapping[str, NodeConfig]
    ) -> Node:
        """The value of the container."""
        state = self._table.state(own)
        ids = self._index.ids(own.traffic)
        twins = [t for t in self._table.twins(own.traffic) if self._is_active(t)]
        limited = any(twin.terms.scope for twin in twins)
        derived = {each: self._index.ids(each) for each in self._table.derived(own) - {own.traffic}}
        judged: dict[Hashable, Standing] = {}
        standings, nodes, counted = {}, {}, []
        for name, edge in edges.items():
            via = configs[name].via
            reports = edge.holdings.matching(own.traffic, ids)
            if limited:
                due = [twin for twin in twins if self._reaches(twin, via) is not False]
                standing = judge(own, reports, due)
            elif (known := judged.get(reports)) is None:
                standing = judged[reports] = judge(own, reports, twins)
            else:
                standing = known
            if standing.state in (NodeState.ABSENT, NodeState.DIFFERENT):
                standing = self._explained(own, standing, via)
            if derived and standing is not _OUT_OF_SCOPE:
                held = (r for each in derived.items() for r in edge.holdings.matching(*each))
                standing = with_derived(own, standing, held)
            node: dict[str, Any] = {"name": name}
            if edge.connection is not Connection.CONNECTED and standing is not _OUT_OF_SCOPE:
                node |= _last_report(edge)
                if edge.heard_at is not None:
                    node["last-state"] = standing.state.value
                standing = Standing(NodeState.UNKNOWN, edge.reason or "it is being read")
            elif counters := _counters(standing.counted, edge):
                counted.append(counters)
                node |= counters._asdict()
            standings[name], nodes[name] = standing, node | _standing_to_data(standing)
        totals = _totals(standings, state) | {"node": nodes}
        return totals | _sum(counted)._asdict() if counted else totals

    def _is_active(self, own: OwnRule) -> bool:
        return self._table.state(own) is RuleState.ACTIVE

    def _reaches(self, own: OwnRule, via: Sequence[str]) -> bool | None:
        """Whether a rule is meant for a node; None if the configuration does not tell."""
        if own.terms.scope is None:
            return True
        neighbors = [self._speaker.neighbors().get(address) for address in via]
        for address, neighbor in zip(via, neighbors, strict=True):
            if own.terms.scope.includes(address, neighbor.config.group if neighbor else None):
                return True
        return False if neighbors and all(neighbors) else None

    def _explained(self, own: OwnRule, standing: Standing, via: Sequence[str]) -> Standing:
        """Add what this node knows of why an edge lacks a rule."""
        reaches = self._reaches(own, via)
        if reaches is False:
            return _OUT_OF_SCOPE
        if standing is not ABSENT or not self._is_active(own):
            return standing
        if reaches is None:
            return _MAYBE_OUT_OF_SCOPE
        neighbors = [self._speaker.neighbors().get(address) for address in via]
        deliveries = [self._status.delivery(own, each) for each in neighbors if each]
        if not deliveries or len(deliveries) < len(via):
            return standing
        states = {delivery["state"] for delivery in deliveries}
        if states == {DeliveryState.WITHHELD.value}:
            return Standing(NodeState.WITHHELD, deliveries[0].get("reason"))
        if states == {DeliveryState.DOWN.value}:
            return standing._replace(reason=f"{ABSENT.reason}; the BGP session towards it is down")
        return standing


def _counters(reports: Sequence[Report], edge: Edge) -> Counters | None:
    """The sum for some filters, once all have been read."""
    read = [counters for report in reports if (counters := edge.counters(report))]
    if not read or len(read) < len(reports):
        return None
    return read[0] if len(read) == 1 else _sum(read)


def _sum(counters: Iterable[Counters]) -> Counters:
    return Counters(*(sum(column) % 2**64 for column in zip(*counters, strict=True)))


def _standing_to_data(standing: Standing) -> dict[str, Any]:
    node = {"state": standing.state.value}
    if standing.reason:
        node["reason"] = standing.reason
    if standing.filter:
        node["filter"] = standing.filter
    return node


def _totals(standings: dict[str, Standing], state: RuleState) -> dict[str, Any]:
    totals = Counter(standing.state for standing in standings.values())
    expected = len(standings) - totals[NodeState.OUT_OF_SCOPE]
    if state is RuleState.ACTIVE:
        summary = summarize(standings, expected, (NodeState.OUT_OF_SCOPE,))
    else:
        quiet = NodeState.OUT_OF_SCOPE, NodeState.ABSENT
        summary = f"{state}, and {summarize(standings, expected, quiet)}"
    return {
        "summary": summary,
        "expected": expected,
        "installed": totals[NodeState.INSTALLED],
        "total": {each.value: {"state": each.value, "nodes": n} for each, n in totals.items()},
    }


def connection_to_data(edge: Edge) -> dict[str, Any]:
    """The nodes of the grouping `connection`."""
    return {"connection": edge.connection.value} | ({"reason": edge.reason} if edge.reason else {})


def edge_to_data(edge: Edge) -> Node:
    """The container `state` of a node."""
    node = connection_to_data(edge) | {"since": _time(edge.since)} | _last_report(edge)
    if edge.counted_at is not None:
        node["counters-read-at"] = _time(edge.counted_at)
    if edge.connection is Connection.CONNECTED:
        totals = edge.holdings.totals
        node["filters"] = len(edge.holdings.reports)
        node["installed"] = totals[InstallationState.INSTALLED]
        node["failed"] = totals[InstallationState.FAILED] + totals[InstallationState.PARTIAL]
    return node


def _last_report(edge: Edge) -> dict[str, Any]:
    if edge.heard_at is None:
        return {}
    return {"last-report": _time(edge.heard_at), "age": int(edge.age)}


def _time(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds")
