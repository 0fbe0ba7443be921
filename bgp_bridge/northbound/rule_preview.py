"""What a change of the rules would send to each neighbour."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from bgp_bridge.northbound.rule_operations import attributes_to_data
from bgp_bridge.northbound.rule_status import route_to_data
from bgp_bridge.northbound.rules import rule_path
from bgp_bridge.rules.filter import Route
from bgp_bridge.rules.table import Revision, RuleTable
from bgp_bridge.speaker.neighbor import Neighbor
from bgp_bridge.speaker.routes import Announcement
from bgp_bridge.speaker.speaker import Speaker
from nc_server.data.tree import Node
from nc_server.errors import Path
from nc_server.pacing import pause


class _Due(NamedTuple):
    """What one neighbour is due for some rules."""

    routes: dict[Route, tuple[Node, Announcement]]
    """Each with the leaves that say whose it is."""
    withheld: dict[str, str]


def preview(
    table: RuleTable, revision: Revision, speaker: Speaker, may_read: Callable[[Path], bool]
) -> Node:
    """The output of the RPC `preview`, for the rules that the caller may read."""
    revised = table.copy()
    names = [name for name in revised.apply(revision) if may_read(rule_path(name))]
    neighbors = {}
    for address, neighbor in sorted(speaker.neighbors().items()):
        before, after = (_due(each, names, neighbor, may_read) for each in (table, revised))
        if difference := _difference(before, after):
            neighbors[address] = {"address": address, **difference}
    return {"neighbor": neighbors} if neighbors else {}


def _due(
    table: RuleTable, names: Iterable[str], neighbor: Neighbor, may_read: Callable[[Path], bool]
) -> _Due:
    due = _Due({}, {})
    for own in filter(None, map(table.rules.get, names)):
        if neighbor.audience is None:
            break
        offer = table.offer(own, neighbor.audience)
        reasons, sent = list(offer.reasons), False
        for winner, _, route in offer.derived:
            if may_read(rule_path(winner)):
                whose = {"rule": own.name, "derived-from": winner}
                due.routes.setdefault((route.family, route.nlri), (whose, route))
        for route in offer.announcements:
            if refusal := neighbor.export_refusal(route):
                reasons.append(f"{route.family}: {refusal}")
            else:
                due.routes[route.family, route.nlri], sent = ({"rule": own.name}, route), True
        if not sent:
            due.withheld[own.name] = "; ".join(reasons)
        pause()
    return due


def _difference(before: _Due, after: _Due) -> Node:
    announce = [
        {**route_to_data(route), **whose, **attributes_to_data(route.attributes)}
        for key, (whose, route) in after.routes.items()
        if key not in before.routes or before.routes[key][1] != route
    ]
    withdraw = [
        {**route_to_data(route), **whose}
        for key, (whose, route) in before.routes.items()
        if key not in after.routes
    ]
    lists = {
        "announce": {(entry["family"], entry["nlri"]): entry for entry in announce},
        "withdraw": {(entry["family"], entry["nlri"]): entry for entry in withdraw},
        "withheld": {name: {"rule": name, "reason": why} for name, why in after.withheld.items()},
    }
    return {name: entries for name, entries in lists.items() if entries}
