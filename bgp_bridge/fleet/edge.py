"""Follows one edge node: connects, keeps its reports current, and tries again after a loss."""

import asyncio
import logging
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from enum import StrEnum
from itertools import islice
from typing import NamedTuple, Protocol

from bgp_bridge.fleet.holdings import Holdings, Index
from bgp_bridge.fleet.reader import Connect, Counters, Reader, Refused, Report, Unreachable
from bgp_bridge.rules.installation import InstallationState
from bgp_bridge.speaker.timers import Backoff

log = logging.getLogger(__name__)

_BATCH = 500
_REST_FACTOR = 9
"""How much longer than a reading of the counters took a node is then left alone."""
_NOTHING = Counters(0, 0)


class Connection(StrEnum):
    """Only the reports of a connected node are current."""

    CONNECTING = "connecting"
    CONNECTED = "connected"
    UNREACHABLE = "unreachable"


class Timing(NamedTuple):
    """In seconds."""

    interval: float = 2.0
    """Between two requests to a connected node."""
    counts: bool = True
    """Whether those requests read the counters."""
    first_retry: float = 0.25
    last_retry: float = 10.0
    """The longest wait, and also how long a connection must last to reset the wait."""
    refused_retry: float = 30.0
    """Servers hold off an address that often fails to log in, and operators may share it."""


class EdgeObserver(Protocol):
    """Hears of changes, and must be quick."""

    def connection_changed(self, edge: "Edge") -> None:
        """The node's `connection` or `reason` has changed."""

    def reports_changed(self, edge: "Edge", reports: Collection[Report]) -> None:
        """These reports of the node have come or gone."""


class Edge:
    """What is known of one node. Its reports outlive a connection, as the last that was heard."""

    def __init__(self, name: str, index: Index, observer: EdgeObserver, timing: Timing) -> None:
        self.name = name
        self.timing = timing
        self.holdings = Holdings(index)
        self.connection = Connection.CONNECTING
        self.reason: str | None = None
        self.since = time.time()
        self.heard_at: float | None = None
        self.counted_at: float | None = None
        self._observer = observer
        self._heard = 0.0
        self._counters: Mapping[str, Counters] = {}
        # Filters that came into force after the last reading began, and after the present one did.
        self._uncounted: tuple[set[str], set[str]] = set(), set()
        self._came_into_force = asyncio.Event()

    @property
    def age(self) -> float:
        """The seconds since `heard_at`, whatever the wall clock did meanwhile."""
        return time.monotonic() - self._heard

    def counters(self, report: Report) -> Counters | None:
        """The counters of a filter that is in force, if they have been read since it came."""
        if self.counted_at is None or any(report.id in ids for ids in self._uncounted):
            return None
        return self._counters.get(report.id, _NOTHING)

    def disown(self) -> None:
        """Stop taking the reports as current, because `follow` is started anew."""
        self._enter(Connection.CONNECTING, None)

    async def follow(self, connect: Connect) -> None:
        """Follow the node until cancelled."""
        backoff = Backoff(self.timing.first_retry)
        while True:
            reason, least = "this node failed to read it; see its log", 0.0
            try:
                async with connect() as reader:
                    await self._read(reader)
            except Unreachable as error:
                reason = str(error)
                least = self.timing.refused_retry if isinstance(error, Refused) else 0.0
            except Exception:
                log.exception("reading edge node %r failed", self.name)
            lasted = time.time() - self.since if self.connection is Connection.CONNECTED else 0
            if lasted > self.timing.last_retry:
                backoff.reset()
            self._enter(Connection.UNREACHABLE, reason)
            await asyncio.sleep(backoff.next_wait(self.timing.last_retry, least))

    async def _read(self, reader: Reader) -> None:
        await self.replace(await reader.table())
        self._enter(Connection.CONNECTED, None)
        jobs = [asyncio.create_task(job(reader)) for job in (self._listen, self._poll)]
        try:
            done, _ = await asyncio.wait(jobs, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for job in jobs:
                job.cancel()
            await asyncio.gather(*jobs, return_exceptions=True)

    async def replace(self, table: Mapping[str, Report]) -> None:
        """Take these for all of the node's filters."""
        await self._take(dict.fromkeys(self.holdings.reports.keys() - table.keys()))
        await self._take(table)

    async def _listen(self, reader: Reader) -> None:
        while True:
            await self._take(await reader.changes(self.holdings.reports))

    async def _take(self, changes: Mapping[str, Report | None]) -> None:
        self._hear()
        rest = iter(changes.items())
        while batch := list(islice(rest, _BATCH)):
            reports = []
            for filter_id, new in batch:
                old = self.holdings.put(filter_id, new)
                if old is not new:
                    reports += [report for report in (old, new) if report]
                    self._note_force(old, new)
            self._observer.reports_changed(self, reports)
            await asyncio.sleep(0)

    def _note_force(self, old: Report | None, new: Report | None) -> None:
        if self.connection is not Connection.CONNECTED or not self.timing.counts:
            return
        if new and new.in_force and not (old and old.in_force):
            self._uncounted[1].add(new.id)
            self._came_into_force.set()

    async def _poll(self, reader: Reader) -> None:
        while True:
            started = time.monotonic()
            self._came_into_force.clear()
            totals = self.holdings.totals
            in_force = totals[InstallationState.INSTALLED] + totals[InstallationState.PARTIAL]
            if self.timing.counts and in_force:
                self._uncounted = self._uncounted[1], set()
                self._counters = await reader.counters()
                self._uncounted[0].clear()
                self.counted_at = time.time()
            else:
                self._forget_counters()
                await reader.probe()
            self._hear()
            rest = _REST_FACTOR * (time.monotonic() - started)
            await asyncio.sleep(rest)
            with suppress(TimeoutError):
                async with asyncio.timeout(self.timing.interval - rest):
                    await self._came_into_force.wait()

    def _forget_counters(self) -> None:
        self._counters, self._uncounted, self.counted_at = {}, (set(), set()), None

    def _hear(self) -> None:
        self.heard_at, self._heard = time.time(), time.monotonic()

    def _enter(self, connection: Connection, reason: str | None) -> None:
        if (connection, reason) == (self.connection, self.reason):
            return
        if connection is not self.connection:
            self.since = time.time()
        self.connection, self.reason = connection, reason
        self._forget_counters()
        if reason:
            log.warning("edge node %r is unreachable: %s", self.name, reason)
        else:
            log.info("edge node %r is %s", self.name, connection)
        self._observer.connection_changed(self)
