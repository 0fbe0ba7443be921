"""The `dataplane` container of flowconf-flowspec as settings."""

from collections.abc import Iterable
from ipaddress import ip_address
from typing import Any

from bgp_bridge.dataplane.settings import Destination, InterfaceGroup, Settings
from bgp_bridge.flow.route_target import RouteTarget
from bgp_bridge.northbound.actions import settings_from_data
from bgp_bridge.northbound.rules import FLOWSPEC
from nc_server.data.tree import Node
from nc_server.errors import DataError


def dataplane_settings(flowspec: Node) -> Settings | None:
    """Read the whole `flowspec` container. None if no interface is listed. Raises DataError."""
    node = flowspec.get("dataplane", {})
    vrfs = _vrfs(node.get("vrf", {}).values())
    if not node.get("interface"):
        return None
    next_hops = {ip_address(key): entry for key, entry in node.get("next-hop", {}).items()}
    targets: dict[Any, Node] = {**vrfs, **next_hops}
    sampling = node.get("sampling", {})
    given = {
        "restart_time": node.get("restart-time"),
        "log_group": sampling.get("log-group"),
        "sample_one_in": sampling.get("one-in"),
    }
    return Settings(
        _interfaces(node),
        deny_by_default=node.get("rule-zero") == "deny",
        deny_unreadable=node.get("unreadable-packets") == "deny",
        groups={
            key: InterfaceGroup(entry.get("as"), _interfaces(entry))
            for key, entry in node.get("interface-group", {}).items()
        },
        vpns={target: _interfaces(entry) for target, entry in vrfs.items()},
        destinations={
            key: Destination(entry.get("table"), entry.get("mirror-interface"))
            for key, entry in targets.items()
        },
        copy_interface=node.get("copy-interface"),
        l2tp_cookie_length=node.get("l2tp-cookie-length"),
        actions=settings_from_data(flowspec),
        **{name: value for name, value in given.items() if value is not None},
    )


def _interfaces(node: Node) -> frozenset[str]:
    return frozenset(node.get("interface", ()))


def _vrfs(entries: Iterable[Node]) -> dict[RouteTarget, Node]:
    found: dict[RouteTarget, Node] = {}
    for entry in entries:
        text = entry["route-target"]
        path = (FLOWSPEC, "dataplane", ("vrf", text), "route-target")
        try:
            target = RouteTarget.parse(text)
        except ValueError as error:
            raise DataError("invalid-value", str(error), path=path) from None
        if target in found:
            message = f"{text} is the same route target as {found[target]['route-target']}"
            raise DataError("invalid-value", message, path=path)
        found[target] = entry
    return found
