"""The chains and maps that lead a packet through the tiers, kept up to date as filters change."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import count
from typing import NamedTuple
from zlib import crc32

from bgp_bridge.dataplane import fields
from bgp_bridge.dataplane.compiler import SOURCE, Compiled, digest
from bgp_bridge.dataplane.matching import dispatching_ways
from bgp_bridge.dataplane.tiers import PAUSE_EVERY, Slot, arrange, insert, prefix_mask, turn
from bgp_bridge.flow.actions import Direction
from bgp_bridge.flow.components import Kind

Piece = Compiled | str
"""The rules of a filter, or one rule that is nobody's."""

_LEAST_IN_A_MAP = 4
_PIECES_IN_A_CHAIN = 64


class Chain(NamedTuple):
    """What a chain holds. `hook` is its declaration if it is a base chain."""

    pieces: Sequence[Piece]
    outbound: bool = False
    hook: str = ""


class Map(NamedTuple):
    """Leads from the prefixes of one length to their chains."""

    bits: int
    elements: dict[int, str]


class Walk:
    """One direction's filters, with a chain for each prefix in each tier."""

    def __init__(
        self, filters: Iterable[Compiled], outbound: bool, pause: Callable[[], None]
    ) -> None:
        self._outbound = outbound
        self._prefix = "out" if outbound else "in"
        self._chains: dict[str, Chain] = {}
        self._elements: dict[tuple[int, Slot], dict[int, str]] = {}
        self._tiers = arrange(sorted(filter(self._concerns, filters)), pause)
        groups = [(n, *item) for n, tier in enumerate(self._tiers) for item in tier.slots.items()]
        # Naming by size keeps most chains in place when a filter pushes them to another tier.
        for number, slot, group in sorted(groups, key=lambda item: -len(item[2])):
            for index, address in enumerate(group):
                self._write(number, slot, address)
                if not index % PAUSE_EVERY:
                    pause()

    def _concerns(self, each: Compiled) -> bool:
        return bool(each.template.outbound if self._outbound else each.template.inbound)

    def add(self, new: Compiled) -> bool:
        """Take in a filter. False if that needs a new walk."""
        if not self._concerns(new):
            return True
        number = insert(self._tiers, new)
        if number is not None and new.key:
            self._write(number, new.key[:3], new.key.address)
        return number is not None

    def remove(self, old: Compiled) -> bool:
        """Take out a filter. False if a new walk might have fewer tiers."""
        for number, tier in enumerate(self._tiers):
            key = old.key
            filters = tier.slots.get(key[:3], {}).get(key.address, []) if key else tier.rest
            if old in filters:
                filters.remove(old)
                if key:
                    self._write(number, key[:3], key.address)
                return len(self._tiers) == 1 or bool(key[:3] in tier.slots if key else filters)
        return True

    def _stem(self, slot: Slot) -> str:
        return f"{self._prefix}_{'from' if slot[0] == SOURCE else 'to'}{4 if slot[1] == 32 else 6}"

    def _write(self, number: int, slot: Slot, address: int) -> None:
        """Bring the chain of one prefix in line with its filters."""
        slots, elements = self._tiers[number].slots, self._elements.setdefault((number, slot), {})
        if not slots[slot][address]:
            del self._chains[elements.pop(address)], slots[slot][address]
            if not elements:
                del slots[slot], self._elements[number, slot]
            return
        if address not in elements:
            stem = f"{self._stem(slot)}_{address:x}_{slot[2]}"
            elements[address] = _unused(stem, self._chains.__contains__)
        self._chains[elements[address]] = Chain(tuple(slots[slot][address]), self._outbound)

    def render(self, chains: dict[str, Chain], maps: dict[str, Map]) -> list[Piece]:
        """Add its chains and maps to these, and return the rules where a packet starts."""
        chains.update(self._chains)
        lookups = {}
        for (number, slot), elements in sorted(self._elements.items(), key=lambda i: -len(i[1])):
            if len(elements) < _LEAST_IN_A_MAP:
                ends = [f"== {address:#x} jump {name}" for address, name in elements.items()]
            else:
                name = _unused(f"{self._stem(slot)}_{slot[2]}", maps.__contains__)
                maps[name], ends = Map(slot[1], elements.copy()), [f"vmap @{name}"]
            loads = _loads(*slot, self._outbound)
            lookups[number, slot] = [f"{load} {end}" for end in ends for load in loads]
        pieces: list[Piece] = []
        for number, tier in enumerate(self._tiers):
            for slot in sorted(tier.slots, key=turn):
                pieces += lookups[number, slot]
            pieces += tier.rest
        return pieces if len(pieces) <= _PIECES_IN_A_CHAIN else list(self._cut(pieces, chains))

    def _cut(self, pieces: list[Piece], chains: dict[str, Chain]) -> Iterator[Piece]:
        """Cut a long chain where its content says, so that one change rewrites one part."""
        part: list[Piece] = []
        for index, piece in enumerate(pieces, 1):
            part.append(piece)
            text = piece if isinstance(piece, str) else piece.name
            if index == len(pieces) or not crc32(text.encode()) % _PIECES_IN_A_CHAIN:
                name = f"{self._prefix}_part_{'last' if index == len(pieces) else digest(text)}"
                chains[name], part = Chain(tuple(part), self._outbound), []
                yield f"jump {name}"


def _unused(stem: str, taken: Callable[[str], bool]) -> str:
    return next(name for number in count() if not taken(name := f"{stem}_{number}"))


@cache
def _loads(field: int, bits: int, length: int, outbound: bool) -> tuple[str, ...]:
    """For each layout of a packet, the expression that gives its prefix of one length."""
    kind, offsets = (Kind.IPV4, fields.IPV4) if bits == 32 else (Kind.IPV6, fields.IPV6)
    octet = offsets["ip.source" if field == SOURCE else "ip.destination"] // 8
    mask = prefix_mask(bits, length)
    return tuple(
        f"{' '.join(conditions)} {way.place.load(octet, bits // 8)} & {mask:#x}"
        for way in dispatching_ways(kind, Direction.OUTBOUND if outbound else Direction.INBOUND)
        for conditions in way.choice
    )
