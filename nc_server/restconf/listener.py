"""The listening socket, and the connections that it has accepted."""

import asyncio
import logging
import pathlib
import socket
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from aiohttp.web import RequestHandler

from nc_server.data import Node
from nc_server.datastore.running import Running
from nc_server.restconf.tls import server_context

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2
_GRACE_SECONDS = 2


class _Connection:
    """One client's connection, from before its TLS handshake."""

    def __init__(self, handler: RequestHandler, handshake: asyncio.Task[None]) -> None:
        self.handler = handler
        self.handshake = handshake
        self.timer: asyncio.TimerHandle | None = None
        self.retired = False

    @property
    def open(self) -> bool:
        return not self.handshake.done() or self.handler.transport is not None

    def abort(self) -> None:
        self.handshake.cancel()
        if self.handler.transport is not None:
            self.handler.transport.abort()


class Listener:
    """Accepts TLS connections for aiohttp, and bounds those that nobody is logged in on.

    It accepts by itself, because asyncio shows a connection only once its handshake is done.
    """

    def __init__(
        self, running: Running, state_dir: pathlib.Path, serve: Callable[[], RequestHandler]
    ) -> None:
        self._running = running
        self._state_dir = state_dir
        self._serve = serve
        self._idle: dict[RequestHandler, _Connection] = {}
        self._busy: dict[RequestHandler, _Connection] = {}
        self._task: asyncio.Task[None] | None = None
        self._trouble: str | None = None
        self._quiet = asyncio.Event()
        self._quiet.set()

    def state(self) -> Node:
        """Return the container `state`."""
        return {"listening": self._task is not None and not self._trouble} | (
            {"reason": self._trouble} if self._trouble else {}
        )

    async def configure(self, settings: Node | None) -> None:
        """Listen anew, or not at all. Returns after the first attempt."""
        if self._task is not None:
            self._task.cancel()
            await asyncio.wait([self._task])
        self._task = self._trouble = None
        for handler in list(self._idle):
            self._forget(handler).abort()
        for connection in self._busy.values():
            connection.retired = True
        if settings is not None:
            tried = asyncio.Event()
            self._task = asyncio.create_task(self._listen(settings, tried))
            self._task.add_done_callback(lambda _: tried.set())
            await tried.wait()

    async def finish(self) -> None:
        """Give the requests that are being served a moment to end, and then cut them off."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_GRACE_SECONDS):
                await self._quiet.wait()
        for connection in self._busy.values():
            connection.abort()

    @contextmanager
    def serving(self, handler: RequestHandler) -> Iterator[None]:
        """Exempt a connection from the limits on idle ones while it serves a client."""
        if handler not in self._idle:
            raise ConnectionResetError
        connection = self._busy[handler] = self._forget(handler)
        self._quiet.clear()
        try:
            yield
        finally:
            del self._busy[handler]
            if not self._busy:
                self._quiet.set()
            if connection.retired:
                # It was admitted under settings that are gone, so this reply is its last.
                handler.close()
            else:
                self._rest(connection)

    async def _listen(self, settings: Node, tried: asyncio.Event) -> None:
        address, port = settings["address"], settings["port"]
        while True:
            try:
                context = await asyncio.to_thread(server_context, settings, self._state_dir)
                with _bound(address, port) as listening:
                    log.info("RESTCONF listens on %s port %d", address, port)
                    self._trouble = None
                    tried.set()
                    await self._accept(listening, context)
            except OSError as error:
                trouble = f"cannot serve on {address} port {port}: {error.strerror or error}"
                if trouble != self._trouble:
                    log.error("RESTCONF %s", trouble)
                self._trouble = trouble
                tried.set()
            await asyncio.sleep(_RETRY_SECONDS)

    async def _accept(self, listening: socket.socket, context: ssl.SSLContext) -> None:
        loop = asyncio.get_running_loop()
        while True:
            with suppress(ConnectionAbortedError):
                accepted, _ = await loop.sock_accept(listening)
                handler = self._serve()
                handshake = asyncio.create_task(self._shake_hands(accepted, handler, context))
                self._rest(_Connection(handler, handshake))
            # The handshake takes charge of the socket before anything can cancel it.
            await asyncio.sleep(0)

    async def _shake_hands(
        self, accepted: socket.socket, handler: RequestHandler, context: ssl.SSLContext
    ) -> None:
        with suppress(OSError):
            if hasattr(socket, "TCP_USER_TIMEOUT"):  # Linux drops a client that stops reading.
                milliseconds = min(int(1000 * self._running.limits.hello_timeout), 2**31 - 1)
                accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, milliseconds)
            await asyncio.get_running_loop().connect_accepted_socket(
                lambda: handler, accepted, ssl=context
            )

    def _rest(self, connection: _Connection) -> None:
        limits = self._running.limits
        for handler in [handler for handler, other in self._idle.items() if not other.open]:
            self._forget(handler)
        # As for SSH, the oldest goes: refusing the newest would let idlers shut the door.
        while len(self._idle) >= limits.max_idle_connections:
            self._forget(next(iter(self._idle))).abort()
        self._idle[connection.handler] = connection
        loop = asyncio.get_running_loop()
        connection.timer = loop.call_later(limits.hello_timeout, connection.abort)

    def _forget(self, handler: RequestHandler) -> _Connection:
        connection = self._idle.pop(handler)
        if connection.timer is not None:
            connection.timer.cancel()
        return connection


def _bound(address: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    listening = socket.create_server((address, port), family=family, dualstack_ipv6=address == "::")
    listening.setblocking(False)
    return listening
