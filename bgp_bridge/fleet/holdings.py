"""The filters that the edge nodes last reported, to be found by the traffic that they match."""

from collections import Counter
from collections.abc import Hashable, Iterable

from bgp_bridge.fleet.reader import Report
from bgp_bridge.rules.installation import InstallationState


class Index:
    """The ids under which any node holds a filter for some traffic.

    Nodes mostly hold the same filters under the same ids, so one index serves them all.
    """

    def __init__(self) -> None:
        self._holders: dict[Hashable, dict[str, int]] = {}

    def __len__(self) -> int:
        return len(self._holders)

    def ids(self, traffic: Hashable) -> Iterable[str]:
        """The ids to look for."""
        return self._holders.get(traffic, ())

    def add(self, report: Report) -> None:
        """Count one more holder."""
        holders = self._holders.setdefault(report.traffic, {})
        holders[report.id] = holders.get(report.id, 0) + 1

    def remove(self, report: Report) -> None:
        """Count one holder less."""
        holders = self._holders[report.traffic]
        holders[report.id] -= 1
        if not holders[report.id]:
            del holders[report.id]
            if not holders:
                del self._holders[report.traffic]


class Holdings:
    """The filters of one node by id, and how many are in each state."""

    def __init__(self, index: Index) -> None:
        self.reports: dict[str, Report] = {}
        self.totals: Counter[InstallationState] = Counter()
        self._index = index

    def put(self, filter_id: str, new: Report | None) -> Report | None:
        """Set or, with None, remove a report. Returns the one that was there."""
        old = self.reports.get(filter_id)
        same_traffic = old and new and old.traffic is new.traffic
        if old:
            self.totals[old.installation.state] -= 1
            if not same_traffic:
                self._index.remove(old)
        if new:
            self.reports[new.id] = new
            self.totals[new.installation.state] += 1
            if not same_traffic:
                self._index.add(new)
        elif old:
            del self.reports[filter_id]
        return old

    def matching(self, traffic: Hashable, ids: Iterable[str]) -> tuple[Report, ...]:
        """The filters for some traffic, given its `Index.ids`."""
        # In another dialect, the same id may stand for other traffic.
        found = map(self.reports.get, ids)
        return tuple([report for report in found if report and report.traffic == traffic])
