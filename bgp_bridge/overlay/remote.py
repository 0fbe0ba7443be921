"""A remote edge, put together from its routes."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from bgp_bridge.overlay.addresses import Address, rank
from bgp_bridge.overlay.ipsec import NO_IPSEC, Offer
from bgp_bridge.overlay.sdwan import WHOLE_EDGE, EdgeRoute, HybridTunnel, Port, RouteKey


class Ranked(NamedTuple):
    """A received route with its preference, which is None if the inbound policy refuses it."""

    route: EdgeRoute
    preference: int | None


class RemotePort(NamedTuple):
    """Where tunnels to an edge can end. With no `port` that is the node ID."""

    name: str
    id: int
    port: Port | None
    ipsec: Offer
    colors: Mapping[int, int]
    """The preference of each color."""

    def preference(self, colors: Collection[int] = ()) -> int | None:
        """Its highest rank in these colors, or in any; None if it has none of them."""
        return max((p for c, p in self.colors.items() if not colors or c in colors), default=None)


class RemoteGateway(NamedTuple):
    """A gateway as one route offers it."""

    address: Address
    priority: int
    color: int
    preference: int


@dataclass(frozen=True, slots=True, eq=False)
class RemoteEdge:
    """What the accepted routes of one node say. Gateways are in order of preference."""

    node: Address
    ports: Mapping[str, RemotePort]
    gateways: tuple[RemoteGateway, ...]
    colors: tuple[int, ...]

    @classmethod
    def of(cls, node: Address, routes: Collection[Ranked]) -> "RemoteEdge":
        """Join routes, which may have come in any order."""
        routes = sorted(routes, key=lambda each: (each.route.key.port or 0, each.route.key.color))
        gateways = [
            RemoteGateway(*gateway, route.key.color, preference)
            for route, preference in routes
            if route.key.port is None and preference is not None
            for tunnel in route.tunnels
            for gateway in tunnel.gateways
        ]
        gateways.sort(key=lambda g: (not g.priority, -g.preference, -g.priority, rank(g.address)))
        colors = {route.key.color for route, preference in routes if preference is not None}
        ports = {port.name: port for port in _ports(routes)}
        return cls(node, ports, tuple(gateways), tuple(sorted(colors)))

    def gateway(self, colors: Collection[int] = ()) -> Address | None:
        """The preferred gateway for these colors, or for any."""
        return next((g.address for g in self.gateways if not colors or g.color in colors), None)


def ends_at(tunnel: HybridTunnel, node: Address) -> bool:
    """Whether a tunnel of an underlay route ends at the edge that the route describes."""
    return tunnel.endpoint == node or any(
        tunnel.endpoint in (port.local_address, port.public_address) for port in tunnel.ports
    )


def _underlay(routes: Iterable[Ranked]) -> Iterator[tuple[int, RouteKey, int | None, HybridTunnel]]:
    for (key, tunnels), preference in routes:
        for tunnel in tunnels:
            if key.port is not None and ends_at(tunnel, key.node):
                yield key.port, key, preference, tunnel


def _ports(routes: Collection[Ranked]) -> Iterator[RemotePort]:
    # Refused routes count here: refusing an edge's SAs must not leave its ports in the clear,
    # and refusing its ports must not open a tunnel to its node ID.
    shared: dict[int, Offer] = {}
    described: set[int] = set()
    for number, key, _, tunnel in _underlay(routes):
        if number != WHOLE_EDGE or tunnel.ports:
            described.add(key.color)
        elif not shared.get(key.color):
            shared[key.color] = tunnel.ipsec
    found: defaultdict[int, dict[tuple[Port | None, Offer], dict[int, int]]] = defaultdict(dict)
    for number, key, preference, tunnel in _underlay(routes):
        only_sas = number == WHOLE_EDGE and not tunnel.ports and key.color in described
        if preference is not None and not only_sas:
            ipsec = tunnel.ipsec or shared.get(key.color, NO_IPSEC)
            for port in tunnel.ports or (None,):
                found[number].setdefault((port, ipsec), {})[key.color] = preference
    for number, variants in found.items():
        for index, ((port, ipsec), colors) in enumerate(variants.items(), 1):
            name = f"{number}.{index}" if len(variants) > 1 else str(number)
            yield RemotePort(name, number, port, ipsec, colors)
