"""Nodes that tell a writer more than their data: metadata (RFC 7952), or that they were cut."""

from collections.abc import Callable
from functools import partial
from typing import Any

from nc_server.data.tree import EMPTY, Lazy, Node
from nc_server.data.view import mapped
from nc_server.schema import Kind, SchemaNode

ORIGIN = "ietf-origin:origin"
DEFAULT_TAG = "ietf-netconf-with-defaults:default"
INTENDED = "ietf-origin:intended"


class Truncated(dict[str, Any]):
    """A container or entry at the depth limit. It is written even if it is empty."""

    def __init__(self, node: SchemaNode, whole: Node) -> None:
        super().__init__((key, whole[key]) for key in node.keys)
        self.whole = whole


class Annotated(Lazy):
    """A node whose members have metadata, which ``metadata`` gives by ``module:name``."""

    __slots__ = ("metadata",)

    def __init__(self, content: Lazy, metadata: Callable[[str], dict[str, str | bool]]) -> None:
        super().__init__(content.candidates, content.lookup)
        self.metadata = metadata


def origin_of(stored: object) -> str:
    """Return the origin of a configured value that is shown, given what is stored for it."""
    return "ietf-origin:default" if stored is None else INTENDED


def annotated(node: SchemaNode, value: Node, stored: Node, tagged: bool, origins: bool) -> Node:
    """Mark the values that are not stored as defaults, and give configuration its origin."""
    if isinstance(value, Truncated) or not node.config:
        return value
    below = partial(annotated, tagged=tagged, origins=origins)

    def member(name: str, inner: Any) -> Any:
        child, kept = node.children[name], stored.get(name, EMPTY)
        if child.kind is Kind.LIST and child.config:
            return mapped(inner, lambda key, entry: below(child, entry, kept.get(key, EMPTY)))
        return below(child, inner, kept) if child.kind is Kind.CONTAINER else inner

    def metadata(name: str) -> dict[str, str | bool]:
        child = node.children[name]
        is_default = child.config and child.default is not None and name not in stored
        found: dict[str, str | bool] = {DEFAULT_TAG: True} if tagged and is_default else {}
        # Below the top level, a node without an origin has its parent's (RFC 8342 section 7).
        if origins and child.config and (is_default or node.kind is Kind.ROOT):
            found[ORIGIN] = origin_of(None) if is_default else INTENDED
        return found

    return Annotated(mapped(value, member), metadata)
