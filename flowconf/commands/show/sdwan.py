"""`flowconf show tunnels`, `sdwan-edges` and `sdwan-routes`."""

from collections.abc import Iterable
from typing import Annotated

import typer

from flowconf.client.values import Json, identity_name
from flowconf.commands.connection import Target, connects
from flowconf.commands.options import AsJson
from flowconf.locations import Address
from flowconf.terminal import print_json, print_table

_SDWAN = "flowconf-sdwan:sdwan"
_TUNNELS = (
    *("port", "edge", "its port", "color", "state", "from", "to", "initiator"),
    *("encapsulation", "ipsec", "reason"),
)
_EDGES = ("edge", "name", "group", "color", "ports", "gateway", "other gateways", "stale")
_ROUTES = (
    *("route", "family", "from", "edge", "color", "state", "preference", "tunnels"),
    *("gateway", "reason"),
)
_OWN_ROUTES = ("route", "family", "name", "color", "to", "state", "reason")


def _read(target: Target, *tables: str) -> Json:
    with target.connect() as node:
        found: Json = node.get(*((_SDWAN, table) for table in tables)).get(_SDWAN, {})
    return found


@connects
def tunnels(target: Target, as_json: AsJson = False) -> None:
    """Show whether an SD-WAN tunnel can form, for each local and remote port."""
    entries = _read(target, "tunnels").get("tunnels", {}).get("tunnel", [])
    if as_json:
        print_json(entries)
    else:
        print_table(_TUNNELS, map(_tunnel_row, entries), "No tunnels.")


@connects
def edges(target: Target, as_json: AsJson = False) -> None:
    """Show the SD-WAN edges that the node has learnt of, with their gateways."""
    entries = _read(target, "remote-edges").get("remote-edges", {}).get("edge", [])
    if as_json:
        print_json(entries)
    else:
        print_table(_EDGES, map(_edge_row, entries), "No SD-WAN edges.")


@connects
def routes(
    target: Target,
    advertised: Annotated[
        bool, typer.Option("--advertised", help="Show the node's own routes instead.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Show the received SD-WAN routes, and why one is refused or misaligned."""
    tables = ("advertised-routes",) if advertised else ("underlay-routes", "client-routes")
    found = _read(target, *tables)
    entries = [entry for table in tables for entry in found.get(table, {}).get("route", [])]
    if as_json:
        print_json(entries)
    elif advertised:
        rows = (_own_row(entry, each) for entry in entries for each in entry.get("neighbor", [{}]))
        print_table(_OWN_ROUTES, rows, "No SD-WAN routes.")
    else:
        print_table(_ROUTES, map(_route_row, entries), "No SD-WAN routes.")


def _joined(values: Iterable[object]) -> str:
    return ",".join(dict.fromkeys(str(value) for value in values if value is not None))


def _endpoint(end: Json) -> str:
    address = str(end.get("address", ""))
    return str(Address(address, end["port"])) if "port" in end else address


def _association(sa: Json) -> str:
    form = str(sa.get("form", ""))
    if form == "key-exchange":
        transforms = (
            f"{each['type']} {each['id']}" + f"/{each.get('key-length')}" * ("key-length" in each)
            for each in sa["transform"]
        )
        return f"dh-group {sa['dh-group']}, {', '.join(transforms)}"
    if form == "simplified":
        algorithms = _joined((sa.get("ah-algorithm"), sa.get("esp-algorithm")))
        return f"{sa['protocol']} {algorithms}, {sa['mode']} mode"
    return f"sa {sa['sa-id']}" if form == "sa-id" else form


def _tunnel_row(tunnel: Json) -> tuple[object, ...]:
    return (
        tunnel["local-port"],
        tunnel["remote-node"],
        tunnel["remote-port"],
        _joined(tunnel.get("color", ())),
        tunnel.get("state"),
        _endpoint(tunnel.get("local-endpoint", {})),
        _endpoint(tunnel.get("remote-endpoint", {})),
        tunnel.get("initiator"),
        tunnel.get("encapsulation"),
        _association(tunnel.get("security-association", {})),
        tunnel.get("reason"),
    )


def _edge_row(edge: Json) -> tuple[object, ...]:
    preferred = edge.get("preferred-gateway")
    gateways = (gateway["address"] for gateway in edge.get("gateway", ()))
    return (
        edge["node-id"],
        edge.get("name"),
        _joined(edge.get("group", ())),
        _joined(edge.get("color", ())),
        _joined(port["name"] for port in edge.get("port", ())),
        preferred,
        _joined(address for address in gateways if address != preferred),
        "yes" if edge.get("stale") else None,
    )


def _route_name(route: Json) -> tuple[str, str]:
    family = identity_name(route["family"])
    if "type" in route:
        return f"port {route['port']}" if "port" in route else "gateways", family
    parts = (route.get("route-distinguisher"), route.get("prefix", route["nlri"]))
    return " ".join(filter(None, parts)), family


def _own_row(route: Json, neighbor: Json) -> tuple[object, ...]:
    delivery = (neighbor.get(leaf) for leaf in ("address", "state", "reason"))
    return *_route_name(route), route.get("name"), route.get("color"), *delivery


def _route_row(route: Json) -> tuple[object, ...]:
    ways, misaligned = route.get("tunnel", ()), route.get("misaligned", {})
    nodes, colors = route.get("egress-endpoint", ()), route.get("color", ())
    if "type" in route:
        nodes, colors = [route["node-id"]], [route["color"]]
    state = "misaligned" if misaligned and "reason" not in route else route.get("state")
    return (
        *_route_name(route),
        route["neighbor"],
        _joined(nodes),
        _joined(colors),
        f"{state} (stale)" if route.get("stale") else state,
        route.get("preference"),
        _joined(f"{way['local-port']}>{way['remote-port']}" for way in ways),
        _joined(way.get("gateway") for way in ways),
        route.get("reason") or misaligned.get("reason") or "; ".join(route.get("ignored", ())),
    )
