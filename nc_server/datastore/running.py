"""The running configuration, and the pipeline that every change of it goes through."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from nc_server.backend import Backend, Change
from nc_server.data import read_config, to_xml, validate
from nc_server.data.tree import EMPTY, Node, Path
from nc_server.datastore.access import Client
from nc_server.datastore.journal import Journal
from nc_server.datastore.settings import limits_of
from nc_server.datastore.store import CommitRecord, StoreError, StoreFullError
from nc_server.errors import DataError
from nc_server.pacing import pause, run_paced
from nc_server.schema import Kind, Schema, SchemaNode, text_of

T = TypeVar("T")

log = logging.getLogger(__name__)
audit = logging.getLogger("nc_server.audit")

Check = Callable[[Change], None]
"""A further check of a schema-valid change; raises DataError."""


@dataclass(frozen=True, slots=True)
class Commit:
    """A change of running that is in effect. `client` is None if the server made it."""

    before: Node
    after: Node
    client: Client | None
    comment: str


def check_change(schema: Schema, checks: Sequence[Check], change: Change) -> None:
    """Make the checks of a commit that come before the backend's."""
    validate(schema, change.after, change.before or None)
    for check in checks:
        check(change)


async def using_store(work: Callable[[], T]) -> T:
    """Run work paced, turning a failure of the store into a refusal."""
    try:
        return await run_paced(work)
    except StoreError as error:
        log.error("%s", error)
        tag = "resource-denied" if isinstance(error, StoreFullError) else "operation-failed"
        raise DataError(tag, f"{error}; nothing was changed") from error


class Running:
    """Holds the tree. All methods but `exclusively` are to be called inside `exclusively`."""

    def __init__(self, schema: Schema, backend: Backend[Any], journal: Journal) -> None:
        self.tree: Node = EMPTY
        self.limits = limits_of(schema, EMPTY)
        self.journal = journal
        self.checks: list[Check] = []
        self.listeners: list[Callable[[Commit], None]] = []
        self._schema = schema
        self._backend = backend
        self._turn = asyncio.Lock()
        self._tasks: set[asyncio.Task[Any]] = set()
        self._unsaved: str | None = None

    async def exclusively(self, work: Callable[[], T]) -> T:
        """Run `work` paced, after all that was asked earlier, and to its end come what may."""

        async def in_turn() -> T:
            async with self._turn:
                return await using_store(work)

        task = asyncio.create_task(in_turn())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return await asyncio.shield(task)

    def load(self) -> None:
        """Put the stored configuration into effect, less any commit that was not confirmed."""
        fallback, same_schema = self.journal.load()
        tree = self.journal.tree if fallback is None else fallback
        try:
            if not same_schema:
                self._check_foreign(tree)
            plan = self._backend.prepare(Change(EMPTY, tree, restored=True))
        except DataError as error:
            raise StoreError(
                f"the store {self.journal.name} holds a configuration that this version refuses: "
                f"{text_of(self._schema, error.path)}: {error.message}"
            ) from error
        if fallback is not None:
            self._save_fallback(tree, "Rolled back: the server restarted before confirmation")
        self._apply(plan, Commit(EMPTY, tree, None, ""))

    def prepare(self, change: Change) -> object:
        """Make every check of a commit, and change nothing."""
        check_change(self._schema, self.checks, change)
        return self._backend.prepare(change)

    def commit(
        self, change: Change, client: Client | None, comment: str, fallback: Node | None = None
    ) -> Callable[[], None]:
        """Check and store a change, and return what puts it into effect, to be called next."""
        changed = change.after != self.tree
        plan = self.prepare(change) if changed else None
        if self._unsaved is not None:
            _audit(self.journal.record(self.tree, None, self._unsaved), None)
            self._unsaved = None
        _audit(self.journal.record(change.after, change.user, comment, fallback), client)
        commit = Commit(change.before, change.after, client, comment)
        return lambda: self._apply(plan, commit) if changed else None

    def fall_back(self, tree: Node, comment: str) -> None:
        """Undo an unconfirmed commit, even if the store cannot be written."""
        plan = self._backend.prepare(Change(self.tree, tree, restored=True))
        self._save_fallback(tree, comment)
        if tree != self.tree:
            self._apply(plan, Commit(self.tree, tree, None, comment))

    def _save_fallback(self, tree: Node, comment: str) -> None:
        try:
            _audit(self.journal.record(tree, None, comment), None)
            self._unsaved = None
        except StoreError as error:
            # The store still says that the commit is pending, so a restart comes to this tree too.
            log.error("the roll-back is in effect, and is stored with the next commit: %s", error)
            self._unsaved = comment

    def _apply(self, plan: object, commit: Commit) -> None:
        self.tree = commit.after
        self.limits = limits_of(self._schema, self.tree)
        try:
            self._backend.apply(plan)
        finally:
            tell(self.listeners, commit)

    def _check_foreign(self, tree: Node) -> None:
        """Check names, types and constraints of a tree that another schema accepted."""
        _check_members(self._schema.root, tree, ())
        document = f"<config>{to_xml(self._schema, tree)}</config>"
        validate(self._schema, read_config(self._schema, document.encode()))


def tell(listeners: Sequence[Callable[[T], None]], event: T) -> None:
    """Call each listener. One that fails is logged, and cannot harm the caller or the rest."""
    for listener in listeners:
        try:
            listener(event)
        except Exception:
            log.exception("a listener failed")


def _check_members(node: SchemaNode, data: Node, path: Path) -> None:
    for member, value in data.items():
        child = node.children.get(member)
        if child is None or not child.config:
            raise DataError("unknown-element", f"there is no node {member}", path=path)
        if child.kind is Kind.CONTAINER:
            _check_members(child, value, (*path, member))
        elif child.kind is Kind.LIST:
            for key, entry in value.unsorted():
                _check_members(child, entry, (*path, (member, key)))
                pause()


def _audit(record: CommitRecord | None, client: Client | None) -> None:
    if record is not None:
        fields = {
            "commit": record.number,
            "user": record.user,
            "session": client and client.session_id,
            "host": client and client.host,
            "comment": record.comment,
        }
        audit.info("commit", extra=fields)
