"""The part of the backend that serves flowconf-evpn: it sends bindings, and imports them."""

import asyncio
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from time import monotonic

from bgp_bridge.northbound.evpn.config import (
    EVPN,
    MODULE,
    OwnBinding,
    OwnKey,
    Settings,
    read_change,
)
from bgp_bridge.northbound.evpn.state import EvpnState
from bgp_bridge.northbound.part import Apply, Part, nothing
from bgp_bridge.overlay.bindings import Binding, BindingState
from bgp_bridge.speaker.config import SpeakerConfig
from bgp_bridge.speaker.evpn import EvpnHandler
from bgp_bridge.speaker.routes import Listener, Originator
from bgp_bridge.speaker.slices import chunks
from bgp_bridge.speaker.speaker import Speaker
from bgp_bridge.wire.evpn import RouteType, decode_evpn, evpn_key, sync_ids
from bgp_bridge.wire.family import Family
from nc_server.backend import Change, Host, StateProvider
from nc_server.data.tree import EMPTY, Node
from nc_server.errors import Path
from nc_server.pacing import pause, run_paced


def _route_path(key: bytes) -> Path:
    return (EVPN, "received", ("route", key.hex()))


class Evpn(Part, Listener):
    """Binding sync. With no sync ID configured, EVPN routes are only held and passed on."""

    def __init__(self, speaker: Speaker, bgp_of: Callable[[Node], SpeakerConfig | None]) -> None:
        """`bgp_of` reads the speaker's configuration from a whole tree."""
        self._speaker = speaker
        self._bgp_of = bgp_of
        self._state = EvpnState(speaker)
        self._own, self._table = self._state.own, self._state.table
        self._host: Host | None = None
        self._task: asyncio.Task[None] | None = None
        self._retained = asyncio.Event()
        speaker.add_family(EvpnHandler())
        speaker.add_originator(self._own)
        speaker.subscribe(self)

    def prepare(self, change: Change) -> Apply:
        """Read and check the VLANs and bindings that a change touches."""
        before, after = change.before.get(EVPN, EMPTY), change.after.get(EVPN, EMPTY)
        bgp, old = self._bgp_of(change.after), self._state.settings
        identity = bgp.identity if bgp else None
        if after is before and identity == old.identity:
            return nothing
        settings, bindings = read_change(old, before, after, identity)
        return lambda: self._apply(settings, bindings)

    def _apply(self, settings: Settings, bindings: Mapping[OwnKey, OwnBinding | None]) -> None:
        old, self._state.settings = self._state.settings, settings
        for keys in chunks(list(bindings)):
            for key in keys:
                self._set_own(key, bindings[key])
            self._speaker.refresh(self._own, keys)
            pause()
        if (old.groups.keys(), old.codepoints) != (settings.groups.keys(), settings.codepoints):
            for routes in chunks([*self._speaker.rib.nlris(Family.EVPN), *self._table.received]):
                self._import(routes)
                pause()
        self._retained.set()
        self._changed(EVPN)

    def _set_own(self, key: OwnKey, new: OwnBinding | None) -> None:
        old = self._own.entries.pop(key, None)
        concerned = [self._table.keys_at(own.binding) for own in (old, new) if own]
        with self._reporting([route for routes in concerned for route in routes]):
            if old:
                self._table.remove_local(old.vlan.id, old.binding)
            if new:
                self._table.add_local(new.vlan.id, new.binding)
                self._own.entries[key] = new
        # Only a binding that no longer holds is withdrawn with the community (section 6.1.1).
        if old and (new is None or new.binding.mac != old.binding.mac):
            self._mark(old, old.vlan.sync_community)
        if new and self._speaker.marks:
            self._mark(new)

    def _mark(self, own: OwnBinding, *communities: bytes) -> None:
        self._speaker.marks.set(Family.EVPN, evpn_key(own.announcement.nlri), communities)

    def routes_changed(self, family: Family, nlris: Collection[bytes]) -> None:
        """Import what came, and retain what went."""
        if family is not Family.EVPN:
            return
        if self._state.settings.groups:
            self._import(nlris)
        if self._host and self._host.watched():
            for key in nlris:
                self._changed(*_route_path(key))

    def _import(self, keys: Collection[bytes]) -> None:
        with self._reporting(keys):
            for key in keys:
                if key[0] == RouteType.MAC_IP:
                    self._import_route(key)

    def _import_route(self, key: bytes) -> None:
        settings, paths = self._state.settings, self._speaker.rib.paths(Family.EVPN, key)
        known = self._table.received.get(key)
        if not paths and known and known.binding.sync_id in settings.groups:
            mark = self._speaker.marks.get(Family.EVPN, key)
            self._table.withdraw(key, sync_ids(mark, settings.codepoints), monotonic())
            self._retained.set()
            return
        self._table.forget(key)
        for path in paths:
            carried = sync_ids(path.attributes.ext_communities, settings.codepoints)
            ours = [sync_id for sync_id in carried if sync_id in settings.groups]
            if path.valid and ours and (route := decode_evpn(key)).ip:
                self._table.learn(key, Binding(ours[0], route.ip, route.mac), path.nlri or key)
                return

    @contextmanager
    def _reporting(self, keys: Iterable[bytes]) -> Iterator[None]:
        """Tell subscribers of each of these received bindings whose state the block changes."""
        host = self._host
        before = {key: self._table.state(key) for key in keys} if host and host.watched() else {}
        yield
        for key, was in before.items():
            now = self._table.state(key)
            if host and now is not was and (route := self._state.route(key)):
                host.notify(f"{MODULE}:binding-changed", route.copy, _route_path(key))
                self._changed(*_route_path(key))
                if BindingState.CLASH in (was, now):
                    self._changed(EVPN, "vlan")

    def delivered(self, address: str, originator: Originator, keys: Collection[Hashable]) -> None:
        """The status of some configured bindings may have changed."""
        if originator is self._own:
            self._changed(EVPN, "vlan")

    def session_changed(self, address: str) -> None:
        """Each configured binding has an entry for this neighbour."""
        if self._own.entries:
            self._changed(EVPN, "vlan")

    def _changed(self, *path: str | tuple[str, object]) -> None:
        if self._host:
            self._host.state_changed(path)

    def state(self) -> Mapping[str, StateProvider]:
        """The status of configured bindings, and the received routes."""
        return {
            f"/{EVPN}/vlan/binding/status": self._state.status,
            f"/{EVPN}/received": self._state.received,
        }

    async def start(self, host: Host) -> None:
        """Begin to report, and to drop withdrawn bindings when their time is up."""
        self._host = host
        self._task = asyncio.create_task(self._keep_time())

    async def stop(self) -> None:
        """End the background work."""
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])

    async def _keep_time(self) -> None:
        while True:
            self._retained.clear()
            await run_paced(self._drop_overdue)
            oldest, seconds = self._table.oldest_withdrawal, self._state.settings.retention_time
            with suppress(TimeoutError):
                async with asyncio.timeout(oldest and oldest + seconds - monotonic()):
                    await self._retained.wait()

    def _drop_overdue(self) -> None:
        for key in self._table.overdue(monotonic() - self._state.settings.retention_time):
            self._table.forget(key)
            self._changed(*_route_path(key))
            pause()
