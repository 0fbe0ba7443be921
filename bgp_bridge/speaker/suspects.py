"""Finds the routes after which a neighbour keeps ending the session."""

import asyncio
import math
from collections import deque
from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from time import monotonic
from typing import NamedTuple

from bgp_bridge.speaker.export import Export
from bgp_bridge.speaker.session import Closed
from bgp_bridge.wire.errors import ErrorCode
from bgp_bridge.wire.family import Family

_JUST_AFTER = 10.0
# A neighbour may be a few megabytes of socket buffers behind what was written.
_REMEMBERED_WRITES = 256
_LOTS = 8
_FIRST_WAIT, _LONGEST_WAIT = 0.5, 4.0
_OTHER_CAUSES = (ErrorCode.CEASE, ErrorCode.HOLD_TIMER_EXPIRED)


class Suspect(NamedTuple):
    """A route that preceded each of the latest resets."""

    family: Family
    nlri: bytes
    key: Hashable | None
    """Its originator's key, unless it was a received route."""


class Suspects:
    """The routes common to the last moments of consecutive sessions that the neighbour ended.

    Few routers say which route they refused, and a new session gets all routes at once. So from
    the second reset on the suspects are sent in a few lots, with a wait after each, and every
    further reset leaves one lot.
    """

    def __init__(self) -> None:
        self.resets = 0
        self.routes: Sequence[Suspect] = ()
        """Empty until the second such reset."""
        self._recent: deque[tuple[float, Sequence[Export]]] = deque(maxlen=_REMEMBERED_WRITES)
        self._common: set[Export] = set()
        self._wait = _FIRST_WAIT

    @property
    def on_trial(self) -> bool:
        """Whether some routes must be followed by a wait."""
        return bool(self.routes and self._common)

    def in_lots(self, exports: Iterable[Export]) -> tuple[list[list[Export]], list[Export]]:
        """These routes in lots that each end with a suspect, and those after the last one.

        Their order is kept, so that no rule arrives before the accept that shields from it.
        """
        routes = list(exports)
        ends = [n for n, export in enumerate(routes, 1) if export in self._common]
        size = math.ceil(len(self.routes) / _LOTS)
        cuts = sorted({0, *ends[size - 1 :: size], *ends[-1:]})
        return [routes[start:end] for start, end in pairwise(cuts)], routes[cuts[-1] :]

    async def acquit_unless_reset(self, lot: Iterable[Export]) -> None:
        """Give the neighbour time to refuse a lot. The end of the session cancels the wait."""
        await asyncio.sleep(self._wait)
        self._common.difference_update(lot)

    def sending(self, exports: Sequence[Export]) -> None:
        """These routes are being written."""
        self._recent.append((monotonic(), exports))

    def clear(self) -> None:
        """A session has lasted, or ended for some other cause."""
        self.resets, self.routes, self._common = 0, (), set()
        self._wait = _FIRST_WAIT
        self._recent.clear()

    def session_ended(self, closed: Closed, owners: Iterable[tuple[Hashable, Export]]) -> None:
        """Narrow the suspects down. `owners` is read only if there are some."""
        notification = closed.notification
        if not closed.by_neighbor or (notification and notification.code in _OTHER_CAUSES):
            self.clear()
            return
        since = monotonic() - _JUST_AFTER
        last = [export for time, exports in self._recent if time >= since for export in exports]
        self._recent.clear()
        if notification and notification.data:
            # An UPDATE error may quote the attribute at fault, and with it the NLRI.
            last = [export for export in last if export.nlri in notification.data] or last
        again = [export for export in last if export in self._common]
        if self.routes and not again:  # The neighbour may be slower than we allowed for.
            self._wait = min(2 * self._wait, _LONGEST_WAIT)
        self.resets = self.resets + 1 if again else 1
        self._common = set(again or last)
        keys = {export: key for key, export in owners if export in self._common} if again else {}
        self.routes = [Suspect(e.family, e.nlri, keys.get(e)) for e in dict.fromkeys(again)]
