"""Opens an ncclient session, and only to a node whose host key is the expected one."""

import base64
import logging
import socket
from contextlib import suppress
from pathlib import Path

import paramiko
from ncclient import NCClientError, manager
from ncclient.transport import SSHSession, errors
from ncclient.transport.session import NetconfBase
from paramiko.pkey import PublicBlob

from flowconf.client.settings import Settings, is_inline_key
from flowconf.errors import ConnectionFailed, SettingsError
from flowconf.locations import fingerprint
from flowconf.terminal import Progress

_CONNECT_TIMEOUT = 30
_CLOSE_TIMEOUT = 2
_KEEPALIVE_SECONDS = 30
_PIECE = 32768

# paramiko logs a traceback for each failed handshake, which is reported here as an error.
logging.getLogger("ncclient").addHandler(logging.NullHandler())


class _Session(SSHSession):  # type: ignore[misc]
    """ncclient's SSH session, with progress reports and without its delays."""

    progress: Progress | None = None

    def load_known_hosts(self, filename: str | None = None) -> None:
        """Know no host, so that ncclient leaves each key to `_check_host_key`."""

    def send(self, message: str) -> None:
        """Write at once: ncclient's own queue is polled, and copies the rest after each packet."""
        if not self.connected:
            raise errors.TransportError("the connection is closed")
        data = message.encode()
        chunked = self._base == NetconfBase.BASE_11
        data = b"\n#%d\n%b\n##\n" % (len(data), data) if chunked else data + b"]]>]]>"
        channel = self._channel
        for start in range(0, len(data), _PIECE):
            channel.sendall(data[start : start + _PIECE])
            if self.progress:
                self.progress(start + _PIECE, len(data))

    def _transport_read(self) -> bytes:
        data: bytes = self._channel.recv(_PIECE)
        return data


def connect(settings: Settings, progress: Progress | None = None) -> manager.Manager:
    """Return a logged-in session. Raises ConnectionFailed or SettingsError."""
    if settings.key:
        _read(settings.key, "key")
    handler = manager.make_device_handler(None)
    session = _Session(handler)
    session.progress = progress
    try:
        _log_in(session, settings)
    except BaseException:
        if session.transport:
            session.close()
        raise
    result = manager.Manager(session, handler, timeout=settings.timeout)
    result.huge_tree = True
    return result


def close(session: manager.Manager) -> None:
    """End a session, and wait briefly for the node to say that its locks are free."""
    session.timeout = _CLOSE_TIMEOUT
    with suppress(NCClientError, paramiko.SSHException, OSError, EOFError):
        session.close_session()
    session._session.close()


def _log_in(session: _Session, settings: Settings) -> None:
    address = settings.address
    timeout = min(settings.timeout, _CONNECT_TIMEOUT)
    own_keys = settings.key is None and settings.password is None

    def trusted(_host: str, _fingerprint: str) -> bool:
        _check_host_key(session.transport.get_remote_server_key(), settings)
        return True

    try:
        stream = socket.create_connection(address, timeout)
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        session.connect(
            address.host,
            address.port,
            sock=stream,
            timeout=timeout,
            unknown_host_cb=trusted,
            username=settings.user,
            password=settings.password,
            key_filename=str(settings.key) if settings.key else None,
            allow_agent=own_keys,
            look_for_keys=own_keys,
            keepalive=_KEEPALIVE_SECONDS,
        )
    except errors.AuthenticationError:
        raise ConnectionFailed(_login_refusal(settings)) from None
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ConnectionFailed(f"cannot reach {address}: {cause}") from None
    except (errors.TransportError, paramiko.SSHException, EOFError) as error:
        raise ConnectionFailed(f"{address} gave no NETCONF session over SSH: {error}") from None


def _login_refusal(settings: Settings) -> str:
    refusal = f"{settings.address} refused the login of {settings.user!r}"
    if settings.key:
        return f"{refusal} with the key {settings.key}"
    if settings.password is not None:
        return f"{refusal} with this password"
    return f"{refusal}; give a key with --key, or a password in FLOWCONF_PASSWORD"


def _check_host_key(key: paramiko.PKey, settings: Settings) -> None:
    address, offered = settings.address, fingerprint(key.asbytes())
    if settings.host_key:
        expected = {_pinned(settings.host_key)}
        source = "the host-key setting" if is_inline_key(settings.host_key) else settings.host_key
    else:
        expected, source = _known(settings), str(settings.known_hosts)
    if not expected:
        raise ConnectionFailed(
            f"the host key of {address} is not in {source}. It offers {offered}; if the node's "
            f"'ready' line shows the same, pass --host-key {offered}"
        )
    if offered not in expected:
        raise ConnectionFailed(
            f"the host key of {address} is {offered}, not the one in {source}. "
            "Another server may be answering there, so nothing was sent to it"
        )


def _pinned(pin: str) -> str:
    if pin.startswith("SHA256:"):
        return pin
    line = pin if is_inline_key(pin) else _read(Path(pin).expanduser(), "host key")
    try:
        return fingerprint(PublicBlob.from_string(line).key_blob)
    except ValueError:
        raise SettingsError(f"{pin} is not a public key in OpenSSH's form") from None


def _known(settings: Settings) -> set[str]:
    file = settings.known_hosts.expanduser()
    host, port = settings.address
    name = host if port == 22 else f"[{host}]:{port}"
    known: set[str] = set()
    revoked: set[str] = set()
    for line in _read(file, "known hosts").splitlines() if file.exists() else ():
        fields = line.split()
        try:
            if fields[0] == "@revoked":
                revoked.add(fingerprint(base64.b64decode(fields[3])))
            elif any(_names_host(pattern, name) for pattern in fields[0].split(",")):
                known.add(fingerprint(base64.b64decode(fields[2])))
        except (IndexError, ValueError, AssertionError):
            continue  # OpenSSH skips the lines that it cannot read, too.
    return known - revoked


def _names_host(pattern: str, name: str) -> bool:
    hashed = pattern.startswith("|1|")
    return pattern == (paramiko.HostKeys.hash_host(name, pattern) if hashed else name)


def _read(file: Path, what: str) -> str:
    try:
        return file.read_text(errors="replace")
    except OSError as error:
        raise SettingsError(f"cannot read the {what} {file}: {error.strerror}") from None
