"""Turns a change to flowconf-sdwan into the garden and the routes that it takes."""

from collections import defaultdict
from collections.abc import Iterator
from ipaddress import ip_address
from typing import NamedTuple

from bgp_bridge.flow.rd import parse_rd
from bgp_bridge.northbound.sdwan.edge import (
    EDGE,
    SDWAN,
    client_from_data,
    client_path,
    each_parsed,
    edge_from_data,
    endpoint_reader,
    route_targets,
)
from bgp_bridge.overlay.edge import LocalEdge
from bgp_bridge.overlay.garden import Claims, Garden, Member, Membership
from bgp_bridge.sdwan.gate import Scope
from bgp_bridge.sdwan.own import OwnRoute, OwnRoutes
from bgp_bridge.speaker.config import SpeakerConfig
from bgp_bridge.speaker.routes import Announcement
from bgp_bridge.speaker.validation import RouteId
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS, CodePoints
from bgp_bridge.wire.errors import Inexpressible
from bgp_bridge.wire.sdwan_nlri import SDWAN_FAMILIES
from bgp_bridge.wire.sdwan_route import encode_client_route, encode_edge_route
from nc_server.data.tree import EMPTY, Node, entries_at
from nc_server.errors import DataError, Path
from nc_server.pacing import pause

_REFLECTOR: Path = (SDWAN, "reflector")

Changes = dict[RouteId, OwnRoute | None]


class Settings(NamedTuple):
    """The configuration in force, and the container that it was read from."""

    node: Node = EMPTY
    scope: Scope = Scope()
    codepoints: CodePoints = DEFAULT_CODEPOINTS
    edge: LocalEdge | None = None
    garden: Garden | None = None


def read_settings(node: Node, bgp: SpeakerConfig | None, old: Settings) -> Settings:
    """Read the container `sdwan`, but for client routes. Raises DataError."""
    scope = Scope(
        "edge" in node or "reflector" in node or _speaks_sdwan(bgp),
        node.get("allow-special-endpoints", False),
        _neighbors(node, "external-neighbor"),
    )
    edge = edge_from_data(node["edge"], scope.allow_special) if "edge" in node else None
    reflector, garden = node.get("reflector"), old.garden
    if reflector is not old.node.get("reflector") or scope != old.scope:
        known = old if scope == old.scope else Settings()
        garden = None if reflector is None else _garden(reflector, scope.allow_special, known)
    if edge and garden and edge.node not in garden.by_node:
        cause = f"this node is a reflector too, and none of its edges has the node ID {edge.node}"
        raise DataError("invalid-value", cause, path=(*EDGE, "node-id"))
    codepoints = bgp.identity.codepoints if bgp else DEFAULT_CODEPOINTS
    return Settings(node, scope, codepoints, edge, garden)


def _speaks_sdwan(bgp: SpeakerConfig | None) -> bool:
    peers = (*bgp.neighbors.values(), *(each.template for each in bgp.ranges)) if bgp else ()
    return any(not peer.session.families.isdisjoint(SDWAN_FAMILIES) for peer in peers)


def _neighbors(node: Node, name: str) -> frozenset[str]:
    return frozenset(map(_neighbor, node.get(name, ())))


def _neighbor(text: str) -> str:
    """An address or a DNS name, as the speaker spells it."""
    try:
        return str(ip_address(text))
    except ValueError:
        return text.lower().removesuffix(".")


def _memberships(node: Node) -> defaultdict[str, dict[str, Membership]]:
    groups: defaultdict[str, dict[str, Membership]] = defaultdict(dict)
    for name, group in node.get("group", EMPTY).items():
        hubs = set(group.get("hub", ()))
        targets = frozenset(route_targets(group, (*_REFLECTOR, ("group", name))))
        hub, other = Membership(False, targets), Membership(bool(hubs), targets)
        for member in group.get("member", ()):
            groups[member][name] = hub if member in hubs else other
    return groups


def _garden(node: Node, allow_special: bool, old: Settings) -> Garden:
    """Read the container `reflector`. Edges that are as they were in `old` are not read again."""
    groups, before = _memberships(node), entries_at(old.node, ("reflector", "edge"))
    kept, changed = [], []
    for name, entry in entries_at(node, ("edge",)).items():
        known = old.garden.members[name] if old.garden and before.get(name) is entry else None
        if known and known.groups == groups[name]:
            kept.append(known)
        else:
            changed.append(_member(entry, groups[name], allow_special))
        pause()
    garden = Garden((*changed, *kept), _neighbors(node, "peer-reflector"))
    for member in changed:
        holders = [
            *(("neighbor", name, garden.by_neighbor[name]) for name in member.neighbors),
            *(("node-id", str(address), garden.by_node[address]) for address in member.nodes),
        ]
        for leaf, value, holder in holders:
            if holder is not member:
                raise _taken(member, leaf, f"{value} is that of edge {holder.name} too")
    for peer in garden.peers & garden.by_neighbor.keys():
        raise _taken(garden.by_neighbor[peer], "neighbor", f"{peer} is a peer reflector too")
    return garden


def _taken(member: Member, leaf: str, cause: str) -> DataError:
    return DataError("invalid-value", cause, path=(*_REFLECTOR, ("edge", member.name), leaf))


def _member(entry: Node, groups: dict[str, Membership], allow_special: bool) -> Member:
    path = (*_REFLECTOR, ("edge", entry["name"]))
    return Member(
        entry["name"],
        _neighbors(entry, "neighbor"),
        frozenset(each_parsed(endpoint_reader(allow_special), entry, "node-id", path)),
        frozenset(route_targets(entry, path)),
        frozenset(each_parsed(parse_rd, entry, "route-distinguisher", path)),
        entry.get("require-ipsec", False),
        groups,
    )


def route_changes(old: Settings, new: Settings, own: OwnRoutes) -> Changes:
    """The own routes that come, change or go. Raises DataError."""
    changes: Changes = {}
    if (old.edge, old.codepoints) != (new.edge, new.codepoints):
        changes = dict.fromkeys(key for key, _ in _edge_routes(old))
        changes.update(_edge_routes(new))
    before, after = (entries_at(each.node, ("edge", "client-route")) for each in (old, new))
    entries = [(name, entry) for name, _, entry in after.diff(before)]
    if _client_terms(old) != _client_terms(new):
        entries = [*dict.fromkeys(before).items(), *after.items()]
    changes.update((own.named[name], None) for name, _ in entries if name in own.named)
    for name, entry in entries:
        if entry is None or new.edge is None:
            continue
        key, route = _client_route(entry, new.edge, new)
        if twin := changes.get(key, own.routes.get(key)):
            cause = f"client route {twin.name} has the same family, prefix and route distinguisher"
            raise DataError("invalid-value", cause, path=client_path(name))
        changes[key] = route
        pause()
    return changes


def _client_terms(settings: Settings) -> tuple[object, ...]:
    """What every client route depends on."""
    return settings.edge and settings.edge.node, settings.scope.allow_special


def _edge_routes(settings: Settings) -> Iterator[tuple[RouteId, OwnRoute]]:
    for route in settings.edge.routes() if settings.edge else ():
        try:
            family, key, nlri, attributes = encode_edge_route(route, settings.codepoints)
        except Inexpressible as error:
            path = (*EDGE, ("port", route.key.port)) if route.key.port else EDGE
            raise DataError("invalid-value", error.reason, path=path) from None
        node = route.key.node
        yield (family, key), OwnRoute(Announcement(family, nlri, attributes), node, Claims((node,)))
        pause()


def _client_route(entry: Node, edge: LocalEdge, settings: Settings) -> tuple[RouteId, OwnRoute]:
    name = entry["name"]
    route = client_from_data(entry, edge.node, settings.scope.allow_special)
    try:
        family, key, nlri, attributes = encode_client_route(route, settings.codepoints)
    except Inexpressible as error:
        raise DataError("invalid-value", error.reason, path=client_path(name)) from None
    claims = Claims(route.steering.endpoints, route.steering.route_targets, route.rd, True)
    return (family, key), OwnRoute(Announcement(family, nlri, attributes), edge.node, claims, name)
