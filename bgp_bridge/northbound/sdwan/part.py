"""The part of the backend that serves flowconf-sdwan."""

import asyncio
from collections.abc import Callable, Mapping

from bgp_bridge.northbound.bgp.config import BGP
from bgp_bridge.northbound.part import Apply, Part, nothing
from bgp_bridge.northbound.sdwan.config import Changes, Settings, read_settings, route_changes
from bgp_bridge.northbound.sdwan.edge import SDWAN
from bgp_bridge.northbound.sdwan.events import SdwanEvents
from bgp_bridge.northbound.sdwan.routes import RouteState
from bgp_bridge.northbound.sdwan.tunnels import TunnelState
from bgp_bridge.sdwan.directory import Directory
from bgp_bridge.sdwan.gate import ALL_FAMILIES, Gate
from bgp_bridge.sdwan.handler import SdwanHandler
from bgp_bridge.sdwan.own import OwnRoutes
from bgp_bridge.speaker.config import SpeakerConfig
from bgp_bridge.speaker.speaker import Speaker
from bgp_bridge.wire.sdwan_nlri import SDWAN_FAMILIES
from nc_server.backend import Change, Host, StateProvider
from nc_server.data.tree import EMPTY, Node


class Sdwan(Part):
    """Makes the node an SD-WAN edge, a reflector or both, as configured."""

    def __init__(self, speaker: Speaker, bgp_of: Callable[[Node], SpeakerConfig | None]) -> None:
        self._speaker = speaker
        self._bgp_of = bgp_of
        self._settings = Settings()
        self._gate = Gate()
        self._own = OwnRoutes(self._gate)
        self._directory = Directory(speaker.rib, self._gate)
        self._tunnels = TunnelState(self._directory)
        self._routes = RouteState(self._directory, self._own, speaker)
        self._events = SdwanEvents(self._directory, self._own, self._tunnels)
        self._task: asyncio.Task[None] | None = None
        for family in SDWAN_FAMILIES:
            speaker.add_family(SdwanHandler(family))
        speaker.add_check(self._gate)
        speaker.add_originator(self._own)
        speaker.subscribe(self._directory)
        speaker.subscribe(self._events)

    def prepare(self, change: Change) -> Apply:
        """Read what changed, and encode the routes that it touches."""
        if all(change.after.get(name) is change.before.get(name) for name in (SDWAN, BGP)):
            return nothing
        node, bgp = change.after.get(SDWAN, EMPTY), self._bgp_of(change.after)
        settings = read_settings(node, bgp, self._settings)
        changes = route_changes(self._settings, settings, self._own)
        return lambda: self._apply(settings, changes)

    def _apply(self, new: Settings, changes: Changes) -> None:
        old, self._settings = self._settings, new
        self._gate.scope, self._gate.garden = new.scope, new.garden
        self._own.update(changes)
        gate_changed = new.scope != old.scope or new.garden is not old.garden
        self._speaker.refresh(self._own, [*changes, *(self._own.keys() if gate_changed else ())])
        affected = self._affected(old, new) if gate_changed else set()
        if gate_changed:
            self._speaker.recheck(ALL_FAMILIES, affected)
        # A mere reflector hears of the routes that a change concerns as they are checked again.
        if affected is None or new.edge != old.edge or (gate_changed and new.edge):
            self._directory.configure(new.edge)
        if changes:
            self._events.own_changed()

    def _affected(self, old: Settings, new: Settings) -> set[str] | None:
        """The addresses whose routes, in or out, must be looked at again; None for all."""
        if new.scope != old.scope or new.garden is None or old.garden is None:
            return None
        known = new.garden.affected(old.garden)
        # One with no session may have left routes behind, under a name that is known no more.
        return known | {
            address
            for address, neighbor in self._speaker.neighbors().items()
            if neighbor.peering is None or neighbor.peering.source.peer_name in known
        }

    def state(self) -> Mapping[str, StateProvider]:
        """Edges, tunnels and routes."""
        return {
            f"/{SDWAN}/remote-edges": self._tunnels.remote_edges,
            f"/{SDWAN}/tunnels": self._tunnels.tunnels,
            f"/{SDWAN}/underlay-routes": self._routes.underlay_routes,
            f"/{SDWAN}/client-routes": self._routes.client_routes,
            f"/{SDWAN}/advertised-routes": self._routes.advertised_routes,
        }

    async def start(self, host: Host) -> None:
        """Begin to report."""
        self._task = asyncio.create_task(self._events.run(host))

    async def stop(self) -> None:
        """Stop reporting."""
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
