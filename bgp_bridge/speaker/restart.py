"""Graceful restart (RFC 4724), as the receiving and as the restarting speaker."""

from collections.abc import Callable, Collection, Iterable
from time import monotonic

from bgp_bridge.speaker.config import Identity, NeighborConfig, SpeakerConfig
from bgp_bridge.speaker.router import Router
from bgp_bridge.speaker.routes import Source
from bgp_bridge.speaker.timers import Timers
from bgp_bridge.wire.family import Family


class Retention:
    """The stale routes of one neighbour's last session (section 4.2)."""

    def __init__(self, router: Router, on_empty: Callable[[], None]) -> None:
        self.source: Source | None = None
        self.families: set[Family] = set()
        self._router = router
        self._on_empty = on_empty
        self._timers = Timers()

    def retain(self, source: Source, families: Collection[Family], seconds: float) -> None:
        """A session ended. Keep these families for a time, and drop all else."""
        self.release(Family)
        source.ended = True
        self._router.flush(source, [family for family in Family if family not in families])
        if families:
            self.source, self.families = source, set(families)
            self._router.report(source, families)
            self._timers.start("expiry", seconds, self._expire)

    def resume(self, preserved: Collection[Family], seconds: float) -> None:
        """The neighbour is back. Keep what it has preserved until its End-of-RIB."""
        self.release(self.families.difference(preserved))
        if self.source:
            self._timers.start("expiry", seconds, self._expire)

    def release(self, families: Iterable[Family]) -> None:
        """Drop the stale routes of these families."""
        if self.source is None:
            return
        released = self.families.intersection(families)
        self.families -= released
        # Rules go before unicast routes, or they would first be shown as invalid.
        self._router.flush(self.source, [family for family in Family if family in released])
        if not self.families:
            self.source = None
            self._timers.cancel("expiry")

    def _expire(self) -> None:
        self.release(Family)
        self._on_empty()


class Deferral:
    """After a start, holds back End-of-RIB until the routes to pass on are back (section 4.1).

    A neighbour waits only for those whose routes it can be sent, so a controller that passes
    nothing on finishes at once, even when some of its routers are down.
    """

    def __init__(self, config: SpeakerConfig | None = None) -> None:
        self.started = monotonic()
        self._deadline = self.started + (config.deferral_time if config else 0)
        self._awaited: dict[str, tuple[NeighborConfig, set[Family]]] = {}
        if config:
            # Nobody knows who will connect from a range, so it is awaited for the whole time.
            ranges = {str(entry.prefix): entry.template for entry in config.ranges}
            self._awaited = {
                address: (neighbor, set(neighbor.session.families))
                for address, neighbor in {**config.neighbors, **ranges}.items()
                if neighbor.enabled and neighbor.import_policy.accept
            }

    def settle(self, address: str, families: Iterable[Family]) -> None:
        """Nothing more is expected from a neighbour in these families."""
        if address in self._awaited:
            _, outstanding = self._awaited[address]
            outstanding.difference_update(families)
            if not outstanding:
                del self._awaited[address]

    def holds(self, address: str, config: NeighborConfig, identity: Identity) -> bool:
        """Whether this neighbour's End-of-RIB must still wait."""

        def is_external(neighbor: NeighborConfig) -> bool:
            return neighbor.session.peer_as != identity.asn

        if monotonic() >= self._deadline:
            return False
        if not config.export_policy.relays(external=is_external(config)):
            return False
        takes_all = is_external(config) or config.client
        return any(
            other != address
            and (takes_all or is_external(source) or source.client)
            and not source.session.families.isdisjoint(config.session.families)
            for other, (source, _) in self._awaited.items()
        )
