"""Turns counters into rates, and remembers those for graphs."""

from collections import OrderedDict, deque
from collections.abc import Collection, Hashable
from typing import NamedTuple

from flowconf.web.condition import Counts

WINDOW_SECONDS = 10
HISTORY_SECONDS = 600
_STEP_SECONDS = 1.0
_MOST_GRAPHS = 500


class Rate(NamedTuple):
    """The average from `since` to `time`, both in POSIX seconds."""

    time: float
    since: float
    packets: float
    bits: float


class Traffic:
    """Knows a rate for each rule that has counted a packet, and a history for the latest shown."""

    def __init__(self) -> None:
        self._readings: dict[Hashable, list[tuple[float, Counts]]] = {}
        self._graphs: OrderedDict[Hashable, deque[Rate]] = OrderedDict()

    def observe(self, key: Hashable, time: float, counts: Counts | None) -> Rate | None:
        """Take counters that were read at `time`. Returns the rate, once there is one."""
        if counts is None or not (counts.packets or key in self._graphs):
            self._readings.pop(key, None)
            return None
        readings = self._readings.setdefault(key, [])
        if readings and not _continues(*readings[-1], time, counts):
            readings.clear()
        if not readings or time - readings[-1][0] >= _STEP_SECONDS:
            readings.append((time, counts))
        while len(readings) > 2 and time - readings[1][0] >= WINDOW_SECONDS:
            del readings[0]
        if len(readings) < 2:
            return None
        (start, first), (end, last) = readings[0], readings[-1]
        packets, octets = last.packets - first.packets, last.bytes - first.bytes
        rate = Rate(end, start, packets / (end - start), 8 * octets / (end - start))
        self.record(key, rate)
        return rate

    def record(self, key: Hashable, rate: Rate) -> None:
        """Add a rate to a graph, if that is kept."""
        graph = self._graphs.get(key)
        if graph is not None and (not graph or rate.time - graph[-1].time >= _STEP_SECONDS):
            graph.append(rate)
            while rate.time - graph[0].time > HISTORY_SECONDS:
                graph.popleft()

    def graph(self, key: Hashable) -> deque[Rate]:
        """Return a history, and keep it from now on."""
        graph = self._graphs.setdefault(key, deque())
        self._graphs.move_to_end(key)
        if len(self._graphs) > _MOST_GRAPHS:
            self._graphs.popitem(last=False)
        return graph

    def keep(self, keys: Collection[Hashable]) -> None:
        """Forget the counters of all other rules."""
        for key in self._readings.keys() - keys:
            del self._readings[key]
            self._graphs.pop(key, None)


def _continues(then: float, old: Counts, now: float, new: Counts) -> bool:
    """A counter that was reset, or a node that came or went, must not pass for traffic."""
    grown = new.packets >= old.packets and new.bytes >= old.bytes
    return grown and new.sources == old.sources and abs(now - then) <= HISTORY_SECONDS
