"""NETCONF over SSH (RFC 6242): keys, logins and channels."""

import asyncio
import socket
import warnings
from functools import cached_property, partial
from pathlib import Path

from nc_server.backend import StartupError
from nc_server.datastore.access import Client
from nc_server.datastore.folder import replacing
from nc_server.netconf.endpoint import Endpoint
from nc_server.netconf.login import ADMIN

with warnings.catch_warnings():
    # asyncssh names key types that its cryptography library has deprecated, and we do not use.
    warnings.filterwarnings("ignore", module="asyncssh")
    import asyncssh
    from asyncssh.constants import (
        DISC_TOO_MANY_CONNECTIONS,
        OPEN_ADMINISTRATIVELY_PROHIBITED,
        OPEN_RESOURCE_SHORTAGE,
    )

    from nc_server.netconf import keys

# Also the SSH window. asyncssh reopens all of that whenever it delivers, whatever it has queued, so
# each resumption must take at least as much.
_READ_AHEAD = 1 << 21
_WRITE_AHEAD = 1 << 18
_KEEPALIVE_SECONDS = 30
_KEEPALIVE_MISSES = 4

# asyncssh does ChaCha20 at a fraction of the speed of AES, and OpenSSH would choose it.
_CIPHERS = ("aes128-gcm@openssh.com", "aes256-gcm@openssh.com", "aes128-ctr", "aes256-ctr")


def _own_key(path: Path) -> asyncssh.SSHKey:
    """Read a private key, making it first if need be. Its public half lies beside it."""
    public = path.with_suffix(".pub")
    try:
        keys.make_missing_key(path)
        key = keys.read_private_key(path)
        if not public.exists() or public.read_bytes() != key.export_public_key():
            with replacing(public) as draft:
                key.write_public_key(draft)
    except (OSError, ValueError) as error:
        raise StartupError(f"cannot use the key {path}: {keys.cause_of(error)}") from error
    return key


class SshListener:
    """Accepts SSH connections, and hands their NETCONF channels to an endpoint."""

    def __init__(self, endpoint: Endpoint, state_dir: Path) -> None:
        self.endpoint = endpoint
        self.admin_key = _own_key(state_dir / "admin_key").public_data
        self.peer_admin_keys: frozenset[bytes] = frozenset()
        """The admin keys of the nodes that share the store, whose clients follow the writer."""
        self.connections: dict[_Connection, None] = {}
        self._host_key = _own_key(state_dir / "host_key")
        self._acceptor: asyncssh.SSHAcceptor | None = None

    async def listen(self, host: str, port: int) -> tuple[str, int]:
        """Start listening, and return the address. Port 0 takes any free one."""
        try:
            self._acceptor = await asyncssh.listen(
                host,
                port,
                server_factory=lambda: _Connection(self),
                server_host_keys=[self._host_key],
                encryption_algs=_CIPHERS,
                compression_algs=None,
                window=_READ_AHEAD,
                encoding=None,
                line_editor=False,
                agent_forwarding=False,
                gss_host=None,
                login_timeout=0,
                keepalive_interval=_KEEPALIVE_SECONDS,
                keepalive_count_max=_KEEPALIVE_MISSES,
                reuse_address=True,
                config=None,
            )
        except OSError as error:
            cause = error.strerror or error
            raise StartupError(f"cannot listen on {host} port {port}: {cause}") from error
        return host, self._acceptor.get_port()

    async def close(self) -> None:
        """Stop listening, and end all sessions and connections."""
        if self._acceptor is not None:
            self._acceptor.close()
        await self.endpoint.close()
        for connection in list(self.connections):
            connection.ssh.abort()
        if self._acceptor is not None:
            await self._acceptor.wait_closed()


class _Connection(asyncssh.SSHServer):
    """One SSH connection. It can open NETCONF sessions and nothing else."""

    ssh: asyncssh.SSHServerConnection

    def __init__(self, listener: SshListener) -> None:
        self.channels: set[_Channel] = set()
        self.congested = False
        self.endpoint = listener.endpoint
        self._listener = listener
        self._host = ""
        self._recovery = False
        self._account: object | None = None
        self._login_timer: asyncio.TimerHandle | None = None

    def client(self) -> Client:
        return Client(self.ssh.get_extra_info("username"), host=self._host, recovery=self._recovery)

    @property
    def admitted(self) -> bool:
        """Whether the user who logged in still exists. A connection outlasts its sessions."""
        return self._recovery or (self._account is not None and self._account is self._look_up())

    def _look_up(self) -> object | None:
        return self.endpoint.authenticator.account_of(self.ssh.get_extra_info("username"))

    def _set_congested(self, congested: bool) -> None:
        self.congested = congested
        for channel in self.channels:
            channel.update_flow()

    @cached_property
    def holder(self) -> Client:
        """Stands for the user when channels are counted, as those may have no session yet."""
        return self.client()

    def connection_made(self, conn: asyncssh.SSHServerConnection) -> None:
        self.ssh = conn
        self._host = (conn.get_extra_info("peername") or ("",))[0]
        conn.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # asyncssh ignores a full socket, and would buffer as much as the client's window allows.
        vars(conn)["pause_writing"] = partial(self._set_congested, True)
        vars(conn)["resume_writing"] = partial(self._set_congested, False)
        limits = self.endpoint.service.running.limits
        self._login_timer = asyncio.get_running_loop().call_later(limits.hello_timeout, conn.abort)
        # Ending the oldest keeps the door open; refusing the newest would let idlers shut it.
        idle = [other for other in self._listener.connections if not other.channels]
        for oldest in idle[: max(len(idle) + 1 - limits.max_idle_connections, 0)]:
            del self._listener.connections[oldest]
            oldest.ssh.disconnect(DISC_TOO_MANY_CONNECTIONS, "too many idle connections")
        self._listener.connections[self] = None

    def connection_lost(self, exc: Exception | None) -> None:
        self._listener.connections.pop(self, None)
        self._stop_login_timer()

    def auth_completed(self) -> None:
        self._account = self._look_up()
        self._stop_login_timer()

    def _stop_login_timer(self) -> None:
        if self._login_timer is not None:
            self._login_timer.cancel()

    def public_key_auth_supported(self) -> bool:
        return True

    def password_auth_supported(self) -> bool:
        return self.endpoint.authenticator.offers_passwords()

    async def validate_public_key(self, username: str, key: asyncssh.SSHKey) -> bool:
        admin_keys = (self._listener.admin_key, *self._listener.peer_admin_keys)
        if username == ADMIN and key.public_data in admin_keys:
            self._recovery = True
            return True
        self._recovery = False
        accepted = await self.endpoint.authenticator.accepts_key(
            username, key.public_data, self._host
        )
        # Merely asking about the admin key meanwhile must not lend its rights to this login.
        self._recovery = False
        return accepted

    async def validate_password(self, username: str, password: str) -> bool:
        accepted = await self.endpoint.authenticator.accepts_password(
            username, password, self._host
        )
        self._recovery = False
        return accepted

    def session_requested(self) -> asyncssh.SSHServerSession[bytes]:
        if not self.admitted:
            raise asyncssh.ChannelOpenError(OPEN_ADMINISTRATIVELY_PROHIBITED, "the user is gone")
        most = self.endpoint.service.running.limits.max_sessions
        if sum(len(connection.channels) for connection in self._listener.connections) >= most:
            reason = f"the server already has {most} sessions (max-sessions)"
            raise asyncssh.ChannelOpenError(OPEN_RESOURCE_SHORTAGE, reason)
        listed = self._listener.connections
        holders = (other.holder for other in listed for _ in other.channels)
        if not self.endpoint.service.realms.has_share(self.holder, holders, most):
            reason = f"confined users already have their share of {most} sessions (max-sessions)"
            raise asyncssh.ChannelOpenError(OPEN_RESOURCE_SHORTAGE, reason)
        return _Channel(self)


class _Channel(asyncssh.SSHServerSession[bytes]):
    """An SSH channel as a session's byte stream, with back-pressure both ways."""

    _channel: asyncssh.SSHServerChannel[bytes]

    def __init__(self, connection: _Connection) -> None:
        connection.channels.add(self)
        self._connection = connection
        self._received = bytearray()
        self._window_full = False
        self._at_end = False
        self._open = True
        self._readable = asyncio.Event()
        self._writable = asyncio.Event()
        self.update_flow()

    def connection_made(self, chan: asyncssh.SSHServerChannel[bytes]) -> None:
        self._channel = chan
        chan.set_write_buffer_limits(_WRITE_AHEAD)

    def subsystem_requested(self, subsystem: str) -> bool:
        return subsystem == "netconf" and self._connection.admitted

    def session_started(self) -> None:
        self._connection.endpoint.open(self._connection.client(), self)

    def data_received(self, data: bytes, datatype: asyncssh.DataType) -> None:
        self._received += data
        self._readable.set()
        if len(self._received) > _READ_AHEAD:
            self._channel.pause_reading()

    def eof_received(self) -> bool:
        """Stay open, since requests piped in from a file still want their replies."""
        self._at_end = True
        self._readable.set()
        return True

    def connection_lost(self, exc: Exception | None) -> None:
        self._shut()

    def pause_writing(self) -> None:
        self._window_full = True
        self.update_flow()

    def resume_writing(self) -> None:
        self._window_full = False
        self.update_flow()

    def update_flow(self) -> None:
        if self._open and (self._window_full or self._connection.congested):
            self._writable.clear()
        else:
            self._writable.set()

    async def read(self) -> bytes:
        while not self._received and not self._at_end:
            self._readable.clear()
            await self._readable.wait()
        data = bytes(self._received)
        self._received.clear()
        if self._open:
            self._channel.resume_reading()
        return data

    async def write(self, data: bytes) -> None:
        if self._open:
            self._channel.write(data)
            await self._writable.wait()
        if not self._open:
            raise ConnectionResetError

    def close(self) -> None:
        if self._open:
            self._channel.exit(0)
            self._shut(unsent=self._channel.get_write_buffer_size() > 0)

    def abort(self) -> None:
        if self._open:
            self._channel.abort()
            self._shut()

    def _shut(self, unsent: bool = False) -> None:
        """A channel counts as a session for as long as it holds replies."""
        if not unsent:
            self._connection.channels.discard(self)
        self._open, self._at_end = False, True
        self._received.clear()
        self._readable.set()
        self._writable.set()
