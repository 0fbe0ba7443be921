"""Which leaves are secrets, and how to take them out of data."""

from collections.abc import Callable
from functools import cache

from nc_server.data import reading
from nc_server.data.tree import Node, Path
from nc_server.schema import Kind, SchemaNode

HIDDEN = object()
"""Stands in the history for a secret that was set."""


def is_secret(node: SchemaNode) -> bool:
    """Tell whether a leaf is a password hash, or is itself marked ``nacm:default-deny-all``."""
    return node.kind in (Kind.LEAF, Kind.LEAF_LIST) and reading.is_secret(node)


@cache
def holds_secrets(node: SchemaNode) -> bool:
    """Tell whether there may be a secret at or under a node."""
    return any(map(is_secret, node.walk()))


def map_secrets(
    node: SchemaNode, data: Node, replace: Callable[[Path, object], object], path: Path = ()
) -> Node:
    """Return a container or entry with each secret replaced, or for None removed."""
    result = dict(data)
    for member, value in data.items():
        child = node.children[member]
        if not holds_secrets(child):
            continue
        if child.kind is Kind.LIST:
            value = value.updated(
                {
                    key: map_secrets(child, entry, replace, (*path, (member, key)))
                    for key, entry in value.items()
                }
            )
        elif child.kind is Kind.CONTAINER:
            # One that was empty already holds the place of a list in a row, and must stay.
            inner = map_secrets(child, value, replace, (*path, member))
            value = None if value and not inner and not child.presence else inner
        else:
            value = replace((*path, member), value)
        if value is None:
            del result[member]
        else:
            result[member] = value
    return result
