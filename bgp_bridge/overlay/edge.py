"""This node as an SD-WAN edge: what it advertises, and its inbound policy."""

from collections.abc import Iterator
from ipaddress import IPv4Network, IPv6Network
from typing import NamedTuple

from bgp_bridge.flow.route_target import RouteTarget
from bgp_bridge.overlay.addresses import Address
from bgp_bridge.overlay.ipsec import NO_IPSEC, Offer
from bgp_bridge.overlay.sdwan import (
    WHOLE_EDGE,
    EdgeRoute,
    Gateway,
    HybridTunnel,
    Port,
    RouteKey,
    Steering,
)

DEFAULT_PREFERENCE = 100


class Term(NamedTuple):
    """One term of an inbound policy. An empty condition matches all; no preference refuses."""

    sequence: int
    preference: int | None
    ports: frozenset[int] = frozenset()
    colors: frozenset[int] = frozenset()
    nodes: tuple[IPv4Network | IPv6Network, ...] = ()

    def matches(self, key: RouteKey) -> bool:
        """Whether the term decides on this route."""
        return (
            (not self.ports or key.port in self.ports)
            and (not self.colors or key.color in self.colors)
            and (not self.nodes or any(key.node in nodes for nodes in self.nodes))
        )


class InboundPolicy(NamedTuple):
    """Accepts and ranks routes (draft-ietf-idr-sdwan-edge-discovery-13, section 9.2)."""

    terms: tuple[Term, ...] = ()
    accepts_others: bool = True
    route_targets: frozenset[RouteTarget] = frozenset()

    def preference(self, key: RouteKey) -> int | str:
        """The rank of an underlay or gateway route, or why it is refused."""
        for term in self.terms:
            if term.matches(key):
                refusal = f"inbound policy: term {term.sequence} refuses it"
                return refusal if term.preference is None else term.preference
        return DEFAULT_PREFERENCE if self.accepts_others else "inbound policy: no term accepts it"

    def objection(self, steering: Steering) -> str | None:
        """Why a client route is refused."""
        if self.route_targets and self.route_targets.isdisjoint(steering.route_targets):
            return "inbound policy: it has none of the imported route targets"
        return None


class LocalPort(NamedTuple):
    """A port of this edge. With no `port` it stands for the edge itself."""

    id: int
    port: Port | None
    colors: tuple[int, ...] = ()
    ipsec: Offer = NO_IPSEC
    private_transport: bool = False


class ClientRoute(NamedTuple):
    """A prefix behind this edge. `kind` is the name of a YANG enum."""

    kind: str
    prefix: IPv4Network | IPv6Network
    node: Address
    steering: Steering
    rd: bytes = b""
    label: int = 0
    local_preference: int | None = None


class LocalEdge(NamedTuple):
    """Everything that is configured of this edge but its client routes."""

    node: Address
    colors: tuple[int, ...]
    ports: tuple[LocalPort, ...] = ()
    ipsec: Offer = NO_IPSEC
    gateways: tuple[tuple[Gateway, tuple[int, ...]], ...] = ()
    """Each with its colors."""
    per_node: bool = False
    reachable_domains: frozenset[int] = frozenset()
    policy: InboundPolicy = InboundPolicy()
    has_ports: bool = False
    """Whether any port is configured, even if all are disabled."""

    @property
    def tunnel_ends(self) -> tuple[LocalPort, ...]:
        """The ports at which tunnels start, or else the edge itself."""
        return self.ports if self.has_ports else (LocalPort(WHOLE_EDGE, None),)

    def routes(self) -> Iterator[EdgeRoute]:
        """Its underlay and gateway routes. The edge's own SAs go in the route of port 0."""
        for color in self.colors:
            ports = {
                port.id: HybridTunnel(self.node, (port.port,), port.ipsec)
                for port in self.ports
                if port.port and color in port.colors
            }
            # On its own, this TLV would offer a tunnel to the node ID that no port backs.
            needed = bool(self.ipsec and ports) or not self.has_ports
            whole = (HybridTunnel(self.node, ipsec=self.ipsec),) * needed
            if self.per_node:
                whole, ports = (*whole, *ports.values()), {}
            if whole:
                yield EdgeRoute(RouteKey(WHOLE_EDGE, color, self.node), whole)
            for number, tunnel in ports.items():
                yield EdgeRoute(RouteKey(number, color, self.node), (tunnel,))
            if gateways := tuple(gateway for gateway, colors in self.gateways if color in colors):
                tunnel = HybridTunnel(self.node, gateways=gateways)
                yield EdgeRoute(RouteKey(None, color, self.node), (tunnel,))
