"""How an application confines users to their own entries of a list."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Protocol

from nc_server.access.policy import lineage
from nc_server.data import Access, Readable
from nc_server.data.tree import Key, Node, Path
from nc_server.datastore.access import Client
from nc_server.schema import SchemaNode


class EntryGuard(Protocol):
    """Narrows what the rules permit on the entries of one list; it never widens it.

    It holds even while NACM is turned off, but not for the recovery session.
    """

    @property
    def path(self) -> str:
        """The schema path of the list, such as "/module:container/list"; no list lies above it."""

    def confines(self, client: Client) -> bool:
        """Tell whether this guard applies to the client at all."""

    def may_read(self, client: Client, key: Key) -> bool:
        """Tell whether an entry may be seen, in any datastore, the history or a notification."""

    def may_write(self, client: Client, old: Node | None, new: Node | None) -> bool:
        """Tell whether an entry may be changed so. None stands for absent."""


def everything(_node: SchemaNode, _path: Path) -> Access:
    """Hide nothing."""
    return Access.SUBTREE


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
