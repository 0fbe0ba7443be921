"""Sets of packets as boxes: for each of some fields, the values that it may have.

Fields are taken to be independent. A box can therefore hold combinations that no packet has, which
errs on the safe side: "disjoint" and "covered" are always true when they are reported.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from bgp_bridge.flow import sets

ABSENT = -1
"""The value of a field that a packet lacks."""

_SEARCH_STEPS = 20_000


class Ranges(NamedTuple):
    """Numbers of a field that runs from `lowest`, which may be `ABSENT`, to `highest`."""

    intervals: sets.Intervals
    lowest: int
    highest: int

    def meet(self, other: "Ranges") -> "Ranges | None":
        """The values in both sets."""
        common = sets.intersection(self.intervals, other.intervals)
        return Ranges(common, self.lowest, self.highest) if common else None

    def outside(self) -> Iterator["Ranges"]:
        """The other values, and last the lack of any."""
        present = sets.intersection(self.intervals, ((0, self.highest),))
        rest = sets.complement(present, self.highest)
        if rest := sets.intersection(rest, ((self.lowest, self.highest),)):
            yield self._replace(intervals=rest)
        if self.lowest == ABSENT != self.intervals[0][0]:
            yield self._replace(intervals=((ABSENT, ABSENT),))

    def sample(self) -> int:
        """The lowest value."""
        return self.intervals[0][0]


class Table(NamedTuple):
    """A truth table over the `possible` values of a field of bits."""

    table: int
    possible: int

    def meet(self, other: "Table") -> "Table | None":
        """The values in both sets."""
        common = self.table & other.table
        return Table(common, self.possible) if common else None

    def outside(self) -> Iterator["Table"]:
        """The other values."""
        if rest := self.possible & ~self.table:
            yield Table(rest, self.possible)

    def sample(self) -> int:
        """The lowest value."""
        return (self.table & -self.table).bit_length() - 1


class Masked(NamedTuple):
    """The numbers that have `value` wherever `mask` has a bit set."""

    value: int
    mask: int

    def meet(self, other: "Masked") -> "Masked | None":
        """The values in both sets."""
        if (self.value ^ other.value) & self.mask & other.mask:
            return None
        return Masked(self.value | other.value, self.mask | other.mask)

    def outside(self) -> Iterator["Masked"]:
        """For each compared bit, the numbers that first differ there."""
        seen = 0
        while rest := self.mask & ~seen:
            bit = 1 << rest.bit_length() - 1
            seen |= bit
            yield Masked((self.value ^ bit) & seen, seen)

    def sample(self) -> int:
        """The lowest value."""
        return self.value


YES = Ranges(((1, 1),), 0, 1)
"""The value of a field that stands for a test which is not looked into."""

Box = Mapping[str, Any]
"""For each field its `Ranges`, `Table` or `Masked`, never empty. Other fields are free."""

Region = tuple[Box, ...]
"""The packets that are in any one of some boxes."""

EVERYTHING: Region = ({},)


def meet_boxes(first: Box, second: Box) -> Box | None:
    """The packets in both boxes; None if there are none."""
    common = {**first, **second}
    for field, ours in first.items():
        theirs = common[field]
        if theirs is not ours:
            if (values := ours.meet(theirs)) is None:
                return None
            common[field] = values
    return common


def meet(first: Region, second: Region) -> Region:
    """The packets in both regions."""
    boxes = (meet_boxes(ours, theirs) for ours in first for theirs in second)
    return tuple(box for box in boxes if box is not None)


def uncovered(region: Region, covers: Iterable[Region]) -> Box | None:
    """Some part of a region that lies in none of `covers`; None if they cover all of it.

    The problem is hard in general. A search that takes too long reports the part it had come to.
    """
    boxes = [box for cover in covers for box in cover]
    stack: list[tuple[Box, Sequence[Box]]] = [(box, boxes) for box in reversed(region)]
    steps = 0
    while stack:
        box, candidates = stack.pop()
        steps += len(candidates) + 1
        touching = [other for other in candidates if meet_boxes(box, other) is not None]
        if not touching:
            return box
        if any(_holds(other, box) for other in touching):
            continue
        if steps > _SEARCH_STEPS + len(boxes):
            return box
        rest = touching[1:]
        stack += ((piece, rest) for piece in reversed(list(_pieces_outside(box, touching[0]))))
    return None


def _holds(outer: Box, inner: Box) -> bool:
    return all(
        field in inner and values.meet(inner[field]) == inner[field]
        for field, values in outer.items()
    )


def _pieces_outside(box: Box, other: Box) -> Iterator[Box]:
    """Cut what lies outside another box, which it touches, into disjoint boxes."""
    inside = dict(box)
    for field, values in other.items():
        ours = inside.get(field)
        common = values if ours is None else ours.meet(values)
        if common != ours:
            for rest in values.outside():
                if (piece := rest if ours is None else ours.meet(rest)) is not None:
                    yield {**inside, field: piece}
            inside[field] = common
