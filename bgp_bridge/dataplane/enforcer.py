"""Keeps the kernel in step with the filter table, and says how far that has got."""

import asyncio
import logging
import socket
from collections.abc import Callable, Collection
from contextlib import ExitStack, suppress
from pathlib import Path
from time import monotonic
from typing import NamedTuple

from bgp_bridge.dataplane import netlink, routing
from bgp_bridge.dataplane.compiler import Step
from bgp_bridge.dataplane.journal import Journal
from bgp_bridge.dataplane.kernel import Kernel, Pacer
from bgp_bridge.dataplane.nft import Fault
from bgp_bridge.dataplane.ruleset import Builder, Ruleset
from bgp_bridge.dataplane.selection import Selection, Wanted
from bgp_bridge.dataplane.settings import Abilities, Settings, Site
from bgp_bridge.rules.filter import Filter
from bgp_bridge.rules.filters import FilterTable
from bgp_bridge.rules.installation import Installation, InstallationState

log = logging.getLogger(__name__)

_GATHER_SECONDS = 0.005
_RETRY_SECONDS = 1.0
_REFUSED_RETRY_SECONDS = 30.0
_REPAIR_INTERVAL = 0.5
_WAITING = Installation(InstallationState.PENDING, "it waits for the kernel")
_DISTURBED = Installation(
    InstallationState.PENDING, "another program changed the nftables table, which is being repaired"
)


class Report(NamedTuple):
    """What has been observed of one filter."""

    installation: Installation
    steps: tuple[Step, ...] = ()
    counted: tuple[int, int] | None = None
    """Packets and bytes."""


class Surroundings(NamedTuple):
    """What an enforcer needs of the node."""

    table: FilterTable
    pacer: Pacer
    journal: Path
    relearned: Callable[[], bool]
    """Whether every neighbour has sent its filters since the start."""
    reports_changed: Callable[[Collection[str]], None]
    """Takes the ids of filters. Also called, perhaps with none, when the overall state changes."""
    disturbed: Callable[[], None]


class Enforcer:
    """Changes gather while nft runs, and go in one transaction when it is done."""

    def __init__(self, surroundings: Surroundings, settings: Settings | None) -> None:
        self._around = surroundings
        self._pacer = surroundings.pacer
        self._journal = Journal(surroundings.journal)
        self._selection = Selection(surroundings.table, self._pacer.pause)
        self._builder = Builder(self._pacer.pause)
        self.settings = settings
        """None to take everything out of the kernel, after which `run` returns."""
        self.kernel: Kernel | None = None
        self.repairs = 0
        self._fault: str | None = None
        self._loaded_site: Site | None = None
        self._abilities: Abilities | None = None
        self._repairing = self._report_all = False
        self._started = monotonic()
        self._retry_at = self._repaired_at = 0.0
        self._host_changed = True
        self._wake = asyncio.Event()

    def configure(self, settings: Settings | None) -> None:
        """Change the settings."""
        if settings != self.settings:
            self.settings = settings
            self._look_again()

    def changed(self, ids: Collection[str] = ()) -> None:
        """These filters, or others that are not known yet, may have changed."""
        self._selection.stale.update(ids)
        self._wake.set()

    @property
    def _retain_until(self) -> float:
        return self._started + (self.settings.restart_time if self.settings else 0)

    @property
    def retained(self) -> int:
        """How many filters from before the start have not been received again."""
        return len(self._selection.retained)

    @property
    def fault(self) -> str | None:
        """What is wrong with the data plane as a whole."""
        site = self._loaded_site
        if self._fault or site is None:
            return self._fault
        return _absent(site.settings.interfaces, site) or site.routing_fault

    def report(self, entry: Filter) -> Report:
        """Where a filter without an obstacle stands, with its counter as it is now."""
        selection, site = self._selection, self._selection.site
        wanted = selection.wanted.get(entry.id)
        if not (wanted and site and site.settings is self.settings and _same(wanted.entry, entry)):
            return self._unsettled()
        translation, loaded = wanted.translation, self.kernel and self.kernel.loaded
        if reason := selection.refused.get(entry.id) or selection.held.get(entry.id):
            return Report(_failed(reason))
        if wanted.compiled is None:
            return Report(translation.installation, translation.steps)
        if not (loaded and site is self._loaded_site):
            return self._unsettled()
        if loaded.filters.get(entry.id) != wanted.compiled:
            return self._unsettled()
        return self._installed(wanted, site)

    def _installed(self, wanted: Wanted, site: Site) -> Report:
        assert self.kernel and wanted.compiled
        count = self.kernel.count(wanted.compiled.name)
        if count is None:
            return Report(_DISTURBED)
        installation, (inbound, outbound), steps, _ = wanted.translation
        if absent := _absent(inbound | outbound, site):
            if rest := sorted((inbound | outbound) & site.links.keys()):
                return Report(
                    _failed(f"{absent}; it is in force on {', '.join(rest)}"), steps, count
                )
            return Report(_failed(absent))
        return Report(installation, steps, count)

    def _unsettled(self) -> Report:
        if self._fault:
            return Report(_failed(self._fault))
        return Report(_DISTURBED if self._repairing else _WAITING)

    async def run(self) -> None:
        """Work until cancelled, which leaves the filters in the kernel."""
        loop = asyncio.get_running_loop()
        with ExitStack() as stack:
            stack.callback(self._close)
            with suppress(OSError):  # Without netlink the fault shows when the kernel is opened.
                host = stack.enter_context(netlink.listen(netlink.ROUTE, routing.CHANGES, 1 << 16))
                loop.add_reader(host, self._hear, host)
                stack.callback(loop.remove_reader, host)
            while True:
                self._wake.clear()
                settings, began = self.settings, monotonic()
                await self._attempt(settings)
                if settings is None and self.settings is None and not self._fault:
                    return
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._patience(monotonic() - began)):
                        await self._wake.wait()
                calm = self._repaired_at + _REPAIR_INTERVAL - monotonic() if self._repairing else 0
                await asyncio.sleep(max(_GATHER_SECONDS, calm))

    def _close(self) -> None:
        if self.kernel:
            self.kernel.close()

    def _patience(self, spent: float) -> float | None:
        if self._fault:
            return max(_RETRY_SECONDS, 4 * spent)
        selection = self._selection
        due = [self._retry_at] * bool(selection.refused) + [self._retain_until] * bool(
            self.retained
        )
        return min(due) - monotonic() if due else None

    def _hear(self, host: socket.socket) -> None:
        if list(netlink.waiting(host)):
            self._look_again()

    def _look_again(self) -> None:
        self._host_changed = True
        self._wake.set()

    def _disturb(self, certain: bool) -> None:
        self._wake.set()
        if certain and self._loaded_site and not self._repairing:
            log.warning("another program changed the nftables table; loading it again")
            self._repairing = True
            self.repairs += 1
            self._around.disturbed()
        self._report_all = True
        self._around.reports_changed(list(self._selection.wanted))

    async def _attempt(self, settings: Settings | None) -> None:
        selection = self._selection
        before = self._fault, self._loaded_site
        left_out = selection.refused | selection.held
        changed: set[str] = set()
        fault = None
        try:
            await (self._enforce(settings, changed) if settings else self._withdraw())
        except (Fault, OSError) as error:
            fault = str(error)
        except Exception as error:  # Filters must not be left to wait for a task that has died.
            log.exception("the data plane failed")
            fault = f"internal error: {error!r}"
            self._selection = Selection(self._around.table, self._pacer.pause)
            self._selection.retained, self._builder = selection.retained, Builder(self._pacer.pause)
        if fault and fault != self._fault:
            log.warning("filters cannot be installed: %s", fault)
        self._fault = fault
        if self._report_all or before != (fault, self._loaded_site):
            self._report_all = not (fault or (self.kernel and self.kernel.loaded))
            changed.update(entry.id for entry in self._around.table)
        changed.update(
            key for key, _ in left_out.items() ^ (selection.refused | selection.held).items()
        )
        self._around.reports_changed(changed)

    async def _open(self) -> Kernel:
        if self.kernel is None:
            self.kernel = Kernel(self._pacer, self._disturb)
            if self.kernel.observer.has_table() and monotonic() < self._retain_until:
                found = await self._pacer.run_paced(self._journal.read, self._pacer.pause)
                self._selection.retained = found
        return self.kernel

    async def _withdraw(self) -> None:
        if self.kernel or self._journal.path.exists():
            await (await self._open()).remove()
            routing.keep_rules(())
            self._journal.remove()

    async def _survey(self, settings: Settings, kernel: Kernel) -> Site:
        if self._abilities is None:
            self._abilities = await kernel.abilities()
        site = self._selection.site
        if site and site.settings is settings and not self._host_changed:
            return site
        self._host_changed, fault = False, None
        try:
            routing.keep_rules(settings.tables())
        except OSError as error:
            fault = f"routing rules cannot be set: {error.strerror}" if settings.tables() else None
        named = settings.devices()
        links = {name: index for index, name in socket.if_nameindex() if name in named}
        found = Site(settings, links, fault, self._abilities)
        return site if site and site.settings is settings and site == found else found

    async def _enforce(self, settings: Settings, changed: set[str]) -> None:
        selection, pacer = self._selection, self._pacer
        try:
            kernel = await self._open()
            site = await self._survey(settings, kernel)
        except Fault:
            # Nothing is translated meanwhile, and every filter shows the fault.
            await pacer.run_paced(self._around.table.catch_up, pacer.pause)
            changed |= selection.stale
            selection.stale.clear()
            raise
        # Asked first, so that whatever came before the End-of-RIB is in the update.
        relearned = self.retained and (
            monotonic() >= self._retain_until or self._around.relearned()
        )
        changed |= await pacer.run_paced(selection.update, site)
        if relearned:
            selection.retained = {}
        if retry := selection.refused and monotonic() >= self._retry_at:
            changed.update(selection.refused)
            selection.refused = {}
        settled = kernel.loaded and site is self._loaded_site and not self._fault
        if settled and not (changed or relearned or retry):
            return
        while errors := await kernel.load(await pacer.run_paced(self._plan, site)):
            selection.refuse(errors)
            self._retry_at = monotonic() + _REFUSED_RETRY_SECONDS
        if kernel.loaded:
            if self._repairing:
                self._repairing, self._repaired_at = False, monotonic()
            self._loaded_site = site

    def _plan(self, site: Site) -> Ruleset:
        own, received = self._selection.choose()
        self._journal.write(received, self._pacer.pause)
        return self._builder.build(received | own, site)


def _same(translated: Filter, entry: Filter) -> bool:
    return translated is entry or (translated.order, translated.rule) == (entry.order, entry.rule)


def _failed(reason: str) -> Installation:
    return Installation(InstallationState.FAILED, reason)


def _absent(interfaces: frozenset[str], site: Site) -> str | None:
    names = sorted(interfaces - site.links.keys())
    return f"interface {', '.join(names)} does not exist" if names else None
