"""Whether a tunnel can form between a local and a remote port, and on what terms."""

from typing import NamedTuple

from bgp_bridge.overlay.addresses import Address, rank
from bgp_bridge.overlay.edge import LocalEdge, LocalPort
from bgp_bridge.overlay.ipsec import Agreement, agree
from bgp_bridge.overlay.remote import RemotePort
from bgp_bridge.overlay.sdwan import Encapsulation, Nat, Port

_OPEN = frozenset({Nat.NONE, Nat.STATIC, Nat.FULL_CONE})
_UNPREDICTABLE = frozenset({Nat.SYMMETRIC, Nat.UNKNOWN})
_NEEDS_THE_PORT = _UNPREDICTABLE | {Nat.PORT_RESTRICTED_CONE}
_INITIATORS = {
    (True, True): "either",
    (False, True): "local",
    (True, False): "remote",
    (False, False): "both",
}


class Endpoint(NamedTuple):
    """Where packets for one end are sent, as far as that is known in advance."""

    address: Address | None
    port: int | None


class Eligible(NamedTuple):
    """A tunnel that can form. `initiator` is the name of a YANG enum."""

    local: Endpoint
    remote: Endpoint
    initiator: str
    encapsulation: Encapsulation | None
    sa: Agreement


class Ineligible(NamedTuple):
    """Why a tunnel cannot form. `cause` is the name of a YANG enum."""

    cause: str
    reason: str


def tunnel_between(
    edge: LocalEdge, local: LocalPort, node: Address, remote: RemotePort
) -> Eligible | Ineligible:
    """Judge one pair of ports. An end that describes no port is its node ID, with no NAT."""
    ours, theirs = local.port or Port(edge.node), remote.port or Port(node)
    leads = rank(edge.node) < rank(node)
    described = bool(local.port and remote.port)
    obstacle = _unreachable(ours, theirs)
    if described and not obstacle:
        obstacle = _forbidden(edge, local, ours, theirs)
    if obstacle:
        return obstacle
    encapsulation = None
    if described:
        first, second = (ours, theirs) if leads else (theirs, ours)
        encapsulation = next((e for e in first.encapsulations if e in second.encapsulations), None)
        if encapsulation is None:
            kinds = (port.encapsulations[0].name.lower() for port in (ours, theirs))
            reason = "no common encapsulation: local {}, remote {}".format(*kinds)
            return Ineligible("encapsulation", reason)
    sa = agree(local.ipsec or edge.ipsec, remote.ipsec, local_leads=leads)
    if isinstance(sa, str):
        return Ineligible("ipsec", sa)
    if not described and sa.form == "none":
        return Ineligible("encapsulation", "an end describes no port, and neither uses IPsec")
    if remote.port is None and local.private_transport:
        return Ineligible("transport-network", "the remote transport network is not known")
    initiator = _INITIATORS[_is_open(ours), _is_open(theirs)]
    return Eligible(_endpoint(ours), _endpoint(theirs), initiator, encapsulation, sa)


def _endpoint(port: Port) -> Endpoint:
    if port.nat is Nat.NONE:
        return Endpoint(port.local_address, port.local_port or None)
    if port.nat in _UNPREDICTABLE:
        return Endpoint(port.public_address, None)
    kept = port.local_port if port.nat is Nat.STATIC else 0
    return Endpoint(port.public_address, port.public_port or kept or None)


def _is_open(port: Port) -> bool:
    return port.nat in _OPEN and _endpoint(port).address is not None


def _unreachable(ours: Port, theirs: Port) -> Ineligible | None:
    local, remote = ((p.public_address or p.local_address).version for p in (ours, theirs))
    if local != remote:
        return Ineligible("address-family", f"the local end is IPv{local}, the remote IPv{remote}")
    if _is_open(ours) or _is_open(theirs):
        return None
    kinds = {ours.nat, theirs.nat}
    if kinds <= _NEEDS_THE_PORT and kinds & _UNPREDICTABLE:
        names = [p.nat.name.lower().replace("_", " ") for p in (ours, theirs)]
        if len(kinds) == 1:
            return Ineligible("nat", f"both ports are behind {names[0]} NAT")
        return Ineligible("nat", "a NAT that is {} cannot reach one that is {}".format(*names))
    if not (ours.public_address and theirs.public_address):
        return Ineligible("nat", "both ports are behind NAT, and a public address is not known")
    return None


def _forbidden(edge: LocalEdge, local: LocalPort, ours: Port, theirs: Port) -> Ineligible | None:
    here, there = ours.routing_domain, theirs.routing_domain
    if here != there and there not in edge.reachable_domains:
        return Ineligible("routing-domain", f"routing domain {here} does not reach {there}")
    here, there = ours.transport_network, theirs.transport_network
    if here != there and local.private_transport:
        return Ineligible(
            "transport-network", f"transport network {here} is private, and does not reach {there}"
        )
    return None
