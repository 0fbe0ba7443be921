"""What a node has learnt: the received SD-WAN routes, found by the edge that they are about.

A change only updates the index. An edge is put together when somebody asks for it, so the cost of
one more edge does not depend on how many there are.
"""

from collections.abc import Callable, Collection, Iterator
from functools import lru_cache
from typing import NamedTuple

from bgp_bridge.overlay.addresses import Address
from bgp_bridge.overlay.alignment import Resolution, resolve, underlay_misalignment
from bgp_bridge.overlay.edge import DEFAULT_PREFERENCE, LocalEdge
from bgp_bridge.overlay.garden import Member
from bgp_bridge.overlay.remote import Ranked, RemoteEdge
from bgp_bridge.overlay.sdwan import EdgeRoute, Steering
from bgp_bridge.sdwan.gate import Gate
from bgp_bridge.speaker.rib import Rib, select
from bgp_bridge.speaker.routes import Listener, Path
from bgp_bridge.speaker.validation import RouteId
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.sdwan_nlri import SDWAN_FAMILIES, decode_key
from bgp_bridge.wire.sdwan_route import CLIENT_FAMILIES

Observer = Callable[[Collection[RouteId], Collection[Address]], None]
"""Hears of client routes that changed, and of edges whose own routes did."""


class Judgement(NamedTuple):
    """What this node makes of one path."""

    refusal: str | None = None
    preference: int | None = None
    resolution: Resolution = Resolution()


class Directory(Listener):
    """Indexes the RIB by node ID, and judges its SD-WAN routes."""

    def __init__(self, rib: Rib, gate: Gate) -> None:
        self.rib = rib
        self.gate = gate
        self.local: LocalEdge | None = None
        self.observer: Observer = lambda _routes, _nodes: None
        self.underlay: dict[Address, set[RouteId]] = {}
        """The routes of SAFI 74 of each node ID."""
        self.clients: dict[RouteId, frozenset[Address]] = {}
        """Each client route, with the edges that it points at."""
        self.dependents: dict[Address, set[RouteId]] = {}
        self._edges: dict[tuple[Address, bool], RemoteEdge | None] = {}
        self._resolved = lru_cache(maxsize=4096)(self._resolve)

    def configure(self, local: LocalEdge | None) -> None:
        """Take on this node's own edge, and whatever changed in the gate."""
        self.local = local
        self._edges.clear()
        self._resolved.cache_clear()
        clients = list(self.clients)
        if not self.gate.scope.in_use:
            self.clients.clear()
            self.dependents.clear()
        self.observer(clients, list(self.underlay))

    def routes_changed(self, family: Family, nlris: Collection[bytes]) -> None:
        """Bring the index up to date."""
        if family in SDWAN_FAMILIES:
            self.observer((), {self._index_underlay(family, nlri) for nlri in nlris})
        elif self.gate.scope.in_use and family in CLIENT_FAMILIES:
            routes = [(family, nlri) for nlri in nlris if self._index_client(family, nlri)]
            self.observer(routes, ())

    def _index_underlay(self, family: Family, nlri: bytes) -> Address:
        node = decode_key(nlri).node
        if self.rib.paths(family, nlri):
            self.underlay.setdefault(node, set()).add((family, nlri))
        else:
            _unlist(self.underlay, node, (family, nlri))
        self._edges.pop((node, True), None)
        self._edges.pop((node, False), None)
        return node

    def _index_client(self, family: Family, nlri: bytes) -> bool:
        route = family, nlri
        old = self.clients.pop(route, None)
        for node in old or ():
            _unlist(self.dependents, node, route)
        paths = self.paths(route)
        if paths:
            nodes = frozenset(node for path in paths for node in self.steering(path).endpoints)
            self.clients[route] = nodes
            for node in nodes:
                self.dependents.setdefault(node, set()).add(route)
        return bool(paths) or old is not None

    def paths(self, route: RouteId) -> list[Path]:
        """The paths of a route that are SD-WAN's, the best by BGP first."""
        family, nlri = route
        if family not in self.gate.families():
            return []
        paths = self.rib.paths(family, nlri)
        return [path for path in paths if self.gate.claims(family, path.nlri or nlri, path)]

    def steering(self, path: Path) -> Steering:
        """What a client route says of its way."""
        return self.gate.signal(path.received, path.source).steering

    def member(self, node: Address) -> Member | None:
        """An edge as this reflector's configuration has it."""
        return self.gate.garden.by_node.get(node) if self.gate.garden else None

    def edge(self, node: Address) -> RemoteEdge | None:
        """An edge as this node knows it: all of it on a reflector, else what its policy takes."""
        return self._edge(node, as_edge=self.gate.garden is None and self.local is not None)

    def reachable(self, node: Address) -> RemoteEdge | None:
        """What this node, as an edge, may use of another."""
        return self._edge(node, as_edge=True) if self.local else None

    def _edge(self, node: Address, *, as_edge: bool) -> RemoteEdge | None:
        if node not in self.underlay:
            return None
        if (node, as_edge) not in self._edges:
            routes = list(self._ranked(node, as_edge))
            accepted = any(route.preference is not None for route in routes)
            self._edges[node, as_edge] = RemoteEdge.of(node, routes) if accepted else None
        return self._edges[node, as_edge]

    def _ranked(self, node: Address, as_edge: bool) -> Iterator[Ranked]:
        for route in sorted(self.underlay[node], key=lambda route: (route[0].afi, route[1])):
            if path := self.rib.best(*route):
                rank = self._preference(route, path) if as_edge else DEFAULT_PREFERENCE
                yield Ranked(self._edge_route(route, path), None if isinstance(rank, str) else rank)

    def _edge_route(self, route: RouteId, path: Path) -> EdgeRoute:
        return EdgeRoute(decode_key(route[1]), self.gate.signal(path.received, path.source).tunnels)

    def _preference(self, route: RouteId, path: Path) -> int | str:
        key = decode_key(route[1])
        if self.local is None:
            return DEFAULT_PREFERENCE
        if key.node == self.local.node:
            return "it has the node ID of this edge"
        return self._hidden(self.local, route, path) or self.local.policy.preference(key)

    def _hidden(self, local: LocalEdge, route: RouteId, path: Path) -> str | None:
        """A node that is both reflector and edge keeps to the wall like any other edge."""
        us = self.member(local.node)
        if us is None:
            return None
        claims = self.gate.claims(route[0], path.nlri or route[1], path)
        if claims and (owner := self.gate.owner(path, claims)) and owner.shows(claims, us):
            return None
        return "walled garden: no group lets this edge use it"

    def judge(self, route: RouteId, path: Path) -> Judgement:
        """Whether a path is used, how it ranks, and whether it lines up."""
        if not path.valid:
            return Judgement(path.verdict.reason)
        if route[0] in SDWAN_FAMILIES:
            return self._judge_underlay(route, path)
        local, steering = self.local, self.steering(path)
        refusal = local and (self._hidden(local, route, path) or local.policy.objection(steering))
        if refusal and self.gate.garden is None:
            return Judgement(refusal)
        as_edge = local is not None and not refusal
        edges = tuple(self._edge(node, as_edge=as_edge) for node in steering.endpoints)
        resolution = self._resolved(steering, edges, as_edge)
        preference = resolution.ways[0].preference if resolution.ways else None
        return Judgement(refusal or None, preference, resolution)

    def _resolve(
        self, steering: Steering, edges: tuple[RemoteEdge | None, ...], as_edge: bool
    ) -> Resolution:
        by_node = dict(zip(steering.endpoints, edges, strict=True))
        return resolve(steering, by_node.get, self.local if as_edge else None)

    def _judge_underlay(self, route: RouteId, path: Path) -> Judgement:
        rank, edge_route = self._preference(route, path), self._edge_route(route, path)
        if isinstance(rank, str) and self.gate.garden is None:
            return Judgement(rank)
        member = self.member(edge_route.key.node)
        guarded = self.edge(edge_route.key.node) if member and member.needs_ipsec else None
        resolution = Resolution((), underlay_misalignment(edge_route, guarded))
        if isinstance(rank, str):
            return Judgement(rank, None, resolution)
        return Judgement(None, rank if self.local else None, resolution)

    def best(self, route: RouteId) -> Path | None:
        """The path of a client route to use: by the rank of its tunnels, then as BGP chooses."""
        ranked = [(self.judge(route, path).preference, path) for path in self.paths(route)]
        top = max((rank for rank, _ in ranked if rank is not None), default=None)
        return None if top is None else select([path for rank, path in ranked if rank == top])


def _unlist(index: dict[Address, set[RouteId]], node: Address, route: RouteId) -> None:
    routes = index.get(node, set())
    routes.discard(route)
    if not routes:
        index.pop(node, None)
