"""The FSv1 NLRI of an ordinary IP match, straight from its data.

A long list of rules repeats a few sets of leaves. Their prefixes and their plain ports and lengths
are packed here. All else is read, checked and encoded the ordinary way, once for each value.
"""

import struct
from collections.abc import Callable, Hashable
from operator import itemgetter
from socket import AF_INET, AF_INET6, inet_pton
from typing import NamedTuple

from bgp_bridge.flow.canonical import canonical
from bgp_bridge.flow.components import COMPONENTS, LIST_FORMS, Component, Kind
from bgp_bridge.flow.match import Components, Match
from bgp_bridge.flow.match_index import destination_key, prefix_key
from bgp_bridge.flow.octets import END
from bgp_bridge.flow.plain import is_plain
from bgp_bridge.flow.rule import Rule
from bgp_bridge.flow.values import AND, EQ, GT, LT
from bgp_bridge.northbound.match import match_from_data
from bgp_bridge.rules.own import TRAFFIC_MARKS
from bgp_bridge.rules.ranking import PLAIN, quirk_of
from bgp_bridge.wire.components import decode_components, encode_components
from bgp_bridge.wire.layouts import FSV1_IP
from bgp_bridge.wire.profile import STANDARD
from bgp_bridge.wire.reader import LONG_LENGTH
from nc_server.data.reading import Shared
from nc_server.data.tree import Node

_LENGTHS = {str(length): length for length in range(1, 129)}
_OCTET = [bytes([number]) for number in range(LONG_LENGTH)]
_SHORT, _WIDE = struct.Struct("!BB").pack, struct.Struct("!BH").pack
_TWO_OCTETS = 0x10
_ONLY, _FROM, _TO = END | EQ, GT | EQ, END | AND | LT | EQ


class Unusual(Exception):
    """A match is for the ordinary way, which alone reports faults."""


class _Tail(NamedTuple):
    """The components after the prefixes."""

    octets: bytes
    canonical: bytes
    quirk: int


def _is_wide(component: Component) -> bool:
    return component.is_numeric and component.bits == 16 and component.sizes == (1, 2)


def _term(op: int, value: int) -> bytes:
    return _WIDE(op | _TWO_OCTETS, value) if value > 0xFF else _SHORT(op, value)


def _plain_octets(entries: tuple[str, ...]) -> bytes:
    """The list of a wide component if it is one that `is_plain` allows, and otherwise nothing."""
    if len(entries) != 1 or len(text := entries[0]) > 11 or not text.isascii():
        return b""
    if text.isdigit():
        return _term(_ONLY, value) if (value := int(text)) <= 0xFFFF else b""
    first, _, last = text.partition("-")
    if (
        first.isdigit()
        and last.isdigit()
        and 0 < (low := int(first)) < (high := int(last)) < 0xFFFF
    ):
        return _term(_FROM, low) + _term(_TO, high)
    return b""


def _getter(components: list[Component]) -> Callable[[Node], Hashable]:
    return itemgetter(*(each.name for each in components)) if components else lambda _header: ()


class Layout:
    """Encodes the IP matches that have one set of leaves."""

    def __init__(self, kind: Kind, leaves: tuple[str, ...]) -> None:
        """Raises Unusual unless these are a prefix or two, and lists that FSv1 has."""
        components = [each for each in COMPONENTS[kind] if each.name in leaves]
        lists = [each for each in components if each.form in LIST_FORMS and not each.extended]
        prefixes = [each for each in components if each.is_prefix]
        if not prefixes or len(prefixes) + len(lists) < len(leaves):
            raise Unusual
        self.only_destination = [each.number for each in prefixes] == [1]
        self._kind, self._mark, self._bits = kind, TRAFFIC_MARKS[kind], prefixes[0].bits
        self._family, self._offset = (AF_INET, b"") if kind is Kind.IPV4 else (AF_INET6, b"\0")
        self._prefixes = [(each.name, each.number) for each in prefixes]
        self._anywhere = destination_key(Match(kind))
        self._wide = [each.name for each in lists if _is_wide(each)]
        self._lists_of = _getter(lists)
        self._narrow_of = _getter([each for each in lists if not _is_wide(each)])
        self._tails = Shared()
        self._templates = Shared()
        """By the narrow lists of a plain match: its tail, with `%b` for each wide list."""

    def encode(self, header: Node) -> tuple[bytes, bytes, int, int]:
        """Return the NLRI, `traffic_of`, `destination_key` and `quirk_of`.

        Raises Unusual or InvalidRule.
        """
        head, key, bits = b"", self._anywhere, self._bits
        for leaf, number in self._prefixes:
            text, _, length_text = header[leaf].partition("/")
            try:
                octets, length = inet_pton(self._family, text), _LENGTHS[length_text]
                address = int.from_bytes(octets)
                if address & (1 << bits - length) - 1:
                    raise Unusual
            except (OSError, KeyError, ValueError):
                raise Unusual from None
            head += _SHORT(number, length) + self._offset + octets[: (length + 7) // 8]
            if number == 1:
                key = prefix_key(bits, address, length)
        template = self._templates.get(self._narrow_of(header))
        wide = tuple([_plain_octets(header[leaf]) for leaf in self._wide]) if template else ()
        if template and all(wide):
            value = head + template % wide
            nlri = _OCTET[len(value)] + value
            return nlri, self._mark + nlri, key, PLAIN
        tail = self._tails.get(self._lists_of(header)) or self._learn(header)
        if len(head) + max(len(tail.octets), len(tail.canonical)) >= LONG_LENGTH:
            raise Unusual
        nlri = same = _OCTET[len(head) + len(tail.octets)] + head + tail.octets
        if tail.canonical != tail.octets:
            same = _OCTET[len(head) + len(tail.canonical)] + head + tail.canonical
        return nlri, self._mark + same, key, tail.quirk

    def _learn(self, header: Node) -> _Tail:
        """No prefix here is empty, so none bears on the checks or on the canonical form."""
        match, count = match_from_data({self._kind: header}), len(self._prefixes)
        lists = match.components[count:]
        octets = same = self._octets(lists)
        if decode_components(FSV1_IP[self._kind], octets, STANDARD) != lists:
            raise Unusual  # The rule's match will be read back from these octets.
        if not is_plain(match):
            same = self._octets(canonical(match).components[count:])
        elif sum(_is_wide(component) for component, _ in lists) == len(self._wide):
            self._templates.keep(self._narrow_of(header), self._template(lists))
        tail = _Tail(octets, same, quirk_of(Rule(match)))
        self._tails.keep(self._lists_of(header), tail)
        return tail

    def _template(self, lists: Components) -> bytes:
        template = b""
        for item in lists:
            octets = self._octets((item,))
            if _is_wide(item[0]):
                template += octets[:1] + b"%b"
            else:
                template += octets.replace(b"%", b"%%")
        return template

    def _octets(self, components: Components) -> bytes:
        return encode_components(FSV1_IP[self._kind], components, STANDARD)
