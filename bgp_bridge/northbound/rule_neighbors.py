"""Tells the rule table what it must know of neighbours to keep overlapping rules in order."""

from bgp_bridge.northbound.bgp.config import BGP
from bgp_bridge.northbound.rules import FLOWSPEC
from bgp_bridge.rules.table import DEFAULT_MAX_DERIVED, RuleTable
from bgp_bridge.speaker.routes import Announcement, Audience, Listener
from bgp_bridge.speaker.speaker import Speaker
from nc_server.backend import Change
from nc_server.data.tree import EMPTY


class RuleNeighbors(Listener):
    """An accept that export policy keeps from a neighbour must hold later rules back too."""

    def __init__(self, table: RuleTable, speaker: Speaker) -> None:
        self._table = table
        self._neighbors = speaker.neighbors()
        table.refusal = self._refusal
        speaker.subscribe(self)

    def _refusal(self, audience: Audience, route: Announcement) -> str | None:
        neighbor = self._neighbors.get(audience.address)
        return neighbor.export_refusal(route) if neighbor else None

    def apply(self, change: Change) -> None:
        """Follow a change that the speaker and the table have taken."""
        limit = change.after.get(FLOWSPEC, EMPTY).get("max-derived-routes", DEFAULT_MAX_DERIVED)
        if limit != self._table.max_derived or change.after.get(BGP) != change.before.get(BGP):
            self._table.rearrange(limit)

    def session_changed(self, address: str) -> None:
        """What was worked out for a session ends with it."""
        neighbor = self._neighbors.get(address)
        if not (neighbor and neighbor.audience):
            self._table.session_ended(address)
