"""Decoding the attributes of one session's UPDATEs, which mostly resemble the one before."""

from typing import NamedTuple

from bgp_bridge.wire.attribute_codec import (
    Code,
    DecodedAttributes,
    attribute_bounds,
    decode_attributes,
)
from bgp_bridge.wire.attributes import PathAttributes

_FIELD = PathAttributes._fields.index("ext_communities")


class _Template(NamedTuple):
    """An attribute list with a gap for the value of its extended communities."""

    next_hop: bytes | None
    size: int
    head: bytes
    tail: bytes
    communities: tuple[slice, ...]
    decoded: DecodedAttributes


class AttributeReader:
    """`decode_attributes`, quicker for rules that differ from the last only in their actions."""

    def __init__(self, *, four_octet_as: bool, external: bool) -> None:
        self._four_octet_as = four_octet_as
        self._external = external
        self._template: _Template | None = None

    def decode(self, data: bytes, next_hop: bytes | None) -> tuple[PathAttributes, tuple[str, ...]]:
        """The attributes, and what was wrong with those left out. Raises TreatAsWithdraw."""
        if self._template:
            hop, size, head, tail, communities, (last, discarded) = self._template
            if (
                len(data) == size
                and next_hop == hop
                and data.startswith(head)
                and data.endswith(tail)
            ):
                values = list(last)
                values[_FIELD] = tuple(map(data.__getitem__, communities))
                return PathAttributes._make(values), discarded
        decoded = decode_attributes(
            data, four_octet_as=self._four_octet_as, external=self._external, next_hop=next_hop
        )
        if decoded.attributes.ext_communities:
            start, end = _communities_at(data)
            communities = tuple(slice(at, at + 8) for at in range(start, end, 8))
            self._template = _Template(
                next_hop, len(data), data[:start], data[end:], communities, decoded
            )
        return decoded


def _communities_at(data: bytes) -> tuple[int, int]:
    offset = 0
    while data[offset + 1] != Code.EXTENDED_COMMUNITIES:
        offset = attribute_bounds(data, offset, len(data))[1]
    return attribute_bounds(data, offset, len(data))
