"""The SD-WAN overlay as the dashboard draws it: this node, and what it knows of the others."""

from flowconf.client.values import Json
from flowconf.web.sight import Sight, entries, only, part
from nc_server.data import Node
from nc_server.data.tree import keys_of

SDWAN = "flowconf-sdwan:sdwan"
PAGE_SIZE = 8

_PORT = ("local-address", "public-address", "nat-type", "transport-network", "color")
_TUNNEL = ("local-port", "remote-node", "remote-port", "state", "cause", "reason", "encapsulation")


def topology_page(query: str, offset: int, sight: Sight) -> Json:
    """Return one page of the remote edges that a search finds, with their tunnels. Runs paced."""
    sdwan, words = part(sight.tree, SDWAN), query.casefold().split()
    found = [
        edge
        for edge in entries(sdwan, "remote-edges", "edge")
        if all(word in _text(edge) for word in words)
    ]
    offset = min(offset, max(len(found) - 1, 0) // PAGE_SIZE * PAGE_SIZE)
    shown = found[offset : offset + PAGE_SIZE]
    nodes, table = {edge["node-id"] for edge in shown}, part(sdwan, "tunnels", "tunnel")
    tunnels = (table.get(key) for key in keys_of(table) if key[1] in nodes)
    own = sdwan.get("edge")
    return {
        "found": len(found),
        "offset": offset,
        "size": PAGE_SIZE,
        "edge": own and only(own, "node-id", "color") | {"ports": _ports(own, "id")},
        "groups": [only(group, "name", "hub") for group in entries(sdwan, "reflector", "group")],
        "edges": [
            only(edge, "node-id", "name", "group", "color", "stale", "preferred-gateway")
            | {"ports": _ports(edge, "name")}
            for edge in shown
        ],
        "tunnels": [only(tunnel, *_TUNNEL) for tunnel in tunnels if tunnel is not None],
    }


def _text(edge: Node) -> str:
    return " ".join((edge["node-id"], edge.get("name", ""), *edge.get("group", ()))).casefold()


def _ports(edge: Node, key: str) -> list[Json]:
    return [{"name": port[key], **only(port, *_PORT)} for port in entries(edge, "port")]
