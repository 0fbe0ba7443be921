"""Resolves client routes to tunnels, and finds the routes that do not line up with them.

See draft-ietf-idr-sdwan-edge-discovery-13, section 10.1.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from bgp_bridge.overlay.addresses import Address, rank
from bgp_bridge.overlay.edge import LocalEdge
from bgp_bridge.overlay.remote import RemoteEdge, RemotePort, ends_at
from bgp_bridge.overlay.sdwan import WHOLE_EDGE, EdgeRoute, HybridTunnel, Steering
from bgp_bridge.overlay.tunnels import Eligible, tunnel_between


class Misalignment(NamedTuple):
    """What does not line up. `cause` is the name of a YANG enum."""

    cause: str
    reason: str


class Way(NamedTuple):
    """An eligible tunnel that a client route can take."""

    local_port: int
    node: Address
    remote_port: str
    preference: int
    gateway: Address | None


class Resolution(NamedTuple):
    """The ways of a client route, the most preferred first.

    One that points at several edges may have ways to some, and be misaligned with another.
    """

    ways: tuple[Way, ...] = ()
    misalignment: Misalignment | None = None


def resolve(
    steering: Steering, edge_of: Callable[[Address], RemoteEdge | None], local: LocalEdge | None
) -> Resolution:
    """Find the tunnels of a client route. With no local edge, only check the remote ends."""
    ways: dict[Way, None] = {}
    faults: list[Misalignment] = []
    for tunnel in steering.tunnels:
        node = tunnel.endpoint
        if node is None or (local and node == local.node):
            continue
        edge, colors = edge_of(node), steering.colors or tunnel.colors
        if edge is None or not edge.ports:
            faults.append(Misalignment("no-underlay", f"no underlay route describes {node}"))
            continue
        ports = _egress_ports(edge, tunnel, colors)
        if isinstance(ports, Misalignment):
            faults.append(ports)
        elif local:
            found = dict.fromkeys(_ways(local, edge, ports, colors))
            ways |= found
            if not found:
                faults.append(Misalignment("no-eligible-tunnel", f"no tunnel can form to {node}"))
    ordered = sorted(ways, key=lambda way: (-way.preference, rank(way.node), way.local_port))
    return Resolution(tuple(ordered), faults[0] if faults else None)


def _egress_ports(
    edge: RemoteEdge, tunnel: HybridTunnel, colors: tuple[int, ...]
) -> list[RemotePort] | Misalignment:
    """The ports that a client route's colors, and any sub-TLVs of its own, leave."""
    ports = [port for port in edge.ports.values() if port.preference(colors) is not None]
    if not ports:
        return Misalignment("color", f"{edge.node} has no port of color {_either(colors)}")
    if named := tuple(port.local_address for port in tunnel.ports):
        ports = [port for port in ports if port.port and port.port.local_address in named]
        if not ports:
            return Misalignment("port", f"{edge.node} has no port {_either(named)} for the route")
    if sas := tunnel.ipsec.identifiers:
        ports = [port for port in ports if sas & port.ipsec.identifiers]
        if not ports:
            reason = f"{edge.node} offers no SA {_either(tuple(sorted(sas)))} for the route"
            return Misalignment("security-association", reason)
    return ports


def _ways(
    local: LocalEdge, edge: RemoteEdge, ports: list[RemotePort], colors: tuple[int, ...]
) -> Iterator[Way]:
    gateway = edge.gateway(colors)
    for start in local.tunnel_ends:
        for port in ports:
            if isinstance(tunnel_between(local, start, edge.node, port), Eligible):
                yield Way(start.id, edge.node, port.name, port.preference(colors) or 0, gateway)


def underlay_misalignment(route: EdgeRoute, guarded: RemoteEdge | None) -> Misalignment | None:
    """What is wrong with a route of SAFI 74. `guarded` is its edge, if that must use IPsec."""
    number, color, node = route.key
    for tunnel in route.tunnels:
        if not ends_at(tunnel, node):
            reason = f"the egress endpoint {tunnel.endpoint} is not {node} or one of its ports"
            return Misalignment("egress-endpoint", reason)
    for port in guarded.ports.values() if guarded else ():
        if port.id == number and color in port.colors and not port.ipsec:
            what = node if number == WHOLE_EDGE and not port.port else f"port {port.name} of {node}"
            return Misalignment("security-association", f"{what} has no IPsec SA")
    return None


def _either(items: tuple[object, ...]) -> str:
    return " or ".join(map(str, items))
