"""The configuration under flowconf-bgp's `bgp` container, as the speaker's values."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from ipaddress import IPv4Address, ip_address, ip_network
from typing import TYPE_CHECKING, Any, TypeVar

from bgp_bridge.northbound.actions import leaf_name
from bgp_bridge.northbound.bgp.tls import credentials_from_data, transport_from_data
from bgp_bridge.northbound.dialects import codepoints_from_data, profile_from_data
from bgp_bridge.speaker.config import (
    Endpoint,
    Identity,
    LimitAction,
    NeighborConfig,
    NeighborRange,
    RouteLimit,
    SessionConfig,
    SpeakerConfig,
    ValidationConfig,
)
from bgp_bridge.speaker.policy import (
    Community,
    ExportPolicy,
    ImportPolicy,
    PrefixList,
    RouteFilter,
    Routes,
)
from bgp_bridge.speaker.sockets import Network, Protection
from bgp_bridge.wire.attributes import NO_ADVERTISE, NO_EXPORT, NO_EXPORT_SUBCONFED
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.prefixes import Prefix
from nc_server.data.tree import Node
from nc_server.errors import DataError, Path

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

MODULE = "flowconf-bgp"
BGP = f"{MODULE}:bgp"

WELL_KNOWN_COMMUNITIES = {
    "no-export": NO_EXPORT,
    "no-advertise": NO_ADVERTISE,
    "no-export-subconfed": NO_EXPORT_SUBCONFED,
}
_MAX_MD5_KEY = 80

Settings = TypeVar("Settings", bound="DataclassInstance")


def family_from_data(identity: str) -> Family:
    """The family that an identityref names."""
    return Family(identity.rpartition(":")[2])


def family_to_data(family: Family) -> str:
    """The identityref of a family."""
    return f"{MODULE}:{family}"


def community_from_data(text: str) -> Community:
    """A value of the type `any-community`."""
    if text in WELL_KNOWN_COMMUNITIES:
        return WELL_KNOWN_COMMUNITIES[text]
    first, second, *third = map(int, text.split(":"))
    return (first, second, third[0]) if third else first << 16 | second


def speaker_config(node: Node | None) -> SpeakerConfig | None:
    """Read the `bgp` container, making the checks that YANG cannot state. Raises DataError."""
    if node is None:
        return None
    router_id = int(IPv4Address(node["router-id"]))
    identity = Identity(
        node["as"],
        router_id,
        int(IPv4Address(node["cluster-id"])) if "cluster-id" in node else router_id,
        codepoints_from_data(node.get("code-points"), (BGP, "code-points")),
    )
    reader = _NeighborReader(node)
    config = SpeakerConfig(
        identity,
        listen=_endpoints(node.get("listen", {})),
        neighbors={
            str(ip_address(address)): reader.neighbor(entry)
            for address, entry in node.get("neighbor", {}).items()
        },
        ranges=tuple(map(reader.range, node.get("neighbor-range", {}).values())),
        rpki_caches=_endpoints(node.get("rpki", {}).get("cache", {})),
    )
    _check_ranges(config)
    return _overridden(config, node, deferral_time="deferral-time")


def _endpoints(entries: Iterable[tuple[str, int]]) -> tuple[Endpoint, ...]:
    return tuple((str(ip_address(address)), port) for address, port in entries)


def _overridden(defaults: Settings, node: Node, *same: str, **renamed: str) -> Settings:
    """`defaults`, with each named field taken from its leaf if that is set."""
    leaves = {field: leaf_name(field) for field in same} | renamed
    return replace(
        defaults, **{field: node[leaf] for field, leaf in leaves.items() if leaf in node}
    )


def _merged(group: Node, own: Node) -> Node:
    merged: dict[str, Any] = {**group, **own}
    for name in group.keys() & own.keys():
        if isinstance(own[name], Mapping):
            merged[name] = _merged(group[name], own[name])
    return merged


def _refuse(message: str, *path: Any) -> DataError:
    return DataError("invalid-value", message, path=path)


def _network(text: str, path: Path) -> Network:
    try:
        return ip_network(text)
    except ValueError as error:
        raise _refuse(str(error), *path) from None


class _NeighborReader:
    """Reads neighbours and ranges, each over its group."""

    def __init__(self, bgp: Node) -> None:
        self._asn: int = bgp["as"]
        self._groups: Mapping[str, Node] = bgp.get("neighbor-group", {})
        self._credentials = credentials_from_data(bgp.get("tls"), (BGP, "tls"))
        # Each group is read first, so that a fault in one is reported there, used or not.
        for name, group in self._groups.items():
            _neighbor_config({"peer-as": self._asn}, group, (BGP, ("neighbor-group", name)))

    def neighbor(self, node: Node) -> NeighborConfig:
        path: Path = (BGP, ("neighbor", node["address"]))
        address = ip_address(node["address"])
        if address.is_unspecified or address.is_multicast or getattr(address, "ipv4_mapped", None):
            raise _refuse(f"{address} cannot be the address of a neighbor", *path, "address")
        return self._read(node, address.version, path)

    def range(self, node: Node) -> NeighborRange:
        path: Path = (BGP, ("neighbor-range", node["prefix"]))
        prefix = _network(node["prefix"], (*path, "prefix"))
        entry = NeighborRange(prefix, self._read({"group": node["group"]}, prefix.version, path))
        return _overridden(entry, node, "max_neighbors")

    def _read(self, own: Node, version: int, path: Path) -> NeighborConfig:
        group = self._groups[own["group"]] if "group" in own else {}
        config = _neighbor_config(group, own, path)
        local_address = config.session.local_address
        if local_address and ip_address(local_address).version != version:
            raise _refuse(
                f"the local address {local_address} is not an IPv{version} address", *path
            )
        if config.client and config.session.peer_as != self._asn:
            raise _refuse("an external neighbor cannot be a route reflector client", *path)
        if tls := _merged(group, own).get("tls"):
            transport = transport_from_data(tls, self._credentials, (*path, "tls"))
            config = replace(config, session=replace(config.session, transport=transport))
        return config


def _neighbor_config(group: Node, own: Node, path: Path) -> NeighborConfig:
    node = _merged(group, own)
    session = replace(_session(node, path), profile=profile_from_data(group, own))
    config = NeighborConfig(
        session,
        import_policy=_import_policy(node.get("import", {}), (*path, "import")),
        export_policy=_export_policy(node.get("export", {}), (*path, "export")),
        validation=_validation(node.get("validation", {})),
        limit=_limit(node.get("route-limit", {})),
    )
    config = _overridden(config, node.get("graceful-restart", {}), "stale_time")
    same = ("group", "enabled", "shutdown_message", "passive", "connect_retry")
    return _overridden(config, node, *same, client="route-reflector-client")


def _session(node: Node, path: Path) -> SessionConfig:
    key = node["md5-key"].encode() if "md5-key" in node else None
    if key and len(key) > _MAX_MD5_KEY:
        raise _refuse(f"the key is longer than {_MAX_MD5_KEY} octets", *path, "md5-key")
    session = SessionConfig(node["peer-as"], protection=Protection(key, node.get("ttl-security")))
    if "local-address" in node:
        session = replace(session, local_address=str(ip_address(node["local-address"])))
    if node.get("family"):
        session = replace(session, families=frozenset(map(family_from_data, node["family"])))
    restart = node.get("graceful-restart", {})
    session = _overridden(session, restart, "restart_time", graceful_restart="enabled")
    return _overridden(session, node, "port", "hold_time", "extended_messages", "enforce_first_as")


def _filter(node: Node, path: Path) -> RouteFilter:
    def prefixes(name: str) -> PrefixList:
        networks = (_network(text, (*path, (name, text))) for text in node.get(name, ()))
        return PrefixList(map(Prefix.of, networks))

    return RouteFilter(
        prefixes("allowed-prefix"),
        prefixes("denied-prefix"),
        frozenset(_communities(node, "required-community")),
        frozenset(_communities(node, "denied-community")),
        frozenset(node.get("allowed-action", ())),
    )


def _communities(node: Node, name: str) -> tuple[Community, ...]:
    return tuple(map(community_from_data, node.get(name, ())))


def _import_policy(node: Node, path: Path) -> ImportPolicy:
    added = _communities(node, "add-community")
    policy = ImportPolicy(filter=_filter(node, path), add_communities=added)
    return _overridden(policy, node, "accept", local_pref="local-preference")


def _export_policy(node: Node, path: Path) -> ExportPolicy:
    routes = Routes(node["routes"]) if "routes" in node else None
    return ExportPolicy(routes, _filter(node, path), _communities(node, "add-community"))


def _validation(node: Node) -> ValidationConfig:
    switches = [field.name for field in fields(ValidationConfig) if field.name != "trusted_as"]
    settings = ValidationConfig(trusted_as=frozenset(node.get("trusted-as", ())))
    return _overridden(settings, node, *switches)


def _limit(node: Node) -> RouteLimit:
    limit = RouteLimit(action=LimitAction(node["action"])) if "action" in node else RouteLimit()
    return _overridden(limit, node, "maximum", "hold_down")


def _check_ranges(config: SpeakerConfig) -> None:
    """The kernel applies a range's MD5 key to every address in it that has no key of its own."""
    peers: list[tuple[Network, NeighborConfig, Path]] = [
        (ip_network(address), neighbor, (BGP, ("neighbor", address)))
        for address, neighbor in config.neighbors.items()
    ]
    seen = set()
    for entry in config.ranges:
        path: Path = (BGP, ("neighbor-range", str(entry.prefix)))
        if entry.prefix in seen:
            raise _refuse(f"the range {entry.prefix} is listed twice", *path)
        seen.add(entry.prefix)
        peers.append((entry.prefix, entry.template, path))
    keyed = [entry.prefix for entry in config.ranges if entry.template.session.protection.md5_key]
    for network, neighbor, path in peers:
        for prefix in () if neighbor.session.protection.md5_key else keyed:
            if network.network_address in prefix and network.prefixlen >= prefix.prefixlen:
                raise _refuse(
                    f"it needs an MD5 key, as the range {prefix} around it has one", *path
                )
