"""Reads `sdwan/edge` into values, with the checks that YANG cannot state."""

from collections.abc import Callable, Iterable
from ipaddress import ip_address, ip_network
from typing import TypeVar

from bgp_bridge.flow.rd import parse_rd
from bgp_bridge.flow.route_target import RouteTarget
from bgp_bridge.northbound.parsing import parsed
from bgp_bridge.northbound.sdwan.values import CONNECTIONS, PORT_TYPES, enum_from_data
from bgp_bridge.overlay import ipsec
from bgp_bridge.overlay.addresses import Address, is_special
from bgp_bridge.overlay.edge import (
    DEFAULT_PREFERENCE,
    ClientRoute,
    InboundPolicy,
    LocalEdge,
    LocalPort,
    Term,
)
from bgp_bridge.overlay.sdwan import (
    Encapsulation,
    Gateway,
    HybridTunnel,
    Nat,
    Port,
    Steering,
    Underlay,
)
from nc_server.data.tree import EMPTY, Node
from nc_server.errors import DataError, Path

T = TypeVar("T")

MODULE = "flowconf-sdwan"
SDWAN = f"{MODULE}:sdwan"
EDGE: Path = (SDWAN, "edge")

_LIFETIME = 3600
_AES_CBC = 12
_GATEWAY_PRIORITY = 100
_SIMPLIFIED_ROOM = 238


def each_parsed(parse: Callable[[str], T], node: Node, name: str, path: Path) -> tuple[T, ...]:
    """`parsed` for the values of a leaf-list."""
    values = (parsed(parse, value, (*path, (name, value))) for value in node.get(name, ()))
    return tuple(dict.fromkeys(values))


def route_targets(node: Node, path: Path) -> tuple[RouteTarget, ...]:
    """The leaf-list `route-target`."""
    return each_parsed(RouteTarget.parse, node, "route-target", path)


def _host(value: str) -> Address:
    address = ip_address(value)
    if address.is_unspecified or address.is_multicast or getattr(address, "ipv4_mapped", None):
        raise ValueError(f"{value} is not the address of a host")
    return address


def endpoint_reader(allow_special: bool) -> Callable[[str], Address]:
    """A function that reads a node ID, and raises ValueError for one that others would void."""

    def read(value: str) -> Address:
        address = _host(value)
        if is_special(address) and not allow_special:
            raise ValueError(
                f"{value} is a special-purpose address, which cannot be an egress endpoint; "
                "in a lab, set allow-special-endpoints on every node"
            )
        return address

    return read


def edge_from_data(node: Node, allow_special: bool) -> LocalEdge:
    """Read all of the container but its client routes. Raises DataError."""
    colors = tuple(sorted(node["color"]))
    ports = node.get("port", EMPTY)
    gateways = [
        (
            Gateway(
                parsed(_host, key, (*EDGE, ("gateway", key), "address")),
                entry.get("priority", _GATEWAY_PRIORITY),
            ),
            tuple(entry.get("color", colors)),
        )
        for key, entry in node.get("gateway", EMPTY).items()
    ]
    read = [(entry, _port(entry, colors, (*EDGE, ("port", key)))) for key, entry in ports.items()]
    return LocalEdge(
        parsed(endpoint_reader(allow_special), node["node-id"], (*EDGE, "node-id")),
        colors,
        tuple(port for entry, port in read if entry.get("enabled", True)),
        _offer(node.get("ipsec", EMPTY), (*EDGE, "ipsec")),
        tuple(gateways),
        node.get("advertise") == "per-node",
        frozenset(node.get("reachable-routing-domain", ())),
        _policy(node.get("inbound-policy", EMPTY), (*EDGE, "inbound-policy")),
        bool(ports),
    )


def _port(node: Node, colors: tuple[int, ...], path: Path) -> LocalPort:
    public, link = node.get("public-address"), node.get("underlay")
    port = Port(
        parsed(_host, node["local-address"], (*path, "local-address")),
        node.get("local-port", 0),
        enum_from_data(Nat, node.get("nat-type", "none")),
        parsed(_host, public, (*path, "public-address")) if public else None,
        node.get("public-port", 0),
        tuple(enum_from_data(Encapsulation, name) for name in node.get("encapsulation", ("gre",))),
        node.get("transport-network", 0),
        node.get("routing-domain", 0),
        None if link is None else _underlay(link),
    )
    offer = _offer(node.get("ipsec", EMPTY), (*path, "ipsec"))
    private = node.get("private-transport", False)
    return LocalPort(node["id"], port, tuple(node.get("color", colors)), offer, private)


def _underlay(node: Node) -> Underlay:
    def number(names: tuple[str, ...], leaf: str) -> int:
        value = node.get(leaf, names[0])
        return value if isinstance(value, int) else names.index(value) + 1

    connection, port_type = number(CONNECTIONS, "connection"), number(PORT_TYPES, "port-type")
    return Underlay(connection, port_type, node.get("speed", 1))


def _offer(node: Node, path: Path) -> ipsec.Offer:
    simplified = tuple(
        _simplified(entry, (*path, ("simplified", key)))
        for key, entry in node.get("simplified", EMPTY).items()
    )
    offer = ipsec.Offer(tuple(node.get("sa-id", ())), simplified=simplified)
    full = node.get("key-exchange")
    if full is None:
        return offer
    nonce, key = bytes.fromhex(full["nonce"]), bytes.fromhex(full["public-key"])
    first = full.get("initial-contact", False)
    return offer._replace(
        rekeys=(ipsec.Rekey(full["sa-id"], full.get("rekey-counter", 0), nonce, first),),
        public_keys=(ipsec.PublicKey(full["dh-group"], key, full.get("lifetime", _LIFETIME)),),
        proposals=tuple(
            ipsec.Transform.of(
                enum_from_data(ipsec.TransformType, entry["type"]),
                entry["id"],
                entry.get("key-length"),
            )
            for entry in full["proposal"].values()
        ),
    )


def _simplified(node: Node, path: Path) -> ipsec.SimplifiedSa:
    protocol = enum_from_data(ipsec.IpsecProtocol, node.get("protocol", "esp"))
    suite = ipsec.Suite(
        protocol,
        enum_from_data(ipsec.Mode, node.get("mode", "tunnel")),
        node.get("ah-algorithm", 0),
        0 if protocol is ipsec.IpsecProtocol.AH else node.get("esp-algorithm", _AES_CBC),
    )
    key_1, key_2, nonce = (bytes.fromhex(node.get(n, "")) for n in ("key-1", "key-2", "nonce"))
    if (size := len(key_1 + key_2 + nonce)) > _SIMPLIFIED_ROOM:
        cause = f"the keys and the nonce take {size} octets, and a sub-TLV holds {_SIMPLIFIED_ROOM}"
        raise DataError("invalid-value", cause, path=path)
    counter, lifetime = node.get("rekey-counter", 0), node.get("lifetime", _LIFETIME)
    return ipsec.SimplifiedSa(suite, counter, key_1, key_2, nonce, lifetime)


def _policy(node: Node, path: Path) -> InboundPolicy:
    terms = tuple(
        Term(
            key,
            None
            if entry.get("action") == "refuse"
            else entry.get("preference", DEFAULT_PREFERENCE),
            frozenset(entry.get("port", ())),
            frozenset(entry.get("color", ())),
            each_parsed(ip_network, entry, "node", (*path, ("term", key))),
        )
        for key, entry in node.get("term", EMPTY).items()
    )
    accepts = node.get("default-action", "accept") == "accept"
    return InboundPolicy(terms, accepts, frozenset(route_targets(node, path)))


def client_path(name: str) -> Path:
    """The place of a client route."""
    return (*EDGE, ("client-route", name))


def client_from_data(node: Node, edge: Address, allow_special: bool) -> ClientRoute:
    """Read an entry of `client-route`. Raises DataError."""
    path, rd = client_path(node["name"]), node.get("route-distinguisher")
    endpoints: Iterable[Address] = each_parsed(
        endpoint_reader(allow_special), node, "egress-endpoint", path
    )
    steering = Steering(
        tuple(map(HybridTunnel, endpoints or (edge,))),
        node.get("tunnel-form", "community") == "community",
        tuple(node.get("color", ())),
        route_targets(node, path),
    )
    return ClientRoute(
        node.get("kind", "unicast"),
        parsed(ip_network, node["prefix"], (*path, "prefix")),
        edge,
        steering,
        parsed(parse_rd, rd, (*path, "route-distinguisher")) if rd else b"",
        node.get("label", node.get("vni", 0)),
        node.get("local-preference"),
    )
