"""The part of the backend that serves flowconf-fleet."""

import asyncio
from collections.abc import Collection, Coroutine, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

from bgp_bridge.fleet.edge import Connection, Edge
from bgp_bridge.fleet.holdings import Index
from bgp_bridge.fleet.reader import Connect, Report
from bgp_bridge.northbound.fleet.config import FLEET, FleetConfig, fleet_from_data, node_path
from bgp_bridge.northbound.fleet.status import FleetStatus, connection_to_data, edge_to_data
from bgp_bridge.northbound.flowspec import Flowspec
from bgp_bridge.northbound.part import Apply, Part, nothing
from bgp_bridge.rules.own import OwnRule
from bgp_bridge.speaker.speaker import Speaker
from nc_server.backend import Call, Change, Host, Operation, StateProvider
from nc_server.data.tree import EMPTY, Node
from nc_server.errors import DataError

if TYPE_CHECKING:
    from bgp_bridge.northbound.fleet.reports import Decoder


class Fleet(Part):
    """Follows each configured edge node, and adds what it reports to the status of rules.

    The reader and its libraries are imported only once a node is configured.
    """

    def __init__(self, flowspec: Flowspec, speaker: Speaker) -> None:
        self.edges: dict[str, Edge] = {}
        """By name, in order."""
        self._flowspec = flowspec
        self._config = FleetConfig()
        self._index = Index()
        self._status = FleetStatus(flowspec.rules, speaker, flowspec.status, self._index)
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._running: set[asyncio.Task[None]] = set()
        self._host: Host | None = None
        self._decoder: Decoder | None = None
        flowspec.status.additions.append(self._of_rule)

    def prepare(self, change: Change) -> Apply:
        """Read the nodes and check their keys."""
        before, after = change.before.get(FLEET, EMPTY), change.after.get(FLEET, EMPTY)
        if before is after:
            return nothing
        return partial(self._apply, fleet_from_data(after, before, not change.restored))

    def _apply(self, config: FleetConfig) -> None:
        old, self._config = self._config, config
        gone, edges = self.edges.copy(), {}
        for name, node in config.nodes.items():
            was = old.nodes[name].login if name in old.nodes else None
            # What was heard at another address says nothing of this node.
            if was and (was.address, was.port) == (node.login.address, node.login.port):
                edges[name] = gone.pop(name)
                edges[name].timing = config.timing
            else:
                edges[name] = Edge(name, self._index, self, config.timing)
        self.edges = edges
        for name, edge in gone.items():
            if task := self._unfollow(name):
                self._spawn(_retire(edge, task))
        for name, node in config.nodes.items() if self._host else ():
            kept = name in self._tasks and old.nodes[name].login == node.login
            if not kept or old.timeout != config.timeout:
                self._follow(name)
        self._flowspec.events.all_rules_changed()

    def _follow(self, name: str) -> None:
        self._unfollow(name)
        self.edges[name].disown()
        self._tasks[name] = self._spawn(self.edges[name].follow(self._connect(name)))

    def _unfollow(self, name: str) -> asyncio.Task[None] | None:
        if task := self._tasks.pop(name, None):
            task.cancel()
        return task

    def _spawn(self, job: Coroutine[None, None, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(job)
        self._running.add(task)
        task.add_done_callback(self._running.discard)
        return task

    def _connect(self, name: str) -> Connect:
        """Choose the reader of a node."""
        from bgp_bridge.northbound.fleet.reader import connect
        from bgp_bridge.northbound.fleet.reports import Decoder

        assert self._host
        self._decoder = self._decoder or Decoder(self._host.schema)
        login, timeout = self._config.nodes[name].login, self._config.timeout
        return partial(connect, login, timeout, self._host.state_dir, self._decoder)

    def connection_changed(self, edge: Edge) -> None:
        """Tell subscribers of a node, and with that of every rule."""
        assert self._host
        path = node_path(edge.name)
        self._host.state_changed((*path, "state"))
        self._host.state_changed((FLEET, "public-key"))
        self._flowspec.events.all_rules_changed()
        if edge.connection is not Connection.CONNECTING:
            body = {"name": edge.name, **connection_to_data(edge)}
            self._host.notify("flowconf-fleet:node-state-changed", lambda: body, path)

    def reports_changed(self, edge: Edge, reports: Collection[Report]) -> None:
        """Tell subscribers of the rules that some reports concern."""
        if self._host and self._host.watched() and edge.connection is Connection.CONNECTED:
            self._host.state_changed((*node_path(edge.name), "state"))
            rules = map(self._rules_behind, reports)
            self._flowspec.events.rules_changed([own.name for each in rules for own in each])

    def _rules_behind(self, report: Report) -> Sequence[OwnRule]:
        """The rules for its traffic or else, as it may be a derived route's, the wider ones."""
        table = self._flowspec.rules
        if twins := table.twins(report.traffic):
            return twins
        return table.index.covering(report.rule.match) if report.rule else ()

    def _of_rule(self, own: OwnRule) -> Node:
        if not self.edges:
            return EMPTY
        return {FLEET: self._status.of_rule(own, self.edges, self._config.nodes)}

    def state(self) -> Mapping[str, StateProvider]:
        """The state of each node, and this node's key."""
        return {f"/{FLEET}/node/state": self._of_node, f"/{FLEET}/public-key": self._public_key}

    def _of_node(self, name: str) -> Node | None:
        return edge_to_data(self.edges[name]) if name in self.edges else None

    def _public_key(self) -> str | None:
        from bgp_bridge.northbound.fleet.keys import own_public_key

        return own_public_key(self._host.state_dir) if self._host else None

    def operations(self) -> Mapping[str, Operation]:
        """Reconnecting to a node."""
        return {f"/{FLEET}/node/reconnect": self._reconnect}

    async def _reconnect(self, call: Call) -> None:
        (name,) = call.keys
        if name not in self.edges:
            raise DataError("operation-failed", "the node is not enabled", path=node_path(name))
        self._follow(name)

    async def start(self, host: Host) -> None:
        """Begin to follow the nodes."""
        self._host = host
        for name in self.edges:
            self._follow(name)

    async def stop(self) -> None:
        """Hang up on all of them."""
        for name in self.edges:
            self._unfollow(name)
        await asyncio.gather(*self._running, return_exceptions=True)


async def _retire(edge: Edge, following: asyncio.Task[None]) -> None:
    await asyncio.wait([following])
    await edge.replace({})
