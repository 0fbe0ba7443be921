"""The BGP speaker: neighbours, listening sockets and RPKI caches, kept as configured."""

import asyncio
import logging
import socket
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import replace
from ipaddress import ip_address, ip_network

from bgp_bridge.speaker.config import Endpoint, NeighborConfig, NeighborRange, SpeakerConfig
from bgp_bridge.speaker.families import FamilyHandler
from bgp_bridge.speaker.listening import ListeningSocket
from bgp_bridge.speaker.neighbor import Neighbor
from bgp_bridge.speaker.outbox import Outbox
from bgp_bridge.speaker.peering import Commons
from bgp_bridge.speaker.restart import Deferral
from bgp_bridge.speaker.routes import Listener, Originator, RouteCheck
from bgp_bridge.speaker.rtr import RtrClient
from bgp_bridge.speaker.sockets import Network
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.messages import Cease, Notification

log = logging.getLogger(__name__)


class Speaker:
    """Originates, receives, validates and reflects routes of every family, on one event loop."""

    def __init__(self) -> None:
        self._commons = Commons()
        self._router = self._commons.router
        self.rib = self._router.rib
        self.marks = self._router.marks
        self.config: SpeakerConfig | None = None
        self.listening: dict[Endpoint, ListeningSocket] = {}
        self.rpki_caches: dict[Endpoint, RtrClient] = {}
        self._neighbors: dict[str, Neighbor] = {}
        self._checks: list[RouteCheck] = []
        self._worker: asyncio.Task[None] | None = None

    def neighbors(self) -> Mapping[str, Neighbor]:
        """A live view of the neighbours by address, with those that came from a range."""
        return self._neighbors

    def subscribe(self, listener: Listener) -> None:
        """Report events to `listener`."""
        self._router.listeners.append(listener)

    def add_originator(self, originator: Originator) -> None:
        """Announce this table's routes."""
        self._router.originators.append(originator)
        for outbox in self._outboxes():
            outbox.own_changed(originator)

    def refresh(self, originator: Originator, keys: Iterable[Hashable]) -> None:
        """Send each neighbour exactly what changed in these entries.

        Announcements go before withdrawals, and an NLRI that only moves between entries is not
        withdrawn.
        """
        changed = tuple(keys)
        for outbox in self._outboxes():
            outbox.own_changed(originator, changed)

    def add_family(self, handler: FamilyHandler) -> None:
        """Carry one more family. Call it before `start`."""
        self._router.handlers[handler.family] = handler

    def add_check(self, check: RouteCheck) -> None:
        """Apply one more policy to received routes."""
        self._checks.append(check)
        self.recheck(check.families())

    def recheck(self, families: Iterable[Family], addresses: Collection[str] | None = None) -> None:
        """A check has changed its mind on these families: run it again, and send the difference.

        With `addresses`, the change concerns only the routes from and to these neighbours.
        """
        chosen = tuple(families)
        for family in chosen:
            self._router.checks[family] = [c for c in self._checks if family in c.families()]
        judges = self._router.judges
        sources = [s for s in judges if addresses is None or s.address in addresses]
        for source in sources:
            judges[source] = judges[source].renewed()
        self._router.review(sources, chosen)
        for neighbor in map(self._neighbors.get, addresses or ()):
            if neighbor and neighbor.peering:
                neighbor.peering.outbox.everything_changed()

    def _outboxes(self) -> list[Outbox]:
        return [n.peering.outbox for n in self._neighbors.values() if n.peering]

    async def start(self) -> None:
        """Listen and dial as configured."""
        self._worker = asyncio.create_task(self._router.work())
        self._router.silent = False
        self._commons.deferral = Deferral(self.config)
        for neighbor in self._neighbors.values():
            neighbor.start()
        self._configure_sockets(self.config)

    async def stop(self) -> None:
        """Close every session, so that neighbours with graceful restart keep our routes.

        Listeners hear nothing more: filters that were installed must outlast the process too.
        """
        if self._worker is None:
            return
        self._worker.cancel()
        self._router.silent = True
        self._configure_sockets(None)
        for neighbor in tuple(self._neighbors.values()):
            notification = Notification.cease(Cease.SHUTDOWN, neighbor.config.shutdown_message)
            neighbor.stop("shutting down", notification, gracefully=True)
        closing = [connection.finished for connection in self._commons.crowd.open]
        await asyncio.wait([self._worker, *closing])
        self._worker = None

    def configure(self, config: SpeakerConfig | None) -> None:
        """Change the configuration. Only sessions whose own settings change are restarted."""
        self.config = config
        configured = config.neighbors if config else {}
        for address, neighbor in tuple(self._neighbors.items()):
            settings = configured.get(address) or (neighbor.dynamic and self._from_range(address))
            if config and settings:
                neighbor.dynamic = address not in configured
                neighbor.reconfigure(config.identity, settings)
            else:
                neighbor.dynamic = False
                neighbor.stop("removed", Notification.cease(Cease.DECONFIGURED))
                self._remove(neighbor)
        if config:
            for address in [address for address in configured if address not in self._neighbors]:
                self._add(config, address, configured[address])
        if self._worker:
            self._configure_sockets(config)

    def _add(self, config: SpeakerConfig, address: str, settings: NeighborConfig) -> Neighbor:
        neighbor = Neighbor(self._commons, address, config.identity, settings, self._remove)
        neighbor.dynamic = address not in config.neighbors
        self._neighbors[address] = neighbor
        if self._worker:
            neighbor.start()
        self._router.tell(lambda listener: listener.session_changed(address))
        return neighbor

    def _remove(self, neighbor: Neighbor) -> None:
        if self._neighbors.get(neighbor.address) is neighbor:
            del self._neighbors[neighbor.address]
            self._commons.deferral.settle(neighbor.address, Family)
            self._router.tell(lambda listener: listener.session_changed(neighbor.address))

    def _range_of(self, address: str) -> NeighborRange | None:
        host = ip_address(address)
        ranges = [r for r in (self.config.ranges if self.config else ()) if host in r.prefix]
        return max(ranges, key=lambda entry: entry.prefix.prefixlen, default=None)

    def _from_range(self, address: str) -> NeighborConfig | None:
        entry = self._range_of(address)
        return replace(entry.template, passive=True) if entry else None

    def _accept(self, sock: socket.socket, address: str, key_error: str | None) -> None:
        neighbor = self._neighbors.get(address) or self._admit(address)
        if neighbor:
            neighbor.accept(sock, key_error)
        else:
            log.debug("refused a BGP connection from %s, which is not a neighbor", address)
            sock.close()

    def _admit(self, address: str) -> Neighbor | None:
        entry, settings = self._range_of(address), self._from_range(address)
        if self.config is None or entry is None or settings is None:
            return None
        dynamic = [other for other, neighbor in self._neighbors.items() if neighbor.dynamic]
        if len(dynamic) >= entry.max_neighbors and (
            sum(self._range_of(other) is entry for other in dynamic) >= entry.max_neighbors
        ):
            return None
        return self._add(self.config, address, settings)

    def _configure_sockets(self, config: SpeakerConfig | None) -> None:
        endpoints, caches = (config.listen, config.rpki_caches) if config else ((), ())
        for endpoint in self.listening.keys() - endpoints:
            self.listening.pop(endpoint).close()
        keys = _md5_keys(config) if config else {}
        for endpoint in endpoints:
            if endpoint not in self.listening:
                self.listening[endpoint] = ListeningSocket(endpoint, self._accept)
            self.listening[endpoint].serve(keys)
        for endpoint in self.rpki_caches.keys() - caches:
            self.rpki_caches.pop(endpoint).close()
        for endpoint in caches:
            if endpoint not in self.rpki_caches:
                self.rpki_caches[endpoint] = RtrClient(endpoint, self._router.change_roas)


def _md5_keys(config: SpeakerConfig) -> dict[Network, bytes]:
    peers = {entry.prefix: entry.template for entry in config.ranges}
    for address, neighbor in config.neighbors.items():
        peers[ip_network(address)] = neighbor
    keys = {network: peer.session.protection.md5_key for network, peer in peers.items()}
    return {network: key for network, key in keys.items() if key}
