"""BGP framing and the small messages: KEEPALIVE, NOTIFICATION and ROUTE-REFRESH."""

import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from bgp_bridge.wire.errors import ErrorCode, SessionReset

MARKER = b"\xff" * 16
HEADER_LENGTH = 19
MAX_LENGTH = 4096
MAX_EXTENDED_LENGTH = 65535  # RFC 8654

_HEADER = struct.Struct("!16sHB")
_ROUTE_REFRESH = struct.Struct("!HBB")


class MessageType(IntEnum):
    """The type field of the header."""

    OPEN = 1
    UPDATE = 2
    NOTIFICATION = 3
    KEEPALIVE = 4
    ROUTE_REFRESH = 5


class Cease(IntEnum):
    """The subcodes of a Cease that flowconf sends (RFC 4486)."""

    ROUTE_LIMIT = 1
    SHUTDOWN = 2
    DECONFIGURED = 3
    RESET = 4
    CONFIGURATION_CHANGE = 6
    COLLISION = 7
    OUT_OF_RESOURCES = 8


# By type number: the type, its least length, and its greatest where that is not negotiated.
_LENGTHS: dict[int, tuple[MessageType, int, int | None]] = {
    1: (MessageType.OPEN, 29, MAX_LENGTH),
    2: (MessageType.UPDATE, 23, None),
    3: (MessageType.NOTIFICATION, 21, None),
    4: (MessageType.KEEPALIVE, 19, 19),
    5: (MessageType.ROUTE_REFRESH, 23, None),
}


def frame(kind: MessageType, body: bytes = b"") -> bytes:
    """A whole message."""
    return _HEADER.pack(MARKER, HEADER_LENGTH + len(body), kind) + body


KEEPALIVE = frame(MessageType.KEEPALIVE)


class Framer:
    """Cuts a byte stream into messages, checking each header (RFC 4271 section 6.1)."""

    def __init__(self, max_length: int = MAX_LENGTH) -> None:
        self.max_length = max_length
        self._buffer = b""
        self._offset = 0

    @property
    def unread(self) -> bytes:
        """What has arrived but is not yet a whole, good message."""
        return self._buffer[self._offset :]

    def feed(self, data: bytes) -> Iterator[tuple[MessageType, bytes]]:
        """Yield the type and body of each message that `data` completes."""
        buffer = self._buffer = self.unread + data
        start = self._offset = 0
        while len(buffer) - start >= HEADER_LENGTH:
            marker, length, number = _HEADER.unpack_from(buffer, start)
            if marker != MARKER:
                raise SessionReset(ErrorCode.HEADER, 1, reason="the marker is not all ones")
            if number not in _LENGTHS:
                raise SessionReset(
                    ErrorCode.HEADER, 3, bytes([number]), f"unknown message type {number}"
                )
            kind, least, most = _LENGTHS[number]
            if not least <= length <= (most or self.max_length):
                raise SessionReset(
                    ErrorCode.HEADER, 2, length.to_bytes(2), f"{kind.name} of {length} octets"
                )
            end = start + length
            if end > len(buffer):
                return
            body = buffer[start + HEADER_LENGTH : end]
            start = self._offset = end
            yield kind, body


_ERROR_NAMES: dict[int, tuple[str, dict[int, str]]] = {
    1: ("message header error", {1: "not synchronized", 2: "bad length", 3: "bad type"}),
    2: (
        "OPEN error",
        {
            1: "unsupported version",
            2: "bad peer AS",
            3: "bad BGP identifier",
            4: "unsupported optional parameter",
            6: "unacceptable hold time",
            7: "unsupported capability",
            11: "role mismatch",
        },
    ),
    3: (
        "UPDATE error",
        {
            1: "malformed attribute list",
            2: "unrecognized well-known attribute",
            3: "missing well-known attribute",
            4: "attribute flags error",
            5: "attribute length error",
            6: "invalid ORIGIN",
            8: "invalid NEXT_HOP",
            9: "optional attribute error",
            10: "invalid network field",
            11: "malformed AS_PATH",
        },
    ),
    4: ("hold timer expired", {}),
    5: ("unexpected message", {1: "in OpenSent", 2: "in OpenConfirm", 3: "in Established"}),
    6: (
        "cease",
        {
            1: "route limit reached",
            2: "administrative shutdown",
            3: "peer de-configured",
            4: "administrative reset",
            5: "connection rejected",
            6: "configuration change",
            7: "connection collision",
            8: "out of resources",
            9: "hard reset",
        },
    ),
    7: ("ROUTE-REFRESH error", {1: "invalid length"}),
    8: ("send hold timer expired", {}),
}


class Notification(NamedTuple):
    """Why a session ends."""

    code: int
    subcode: int = 0
    data: bytes = b""

    @classmethod
    def cease(cls, subcode: Cease, text: str = "") -> "Notification":
        """A Cease; `text` is a shutdown communication (RFC 9003), cut to 255 octets."""
        encoded = text.encode()[:255].decode(errors="ignore").encode()
        return cls(ErrorCode.CEASE, subcode, bytes([len(encoded)]) + encoded if encoded else b"")

    @classmethod
    def decode(cls, body: bytes) -> "Notification":
        """Read a body whose length the framer has checked."""
        return cls(body[0], body[1], body[2:])

    def encode(self) -> bytes:
        """The whole message."""
        body = bytes([self.code, self.subcode]) + self.data
        return frame(MessageType.NOTIFICATION, body[: MAX_LENGTH - HEADER_LENGTH])

    @property
    def communication(self) -> str | None:
        """The operator's text in a shutdown or reset, safe to put in a log line or in XML."""
        if self.code != ErrorCode.CEASE or self.subcode not in (Cease.SHUTDOWN, Cease.RESET):
            return None
        if not self.data or not 0 < self.data[0] < len(self.data):
            return None
        text = self.data[1 : 1 + self.data[0]].decode(errors="replace")
        return "".join(c if c.isprintable() else "\N{REPLACEMENT CHARACTER}" for c in text)

    def __str__(self) -> str:
        name, subcodes = _ERROR_NAMES.get(self.code, ("unknown error", {}))
        if self.subcode in subcodes:
            name += f", {subcodes[self.subcode]}"
        text = f"{name} ({self.code:d}/{self.subcode:d})"
        return f'{text}: "{self.communication}"' if self.communication else text


class RouteRefresh(NamedTuple):
    """A request to send a family again (RFC 2918). Subtypes other than 0 are from RFC 7313."""

    afi: int
    safi: int
    subtype: int = 0

    @classmethod
    def decode(cls, body: bytes) -> "RouteRefresh":
        """Read a body whose length the framer has checked; route filters are ignored."""
        afi, subtype, safi = _ROUTE_REFRESH.unpack_from(body)
        return cls(afi, safi, subtype)

    def encode(self) -> bytes:
        """The whole message."""
        body = _ROUTE_REFRESH.pack(self.afi, self.subtype, self.safi)
        return frame(MessageType.ROUTE_REFRESH, body)
