"""Joins the speaker to the server: the state, actions and notifications of flowconf-bgp."""

from collections.abc import Mapping
from ipaddress import ip_address

from bgp_bridge.northbound.bgp_config import BGP, MODULE, speaker_config
from bgp_bridge.northbound.bgp_state import (
    cache_state,
    failure_to_data,
    listen_state,
    neighbor_state,
)
from bgp_bridge.speaker.config import Endpoint
from bgp_bridge.speaker.neighbor import Neighbor
from bgp_bridge.speaker.routes import Listener
from bgp_bridge.speaker.session import State
from bgp_bridge.speaker.speaker import Speaker
from bgp_bridge.wire.family import Family
from nc_server.backend import Call, Host, Operation, StateProvider
from nc_server.data.tree import Node
from nc_server.errors import DataError, Path

__all__ = ["BGP", "MODULE", "BgpNorthbound", "speaker_config"]


class BgpNorthbound(Listener):
    """The part of a backend that serves flowconf-bgp, but for `speaker_config`."""

    def __init__(self, speaker: Speaker) -> None:
        self._speaker = speaker
        self._host: Host
        self._established: set[str] = set()

    def attach(self, host: Host) -> None:
        """Report changes to the server from now on. Call it before the speaker starts."""
        self._host = host
        self._speaker.subscribe(self)

    def state(self) -> Mapping[str, StateProvider]:
        """The providers of operational state, by schema path."""
        return {
            f"/{BGP}/neighbor/state": self._neighbor_state,
            f"/{BGP}/dynamic-neighbor": self._dynamic_neighbors,
            f"/{BGP}/listen/state": self._listen_state,
            f"/{BGP}/rpki/cache/state": self._cache_state,
        }

    def operations(self) -> Mapping[str, Operation]:
        """The handlers of actions, by schema path."""
        return {
            f"/{BGP}/{entries}/{name}": handler
            for entries in ("neighbor", "dynamic-neighbor")
            for name, handler in (("reset", self._reset), ("refresh", self._refresh))
        }

    def _neighbor_state(self, address: str) -> Node | None:
        neighbor = self._speaker.neighbors().get(str(ip_address(address)))
        return neighbor_state(neighbor, self._speaker.rib) if neighbor else None

    def _dynamic_neighbors(self) -> Mapping[str, Node] | None:
        return {
            address: {
                "address": address,
                "group": neighbor.config.group,
                "state": neighbor_state(neighbor, self._speaker.rib),
            }
            for address, neighbor in self._speaker.neighbors().items()
            if neighbor.dynamic
        } or None

    def _listen_state(self, key: Endpoint) -> Node | None:
        listening = self._speaker.listening.get(_canonical(key))
        return listen_state(listening) if listening else None

    def _cache_state(self, key: Endpoint) -> Node | None:
        client = self._speaker.rpki_caches.get(_canonical(key))
        return cache_state(client) if client else None

    def _called(self, call: Call) -> Neighbor:
        address = call.keys[0]
        neighbor = self._speaker.neighbors().get(str(ip_address(address.partition("%")[0])))
        if neighbor is None:
            raise DataError("data-missing", f"there is no neighbor {address}", path=(BGP,))
        return neighbor

    async def _reset(self, call: Call) -> None:
        self._called(call).reset(call.input.get("message", ""))

    async def _refresh(self, call: Call) -> None:
        neighbor = self._called(call)
        if neighbor.peering is None:
            cause = "no session is established"
        elif call.input.get("direction") == "out":
            for family in neighbor.peering.families.values():
                neighbor.peering.outbox.repeat(family)
            return
        elif neighbor.request_routes():
            return
        else:
            cause = "the neighbor does not offer route refresh"
        raise DataError("operation-failed", cause, path=self._path(neighbor.address))

    def _path(self, address: str) -> Path:
        neighbor = self._speaker.neighbors().get(address)
        return (BGP, ("dynamic-neighbor" if neighbor and neighbor.dynamic else "neighbor", address))

    def state_changed(self, address: str) -> None:
        """Publish a neighbour's state, and notify if it came up or went down."""
        self._host.state_changed(self._path(address))
        neighbor = self._speaker.neighbors().get(address)
        state = neighbor.state if neighbor else State.IDLE
        if (state is State.ESTABLISHED) == (address in self._established):
            return
        self._established ^= {address}
        body = {"address": address, "session-state": str(state)}
        if state is not State.ESTABLISHED and neighbor and neighbor.statistics.last_failure:
            body |= failure_to_data(neighbor.statistics.last_failure)
        self._host.notify(f"{MODULE}:neighbor-state-changed", lambda: body, self._path(address))

    def session_changed(self, address: str) -> None:
        """A dynamic neighbour may have come or gone."""
        self._host.state_changed((BGP, ("dynamic-neighbor", address)))
        self.state_changed(address)

    def end_of_rib(self, address: str, family: Family) -> None:
        """Publish a neighbour's state, with its counts of routes."""
        self._host.state_changed(self._path(address))


def _canonical(endpoint: Endpoint) -> Endpoint:
    return str(ip_address(endpoint[0])), endpoint[1]
