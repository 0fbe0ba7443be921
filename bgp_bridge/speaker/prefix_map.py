"""A map from prefixes that finds those which cover a prefix, and those within it.

A prefix is packed into one integer, so that a prefix sorts directly before all that it contains:
AFI, whether there is a route distinguisher, that distinguisher, the address left-aligned in 128
bits, and the length.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Generic, NewType, TypeVar

from sortedcontainers import SortedList

from bgp_bridge.wire.prefixes import ADDRESS_BITS, Prefix

V = TypeVar("V")
PrefixKey = NewType("PrefixKey", int)

_ADDRESS_END = 8 + 128
_RD_END = _ADDRESS_END + 64


def pack_prefix(prefix: Prefix) -> PrefixKey:
    """The key of a prefix."""
    afi, rd, address, length = prefix
    space = (afi << 1 | bool(rd)) << 64 | int.from_bytes(rd)
    return PrefixKey(space << _ADDRESS_END | address << _ADDRESS_END - ADDRESS_BITS[afi] | length)


def unpack_prefix(key: PrefixKey) -> Prefix:
    """The prefix of a key."""
    afi = key >> _RD_END + 1
    bits = ADDRESS_BITS[afi]
    rd = (key >> _ADDRESS_END & (1 << 64) - 1).to_bytes(8) if key >> _RD_END & 1 else b""
    return Prefix(afi, rd, key >> _ADDRESS_END - bits & (1 << bits) - 1, key & 0xFF)


def _last_within(key: PrefixKey) -> PrefixKey:
    return PrefixKey(key | (1 << _ADDRESS_END - (key & 0xFF)) - 1)


def count_more_specific(keys: "SortedList[PrefixKey]", key: PrefixKey) -> int:
    """How many of `keys` lie strictly within `key`, in logarithmic time."""
    return keys.bisect_right(_last_within(key)) - keys.bisect_right(key)


class PrefixMap(Generic[V]):
    """Values by prefix."""

    def __init__(self) -> None:
        self._values: dict[PrefixKey, V] = {}
        self.keys: SortedList[PrefixKey] = SortedList()
        self._counts: defaultdict[int, Counter[int]] = defaultdict(Counter)
        self._lengths: dict[int, list[int]] = {}

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, key: PrefixKey) -> V:
        return self._values[key]

    def get(self, key: PrefixKey) -> V | None:
        """The value of exactly this prefix."""
        return self._values.get(key)

    def __setitem__(self, key: PrefixKey, value: V) -> None:
        if key not in self._values:
            self.keys.add(key)
            self._count(key, 1)
        self._values[key] = value

    def __delitem__(self, key: PrefixKey) -> None:
        del self._values[key]
        self.keys.remove(key)
        self._count(key, -1)

    def _count(self, key: PrefixKey, change: int) -> None:
        counts = self._counts[key >> _RD_END]
        count = counts[key & 0xFF] = counts[key & 0xFF] + change
        if count <= 1:
            self._lengths[key >> _RD_END] = sorted(+counts, reverse=True)

    def covering(self, key: PrefixKey) -> Iterator[PrefixKey]:
        """The prefixes that contain `key`, itself included, longest first."""
        longest = key & 0xFF
        for length in self._lengths.get(key >> _RD_END, ()):
            if length <= longest:
                shift = _ADDRESS_END - length
                candidate = PrefixKey(key >> shift << shift | length)
                if candidate in self._values:
                    yield candidate

    def more_specific(self, key: PrefixKey) -> Iterator[PrefixKey]:
        """The prefixes strictly within `key`. The map must not change meanwhile."""
        return self.keys.irange(key, _last_within(key), inclusive=(False, True))
