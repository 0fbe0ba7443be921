"""Every rule that a node holds, its own and received, in match order."""

from collections.abc import Collection, Hashable, Iterator
from itertools import islice

from sortedcontainers import SortedList

from bgp_bridge.flow.components import Kind
from bgp_bridge.rules.filter import LAST_ORDER, Filter, Route, build_filters, route_of
from bgp_bridge.rules.groups import Pause
from bgp_bridge.rules.installation import Installation, InstallationState, not_enforced
from bgp_bridge.rules.own import RuleState
from bgp_bridge.rules.table import RuleTable
from bgp_bridge.speaker.rib import Rib
from bgp_bridge.speaker.routes import Listener
from bgp_bridge.wire.family import Family

_MISSING_NAMED = 20


class FilterObserver:
    """Hears of changes to the filter table. Override what is of interest, and be quick."""

    def outdated(self) -> None:
        """The table has changes to take in. Nothing happens until somebody calls `catch_up`."""

    def changed(self, ids: Collection[str]) -> None:
        """These filters came, went or changed, or their `obstacle` may have."""


class FilterTable(Listener):
    """The merged view of the rule table and the RIB.

    Changes are only noted as they happen, and decoded and sorted in `catch_up`, which a reader
    calls first. A reflector that nobody asks therefore does not pay for the table.
    """

    def __init__(self, own: RuleTable, rib: Rib) -> None:
        self._own = own
        self._rib = rib
        self._fsv1_order = LAST_ORDER
        self._observers: list[FilterObserver] = []
        self._stale_names: set[str] = set()
        self._stale_nlris: dict[Family, set[bytes]] = {f: set() for f in Family if f.flow_version}
        self._listed: dict[str, Route] = {}
        self._owners: dict[Route, tuple[str, ...]] = {}
        self._by_route: dict[Route, tuple[Filter, ...]] = {}
        self._by_id: dict[str, Filter] = {}
        self._by_traffic: dict[Hashable, dict[str, Filter]] = {}
        self._chains: dict[Hashable, _Chain] = {}
        self._sorted: SortedList[Filter] = SortedList()
        own.subscribe(self._rules_changed)

    def observe(self, observer: FilterObserver) -> None:
        """Add an observer."""
        self._observers.append(observer)

    def set_fsv1_order(self, order: int) -> None:
        """Say where received FSv1 routes, which carry no order, are placed."""
        if order != self._fsv1_order:
            self._fsv1_order = order
            for family in self._stale_nlris:
                if family.flow_version == 1:
                    self.routes_changed(family, self._rib.nlris(family))

    def _rules_changed(self, names: Collection[str]) -> None:
        rules = self._own.rules
        for name in names:
            if name in rules or name in self._listed:
                self._stale_names.add(name)
            else:
                self._stale_names.discard(name)
        self._outdate()

    def routes_changed(self, family: Family, nlris: Collection[bytes]) -> None:
        """Note received routes that came, went or changed."""
        stale = self._stale_nlris.get(family)
        if stale is None:
            return
        held = self._rib.nlris(family)
        for nlri in nlris:
            # A route that came and went unseen leaves no note, so churn cannot grow the set.
            if nlri in held or (family, nlri) in self._by_route:
                stale.add(nlri)
            else:
                stale.discard(nlri)
        self._outdate()

    def _outdate(self) -> None:
        for observer in self._observers:
            observer.outdated()

    def catch_up(self, pause: Pause) -> None:
        """Take in all changes. On return the table is current, with no pause since."""
        while self._stale_names or any(self._stale_nlris.values()):
            while self._stale_names:
                self._relist(self._stale_names.pop())
                pause()
            for family, stale in self._stale_nlris.items():
                while stale:
                    self._rebuild((family, stale.pop()))
                    pause()

    def _relist(self, name: str) -> None:
        """Move an own rule to the route that it now has, if it is active."""
        if old := self._listed.pop(name, None):
            if rest := tuple(other for other in self._owners.pop(old) if other != name):
                self._owners[old] = rest
            self._stale_nlris[old[0]].add(old[1])
        own = self._own.rules.get(name)
        if own and self._own.state(own) is RuleState.ACTIVE:
            new = self._listed[name] = route_of(own)
            self._owners[new] = (*self._owners.get(new, ()), name)
            self._stale_nlris[new[0]].add(new[1])

    def _rebuild(self, route: Route) -> None:
        # A rule that was edited during a pause is left out here; its name is stale again.
        named = map(self._own.rules.get, self._owners.get(route, ()))
        owners = [own for own in named if own and route_of(own) == route]
        owner = min(owners, key=lambda own: (own.terms.scope is not None, own), default=None)
        new = build_filters(route, owner, self._rib.paths(*route), self._fsv1_order)
        touched: set[str] = set()
        for entry in self._by_route.pop(route, ()):
            touched.update(self._remove(entry))
        for entry in new:
            touched.update(self._add(entry))
        if new:
            self._by_route[route] = new
        for observer in self._observers:
            observer.changed(touched)

    def _add(self, entry: Filter) -> list[str]:
        """Index a filter, and return the ids of those that this concerns."""
        self._by_id[entry.id] = entry
        self._sorted.add(entry)
        self._by_traffic.setdefault(entry.traffic, {})[entry.id] = entry
        concerned = self._concerned(entry)
        if key := _chain_key(entry):
            concerned += self._chains.setdefault(key, _Chain()).add(entry)
        return concerned

    def _remove(self, entry: Filter) -> list[str]:
        """The reverse of `_add`."""
        concerned = self._concerned(entry)
        del self._by_id[entry.id]
        self._sorted.remove(entry)
        del self._by_traffic[entry.traffic][entry.id]
        if not self._by_traffic[entry.traffic]:
            del self._by_traffic[entry.traffic]
        if key := _chain_key(entry):
            concerned += self._chains[key].remove(entry)
            if not self._chains[key].items:
                del self._chains[key]
        return concerned

    def _concerned(self, entry: Filter) -> list[str]:
        """A filter, and those that it may supersede."""
        twins = self._by_traffic[entry.traffic].values()
        return [entry.id, *(twin.id for twin in twins if twin.family.flow_version == 1)]

    def __len__(self) -> int:
        return len(self._sorted)

    def __iter__(self) -> Iterator[Filter]:
        """Iterate over a snapshot, in match order."""
        return iter(list(self._sorted))

    def get(self, filter_id: str) -> Filter | None:
        """The filter with this id."""
        return self._by_id.get(filter_id)

    def position(self, entry: Filter) -> int:
        """A filter's place in match order, from 1."""
        return self._sorted.bisect_left(entry) + 1

    def in_force(self) -> Iterator[Filter]:
        """The filters that apply to packets, in match order."""
        return (entry for entry in self if self.obstacle(entry) is None)

    def missing_items(self, entry: Filter, limit: int) -> list[int]:
        """The first items that a filter's dependent chain still lacks."""
        chain = self._chains.get(_chain_key(entry))
        if not (chain and entry.rule.dependency):
            return []
        size = entry.rule.dependency.size
        if len(chain.items) == size:
            return []
        return list(islice((n for n in range(1, size + 1) if n not in chain.items), limit))

    def obstacle(self, entry: Filter) -> Installation | None:
        """Why a filter does not apply to packets, whatever the data plane can do; else None."""
        if not entry.valid:
            return not_enforced(f"the route is not valid: {entry.paths[0].verdict.reason}")
        if entry.owner and entry.owner.terms.scope:
            return not_enforced("the rule is limited to named neighbours")
        if entry.owner and (reason := self._own.gate(entry.owner, None)):
            return Installation(InstallationState.PENDING, reason)
        if entry.rule.match.kind is Kind.UNKNOWN:
            return not_enforced("its filter type is unknown, so it is only passed on")
        if entry.family.flow_version == 1 and (twin := self._fsv2_twin(entry)):
            return Installation(InstallationState.SUPERSEDED, f"its FSv2 form is {twin.id}")
        if missing := self.missing_items(entry, _MISSING_NAMED):
            items = ", ".join(map(str, missing)) + ("..." * (len(missing) == _MISSING_NAMED))
            return Installation(
                InstallationState.PENDING, f"its dependent chain lacks item {items}"
            )
        return None

    def _fsv2_twin(self, entry: Filter) -> Filter | None:
        if entry.owner:
            return None
        for twin in self._by_traffic.get(entry.traffic, {}).values():
            if twin.family.flow_version == 2 and entry.origin in twin.origins():
                return twin
        return None


def _chain_key(entry: Filter) -> Hashable:
    """Members of a chain are valid, and agree on originator, family, chain ID and count."""
    place = entry.rule.dependency
    return (entry.origin, entry.family, place.id, place.size) if place and entry.valid else None


class _Chain:
    """The members of one dependent chain that have arrived."""

    def __init__(self) -> None:
        self.items: dict[int, set[str]] = {}

    def add(self, entry: Filter) -> list[str]:
        """Count a member in. Returns all members if the chain is now complete."""
        assert entry.rule.dependency
        self.items.setdefault(entry.rule.dependency.item, set()).add(entry.id)
        return self._if_complete(entry.rule.dependency.size)

    def remove(self, entry: Filter) -> list[str]:
        """Count a member out. Returns all members if the chain was complete."""
        assert entry.rule.dependency
        members = self._if_complete(entry.rule.dependency.size)
        item = entry.rule.dependency.item
        self.items[item].remove(entry.id)
        if not self.items[item]:
            del self.items[item]
        return members

    def _if_complete(self, size: int) -> list[str]:
        return (
            [id_ for ids in self.items.values() for id_ in ids] if len(self.items) == size else []
        )
