"""The interface by which an application confines users to their own entries of a list."""

from typing import Protocol

from nc_server.data.tree import Key, Node
from nc_server.datastore.access import Client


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
