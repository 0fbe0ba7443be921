"""What all sessions share: the RIB, its judges, and those who hear of its changes."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Awaitable, Callable, Collection, Iterable, Sequence
from functools import partial

from bgp_bridge.speaker.config import NeighborConfig
from bgp_bridge.speaker.families import standard_handlers
from bgp_bridge.speaker.judging import Judge
from bgp_bridge.speaker.marks import Marks
from bgp_bridge.speaker.prefix_map import PrefixKey, pack_prefix
from bgp_bridge.speaker.rib import Rib
from bgp_bridge.speaker.routes import Listener, Originator, Path, RouteCheck, Source
from bgp_bridge.speaker.slices import Slices, chunks
from bgp_bridge.speaker.validation import VALIDATING_FAMILIES, RouteId, Validator
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.prefixes import decode_prefix
from bgp_bridge.wire.rtr import Roa

log = logging.getLogger(__name__)

Job = Callable[[], Awaitable[None]]


class Router:
    """Keeps the RIB true as routes, policies and ROAs change.

    Changes are gathered until `publish`. Work that may be long runs as jobs, one after another.
    """

    def __init__(self) -> None:
        self.rib = Rib()
        self.marks = Marks()
        self.slices = Slices()
        self.handlers = standard_handlers()
        self.validator = Validator()
        self.originators: list[Originator] = []
        self.listeners: list[Listener] = []
        self.silent = False
        self.checks: dict[Family, list[RouteCheck]] = {}
        self.judges: dict[Source, Judge] = {}
        self._changed: defaultdict[Family, dict[bytes, None]] = defaultdict(dict)
        self._touched: set[PrefixKey] = set()
        self._jobs: asyncio.Queue[Job] = asyncio.Queue()
        self._unfinished = 0

    @property
    def idle(self) -> bool:
        """Whether every verdict is up to date."""
        return not self._unfinished

    async def work(self) -> None:
        """Run jobs until cancelled."""
        while True:
            job = await self._jobs.get()
            try:
                await job()
            except Exception:
                log.exception("internal error in the BGP speaker")
            finally:
                self._unfinished -= 1

    def _queue(self, job: Job) -> None:
        self._unfinished += 1
        self._jobs.put_nowait(job)

    def tell(self, event: Callable[[Listener], None]) -> None:
        """Call each listener. A fault in one reaches neither the others nor a session."""
        for listener in () if self.silent else tuple(self.listeners):
            try:
                event(listener)
            except Exception:
                log.exception("internal error in a listener of the BGP speaker")

    def tell_when_settled(self, event: Callable[[Listener], None]) -> None:
        """Call each listener once the jobs queued so far are done."""

        async def job() -> None:
            self.tell(event)

        self._queue(job)

    def store(self, family: Family, key: bytes, path: Path) -> None:
        """Add or replace a neighbour's path."""
        self.rib.put(family, key, path)
        self._changed[family][key] = None
        if family in VALIDATING_FAMILIES:
            self._unicast_changed(family, key)

    def store_rules(self, family: Family, keys: Sequence[bytes], path: Path) -> None:
        """`store`, for flow rules that share a path."""
        self.rib.put_all(family, keys, path)
        changed = self._changed[family]
        for key in keys:
            changed[key] = None

    def drop(self, family: Family, key: bytes, address: str) -> None:
        """Remove a neighbour's path, if it has one."""
        if not self.rib.remove(family, key, address):
            return
        self._changed[family][key] = None
        if family in VALIDATING_FAMILIES:
            self._unicast_changed(family, key)
        elif not self.rib.paths(family, key):
            self.validator.forget((family, key))

    def publish(self) -> None:
        """Tell the listeners what changed."""
        while self._changed:
            self._announce(*self._changed.popitem())

    def _announce(self, family: Family, keys: Collection[bytes]) -> None:
        self.tell(lambda listener: listener.routes_changed(family, keys))

    def _unicast_changed(self, family: Family, key: bytes) -> None:
        touched = self.validator.set_unicast(decode_prefix(family, key), self.rib.best(family, key))
        if touched is not None:
            self._touch(touched)

    def expect_revalidation(self) -> None:
        """From now on unicast routes or ROAs may arrive, so rules must be found by destination."""
        if not self.validator.indexing:
            self.validator.indexing = True
            rules = [family for family in Family if family.flow_version]
            for source in self.judges:
                self._queue(partial(self._for_each_path, source, rules, self._judge_again))

    def change_roas(self, added: Collection[Roa], removed: Collection[Roa]) -> None:
        """Take in one cache's changes. No rule is revalidated until all of them are in."""
        roas = self.validator.roas
        self.expect_revalidation()

        async def job() -> None:
            for change, batch in ((roas.add, added), (roas.remove, removed)):
                for chunk in chunks(list(batch)):
                    for roa in filter(change, chunk):
                        self._touch(pack_prefix(roa.prefix))
                    await self.slices.pause()

        self._queue(job)

    def _touch(self, key: PrefixKey) -> None:
        if not self._touched:
            self._queue(self._revalidate)
        self._touched.add(key)

    async def _revalidate(self) -> None:
        touched, self._touched = list(self._touched), set()
        rules: set[RouteId] = set()
        for keys in chunks(touched):
            for key in keys:
                rules.update(self.validator.touched_by(key))
            await self.slices.pause()
        for chunk in chunks(list(rules)):
            for family, nlri in chunk:
                for path in self.rib.paths(family, nlri):
                    self._judge_again(family, nlri, path)
            await self._breathe()

    def _judge_again(self, family: Family, key: bytes, old: Path) -> None:
        new = self.judges[old.source].shared_case(family, old.received).path(key, old.nlri or key)
        if new.verdict != old.verdict or new.attributes != old.attributes:
            self.store(family, key, new)

    async def _breathe(self) -> None:
        self.publish()
        await self.slices.pause()

    def adopt(self, source: Source, config: NeighborConfig) -> None:
        """Judge a session's routes by this configuration, those already held too."""
        known = self.judges.get(source)
        policy, settings = config.import_policy, config.validation
        wanted = policy, settings, config.group, config.client
        if known and (known.policy, known.settings, source.group, source.client) == wanted:
            return
        source.group, source.client = config.group, config.client
        self.judges[source] = Judge(
            source, policy, settings, self.validator, self.handlers, self.checks
        )
        if known:
            self.review([source], Family)

    def review(self, sources: Iterable[Source], families: Iterable[Family]) -> None:
        """Judge these sessions' routes again, and offer them again to all who listen."""

        def review(family: Family, key: bytes, path: Path) -> None:
            self._judge_again(family, key, path)
            self._changed[family][key] = None

        chosen = tuple(families)
        for source in sources:
            self._queue(partial(self._for_each_path, source, chosen, review))

    def report(self, source: Source, families: Iterable[Family]) -> None:
        """Tell the listeners of a session's routes, which have become stale."""

        def mark(family: Family, key: bytes, _path: Path) -> None:
            self._changed[family][key] = None

        self._queue(partial(self._for_each_path, source, tuple(families), mark))

    def flush(self, source: Source, families: Iterable[Family]) -> None:
        """Remove what is left of an ended session's routes."""

        def drop(family: Family, key: bytes, _path: Path) -> None:
            self.drop(family, key, source.address)

        async def job(chosen: Collection[Family]) -> None:
            await self._for_each_path(source, chosen, drop)
            if not self.rib.count(source):
                self.judges.pop(source, None)

        self._queue(partial(job, tuple(families)))

    async def _for_each_path(
        self,
        source: Source,
        families: Iterable[Family],
        visit: Callable[[Family, bytes, Path], None],
    ) -> None:
        for family in families:
            for keys in chunks(list(self.rib.held(source, family))):
                for key in keys:
                    if path := self.rib.path_from(source, family, key):
                        visit(family, key, path)
                await self._breathe()
