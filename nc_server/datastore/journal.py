"""Configurations on their way to and from a store, and the history that they leave."""

import asyncio
from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple, TypeVar

from nc_server.data.tree import EMPTY, Node
from nc_server.datastore.parts import join, split
from nc_server.datastore.rows import new_rows, row_changes, undo_text, undone, with_rows
from nc_server.datastore.settings import retention_of
from nc_server.datastore.store import (
    LOCAL,
    SHARED,
    CommitRecord,
    Part,
    Store,
    StoreBehindError,
    StoreError,
    Transaction,
    Update,
)
from nc_server.errors import DataError
from nc_server.pacing import wait
from nc_server.schema import Schema

T = TypeVar("T")


class _Held(NamedTuple):
    """A `Part` with its rows as a tree."""

    tree: Node = EMPTY
    pending: str | None = None
    schema_id: str | None = None


class Journal:
    """A store seen as trees. Methods run paced and raise StoreError.

    Calls of `record` and `follow` must not overlap. The history may be read at any time.
    """

    def __init__(self, schema: Schema, schema_id: str, store: Store) -> None:
        self.name = store.name
        self.own = LOCAL
        """The name of this node's part."""
        self.tree: Node = EMPTY
        """This node's configuration, as it is in the store."""
        self.history: deque[CommitRecord] = deque()
        self.unreadable: str | None = None
        """Why `tree` lags behind the store, if it does."""
        self.fault: str | None = None
        """Why the last write or `probe` failed, if it did."""
        self.foreign: set[str] = set()
        """The parts of `tree` that were validated against other modules, until one clears it."""
        self._schema = schema
        self._schema_id = schema_id
        self._store = store
        self._parts: dict[str, _Held] = {}
        self._fallbacks: dict[str, Node] = {}
        self._thread = ThreadPoolExecutor(1, "store")

    @property
    def latest(self) -> int:
        """The number of the last commit, or 0."""
        return self.history[-1].number if self.history else 0

    @property
    def peers(self) -> tuple[Node, ...]:
        """The settings of the other nodes."""
        ours = (SHARED, self.own)
        return tuple(held.tree for name, held in self._parts.items() if name not in ours)

    @property
    def on_trial(self) -> frozenset[str]:
        """The unconfirmed parts that this process answers for."""
        return frozenset(self._fallbacks)

    @property
    def fallback(self) -> Node:
        """The configuration without the unconfirmed changes of the parts `on_trial`."""
        shared, own = (self._fallbacks.get(n, self._held(n).tree) for n in (SHARED, self.own))
        return join(shared, own)

    def has(self, part: str) -> bool:
        """Tell whether a part was ever written."""
        return part in self._parts

    def is_pending(self, part: str) -> bool:
        """Tell whether a part waits for a confirmation, on whichever node."""
        return self._held(part).pending is not None

    def load(self) -> None:
        """Read the store."""
        self.follow(Update(self.call(self._store.load), None))
        if self.unreadable is not None:
            raise StoreError(self.unreadable)

    def follow(self, update: Update) -> None:
        """Take in what was read. A part that another has changed is no longer `on_trial`."""
        contents, oldest = update
        parts, unreadable = {}, None
        for name, part in contents.parts.items():
            try:
                tree = self._read(self._held(name).tree, part, whole=oldest is None)
                parts[name] = _Held(tree, part.pending, part.schema_id)
            except (KeyError, ValueError) as error:
                parts[name] = self._held(name)._replace(pending=None)
                if name in (SHARED, contents.own):
                    unreadable = self._unknown(error)
        self._note_foreign(
            {
                name: parts[name]
                for name in parts.keys() & {SHARED, contents.own}
                if parts[name].tree is not self._held(name).tree
            }
        )
        self._fallbacks = {
            name: tree
            for name, tree in self._fallbacks.items()
            if parts.get(name) == self._held(name)
        }
        self.own, self.unreadable = contents.own, unreadable
        if oldest is None:
            self.history = deque()
        self._advance(parts, contents.history, oldest or 0)

    def adopt(self, parts: Collection[str]) -> bool:
        """Answer for those of these parts that were left unconfirmed. Tell whether any was."""
        found = {
            name: self._undone(self._held(name).tree, pending)
            for name in parts
            if name not in self._fallbacks and (pending := self._held(name).pending) is not None
        }
        self._fallbacks |= found
        self._note_foreign({name: self._held(name) for name in found})
        return bool(found)

    def record(
        self, tree: Node, parts: Collection[str], user: str | None, comment: str, trial: bool
    ) -> CommitRecord | None:
        """Make these parts of a tree durable. On `trial`, a restart takes the change back.

        Returns None, and adds nothing to the history, if the store held them already.
        """
        trees = dict(zip((SHARED, self.own), split(self._schema.root, tree), strict=True))
        changes = {n: row_changes(self._schema, self._held(n).tree, trees[n]) for n in parts}
        if not any(changes.values()):
            self._settle([] if trial else [name for name in parts if self.is_pending(name)])
            return None
        written, fallbacks = {}, {}
        for name, changed in changes.items():
            held, pending = self._held(name), None
            if trial and (changed or name in self._fallbacks):
                fallbacks[name] = self._fallbacks.get(name, held.tree)
                since = row_changes(self._schema, fallbacks[name], trees[name])
                pending = undo_text(since, with_secrets=True)
            if changed or held.pending != pending or held.schema_id not in (None, self._schema_id):
                written[name] = Part(new_rows(changed), pending, self._schema_id)
        transaction = Transaction(
            record=CommitRecord(self.latest + 1, datetime.now(UTC), user, comment),
            parts=written,
            undo={n: undo_text(c, with_secrets=False) for n, c in changes.items() if c},
            retention=retention_of(self._schema, tree),
        )
        oldest = self._write(lambda: self._store.write(transaction))
        self._fallbacks = fallbacks
        now = {n: _Held(trees[n], part.pending, part.schema_id) for n, part in written.items()}
        self._advance(self._parts | now, [transaction.record], oldest)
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
        undo = self.call(lambda: self._store.undo(number))
        if not undo:
            raise DataError("invalid-value", f"commit {number} is not in the history")
        shared, own = split(self._schema.root, tree)
        return join(
            self._undone(shared, undo.get(SHARED, "")), self._undone(own, undo.get(self.own, ""))
        )

    def probe(self) -> None:
        """Bring `fault` up to date. May be called at any time, and raises nothing."""
        with suppress(StoreError):
            self._write(self._store.probe)

    def close(self) -> None:
        """Close the store."""
        self.call(self._store.close)
        self._thread.shutdown()

    def call(self, function: Callable[[], T]) -> T:
        """Run a function in the one thread that may use the store."""
        return wait(asyncio.get_running_loop().run_in_executor(self._thread, function))

    def _write(self, function: Callable[[], T]) -> T:
        try:
            result = self.call(function)
        except StoreBehindError:
            raise
        except StoreError as error:
            self.fault = str(error)
            raise
        self.fault = None
        return result

    def _held(self, part: str) -> _Held:
        return self._parts.get(part, _Held())

    def _note_foreign(self, parts: dict[str, _Held]) -> None:
        self.foreign |= {name for name, held in parts.items() if held.schema_id != self._schema_id}

    def _read(self, known: Node, part: Part, whole: bool) -> Node:
        tree = with_rows(self._schema, EMPTY if whole else known, part.rows)
        if whole and known:
            # What did not change stays the same object, which is how others tell that.
            return with_rows(self._schema, known, new_rows(row_changes(self._schema, known, tree)))
        return tree

    def _settle(self, parts: Collection[str]) -> None:
        (self._write if parts else self.call)(lambda: self._store.settle(parts))
        for name in parts:
            self._parts[name] = self._parts[name]._replace(pending=None)
            self._fallbacks.pop(name, None)

    def _advance(
        self, parts: dict[str, _Held], records: Collection[CommitRecord], oldest: int
    ) -> None:
        self._parts = parts
        self.tree = join(self._held(SHARED).tree, self._held(self.own).tree)
        self.history += records
        while self.history and self.history[0].number < oldest:
            self.history.popleft()

    def _undone(self, tree: Node, undo: str) -> Node:
        try:
            return undone(self._schema, tree, undo)
        except KeyError as error:
            raise StoreError(self._unknown(error)) from error

    def _unknown(self, error: Exception) -> str:
        return f"the store {self.name} holds data that this version does not know ({error.args[0]})"
