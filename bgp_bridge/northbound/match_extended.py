"""The match components that are neither a prefix nor an operator list, to and from YANG data."""

from typing import Any

from bgp_bridge.flow.components import Component, Form
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.octets import MAX_VALUE_SIZE
from bgp_bridge.flow.spelling import format_terms, parse_terms
from bgp_bridge.flow.values import Base, Group, Nrp, Pattern, Payload, Sid, Value
from nc_server.data.tree import Node

_BASES = {base.name.lower().replace("_", "-"): base for base in Base}
_BASE_NAMES = {base: name for name, base in _BASES.items()}
_SID_LENGTHS = ("locator-length", "function-length", "argument-length")
_GROUP_TYPES = {"indirection-id": 1, "interface-group": 2, "cats": 3, "sav": 4, "apn": 5}
_DIRECTIONS = {"both": 1, "inbound": 2, "outbound": 3}


def value_from_data(component: Component, data: Any) -> Value:
    """Read the node of one component."""
    match component.form:
        case Form.SID:
            return _sid(component, data)
        case Form.NRP:
            return Nrp(_required(data, "id"), data.get("global", False))
        case Form.PAYLOAD:
            return Payload(tuple(map(_pattern, data.values())))
        case Form.GROUP:
            return _group(data)
        case Form.OCTETS:
            return _octets(data)
    assert isinstance(data, int)
    return data


def _required(node: Node, leaf: str) -> Any:
    if leaf not in node:
        raise InvalidRule(f"{leaf} is missing")
    return node[leaf]


def _octets(text: str) -> bytes:
    return bytes.fromhex(text.removeprefix("0x").replace(":", ""))


def _masked(node: Node, leaf: str, mask_leaf: str) -> tuple[bytes, bytes]:
    """Read octets and their mask, which by default has every bit set."""
    content = _octets(node.get(leaf, ""))
    mask = _octets(node[mask_leaf]) if mask_leaf in node else b"\xff" * len(content)
    if len(mask) != len(content):
        raise InvalidRule(f"{mask_leaf} has {len(mask)} octets, but {leaf} has {len(content)}")
    if len(content) > MAX_VALUE_SIZE:
        raise InvalidRule(f"{leaf} has {len(content)} octets, more than a component holds")
    return content, mask


def _sid(component: Component, node: Node) -> Sid:
    locator, function, argument = (node.get(leaf, 0) for leaf in _SID_LENGTHS)
    sid = Sid((locator, function, argument), ())
    if sum(sid.lengths) > component.bits:
        raise InvalidRule(f"the parts add up to {sum(sid.lengths)} bits, of {component.bits}")
    entries = _required(node, "test")
    try:
        return sid._replace(terms=parse_terms(component, entries, sid))
    except InvalidRule as error:
        raise error.within("test") from None


def _pattern(node: Node) -> Pattern:
    content, mask = _masked(node, "content", "mask")
    if not content:
        raise InvalidRule(f"the content at offset {node['offset']} is missing")
    return Pattern(_BASES[node["base"]], node["offset"], content, mask)


def _group(node: Node) -> Group:
    kind, direction = _required(node, "type"), node.get("direction", "both")
    return Group(
        _BASES[_required(node, "base")],
        _required(node, "offset"),
        kind if isinstance(kind, int) else _GROUP_TYPES[kind],
        direction if isinstance(direction, int) else _DIRECTIONS[direction],
        *_masked(node, "value", "mask"),
        *_masked(node, "sub-group-value", "sub-group-mask"),
    )


def value_to_data(component: Component, value: Value) -> Any:
    """Return the node of one component."""
    match value:
        case Sid():
            lengths = dict(zip(_SID_LENGTHS, value.lengths, strict=True))
            tests = format_terms(component, value.terms, value)
            return {leaf: bits for leaf, bits in lengths.items() if bits} | {"test": tests}
        case Nrp():
            return {"id": value.id} | ({"global": True} if value.globally_unique else {})
        case Payload():
            return {
                (_BASE_NAMES[base], offset): {"base": _BASE_NAMES[base], "offset": offset}
                | _masked_to_data("content", content, "mask", mask)
                for base, offset, content, mask in value.patterns
            }
        case Group():
            return _group_to_data(value)
        case bytes():
            return value.hex()
    return value


def _masked_to_data(leaf: str, content: bytes, mask_leaf: str, mask: bytes) -> dict[str, str]:
    node = {leaf: content.hex()} if content else {}
    return node | {mask_leaf: mask.hex()} if mask.strip(b"\xff") else node


def _named(names: dict[str, int], number: int) -> str | int:
    return next((name for name, value in names.items() if value == number), number)


def _group_to_data(group: Group) -> Node:
    direction = _named(_DIRECTIONS, group.sub_type)
    return {
        "base": _BASE_NAMES[group.base],
        "offset": group.offset,
        "type": _named(_GROUP_TYPES, group.type),
        **({} if direction == "both" else {"direction": direction}),
        **_masked_to_data("value", group.value, "mask", group.mask),
        **_masked_to_data("sub-group-value", group.sub_value, "sub-group-mask", group.sub_mask),
    }
