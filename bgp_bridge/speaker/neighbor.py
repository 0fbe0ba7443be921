"""One neighbour: making connections, choosing between them, and what outlasts a session."""

import asyncio
import logging
import socket
from collections.abc import Callable, Hashable
from time import monotonic

from bgp_bridge.speaker.collisions import close_superseded, resolve_collision
from bgp_bridge.speaker.config import Identity, NeighborConfig
from bgp_bridge.speaker.connection import Connection
from bgp_bridge.speaker.connector import Connector
from bgp_bridge.speaker.export import Withheld
from bgp_bridge.speaker.intake import TooManyRoutes
from bgp_bridge.speaker.negotiation import Agreement, offer
from bgp_bridge.speaker.peering import Commons, Peering
from bgp_bridge.speaker.restart import Retention
from bgp_bridge.speaker.routes import Announcement, Audience, Delivery, DeliveryState, Originator
from bgp_bridge.speaker.session import Closed, Output, Progress, Session, State, Updates
from bgp_bridge.speaker.statistics import BadMessage, Failure, Statistics
from bgp_bridge.speaker.suspects import Suspects
from bgp_bridge.speaker.timers import Backoff, Timers
from bgp_bridge.wire.errors import SessionReset
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.messages import Cease, MessageType, Notification, RouteRefresh, frame
from bgp_bridge.wire.sdwan_secrets import without_keys

log = logging.getLogger(__name__)

FIRST_RETRY = 0.5
STABLE_AFTER = 60
_DOWN = Delivery(DeliveryState.DOWN)


class Neighbor:
    """A configured neighbour, or one that connected from an accepted range (`dynamic`)."""

    def __init__(
        self,
        commons: Commons,
        address: str,
        identity: Identity,
        config: NeighborConfig,
        on_unused: Callable[["Neighbor"], None],
    ) -> None:
        self.address = address
        self.config = config
        self.dynamic = False
        self.peering: Peering | None = None
        self.statistics = Statistics()
        self.suspects = Suspects()
        self.retention = Retention(commons.router, self._review)
        self._commons = commons
        self._identity = identity
        self._on_unused = on_unused
        self._connections: set[Connection] = set()
        self._connector = Connector(address, self._new_connection, self._on_attempt_done)
        self._timers = Timers()
        self._running = False
        self._backoff = Backoff(FIRST_RETRY, at_once=True)
        self._reported = State.IDLE

    @property
    def state(self) -> State:
        """The state of the connection that has come furthest."""
        if self._connections:
            return max((c.session.state for c in self._connections), key=list(State).index)
        if not self._is_open:
            return State.IDLE
        return State.CONNECT if self._connector else State.ACTIVE

    @property
    def audience(self) -> Audience | None:
        """What originators are told of it; None while no session is established."""
        return self.peering.offers.audience if self.peering else None

    @property
    def local_address(self) -> str | None:
        """Our end of the established session."""
        return self.peering.connection.local_address if self.peering else None

    @property
    def _is_open(self) -> bool:
        return self._running and self.config.enabled and "hold-down" not in self._timers

    def delivery(
        self, originator: Originator, key: Hashable, announcement: Announcement
    ) -> Delivery:
        """Where one of an entry's announcements stands."""
        return (
            self.peering.outbox.delivery(originator, key, announcement) if self.peering else _DOWN
        )

    def export_refusal(self, announcement: Announcement) -> str | None:
        """Why the established session would not be sent an own route, if it would not."""
        result = self.peering.offers.export_own(announcement) if self.peering else None
        return result.reason if isinstance(result, Withheld) else None

    def withdrawing(self, originator: Originator, key: Hashable) -> bool:
        """Whether a route that an entry has given up has yet to be withdrawn on the wire."""
        return self.peering is not None and self.peering.outbox.withdrawing(originator, key)

    def start(self) -> None:
        """Begin to dial and to accept."""
        self._running = True
        self._review()

    def stop(self, reason: str, notification: Notification, *, gracefully: bool = False) -> None:
        """Close for good. `gracefully` lets a neighbour that can keep our routes do so."""
        self._running = False
        self._disconnect(reason, notification, gracefully=gracefully)
        self.retention.release(Family)

    def reset(self, message: str = "") -> None:
        """End the session at an operator's wish, and start again at once."""
        self._disconnect("reset by an operator", Notification.cease(Cease.RESET, message))
        self.retention.release(Family)

    def request_routes(self) -> bool:
        """Ask the neighbour to send its routes again. False if it cannot be asked."""
        if self.peering is None or not self.peering.agreement.remote.route_refresh:
            return False
        for number in self.peering.families:
            self.peering.connection.send(RouteRefresh(*number).encode())
        return True

    def reconfigure(self, identity: Identity, config: NeighborConfig) -> None:
        """Take on new settings, restarting the session only if they are part of it."""
        old_identity, old = self._identity, self.config
        if (identity, config) == (old_identity, old):
            return
        self._identity, self.config = identity, config
        same_peer = (identity.asn, config.session.peer_as) == (
            old_identity.asn,
            old.session.peer_as,
        )
        if not config.enabled:
            self._disconnect(
                "disabled", Notification.cease(Cease.SHUTDOWN, config.shutdown_message)
            )
        elif (identity, config.session) != (old_identity, old.session):
            notification = Notification.cease(Cease.CONFIGURATION_CHANGE)
            self._disconnect("configuration change", notification, gracefully=same_peer)
        elif self.peering:
            self._reconfigure_session(self.peering, old)
        else:
            self._forget_delays()
        if not config.enabled or not same_peer:
            self.retention.release(Family)
        if self.retention.source:
            self._commons.router.adopt(self.retention.source, config)
        self._review()

    def _reconfigure_session(self, peering: Peering, old: NeighborConfig) -> None:
        if peering.reconfigure(self.config):
            self._commons.router.tell(lambda listener: listener.session_changed(self.address))
        if self.config.limit != old.limit and self.statistics.routes_over_limit:
            self.request_routes()

    def _disconnect(
        self, reason: str, notification: Notification, *, gracefully: bool = False
    ) -> None:
        self._connector.cancel()
        keeper = self.peering if gracefully else None
        for connection in tuple(self._connections):
            # A NOTIFICATION would make the neighbour flush our routes (RFC 4724 section 4),
            # so one that comes back before its OPEN has been answered gets none either.
            silent = gracefully and self.config.session.graceful_restart
            if keeper and connection is keeper.connection:
                silent = keeper.agreement.graceful_restart is not None
            connection.close(reason, None if silent else notification)
        self._forget_delays()
        self._review()

    def _forget_delays(self) -> None:
        self._backoff.reset()
        self._timers.cancel("dial", "hold-down")

    def _review(self) -> None:
        """Plan the next dial if one is due, and report the state."""
        busy = bool(self._connections or self._connector)
        if self._is_open and not (busy or self.config.passive or "dial" in self._timers):
            wait = self._backoff.next_wait(self.config.connect_retry)
            self._timers.start("dial", wait, self._dial)
        if self.state is not self._reported:
            self._reported = self.state
            self._commons.router.tell(lambda listener: listener.state_changed(self.address))
        if self.dynamic and not busy:
            asyncio.get_running_loop().call_soon(self._leave_if_unused)

    def _leave_if_unused(self) -> None:
        in_use = self._connections or self._connector or self.retention.source
        if self.dynamic and not in_use and "hold-down" not in self._timers:
            self._on_unused(self)

    def _dial(self) -> None:
        if not (self._connections or self._connector or self.config.passive):
            self._connector.dial(self.config.session)
        self._review()

    def accept(self, sock: socket.socket, key_error: str | None) -> None:
        """Take a connection from this neighbour's address, or close it."""
        if self._is_open:
            self._connector.accept(self.config.session, sock, key_error)
        else:
            sock.close()
        self._review()

    def _on_attempt_done(self, cause: str | None) -> None:
        if cause:
            self._note(Failure(cause))
        self._review()

    def _new_connection(self, inbound: bool) -> Connection:
        commons, settings = self._commons, self.config.session
        recent = monotonic() - commons.deferral.started < settings.restart_time
        restarted = recent and not self.statistics.established_transitions
        session = Session(
            offer(self._identity, settings, commons.router.handlers, restarted=restarted),
            settings.peer_as,
            zero_hold_time=settings.profile.zero_hold_time,
            received=self.statistics.received,
        )
        return Connection(session, self, commons.crowd, inbound=inbound)

    def handle(self, connection: Connection, output: Output) -> None:
        """Act on an output of a connection's state machine."""
        peering, agreement = self.peering, connection.session.agreement
        if isinstance(output, Updates) and peering:
            for body in output.bodies:
                if self.peering is peering:
                    self._on_update(peering, body)
            return
        if isinstance(output, RouteRefresh) and peering:
            family = peering.families.get((output.afi, output.safi))
            if family and not output.subtype:
                peering.outbox.repeat(family)
        elif isinstance(output, Closed):
            self._on_closed(connection, output)
        elif output is Progress.CONNECTED:
            self._connections.add(connection)
            close_superseded(self._connections, connection)
        elif output is Progress.OPENED and agreement:
            resolve_collision(
                self._connections, connection, self.peering, self._identity, agreement.remote
            )
        elif output is Progress.ESTABLISHED and agreement:
            self._on_established(connection, agreement)
        self._review()

    def settle(self) -> None:
        """A run of outputs is over."""
        self._commons.router.publish()

    def _on_established(self, connection: Connection, agreement: Agreement) -> None:
        if self.peering:
            self.peering.connection.close("the neighbor restarted")
        self.statistics.session_established()
        peering = self.peering = Peering(
            self._commons,
            self.address,
            self._identity,
            self.config,
            connection,
            agreement,
            self.statistics,
            self.suspects,
        )
        self.retention.resume(peering.restartable(preserved_only=True), self.config.stale_time)
        restart = agreement.graceful_restart
        expected = peering.families.values() if restart and not restart.restarted else ()
        self._commons.deferral.settle(self.address, set(Family).difference(expected))
        self._timers.start("stable", STABLE_AFTER, self._on_stable)
        log.info("neighbor %s is up", self.address)
        self._commons.router.tell(lambda listener: listener.session_changed(self.address))

    def _on_stable(self) -> None:
        self._backoff.reset()
        self.suspects.clear()

    def _on_update(self, peering: Peering, body: bytes) -> None:
        connection = peering.connection
        try:
            family = peering.intake.receive(body)
        except SessionReset as error:
            connection.run(connection.session.fail(error, frame(MessageType.UPDATE, body)))
        except TooManyRoutes as error:
            self._timers.start("hold-down", self.config.limit.hold_down, self._review)
            self._timers.cancel("dial")
            connection.close(str(error), error.notification)
        else:
            if family and family not in peering.complete:
                self._on_end_of_rib(peering, family)

    def _on_end_of_rib(self, peering: Peering, family: Family) -> None:
        peering.complete.add(family)
        self.retention.release([family])
        self._commons.deferral.settle(self.address, [family])
        router = self._commons.router
        router.tell_when_settled(lambda listener: listener.end_of_rib(self.address, family))

    def _on_closed(self, connection: Connection, closed: Closed) -> None:
        self._connections.discard(connection)
        failure = Failure(closed.reason, closed.notification, closed.by_neighbor)
        if closed.bad_message is not None:
            self.statistics.error_resets += 1
            bad = BadMessage(closed.reason, "session-reset", without_keys(closed.bad_message))
            self.statistics.last_bad_message = bad
        peering = self.peering
        if peering is None or peering.connection is not connection:
            if not self._connections:
                self._note(failure)
            return
        self.peering = None
        peering.end()
        self._timers.cancel("stable")
        self.statistics.last_failure = failure
        self.suspects.session_ended(closed, peering.offers.owners())
        restart = peering.agreement.graceful_restart
        kept = peering.restartable() if closed.notification is None else ()
        self.retention.retain(peering.source, kept, restart.restart_time if restart else 0)
        log.warning("neighbor %s is down: %s", self.address, failure)
        self._commons.router.tell(lambda listener: listener.session_changed(self.address))

    def _note(self, failure: Failure) -> None:
        """Record why no session came about, logging each cause once."""
        if str(failure) != str(self.statistics.last_failure):
            log.info("neighbor %s: %s", self.address, failure)
        self.statistics.last_failure = failure
