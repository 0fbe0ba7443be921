"""Tells subscribers of changes to the state of neighbours."""

from bgp_bridge.northbound.bgp.config import BGP, MODULE
from bgp_bridge.northbound.bgp.state import (
    failure_to_data,
)
from bgp_bridge.speaker.routes import Listener
from bgp_bridge.speaker.session import State
from bgp_bridge.speaker.speaker import Speaker
from bgp_bridge.wire.family import Family
from nc_server.backend import Host
from nc_server.errors import Path


def neighbor_path(speaker: Speaker, address: str) -> Path:
    """Where a neighbour lies, be it configured or accepted by prefix."""
    neighbor = speaker.neighbors().get(address)
    return (BGP, ("dynamic-neighbor" if neighbor and neighbor.dynamic else "neighbor", address))


class BgpEvents(Listener):
    """Subscribe it before the speaker starts."""

    def __init__(self, speaker: Speaker, host: Host) -> None:
        self._speaker = speaker
        self._host = host
        self._established: set[str] = set()

    def state_changed(self, address: str) -> None:
        """Publish a neighbour's state, and notify if it came up or went down."""
        self._host.state_changed(neighbor_path(self._speaker, address))
        neighbor = self._speaker.neighbors().get(address)
        state = neighbor.state if neighbor else State.IDLE
        if (state is State.ESTABLISHED) == (address in self._established):
            return
        self._established ^= {address}
        body = {"address": address, "session-state": str(state)}
        if state is not State.ESTABLISHED and neighbor and neighbor.statistics.last_failure:
            body |= failure_to_data(neighbor.statistics.last_failure)
        self._host.notify(
            f"{MODULE}:neighbor-state-changed", lambda: body, neighbor_path(self._speaker, address)
        )

    def session_changed(self, address: str) -> None:
        """A dynamic neighbour may have come or gone."""
        self._host.state_changed((BGP, ("dynamic-neighbor", address)))
        self.state_changed(address)

    def end_of_rib(self, address: str, family: Family) -> None:
        """Publish a neighbour's state, with its counts of routes."""
        self._host.state_changed(neighbor_path(self._speaker, address))
