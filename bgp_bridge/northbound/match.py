"""The `match` container of flowconf-match, to and from `Match`."""

from functools import lru_cache
from typing import Any

from bgp_bridge.flow.checks import check_match
from bgp_bridge.flow.components import (
    COMPONENTS,
    FRAME_KINDS,
    IP_KINDS,
    IPV6_DESTINATION,
    IPV6_SOURCE,
    LIST_FORMS,
    TUNNELS,
    Component,
    Kind,
)
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.match import Components, Match, tunnel_match
from bgp_bridge.flow.prefixes import format_prefix, parse_prefix
from bgp_bridge.flow.spelling import format_terms, parse_terms
from bgp_bridge.flow.values import Prefix, Value, is_terms
from bgp_bridge.northbound.match_extended import value_from_data, value_to_data
from nc_server.data.tree import Node

_TOP_KINDS = tuple(kind for kind in Kind if kind not in TUNNELS)
_IPV6, _L2, _UNKNOWN = Kind.IPV6, Kind.L2, Kind.UNKNOWN  # Reading an Enum member is slow.
_BY_NAME = {kind: {c.name: c for c in components} for kind, components in COMPONENTS.items()}
_OFFSET_LEAVES = {IPV6_DESTINATION: "destination-offset", IPV6_SOURCE: "source-offset"}


def match_from_data(node: Node, lenient: bool = False) -> Match:
    """Read a match, or raise InvalidRule with the field below `match`.

    With `lenient`, whatever a neighbour may legally send is accepted, even if it matches nothing.
    """
    if "tunnel" in node and len(node) == 1:
        try:
            match = _tunnel_from_data(node["tunnel"], lenient)
        except InvalidRule as error:
            raise error.within("tunnel") from None
    else:
        found = _chosen(node, _TOP_KINDS, lenient)
        if not found or len(node) > 1:
            raise InvalidRule("a match needs exactly one of ipv4, ipv6, l2, mpls, sfc and tunnel")
        match = found
    if not lenient:
        check_match(match)
    return match


def _chosen(node: Node, kinds: tuple[Kind, ...], lenient: bool) -> Match | None:
    """Read whichever of the containers of a choice is present."""
    for kind in kinds:
        if kind in node:
            try:
                header = node[kind]
                inner = _chosen(header, IP_KINDS, lenient) if kind is _L2 else None
                return Match(kind, _components(kind, header, lenient), inner)
            except InvalidRule as error:
                raise error.within(kind) from None
    return None


def _tunnel_from_data(node: Node, lenient: bool) -> Match:
    header = _chosen(node, tuple(TUNNELS), lenient)
    if not header:
        raise InvalidRule(f"a tunnel needs one of {', '.join(sorted(TUNNELS))}")
    sides = {}
    for side in ("outer", "inner"):
        try:
            sides[side] = _chosen(node.get(side, {}), FRAME_KINDS, lenient)
        except InvalidRule as error:
            raise error.within(side) from None
    outer, inner = sides.values()
    if not outer:
        raise InvalidRule("a tunnel needs one of ipv4, ipv6 and l2 here, even if empty", ("outer",))
    if inner and inner.kind not in TUNNELS[header.kind].inner:
        raise InvalidRule(f"{header.kind} holds no {inner.kind} header", ("inner", inner.kind))
    return tunnel_match(header.kind, header.components, outer, inner)


def _components(kind: Kind, node: Node, lenient: bool) -> Components:
    known = _BY_NAME[kind]
    found: list[tuple[Component, Value]] = []
    for name, data in node.items():
        component = known.get(name)
        if component is None:
            continue
        try:
            if component.is_prefix:
                found.append((component, parse_prefix(data, component.bits)))
            elif component.form not in LIST_FORMS:
                found.append((component, value_from_data(component, data)))
            elif data:
                found.append(_listed(component, data))
        except InvalidRule as error:
            raise error.within(name) from None
    found.sort(key=_number)
    if kind is _UNKNOWN and len(found) < len(known):
        raise InvalidRule("an unknown filter needs its filter-type and its value")
    if kind is _IPV6 and len(found) < len(node):
        return _with_offsets(Match(kind, tuple(found)), node, lenient).components
    return tuple(found)


def _number(item: tuple[Component, Value]) -> int:
    return item[0].number


@lru_cache(maxsize=8192)
def _listed(component: Component, entries: tuple[str, ...]) -> tuple[Component, Value]:
    """Rules mostly repeat their lists; the cache also lets them share the result."""
    return component, parse_terms(component, entries)


def _with_offsets(match: Match, node: Node, lenient: bool) -> Match:
    for component, leaf in _OFFSET_LEAVES.items():
        if not (offset := node.get(leaf)):
            continue
        prefix = match.get(component)
        if not isinstance(prefix, Prefix):
            raise InvalidRule(f"an offset needs a {component.name}", (leaf,))
        if offset >= prefix.length:
            raise InvalidRule(
                f"the offset must be below the prefix length, {prefix.length}", (leaf,)
            )
        mask = prefix._replace(offset=offset).mask(component.bits)
        compared = Prefix(prefix.address & mask, prefix.length, offset)
        if compared.address != prefix.address and not lenient:
            raise InvalidRule(
                f"bits before offset {offset} are set, but would not be compared: "
                f"write {format_prefix(compared, component.bits)}",
                (component.name,),
            )
        match = match.replacing(component, compared)
    return match


def match_to_data(match: Match) -> Node:
    """Return the children of the `match` container."""
    if not match.outer:
        header = _header_to_data(match)
        if match.inner:
            header.update(match_to_data(match.inner))
        return {match.kind.value: header}
    tunnel = {match.kind.value: _header_to_data(match), "outer": match_to_data(match.outer)}
    if match.inner:
        tunnel["inner"] = match_to_data(match.inner)
    return {"tunnel": tunnel}


def _header_to_data(match: Match) -> dict[str, Any]:
    node: dict[str, Any] = {}
    for component, value in match.components:
        if isinstance(value, Prefix):
            node[component.name] = format_prefix(value, component.bits)
            if value.offset:
                node[_OFFSET_LEAVES[component]] = value.offset
        elif is_terms(value):
            node[component.name] = _entries(component, value)
        else:
            node[component.name] = value_to_data(component, value)
    return node


_entries = lru_cache(maxsize=8192)(format_terms)
