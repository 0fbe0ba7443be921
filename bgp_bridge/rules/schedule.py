"""When own rules start and expire."""

import math
from collections.abc import Sequence

from sortedcontainers import SortedList

from bgp_bridge.rules.own import OwnRule


def _after(time: float) -> tuple[float, str]:
    """Sorts after every entry of this time, and before all later ones."""
    return math.nextafter(time, math.inf), ""


class Schedule:
    """The times that rules name, in order."""

    def __init__(self) -> None:
        self._starts: SortedList[tuple[float, str]] = SortedList()
        self._ends: SortedList[tuple[float, str]] = SortedList()

    def update(self, gone: Sequence[OwnRule], come: Sequence[OwnRule]) -> None:
        """Take some rules out, and put some in."""
        for own in gone:
            self._starts.discard((own.terms.starts_at, own.name))
            self._ends.discard((own.terms.expires_at, own.name))
        starts = ((own.terms.starts_at, own.name) for own in come)
        self._starts.update(entry for entry in starts if entry[0] > -math.inf)
        ends = ((own.terms.expires_at, own.name) for own in come)
        self._ends.update(entry for entry in ends if entry[0] < math.inf)

    def between(self, first: float, second: float) -> list[str]:
        """The rules that start or expire between two times, given in either order."""
        since, until = map(_after, sorted((first, second)))
        lists = (self._starts, self._ends)
        return [name for times in lists for _, name in times.irange(since, until)]

    def next_after(self, time: float) -> float:
        """The first start or end after a time; infinite if there is none."""
        lists = (self._starts, self._ends)
        return min(next(times.irange(_after(time)), (math.inf, ""))[0] for times in lists)

    def ended_by(self, time: float) -> list[str]:
        """The rules that expire at or before a time."""
        return [name for _, name in self._ends.irange(maximum=_after(time))]
