"""What SD-WAN routes say: ports, gateways and hybrid tunnels.

The sources are draft-ietf-idr-sdwan-edge-discovery-13 and draft-sheng-idr-gw-exchange-in-sd-wan-02.
"""

from enum import IntEnum
from typing import NamedTuple

from bgp_bridge.flow.route_target import RouteTarget
from bgp_bridge.overlay.addresses import Address
from bgp_bridge.overlay.ipsec import NO_IPSEC, Offer

WHOLE_EDGE = 0
"""The port ID of a route that is for several ports."""


class Nat(IntEnum):
    """The kind of NAT before a port."""

    NONE = 1
    STATIC = 2
    FULL_CONE = 3
    RESTRICTED_CONE = 4
    PORT_RESTRICTED_CONE = 5
    SYMMETRIC = 6
    UNKNOWN = 7


class Encapsulation(IntEnum):
    """What wraps client packets."""

    GRE = 1
    VXLAN = 2


class Underlay(NamedTuple):
    """The link under a port. The types are numbers, because later drafts may add some."""

    connection: int
    port_type: int
    speed: int


class Port(NamedTuple):
    """A WAN port as it is advertised."""

    local_address: Address
    local_port: int = 0
    nat: Nat = Nat.NONE
    public_address: Address | None = None
    public_port: int = 0
    encapsulations: tuple[Encapsulation, ...] = (Encapsulation.GRE,)
    transport_network: int = 0
    routing_domain: int = 0
    underlay: Underlay | None = None


class Gateway(NamedTuple):
    """A gateway through which an edge is reached. Priority 0 asks that it be avoided."""

    address: Address
    priority: int


class HybridTunnel(NamedTuple):
    """One tunnel TLV of type 25. With no endpoint, it ends at the next hop."""

    endpoint: Address | None
    ports: tuple[Port, ...] = ()
    ipsec: Offer = NO_IPSEC
    gateways: tuple[Gateway, ...] = ()
    colors: tuple[int, ...] = ()


class RouteKey(NamedTuple):
    """An NLRI of SAFI 74. A gateway route has no port."""

    port: int | None
    color: int
    node: Address


class EdgeRoute(NamedTuple):
    """An underlay or gateway route. Each of its tunnels has an endpoint."""

    key: RouteKey
    tunnels: tuple[HybridTunnel, ...]


class Steering(NamedTuple):
    """What a client route says of its way. Each of its tunnels has an endpoint."""

    tunnels: tuple[HybridTunnel, ...] = ()
    by_community: bool = False
    colors: tuple[int, ...] = ()
    route_targets: tuple[RouteTarget, ...] = ()

    @property
    def endpoints(self) -> tuple[Address, ...]:
        """The node IDs of the edges that it points at."""
        return endpoints_of(self.tunnels)


def endpoints_of(tunnels: tuple[HybridTunnel, ...]) -> tuple[Address, ...]:
    """The egress endpoints of some tunnels, each once."""
    return tuple(dict.fromkeys(tunnel.endpoint for tunnel in tunnels if tunnel.endpoint))
