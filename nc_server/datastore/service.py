"""Editing, locking and invoking as a user. Every transport goes through here."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, TypeAlias, TypeVar

from nc_server.backend import Backend, Call, Change, Operation
from nc_server.data import Edit, apply_edit, validate_operation
from nc_server.data.tree import Node, Path, get_at
from nc_server.datastore.access import Client
from nc_server.datastore.candidate import carried_over
from nc_server.datastore.confirmed import Confirmation, Trial
from nc_server.datastore.events import Events
from nc_server.datastore.journal import Journal
from nc_server.datastore.locks import Lock, lock_denied
from nc_server.datastore.reader import Datastore, Reader
from nc_server.datastore.running import check_change
from nc_server.errors import DataError
from nc_server.pacing import run_paced
from nc_server.schema import Schema, SchemaNode

T = TypeVar("T")

Editor: TypeAlias = Callable[[Node], Node]
ClientOperation: TypeAlias = Callable[[Client, Call], Awaitable[Node | None]]


class Service(Reader):
    """The datastores with their locks and access control. Refusals are DataErrors.

    Extensions replace `events`, and add to `operations` and `rewriters`.
    """

    def __init__(self, schema: Schema, backend: Backend[Any], journal: Journal) -> None:
        super().__init__(schema, backend, journal)
        self.running_lock = self.realms.shared.running_lock
        self.shared_candidate = self.realms.shared.candidate
        self.confirmation = Confirmation(self.running)
        self.events = Events()
        self.operations: dict[str, ClientOperation] = {
            path: partial(_without_client, operation)
            for path, operation in backend.operations().items()
        }
        self.rewriters: list[Callable[[Node, Node], Node]] = []
        """Each gets the tree before and after an edit, and returns the tree to keep."""

    def editor(self, client: Client, edit: Edit) -> Editor:
        """Return what applies a client's edit, for `edit` or `validate`."""

        def apply(tree: Node) -> Node:
            self.access.check_edit(client, tree, edit)
            return apply_edit(self.schema, tree, edit)

        return apply

    def check(self, client: Client, tree: Node) -> None:
        """From inside an editor, ask whether the client could commit this tree to running."""
        after = self._edited(client, self.running.tree, lambda _: tree)
        self.running.prepare(self._change(client, after))

    async def edit(
        self, client: Client | None, target: Datastore, editor: Editor, comment: str = ""
    ) -> None:
        """Change the candidate, or commit to running. A client of None is the server itself."""

        def edit_running() -> None:
            self._check_running_locks(client)
            self.confirmation.check_write(client)
            after = self._edited(client, self.running.tree, editor)
            on_trial = self.confirmation.pending is not None
            self.running.commit(self._change(client, after), client, comment, on_trial)()

        def edit_candidate() -> None:
            candidate = self.realms.workspace(client).candidate
            candidate.lock.check_write(client)
            running = self.running.tree
            candidate.set(running, self._edited(client, candidate.over(running), editor))

        running = _writable(target) is Datastore.RUNNING
        await self._as(client, edit_running if running else edit_candidate)

    async def validate(
        self, client: Client, source: Datastore, editor: Editor | None = None
    ) -> None:
        """Make every check of a commit on a datastore, as `editor` would leave it."""

        def work() -> None:
            tree = self._whole(client, source)
            if editor is not None:
                tree = self._edited(client, tree, editor)
            self.running.prepare(self._change(client, tree))

        await self._as(client, work)

    async def commit(
        self,
        client: Client,
        comment: str = "",
        trial: Trial | None = None,
        persist_id: str | None = None,
    ) -> None:
        """Commit the candidate: for good, which confirms what is pending, or on `trial`."""

        def work() -> None:
            candidate, before = self.realms.workspace(client).candidate, self.running.tree
            if self.realm_of(client) and (trial or persist_id is not None):
                cause = "a confirmed commit would hold up all other writers"
                raise DataError("access-denied", f"user {client.user!r} is confined: {cause}")
            self._check_running_locks(client)
            candidate.lock.check_write(client)
            self.confirmation.check_claim(client, persist_id)
            if self._is_anothers_trial(client):
                self._check_write(client, self.running.journal.fallback, before)
            after = candidate.over(before)
            self._check_write(client, before, after)
            change = self._change(client, after)
            apply = self.running.commit(change, client, comment, trial is not None)
            try:
                apply()
            finally:
                candidate.discard()
                if trial:
                    self.confirmation.start(client, trial)
                else:
                    self.confirmation.complete(client)

        await self._as(client, work)

    async def cancel_commit(self, client: Client, persist_id: str | None = None) -> None:
        """Roll back the pending confirmed commit."""

        def work() -> None:
            self.confirmation.check_claim(client, persist_id)
            if self.confirmation.pending is None:
                raise DataError("operation-failed", "no confirmed commit is pending")
            if self._is_anothers_trial(client):
                self._check_write(client, self.running.tree, self.running.journal.fallback)
            self.confirmation.cancel(client, f"cancelled by {client.user}")

        await self._as(client, work)

    async def discard_changes(self, client: Client) -> None:
        """Make the candidate equal to running."""

        def work() -> None:
            candidate = self.realms.workspace(client).candidate
            candidate.lock.check_write(client)
            candidate.discard()

        await self._as(client, work)

    async def lock(self, client: Client, target: Datastore) -> None:
        """Lock a datastore, under the conditions of RFC 6241 section 7.5."""

        def work() -> None:
            lock, pending = self._lock_of(client, target), self.confirmation.pending
            lock.check_free()
            if target is Datastore.RUNNING:
                self.running.sharing.check_writer()
                self.running_lock.check_free()
            elif self.realms.workspace(client).candidate.modified:
                raise lock_denied("the candidate has changes; commit or discard them first", None)
            if target is Datastore.RUNNING and pending and pending.client is not client:
                raise lock_denied("another session's confirmed commit is pending", pending.client)
            lock.take(client)

        await self._as(client, work)

    async def unlock(self, client: Client, target: Datastore) -> None:
        """Unlock a datastore. The candidate loses its changes (RFC 6241 section 8.3.5.2)."""

        def work() -> None:
            self._lock_of(client, target).give_up(client)
            if target is Datastore.CANDIDATE:
                self.realms.workspace(client).candidate.discard()

        await self._as(client, work)

    async def release(self, client: Client) -> None:
        """End a session: free its locks, and roll back a commit that only it could confirm."""

        def work() -> None:
            space = self.realms.workspace(client)
            if space.candidate.lock.holder is client:
                space.candidate.lock.give_up(client)
                space.candidate.discard()
            if space.running_lock.holder is client:
                space.running_lock.give_up(client)
            pending = self.confirmation.pending
            if pending and pending.client is client and pending.persist is None:
                self.confirmation.cancel(client, f"session {client.session_id} ended unconfirmed")

        client.gone = True
        # A session that only read holds nothing, and need not wait behind a long commit.
        if client.wrote:
            await self.running.exclusively(work)

    async def invoke(self, client: Client, node: SchemaNode, path: Path, data: Node) -> Node | None:
        """Call the RPC or action at `path` with its input, and return its output."""
        self.access.check_operation(client, node, path)
        operation = self.operations.get(node.path)
        if (realm := self.realm_of(client)) and node.path in realm.operations():
            operation = partial(_without_client, realm.operations()[node.path])
        if operation is None:
            raise DataError("operation-not-supported", f"{node.path} is not supported", path=path)
        self._check_target(path)
        if node.input is not None:
            tree = await run_paced(self.tree, client, Datastore.RUNNING)
            await run_paced(validate_operation, self.schema, node.input, data, tree, path)
            data = node.input.with_defaults(data)

        async def commit(edit: Editor, comment: str) -> None:
            await self.edit(client, Datastore.RUNNING, edit, comment)

        async def rehearse(work: Callable[[Change], T]) -> T:
            return await self._as(client, lambda: work(self._rehearsal(client)))

        keys = tuple(step[1] for step in path if not isinstance(step, str))
        call = Call(data, keys, client.user, commit, rehearse, partial(self.may_read, client))
        return await operation(client, call)

    def _is_anothers_trial(self, client: Client) -> bool:
        """To keep or to undo that is to write it: a token alone must not let a reader do so."""
        pending = self.confirmation.pending
        return pending is not None and (
            pending.client.user != client.user or pending.client.recovery != client.recovery
        )

    def _check_running_locks(self, client: Client | None) -> None:
        self.running_lock.check_write(client)
        self.realms.workspace(client).running_lock.check_write(client)

    def _check_write(self, client: Client, before: Node, after: Node) -> None:
        own = partial(self.realms.own, client)
        self.access.check_write(client, own(before), own(after))

    def _rehearsal(self, client: Client) -> Change:
        change = self._change(client, self._whole(client, Datastore.CANDIDATE))
        self._check_write(client, change.before, change.after)
        check_change(self.schema, self.running.checks, change)
        return change

    def _check_target(self, path: Path) -> None:
        """Refuse an action on configuration that is not there. State is its handler's to find."""
        for depth in range(1, len(path)):
            node = self.schema.find(path[:depth])
            absent = get_at(self.running.tree, path[:depth]) is None
            if absent and node.config and not node.is_structural:
                message = "the node that the action is called on does not exist"
                raise DataError("data-missing", message, path=path[:depth])

    async def _as(self, client: Client | None, work: Callable[[], T]) -> T:
        if client is None:
            return await self.running.exclusively(work)

        def screened() -> T:
            if client.gone:
                raise DataError("operation-failed", "the session has ended")
            try:
                return work()
            except DataError as error:
                raise self.access.screen(client, error) from None

        client.wrote = True
        return await self.running.exclusively(screened)

    def _edited(self, client: Client | None, before: Node, editor: Editor) -> Node:
        own = self.realms.own(client, before)
        after = editor(own)
        if client is not None:
            self.access.check_write(client, own, after)
        if own is not before:
            after = carried_over(self.schema.root, own, after, before)
        for rewrite in self.rewriters:
            after = rewrite(before, after)
        return after

    def _change(self, client: Client | None, after: Node) -> Change:
        if client is None:
            return Change(self.running.tree, after)
        may_read, may_write = partial(self.may_read, client), partial(self.access.may_write, client)
        return Change(self.running.tree, after, client.user, may_read=may_read, may_write=may_write)

    def _lock_of(self, client: Client, target: Datastore) -> Lock:
        space = self.realms.workspace(client)
        running = _writable(target) is Datastore.RUNNING
        return space.running_lock if running else space.candidate.lock


def _writable(target: Datastore) -> Datastore:
    if target not in (Datastore.RUNNING, Datastore.CANDIDATE):
        raise DataError("invalid-value", f"the {target.value} datastore is read-only")
    return target


async def _without_client(operation: Operation, _client: Client, call: Call) -> Node | None:
    return await operation(call)
