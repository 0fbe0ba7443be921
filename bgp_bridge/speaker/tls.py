"""Mutual TLS 1.3 beneath BGP, between flowconf nodes. Whoever dialled is the TLS client."""

import asyncio
import secrets
import socket
import ssl
import tempfile
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache
from ipaddress import ip_address
from typing import Any, cast

from cryptography.hazmat.primitives import serialization

from bgp_bridge.speaker.sockets import CERTIFICATE, PeerCertificate

_READ_SIZE = 16 * 1024
_NO_TLS = ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE")


@dataclass(frozen=True, slots=True)
class Credentials:
    """This node's certificate chain and key, and the certificates that it trusts, all as PEM."""

    chain: bytes
    key: bytes = field(repr=False)
    trusted: bytes


@lru_cache(maxsize=4)
def context_for(credentials: Credentials, server_side: bool) -> ssl.SSLContext:
    """The context of one side. Raises ssl.SSLError if OpenSSL will not use the credentials."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server_side else ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.check_hostname = False  # Both sides check the name alike, after the handshake.
    context.verify_mode = ssl.CERT_REQUIRED
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    if server_side:
        context.num_tickets = 0
    context.load_verify_locations(cadata=credentials.trusted.decode())
    # The ssl module reads keys only from files, so the file gets a password that is kept nowhere.
    password = secrets.token_hex(32).encode()
    locked = serialization.load_pem_private_key(credentials.key, None).private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(password),
    )
    with tempfile.NamedTemporaryFile() as file:
        file.write(credentials.chain + locked)
        file.flush()
        context.load_cert_chain(file.name, password=password)
    return context


@dataclass(frozen=True, slots=True)
class Tls:
    """A transport. The neighbour's certificate must have one of `names`, or else its address.

    A name that starts with `*.` stands for any one label in that place.
    """

    credentials: Credentials
    names: tuple[str, ...] = ()

    async def attach(
        self, sock: socket.socket, protocol: asyncio.BufferedProtocol, *, inbound: bool
    ) -> None:
        """Start `protocol` once the neighbour has proved who it is, or raise OSError."""
        layer = _Layer(self, protocol, server_side=inbound)
        raw, _ = await asyncio.get_running_loop().create_connection(lambda: layer, sock=sock)
        try:
            await layer.started
        except asyncio.CancelledError:
            raw.abort()
            raise

    def identify(self, certificate: dict[str, Any], address: str) -> PeerCertificate:
        """Find the expected name in a verified certificate, or raise OSError."""
        listed = certificate.get("subjectAltName", ())
        names = [value.lower() for kind, value in listed if kind == "DNS"]
        addresses = [_canonical(value) for kind, value in listed if kind == "IP Address"]
        found = filter(self._expects, names) if self.names else {address}.intersection(addresses)
        for name in found:
            expiry = datetime.fromtimestamp(ssl.cert_time_to_seconds(certificate["notAfter"]), UTC)
            return PeerCertificate(name, expiry)
        shown = ", ".join(map(ascii, [*names, *addresses])) or "no name"
        wanted = " or ".join(self.names) or address
        raise OSError(f"TLS: the neighbor's certificate is for {shown}, not for {wanted}")

    def _expects(self, name: str) -> bool:
        patterns = {name, "*." + name.partition(".")[2]}
        return "*" not in name and not patterns.isdisjoint(self.names)


def _canonical(address: str) -> str:
    try:
        return str(ip_address(address.strip()))
    except ValueError:
        return address


def _in_words(error: OSError) -> OSError:
    if isinstance(error, ssl.SSLCertVerificationError):
        return OSError(f"TLS: the neighbor's certificate is refused: {error.verify_message}")
    if not isinstance(error, ssl.SSLError):
        return error
    if error.reason in _NO_TLS:
        return OSError("TLS: the neighbor does not speak TLS")
    cause = (error.reason or "error").lower().replace("_", " ")
    if "alert " in cause:
        return OSError(f"TLS: the neighbor refuses us: {cause.partition('alert ')[2]}")
    return OSError(f"TLS: {cause}")


class _Layer(asyncio.BufferedProtocol, asyncio.Transport):
    """The protocol of the socket, and the transport of the BGP connection.

    asyncio's own TLS buffers behind its user's back, so that a route would count as advertised
    before the kernel has it. Here every write reaches the socket's transport at once.
    """

    def __init__(self, tls: Tls, inner: asyncio.BufferedProtocol, *, server_side: bool) -> None:
        asyncio.Transport.__init__(self)
        self.started: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._tls = tls
        self._inner = inner
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        context = context_for(tls.credentials, server_side)
        self._ssl = context.wrap_bio(self._incoming, self._outgoing, server_side)
        self._buffer = memoryview(bytearray(_READ_SIZE))
        self._raw: asyncio.Transport
        self._peer: PeerCertificate | None = None
        self._error: OSError | None = None
        self._writable = True

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._raw = cast(asyncio.Transport, transport)
        self._advance()

    def get_buffer(self, sizehint: int) -> memoryview:
        """Read no more than the connection is allowed at this moment."""
        if self._peer is None:
            return self._buffer
        return self._buffer[: len(memoryview(self._inner.get_buffer(sizehint)))]

    def buffer_updated(self, nbytes: int) -> None:
        self._incoming.write(self._buffer[:nbytes])
        self._advance()

    def _advance(self) -> None:
        try:
            if self._peer is None and not self.started.done():
                self._shake_hands()
            while self._peer and (size := self._read()):
                self._inner.buffer_updated(size)
            self._raw.close()  # The neighbour has ended TLS.
        except ssl.SSLWantReadError:
            self._flush()
        except ssl.SSLZeroReturnError:
            self._raw.close()
        except OSError as error:
            self._error = _in_words(error)
            self._flush()  # The alert.
            self._raw.close()

    def _shake_hands(self) -> None:
        self._ssl.do_handshake()
        address = self._raw.get_extra_info("peername")[0]
        self._peer = self._tls.identify(dict(self._ssl.getpeercert() or {}), address)
        self.started.set_result(None)
        self._inner.connection_made(self)

    def _read(self) -> int:
        buffer = memoryview(self._inner.get_buffer(-1))
        data = self._ssl.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def _flush(self) -> None:
        data = self._outgoing.read()
        if data and self._writable:
            self._raw.write(data)

    def eof_received(self) -> None:
        if self._peer:
            self._inner.eof_received()

    def connection_lost(self, exc: Exception | None) -> None:
        error = self._error or exc
        if self._peer:
            self._inner.connection_lost(error)
        elif not self.started.done():
            self.started.set_exception(error or OSError("TLS: the neighbor closed the connection"))

    def pause_writing(self) -> None:
        self._inner.pause_writing()

    def resume_writing(self) -> None:
        self._inner.resume_writing()

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if not self._raw.is_closing():
            self._ssl.write(data)
            self._flush()

    def write_eof(self) -> None:
        with suppress(ssl.SSLError):  # It would wait for the neighbour's answer.
            self._ssl.unwrap()
        self._flush()
        self._writable = False
        self._raw.write_eof()

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        return self._peer if name == CERTIFICATE else self._raw.get_extra_info(name, default)

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        self._raw.set_write_buffer_limits(high, low)

    def is_closing(self) -> bool:
        return self._raw.is_closing()

    def abort(self) -> None:
        self._raw.abort()
