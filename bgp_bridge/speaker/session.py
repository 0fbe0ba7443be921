"""The state machine of one connection (RFC 4271 section 8). It takes bytes and the time.

Connect and Active belong to a neighbour that has no connection, so they are not in the table.
Outputs are produced lazily: whoever handles one may close the session before the next.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from enum import Enum, StrEnum, auto
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from bgp_bridge.speaker.negotiation import Agreement, agree
from bgp_bridge.wire.errors import ErrorCode, SessionReset
from bgp_bridge.wire.messages import (
    HEADER_LENGTH,
    KEEPALIVE,
    MAX_EXTENDED_LENGTH,
    MAX_LENGTH,
    Framer,
    MessageType,
    Notification,
    RouteRefresh,
    frame,
)
from bgp_bridge.wire.open import Open

# RFC 4271 suggests four minutes, for which a dead connection would keep us from dialling.
OPEN_WAIT = 60


class State(StrEnum):
    """The states of RFC 4271 section 8.2.2, in order of progress."""

    IDLE = "idle"
    CONNECT = "connect"
    ACTIVE = "active"
    OPEN_SENT = "opensent"
    OPEN_CONFIRM = "openconfirm"
    ESTABLISHED = "established"


TRANSITIONS: dict[State, dict[MessageType, State]] = {
    State.OPEN_SENT: {
        MessageType.OPEN: State.OPEN_CONFIRM,
        MessageType.NOTIFICATION: State.IDLE,
    },
    State.OPEN_CONFIRM: {
        MessageType.KEEPALIVE: State.ESTABLISHED,
        MessageType.NOTIFICATION: State.IDLE,
    },
    State.ESTABLISHED: {
        MessageType.KEEPALIVE: State.ESTABLISHED,
        MessageType.UPDATE: State.ESTABLISHED,
        MessageType.ROUTE_REFRESH: State.ESTABLISHED,
        MessageType.NOTIFICATION: State.IDLE,
    },
}
"""The next state by received message. Any other message, or any fault, leads to Idle."""

_UNEXPECTED = {State.OPEN_SENT: 1, State.OPEN_CONFIRM: 2, State.ESTABLISHED: 3}  # RFC 6608


class Progress(Enum):
    """The session moved on. OPENED comes before our KEEPALIVE, in time to settle a collision."""

    CONNECTED = auto()
    OPENED = auto()
    ESTABLISHED = auto()


class Send(NamedTuple):
    """Write this message."""

    message: bytes


class Updates(NamedTuple):
    """The bodies of UPDATEs that arrived in a row."""

    bodies: Sequence[bytes]


class Closed(NamedTuple):
    """The session is over. With no NOTIFICATION either way, graceful restart applies."""

    reason: str
    notification: Notification | None = None
    by_neighbor: bool = False
    bad_message: bytes | None = None


Output = Send | Progress | Updates | RouteRefresh | Closed


class Session:
    """One connection, from our OPEN to its end."""

    def __init__(
        self,
        local: Open,
        peer_as: int,
        *,
        zero_hold_time: bool = True,
        received: Counter[MessageType] | None = None,
    ) -> None:
        self.state = State.IDLE
        self.agreement: Agreement | None = None
        self.received = Counter[MessageType]() if received is None else received
        self._local = local
        self._peer_as = peer_as
        self._zero_hold_time = zero_hold_time
        # We may be sent long messages as soon as we have offered to take them (RFC 8654).
        self._framer = Framer(MAX_EXTENDED_LENGTH if local.extended_messages else MAX_LENGTH)
        self._hold_time: float = OPEN_WAIT
        self._hold_at = self._keepalive_at = math.inf

    @property
    def deadline(self) -> float:
        """When `tick` must next be called; infinite if never."""
        return min(self._hold_at, self._keepalive_at)

    def start(self, now: float) -> Iterator[Output]:
        """The connection is up."""
        self.state = State.OPEN_SENT
        self._hold_at = now + self._hold_time
        yield Send(self._local.encode())
        yield Progress.CONNECTED

    def receive(self, data: bytes, now: float) -> Iterator[Output]:
        """Bytes arrived."""
        if self.state not in TRANSITIONS:
            return
        messages: list[tuple[MessageType, bytes]] = []
        fault = None
        try:
            messages.extend(self._framer.feed(data))
        except SessionReset as error:
            fault = error
        for kind, run in groupby(messages, itemgetter(0)):
            bodies = [body for _, body in run]
            self.received[kind] += len(bodies)
            yield from self._on_run(kind, bodies, now)
            if self.state not in TRANSITIONS:
                return
            self._hold_at = now + self._hold_time
        if fault:
            # What follows a bad header cannot be framed, so keys in it could not be blanked.
            yield from self.fail(fault, self._framer.unread[:HEADER_LENGTH])

    def tick(self, now: float) -> Iterator[Output]:
        """Time passed."""
        if now >= self._hold_at:
            notification = Notification(ErrorCode.HOLD_TIMER_EXPIRED)
            yield from self.close(f"nothing received for {self._hold_time} s", notification)
        elif now >= self._keepalive_at:
            yield self._keepalive(now)

    def close(self, reason: str, notification: Notification | None = None) -> Iterator[Output]:
        """End the session from our side."""
        return self._end(Closed(reason, notification))

    def fail(self, error: SessionReset, message: bytes) -> Iterator[Output]:
        """End the session because of a bad message."""
        notification = Notification(error.code, error.subcode, error.data)
        return self._end(Closed(str(error), notification, bad_message=message))

    def lost(self, reason: str) -> Iterator[Output]:
        """The connection is gone."""
        return self._end(Closed(reason, by_neighbor=True))

    def _end(self, closed: Closed) -> Iterator[Output]:
        if self.state is State.IDLE:
            return
        self.state = State.IDLE
        self._hold_at = self._keepalive_at = math.inf
        if closed.notification and not closed.by_neighbor:
            yield Send(closed.notification.encode())
        yield closed

    def _on_run(self, kind: MessageType, bodies: list[bytes], now: float) -> Iterator[Output]:
        if kind is MessageType.UPDATE and kind in TRANSITIONS[self.state]:
            yield Updates(bodies)
            return
        for body in bodies:
            if self.state in TRANSITIONS:
                yield from self._on_message(kind, body, now)

    def _on_message(self, kind: MessageType, body: bytes, now: float) -> Iterator[Output]:
        before = self.state
        after = TRANSITIONS[before].get(kind)
        if after is None:
            reason = f"unexpected {kind.name} in state {before}"
            error = SessionReset(ErrorCode.STATE_MACHINE, _UNEXPECTED[before], reason=reason)
            yield from self.fail(error, frame(kind, body))
        elif kind is MessageType.OPEN:
            yield from self._on_open(body, after, now)
        elif kind is MessageType.ROUTE_REFRESH:
            yield RouteRefresh.decode(body)
        elif after is State.IDLE:
            yield from self._end(Closed("", Notification.decode(body), by_neighbor=True))
        elif after is not before:
            self.state = after
            yield Progress.ESTABLISHED

    def _on_open(self, body: bytes, after: State, now: float) -> Iterator[Output]:
        try:
            self.agreement = agree(
                self._local, Open.decode(body), self._peer_as, zero_hold_time=self._zero_hold_time
            )
        except SessionReset as error:
            yield from self.fail(error, frame(MessageType.OPEN, body))
            return
        self.state = after
        self._hold_time = self.agreement.hold_time or math.inf
        yield Progress.OPENED
        if self.state is after:
            yield self._keepalive(now)

    def _keepalive(self, now: float) -> Send:
        self._keepalive_at = now + self._hold_time / 3
        return Send(KEEPALIVE)
