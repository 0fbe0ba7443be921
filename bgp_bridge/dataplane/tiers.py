"""Arranges filters so that a packet meets only those for its own addresses, in match order.

A packet walks through tiers. In each it is looked up by destination, longest prefix first, then
likewise by source, and then meets the filters that have neither. That is the order of RFC 8955.
Where a user order says otherwise, a filter moves to a later tier, but only if it can share a
packet with an earlier filter: filters for unrelated prefixes stay together whatever their orders.
"""

from bisect import insort
from collections.abc import Callable, Iterator, Sequence

from bgp_bridge.dataplane.compiler import DESTINATION, SOURCE, Compiled, Key

PAUSE_EVERY = 512

Slot = tuple[int, int, int]
"""The field, the address size and the length of a key."""

_REST: Slot = (SOURCE + 1, 0, 0)


class Tier:
    """Filters by slot and address, and those without a key. Each list is in match order."""

    def __init__(self) -> None:
        self.slots: dict[Slot, dict[int, list[Compiled]]] = {}
        self.rest: list[Compiled] = []

    def list_for(self, key: Key | None) -> list[Compiled]:
        """The filters with this key."""
        if key is None:
            return self.rest
        return self.slots.setdefault(key[:3], {}).setdefault(key.address, [])

    def rivals(self, key: Key | None) -> Iterator[tuple[Slot, list[Compiled]]]:
        """The lists of filters that may share a packet with one that has this key."""
        if self.rest:
            yield _REST, self.rest
        for slot, group in self.slots.items():
            field, bits, length = slot
            if key is None or key.field != field:
                yield from ((slot, filters) for filters in group.values())
            elif bits == key.bits and length <= key.length:
                if filters := group.get(key.address & prefix_mask(bits, length)):
                    yield slot, filters
            elif bits == key.bits:
                mask = prefix_mask(bits, key.length)
                yield from ((slot, group[each]) for each in group if each & mask == key.address)


def turn(slot: Slot) -> tuple[int, int, int]:
    """When a packet comes to a slot within a tier."""
    return slot[0], slot[1], -slot[2]


def insert(tiers: list[Tier], new: Compiled) -> int | None:
    """Put one more filter in its place, and return its tier; None if others would have to move."""
    own = turn(new.key[:3] if new.key else _REST)
    first, last = 0, len(tiers)
    for number, tier in enumerate(tiers):
        for slot, filters in tier.rivals(new.key):
            if filters[0] < new:
                first = max(first, number + (turn(slot) > own))
            if filters[-1] > new:
                last = min(last, number - (turn(slot) < own))
    if first > last:
        return None
    if first == len(tiers):
        tiers.append(Tier())
    insort(tiers[first].list_for(new.key), new)
    return first


class _Nesting:
    """The tiers taken so far by the prefixes on one address field of one IP version."""

    def __init__(self, bits: int, lengths: set[int]) -> None:
        self._masks = [(length, prefix_mask(bits, length)) for length in sorted(lengths)]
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


def prefix_mask(bits: int, length: int) -> int:
    """The leading bits of an address."""
    return (1 << length) - 1 << bits - length


def arrange(filters: Sequence[Compiled], pause: Callable[[], None]) -> list[Tier]:
    """The tiers of filters that are given in match order."""
    slots = {each.key[:3] for each in filters if each.key}
    nestings = {
        (field, bits): _Nesting(bits, {slot[2] for slot in slots if slot[:2] == (field, bits)})
        for field, bits, _ in slots
    }
    tiers, floors = [Tier()], [0, 0]
    for count, each in enumerate(filters):
        if not count % PAUSE_EVERY:
            pause()
        if each.key is None:
            tiers[-1].rest.append(each)
            floors = [len(tiers)] * 2
            continue
        field, bits, length, address = each.key
        number = nestings[field, bits].place(length, address, floors[field])
        if number == len(tiers):
            tiers.append(Tier())
        tiers[number].list_for(each.key).append(each)
        if field == SOURCE:
            floors[DESTINATION] = max(floors[DESTINATION], number + 1)
        elif number > floors[SOURCE]:
            floors[SOURCE] = number
    return tiers
