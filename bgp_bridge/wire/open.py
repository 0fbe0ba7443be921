"""The OPEN message and its capabilities (RFC 4271 section 4.2, RFC 5492, RFC 9072)."""

import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum

from bgp_bridge.wire.errors import ErrorCode, SessionReset
from bgp_bridge.wire.messages import MessageType, frame

AS_TRANS = 23456  # RFC 6793
VERSION = 4

FamilyNumber = tuple[int, int]
"""An AFI and a SAFI."""

_FIXED = struct.Struct("!BHHIB")
_MULTIPROTOCOL = struct.Struct("!HxB")
_RESTART_FAMILY = struct.Struct("!HBB")
_CAPABILITIES = 2
_EXTENDED_PARAMETERS = 255


class Capability(IntEnum):
    """The capability codes that flowconf understands."""

    MULTIPROTOCOL = 1
    ROUTE_REFRESH = 2
    EXTENDED_MESSAGES = 6
    GRACEFUL_RESTART = 64
    FOUR_OCTET_AS = 65


class OpenError(IntEnum):
    """The subcodes of an OPEN error."""

    MALFORMED = 0
    VERSION = 1
    PEER_AS = 2
    IDENTIFIER = 3
    PARAMETER = 4
    HOLD_TIME = 6
    CAPABILITY = 7


@dataclass(frozen=True, slots=True)
class GracefulRestart:
    """The graceful restart capability (RFC 4724 section 3)."""

    restart_time: int
    restarted: bool
    families: Mapping[FamilyNumber, bool]
    """For each family, whether its forwarding state was preserved."""

    @classmethod
    def decode(cls, value: bytes) -> "GracefulRestart":
        """Read the value of the capability."""
        if len(value) % 4 != 2:
            raise _malformed("the graceful restart capability has a bad length")
        word = int.from_bytes(value[:2])
        families = {
            (afi, safi): bool(flags & 0x80)
            for afi, safi, flags in _RESTART_FAMILY.iter_unpack(value[2:])
        }
        return cls(word & 0x0FFF, bool(word & 0x8000), families)

    def encode(self) -> bytes:
        """The value of the capability."""
        return (self.restarted << 15 | self.restart_time).to_bytes(2) + b"".join(
            _RESTART_FAMILY.pack(afi, safi, preserved << 7)
            for (afi, safi), preserved in self.families.items()
        )


@dataclass(frozen=True, slots=True)
class Open:
    """What a speaker says about itself."""

    asn: int
    hold_time: int
    router_id: int
    families: tuple[FamilyNumber, ...] = ()
    four_octet_as: bool = False
    route_refresh: bool = False
    extended_messages: bool = False
    graceful_restart: GracefulRestart | None = None
    other_capabilities: tuple[tuple[int, bytes], ...] = ()

    @classmethod
    def decode(cls, body: bytes) -> "Open":
        """Read a body whose length the framer has checked."""
        version, asn, hold_time, router_id, length = _FIXED.unpack_from(body)
        if version != VERSION:
            raise SessionReset(
                ErrorCode.OPEN, OpenError.VERSION, VERSION.to_bytes(2), f"BGP version {version}"
            )
        message = cls(asn, hold_time, router_id)
        for kind, parameter in _parameters(length, body[_FIXED.size :]):
            if kind != _CAPABILITIES:
                raise SessionReset(
                    ErrorCode.OPEN, OpenError.PARAMETER, reason=f"optional parameter {kind}"
                )
            for code, value in _split(parameter, 1):
                message = message._with_capability(code, value)
        return message

    def _with_capability(self, code: int, value: bytes) -> "Open":
        if code in (Capability.MULTIPROTOCOL, Capability.FOUR_OCTET_AS) and len(value) != 4:
            raise _malformed(f"capability {code} has {len(value)} octets, not 4")
        match code:
            case Capability.MULTIPROTOCOL:
                return replace(self, families=(*self.families, _MULTIPROTOCOL.unpack(value)))
            case Capability.FOUR_OCTET_AS:
                return replace(self, four_octet_as=True, asn=int.from_bytes(value))
            case Capability.ROUTE_REFRESH:
                return replace(self, route_refresh=True)
            case Capability.EXTENDED_MESSAGES:
                return replace(self, extended_messages=True)
            case Capability.GRACEFUL_RESTART:
                return replace(self, graceful_restart=GracefulRestart.decode(value))
        return replace(self, other_capabilities=(*self.other_capabilities, (code, value)))

    def encode(self) -> bytes:
        """The whole message."""
        capabilities = b"".join(_join(code, value, 1) for code, value in self._capabilities())
        if len(capabilities) <= 253:
            parameters = _join(_CAPABILITIES, capabilities, 1) if capabilities else b""
            length = len(parameters)
        else:
            parameters = _join(_EXTENDED_PARAMETERS, _join(_CAPABILITIES, capabilities, 2), 2)
            length = 255
        asn = self.asn if self.asn <= 0xFFFF else AS_TRANS
        fixed = _FIXED.pack(VERSION, asn, self.hold_time, self.router_id, length)
        return frame(MessageType.OPEN, fixed + parameters)

    def _capabilities(self) -> Iterator[tuple[int, bytes]]:
        for afi, safi in self.families:
            yield Capability.MULTIPROTOCOL, _MULTIPROTOCOL.pack(afi, safi)
        if self.route_refresh:
            yield Capability.ROUTE_REFRESH, b""
        if self.extended_messages:
            yield Capability.EXTENDED_MESSAGES, b""
        if self.graceful_restart:
            yield Capability.GRACEFUL_RESTART, self.graceful_restart.encode()
        if self.four_octet_as:
            yield Capability.FOUR_OCTET_AS, self.asn.to_bytes(4)
        yield from self.other_capabilities


def multiprotocol_capabilities(families: tuple[FamilyNumber, ...]) -> bytes:
    """The data of a NOTIFICATION that names the families we need (RFC 5492 section 5)."""
    return b"".join(
        _join(Capability.MULTIPROTOCOL, _MULTIPROTOCOL.pack(*family), 1) for family in families
    )


def _parameters(length: int, data: bytes) -> Iterator[tuple[int, bytes]]:
    width = 1
    if length and len(data) >= 3 and data[0] == _EXTENDED_PARAMETERS:
        width, length, data = 2, int.from_bytes(data[1:3]), data[3:]
    if length != len(data):
        raise _malformed("the optional parameters do not fill the message")
    return _split(data, width)


def _split(data: bytes, width: int) -> Iterator[tuple[int, bytes]]:
    offset = 0
    while offset < len(data):
        start = offset + 1 + width
        end = start + int.from_bytes(data[offset + 1 : start])
        if end > len(data):
            raise _malformed("an optional parameter or capability overruns its container")
        yield data[offset], data[start:end]
        offset = end


def _join(code: int, value: bytes, width: int) -> bytes:
    return bytes([code]) + len(value).to_bytes(width) + value


def _malformed(reason: str) -> SessionReset:
    return SessionReset(ErrorCode.OPEN, OpenError.MALFORMED, reason=reason)
