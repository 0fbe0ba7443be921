"""The part of the backend that runs the speaker."""

from collections.abc import Mapping

from bgp_bridge.northbound.bgp import BGP, BgpNorthbound, speaker_config
from bgp_bridge.northbound.bgp_config import NeighborExtension
from bgp_bridge.northbound.part import Apply, Part, nothing
from bgp_bridge.speaker.config import SpeakerConfig
from bgp_bridge.speaker.speaker import Speaker
from nc_server.backend import Change, Host, Operation, StateProvider
from nc_server.data.tree import Node


class Bgp(Part):
    """Keeps the speaker as flowconf-bgp configures it."""

    def __init__(self) -> None:
        self.speaker = Speaker()
        self.extensions: list[NeighborExtension] = []
        """Other features' readers of a neighbour's settings."""
        self._northbound = BgpNorthbound(self.speaker)
        self._last_read: tuple[Node | None, SpeakerConfig | None] = (None, None)

    def config_of(self, tree: Node) -> SpeakerConfig | None:
        """The speaker's configuration in a whole tree. Raises DataError."""
        node = tree.get(BGP)
        if node is not self._last_read[0]:
            self._last_read = node, speaker_config(node, self.extensions)
        return self._last_read[1]

    def prepare(self, change: Change) -> Apply:
        """Read the `bgp` container if it changed."""
        if change.after.get(BGP) is change.before.get(BGP):
            return nothing
        config = self.config_of(change.after)
        return lambda: self.speaker.configure(config)

    def state(self) -> Mapping[str, StateProvider]:
        """Neighbours, listening sockets and RPKI caches."""
        return self._northbound.state()

    def operations(self) -> Mapping[str, Operation]:
        """The actions on a neighbour."""
        return self._northbound.operations()

    async def start(self, host: Host) -> None:
        """Listen and dial."""
        self._northbound.attach(host)
        await self.speaker.start()

    async def stop(self) -> None:
        """Close every session."""
        await self.speaker.stop()
