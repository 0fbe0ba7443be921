"""One listening socket, which is retried until it can be bound."""

import asyncio
import logging
import socket
from collections.abc import Callable, Mapping

from bgp_bridge.speaker.config import Endpoint
from bgp_bridge.speaker.sockets import Network, describe, keep_syns, new_socket, set_md5_key

log = logging.getLogger(__name__)

_RETRY = 2.0


class ListeningSocket:
    """Accepts connections on one address and port. `error` says why it does not.

    `on_accept` gets the socket, the remote address and, if MD5 keys could not be set, the cause.
    """

    def __init__(
        self, endpoint: Endpoint, on_accept: Callable[[socket.socket, str, str | None], None]
    ) -> None:
        self.error: str | None = None
        self._endpoint = endpoint
        self._on_accept = on_accept
        self._loop = asyncio.get_running_loop()
        self._socket: socket.socket | None = None
        self._retry: asyncio.TimerHandle | None = None
        self._keys: Mapping[Network, bytes] = {}
        self._key_error: str | None = None

    def serve(self, md5_keys: Mapping[Network, bytes]) -> None:
        """Listen, or go on listening, with these keys."""
        version = 6 if ":" in self._endpoint[0] else 4
        keys = {peers: key for peers, key in md5_keys.items() if peers.version == version}
        if self._socket is None or keys != self._keys:
            # A fresh socket also drops waiting connections that the old keys let in.
            self._keys = keys
            self._bind()

    def close(self) -> None:
        """Stop listening and retrying."""
        if self._retry:
            self._retry.cancel()
        if self._socket:
            self._loop.remove_reader(self._socket)
            self._socket.close()
        self._socket = self._retry = None

    def _bind(self) -> None:
        self.close()
        try:
            sock = self._socket = new_socket(self._endpoint[0])
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            keep_syns(sock)
            self._set_keys(sock)
            sock.bind(self._endpoint)
            sock.listen(socket.SOMAXCONN)
        except OSError as error:
            self._fail(error)
        else:
            self.error = None
            self._loop.add_reader(sock, self._accept, sock)

    def _set_keys(self, sock: socket.socket) -> None:
        self._key_error = None
        try:
            for peers, key in self._keys.items():
                set_md5_key(sock, peers, key)
        except OSError as error:
            # Neighbours that need no key can still be served.
            self._key_error = describe(error)

    def _fail(self, error: OSError) -> None:
        self.close()
        if self.error != describe(error):
            self.error = describe(error)
            log.error("cannot listen for BGP on %s port %d: %s", *self._endpoint, self.error)
        self._retry = self._loop.call_later(_RETRY, self._bind)

    def _accept(self, listener: socket.socket) -> None:
        try:
            sock, (address, *_) = listener.accept()
        except (BlockingIOError, InterruptedError, ConnectionAbortedError):
            return
        except OSError as error:
            self._fail(error)
        else:
            sock.setblocking(False)
            self._on_accept(sock, address, self._key_error)
