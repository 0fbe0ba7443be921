"""Remote edges and the tunnel table as operational state. An entry is built when it is read."""

from collections.abc import Iterator
from ipaddress import ip_address
from typing import Any

from bgp_bridge.northbound.members import present
from bgp_bridge.northbound.sdwan.values import (
    enum_to_data,
    offer_to_data,
    port_to_data,
    suite_to_data,
    text,
    transform_to_data,
)
from bgp_bridge.overlay.addresses import Address, rank
from bgp_bridge.overlay.ipsec import Agreement
from bgp_bridge.overlay.remote import RemoteEdge, RemotePort
from bgp_bridge.overlay.tunnels import Eligible, Endpoint, Ineligible, tunnel_between
from bgp_bridge.sdwan.directory import Directory
from nc_server.data.tree import Lazy, Node
from nc_server.pacing import pause

TunnelKey = tuple[int, str, str]


class TunnelState:
    """The containers `remote-edges` and `tunnels`."""

    def __init__(self, directory: Directory) -> None:
        self._directory = directory

    def _nodes(self) -> list[Address]:
        return sorted(self._directory.underlay, key=rank)

    def remote_edges(self) -> Node | None:
        """The value of `remote-edges`."""
        if not self._directory.underlay:
            return None
        return {"edge": Lazy(lambda: map(str, self._nodes()), self._edge)}

    def _edge(self, key: str) -> Node | None:
        directory, node = self._directory, ip_address(key)
        edge, member = directory.edge(node), directory.member(node)
        if edge is None:
            return None
        paths = (directory.rib.best(*route) for route in directory.underlay[node])
        return present(
            {
                "node-id": key,
                "name": member.name if member else None,
                "group": tuple(member.groups) if member else None,
                "color": edge.colors,
                "stale": any(path.stale for path in paths if path) or None,
                "port": {name: self._port(port) for name, port in edge.ports.items()},
                "gateway": _gateways(edge),
                "preferred-gateway": text(edge.gateway()),
            }
        )

    def _port(self, port: RemotePort) -> Node:
        ranked = self._directory.local and not self._directory.gate.garden
        return present(
            {
                "name": port.name,
                "color": tuple(port.colors),
                "preference": port.preference() if ranked else None,
                **(port_to_data(port.port) if port.port else {}),
                "ipsec": offer_to_data(port.ipsec),
            }
        )

    def tunnels(self) -> Node | None:
        """The value of `tunnels`."""
        if not (self._directory.local and self._directory.underlay):
            return None
        return {"tunnel": Lazy(self._all_keys, self._tunnel)}

    def _all_keys(self) -> Iterator[TunnelKey]:
        for node in self._nodes():
            yield from self.keys_to(node)
            pause()

    def keys_to(self, node: Address) -> list[TunnelKey]:
        """The keys of the tunnels to one edge."""
        local, edge, remote = self._directory.local, self._directory.reachable(node), str(node)
        if local is None or edge is None:
            return []
        return [(start.id, remote, name) for start in local.tunnel_ends for name in edge.ports]

    def _tunnel(self, key: TunnelKey) -> Node | None:
        number, node, name = key
        local, edge = self._directory.local, self._directory.reachable(ip_address(node))
        if local is None or edge is None:
            return None
        start = next((port for port in local.tunnel_ends if port.id == number), None)
        end = edge.ports.get(name)
        if start is None or end is None:
            return None
        return {
            "local-port": number,
            "remote-node": node,
            "remote-port": name,
            "color": tuple(end.colors),
            "preference": end.preference(),
            **_outcome(tunnel_between(local, start, edge.node, end)),
        }


def _gateways(edge: RemoteEdge) -> Node:
    entries: dict[str, dict[str, Any]] = {}
    for gateway in edge.gateways:
        key = str(gateway.address)
        entry = entries.setdefault(key, {"address": key, "priority": gateway.priority, "color": ()})
        entry["color"] = tuple(sorted({*entry["color"], gateway.color}))
    return entries


def _outcome(tunnel: Eligible | Ineligible) -> Node:
    if isinstance(tunnel, Ineligible):
        return {"state": "ineligible", "cause": tunnel.cause, "reason": tunnel.reason}
    return present(
        {
            "state": "eligible",
            "local-endpoint": _endpoint(tunnel.local),
            "remote-endpoint": _endpoint(tunnel.remote),
            "initiator": tunnel.initiator,
            "encapsulation": enum_to_data(tunnel.encapsulation) if tunnel.encapsulation else None,
            "security-association": _agreement(tunnel.sa),
        }
    )


def _endpoint(endpoint: Endpoint) -> Node:
    return present({"address": text(endpoint.address), "port": endpoint.port})


def _agreement(sa: Agreement) -> Node:
    return present(
        {
            "form": sa.form,
            "sa-id": sa.sa_id,
            "dh-group": sa.dh_group,
            "rekey-counter": sa.rekey_counter,
            "transform": [transform_to_data(transform) for transform in sa.transforms],
            **(suite_to_data(sa.suite) if sa.suite else {}),
        }
    )
