"""The part of the backend that serves flowconf-bgp, and runs the speaker."""

from collections.abc import Mapping
from ipaddress import ip_address

from bgp_bridge.northbound.bgp.config import BGP, speaker_config
from bgp_bridge.northbound.bgp.events import BgpEvents, neighbor_path
from bgp_bridge.northbound.bgp.state import (
    cache_state,
    listen_state,
    neighbor_state,
)
from bgp_bridge.northbound.part import Apply, Part, nothing
from bgp_bridge.speaker.config import Endpoint, SpeakerConfig
from bgp_bridge.speaker.neighbor import Neighbor
from bgp_bridge.speaker.speaker import Speaker
from nc_server.backend import Call, Change, Host, Operation, StateProvider
from nc_server.data.tree import Node
from nc_server.errors import DataError


class Bgp(Part):
    """Keeps the speaker as flowconf-bgp configures it."""

    def __init__(self) -> None:
        self.speaker = Speaker()
        self._last_read: tuple[Node | None, SpeakerConfig | None] = (None, None)

    def config_of(self, tree: Node) -> SpeakerConfig | None:
        """The speaker's configuration in a whole tree. Raises DataError."""
        node = tree.get(BGP)
        if node is not self._last_read[0]:
            self._last_read = node, speaker_config(node)
        return self._last_read[1]

    def prepare(self, change: Change) -> Apply:
        """Read the `bgp` container if it changed."""
        if change.after.get(BGP) is change.before.get(BGP):
            return nothing
        config = self.config_of(change.after)
        return lambda: self.speaker.configure(config)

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
        neighbor = self.speaker.neighbors().get(str(ip_address(address)))
        return neighbor_state(neighbor, self.speaker.rib) if neighbor else None

    def _dynamic_neighbors(self) -> Mapping[str, Node] | None:
        return {
            address: {
                "address": address,
                "group": neighbor.config.group,
                "state": neighbor_state(neighbor, self.speaker.rib),
            }
            for address, neighbor in self.speaker.neighbors().items()
            if neighbor.dynamic
        } or None

    def _listen_state(self, key: Endpoint) -> Node | None:
        listening = self.speaker.listening.get(_canonical(key))
        return listen_state(listening) if listening else None

    def _cache_state(self, key: Endpoint) -> Node | None:
        client = self.speaker.rpki_caches.get(_canonical(key))
        return cache_state(client) if client else None

    def _called(self, call: Call) -> Neighbor:
        address = call.keys[0]
        neighbor = self.speaker.neighbors().get(str(ip_address(address.partition("%")[0])))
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
        raise DataError(
            "operation-failed", cause, path=neighbor_path(self.speaker, neighbor.address)
        )

    async def start(self, host: Host) -> None:
        """Listen and dial."""
        self.speaker.subscribe(BgpEvents(self.speaker, host))
        await self.speaker.start()

    async def stop(self) -> None:
        """Close every session."""
        await self.speaker.stop()


def _canonical(endpoint: Endpoint) -> Endpoint:
    return str(ip_address(endpoint[0])), endpoint[1]
