"""Periodic subscriptions to a datastore (RFC 8641 section 3.1)."""

from collections.abc import Callable
from time import monotonic, time

from nc_server.data import Node
from nc_server.events.filters import SELECTION_FILTER, Filter
from nc_server.events.refusals import SN, YP, Refusal, missing
from nc_server.events.selection import Selection
from nc_server.events.subscription import Subscription, seconds_of

PERIODIC = f"{YP}:periodic"

SHORTEST_PERIOD = 10
"""In centiseconds."""

_GRACE_SECONDS = 2.0


class PeriodicSubscription(Subscription):
    """Sends the whole selection at the anchor time, or at once, and every period from there."""

    filter_names = SELECTION_FILTER

    _selection: Selection
    _period: float
    _due: float

    def _adopt(self, terms: Node, new: Filter, announce: Callable[[], None]) -> None:
        trigger = terms[PERIODIC]
        if "period" not in trigger:
            raise missing("period", "a periodic subscription needs a period")
        if trigger["period"] < SHORTEST_PERIOD:
            message = f"the shortest period is {SHORTEST_PERIOD} centiseconds"
            raise Refusal("period-unsupported", message, {"period-hint": str(SHORTEST_PERIOD)})
        selection = Selection(self._hub, self.receiver.client, terms, new, self._hub.secrets)
        # Some faults of a filter show only when it is applied.
        selection.select(selection.view(self._hub.committed))
        announce()
        if trigger != self.terms.get(PERIODIC):
            self._period, self._due = trigger["period"] / 100, monotonic()
            if "anchor-time" in trigger:
                self._due += (seconds_of(trigger["anchor-time"]) - time()) % self._period
        self.terms, self.filter, self._selection = terms, new, selection

    def _next_moment(self) -> float:
        return self._due

    def _work(self) -> None:
        started = monotonic()
        if started < self._due or time() > self._stop_time():
            return
        if self.suspended:
            self.suspended = False
            self._announce("subscription-resumed")
        contents = self._selection.select(self._selection.view(self._hub.committed))
        self._send({f"{YP}:push-update": {"id": self.id, "datastore-contents": contents}})
        self._due += self._period
        now = monotonic()
        if now > self._due + _GRACE_SECONDS:
            # Updates are left out, which takes a suspension (section 3.11.1). It lasts as long
            # as this update took, to leave the server time for other work.
            rested = now + (now - started)
            self._due = rested + (self._due - rested) % self._period
            self.suspended = True
            self._announce("subscription-suspended", reason=f"{SN}:insufficient-resources")
