"""Takes out of data what a notification must not carry."""

from collections.abc import Callable
from functools import partial
from typing import Any

from nc_server.data import Node
from nc_server.data.view import as_mapping, mapped
from nc_server.schema import Kind, SchemaNode


class Mask:
    """Hides the schema nodes that a test picks, with all below them."""

    def __init__(self, hides: Callable[[SchemaNode], bool]) -> None:
        self._hides = hides
        self._affected: dict[SchemaNode, bool] = {}

    def covers(self, node: SchemaNode | None) -> bool:
        """Tell whether a node is hidden, itself or by an ancestor."""
        return node is not None and (self._hides(node) or self.covers(node.parent))

    def over(self, node: SchemaNode, value: Node) -> Node:
        """Return a lazy view of a tree, container or entry. Unaffected parts are not wrapped."""
        return mapped(value, partial(self._member, node)) if self._affects(node) else value

    def _affects(self, node: SchemaNode) -> bool:
        if node not in self._affected:
            self._affected[node] = any(map(self._hides, node.walk()))
        return self._affected[node]

    def _member(self, parent: SchemaNode, member: str, value: Any) -> Any:
        node = parent.children.get(member)
        if node is None or not self._affects(node):
            return value
        if self._hides(node):
            return None
        if node.kind is Kind.LIST:
            return mapped(as_mapping(value), lambda _, entry: self.over(node, entry))
        return self.over(node, value)
