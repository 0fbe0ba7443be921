"""The PDUs of the RPKI-to-Router protocol, versions 0 and 1 (RFC 6810, RFC 8210 section 5)."""

import struct
from enum import IntEnum
from typing import NamedTuple

from bgp_bridge.wire.errors import ProtocolError
from bgp_bridge.wire.family import AFI_IPV4, AFI_IPV6
from bgp_bridge.wire.prefixes import ADDRESS_BITS, Prefix

_HEADER = struct.Struct("!BBHI")
HEADER_LENGTH = _HEADER.size
_MAX_LENGTH = 65536


class PduType(IntEnum):
    """The type field of the header."""

    SERIAL_NOTIFY = 0
    SERIAL_QUERY = 1
    RESET_QUERY = 2
    CACHE_RESPONSE = 3
    IPV4_PREFIX = 4
    IPV6_PREFIX = 6
    END_OF_DATA = 7
    CACHE_RESET = 8
    ROUTER_KEY = 9
    ERROR_REPORT = 10


class RtrCode(IntEnum):
    """The codes of an Error Report (RFC 8210 section 12)."""

    CORRUPT_DATA = 0
    INTERNAL_ERROR = 1
    NO_DATA_AVAILABLE = 2
    INVALID_REQUEST = 3
    UNSUPPORTED_VERSION = 4
    UNSUPPORTED_TYPE = 5
    UNKNOWN_WITHDRAWAL = 6
    DUPLICATE_ANNOUNCEMENT = 7
    UNEXPECTED_VERSION = 8


class RtrError(ProtocolError):
    """The cache broke the protocol: report this code to it, and close."""

    def __init__(self, code: RtrCode, reason: str) -> None:
        super().__init__(reason)
        self.code = code


class Roa(NamedTuple):
    """`asn` may originate `prefix`, and its parts down to `max_length`."""

    prefix: Prefix
    max_length: int
    asn: int


class Pdu(NamedTuple):
    """One PDU. `field` is the session ID or the error code, by type."""

    version: int
    type: int
    field: int = 0
    body: bytes = b""

    def encode(self) -> bytes:
        """The whole PDU."""
        length = HEADER_LENGTH + len(self.body)
        return _HEADER.pack(self.version, self.type, self.field, length) + self.body


def split_pdus(data: bytes) -> tuple[list[Pdu], bytes]:
    """The whole PDUs at the start of `data`, and the rest."""
    pdus, offset = [], 0
    while len(data) - offset >= HEADER_LENGTH:
        version, kind, field, length = _HEADER.unpack_from(data, offset)
        if not HEADER_LENGTH <= length <= _MAX_LENGTH:
            raise RtrError(RtrCode.CORRUPT_DATA, f"a PDU of {length} octets")
        if offset + length > len(data):
            break
        pdus.append(Pdu(version, kind, field, data[offset + HEADER_LENGTH : offset + length]))
        offset += length
    return pdus, data[offset:]


def decode_roa(pdu: Pdu) -> tuple[bool, Roa]:
    """Whether a prefix PDU announces, and what."""
    afi = AFI_IPV4 if pdu.type == PduType.IPV4_PREFIX else AFI_IPV6
    bits, body = ADDRESS_BITS[afi], pdu.body
    if len(body) != 8 + bits // 8 or not body[1] <= body[2] <= bits:
        raise RtrError(RtrCode.CORRUPT_DATA, "a malformed prefix PDU")
    spare = bits - body[1]
    prefix = Prefix(afi, b"", int.from_bytes(body[4:-4]) >> spare << spare, body[1])
    return bool(body[0] & 1), Roa(prefix, body[2], int.from_bytes(body[-4:]))


def error_report(version: int, error: RtrError) -> Pdu:
    """The PDU that tells the cache of its fault."""
    text = str(error).encode()
    return Pdu(version, PduType.ERROR_REPORT, error.code, bytes(4) + len(text).to_bytes(4) + text)
