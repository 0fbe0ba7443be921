"""Errors of the wire formats. Each class states its consequence."""

from enum import IntEnum


class ErrorCode(IntEnum):
    """The error codes of a NOTIFICATION (RFC 4271 section 4.5)."""

    HEADER = 1
    OPEN = 2
    UPDATE = 3
    HOLD_TIMER_EXPIRED = 4
    STATE_MACHINE = 5
    CEASE = 6
    ROUTE_REFRESH = 7
    SEND_HOLD_TIMER_EXPIRED = 8


class UpdateError(IntEnum):
    """The subcodes of an UPDATE error that still end a session under RFC 7606."""

    MALFORMED_ATTRIBUTE_LIST = 1
    OPTIONAL_ATTRIBUTE = 9
    INVALID_NETWORK_FIELD = 10


class ProtocolError(Exception):
    """Received bytes break the protocol. Decoders raise nothing else."""


class SessionReset(ProtocolError):
    """The session cannot go on: send this NOTIFICATION and close."""

    def __init__(self, code: int, subcode: int, data: bytes = b"", reason: str = "") -> None:
        super().__init__(reason or f"error {code}/{subcode}")
        self.code = code
        self.subcode = subcode
        self.data = data

    @classmethod
    def bad_nlri(cls, reason: str) -> "SessionReset":
        """The NLRI in a multiprotocol attribute cannot be delimited (RFC 4760 section 7)."""
        return cls(ErrorCode.UPDATE, UpdateError.OPTIONAL_ATTRIBUTE, reason=reason)


class TreatAsWithdraw(ProtocolError):
    """The route is malformed but delimited: drop it and keep the session (RFC 7606)."""


class Inexpressible(Exception):
    """A value cannot be said exactly in this family or to this neighbour."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason
