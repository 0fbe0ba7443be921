"""Configurations on their way to and from a store, and the history that they leave."""

import asyncio
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from typing import NamedTuple, TypeVar

from nc_server.data.tree import EMPTY, Node
from nc_server.datastore.rows import new_rows, row_changes, undo_text, undone, with_rows
from nc_server.datastore.settings import retention_of
from nc_server.datastore.store import CommitRecord, Store, StoreError, Transaction
from nc_server.errors import DataError
from nc_server.pacing import wait
from nc_server.schema import Schema

T = TypeVar("T")


class Loaded(NamedTuple):
    """What a store held besides its tree.

    `fallback` is what an unconfirmed commit must be rolled back to. `same_schema` is false when
    the tree was validated against other modules than those served now.
    """

    fallback: Node | None
    same_schema: bool


class Journal:
    """A store seen as trees. Methods run paced and raise StoreError.

    Calls of `record` must not overlap. The history may be read at any time.
    """

    def __init__(self, schema: Schema, schema_id: str, store: Store) -> None:
        self.name = store.name
        self.tree: Node = EMPTY
        """The configuration that is in the store."""
        self.history: deque[CommitRecord] = deque()
        self._schema = schema
        self._schema_id = schema_id
        self._store = store
        self._pending = False
        self._thread = ThreadPoolExecutor(1, "store")

    @property
    def latest(self) -> int:
        """The number of the last commit, or 0."""
        return self.history[-1].number if self.history else 0

    def load(self) -> Loaded:
        """Read the store."""
        contents = self._call(self._store.load)
        self.history = deque(contents.history)
        self._pending = contents.pending is not None
        self.tree = self._decoding(lambda: with_rows(self._schema, EMPTY, contents.rows))
        fallback = None if contents.pending is None else self._undone(self.tree, contents.pending)
        return Loaded(fallback, contents.schema_id == self._schema_id)

    def record(
        self, tree: Node, user: str | None, comment: str, fallback: Node | None = None
    ) -> CommitRecord | None:
        """Make a tree durable; a restart goes back to `fallback`, if there is one.

        Returns None, and adds nothing to the history, if the store held this tree already.
        """
        changes = row_changes(self._schema, self.tree, tree)
        if not changes:
            if self._pending and fallback is None:
                self._call(self._store.settle)
                self._pending = False
            return None
        pending = None
        if fallback is not None:
            pending = undo_text(row_changes(self._schema, fallback, tree), with_secrets=True)
        transaction = Transaction(
            record=CommitRecord(self.latest + 1, datetime.now(UTC), user, comment),
            rows=new_rows(changes),
            undo=undo_text(changes, with_secrets=False),
            pending=pending,
            schema_id=self._schema_id,
            retention=retention_of(self._schema, tree),
        )
        oldest = self._call(lambda: self._store.write(transaction))
        self.tree, self._pending = tree, pending is not None
        self.history.append(transaction.record)
        while self.history[0].number < oldest:
            self.history.popleft()
        return transaction.record

    def tree_at(self, number: int) -> Node:
        """Return the configuration as a commit left it. Secrets may be `HIDDEN` in it."""
        oldest = self.history[0].number - 1 if self.history else 0
        if not oldest <= number <= self.latest:
            raise DataError(
                "invalid-value",
                f"commit {number} is not in the history, which reaches from the configuration "
                f"of commit {oldest} to that of commit {self.latest}",
            )
        tree = self.tree
        for later in range(self.latest, number, -1):
            tree = self.before(later, tree)
        return tree

    def before(self, number: int, tree: Node) -> Node:
        """Given the tree that a commit left, return the one that it found."""
        undo = self._call(lambda: self._store.undo(number))
        if undo is None:
            raise DataError("invalid-value", f"commit {number} is not in the history")
        return self._undone(tree, undo)

    def close(self) -> None:
        """Close the store."""
        self._call(self._store.close)
        self._thread.shutdown()

    def _undone(self, tree: Node, undo: str) -> Node:
        return self._decoding(lambda: undone(self._schema, tree, undo))

    def _decoding(self, decode: Callable[[], Node]) -> Node:
        try:
            return decode()
        except KeyError as error:
            cause = f"data that this version does not know ({error.args[0]})"
            raise StoreError(f"the store {self.name} holds {cause}") from error

    def _call(self, function: Callable[[], T]) -> T:
        return wait(asyncio.get_running_loop().run_in_executor(self._thread, function))
