"""Who is asking, and the interface that decides what they may do."""

from dataclasses import dataclass

from nc_server.backend import Realm
from nc_server.data import Access, Edit, Readable
from nc_server.data.tree import Node, Path, Step
from nc_server.errors import DataError
from nc_server.schema import Schema, SchemaNode


@dataclass(eq=False, slots=True)
class Client:
    """An authenticated user on one session. It owns locks and confirmed commits.

    `session_id` is 0 outside NETCONF. `recovery` marks a login with the node's own admin key.
    The service sets `wrote` once the client may hold something, and `gone` when it is released.
    `realm` is where it began, once it is `placed`; ask `Service.realm_of` for where it stands.
    A `guest` came from another node of a shared store, and leaves this node's own settings alone.
    """

    user: str
    session_id: int = 0
    host: str | None = None
    recovery: bool = False
    wrote: bool = False
    gone: bool = False
    realm: Realm | None = None
    placed: bool = False
    guest: bool = False


class AccessControl:
    """Allows everything. A subclass refuses by raising DataError with `access-denied`."""

    def check_operation(self, client: Client, operation: SchemaNode, path: Path) -> None:
        """Check a call of an RPC, those of NETCONF itself too, or of the action at `path`."""

    def check_edit(self, client: Client, tree: Node, edit: Edit) -> None:
        """Check an edit before it is applied, as its outcome could betray what is hidden."""

    def check_write(self, client: Client, before: Node, after: Node) -> None:
        """Check a change of running or of a candidate. Runs paced."""

    def may_write(self, client: Client, path: Path) -> bool:
        """Tell whether the client may update a node."""
        return True

    def readable(self, client: Client) -> Readable | None:
        """Return what hides nodes from this client, or None if nothing is hidden."""
        return None

    def screen(self, client: Client, error: DataError) -> DataError:
        """Return a refusal as this client may see it (RFC 8341 section 3.4.3)."""
        return error

    def may_notify(self, client: Client, notification: SchemaNode, subject: Path = ()) -> bool:
        """Tell whether the client may get a notification about the data at `subject`."""
        return True


def access_to(schema: Schema, readable: Readable | None, path: Path) -> Access:
    """Ask about each step of a path in turn, as a retrieval would."""
    if readable is None:
        return Access.SUBTREE
    for depth, step in enumerate(path):
        node = schema.find(path[: depth + 1])
        steps: list[Step] = [step[0], step] if node.keys and not isinstance(step, str) else [step]
        for asked in steps:
            access = readable(node, (*path[:depth], asked))
            if access is not Access.NODE:
                return access
    return Access.NODE
