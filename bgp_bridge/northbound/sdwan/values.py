"""SD-WAN values as the groupings of flowconf-sdwan-types. Keys and nonces are left out."""

from collections.abc import Sequence
from enum import Enum
from typing import Any, TypeVar

from bgp_bridge.northbound.members import present
from bgp_bridge.overlay.addresses import Address
from bgp_bridge.overlay.ipsec import Offer, Suite, Transform
from bgp_bridge.overlay.sdwan import HybridTunnel, Port, RouteKey
from bgp_bridge.wire.tunnel_attribute import TunnelAttribute
from nc_server.data.tree import Node

E = TypeVar("E", bound=Enum)

CONNECTIONS = ("wired", "wifi", "lte", "5g")
PORT_TYPES = ("ethernet", "fiber", "coax", "cellular")


def enum_to_data(member: Enum) -> str:
    """The name of the YANG enum that stands for a member."""
    return member.name.lower().replace("_", "-")


def enum_from_data(kind: type[E], name: str) -> E:
    """The reverse of `enum_to_data`."""
    return kind[name.upper().replace("-", "_")]


def text(address: Address | None) -> str | None:
    """An address as a leaf, if there is one."""
    return None if address is None else str(address)


def _named(names: Sequence[str], number: int) -> str | int:
    return names[number - 1] if number <= len(names) else number


def key_to_data(key: RouteKey) -> dict[str, Any]:
    """The grouping `route-key`."""
    kind = "gateway" if key.port is None else "underlay"
    return present({"type": kind, "port": key.port, "color": key.color, "node-id": str(key.node)})


def port_to_data(port: Port) -> dict[str, Any]:
    """The grouping `port`."""
    link = port.underlay
    return present(
        {
            "local-address": str(port.local_address),
            "local-port": port.local_port or None,
            "nat-type": enum_to_data(port.nat),
            "public-address": text(port.public_address),
            "public-port": port.public_port or None,
            "encapsulation": tuple(map(enum_to_data, port.encapsulations)),
            "transport-network": port.transport_network,
            "routing-domain": port.routing_domain,
            "connection": _named(CONNECTIONS, link.connection) if link else None,
            "port-type": _named(PORT_TYPES, link.port_type) if link else None,
            "speed": link.speed if link else None,
        }
    )


def transform_to_data(transform: Transform) -> Node:
    """The grouping `transform`."""
    length = transform.key_length
    return present(
        {
            "type": enum_to_data(transform.type),
            "id": transform.id,
            "key-length": length,
            "attributes": (transform.attributes.hex() or None) if length is None else None,
        }
    )


def suite_to_data(suite: Suite) -> dict[str, Any]:
    """The grouping `simplified`."""
    return present(
        {
            "protocol": enum_to_data(suite.protocol),
            "mode": enum_to_data(suite.mode),
            "ah-algorithm": suite.ah_algorithm or None,
            "esp-algorithm": suite.esp_algorithm or None,
        }
    )


def offer_to_data(offer: Offer) -> Node:
    """The container `ipsec`."""
    return present(
        {
            "sa-id": offer.sa_ids,
            "rekey": [
                {"sa-id": each.sa_id, "counter": each.counter}
                | {"initial-contact": each.initial_contact}
                for each in offer.rekeys
            ],
            "public-key": [
                {"dh-group": key.dh_group, "lifetime": key.lifetime} for key in offer.public_keys
            ],
            "proposal": [transform_to_data(transform) for transform in offer.proposals],
            "simplified": [
                suite_to_data(sa.suite)
                | {"rekey-counter": sa.rekey_counter, "lifetime": sa.lifetime}
                for sa in offer.simplified
            ],
        }
    )


def _tunnel(tunnel: HybridTunnel) -> Node:
    return present(
        {
            "egress-endpoint": text(tunnel.endpoint),
            "wan-port": [port_to_data(port) for port in tunnel.ports],
            "ipsec": offer_to_data(tunnel.ipsec),
            "gateway": [
                {"address": str(address), "priority": priority}
                for address, priority in tunnel.gateways
            ],
        }
    )


def attribute_to_data(attribute: TunnelAttribute) -> dict[str, Any]:
    """The grouping `hybrid-tunnels`."""
    tunnels = [_tunnel(tunnel) for tunnel in attribute.tunnels]
    return present({"hybrid-tunnel": tunnels, "ignored": attribute.ignored})
