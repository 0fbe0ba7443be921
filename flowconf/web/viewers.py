"""What is kept between requests: for each kind of user, a listing and a census of all rules.

The rules on a page are read afresh for each request. Totals need the status of every rule, so
they come from a census, which runs only on demand and for a bounded share of the time.
"""

import asyncio
import logging
import time
from collections import Counter, OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import TypeVar

from flowconf.web.condition import Counts, counts, problems, status_of
from flowconf.web.listing import Listing, Order
from flowconf.web.sight import FLEET, RowKey, Sight, entries, part, sees_all_rules
from flowconf.web.traffic import Rate, Traffic
from nc_server.data import Node
from nc_server.datastore.access import Client
from nc_server.datastore.service import Service
from nc_server.pacing import pause, run_paced

T = TypeVar("T")

log = logging.getLogger(__name__)

TOTAL = "total"
"""The key of the graph of all traffic."""

_SHARE = 0.1
_SHORTEST_REST = 1.0
_PATIENCE = 0.3
_MOST_VIEWERS = 64
_IDLE_SECONDS = 900


@dataclass(slots=True)
class Census:
    """The outcome of one walk over all rules, which began at `time`."""

    time: float
    states: Counter[str] = field(default_factory=Counter)
    """The configured rules by state."""
    validations: Counter[str] = field(default_factory=Counter)
    """The received filters by validation state."""
    installations: Counter[str] = field(default_factory=Counter)
    attention: dict[RowKey, bool] = field(default_factory=dict)
    """The rules that have a problem, and whether that is an error."""
    rates: dict[RowKey, Rate] = field(default_factory=dict)
    local: dict[RowKey, tuple[int, int]] = field(default_factory=dict)
    """This node's own packets and bytes."""


class Clock:
    """Tells when counters were read, which may be well before they are looked at."""

    def __init__(self, sight: Sight) -> None:
        self._times: dict[str | None, float] = {}
        for node in entries(sight.tree, FLEET, "node"):
            if text := part(node, "state").get("counters-read-at"):
                self._times[node["name"]] = datetime.fromisoformat(text).timestamp()

    def of(self, counted: Counts | None) -> float:
        """Return the mean time of the readings in a sum. This node's own are always new."""
        now, sources = time.time(), counted.sources if counted else (None,)
        return sum(self._times.get(source, now) for source in sources) / len(sources)


class Viewer:
    """Serves the users who see the same rules."""

    def __init__(self, service: Service, listing: Listing) -> None:
        self.listing, self.traffic = listing, Traffic()
        self.census: Census | None = None
        self.matched = (0, 0)
        """The packets and bytes that this node's filters were seen to count."""
        self.task: asyncio.Task[None] | None = None
        self._service = service
        self._turn = asyncio.Lock()
        self._due = 0.0
        self._quick = True

    async def look(self, client: Client, work: Callable[[Sight], T]) -> T:
        """Run work paced, on a listing that is current and stays as it is."""

        def refreshed() -> T:
            sight = Sight(self._service, client)
            self.listing.refresh(sight)
            return work(sight)

        async with self._turn:
            return await run_paced(refreshed)

    async def count(self, client: Client) -> None:
        """Start a census if one is due, and wait for it if it is likely to be quick."""
        if (self.task is None or self.task.done()) and time.monotonic() >= self._due:
            self.task = asyncio.create_task(self._count(client))
        if self.task is not None and self._quick:
            _, unfinished = await asyncio.wait([self.task], timeout=_PATIENCE)
            self._quick = not unfinished

    async def _count(self, client: Client) -> None:
        started = time.process_time()
        try:
            keys = await self.look(client, lambda _: self.listing.keys)
            await run_paced(self._walk, client, keys)
        except Exception:
            log.exception("the rules could not be counted")
        cost = time.process_time() - started
        self._quick = cost < _PATIENCE
        self._due = time.monotonic() + max(_SHORTEST_REST, cost / _SHARE - cost)

    def _walk(self, client: Client, keys: list[RowKey]) -> None:
        census, sight = Census(time.time()), Sight(self._service, client)
        clock, wound = Clock(sight), time.monotonic()
        for key in keys:
            pause()
            if time.monotonic() - wound > _PATIENCE:
                clock, wound = Clock(sight), time.monotonic()
            if (entry := sight.row(key)) is not None:
                self._tally(census, key, status_of(key, entry), clock)
        self.traffic.keep(set(keys))
        self._conclude(census)

    def _tally(self, census: Census, key: RowKey, status: Node, clock: Clock) -> None:
        here = part(status, "installation")
        census.states[status.get("state", "")] += 1
        census.validations[part(status, "validation").get("state")] += 1
        census.installations[here.get("state")] += 1
        if found := problems(status):
            census.attention[key] = any(each.level == "error" for each in found)
        if packets := here.get("packets"):
            census.local[key] = (packets, here.get("bytes", 0))
        counted = counts(status)
        if rate := self.traffic.observe(key, clock.of(counted), counted):
            census.rates[key] = rate

    def _conclude(self, census: Census) -> None:
        earlier = self.census.local if self.census else {}
        packets, octets = self.matched
        for key, now in census.local.items():
            before = earlier.get(key, (0, 0))
            before = before if now >= before and now[1] >= before[1] else (0, 0)
            packets, octets = packets + now[0] - before[0], octets + now[1] - before[1]
        self.census, self.matched = census, (packets, octets)
        if rates := census.rates.values():
            since = min(rate.since for rate in rates)
            sums = sum(rate.packets for rate in rates), sum(rate.bits for rate in rates)
            self.traffic.graph(TOTAL)
            self.traffic.record(TOTAL, Rate(time.time(), since, *sums))


class Viewers:
    """One viewer for all who see every rule, and one for each other user."""

    def __init__(self, service: Service, order: Order) -> None:
        self._service, self._order = service, order
        self._kept: OrderedDict[str | None, tuple[object, Viewer, asyncio.TimerHandle]] = (
            OrderedDict()
        )

    def of(self, client: Client) -> Viewer:
        """Return a client's viewer. A change of its rights gives it a new one."""
        service = self._service
        unrestricted = sees_all_rules(service, client)
        name = None if unrestricted else client.user
        nacm = service.running.tree.get("ietf-netconf-acm:nacm")
        rights = None if unrestricted else (service.realm_of(client), nacm)
        if name in self._kept and self._kept[name][0] == rights:
            _, viewer, timer = self._kept.pop(name)
            timer.cancel()
        else:
            self._drop(name)
            viewer = Viewer(service, Listing(self._order, unrestricted))
        timer = asyncio.get_running_loop().call_later(_IDLE_SECONDS, self._drop, name)
        self._kept[name] = (rights, viewer, timer)
        if len(self._kept) > _MOST_VIEWERS:
            self._drop(next(iter(self._kept)))
        return viewer

    def _drop(self, name: str | None) -> None:
        if name in self._kept:
            _, viewer, timer = self._kept.pop(name)
            timer.cancel()
            if viewer.task is not None:
                viewer.task.cancel()

    async def close(self) -> None:
        """End every census."""
        tasks = [viewer.task for _, viewer, _ in self._kept.values() if viewer.task]
        for name in list(self._kept):
            self._drop(name)
        await asyncio.gather(*tasks, return_exceptions=True)
