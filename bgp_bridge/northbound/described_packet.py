"""The described packet and service paths of the `explain` RPC, for the matcher."""

from collections.abc import Iterable
from ipaddress import ip_address

from bgp_bridge.flow import components as c
from bgp_bridge.flow import names
from bgp_bridge.flow.components import COMPONENTS, Component, Form, Kind
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.matcher import Description, Packet, describe
from bgp_bridge.flow.matcher.packet import Value
from bgp_bridge.flow.sets import FRAGMENT_STATES
from bgp_bridge.flow.spelling import parse_terms
from bgp_bridge.flow.values import ALL, EQ
from nc_server.data.tree import Node

_FRAGMENTS = {
    "none": 0,
    "first": names.FIRST_FRAGMENT,
    "middle": names.IS_FRAGMENT,
    "last": names.IS_FRAGMENT | names.LAST_FRAGMENT,
}
_IPV6_ONLY = ("flow-label", "nrp-id")


def packet_from_data(node: Node) -> Packet:
    """Read the `packet` container. Raises InvalidRule, with fields that start inside it."""
    description = _frame(node)
    if "tunnel" in node:
        try:
            description = _with_tunnel(description, node["tunnel"])
        except InvalidRule as error:
            raise error.within("tunnel") from None
    return describe(description)


def service_path_from_data(node: Node) -> dict[str, int | bytes]:
    """Read an entry of `service-path`, less its key. Raises InvalidRule."""
    given = (each for each in COMPONENTS[Kind.SFC] if each.name in node and each is not c.SFC_SPI)
    return {
        each.field: _number(each.name, each, node[each.name])
        if each.is_numeric
        else _octets(node[each.name])
        for each in given
    }


def _frame(node: Node) -> Description:
    fields: dict[str, Value] = {}
    versions = {6 for leaf in _IPV6_ONLY if leaf in node}
    for end in ("source", "destination"):
        if end in node:
            address = ip_address(node[end])
            fields[f"ip.{end}"] = int(address)
            versions.add(address.version)
        if f"{end}-mac" in node:
            fields[f"ethernet.{end}"] = int.from_bytes(_octets(node[f"{end}-mac"]))
    if len(versions) > 1:
        raise InvalidRule("the packet has fields of both IPv4 and IPv6")
    if versions:
        fields["ip.version"] = min(versions)
    ip = COMPONENTS[Kind.IPV6 if 6 in versions else Kind.IPV4]
    plain = (each for each in (*ip, *COMPONENTS[Kind.L2]) if each.form is not Form.PREFIX)
    leaves = {each.name: each for each in plain if each.name not in ("fragment", "payload")}
    fields |= _numbers(node, (leaves | {"mpls-exp": c.MPLS_EXP, "spi": c.SFC_SPI}).items())
    if "mpls-label" in node:
        fields[c.MPLS_LABEL.field] = tuple(node["mpls-label"])
    if "nrp-id" in node:
        fields[c.NRP.field] = node["nrp-id"]
    if "fragment" in node or "dont-fragment" in node:
        fields[c.IPV4_FRAGMENT.field] = _fragment_states(node)
    return Description(fields, _octets(node["payload"]) if "payload" in node else None)


def _fragment_states(node: Node) -> frozenset[int]:
    place, flag = _FRAGMENTS.get(node.get("fragment", "")), node.get("dont-fragment")
    return frozenset(
        state
        for state in FRAGMENT_STATES[c.IPV4_FRAGMENT]
        if place in (None, state & ~names.DONT_FRAGMENT)
        and flag in (None, bool(state & names.DONT_FRAGMENT))
    )


def _with_tunnel(outer: Description, node: Node) -> Description:
    kind = Kind(node["type"])
    own = {component.name: component for component in COMPONENTS[kind]}
    for leaf in node:
        if leaf not in own and leaf not in ("type", "inner"):
            raise InvalidRule(f"{kind} has no {leaf}", (leaf,))
    own.pop(c.COOKIE.name, None)
    try:
        inner = _frame(node["inner"]) if node.get("inner") else None
    except InvalidRule as error:
        raise error.within("inner") from None
    return outer._replace(
        fields={**outer.fields, **_numbers(node, own.items())},
        tunnel=kind,
        cookie=_octets(node["cookie"]) if "cookie" in node else None,
        inner=inner,
    )


def _numbers(node: Node, leaves: Iterable[tuple[str, Component]]) -> dict[str, Value]:
    return {each.field: _number(leaf, each, node[leaf]) for leaf, each in leaves if leaf in node}


def _number(leaf: str, component: Component, text: str | bool) -> int:
    """Read one value in the spelling that rules use for it."""
    if isinstance(text, bool):
        return int(text)
    if text == "0":
        return 0
    try:
        (op, value), *others = parse_terms(component, [text])
    except InvalidRule as error:
        raise error.within(leaf) from None
    exact = op in (0, ALL) and "|" not in text if component.form is Form.BITS else op == EQ
    if others or not exact or value > component.maximum:
        raise InvalidRule(f"{text!r} is a test, and a packet has one value", (leaf,))
    return value


def _octets(text: str) -> bytes:
    return bytes.fromhex(text.removeprefix("0x").replace(":", ""))
