"""Which SD-WAN routes a node lets in, and to whom it passes them on."""

from collections.abc import Collection
from dataclasses import dataclass

from bgp_bridge.overlay.garden import Claims, Garden, Member
from bgp_bridge.overlay.sdwan import endpoints_of
from bgp_bridge.speaker.routes import Audience, Path, Source
from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.sdwan_nlri import SDWAN_FAMILIES, decode_key
from bgp_bridge.wire.sdwan_route import CLIENT_FAMILIES, Signal, rd_of, read_signal

ALL_FAMILIES = (*SDWAN_FAMILIES, *(family for family in Family if family in CLIENT_FAMILIES))

_EXTERNAL = "SD-WAN routes cross an AS border only at an external-neighbor"


@dataclass(frozen=True, slots=True)
class Scope:
    """The settings that hold for an edge and a reflector alike."""

    in_use: bool = False
    """Whether the node has to do with SD-WAN. If not, client routes are routes like any other."""
    allow_special: bool = False
    external_neighbors: frozenset[str] = frozenset()


class Gate:
    """The speaker's `RouteCheck`. With no garden it lets routes in, and passes none on."""

    def __init__(self) -> None:
        self.scope = Scope()
        self.garden: Garden | None = None

    def families(self) -> Collection[Family]:
        """The families that it judges at present."""
        return ALL_FAMILIES if self.scope.in_use else SDWAN_FAMILIES

    def signal(self, attributes: PathAttributes, source: Source) -> Signal:
        """What attributes say of SD-WAN."""
        gateway_type = source.codepoints.associated_gateway_sub_tlv
        return read_signal(attributes, gateway_type, self.scope.allow_special)

    def claims(self, family: Family, nlri: bytes, path: Path) -> Claims | None:
        """What a route claims, or None if it is no business of SD-WAN."""
        received, garden = path.received, self.garden
        if family in SDWAN_FAMILIES:
            signal = self.signal(received, path.source)
            # An endpoint may be the address of a port, but not the node ID of another edge.
            ends = [t.endpoint for t in signal.tunnels if garden and t.endpoint in garden.by_node]
            named = (decode_key(nlri).node, *filter(None, ends))
            return Claims(named, signal.steering.route_targets)
        # An edge's routes are confined even with no tunnel, or it could go around the wall.
        sender = self._who(path.source)
        confined = garden is not None and sender in garden.by_neighbor
        from_peer = garden is not None and sender in garden.peers
        if not (confined or from_peer or received.ext_communities or received.tunnel_encapsulation):
            return None
        signal = self.signal(received, path.source)
        nodes = endpoints_of((*signal.steering.tunnels, *signal.tunnels))
        if garden and not nodes and signal.next_hop in garden.by_node and (confined or from_peer):
            nodes = (signal.next_hop,)
        elif not (confined or signal.names_tunnel):
            return None
        return Claims(nodes, signal.steering.route_targets, rd_of(family, nlri), is_client=True)

    def amend(self, family: Family, attributes: PathAttributes, source: Source) -> PathAttributes:
        """Take out the void tunnel TLVs (RFC 9012 section 13)."""
        if attributes.tunnel_encapsulation is None:
            return attributes
        kept = self.signal(attributes, source).attribute.kept
        if kept in (b"", attributes.tunnel_encapsulation):
            return attributes
        return attributes._replace(tunnel_encapsulation=kept)

    def refuse(self, family: Family, nlri: bytes, path: Path) -> str | None:
        """Why a received route must be refused."""
        claims = self.claims(family, nlri, path)
        if claims is None:
            return None
        source = path.source
        signal = self.signal(path.received, source)
        if signal.names_tunnel and self._is_outside(source.address, source.external):
            return _EXTERNAL
        if signal.fault:
            return signal.fault
        if not (claims.is_client or signal.tunnels):
            return "it has no SD-WAN hybrid tunnel"
        reason = self.garden.objection(self._who(source), claims) if self.garden else None
        return reason and f"walled garden: {reason}"

    def withhold(self, family: Family, nlri: bytes, path: Path, audience: Audience) -> str | None:
        """Why a received route must not be passed on to this neighbour."""
        claims = self.claims(family, nlri, path)
        if claims is None:
            return None
        if self.garden is None:
            return "this node is not an SD-WAN reflector"
        return self.barrier(self.owner(path, claims), claims, audience)

    def barrier(self, owner: Member | None, claims: Claims, audience: Audience) -> str | None:
        """Why a route of an edge, which may be this node, must not go to a neighbour."""
        if self._is_outside(audience.address, audience.external):
            return _EXTERNAL
        if self.garden and not self.garden.lets_out(owner, claims, self._who(audience)):
            return "walled garden: no group lets the neighbor learn it"
        return None

    def owner(self, path: Path, claims: Claims) -> Member | None:
        """The edge of the garden that a route comes from."""
        return self.garden.owner(self._who(path.source), claims) if self.garden else None

    def _who(self, peer: Source | Audience) -> str:
        return self.garden.identify(peer.address, peer.peer_name) if self.garden else peer.address

    def _is_outside(self, address: str, external: bool) -> bool:
        return external and address not in self.scope.external_neighbors
