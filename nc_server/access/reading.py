"""Further limits on what a reader sees. Filters look only at what is left."""

from collections.abc import Callable, Mapping
from functools import cache

from nc_server.access.policy import lineage
from nc_server.data import Access, Readable
from nc_server.data.tree import Key, Path
from nc_server.datastore.secrets import holds_secrets, is_secret
from nc_server.schema import SchemaNode


def everything(_node: SchemaNode, _path: Path) -> Access:
    """Hide nothing."""
    return Access.SUBTREE


def without_secrets(readable: Readable | None) -> Readable:
    """Hide all secrets, whatever the reader's rights: for what goes into notifications."""

    def narrowed(node: SchemaNode, path: Path) -> Access:
        if is_secret(node):
            return Access.NONE
        access = (readable or everything)(node, path)
        return Access.NODE if access is Access.SUBTREE and holds_secrets(node) else access

    return narrowed


def without_entries(
    readable: Readable, visible: Mapping[SchemaNode, Callable[[Key], bool]]
) -> Readable:
    """Hide the entries of some lists whose keys fail that list's test."""

    def narrowed(node: SchemaNode, path: Path) -> Access:
        step, test = path[-1], visible.get(node)
        is_entry = not isinstance(step, str)
        if test is not None and is_entry and not test(step[1]):
            return Access.NONE
        access = readable(node, path)
        more = any(node in _lineage(held) for held in visible if not (is_entry and held is node))
        return Access.NODE if access is Access.SUBTREE and more else access

    return narrowed


@cache
def _lineage(node: SchemaNode) -> frozenset[SchemaNode]:
    return frozenset(lineage(node))
