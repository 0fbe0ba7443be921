"""Reports misaligned routes, changes of gateway, and changes to SD-WAN state."""

import asyncio
import logging
from collections.abc import Collection, Hashable
from typing import Any, NamedTuple

from bgp_bridge.northbound.members import present
from bgp_bridge.northbound.sdwan.edge import MODULE, SDWAN
from bgp_bridge.northbound.sdwan.routes import PathKey, destination_to_data, path_key
from bgp_bridge.northbound.sdwan.tunnels import TunnelKey, TunnelState
from bgp_bridge.northbound.sdwan.values import text
from bgp_bridge.overlay.addresses import Address
from bgp_bridge.overlay.alignment import Misalignment
from bgp_bridge.sdwan.directory import Directory
from bgp_bridge.sdwan.own import OwnRoutes
from bgp_bridge.speaker.routes import Listener, Originator
from bgp_bridge.speaker.validation import RouteId
from bgp_bridge.wire.sdwan_nlri import SDWAN_FAMILIES, decode_key
from nc_server.backend import Host
from nc_server.data.tree import Node
from nc_server.errors import Path
from nc_server.pacing import pause, run_paced

log = logging.getLogger(__name__)

SETTLE_SECONDS = 1.0
"""A client route may arrive just before the underlay route that it needs."""


class _Seen(NamedTuple):
    """An edge as it was last reported."""

    routes: frozenset[RouteId] = frozenset()
    tunnels: Collection[TunnelKey] = ()
    gateway: Address | None = None


class SdwanEvents(Listener):
    """Notes what changed, and looks at it in the background once it has settled."""

    def __init__(self, directory: Directory, own: OwnRoutes, tunnels: TunnelState) -> None:
        self._directory = directory
        self._own = own
        self._tunnels = tunnels
        self._routes: set[RouteId] = set()
        self._nodes: set[Address] = set()
        self._deliveries = False
        self._edges: dict[Address, _Seen] = {}
        self._paths: dict[RouteId, dict[str, Misalignment | None]] = {}
        self._wake = asyncio.Event()
        directory.observer = self._note

    def _note(self, routes: Collection[RouteId], nodes: Collection[Address]) -> None:
        if routes or nodes:
            self._routes.update(routes)
            self._nodes.update(nodes)
            self._wake.set()

    def own_changed(self) -> None:
        """The own routes, or where they stand, may have changed."""
        self._deliveries = True
        self._wake.set()

    def delivered(self, address: str, originator: Originator, keys: Collection[Hashable]) -> None:
        """UPDATEs have been written."""
        if originator is self._own:
            self.own_changed()

    def session_changed(self, address: str) -> None:
        """Own routes have an entry for this neighbour."""
        if self._own.routes:
            self.own_changed()

    async def run(self, host: Host) -> None:
        """Report until cancelled."""
        while True:
            await self._wake.wait()
            self._wake.clear()
            routes, nodes, self._routes, self._nodes = self._routes, self._nodes, set(), set()
            await asyncio.sleep(SETTLE_SECONDS)
            try:
                await run_paced(self._report, host, routes, nodes)
            except Exception:
                log.exception("internal error in the reporting of SD-WAN routes")

    def _report(self, host: Host, routes: set[RouteId], nodes: set[Address]) -> None:
        if self._deliveries:
            self._deliveries = False
            host.state_changed((SDWAN, "advertised-routes"))
        for node in nodes:
            routes |= self._report_edge(host, node)
            routes |= self._directory.dependents.get(node, set())
            pause()
        faults = []
        for route in routes:
            faults += self._report_route(host, route)
            pause()
        if faults:
            log.warning("misaligned SD-WAN routes: %d more; one: %s", len(faults), faults[0].reason)

    def _report_edge(self, host: Host, node: Address) -> frozenset[RouteId]:
        """Return the routes that the edge had or has."""
        old, edge = self._edges.pop(node, _Seen()), self._directory.edge(node)
        routes = frozenset(self._directory.underlay.get(node, ()))
        new = _Seen(routes, self._tunnels.keys_to(node), edge.gateway() if edge else None)
        if routes:
            self._edges[node] = new
        subject: Path = (SDWAN, "remote-edges", ("edge", str(node)))
        if host.watched():
            host.state_changed(subject)
            for key in {*old.tunnels, *new.tunnels}:
                host.state_changed((SDWAN, "tunnels", ("tunnel", key)))
        if new.gateway != old.gateway:
            gateways = {
                "preferred-gateway": text(new.gateway),
                "previous-gateway": text(old.gateway),
            }
            body = present({"node-id": str(node), **gateways})
            host.notify(f"{MODULE}:gateway-changed", lambda: body, subject)
        return old.routes | routes

    def _report_route(self, host: Host, route: RouteId) -> list[Misalignment]:
        """Return how its paths have newly become misaligned."""
        directory, old = self._directory, self._paths.pop(route, {})
        new = {
            path.source.address: directory.judge(route, path).resolution.misalignment
            for path in directory.paths(route)
        }
        if new:
            self._paths[route] = new
        faults = []
        table = "underlay-routes" if route[0] in SDWAN_FAMILIES else "client-routes"
        for neighbor in old | new:
            key, fault = path_key(route, neighbor), new.get(neighbor)
            subject: Path = (SDWAN, table, ("route", key))
            host.state_changed(subject)
            if fault != old.get(neighbor):
                faults += [fault] if fault else []
                body = self._alignment(route, key, fault)
                host.notify(f"{MODULE}:alignment-changed", body.copy, subject)
        return faults

    def _alignment(
        self, route: RouteId, key: PathKey, fault: Misalignment | None
    ) -> dict[str, Any]:
        body: Node = dict(zip(("family", "nlri", "neighbor"), key, strict=True))
        if route[0] in SDWAN_FAMILIES:
            nodes = [str(decode_key(route[1]).node)]
        else:
            nodes = sorted(map(str, self._directory.clients.get(route, ())))
            body = {**body, **destination_to_data(*route)}
        return present({**body, "node-id": tuple(nodes), "misaligned": fault and fault._asdict()})
