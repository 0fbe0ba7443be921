"""Which of several connections with one neighbour is kept."""

from collections.abc import Collection

from bgp_bridge.speaker.config import Identity
from bgp_bridge.speaker.connection import Connection
from bgp_bridge.speaker.peering import Peering
from bgp_bridge.speaker.session import State
from bgp_bridge.wire.messages import Cease, Notification
from bgp_bridge.wire.open import Open

_COLLISION = Notification.cease(Cease.COLLISION)


def close_superseded(connections: Collection[Connection], new: Connection) -> None:
    """A new connection replaces any unfinished one that the same side made."""
    for other in tuple(connections):
        unfinished = other.session.state is not State.ESTABLISHED
        if other is not new and other.inbound == new.inbound and unfinished:
            other.close("the neighbor opened another connection", _COLLISION)


def resolve_collision(
    connections: Collection[Connection],
    opened: Connection,
    peering: Peering | None,
    local: Identity,
    remote: Open,
) -> None:
    """RFC 4271 section 6.8, with RFC 6286 section 2.3 and RFC 4724 section 4.2."""
    # A neighbour that has restarted unnoticed takes over once it confirms the new session.
    if peering and not peering.restartable():
        opened.close("a session is already established", _COLLISION)
    rivals = [each for each in connections if each.session.state is State.OPEN_CONFIRM]
    if len(rivals) > 1:
        keep_inbound = (remote.router_id, remote.asn) > (local.router_id, local.asn)
        for rival in rivals:
            if rival.inbound != keep_inbound:
                rival.close("both sides connected at once", _COLLISION)
