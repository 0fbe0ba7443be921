"""The one interface that an application implements to be managed by the server.

A commit runs in phases: the server validates the new tree against the schema, the backend
*prepares* it (and may refuse), the change goes to disk, and the backend *applies* it.
"""

from __future__ import annotations

import pathlib
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, TypeVar, runtime_checkable

from nc_server.data.view import Access

if TYPE_CHECKING:
    from nc_server.data.tree import Key, Node
    from nc_server.errors import Path
    from nc_server.schema import Schema, SchemaNode

Plan = TypeVar("Plan")
T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Change:
    """Two whole running trees that share whatever did not change.

    At start-up `before` is empty. `user` is None for a change that no client asked for.
    `restored` marks a tree that was accepted earlier and must be again: the stored one at
    start-up, and the one that an unconfirmed commit falls back to. Checks that depend on the
    clock, or are newer than the store, must let it pass. `may_read` tells whether an error
    may name a node to this user, and `may_write` whether they may update one. `peers` holds the
    per-node settings of each other node that shares the store, as a tree of its own.
    """

    before: Node
    after: Node
    user: str | None = None
    restored: bool = False
    may_read: Callable[[Path], bool] = lambda _path: True
    peers: Sequence[Node] = ()
    may_write: Callable[[Path], bool] = lambda _path: True


class Committer(Protocol):
    """Writes to running: `edit` gets the current tree and returns the wanted one."""

    async def __call__(self, edit: Callable[[Node], Node], comment: str) -> None:
        """Return once the change is on disk and applied; raise DataError if it is refused."""


class Rehearser(Protocol):
    """Shows `work` the change that committing the caller's candidate would make."""

    async def __call__(self, work: Callable[[Change], T]) -> T:
        """Run it paced, while no commit can, after every check of a commit but `prepare`."""


@dataclass(frozen=True, slots=True)
class Call:
    """One invocation of an RPC or an action.

    `input` is validated and has its defaults filled in. `keys` holds one key for each list
    that encloses an action. `commit` writes as the caller, under the caller's access rights.
    """

    input: Node
    keys: tuple[Key, ...]
    user: str
    commit: Committer
    rehearse: Rehearser
    may_read: Callable[[Path], bool] = lambda _path: True


StateProvider = Callable[..., object]
"""Takes one key for each enclosing list; returns the node's value, or None if it is absent."""

Operation = Callable[[Call], Awaitable["Node | None"]]
"""Returns the output, or None for `<ok/>`; raises DataError to refuse."""


class Host(Protocol):
    """What the server offers to its backend."""

    @property
    def schema(self) -> Schema:
        """The schema of everything served."""

    @property
    def running(self) -> Node:
        """The running configuration."""

    @property
    def state_dir(self) -> pathlib.Path:
        """The node's state folder."""

    def notify(self, name: str, body: Callable[[], Node], subject: Path = ()) -> None:
        """Send the notification "module:name". `body` is called only if somebody listens.

        `subject` is the data that it is about; users who may not read that do not get it.
        """

    def state_changed(self, path: Path) -> None:
        """Say that operational state at or under `path` changed."""

    def watched(self) -> bool:
        """Tell whether anybody is subscribed, so that a backend can skip computing changes."""

    async def commit(self, edit: Callable[[Node], Node], comment: str) -> None:
        """Write to running as the application itself.

        Raises DataError if the result is invalid, and with the tag `in-use` while a client
        holds the lock on running or a confirmed commit is pending, or another node is the writer.
        """


class Backend(Protocol[Plan]):
    """An application behind the server. `Plan` is whatever it carries from prepare to apply."""

    @property
    def modules(self) -> Sequence[str]:
        """The names of the YANG modules that it implements."""

    def prepare(self, change: Change) -> Plan:
        """Check a schema-valid change and work out what it takes; raise DataError to refuse.

        Runs paced and must have no side effects: validation without a commit calls it too.
        `change.before` is always the tree of the last plan applied.
        """

    def apply(self, plan: Plan) -> None:
        """Put a stored change into effect. Runs paced, before the next prepare; cannot fail."""

    def state(self) -> Mapping[str, StateProvider]:
        """Map the schema path of each top-most `config false` node to its provider.

        A path looks like "/module:container/list/leaf". A provider is called only for what a
        request selects.
        """

    def operations(self) -> Mapping[str, Operation]:
        """Map the schema path of each RPC ("/module:name") and action to its handler."""

    async def start(self, host: Host) -> None:
        """Begin work. The stored configuration has been prepared and applied by now.

        May raise StartupError.
        """

    async def stop(self) -> None:
        """End work."""


class Realm:
    """A part of a backend's data that some users are confined to. This base holds nothing.

    For those users the realm is the whole datastore: reads and edits work on `own(tree)`, and
    the server puts the result back. They share a private candidate, which lasts as long as this
    object. `bounds` says in a refusal what they may do.
    """

    def __init__(self, bounds: str) -> None:
        self.bounds = bounds

    def own(self, tree: Node) -> Node:
        """Return its part of any configuration, at the cost of the difference from running."""
        return {}

    def readable(self, node: SchemaNode, path: Path) -> Access:
        """Decide on a node, as a `Readable`. Configuration that is shown may be written too.

        For configuration, the answer must not depend on what exists.
        """
        return Access.NONE

    def check_write(self, before: Node, after: Node) -> None:
        """Check a change of its part, before validation can tell of the rest. Raises DataError."""

    def state(self) -> Mapping[str, StateProvider]:
        """Return the providers that stand in for all of the backend's."""
        return {}

    def operations(self) -> Mapping[str, Operation]:
        """Return the handlers that stand in for all of the backend's."""
        return {}

    def notifications(self) -> Mapping[str, Callable[[Node], Node]]:
        """Map each "module:name" that its users get to what makes the body fit for them."""
        return {}


@runtime_checkable
class Confining(Protocol):
    """A backend that confines users. The recovery session is never confined."""

    def realm_of(self, user: str) -> Realm | None:
        """Return the same object for as long as the user stays in a realm. Must be quick."""


class StartupError(Exception):
    """The server cannot start, or a store cannot be used. The message is ready for the user."""
