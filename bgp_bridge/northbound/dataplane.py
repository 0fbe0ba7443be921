"""The part of the backend that enforces filters, while `dataplane` lists an interface."""

import asyncio
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from bgp_bridge.dataplane.settings import Settings
from bgp_bridge.northbound.dataplane_config import dataplane_settings
from bgp_bridge.northbound.filter_state import installation_to_data
from bgp_bridge.northbound.flowspec import Flowspec
from bgp_bridge.northbound.part import Apply, Part
from bgp_bridge.northbound.rules import FLOWSPEC
from bgp_bridge.rules.filter import Filter
from bgp_bridge.rules.filters import FilterObserver
from bgp_bridge.speaker.config import NeighborConfig
from bgp_bridge.speaker.routes import Listener
from bgp_bridge.speaker.speaker import Speaker
from bgp_bridge.wire.family import Family
from nc_server import pacing
from nc_server.backend import Change, Host, StateProvider
from nc_server.data.tree import Node

if TYPE_CHECKING:
    from bgp_bridge.dataplane.enforcer import Enforcer

JOURNAL = "dataplane.jsonl"
"""In the state folder. While it exists, the kernel may hold a table of this node."""

_STATE = (FLOWSPEC, "dataplane", "state")


class Dataplane(Part, FilterObserver, Listener):
    """Runs an enforcer while there is something to enforce, or to take out of the kernel."""

    def __init__(self, speaker: Speaker, flowspec: Flowspec) -> None:
        self._speaker, self._flowspec = speaker, flowspec
        self._settings: Settings | None = None
        self._host: Host | None = None
        self._enforcer: Enforcer | None = None
        self._task: asyncio.Task[None] | None = None
        self._finished: dict[str, set[Family]] = {}
        flowspec.filters.observe(self)
        speaker.subscribe(self)

    def prepare(self, change: Change) -> Apply:
        """Read the `dataplane` container."""
        settings = dataplane_settings(change.after.get(FLOWSPEC, {}))
        return lambda: self._configure(settings)

    def _configure(self, settings: Settings | None) -> None:
        if settings == self._settings:
            return
        self._settings = settings
        self._flowspec.filter_state.enforcer = self if settings else None
        if self._enforcer:
            self._enforcer.configure(settings)
        elif self._host:
            self._launch(self._host)
        if self._host and self._host.watched():
            self._reports_changed([entry.id for entry in self._flowspec.filters])

    async def start(self, host: Host) -> None:
        """Take over the table that an earlier process left."""
        self._host = host
        if self._settings or (host.state_dir / JOURNAL).exists():
            self._launch(host)

    async def stop(self) -> None:
        """End work, and leave the filters in the kernel."""
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    def _launch(self, host: Host) -> None:
        # Imported here, so that a node without a data plane starts no slower.
        from bgp_bridge.dataplane.enforcer import Enforcer, Surroundings

        surroundings = Surroundings(
            self._flowspec.filters,
            pacing,
            host.state_dir / JOURNAL,
            self._relearned,
            self._reports_changed,
            lambda: host.notify("flowconf-dataplane:table-disturbed", dict, _STATE),
        )
        self._enforcer = Enforcer(surroundings, self._settings)
        self._task = asyncio.create_task(self._run(self._enforcer))

    async def _run(self, enforcer: "Enforcer") -> None:
        await enforcer.run()
        self._enforcer = None

    def outdated(self) -> None:
        """The filter table has changes to take in."""
        self.changed(())

    def changed(self, ids: Collection[str]) -> None:
        """These filters may have changed."""
        if self._enforcer:
            self._enforcer.changed(ids)

    def end_of_rib(self, address: str, family: Family) -> None:
        """A neighbour has sent all its routes of one family."""
        if self._enforcer:
            self._finished.setdefault(address, set()).add(family)
            self.outdated()

    def session_changed(self, address: str) -> None:
        """One neighbour fewer may have to be waited for."""
        if address not in self._speaker.neighbors():
            self._finished.pop(address, None)
        self.outdated()

    def _relearned(self) -> bool:
        """Unicast routes count too, since filters are validated by them."""
        config = self._speaker.config
        # Nobody knows who will connect from a range, so it is awaited for the whole time.
        if config and any(_sends_filters(each.template) for each in config.ranges):
            return False
        return all(
            neighbor.audience and neighbor.audience.families <= self._finished.get(address, set())
            for address, neighbor in self._speaker.neighbors().items()
            if _sends_filters(neighbor.config)
        )

    def _reports_changed(self, ids: Collection[str]) -> None:
        if self._host and self._host.watched():
            events, entries = self._flowspec.events, map(self._flowspec.filters.get, ids)
            events.changed(ids)
            events.rules_changed([entry.owner.name for entry in entries if entry and entry.owner])
            self._host.state_changed(_STATE)

    def installation(self, entry: Filter) -> Node:
        """What has been observed of a filter that has no obstacle."""
        if self._enforcer is None:
            return {"state": "pending", "reason": "the node is starting"}
        installation, steps, count = self._enforcer.report(entry)
        node = installation_to_data(installation) | _count_to_data(count)
        if steps:
            node["action"] = {
                position: {
                    "position": position,
                    "order": step.order,
                    "name": step.name,
                    "result": step.result.value,
                    **({"reason": step.reason} if step.reason else {}),
                }
                for position, step in enumerate(steps, 1)
            }
        return node

    def state(self) -> Mapping[str, StateProvider]:
        """The state of the data plane as a whole."""
        return {"/" + "/".join(_STATE): self._state}

    def _state(self) -> Node | None:
        enforcer = self._enforcer
        if enforcer is None:
            return None
        node: dict[str, Any] = {"retained-filters": enforcer.retained, "repairs": enforcer.repairs}
        if fault := enforcer.fault:
            node["fault"] = fault
        if self._settings and (kernel := enforcer.kernel) and kernel.loaded:
            node["installed-filters"] = len(kernel.loaded.filters)
            for counter in kernel.loaded.counters:
                if count := _count_to_data(kernel.count(counter)):
                    node[counter.replace("_", "-")] = count
        return node


def _sends_filters(neighbor: NeighborConfig) -> bool:
    takes_routes = neighbor.enabled and neighbor.import_policy.accept
    return bool(takes_routes) and any(family.flow_version for family in neighbor.session.families)


def _count_to_data(count: tuple[int, int] | None) -> dict[str, int]:
    return dict(zip(("packets", "bytes"), count, strict=True)) if count else {}
