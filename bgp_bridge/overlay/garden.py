"""The walled garden of a reflector: whose routes are whose, and who may learn them.

See draft-ietf-idr-sdwan-edge-discovery-13, sections 4.2 and 11.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from bgp_bridge.flow.rd import format_rd
from bgp_bridge.flow.route_target import RouteTarget
from bgp_bridge.overlay.addresses import Address


class Claims(NamedTuple):
    """What a route says is its sender's."""

    nodes: tuple[Address, ...]
    route_targets: tuple[RouteTarget, ...] = ()
    rd: bytes = b""
    is_client: bool = False


class Membership(NamedTuple):
    """The place of an edge in one group."""

    spoke: bool = False
    route_targets: frozenset[RouteTarget] = frozenset()
    """If there are any, only client routes with one of them pass within the group."""


@dataclass(frozen=True, slots=True)
class Member:
    """An edge as the reflector knows it."""

    name: str
    neighbors: frozenset[str]
    nodes: frozenset[Address]
    route_targets: frozenset[RouteTarget] = frozenset()
    rds: frozenset[bytes] = frozenset()
    needs_ipsec: bool = False
    groups: Mapping[str, Membership] = field(default_factory=dict)

    def objection(self, claims: Claims) -> str | None:
        """The first thing that a route claims and that is not this edge's."""
        foreign = [f"node ID {node}" for node in claims.nodes if node not in self.nodes]
        foreign += (
            f"route target {target}"
            for target in claims.route_targets
            if target not in self.route_targets
        )
        if self.rds and claims.rd and claims.rd not in self.rds:
            foreign.append(f"route distinguisher {format_rd(claims.rd)}")
        return f"{foreign[0]} does not belong to edge {self.name}" if foreign else None

    def shows(self, claims: Claims, other: "Member") -> bool:
        """Whether a route of this edge may go to another."""
        for name, ours in self.groups.items():
            theirs = other.groups.get(name)
            if theirs is None or (ours.spoke and theirs.spoke):
                continue
            limited = claims.is_client and ours.route_targets
            if not limited or not ours.route_targets.isdisjoint(claims.route_targets):
                return True
        return False


class Garden:
    """The edges of a deployment and the other reflectors, by neighbour and by node ID."""

    def __init__(self, members: Iterable[Member] = (), peers: Collection[str] = ()) -> None:
        self.members = {member.name: member for member in members}
        self.peers = frozenset(peers)
        self.by_neighbor = {n: each for each in self.members.values() for n in each.neighbors}
        self.by_node = {node: each for each in self.members.values() for node in each.nodes}

    def identify(self, address: str, certified_name: str | None) -> str:
        """What a neighbour is known by here: a name that TLS proved, or else its address."""
        return certified_name if certified_name in self.by_neighbor and certified_name else address

    def owner(self, sender: str, claims: Claims) -> Member | None:
        """The edge that a route comes from: its sender, unless that is another reflector."""
        if sender in self.peers:
            return self.by_node.get(claims.nodes[0]) if claims.nodes else None
        return self.by_neighbor.get(sender)

    def objection(self, sender: str, claims: Claims) -> str | None:
        """Why a route is not let in."""
        if owner := self.owner(sender, claims):
            return owner.objection(claims)
        if sender in self.peers:
            return "it names no node ID of a known edge"
        return f"{sender} is not the neighbor of any edge"

    def lets_out(self, owner: Member | None, claims: Claims, receiver: str) -> bool:
        """Whether a route of an edge may go to a neighbour."""
        if owner is None:
            return False
        if receiver in self.peers:
            return bool(claims.nodes)  # Without a node ID it could not tell whose route it is.
        other = self.by_neighbor.get(receiver)
        return other is not None and owner.shows(claims, other)

    def affected(self, old: "Garden") -> set[str]:
        """The neighbours whose routes, in or out, may differ from what they were in `old`."""
        changed = [
            member
            for ours, theirs in ((self, old), (old, self))
            for name, member in ours.members.items()
            if (other := theirs.members.get(name)) is not member and other != member
        ]
        peers = self.peers | old.peers if changed else self.peers ^ old.peers
        return {*peers, *(neighbor for member in changed for neighbor in member.neighbors)}
