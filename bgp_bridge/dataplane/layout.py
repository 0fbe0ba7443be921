"""Arranges filters so that a packet meets only those for its own addresses, in match order.

A packet walks through tiers. In each it is looked up by destination, longest prefix first, then
likewise by source, and then meets the filters that have neither. That is the order of RFC 8955.
Where a user order says otherwise, a filter moves to a later tier, but only if it can share a
packet with an earlier filter: filters for unrelated prefixes stay together whatever their orders.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple
from zlib import crc32

from bgp_bridge.dataplane import fields
from bgp_bridge.dataplane.compiler import DESTINATION, SOURCE, Compiled, digest
from bgp_bridge.dataplane.matching import ip_ways
from bgp_bridge.flow.components import Kind

Piece = Compiled | str
"""The rules of a filter, or one rule that is nobody's."""

_LEAST_IN_A_MAP = 4
_PIECES_IN_A_CHAIN = 64
_PAUSE_EVERY = 512

_Slot = tuple[int, int, int]
"""A key without its address."""


class Chain(NamedTuple):
    """What a chain holds. `hook` is its declaration if it is a base chain."""

    pieces: Sequence[Piece]
    outbound: bool = False
    hook: str = ""


class Map(NamedTuple):
    """Leads from the prefixes of one length to their chains."""

    bits: int
    elements: dict[int, str]


class _Tier:
    def __init__(self) -> None:
        self.slots: dict[_Slot, dict[int, list[Piece]]] = defaultdict(dict)
        self.rest: list[Piece] = []


class _Nesting:
    """The tiers taken so far by the prefixes on one address field of one IP version."""

    def __init__(self, bits: int, lengths: set[int]) -> None:
        self._masks = [(length, _mask(bits, length)) for length in sorted(lengths)]
        self._at: dict[int, dict[int, int]] = {length: {} for length in lengths}
        self._within: dict[int, dict[int, int]] = {length: {} for length in lengths}

    def place(self, length: int, address: int, floor: int) -> int:
        """The first tier in which a prefix comes after all earlier ones that it overlaps."""
        tier = max(floor, self._within[length].get(address, 0))
        for shorter, mask in self._masks:
            if shorter == length:
                break
            tier = max(tier, self._at[shorter].get(address & mask, -1) + 1)
        self._at[length][address] = tier
        if tier > floor:
            for around, mask in self._masks:
                if around <= length:
                    taken = self._within[around]
                    taken[address & mask] = max(tier, taken.get(address & mask, 0))
        return tier


def _mask(bits: int, length: int) -> int:
    return (1 << length) - 1 << bits - length


def _tiers(filters: Sequence[Compiled], pause: Callable[[], None]) -> list[_Tier]:
    slots = {each.key[:3] for each in filters if each.key}
    nestings = {
        (field, bits): _Nesting(bits, {slot[2] for slot in slots if slot[:2] == (field, bits)})
        for field, bits, _ in slots
    }
    tiers, floors = [_Tier()], [0, 0]
    for count, each in enumerate(filters):
        if not count % _PAUSE_EVERY:
            pause()
        if each.key is None:
            tiers[-1].rest.append(each)
            floors = [len(tiers)] * 2
            continue
        field, bits, length, address = each.key
        number = nestings[field, bits].place(length, address, floors[field])
        if number == len(tiers):
            tiers.append(_Tier())
        tiers[number].slots[field, bits, length].setdefault(address, []).append(each)
        if field == SOURCE:
            floors[DESTINATION] = max(floors[DESTINATION], number + 1)
        elif number > floors[SOURCE]:
            floors[SOURCE] = number
    return tiers


class Walk:
    """The chains and maps of one direction. `root` is where a packet starts."""

    def __init__(
        self, filters: Sequence[Compiled], outbound: bool, pause: Callable[[], None]
    ) -> None:
        self.chains: dict[str, Chain] = {}
        self.maps: dict[str, Map] = {}
        self._outbound, self._pause = outbound, pause
        self._prefix = "out" if outbound else "in"
        tiers = _tiers(filters, pause)
        # Naming by size keeps a large map in place when a filter pushes it to another tier.
        by_size = sorted(
            ((-len(group), n, slot) for n, t in enumerate(tiers) for slot, group in t.slots.items())
        )
        lookups = {(n, slot): self._lookups(slot, tiers[n].slots[slot]) for _, n, slot in by_size}
        pieces: list[Piece] = []
        for number, tier in enumerate(tiers):
            for slot in sorted(tier.slots, key=lambda slot: (slot[0], slot[1], -slot[2])):
                pieces += lookups[number, slot]
            pieces += tier.rest
        self.root = pieces if len(pieces) <= _PIECES_IN_A_CHAIN else list(self._cut(pieces))

    def _lookups(self, slot: _Slot, group: dict[int, list[Piece]]) -> list[str]:
        field, bits, length = slot
        stem = f"{self._prefix}_{'from' if field == SOURCE else 'to'}{4 if bits == 32 else 6}"
        chains, elements = self.chains, {}
        for count, (address, pieces) in enumerate(group.items()):
            if not count % _PAUSE_EVERY:
                self._pause()
            name = f"{stem}_{address:x}_{length}"
            if name in chains:
                name = _unused(name, chains.__contains__)
            chains[name], elements[address] = Chain(pieces, self._outbound), name
        if len(elements) < _LEAST_IN_A_MAP:
            return [
                f"{load} == {address:#x} jump {name}"
                for address, name in elements.items()
                for load in _loads(*slot)
            ]
        name = _unused(f"{stem}_{length}", self.maps.__contains__)
        self.maps[name] = Map(bits, elements)
        return [f"{load} vmap @{name}" for load in _loads(*slot)]

    def _cut(self, pieces: list[Piece]) -> Iterator[Piece]:
        """Cut a long chain where its content says, so that one change rewrites one part."""
        part: list[Piece] = []
        for index, piece in enumerate(pieces, 1):
            part.append(piece)
            text = piece if isinstance(piece, str) else piece.name
            if index == len(pieces) or not crc32(text.encode()) % _PIECES_IN_A_CHAIN:
                name = f"{self._prefix}_part_{'last' if index == len(pieces) else digest(text)}"
                self.chains[name], part = Chain(part, self._outbound), []
                yield f"jump {name}"


def _unused(stem: str, taken: Callable[[str], bool]) -> str:
    number = 0
    while taken(f"{stem}_{number}"):
        number += 1
    return f"{stem}_{number}"


@cache
def _loads(field: int, bits: int, length: int) -> tuple[str, ...]:
    """For each layout of a packet, the expression that gives its prefix of one length."""
    kind, offsets = (Kind.IPV4, fields.IPV4) if bits == 32 else (Kind.IPV6, fields.IPV6)
    octet = offsets["ip.source" if field == SOURCE else "ip.destination"] // 8
    return tuple(
        f"{' '.join(way.conditions)} {way.place.load(octet, bits // 8)} & {_mask(bits, length):#x}"
        for way in ip_ways(kind)
    )
