"""Finds the matches that may overlap a given one, at a cost that follows how many do."""

from collections.abc import Callable
from functools import partial
from typing import Generic, TypeVar

from sortedcontainers import SortedList

from bgp_bridge.flow import components as c
from bgp_bridge.flow.components import IP_KINDS, Component
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.sets import intervals
from bgp_bridge.flow.values import Prefix, is_terms

T = TypeVar("T")

_WIDTH = 130
_IPV4, _IPV6 = 1 << 128, 2 << 128
_BUCKET = 8
_ANY = 0


def _key(address: int, length: int) -> int:
    """A prefix of `_WIDTH` bits that holds all the values of one field, and its length."""
    return address << 8 | length


def prefix_key(bits: int, address: int, length: int) -> int:
    """The key of an IP prefix, which starts with two bits for its version."""
    return (_IPV4 | address << 96 if bits == 32 else _IPV6 | address) << 8 | length + 2


def prefix_of_key(key: int) -> tuple[int, int]:
    """The width of the address in the key of an IP prefix, and the prefix's length."""
    return 128 if key >> 8 & _IPV6 else 32, (key & 0xFF) - 2


def _address(number: int, match: Match) -> int:
    ip = match if match.kind in IP_KINDS else match.ip
    if ip is None:
        return _ANY
    bits = 32 if ip.kind is IP_KINDS[0] else 128
    for component, value in ip.components[:number]:
        if component.number == number and isinstance(value, Prefix) and not value.offset:
            return prefix_key(bits, value.address, value.length)
    return prefix_key(bits, 0, 0)


def destination_key(match: Match) -> int:
    """What an index files a match by at first."""
    return _address(1, match)


def _field(component: Component, match: Match) -> int:
    """A field of the outermost frame."""
    frame = match.outer or match
    value = frame.get(component)
    if value is None and frame.inner:
        value = frame.inner.get(component)
    if isinstance(value, Prefix):
        return _key(value.address << _WIDTH - component.bits, value.length)
    if not (is_terms(value) and (values := intervals(component, value))):
        return _ANY
    spare = (values[0][0] ^ values[-1][1]).bit_length()
    length = component.bits - spare
    return _key(values[0][0] >> spare << _WIDTH - length, length)


_FIELDS = (c.DESTINATION_PORT, c.SOURCE_PORT, c.PROTOCOL, c.PACKET_LENGTH)
_LINK_FIELDS = (c.SOURCE_MAC, c.DESTINATION_MAC, c.VLAN_ID)
_LEVELS: tuple[Callable[[Match], int], ...] = (
    destination_key,
    partial(_address, 2),
    *(partial(_field, component) for component in (*_FIELDS, *_LINK_FIELDS)),
)


class MatchIndex(Generic[T]):
    """Items filed by the destination prefix of their match.

    Where many share one, they are filed again by source, then by port, and so on. A search gives
    every item that it should, and some more: follow it with a test from `algebra`.
    """

    __slots__ = ("_buckets", "_key", "_key_of", "_lengths", "_level", "_match_of", "_sorted")

    def __init__(
        self,
        match_of: Callable[[T], Match],
        level: int = 0,
        key_of: Callable[[T], int] | None = None,
    ) -> None:
        """`key_of` is for items that know their `destination_key` sooner than their match."""
        self._match_of = match_of
        self._level = level
        self._key = key = _LEVELS[level]
        self._key_of = key_of or (lambda item: key(match_of(item)))
        self._buckets: dict[int, list[T] | MatchIndex[T]] = {}
        self._lengths: dict[int, int] = {}
        self._sorted: SortedList[int] | None = None
        """The keys of the buckets, from the first search for longer prefixes on."""

    def __bool__(self) -> bool:
        return bool(self._buckets)

    def copy(self) -> "MatchIndex[T]":
        """An independent copy."""
        other = MatchIndex(self._match_of, self._level, self._key_of)
        other._buckets = {key: bucket.copy() for key, bucket in self._buckets.items()}
        other._lengths = self._lengths.copy()
        return other

    def add(self, item: T) -> None:
        """File an item."""
        key = self._key_of(item)
        length = key & 0xFF
        bucket = self._buckets.get(key)
        if bucket is None:
            self._buckets[key] = [item]
            self._lengths[length] = self._lengths.get(length, 0) + 1
            if self._sorted is not None:
                self._sorted.add(key)
        elif isinstance(bucket, MatchIndex):
            bucket.add(item)
        elif len(bucket) < _BUCKET or self._level + 1 == len(_LEVELS):
            bucket.append(item)
        else:
            deeper = self._buckets[key] = MatchIndex(self._match_of, self._level + 1)
            for each in (*bucket, item):
                deeper.add(each)

    def remove(self, item: T) -> None:
        """Take out an item that was filed."""
        key = self._key_of(item)
        length = key & 0xFF
        bucket = self._buckets[key]
        bucket.remove(item)
        if not bucket:
            del self._buckets[key]
            self._lengths[length] -= 1
            if not self._lengths[length]:
                del self._lengths[length]
            if self._sorted is not None:
                self._sorted.remove(key)

    def overlapping(self, match: Match) -> list[T]:
        """The items that may share a packet with a match."""
        found: list[T] = []
        self._collect(match, found, wider_only=False)
        return found

    def covering(self, match: Match) -> list[T]:
        """The items that may take every packet of a match, less some that are oddly written."""
        found: list[T] = []
        self._collect(match, found, wider_only=True)
        return found

    def overlapping_item(self, item: T) -> list[T]:
        """As `overlapping` for an item's match, which it asks for only among crowded items."""
        found: list[T] = []
        for bucket in self._near(self._key_of(item), wider_only=False):
            if isinstance(bucket, list):
                found += bucket
            else:
                bucket._collect(self._match_of(item), found, wider_only=False)
        return found

    def touches(self, key: int) -> bool:
        """Whether any item may share a packet with a match that has this key."""
        return bool(self._near(key, wider_only=False))

    def _collect(self, match: Match, found: list[T], wider_only: bool) -> None:
        for bucket in self._near(self._key(match), wider_only):
            if isinstance(bucket, list):
                found += bucket
            else:
                bucket._collect(match, found, wider_only)

    def _near(self, key: int, wider_only: bool) -> list["list[T] | MatchIndex[T]"]:
        length, buckets, near, any_longer = key & 0xFF, self._buckets, [], False
        for other in self._lengths:
            if other > length:
                any_longer = True
            elif bucket := buckets.get(key >> (spare := _WIDTH + 8 - other) << spare | other):
                near.append(bucket)
        if any_longer and not wider_only:
            if self._sorted is None:
                self._sorted = SortedList(buckets)
            last = key - length + (1 << _WIDTH + 8 - length) - 1
            near += map(buckets.__getitem__, self._sorted.irange(key + 1, last))
        return near
