"""Bounds-checked reading of flow specification NLRI, and their variable length field."""

from bgp_bridge.wire.errors import Inexpressible, TreatAsWithdraw

LONG_LENGTH = 0xF0
"""From this length on the field takes two octets (RFC 8955 section 4.1)."""
MAX_LENGTH = 0xFFF


def with_length(value: bytes) -> bytes:
    """Put the one- or two-octet length of RFC 8955 before a value."""
    length = len(value)
    if length < LONG_LENGTH:
        return bytes([length]) + value
    if length > MAX_LENGTH:
        raise Inexpressible(f"the match takes {length} octets, and FSv1 allows {MAX_LENGTH}")
    return (LONG_LENGTH << 8 | length).to_bytes(2) + value


def with_short(value: bytes) -> bytes:
    """Put a plain two-octet length before a value."""
    if len(value) > 0xFFFF:
        raise Inexpressible(f"the rule takes {len(value)} octets, and its length field holds 65535")
    return len(value).to_bytes(2) + value


class Reader:
    """A cursor over received octets. Reading past the end makes the route malformed."""

    __slots__ = ("data", "position")

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.position = 0

    def __bool__(self) -> bool:
        return self.position < len(self.data)

    def take(self, size: int, what: str) -> bytes:
        """Read `size` octets."""
        start = self.position
        self.position = end = start + size
        if end > len(self.data):
            raise TreatAsWithdraw(f"{what} is cut short")
        return self.data[start:end]

    def number(self, size: int, what: str) -> int:
        """Read an unsigned integer."""
        return int.from_bytes(self.take(size, what))

    def with_length(self, what: str) -> bytes:
        """Read a value that follows the one- or two-octet length of RFC 8955."""
        length = self.number(1, what)
        if length >= LONG_LENGTH:
            length = (length << 8 | self.number(1, what)) & MAX_LENGTH
        return self.take(length, what)

    def with_short(self, what: str) -> bytes:
        """Read a value that follows a plain two-octet length."""
        return self.take(self.number(2, what), what)

    def rest(self) -> bytes:
        """Read all that is left."""
        return self.take(len(self.data) - self.position, "")

    def finish(self, what: str) -> None:
        """Require that nothing is left."""
        if self:
            raise TreatAsWithdraw(f"octets are left over after {what}")
