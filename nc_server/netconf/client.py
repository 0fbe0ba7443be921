"""An asyncio NETCONF client, with which one server reads another (RFC 6241, 6242).

Messages are parsed as they arrive, so that one with 100,000 list entries neither stalls the loop
nor is ever held whole.
"""

import asyncio
import os
from collections.abc import AsyncIterator, Callable, Collection, Iterator
from contextlib import asynccontextmanager, contextmanager
from itertools import count

import asyncssh
from lxml import etree

from nc_server.data import Element
from nc_server.data.reading import NETCONF_NAMESPACE
from nc_server.netconf.framing import Deframer, FramingError, frame
from nc_server.netconf.messages import BASE_1_0, BASE_1_1

_HELLO = (
    f'<hello xmlns="{NETCONF_NAMESPACE}"><capabilities>'
    f"<capability>{BASE_1_0}</capability>"
    f"<capability>{BASE_1_1}</capability></capabilities></hello>"
).encode()
_WINDOW = 512 * 1024
_SLICE = 16 * 1024
_MOST_HELD = 16 * 1024 * 1024
_LONGEST_ERROR = 300
_KEEPALIVES = 3
_PATIENCE = 40
"""A server that still answers keepalives gets this many timeouts to work out a reply."""

Take = Callable[[Element], None]


class ClientError(Exception):
    """The server cannot be used. The message is ready for the user."""


class Denied(ClientError):
    """The server was reached, but it or this client refuses to go on."""


class ClientSession:
    """One NETCONF session. It has one request or `receive` under way at a time."""

    def __init__(
        self, writer: asyncssh.SSHWriter[bytes], reader: asyncssh.SSHReader[bytes], timeout: float
    ) -> None:
        self._writer = writer
        self._reader = reader
        self._timeout = timeout
        self._deframer = Deframer()
        self._pieces: Iterator[bytes | None] = iter(())
        self._unread = memoryview(b"")
        self._ids = count(1)

    async def greet(self) -> None:
        """Exchange hellos."""
        self._writer.write(frame(_HELLO, chunked=False))
        hello = await self.receive()
        if hello.tag != f"{{{NETCONF_NAMESPACE}}}hello":
            raise ClientError("it did not begin with a NETCONF hello")
        offered = hello.iterfind("{*}capabilities/{*}capability")
        self._deframer.chunked = any((each.text or "").strip() == BASE_1_1 for each in offered)

    async def call(self, operation: str, tag: str = "", take: Take | None = None) -> Element:
        """Send the XML of an operation, and return the reply as `receive` does."""
        number = str(next(self._ids))
        request = f'<rpc xmlns="{NETCONF_NAMESPACE}" message-id="{number}">{operation}</rpc>'
        with _explained(self._timeout):
            self._writer.write(frame(request.encode(), chunked=self._deframer.chunked))
        reply = await self.receive(tag, take)
        if (error := reply.find(f"{{{NETCONF_NAMESPACE}}}rpc-error")) is not None:
            cause = error.findtext("{*}error-message") or error.findtext("{*}error-tag") or ""
            name = etree.QName(etree.fromstring(operation)).localname
            kind = Denied if error.findtext("{*}error-tag") == "access-denied" else ClientError
            raise kind(f"it refused {name}: {cause.strip()[:_LONGEST_ERROR]}")
        if reply.get("message-id") != number:
            raise ClientError("it sent something else than the reply to a request")
        return reply

    async def receive(
        self, tag: str = "", take: Take | None = None, *, due: bool = True
    ) -> Element:
        """Return the next message. Unless it is `due`, it may take for ever to begin.

        Each element with this `tag` is handed to `take` when it is complete, and then emptied.
        """
        parser = etree.XMLPullParser(
            events=("end",) if take else (),
            tag=tag or None,
            encoding="utf-8",
            resolve_entities=False,
            no_network=True,
            remove_comments=True,
            remove_pis=True,
        )
        held, begun = 0, False
        with _explained(self._timeout):
            while (piece := await self._piece(due or begun)) is not None:
                parser.feed(piece if begun else piece.lstrip())
                held, begun = held + len(piece), begun or not piece.isspace()
                for _, element in parser.read_events():
                    assert take
                    take(element)
                    _discard(element)
                    held = 0
                if held > _MOST_HELD:
                    raise ClientError(f"it sent a message of more than {_MOST_HELD} bytes")
            return parser.close()

    async def _piece(self, due: bool) -> bytes | None:
        while (piece := next(self._pieces, b"")) == b"":
            await asyncio.sleep(0)
            data = self._unread or memoryview(await self._read(due))
            self._pieces, self._unread = self._deframer.feed(bytes(data[:_SLICE])), data[_SLICE:]
        return piece

    async def _read(self, due: bool) -> bytes:
        """Take all that waits. asyncssh opens the whole window again after a read of any size,
        so small reads would let a fast server fill our memory.
        """
        patience = _PATIENCE * self._timeout
        try:
            async with asyncio.timeout(patience if due else None):
                data = await self._reader.read(2 * _WINDOW)
        except TimeoutError:
            raise ClientError(f"it has not answered a request in {patience:g} s") from None
        if not data:
            raise ClientError("the connection was closed")
        return data


def _discard(element: Element) -> None:
    """The parser still needs the last element, so the one before it is removed."""
    element.clear()
    previous, parent = element.getprevious(), element.getparent()
    if previous is not None and parent is not None and previous.tag == element.tag:
        parent.remove(previous)


class ClientConnection:
    """An SSH connection, which carries any number of sessions."""

    def __init__(self, connection: asyncssh.SSHClientConnection, timeout: float) -> None:
        self._connection = connection
        self._timeout = timeout

    async def session(self) -> ClientSession:
        """Open a session, which ends with the connection."""
        with _explained(self._timeout):
            async with asyncio.timeout(self._timeout):
                writer, reader, _ = await self._connection.open_session(
                    subsystem="netconf", encoding=None, window=_WINDOW
                )
                session = ClientSession(writer, reader, self._timeout)
                await session.greet()
        return session


class _Pinning(asyncssh.SSHClient):
    def __init__(self, fingerprints: Collection[str]) -> None:
        self._fingerprints = fingerprints
        self.offered: str | None = None

    def validate_host_public_key(
        self, host: str, addr: str, port: int, key: asyncssh.SSHKey
    ) -> bool:
        self.offered = key.get_fingerprint("sha256")
        return self.offered in self._fingerprints


@asynccontextmanager
async def connect(
    address: tuple[str, int],
    user: str,
    key: asyncssh.SSHKey,
    host_keys: Collection[str],
    timeout: float,
) -> AsyncIterator[ClientConnection]:
    """Log in to a server whose host key has one of these SHA256 fingerprints.

    Nothing of the account that runs this process is used: no agent, key or SSH configuration.
    The connection fails when the server has been silent for `timeout` seconds.
    """
    pinning = _Pinning(host_keys)
    with _explained(timeout):
        try:
            async with asyncio.timeout(timeout):
                connection = await asyncssh.connect(
                    *address,
                    client_factory=lambda: pinning,
                    config=None,
                    known_hosts=([], [], []),
                    x509_trusted_certs=None,
                    username=user,
                    client_keys=[key],
                    preferred_auth="publickey",
                    agent_path=None,
                    gss_host=None,
                    compression_algs=None,
                    keepalive_interval=timeout / _KEEPALIVES,
                    keepalive_count_max=_KEEPALIVES - 1,
                )
        except asyncssh.HostKeyNotVerifiable:
            raise Denied(f"its host key is {pinning.offered}, not the pinned one") from None
        except asyncssh.PermissionDenied:
            fingerprint = key.get_fingerprint("sha256")
            raise Denied(f"it refused the login of {user!r} with the key {fingerprint}") from None
    try:
        yield ClientConnection(connection, timeout)
    finally:
        connection.abort()


@contextmanager
def _explained(timeout: float) -> Iterator[None]:
    """Turn each way in which a peer can fail into a ClientError."""
    try:
        yield
    except TimeoutError:
        raise ClientError(f"it has not answered in {timeout:g} s") from None
    except (BrokenPipeError, ConnectionResetError):
        raise ClientError("the connection was closed") from None
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
        raise ClientError(f"cannot connect: {cause}") from None
    except asyncssh.ConnectionLost as error:
        silent = f"it has not answered in {timeout:g} s"
        closed = "the connection was closed"
        raise ClientError(silent if "keepalive" in error.reason else closed) from None
    except asyncssh.Error as error:
        raise ClientError(f"SSH failed: {error.reason[:_LONGEST_ERROR]}") from None
    except (FramingError, etree.XMLSyntaxError) as error:
        raise ClientError(f"it sent a malformed message: {error}") from None
