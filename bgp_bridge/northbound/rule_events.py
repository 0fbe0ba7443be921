"""Tells subscribers of changes to the status of rules and to the filter table."""

import asyncio
from collections.abc import Collection, Hashable, Mapping

from bgp_bridge.northbound.rule_status import RuleStatus
from bgp_bridge.northbound.rules import FLOWSPEC, rule_path
from bgp_bridge.rules.filters import FilterObserver, FilterTable
from bgp_bridge.rules.table import RuleTable
from bgp_bridge.speaker.routes import Listener, Originator
from nc_server.backend import Host
from nc_server.pacing import pause, run_paced

_NOTIFICATION = "flowconf-flowspec:rule-status-changed"
_MOST_AT_ONCE = 1000
_UNREPORTED = ("packets", "bytes", "last-report", "age")


class RuleEvents(Listener, FilterObserver):
    """Notes what changed while somebody is subscribed, and reports it in the background."""

    def __init__(self, table: RuleTable, filters: FilterTable, status: RuleStatus) -> None:
        self._table = table
        self._filters = filters
        self._status = status
        self._host: Host | None = None
        self._names: dict[str, None] = {}
        self._reported: dict[str, int] = {}
        self._wake = asyncio.Event()
        table.subscribe(self.rules_changed)
        filters.observe(self)

    def _watcher(self) -> Host | None:
        if self._host and self._host.watched():
            return self._host
        self._reported.clear()  # Changes go unreported from here on, so it would be out of date.
        return None

    def rules_changed(self, names: Collection[str]) -> None:
        """The status of these rules may have changed."""
        if self._watcher():
            self._names.update(dict.fromkeys(names))
            self._wake.set()

    def all_rules_changed(self) -> None:
        """Every rule's status may have changed. Too many are not each given a notification."""
        if len(self._table.rules) <= _MOST_AT_ONCE:
            self.rules_changed(self._table.rules)
        elif host := self._watcher():
            self._reported.clear()
            host.state_changed((FLOWSPEC, "rule", "status"))

    def delivered(self, address: str, originator: Originator, keys: Collection[Hashable]) -> None:
        """UPDATEs for some rules have been written."""
        if originator is self._table and self._watcher():
            self.rules_changed([str(key) for key in keys])

    def session_changed(self, address: str) -> None:
        """Every rule has an entry for this neighbour, and its paths may now be stale."""
        if host := self._watcher():
            self._reported.clear()
            host.state_changed((FLOWSPEC, "rule", "status"))
            host.state_changed((FLOWSPEC, "filters", "filter", "path"))

    def settings_changed(self) -> None:
        """The order or the default of actions has changed, for received filters too."""
        if host := self._watcher():
            host.state_changed((FLOWSPEC, "filters"))

    def outdated(self) -> None:
        """The filter table has changes to take in."""
        if self._watcher():
            self._wake.set()

    def changed(self, ids: Collection[str]) -> None:
        """These entries of `filters` may have changed."""
        if host := self._watcher():
            for filter_id in ids:
                host.state_changed((FLOWSPEC, "filters", ("filter", filter_id)))

    async def run(self, host: Host) -> None:
        """Report until cancelled."""
        self._host = host
        while True:
            await self._wake.wait()
            self._wake.clear()
            await run_paced(self._report, host)

    def _report(self, host: Host) -> None:
        names, self._names = self._names, {}
        for name in names:
            self._report_rule(host, name)
            pause()
        self._filters.catch_up(pause)

    def _report_rule(self, host: Host, name: str) -> None:
        own = self._table.rules.get(name)
        if own is None:
            self._reported.pop(name, None)
            return
        status = self._status.summary(own)
        host.state_changed((*rule_path(name), "status"))
        digest = hash(_frozen(status))
        if self._reported.get(name) != digest:
            self._reported[name] = digest
            host.notify(_NOTIFICATION, lambda: {"name": name, "status": status}, rule_path(name))


def _frozen(value: object) -> object:
    """A status as nested tuples, without its counters and clocks."""
    if isinstance(value, Mapping):
        return tuple((key, _frozen(item)) for key, item in value.items() if key not in _UNREPORTED)
    return value
