"""The running configuration, and the pipeline that every change of it goes through."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from nc_server.backend import Backend, Change
from nc_server.data import read_config, to_xml, validate
from nc_server.data.tree import EMPTY, Node, Path
from nc_server.datastore.access import Client
from nc_server.datastore.journal import Journal
from nc_server.datastore.parts import References, join, split, with_own_of
from nc_server.datastore.settings import limits_of
from nc_server.datastore.store import (
    SHARED,
    CommitRecord,
    StoreError,
    StoreFullError,
    StoreInDoubtError,
)
from nc_server.errors import DataError
from nc_server.pacing import pause, run_paced
from nc_server.schema import Kind, Schema, SchemaNode, text_of

T = TypeVar("T")

log = logging.getLogger(__name__)
audit = logging.getLogger("nc_server.audit")

OFFLINE = "store-offline"
"""The app-tag of a write that is refused because the store cannot be reached."""
NOT_WRITER = "not-writer"
"""The app-tag of a write that is refused because it is another node's to make."""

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
    validate(schema, change.after, change.before or None, References(schema, change).excused)
    for check in checks:
        check(change)


async def using_store(work: Callable[[], T]) -> T:
    """Run work paced, turning a failure of the store into a refusal."""
    try:
        return await run_paced(work)
    except StoreError as error:
        log.error("%s", error)
        tag = "resource-denied" if isinstance(error, StoreFullError) else "operation-failed"
        outcome = "" if isinstance(error, StoreInDoubtError) else "; nothing was changed"
        raise DataError(tag, f"{error}{outcome}") from error


class Sharing:
    """How a node takes its turn at the store. This one has the store to itself."""

    def run(self, work: Callable[[], T]) -> T:
        """Do work that may write. It may be begun again, if its write was refused."""
        return work()

    def admit(self, change: Change, client: Client | None) -> tuple[Change, bool]:
        """Return the change to make, and whether the shared part may be written; or refuse."""
        return change, True

    def check_writer(self) -> None:
        """Refuse what only the node that writes the shared part can do."""

    def check_claim(self) -> None:
        """Refuse to confirm or cancel a commit that is pending on another node."""


class Running:
    """Holds the tree. All methods but `exclusively` are to be called inside `exclusively`."""

    def __init__(self, schema: Schema, backend: Backend[Any], journal: Journal) -> None:
        self.tree: Node = EMPTY
        self.limits = limits_of(schema, EMPTY)
        self.journal = journal
        self.checks: list[Check] = []
        self.listeners: list[Callable[[Commit], None]] = []
        self.sharing = Sharing()
        self.stuck: str | None = None
        """Why another node's commit is not in effect here."""
        self._schema = schema
        self._backend = backend
        self._turn = asyncio.Lock()
        self._tasks: set[asyncio.Task[Any]] = set()
        self._unsaved: str | None = None
        self._refused: Node | None = None

    async def exclusively(self, work: Callable[[], T]) -> T:
        """Run `work` paced, after all that was asked earlier, and to its end come what may."""

        async def in_turn() -> T:
            async with self._turn:
                return await using_store(lambda: self.sharing.run(work))

        task = asyncio.create_task(in_turn())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return await asyncio.shield(task)

    @property
    def settled(self) -> bool:
        """Whether the configuration in effect is the one that the journal holds."""
        return self._unsaved is None and self.stuck is None

    def load(self, writer: bool = True) -> None:
        """Put the stored configuration into effect, less any commit that was not confirmed."""
        journal = self.journal
        journal.load()
        if journal.adopt((SHARED, journal.own) if writer else (journal.own,)):
            self._unsaved = "Rolled back: the server restarted before confirmation"
        tree = journal.fallback
        try:
            plan = self._prepare_stored(tree)
        except DataError as error:
            raise StoreError(
                f"the store {journal.name} holds a configuration that this version refuses: "
                f"{self._explain(error)}"
            ) from error
        self._try_to_save()
        self._apply(plan, Commit(EMPTY, tree, None, ""))

    def prepare(self, change: Change) -> object:
        """Make every check of a commit, and change nothing."""
        change = replace(change, peers=self.journal.peers)
        check_change(self._schema, self.checks, change)
        return self._backend.prepare(change)

    def commit(
        self, change: Change, client: Client | None, comment: str, trial: bool
    ) -> Callable[[], None]:
        """Check and store a change, and return what puts it into effect, to be called next.

        A change on `trial` stays so until a commit that is not, or `fall_back`.
        """
        journal = self.journal
        change, writer = self.sharing.admit(change, client)
        changed = change.after != self.tree
        plan = self.prepare(change) if changed else None
        self._save()
        parts = (SHARED, journal.own) if writer else (journal.own,)
        if not writer and not comment:
            comment = f"Settings of node {journal.own}"
        _audit(journal.record(change.after, parts, change.user, comment, trial), client)
        commit = Commit(change.before, change.after, client, comment)
        return lambda: self._apply(plan, commit) if changed else None

    def fall_back(self, comment: str) -> None:
        """Undo an unconfirmed commit, even if the store cannot be written."""
        self._unsaved = comment
        self._try_to_save()
        self._show(None, comment)

    def follow(self, client: Client | None, comment: str) -> None:
        """Put into effect what the journal has read, and store a roll-back that waits."""
        with suppress(StoreError):
            self._save()
        self._show(client, comment)

    def _show(self, client: Client | None, comment: str) -> None:
        """Make the stored tree running or, if that fails, at least this node's settings in it."""
        journal = self.journal
        tree = journal.tree if self._unsaved is None else journal.fallback
        if tree is self._refused:
            return
        stuck, plan = journal.unreadable, None
        try:
            plan = None if tree == self.tree else self._prepare_stored(tree)
            self._refused = None
        except DataError as error:
            stuck, self._refused = self._explain(error), tree
            tree = with_own_of(self._schema, self.tree, tree)
        if stuck is not None and stuck != self.stuck:
            log.error("commit %d is not in effect on this node: %s", journal.latest, stuck)
        self.stuck = stuck
        if tree != self.tree:
            if self._refused is not None:
                plan = self._backend.prepare(Change(self.tree, tree, restored=True))
            self._apply(plan, Commit(self.tree, tree, client, comment))

    def _prepare_stored(self, tree: Node) -> object:
        if self.journal.foreign:
            self._check_foreign(tree)
        change = Change(self.tree, tree, restored=True, peers=self.journal.peers)
        return self._backend.prepare(change)

    def _explain(self, error: DataError) -> str:
        return f"{text_of(self._schema, error.path)}: {error.message}"

    def _save(self) -> None:
        journal = self.journal
        if self._unsaved is not None and journal.on_trial:
            record = journal.record(journal.fallback, journal.on_trial, None, self._unsaved, False)
            _audit(record, None)
        self._unsaved = None

    def _try_to_save(self) -> None:
        try:
            self._save()
        except StoreError as error:
            # The store still says that the commit is pending, so a restart comes to this tree too.
            log.error("the roll-back is in effect, and is stored later: %s", error)

    def _apply(self, plan: object, commit: Commit) -> None:
        self.tree = commit.after
        self.limits = limits_of(self._schema, self.tree)
        try:
            self._backend.apply(plan)
        finally:
            tell(self.listeners, commit)

    def _check_foreign(self, tree: Node) -> None:
        """Check names, types and constraints of the parts that another schema accepted."""
        schema, whole = self._schema, SHARED in self.journal.foreign
        shared, own = split(schema.root, tree)
        doubted = tree if whole else own
        _check_members(schema.root, doubted, ())
        read = read_config(schema, f"<config>{to_xml(schema, doubted)}</config>".encode())
        tree, valid = (read, None) if whole else (join(shared, read), shared)
        validate(schema, tree, valid, References(schema, Change(tree, tree)).excused)
        self.journal.foreign.clear()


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
