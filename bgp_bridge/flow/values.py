"""The values that match components hold."""

from enum import IntEnum
from typing import NamedTuple, TypeGuard

# Bits of Term.op. They sit where RFC 8955 section 4.2.1 puts them in the operator octet.
AND = 0x40
LT, GT, EQ = 0x04, 0x02, 0x01
FALSE, TRUE = 0, LT | GT | EQ
COMPARISON = TRUE
NOT, ALL = 0x02, 0x01
# What a term looks at: a part of a SID, a place in the label stack, the size of a cookie.
SELECTOR = 0x38
LABEL_AFTER_ACTION, LABEL_BOTTOM, LABEL_TOP = 0x20, 0x10, 0x08


class Term(NamedTuple):
    """One test of a packet field. With `AND` in `op` it is joined to the term before it."""

    op: int
    value: int


Terms = tuple[Term, ...]
"""An operator list. It matches when all the terms of any one of its `clauses` do."""


class ReceivedTerms(Terms):
    """An operator list that arrived in other octets than we would send for it.

    It equals the plain list. The octets are kept because precedence compares them.
    """

    octets: bytes


def clauses(terms: Terms) -> list[list[Term]]:
    """Split an operator list into its alternatives."""
    result: list[list[Term]] = []
    for term in terms:
        if term.op & AND:
            result[-1].append(term)
        else:
            result.append([term])
    return result


def cookie_size(op: int) -> int:
    """Return how many leading octets of the cookie a term compares."""
    return 1 << (op >> 4 & 3)


class Prefix(NamedTuple):
    """Bits `offset` to `length` - 1 of an IP or MAC address. The other bits are zero."""

    address: int
    length: int
    offset: int = 0

    def mask(self, bits: int) -> int:
        """Return the compared bits of an address that is `bits` wide."""
        return ((1 << self.length - self.offset) - 1) << bits - self.length


SID_PARTS = ("locator", "function", "argument", "locator+function", "function+argument", "sid")
_SID_SPANS = ((0, 1), (1, 2), (2, 3), (0, 2), (1, 3), (0, 3))


class Sid(NamedTuple):
    """Tests on parts of an SRv6 SID. The selector of each term indexes `SID_PARTS`."""

    lengths: tuple[int, int, int]
    """Bits in the locator, the function and the argument."""
    terms: Terms

    def span(self, op: int) -> tuple[int, int]:
        """Return the first bit of the part that an operator selects, and its width."""
        first, end = _SID_SPANS[(op & SELECTOR) >> 3]
        return sum(self.lengths[:first]), sum(self.lengths[first:end])


class Nrp(NamedTuple):
    """A network resource partition."""

    id: int
    globally_unique: bool = False


class Base(IntEnum):
    """Where in a packet an offset counts from."""

    IP_HEADER = 0
    IP_PAYLOAD = 1
    TRANSPORT_PAYLOAD = 2


class Pattern(NamedTuple):
    """Octets that a packet must hold at an offset, wherever `mask` has a bit set."""

    base: Base
    offset: int
    content: bytes
    mask: bytes


class Payload(NamedTuple):
    """Patterns that must all match. No two have the same base and offset."""

    patterns: tuple[Pattern, ...]


class Group(NamedTuple):
    """A group identifier at an offset in the packet, and the sub-group that follows it."""

    base: Base
    offset: int
    type: int
    sub_type: int
    value: bytes
    mask: bytes
    sub_value: bytes
    sub_mask: bytes


Value = Terms | Prefix | Sid | Nrp | Payload | Group | bytes | int


def is_terms(value: Value | None) -> TypeGuard[Terms]:
    """Tell an operator list from the other values, which are named tuples or no tuples at all."""
    return type(value) is tuple or type(value) is ReceivedTerms
