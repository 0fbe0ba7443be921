"""What a change of the rules would send to each neighbour."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from bgp_bridge.flow.rule import Rule
from bgp_bridge.northbound.rule_operations import attributes_to_data
from bgp_bridge.northbound.rule_status import route_to_data
from bgp_bridge.northbound.rules import rule_path
from bgp_bridge.rules.filter import Route
from bgp_bridge.rules.own import traffic_of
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
    rules: list[Rule]
    """What the routes say."""


def preview(
    table: RuleTable, revision: Revision, speaker: Speaker, may_read: Callable[[Path], bool]
) -> Node:
    """The output of the RPC `preview`, for the rules that the caller may read."""
    revised = table.copy()
    changed = revised.apply(revision)
    names = [name for name in changed if may_read(rule_path(name))]
    neighbors = {}
    for address, neighbor in sorted(speaker.neighbors().items()):
        before, after = (_due(each, names, neighbor, may_read) for each in (table, revised))
        sharing = _sharing(table, {*before.rules, *after.rules}, address).difference(changed)
        readable = (name for name in sharing if may_read(rule_path(name)))
        kept = _due(revised, readable, neighbor, may_read)
        if difference := _difference(before, after, kept):
            neighbors[address] = {"address": address, **difference}
    return {"neighbor": neighbors} if neighbors else {}


def _due(
    table: RuleTable, names: Iterable[str], neighbor: Neighbor, may_read: Callable[[Path], bool]
) -> _Due:
    due = _Due({}, {}, [])
    for own in filter(None, map(table.rules.get, names)):
        if neighbor.audience is None:
            break
        offer = table.offer(own, neighbor.audience)
        reasons, sent = list(offer.reasons), False
        due.rules.extend((own.rule, *(each.rule for each in offer.derived)))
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


def _sharing(table: RuleTable, routes: Iterable[Rule], address: str) -> set[str]:
    """The rules that may have one of these routes too, as their own or as a derived one."""
    names: set[str] = set()
    winners = {}
    for route in routes:
        names.update(own.name for own in table.twins(traffic_of(route)))
        winners.update({own.name: own for own in table.index.covering(route.match)})
        pause()
    for winner in winners.values():
        names.update(later for _, later in table.derived_routes(winner, address))
        pause()
    return names


def _difference(before: _Due, after: _Due, kept: _Due) -> Node:
    """`kept` is due for rules that the change leaves alone."""
    held = kept.routes | before.routes
    announce = [
        {**route_to_data(route), **whose, **attributes_to_data(route.attributes)}
        for key, (whose, route) in after.routes.items()
        if key not in held or held[key][1] != route
    ]
    withdraw = [
        {**route_to_data(route), **whose}
        for key, (whose, route) in before.routes.items()
        if key not in after.routes and key not in kept.routes
    ]
    lists = {
        "announce": {(entry["family"], entry["nlri"]): entry for entry in announce},
        "withdraw": {(entry["family"], entry["nlri"]): entry for entry in withdraw},
        "withheld": {name: {"rule": name, "reason": why} for name, why in after.withheld.items()},
    }
    return {name: entries for name, entries in lists.items() if entries}
