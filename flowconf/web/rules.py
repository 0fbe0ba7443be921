"""One page of the dashboard's table of rules."""

from collections.abc import Sequence
from itertools import islice

from flowconf.client.values import Json
from flowconf.web.condition import counts, problems, status_of
from flowconf.web.sight import FILTERS, FLEET, RULES, RowKey, Sight, entries, only, part
from flowconf.web.traffic import Rate
from flowconf.web.viewers import Clock, Viewer
from flowconf.wording import actions_text, match_text
from nc_server.data import Node
from nc_server.pacing import pause

SHOWN = ("all", "attention", "busiest", "own", "received", "inactive")
PAGE_SIZE = 25

_MOST_NEIGHBORS = 50
_SAID = ("match", "actions", "action-chain", "route-distinguisher", "effective-action")
_TERMS = ("description", "order", "starts-at", "expires-at")


def rule_page(viewer: Viewer, query: str, show: str, offset: int, sight: Sight) -> Json:
    """Return the rules that a search finds, from `offset` on. Runs paced."""
    listing = viewer.listing
    places = _chosen(viewer, listing.search(sight, query), show)
    offset = min(offset, max(len(places) - 1, 0) // PAGE_SIZE * PAGE_SIZE)
    clock, rows = Clock(sight), []
    for place in places[offset : offset + PAGE_SIZE]:
        key = listing.keys[place]
        if (entry := sight.row(key)) is not None:
            position = place + 1 if place < listing.active else None
            rows.append({"position": position, **_row(viewer, sight, clock, key, entry)})
        pause()
    return {"found": len(places), "offset": offset, "size": PAGE_SIZE, "rows": rows}


def _chosen(viewer: Viewer, places: Sequence[int], show: str) -> Sequence[int]:
    keys, census = viewer.listing.keys, viewer.census
    if show in ("own", "received"):
        kind = "rule" if show == "own" else "filter"
        return [place for place in places if keys[place][0] == kind]
    if show == "inactive":
        return [place for place in places if place >= viewer.listing.active]
    if show == "attention":
        marks = census.attention if census else {}
        return sorted((n for n in places if keys[n] in marks), key=lambda n: not marks[keys[n]])
    if show == "busiest":
        bits = {key: rate.bits for key, rate in census.rates.items()} if census else {}
        return sorted((n for n in places if bits.get(keys[n])), key=lambda n: -bits[keys[n]])
    return places


def graph_json(graph: Sequence[Rate]) -> list[list[float]]:
    """Return rates as `[time, since, packets, bits]`."""
    return [[round(value, 1) for value in rate] for rate in graph]


def _row(viewer: Viewer, sight: Sight, clock: Clock, key: RowKey, entry: Node) -> Json:
    status, own = status_of(key, entry), key[0] == "rule"
    data = sight.json(only(entry, *_SAID, *_TERMS), *(RULES if own else FILTERS))
    counted = counts(status)
    graph = viewer.traffic.graph(key)
    rate = viewer.traffic.observe(key, clock.of(counted), counted)
    row = {
        "key": ":".join(key),
        "name": key[1] if own else None,
        **{name: data.get(name) for name in _TERMS},
        "match": match_text(data),
        "actions": actions_text(data),
        "state": status.get("state"),
        "problems": [each._asdict() for each in problems(status)],
        "installation": only(part(status, "installation"), "state", "reason", "packets", "bytes"),
        "counts": counted and {"packets": counted.packets, "bytes": counted.bytes},
        "rate": rate and {"packets": rate.packets, "bits": rate.bits},
        "graph": graph_json(graph),
    }
    return row | (_delivery(status) if own else _sources(entry))


def _delivery(status: Node) -> Json:
    neighbors = [only(each, "address", "state", "reason") for each in entries(status, "neighbor")]
    neighbors.sort(key=lambda each: each.get("state") == "advertised")
    fleet = part(status, FLEET)
    members = ("state", "reason", "packets", "bytes", "last-state", "age")
    return {
        "advertised": sum(each.get("state") == "advertised" for each in neighbors),
        "neighbor-count": len(neighbors),
        "neighbors": neighbors[:_MOST_NEIGHBORS],
        "fleet": only(fleet, "installed", "expected"),
        "nodes": {node["name"]: only(node, *members) for node in entries(fleet, "node")},
    }


def _sources(entry: Node) -> Json:
    paths = islice(entries(entry, "path"), _MOST_NEIGHBORS)
    return {
        "family": entry.get("family", "").rpartition(":")[2],
        "validation": part(entry, "validation").get("state"),
        "sources": [
            only(path, "source", "best", "originator", "as-path", "stale")
            | only(part(path, "validation"), "state", "reason")
            for path in paths
        ],
    }
