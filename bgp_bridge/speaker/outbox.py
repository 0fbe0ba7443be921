"""The Adj-RIB-Out of one session, and the task that sends the difference to it."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from typing import Any

from bgp_bridge.speaker.backlog import Backlog
from bgp_bridge.speaker.export import Export, Withheld
from bgp_bridge.speaker.offers import Offers
from bgp_bridge.speaker.router import Router
from bgp_bridge.speaker.routes import (
    Announcement,
    Delivery,
    DeliveryState,
    Listener,
    Originator,
)
from bgp_bridge.speaker.slices import chunks
from bgp_bridge.speaker.writer import UpdateWriter
from bgp_bridge.wire.family import Family

# Routes are packed by attributes within a batch, and wait behind one batch at most.
_BATCH = 4096
_END_OF_RIB_POLL = 0.1

_ADVERTISED = Delivery(DeliveryState.ADVERTISED)
_PENDING = Delivery(DeliveryState.PENDING)

Ranks = defaultdict[Family, dict[bytes, int]]
"""NLRI to look at, each with its place among the routes of its originator's entry."""


def _note_ranks(ranks: Ranks, exports: Sequence[Export]) -> None:
    """An NLRI that several entries have goes with the earliest of its places."""
    for rank, export in enumerate(exports):
        rank_of = ranks[export.family]
        if rank_of.setdefault(export.key, rank) > rank:
            rank_of[export.key] = rank


@dataclass(slots=True)
class _Departures:
    """What one round found to be no longer wanted."""

    ranks: Ranks = field(default_factory=lambda: defaultdict(dict))
    entries: defaultdict[Originator, dict[Hashable, tuple[Export, ...]]] = field(
        default_factory=lambda: defaultdict(dict)
    )
    """The former routes of the own entries that changed."""


class Outbox(Listener):
    """Brings a neighbour in line with its Offers, at the pace at which the neighbour reads.

    Only keys are queued, and a route is looked up when its turn comes, so a slow neighbour skips
    the states in between.
    """

    def __init__(
        self, router: Router, offers: Offers, writer: UpdateWriter, may_finish: Callable[[], bool]
    ) -> None:
        self._router = router
        self._offers = offers
        self._writer = writer
        self._may_finish = may_finish
        families = [family for family in Family if family in offers.audience.families]
        self.unfinished = set(families)
        """The families whose End-of-RIB has not been sent."""
        self._own: dict[Originator, Backlog[Hashable]] = {}
        self._relayed = {family: Backlog(partial(self._all_nlris, family)) for family in families}
        self._repeats = {family: Backlog(writer.sent[family].keys) for family in families}
        self._departures: deque[_Departures] = deque()
        self._in_hand = 0
        """How many own keys this round has taken and not yet sent."""
        self._wake = asyncio.Event()

    @property
    def backlog(self) -> int:
        """About how many changes wait. Where any may have, each route that was sent counts."""
        backlogs: list[Backlog[Any]] = [*self._own.values(), *self._relayed.values()]
        count = self._in_hand + sum(map(len, backlogs))
        if any(each.is_everything for each in backlogs):
            return max(count, sum(map(len, self._writer.sent.values())), 1)
        return count

    def _all_keys(self, originator: Originator) -> Iterable[Hashable]:
        return [*originator.keys(), *self._offers.own_keys(originator)]

    def _all_nlris(self, family: Family) -> Iterable[bytes]:
        received = self._router.rib.nlris(family) if self._offers.relays else ()
        return [*received, *self._writer.sent[family], *self._offers.remembered(family)]

    def own_changed(self, originator: Originator, keys: Iterable[Hashable] | None = None) -> None:
        """These entries changed; None stands for all."""
        if originator not in self._own:
            self._own[originator] = Backlog(partial(self._all_keys, originator))
        if keys is None:
            self._own[originator].add_all()
        else:
            self._own[originator].add(keys)
        self._wake.set()

    def routes_changed(self, family: Family, nlris: Collection[bytes]) -> None:
        """These received routes changed."""
        if self._offers.relays and family in self._relayed:
            self._relayed[family].add(nlris)
            self._wake.set()

    def everything_changed(self) -> None:
        """Look at every route again, and send what differs."""
        for originator in self._router.originators:
            self.own_changed(originator)
        for backlog in self._relayed.values():
            backlog.add_all()
        self._wake.set()

    def repeat(self, family: Family) -> None:
        """Send a family again, changed or not (RFC 2918)."""
        self._repeats[family].add_all()
        self._wake.set()

    def delivery(
        self, originator: Originator, key: Hashable, announcement: Announcement
    ) -> Delivery:
        """Where an own route stands."""
        export = self._offers.export_own(announcement)
        if isinstance(export, Withheld):
            return Delivery(DeliveryState.WITHHELD, export.reason)
        if self._writer.sent[export.family].get(export.key) == export:
            return _ADVERTISED
        is_settled = not any(self._own.values()) and export in self._offers.of(originator, key)
        if is_settled and self._offers.is_outbid(export):
            return Delivery(DeliveryState.WITHHELD, "another own route has the same NLRI")
        return _PENDING

    def withdrawing(self, originator: Originator, key: Hashable) -> bool:
        """Whether the neighbour still has a route that this entry has given up."""
        former = list(self._offers.of(originator, key))
        for departures in self._departures:
            former += departures.entries[originator].get(key, ())
        held = {(e.family, e.key) for e in former if e.key in self._writer.sent[e.family]}
        return bool(held) and not held <= {
            (export.family, export.key) for export in self._offers.current(originator, key)
        }

    async def run(self) -> None:
        """Send until cancelled, or until the connection fails with ConnectionError."""
        while True:
            self._wake.clear()
            await self._round()
            await self._finish_families()
            backlogs = (*self._own.values(), *self._relayed.values(), *self._repeats.values())
            if any(backlogs) or self._departures:
                await self._router.slices.pause()
                continue
            with suppress(TimeoutError):
                async with asyncio.timeout(_END_OF_RIB_POLL if self.unfinished else None):
                    await self._wake.wait()

    async def _round(self) -> None:
        """Make before break: all own changes, a batch of received ones, then the withdrawals."""
        self._departures.append(_Departures())
        for originator, backlog in list(self._own.items()):
            keys = backlog.take()
            for start in range(0, len(keys), _BATCH):
                self._in_hand = len(keys) - start
                await self._send_own(originator, keys[start : start + _BATCH])
            self._in_hand = 0
        for family, relayed in self._relayed.items():
            if relayed:
                ranks = dict.fromkeys(relayed.take(_BATCH), 0)
                await self._announce(defaultdict(dict, {family: ranks}))
        for family, repeats in self._repeats.items():
            if repeats:
                sent = self._writer.sent[family]
                exports = filter(None, map(sent.get, repeats.take(_BATCH)))
                await self._writer.announce(family, exports)
        # An NLRI given up in this round may be claimed by an entry that changed meanwhile. Its
        # withdrawal waits one round, but no longer, so that steady changes cannot starve it.
        while len(self._departures) > any(self._own.values()):
            await self._withdraw(self._departures[0].ranks)
            for originator, entries in self._departures.popleft().entries.items():
                self._report(originator, entries)

    async def _send_own(self, originator: Originator, keys: Sequence[Hashable]) -> None:
        ranks: Ranks = defaultdict(dict)
        old_ranks: Ranks = defaultdict(dict)
        former = self._departures[-1].entries[originator]
        for chunk in chunks(keys):
            for key in chunk:
                old, new = self._offers.pull(originator, key)
                if old:
                    former[key] = old
                    _note_ranks(old_ranks, old)
                _note_ranks(ranks, new)
            await self._router.slices.pause()
        for family, rank_of in old_ranks.items():
            ranks[family] = rank_of | ranks[family]
        await self._announce(ranks)
        self._report(originator, [key for key in keys if key not in former])

    def _report(self, originator: Originator, keys: Collection[Hashable]) -> None:
        address = self._offers.audience.address
        if keys:
            self._router.tell(lambda listener: listener.delivered(address, originator, keys))

    async def _announce(self, ranks: Ranks) -> None:
        by_rank: defaultdict[tuple[int, Family], list[Export]] = defaultdict(list)
        for family, rank_of in ranks.items():
            unwanted = self._departures[-1].ranks[family]
            for key, export in (await self._differences(family, list(rank_of))).items():
                if export is None:
                    unwanted[key] = rank_of.get(key, 0)
                else:
                    by_rank[rank_of.get(key, 0), family].append(export)
        for rank, family in sorted(by_rank, key=itemgetter(0)):
            await self._writer.announce(family, by_rank[rank, family])

    async def _differences(self, family: Family, keys: list[bytes]) -> dict[bytes, Export | None]:
        """What the neighbour should have under these NLRI, where it has something else."""
        sent = self._writer.sent[family]
        wanted: dict[bytes, Export | None] = {}
        while keys:
            also: list[bytes] = []
            for chunk in chunks(keys):
                wanted.update(zip(chunk, self._offers.resolve(family, chunk, also), strict=True))
                await self._router.slices.pause()
            keys = also
        return {key: export for key, export in wanted.items() if export != sent.get(key)}

    async def _withdraw(self, ranks: Ranks) -> None:
        by_rank: defaultdict[tuple[int, Family], list[Export]] = defaultdict(list)
        for family, rank_of in ranks.items():
            sent = self._writer.sent[family]
            for key, export in (await self._differences(family, list(rank_of))).items():
                if export is None:
                    by_rank[rank_of.get(key, 0), family].append(sent[key])
                else:
                    self._relayed[family].add([key])
            self._offers.exporter.forget(family, rank_of)
        for rank, family in sorted(by_rank, key=itemgetter(0), reverse=True):
            await self._writer.withdraw(family, by_rank[rank, family])

    async def _finish_families(self) -> None:
        """Send End-of-RIB, after which the neighbour drops what it kept from our last session."""
        if not self.unfinished or not self._may_finish():
            return
        for family, backlog in self._relayed.items():
            if family in self.unfinished and not backlog and not self._own_is_incomplete():
                await self._writer.end_of_rib(family)
                self.unfinished.remove(family)

    def _own_is_incomplete(self) -> bool:
        return any(backlog.is_everything for backlog in self._own.values())
