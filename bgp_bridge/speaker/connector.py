"""Gets from an address, or from an accepted socket, to a running connection."""

import asyncio
import socket
from collections.abc import Callable

from bgp_bridge.speaker.config import SessionConfig
from bgp_bridge.speaker.connection import Connection
from bgp_bridge.speaker.sockets import check_ttl, describe, dial

_TIMEOUT = 15


class Connector:
    """One neighbour's attempts: at most one that it made and one of ours. True while any runs.

    `on_done` is called at the end of each, with the cause if it failed.
    """

    def __init__(
        self,
        address: str,
        new_connection: Callable[[bool], Connection],
        on_done: Callable[[str | None], None],
    ) -> None:
        self._address = address
        self._new_connection = new_connection
        self._on_done = on_done
        self._attempts: dict[bool, asyncio.Task[None]] = {}  # By whether it is inbound.

    def __bool__(self) -> bool:
        return bool(self._attempts)

    def dial(self, settings: SessionConfig) -> None:
        """Connect to the neighbour."""
        self._attempt(settings, None)

    def accept(self, settings: SessionConfig, sock: socket.socket, key_error: str | None) -> None:
        """Take a connection from the neighbour's address, if it is protected as configured."""
        try:
            if settings.protection.md5_key and key_error:
                raise OSError(key_error)
            if settings.local_address not in (None, sock.getsockname()[0]):
                raise OSError(f"it came to {sock.getsockname()[0]}, not to the local address")
            if settings.protection.max_hops:
                check_ttl(sock, settings.protection.max_hops)
        except OSError as error:
            sock.close()
            self._on_done(f"refused a connection: {describe(error)}")
        else:
            self._attempt(settings, sock)

    def cancel(self) -> None:
        """Give up every attempt."""
        while self._attempts:
            self._attempts.popitem()[1].cancel()

    def _attempt(self, settings: SessionConfig, sock: socket.socket | None) -> None:
        inbound = sock is not None

        async def connect() -> None:
            nonlocal sock
            async with asyncio.timeout(_TIMEOUT):
                sock = sock or await dial(
                    self._address, settings.port, settings.local_address, settings.protection
                )
                connection = self._new_connection(inbound)
                await settings.transport.attach(sock, connection, inbound=inbound)

        def finished(task: asyncio.Task[None]) -> None:
            if self._attempts.get(inbound) is task:
                del self._attempts[inbound]
            error = None if task.cancelled() else task.exception()
            if sock and (error or task.cancelled()):
                sock.close()
            cause = describe(error) if isinstance(error, OSError) else repr(error)
            self._on_done(f"cannot connect: {cause}" if error else None)

        if earlier := self._attempts.get(inbound):
            earlier.cancel()
        self._attempts[inbound] = asyncio.create_task(connect())
        self._attempts[inbound].add_done_callback(finished)
