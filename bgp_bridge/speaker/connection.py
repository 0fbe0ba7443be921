"""Drives one session's state machine from an asyncio transport."""

import asyncio
import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol, cast

from bgp_bridge.speaker.session import Closed, Output, Send, Session, State
from bgp_bridge.speaker.sockets import CERTIFICATE, PeerCertificate, describe
from bgp_bridge.wire.errors import ErrorCode
from bgp_bridge.wire.messages import KEEPALIVE, Cease, Notification

log = logging.getLogger(__name__)

# What is read is processed at once, so this bounds a turn of the loop. Busy neighbours share it.
_READ_SIZE = 16 * 1024
_LEAST_READ_SIZE = 256
_LINGER = 1.0
SEND_HOLD_TIME = 480  # RFC 9687 section 6


class Owner(Protocol):
    """Whoever acts on a connection's events."""

    def handle(self, connection: "Connection", output: Output) -> None:
        """Act on an output of the state machine other than Send."""

    def settle(self) -> None:
        """A run of outputs is over."""


@dataclass(slots=True)
class Crowd:
    """The connections of one speaker."""

    open: set["Connection"] = field(default_factory=set)
    """All that have a socket, those that are closing too."""
    busy: set["Connection"] = field(default_factory=set)
    """Those that had more to read than they were allowed."""


class Connection(asyncio.BufferedProtocol):
    """A session on a socket."""

    def __init__(self, session: Session, owner: Owner, crowd: Crowd, *, inbound: bool) -> None:
        self.session = session
        self.inbound = inbound
        self.local_address = ""
        self.certificate: PeerCertificate | None = None
        self._owner = owner
        self._crowd = crowd
        self._allowance = _READ_SIZE
        self._loop = asyncio.get_running_loop()
        self.finished: asyncio.Future[None] = self._loop.create_future()
        self._buffer = memoryview(bytearray(_READ_SIZE))
        self._transport: asyncio.Transport
        self._timer: asyncio.TimerHandle | None = None
        self._flushed = asyncio.Event()
        self._flushed.set()

    async def write(self, data: bytes) -> None:
        """Return once the kernel has all of `data`; raise ConnectionError if it never will."""
        if self.session.state is State.ESTABLISHED:
            self._transport.write(data)
        if not self._flushed.is_set():
            try:
                async with asyncio.timeout(SEND_HOLD_TIME):
                    await self._flushed.wait()
            except TimeoutError:
                notification = Notification(ErrorCode.SEND_HOLD_TIMER_EXPIRED)
                self.close(f"the neighbor read nothing for {SEND_HOLD_TIME} s", notification)
        if self.session.state is not State.ESTABLISHED or self._transport.is_closing():
            raise ConnectionError

    def send(self, message: bytes) -> None:
        """Write a short message without waiting."""
        self._transport.write(message)

    def close(self, reason: str, notification: Notification | None = None) -> None:
        """End the session, with a NOTIFICATION if one is given."""
        self.run(self.session.close(reason, notification))

    def crash(self) -> None:
        """End the session after an exception of our own, so that it harms no other."""
        log.exception("internal error in a BGP session")
        self.close("internal error", Notification.cease(Cease.OUT_OF_RESOURCES))

    def run(self, outputs: Iterable[Output]) -> None:
        """Carry out outputs of the state machine."""
        for output in outputs:
            if isinstance(output, Send):
                # Behind data that the neighbour is not reading, keepalives would only pile up.
                if self._flushed.is_set() or output.message != KEEPALIVE:
                    self._transport.write(output.message)
                continue
            if isinstance(output, Closed):
                self._linger()
            self._owner.handle(self, output)
        self._owner.settle()
        self._arm()

    def _arm(self) -> None:
        deadline = self.session.deadline
        if deadline < (self._timer.when() if self._timer else math.inf):
            self._set_timer(self._loop.call_at(deadline, self._tick))

    def _set_timer(self, timer: asyncio.TimerHandle | None) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = timer

    def _tick(self) -> None:
        self._timer = None
        self.run(self.session.tick(self._loop.time()))

    def _linger(self) -> None:
        """Close gently: with input unread the kernel would reset, and lose the NOTIFICATION."""
        if self.finished.done():
            return
        self._set_timer(self._loop.call_later(_LINGER, self._transport.abort))
        try:
            self._transport.write_eof()
        except OSError:
            self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        """Send our OPEN."""
        self._transport = cast(asyncio.Transport, transport)
        # Pause as soon as one octet waits, so that `write` knows what the kernel has taken.
        self._transport.set_write_buffer_limits(0)
        self.certificate = transport.get_extra_info(CERTIFICATE)
        self.local_address = transport.get_extra_info("sockname")[0]
        self._crowd.open.add(self)
        self.run(self.session.start(self._loop.time()))

    def get_buffer(self, sizehint: int) -> memoryview:
        """Where the transport puts what it reads."""
        self._allowance = max(_READ_SIZE // (len(self._crowd.busy) or 1), _LEAST_READ_SIZE)
        return self._buffer[: self._allowance]

    def buffer_updated(self, nbytes: int) -> None:
        """Process what was read."""
        if nbytes == self._allowance:
            self._crowd.busy.add(self)
        else:
            self._crowd.busy.discard(self)
        try:
            self.run(self.session.receive(bytes(self._buffer[:nbytes]), self._loop.time()))
        except Exception:
            self.crash()

    def eof_received(self) -> None:
        """The neighbour closed its side."""
        self.run(self.session.lost("the neighbor closed the connection"))

    def connection_lost(self, exc: Exception | None) -> None:
        """The socket is closed."""
        self._crowd.open.discard(self)
        self._crowd.busy.discard(self)
        self.finished.set_result(None)
        self._set_timer(None)
        self._flushed.set()
        self.run(self.session.lost(describe(exc) if isinstance(exc, OSError) else "closed"))

    def pause_writing(self) -> None:
        """The kernel's buffer is full."""
        self._flushed.clear()

    def resume_writing(self) -> None:
        """Everything is with the kernel."""
        self._flushed.set()
