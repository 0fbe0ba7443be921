"""Values of anydata and anyxml nodes.

What was read is `Markup`. For writing, a value may also be text, a node of top-level data, or
a `Fragment`.
"""

from dataclasses import dataclass
from typing import TypeAlias

from lxml import etree

from nc_server.data.tree import Node
from nc_server.schema import SchemaNode

Element: TypeAlias = etree._Element


@dataclass(frozen=True)
class Fragment:
    """Data from anywhere in the schema: ``node`` holds children of ``parent``."""

    parent: SchemaNode
    node: Node


class Markup:
    """XML that no schema describes: the content of ``element``."""

    __slots__ = ("element",)

    def __init__(self, element: Element) -> None:
        self.element = element

    def outer_xml(self) -> str:
        """Return the element as text, with every namespace declaration that is in scope."""
        return etree.tostring(self.element, encoding="unicode", with_tail=False)

    def detached(self) -> "Markup":
        """Return a copy that does not keep the rest of its document in memory."""
        element = etree.fromstring(self.outer_xml())
        element.attrib.clear()
        return Markup(element)

    def _canonical(self) -> str:
        # Version 2.0, because the first refuses a namespace that is a relative URI.
        return etree.canonicalize(self.outer_xml())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Markup) and self._canonical() == other._canonical()

    def __hash__(self) -> int:
        return hash(self._canonical())

    def __repr__(self) -> str:
        return f"Markup({self.outer_xml()!r})"
