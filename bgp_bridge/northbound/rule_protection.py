"""Reads from the configuration what the guards protect."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from ipaddress import ip_network
from typing import NamedTuple

from bgp_bridge.northbound.bgp.config import BGP
from bgp_bridge.northbound.rules import FLOWSPEC
from bgp_bridge.rules.guards import Network, Protected
from bgp_bridge.speaker.config import BGP_PORT, SpeakerConfig
from nc_server.backend import Change
from nc_server.data.tree import EMPTY, Node, get_at

GUARDS = (FLOWSPEC, "guards")
DATAPLANE = (FLOWSPEC, "dataplane")

_EDGES = ("flowconf-fleet:fleet", "node")


class Situation(NamedTuple):
    """All that the guards' verdict on a rule hangs on, other rules aside."""

    protected: Protected = Protected()
    groups: Mapping[str, str | None] = {}
    """The group of each neighbour."""
    denies: bool = False
    """Rule zero discards, and that is not overridden."""


def networks_of(texts: Iterable[str]) -> frozenset[Network]:
    """Read addresses and prefixes, less any zone."""
    return frozenset(ip_network(text.partition("%")[0], strict=False) for text in texts)


def _with_sessions(protected: Protected, bgp: SpeakerConfig) -> Protected:
    peers = [(ip_network(address), each) for address, each in bgp.neighbors.items()]
    peers += [(each.prefix, replace(each.template, passive=True)) for each in bgp.ranges]
    listening = networks_of(address for address, _ in bgp.listen)
    anywhere = {each for each in listening if each.network_address.is_unspecified}
    local = networks_of(filter(None, (each.session.local_address for _, each in peers)))
    unplaced = {
        network.version
        for network, each in peers
        if not each.session.local_address and (anywhere or not each.passive)
    }
    ports = {BGP_PORT, *(port for _, port in bgp.listen), *(each.session.port for _, each in peers)}
    return replace(
        protected,
        speakers=protected.speakers
        | {network for network, _ in peers}
        | local
        | listening - anywhere,
        ports=protected.ports | ports,
        unplaced=protected.unplaced | unplaced,
    )


def _protected_by(tree: Node) -> Protected:
    node = get_at(tree, GUARDS) or EMPTY
    floors, defaults = node.get("prefix-floor", EMPTY), Protected()
    edges = (get_at(tree, _EDGES) or EMPTY).values()
    return Protected(
        speakers=networks_of(edge["address"] for edge in edges),
        ports=frozenset({BGP_PORT}),
        management=networks_of(node.get("management-address", ())),
        prefixes=networks_of(node.get("protected-prefix", ())),
        macs=frozenset(int(mac.replace(":", ""), 16) for mac in node.get("protected-mac", ())),
        vlans=frozenset(node.get("protected-vlan", ())),
        ipv4_floor=floors.get("ipv4", defaults.ipv4_floor),
        ipv6_floor=floors.get("ipv6", defaults.ipv6_floor),
    )


def _denies(tree: Node) -> bool:
    node = get_at(tree, DATAPLANE) or EMPTY
    return node.get("rule-zero") == "deny" and "interface" in node


class SituationReader:
    """Reads anew only when something that a situation hangs on has changed."""

    def __init__(self, bgp_of: Callable[[Node], SpeakerConfig | None]) -> None:
        self._bgp_of = bgp_of
        self._last_read: tuple[object, Situation] = (None, Situation())

    def after(self, change: Change) -> Situation:
        """The situation after a change, with the sessions of every node that shares the store."""
        tree, nodes = change.after, (change.after, *change.peers)
        denies = any(map(_denies, nodes)) and not get_at(tree, (*GUARDS, "override-rule-zero"))
        read = (get_at(tree, GUARDS), get_at(tree, _EDGES), [n.get(BGP) for n in nodes], denies)
        if read != self._last_read[0]:
            protected = _protected_by(tree)
            groups: dict[str, str | None] = {}
            for bgp in filter(None, map(self._bgp_of, reversed(nodes))):
                protected = _with_sessions(protected, bgp)
                groups |= {address: each.group for address, each in bgp.neighbors.items()}
            self._last_read = read, Situation(protected, groups, denies)
        return self._last_read[1]
