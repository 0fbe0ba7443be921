"""The axes and node tests of XPath 1.0 (section 2), over the accessible tree."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache

from nc_server.data.cursor import Cursor, Scope, Text
from nc_server.schema import SchemaNode
from nc_server.schema.xpath import LocationStep

REVERSE_AXES = ("ancestor", "ancestor-or-self", "preceding", "preceding-sibling")


def names(step: LocationStep, node: SchemaNode) -> bool:
    """Tell whether the name test of a step fits a schema node."""
    return step.name in (None, node.name) and step.module in (None, node.module.name)


def passes(step: LocationStep, cursor: Cursor) -> bool:
    """Tell whether a node passes the test of a step."""
    if step.test == "name":
        return type(cursor) is not Text and cursor.parent is not None and names(step, cursor.node)
    return step.test == "node" or (step.test == "text" and type(cursor) is Text)


def _descendants(cursor: Cursor, scope: Scope) -> Iterator[Cursor]:
    for child in scope.children(cursor):
        yield child
        yield from _descendants(child, scope)


def holders_of(step: LocationStep) -> Callable[[Cursor, Scope], Iterator[Cursor]]:
    """Return ``descendant-or-self`` without the nodes that have no child that fits a step.

    So ``//name`` enters only those parts of the tree where the schema has that name.
    """

    @cache
    def leads_there(node: SchemaNode) -> bool:
        children = (*node.children.values(), *node.operations.values())
        return any(names(step, child) or leads_there(child) for child in children)

    def holders(cursor: Cursor, scope: Scope) -> Iterator[Cursor]:
        scope.spend()
        yield cursor
        for node in (*cursor.node.children.values(), *cursor.node.operations.values()):
            for child in scope.instances(cursor, node) if leads_there(node) else ():
                yield from holders(child, scope)

    return holders


def _siblings(cursor: Cursor, scope: Scope, following: bool) -> list[Cursor]:
    siblings = scope.children(cursor.parent) if cursor.parent else []
    for index, sibling in enumerate(siblings):
        if sibling.node is cursor.node and sibling.key == cursor.key:
            return siblings[index + 1 :] if following else siblings[:index][::-1]
    return []


def _beyond(cursor: Cursor, scope: Scope, following: bool) -> Iterator[Cursor]:
    for level in (cursor, *cursor.ancestors()):
        for sibling in _siblings(level, scope, following):
            subtree = [sibling, *_descendants(sibling, scope)]
            yield from subtree if following else reversed(subtree)


AXES: dict[str, Callable[[Cursor, Scope], Iterable[Cursor]]] = {
    "self": lambda cursor, _: (cursor,),
    "parent": lambda cursor, _: (cursor.parent,) if cursor.parent else (),
    "child": lambda cursor, scope: scope.children(cursor),
    "ancestor": lambda cursor, _: cursor.ancestors(),
    "ancestor-or-self": lambda cursor, _: (cursor, *cursor.ancestors()),
    "descendant": _descendants,
    "descendant-or-self": lambda cursor, scope: (cursor, *_descendants(cursor, scope)),
    "following-sibling": lambda cursor, scope: _siblings(cursor, scope, True),
    "preceding-sibling": lambda cursor, scope: _siblings(cursor, scope, False),
    "following": lambda cursor, scope: _beyond(cursor, scope, True),
    "preceding": lambda cursor, scope: _beyond(cursor, scope, False),
    "attribute": lambda *_: (),
    "namespace": lambda *_: (),
}
"""For each axis, its nodes, nearest first."""
