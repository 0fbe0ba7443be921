"""The dashboard's summary of a node, and its lists of neighbours and of followed nodes."""

import time
from collections.abc import Iterator
from typing import Any

from flowconf.client.values import Json
from flowconf.model import BGP, SERVER
from flowconf.web.health import findings
from flowconf.web.rules import graph_json
from flowconf.web.sight import FLEET, Sight, entries, only, part
from flowconf.web.topology import SDWAN
from flowconf.web.viewers import TOTAL, Viewer
from nc_server.data import Node

_MOST_NEIGHBORS = 200


def neighbors_of(sight: Sight) -> Iterator[Node]:
    """Iterate over the configured neighbours, and then those that a range let in."""
    yield from entries(sight.tree, BGP, "neighbor")
    yield from entries(sight.tree, BGP, "dynamic-neighbor")


def _setting(sight: Sight, neighbor: Node, name: str) -> Any:
    group = part(sight.tree, BGP, "neighbor-group").get(neighbor.get("group"), {})
    return neighbor.get(name, group.get(name))


def _is_enabled(sight: Sight, neighbor: Node) -> bool:
    return _setting(sight, neighbor, "enabled") is not False


def summary(viewer: Viewer, sight: Sight) -> Json:
    """Return what stands above every view. Runs paced."""
    tree, census = sight.tree, viewer.census
    sessions = [
        state
        for neighbor in neighbors_of(sight)
        if _is_enabled(sight, neighbor) and (state := part(neighbor, "state").get("session-state"))
    ]
    pending = part(tree, SERVER, "pending-commit")
    return {
        "time": time.time(),
        "user": sight.client.user,
        "bgp": only(part(tree, BGP), "as", "router-id"),
        "alerts": [finding.text for finding in findings(tree) if finding.failing],
        "rollback-time": pending.get("rollback-time"),
        "rules": {"all": len(viewer.listing.keys), "active": viewer.listing.active},
        "census": census
        and {
            "time": census.time,
            "attention": len(census.attention),
            "errors": sum(census.attention.values()),
            "counting": bool(census.rates),
        },
        "graph": graph_json(viewer.traffic.graph(TOTAL)),
        "neighbors": {"all": len(sessions), "established": sessions.count("established")},
        "nodes": [
            only(node, "name", "address", "description", "enabled")
            | only(part(node, "state"), "connection", "reason", "age", "filters", "failed")
            for node in entries(tree, FLEET, "node")
        ],
        "sdwan": bool(only(part(tree, SDWAN), "edge", "reflector")),
    }


def neighbor_page(query: str, sight: Sight) -> Json:
    """Return the neighbours that a search finds, those without a session first. Runs paced."""
    found, words = [], query.casefold().split()
    for neighbor in neighbors_of(sight):
        row = only(neighbor, "address", "description", "group")
        if (peer_as := _setting(sight, neighbor, "peer-as")) is not None:
            row["peer-as"] = peer_as
        text = " ".join(map(str, row.values())).casefold()
        if all(word in text for word in words):
            found.append((row | {"enabled": _is_enabled(sight, neighbor)}, part(neighbor, "state")))
    found.sort(key=lambda each: each[1].get("session-state") == "established")
    members = ("session-state", "established-at", "peer-as", "router-id", "family", "last-error")
    return {
        "found": len(found),
        "rows": [
            row
            | sight.json(only(state, *members, "queued-changes"), BGP, "neighbor", "state")
            | {"withheld": part(state, "withheld").get("count")}
            for row, state in found[:_MOST_NEIGHBORS]
        ],
    }
