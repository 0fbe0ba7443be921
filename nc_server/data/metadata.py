"""Nodes that tell a writer more than their data: metadata (RFC 7952), or that they were cut."""

from collections.abc import Callable
from typing import Any, NamedTuple

from nc_server.data.tree import EMPTY, Lazy, Node
from nc_server.data.view import as_mapping, mapped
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


class Marks(NamedTuple):
    """The metadata that is asked for.

    A value is ``tagged`` as a default if it is not stored (RFC 6243 section 3.4) or, ``by_value``,
    if it equals the default (RFC 8526 section 3.1.1.2).
    """

    tagged: bool
    by_value: bool
    origins: bool


def annotated(node: SchemaNode, value: Node, stored: Node, marks: Marks) -> Node:
    """Tag the defaults, and give configuration its origin."""
    if isinstance(value, Truncated) or not (node.config or marks.by_value):
        return value

    def member(name: str, inner: Any) -> Any:
        child, kept = node.children[name], stored.get(name, EMPTY)
        if child.kind is Kind.LIST and (child.config or marks.by_value):
            return mapped(
                as_mapping(inner),
                lambda key, entry: annotated(child, entry, kept.get(key, EMPTY), marks),
            )
        return annotated(child, inner, kept, marks) if child.kind is Kind.CONTAINER else inner

    def metadata(name: str) -> dict[str, str | bool]:
        child = node.children[name]
        found: dict[str, str | bool] = {}
        unset = child.config and child.default is not None and name not in stored
        by_value = marks.by_value and child.default is not None
        if marks.tagged and (unset or (by_value and child.is_default(value.get(name, ())))):
            found[DEFAULT_TAG] = True
        # Below the top level, a node without an origin has its parent's (RFC 8342 section 7).
        if marks.origins and child.config and (unset or node.kind is Kind.ROOT):
            found[ORIGIN] = origin_of(None) if unset else INTENDED
        return found

    return Annotated(mapped(value, member), metadata)
