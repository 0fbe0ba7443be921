"""Netlink messages, and requests to the kernel that are answered at once."""

import os
import socket
import struct
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

ROUTE, NETFILTER = 0, 12
ACKNOWLEDGE, DUMP, CREATE = 0x4, 0x300, 0x400

_HEADER, _ATTRIBUTE = struct.Struct("=IHHII"), struct.Struct("=HH")
_REQUEST, _MULTIPART = 0x1, 0x2
_ERROR, _DONE = 2, 3
_TYPE_BITS = 0x3FFF
_SO_RCVBUFFORCE = 33
_LARGEST_DATAGRAM = 1 << 16


class Message(NamedTuple):
    """One message. `port` is the netlink address of the program that caused it."""

    type: int
    flags: int
    port: int
    body: bytes


def messages(data: bytes) -> Iterator[Message]:
    """The messages of a datagram."""
    offset = 0
    while offset < len(data):
        length, kind, flags, _, port = _HEADER.unpack_from(data, offset)
        yield Message(kind, flags, port, data[offset + _HEADER.size : offset + length])
        offset += length + 3 & ~3


def attributes(data: bytes, offset: int = 0) -> dict[int, bytes]:
    """The attributes that start at `offset`, by type."""
    found = {}
    while offset < len(data):
        length, kind = _ATTRIBUTE.unpack_from(data, offset)
        found[kind & _TYPE_BITS] = data[offset + _ATTRIBUTE.size : offset + length]
        offset += length + 3 & ~3
    return found


def packed(values: Mapping[int, bytes]) -> bytes:
    """The reverse of `attributes`."""
    return b"".join(
        _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value + bytes(-len(value) % 4)
        for kind, value in values.items()
    )


def listen(protocol: int, groups: int, room: int) -> socket.socket:
    """A socket that hears of changes, with room for so many octets of them. Raises OSError."""
    listener = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK, protocol)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, room)
        with suppress(PermissionError):
            listener.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, room)
        listener.bind((0, groups))
    except OSError:
        listener.close()
        raise
    return listener


def waiting(listener: socket.socket) -> Iterator[bytes | None]:
    """The datagrams that have come, with None where some were lost."""
    while True:
        try:
            yield listener.recv(_LARGEST_DATAGRAM)
        except BlockingIOError:
            return
        except OSError:
            yield None


class Channel:
    """Asks the kernel, which answers within the call."""

    def __init__(self, protocol: int) -> None:
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, protocol)

    def close(self) -> None:
        """Let go of the socket."""
        self._socket.close()

    def ask(self, kind: int, body: bytes, flags: int = 0) -> list[bytes]:
        """The bodies of the answer. Raises OSError."""
        self._socket.send(
            _HEADER.pack(_HEADER.size + len(body), kind, _REQUEST | flags, 0, 0) + body
        )
        bodies: list[bytes] = []
        while True:
            for message in messages(self._socket.recv(_LARGEST_DATAGRAM)):
                if message.type in (_ERROR, _DONE):
                    if code := -struct.unpack_from("=i", message.body)[0]:
                        raise OSError(code, os.strerror(code))
                    return bodies
                bodies.append(message.body)
                if not message.flags & _MULTIPART and flags & DUMP != DUMP:
                    return bodies
