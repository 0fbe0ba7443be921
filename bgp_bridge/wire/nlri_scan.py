"""A quick look at the commonest NLRI, which builds no match.

Every received NLRI is checked and validated, so plain IP rules are recognised with regular
expressions made from the component table. Whatever they do not recognise, good or bad, is left to
the decoders, which also explain the fault.
"""

import re
import struct
from collections.abc import Iterable, Mapping
from functools import cache

from bgp_bridge.flow.components import IP_KINDS, Component
from bgp_bridge.flow.octets import END
from bgp_bridge.flow.rd import RD_SIZE
from bgp_bridge.flow.values import AND, Prefix
from bgp_bridge.wire.codepoints import CodePoints
from bgp_bridge.wire.components import TERMS, TERMS_PATTERN
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.flow_nlri import Destination
from bgp_bridge.wire.layouts import FSV1_IP, KIND_OF_AFI, REVISIONS, Filter, Registry
from bgp_bridge.wire.nlri_v1 import TUNNEL_FAMILIES
from bgp_bridge.wire.profile import Fsv2Layout, Profile
from bgp_bridge.wire.reader import LONG_LENGTH

_LAYOUT = Fsv2Layout.IP_BASIC_00
_REVISION = REVISIONS[_LAYOUT]
_V2_VALUE = 2 + _REVISION.header.size
_V2_BASIC = _REVISION.types[Filter.IP_BASIC]
_V2_LENGTHS = struct.Struct(f"!H{_REVISION.header.size - 4}xHH")


def _any_of(octets: Iterable[int]) -> bytes:
    return b"[%b]" % re.escape(bytes(octets))


def _prefix_pattern(component: Component) -> bytes:
    """Match a prefix with no offset, on which all dialects agree."""
    offset = rb"\x00" if component.bits == 128 else b""
    return b"|".join(
        b"%b%b.{%d}" % (_any_of(range(max(8 * size - 7, 0), 8 * size + 1)), offset, size)
        for size in reversed(range(component.bits // 8 + 1))
    )


def _sequence(patterns: Mapping[int, bytes]) -> re.Pattern[bytes]:
    """Match components in ascending order, each at most once."""
    parts = (rb"(?:\x%02x(?:%b))?" % item for item in sorted(patterns.items()))
    return re.compile(b"".join(parts), re.DOTALL)


def _leading(registry: Registry) -> re.Pattern[bytes]:
    """Match components for as long as no length octet has to be followed."""
    return _sequence(
        {
            number: _prefix_pattern(component) if component.is_prefix else TERMS_PATTERN
            for component, number in registry.numbers.items()
            if component.is_prefix or not registry.has_lengths
        }
    )


def _harmless_prefix(component: Component) -> bytes:
    """Match a prefix with no offset and no padding bit set."""
    offset = rb"\x00" if component.bits == 128 else b""
    forms = [rb"\x00" + offset]
    for length in range(1, component.bits + 1):
        last = _any_of(range(0, 256, 1 << -length % 8))
        forms.append(rb"\x%02x%b.{%d}%b" % (length, offset, (length - 1) // 8, last))
    return b"|".join(reversed(forms))


def _harmless_list(component: Component, max_terms: int | None) -> bytes:
    """Match a list with no constant or != operator, no reserved bit and no wide value."""
    tests = range(1, 6) if component.is_numeric else range(4)
    values = {0x00: _any_of(v for v in range(256) if v == v & component.kept & component.maximum)}
    if component.bits >= 16:
        values[0x10] = b".."

    def term(*flags: int) -> bytes:
        return b"(?:%b)" % b"|".join(
            _any_of(flag | size | test for flag in flags for test in tests) + value
            for size, value in values.items()
        )

    if max_terms is not None and max_terms < 2:
        return term(END)
    middle = b"*" if max_terms is None else b"{0,%d}" % (max_terms - 2)
    return term(END) + b"|" + term(0) + term(0, AND) + middle + term(END, END | AND)


@cache
def _harmless(family: Family, max_terms: int | None) -> re.Pattern[bytes]:
    return _sequence(
        {
            number: _harmless_prefix(c) if c.is_prefix else _harmless_list(c, max_terms)
            for c, number in FSV1_IP[KIND_OF_AFI[family.afi]].numbers.items()
        }
    )


def suits_any_dialect(family: Family, nlri: bytes, limits: Profile) -> bool:
    """Tell whether a well-formed NLRI is a plain FSv1 rule that can go to a neighbour as it is."""
    if family.flow_version != 1 or family not in SCANNERS or nlri[0] >= LONG_LENGTH:
        return False
    if limits.max_nlri_length is not None and nlri[0] > limits.max_nlri_length:
        return False
    return bool(_harmless(family, limits.max_terms).fullmatch(nlri, 1 + family.is_vpn * RD_SIZE))


class Scanner:
    """Recognises the well-formed plain IP rules of one family."""

    __slots__ = ("_afi", "_bits", "_leading", "_lists", "_rd_size", "_version")

    def __init__(self, family: Family) -> None:
        self._version = family.flow_version
        registry = (FSV1_IP if self._version == 1 else _REVISION.basic)[KIND_OF_AFI[family.afi]]
        self._afi = family.afi
        self._bits = registry.components[1].bits
        self._rd_size = RD_SIZE if family.is_vpn else 0
        self._leading = _leading(registry)
        self._lists = frozenset(
            number for number, c in registry.components.items() if not c.is_prefix
        )

    def start(self, nlri: bytes, profile: Profile, codepoints: CodePoints) -> int:
        """Return where the components of a recognised NLRI start, or else 0."""
        size = len(nlri)
        if self._version == 1:
            start = 1 + self._rd_size
            plain = start < size <= LONG_LENGTH and nlri[0] == size - 1
            return start if plain and self._leading.fullmatch(nlri, start) else 0
        start = _V2_VALUE
        if size <= start or profile.fsv2_layout is not _LAYOUT:
            return 0
        if _V2_LENGTHS.unpack_from(nlri) != (size - 2, _V2_BASIC, size - start):
            return 0
        if self._rd_size:
            if nlri[start : start + 3] != bytes([0, self._afi, codepoints.fsv2_vpn_safi]):
                return 0
            start += 3 + self._rd_size
        return start if start < size and self._lists_follow(nlri, start) else 0

    def _lists_follow(self, nlri: bytes, start: int) -> bool:
        prefixes = self._leading.match(nlri, start)
        position, size, previous = prefixes.end() if prefixes else start, len(nlri), 0
        while position + 2 < size:
            number = nlri[position]
            end = position + 2 + nlri[position + 1]
            if number <= previous or number not in self._lists:
                return False
            if not TERMS.fullmatch(nlri, position + 2, end):
                return False
            position, previous = end, number
        return position == size

    def all_addressed(
        self, nlris: Iterable[bytes], profile: Profile, codepoints: CodePoints
    ) -> bool:
        """Tell whether every NLRI is recognised, and has a destination prefix."""
        for nlri in nlris:
            start = self.start(nlri, profile, codepoints)
            if not start or nlri[start] != 1:
                return False
        return True

    def destination(self, nlri: bytes, start: int) -> Destination:
        """Return the destination of an NLRI that `start` recognised."""
        rd = nlri[start - RD_SIZE : start] if self._rd_size else None
        if nlri[start] != 1:
            return Destination(self._afi, rd, None)
        length, bits = nlri[start + 1], self._bits
        start += 3 if bits == 128 else 2
        network = int.from_bytes(nlri[start : start + (length + 7 >> 3)]) >> (-length & 7)
        return Destination(self._afi, rd, Prefix(network << bits - length, length))


SCANNERS = {
    family: Scanner(family)
    for family in Family
    if family.flow_version and family not in TUNNEL_FAMILIES and KIND_OF_AFI[family.afi] in IP_KINDS
}
