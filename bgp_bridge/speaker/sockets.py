"""TCP for BGP: dialling, MD5 signatures (RFC 2385) and TTL security (RFC 5082)."""

import asyncio
import errno
import os
import socket
import struct
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import NamedTuple, Protocol

Network = IPv4Network | IPv6Network

# Linux socket options that the socket module does not name.
_TCP_MD5SIG_EXT = 32
_TCP_MD5SIG_FLAG_PREFIX = 1
_TCP_SAVE_SYN = 27
_TCP_SAVED_SYN = 28
_IP_MINTTL = 21
_IPV6_MINHOPCOUNT = 73

_MD5SIG = struct.Struct("=128sBBHi80s")
_MAX_TTL = 255
_NETWORK_CONTROL = 0xC0  # DSCP CS6, so that the session outlasts the congestion it is to end.

CERTIFICATE = "peer_certificate"
"""The extra information under which a transport gives a PeerCertificate."""


class PeerCertificate(NamedTuple):
    """What a neighbour has proved about itself."""

    name: str
    expires_at: datetime


class Transport(Protocol):
    """What runs between TCP and BGP. Equal values must mean equal settings."""

    async def attach(
        self, sock: socket.socket, protocol: asyncio.BufferedProtocol, *, inbound: bool
    ) -> None:
        """Start `protocol` on a connected socket, or raise OSError."""


@dataclass(frozen=True, slots=True)
class Tcp:
    """BGP directly on TCP."""

    async def attach(
        self, sock: socket.socket, protocol: asyncio.BufferedProtocol, *, inbound: bool
    ) -> None:
        """Start `protocol` on a connected socket."""
        await asyncio.get_running_loop().create_connection(lambda: protocol, sock=sock)


@dataclass(frozen=True, slots=True)
class Protection:
    """How the TCP connection with a neighbour is protected."""

    md5_key: bytes | None = field(default=None, repr=False)
    max_hops: int | None = None


def describe(error: OSError) -> str:
    """The cause of a socket error in words, without its number."""
    # Subclasses from other modules number their errors differently.
    if error.errno and type(error).__module__ == "builtins":
        return os.strerror(error.errno)
    return str(error) or "timed out"


def new_socket(address: str) -> socket.socket:
    """A non-blocking TCP socket of the address's family, which sends with the highest TTL."""
    ipv6 = ":" in address
    sock = socket.socket(socket.AF_INET6 if ipv6 else socket.AF_INET, socket.SOCK_STREAM)
    sock.setblocking(False)
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if ipv6:
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, _MAX_TTL)
        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, _NETWORK_CONTROL)
    else:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, _MAX_TTL)
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, _NETWORK_CONTROL)
    return sock


async def dial(
    address: str, port: int, local_address: str | None, protection: Protection
) -> socket.socket:
    """Connect. If the protection cannot be set up, no packet is sent."""
    sock = new_socket(address)
    try:
        if local_address:
            sock.bind((local_address, 0))
        if protection.md5_key:
            set_md5_key(sock, ip_network(address), protection.md5_key)
        if protection.max_hops:
            _require_ttl(sock, protection.max_hops)
        await asyncio.get_running_loop().sock_connect(sock, (address, port))
    except BaseException:
        sock.close()
        raise
    return sock


def set_md5_key(sock: socket.socket, peers: Network, key: bytes) -> None:
    """Sign and verify the segments exchanged with `peers`; an empty key stops that."""
    before_address = bytes(2 if peers.version == 4 else 6)  # The port, and IPv6 flow information.
    address = struct.pack("=H", sock.family) + before_address + peers.network_address.packed
    value = _MD5SIG.pack(address, _TCP_MD5SIG_FLAG_PREFIX, peers.prefixlen, len(key), 0, key)
    _set_linux_option(sock, socket.IPPROTO_TCP, _TCP_MD5SIG_EXT, value, "TCP MD5")


def keep_syns(listener: socket.socket) -> None:
    """Have the kernel keep each connection's SYN for `check_ttl`, which fails if it did not."""
    with suppress(OSError):
        _set_linux_option(listener, socket.IPPROTO_TCP, _TCP_SAVE_SYN, 1, "TTL security")


def check_ttl(sock: socket.socket, max_hops: int) -> None:
    """Refuse an accepted connection that comes from too far, now and later."""
    _require_ttl(sock, max_hops)
    # What arrived before the option was set has passed unchecked, so the SYN must vouch for it.
    syn = sock.getsockopt(socket.IPPROTO_TCP, _TCP_SAVED_SYN, 512)
    if not syn:
        raise OSError("TTL security: the kernel did not keep the SYN")
    ttl = syn[8 if sock.family == socket.AF_INET else 7]
    if ttl <= _MAX_TTL - max_hops:
        raise OSError(f"TTL security: the connection arrived with a TTL of {ttl}")


def _require_ttl(sock: socket.socket, max_hops: int) -> None:
    level, option = socket.IPPROTO_IP, _IP_MINTTL
    if sock.family == socket.AF_INET6:
        level, option = socket.IPPROTO_IPV6, _IPV6_MINHOPCOUNT
    _set_linux_option(sock, level, option, _MAX_TTL + 1 - max_hops, "TTL security")


def _set_linux_option(
    sock: socket.socket, level: int, option: int, value: int | bytes, feature: str
) -> None:
    if not sys.platform.startswith("linux"):
        raise OSError(f"{feature} needs Linux")
    try:
        sock.setsockopt(level, option, value)
    except OSError as error:
        lacking = error.errno == errno.ENOPROTOOPT
        cause = "this kernel does not support it" if lacking else describe(error)
        raise OSError(f"{feature}: {cause}") from None
