"""The configuration of flowconf-evpn, as values, and what a commit changes in it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from ipaddress import IPv4Address, ip_address
from typing import NamedTuple

from bgp_bridge.flow.rd import format_rd, parse_rd
from bgp_bridge.flow.route_target import RouteTarget
from bgp_bridge.northbound.parsing import parsed
from bgp_bridge.overlay.bindings import Binding
from bgp_bridge.speaker.config import Identity
from bgp_bridge.speaker.routes import Announcement
from bgp_bridge.wire import evpn
from bgp_bridge.wire.action_communities import encode_route_target, with_communities
from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS, CodePoints
from bgp_bridge.wire.family import Family
from nc_server.data.tree import EMPTY, Node, entries_at
from nc_server.errors import DataError, Path
from nc_server.pacing import pause

MODULE = "flowconf-evpn"
EVPN = f"{MODULE}:evpn"

_RETENTION_TIME = 300
_BOTTOM_OF_STACK = 1

OwnKey = tuple[int, str]
"""The keys of a VLAN and of one of its bindings."""


class Vlan(NamedTuple):
    """What the routes of one VLAN share, with the defaults filled in."""

    id: int
    sync_id: int
    rd: bytes
    """Empty if it would come from the router ID, and BGP is not configured."""
    tag: int
    label: int
    attributes: PathAttributes
    sync_community: bytes


class OwnBinding(NamedTuple):
    """A configured binding."""

    vlan: Vlan
    binding: Binding
    esi: bytes
    advertise: bool

    @property
    def announcement(self) -> Announcement:
        """Its route. The VLAN must have a route distinguisher."""
        vlan, (_, ip, mac) = self.vlan, self.binding
        kind = evpn.RouteType.MAC_IP
        route = evpn.EvpnRoute(kind, vlan.rd, self.esi, vlan.tag, mac, ip, labels=(vlan.label,))
        return Announcement(Family.EVPN, evpn.encode_evpn(route), vlan.attributes)


@dataclass(frozen=True, slots=True)
class Settings:
    """All but the bindings."""

    identity: Identity | None = None
    sync_id: int | None = None
    next_hop: bytes = b""
    retention_time: int = _RETENTION_TIME
    vlans: Mapping[int, Vlan] = field(default_factory=dict)
    groups: Mapping[int, tuple[int, ...]] = field(default_factory=dict)
    """The sync IDs that are imported, each with the VLANs that have it."""

    @property
    def codepoints(self) -> CodePoints:
        """The code points in use."""
        return self.identity.codepoints if self.identity else DEFAULT_CODEPOINTS


def read_change(
    old: Settings, before: Node, after: Node, identity: Identity | None
) -> tuple[Settings, dict[OwnKey, OwnBinding | None]]:
    """The new settings, and the bindings that differ, from two `evpn` containers.

    Raises DataError.
    """
    hop = _unicast(after["next-hop"], (EVPN, "next-hop")) if "next-hop" in after else b""
    shared = identity, after.get("sync-id"), hop
    was, now = entries_at(before, ("vlan",)), entries_at(after, ("vlan",))
    changed = {number for number, _, _ in now.diff(was)}
    if shared != (old.identity, old.sync_id, old.next_hop):
        changed.update(now)
    vlans, inherited = dict(old.vlans), Settings(*shared)
    bindings: dict[OwnKey, OwnBinding | None] = {}
    for number in sorted(changed):
        vlan = _vlan(now[number], inherited) if number in now else None
        nodes = was.get(number, EMPTY), now.get(number, EMPTY)
        for address, node in _bindings(*nodes, everything=vlan != vlans.pop(number, None)):
            bindings[number, address] = _binding(vlan, node) if vlan and node else None
            pause()
        if vlan:
            vlans[number] = vlan
    groups = old.groups
    if inherited.sync_id != old.sync_id or any(vlans.get(n) != old.vlans.get(n) for n in changed):
        _check_distinct(vlans)
        groups = _groups(inherited.sync_id, vlans)
    return Settings(*shared, after.get("retention-time", _RETENTION_TIME), vlans, groups), bindings


def _bindings(before: Node, after: Node, *, everything: bool) -> Iterator[tuple[str, Node | None]]:
    now = entries_at(after, ("binding",))
    for address, _, node in now.diff(entries_at(before, ("binding",))):
        if node is None or not everything:
            yield address, node
    if everything:
        yield from now.unsorted()


def _groups(sync_id: int | None, vlans: Mapping[int, Vlan]) -> dict[int, tuple[int, ...]]:
    members: dict[int, list[int]] = {} if sync_id is None else {sync_id: []}
    for number in sorted(vlans):
        members.setdefault(vlans[number].sync_id, []).append(number)
    return {each: tuple(numbers) for each, numbers in members.items()}


def _check_distinct(vlans: Mapping[int, Vlan]) -> None:
    """On the wire, one VLAN's route would replace the other's."""
    seen: dict[tuple[bytes, int], int] = {}
    for vlan in vlans.values():
        other = seen.setdefault((vlan.rd, vlan.tag), vlan.id)
        if vlan.rd and other != vlan.id:
            raise DataError(
                "invalid-value",
                f"VLAN {other} has the same route distinguisher, {format_rd(vlan.rd)}, and the "
                f"same Ethernet tag, {vlan.tag}",
                path=(EVPN, ("vlan", vlan.id)),
            )


def _unicast(text: str, path: Path) -> bytes:
    address = ip_address(text)
    is_broadcast = address.packed == b"\xff" * 4
    if address.is_unspecified or address.is_multicast or is_broadcast:
        raise DataError("invalid-value", f"{text} is not the address of one host", path=path)
    return address.packed


def _vlan(node: Node, inherited: Settings) -> Vlan:
    number, identity = node["id"], inherited.identity
    path = EVPN, ("vlan", number)
    rd = parse_rd(f"{IPv4Address(identity.router_id)}:{number}") if identity else b""
    if "route-distinguisher" in node:
        rd = parsed(parse_rd, node["route-distinguisher"], (*path, "route-distinguisher"))
    texts = node.get("route-target") or ([f"{identity.asn}:{number}"] if identity else [])
    targets = [parsed(RouteTarget.parse, each, (*path, ("route-target", each))) for each in texts]
    sync_id = node.get("sync-id", inherited.sync_id)
    mark = evpn.sync_community(sync_id, inherited.codepoints)
    communities = [*map(encode_route_target, targets), mark]
    if "mpls-label" in node:
        label = node["mpls-label"] << 4 | _BOTTOM_OF_STACK
    else:
        label = node.get("vni", number)
        communities.append(evpn.VXLAN)
    attributes = with_communities(PathAttributes(next_hop=inherited.next_hop), communities)
    return Vlan(number, sync_id, rd, node.get("ethernet-tag", number), label, attributes, mark)


def _octets(text: str) -> bytes:
    return bytes.fromhex(text.replace(":", ""))


def _binding(vlan: Vlan, node: Node) -> OwnBinding:
    address = node["ip-address"]
    ip = _unicast(address, (EVPN, ("vlan", vlan.id), ("binding", address), "ip-address"))
    esi = _octets(node["ethernet-segment"]) if "ethernet-segment" in node else evpn.SINGLE_HOMED
    binding = Binding(vlan.sync_id, ip, _octets(node["mac-address"]))
    return OwnBinding(vlan, binding, esi, node.get("advertise", True))
