"""Following the commits in a shared store, and taking the writer's place."""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Iterable, Sequence
from contextlib import suppress
from typing import TypeVar

from nc_server.datastore.access import Client
from nc_server.datastore.leaves import present
from nc_server.datastore.running import NOT_WRITER
from nc_server.datastore.service import Service
from nc_server.datastore.store import (
    SHARED,
    Contact,
    Member,
    SharedStore,
    StoreBehindError,
    StoreError,
    StoreInDoubtError,
)
from nc_server.errors import DataError
from nc_server.pacing import run_paced, wait

T = TypeVar("T")

SETTINGS = "flowconf-redundancy:redundancy"
_POLL_SECONDS = 0.25
_LONGEST_TAKEOVER = 600

log = logging.getLogger(__name__)


class Follower:
    """Keeps running equal to a shared store, also on the writer: others write their own settings.

    `clients` lists those with a session, and `end_session` cuts one off. `members_seen` is told of
    the nodes after each poll.
    """

    def __init__(
        self,
        service: Service,
        store: SharedStore,
        clients: Callable[[], Iterable[Client]],
        end_session: Callable[[Client], Coroutine[None, None, None]],
    ) -> None:
        self.members_seen: Callable[[Sequence[Member]], None] = lambda _members: None
        self.members: Sequence[Member] = ()
        self.offline: str | None = None
        """Why the store cannot be reached, if it cannot."""
        self._service = service
        self._running = service.running
        self._journal = service.running.journal
        self._store = store
        self._clients = clients
        self._end_session = end_session
        self._unread: str | None = None
        self._took_over = False
        self._due = asyncio.Event()
        self._tasks: set[asyncio.Task[None]] = set()
        self._logged_role = ""
        self._loaded = False

    @property
    def writer(self) -> bool:
        """Whether this node has the lock, and has cleared up after the one that had it."""
        return self._took_over and self._store.leading

    async def load(self) -> None:
        """Put the store into effect. Raises StoreError."""
        await self._poll()
        if self.offline is not None:
            raise StoreError(self.offline)
        self._spawn(self._watch())
        await run_paced(self._running.load, self._store.leading)
        self._loaded = True

    async def join(self, contact: Contact) -> None:
        """Tell the other nodes how to reach this one, and begin to follow their commits."""
        self._store.announce(contact)
        await self._poll()
        self._due.set()
        self._spawn(self._follow())
        self._spawn(self._store.listen(self._due.set))

    async def stop(self) -> None:
        """End the background work. The store keeps the lock until it is closed."""
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self.offline = "the node is stopping"

    def run(self, work: Callable[[], T]) -> T:
        """Do work on the latest configuration, and again if its write met a changed store."""
        if not self.writer:
            self._try_to_sync()
        was_writer = self.writer
        try:
            return work()
        except StoreBehindError:
            return self._run_reserved(work)
        except StoreError as error:
            if isinstance(error, StoreInDoubtError) or not was_writer or self.writer:
                raise
        except DataError as error:
            if error.app_tag != NOT_WRITER or not was_writer:
                raise
        # The session had ended unnoticed. Now the work is done, or its client is sent on.
        wait(self._poll())
        self._try_to_sync()
        return work()

    def _run_reserved(self, work: Callable[[], T]) -> T:
        self._journal.call(lambda: self._store.reserve(True))
        try:
            self.sync()
            return work()
        finally:
            # A session that has ended holds no reservation.
            with suppress(StoreError):
                self._journal.call(lambda: self._store.reserve(False))

    def _spawn(self, work: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _watch(self) -> None:
        """Poll outside the queue of commits, so that a long one does not look like death."""
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            try:
                await self._poll()
            except Exception:
                log.exception("could not poll the store")

    async def _poll(self) -> None:
        running, store = self._running, self._store
        settings = self._service.schema.root.children[SETTINGS]
        patience = settings.with_defaults(running.tree.get(SETTINGS))["takeover-time"]
        if not self._loaded:
            patience = _LONGEST_TAKEOVER
        # A commit that this node is stuck on may be one that a new writer rolls back.
        lead = not self._unread and (running.stuck is None or self._journal.is_pending(SHARED))
        self._took_over = self.writer
        try:
            self.members, behind = await run_paced(
                self._journal.call, lambda: store.poll(lead, patience)
            )
        except StoreError as error:
            self.offline = str(error)
        else:
            self.offline = None
            self.members_seen(self.members)
            if behind or self._unread or store.leading != self._took_over or not running.settled:
                self._due.set()
        self._note_role()

    async def _follow(self) -> None:
        while True:
            await self._due.wait()
            self._due.clear()
            try:
                await self._running.exclusively(self._try_to_sync)
            except Exception:
                log.exception("could not follow the store")
            self._note_role()

    def _try_to_sync(self) -> None:
        if self.offline is None:
            try:
                self.sync()
                self._unread = None
            except StoreError as error:
                self._unread = str(error)

    def sync(self) -> None:
        """Read what others wrote, roll back what nobody can confirm, and put it into effect."""
        journal, confirmation = self._journal, self._service.confirmation
        # Asked first: whatever is read from here on was written before the lock was taken.
        leading, self._took_over = self._store.leading, self.writer
        on_trial, latest, before = journal.on_trial, journal.latest, self._running.tree
        update = journal.call(lambda: self._store.changes(journal.unreadable is not None))
        if update is not None:
            journal.follow(update)
        lost = on_trial - journal.on_trial
        if journal.adopt((SHARED, journal.own) if leading else (journal.own,)) or lost:
            why = "the writer was lost before confirmation"
            if (pending := confirmation.pending) is None:
                self._running.fall_back(f"Rolled back: {why}")
            else:
                confirmation.cancel(pending.client, why)
                # Its plain <commit> would otherwise succeed, and confirm nothing.
                self._cut_off(pending.client if pending.persist is None else None)
        news = [r for r in update.contents.history if r.number > latest] if update else []
        users = {record.user for record in news}
        user = users.pop() if len(users) == 1 else None
        self._running.follow(
            None if user is None else Client(user), news[-1].comment if news else ""
        )
        self._took_over = leading and self._running.stuck is None
        if update is not None and self._running.tree is not before:
            workspace = self._service.realms.workspace
            for client in self._clients():
                if client.wrote and workspace(client).running_lock.holder is client:
                    self._cut_off(client)

    def _cut_off(self, client: Client | None) -> None:
        if client is not None and not client.gone:
            log.warning("ending session %d: another node became the writer", client.session_id)
            self._spawn(self._end_session(client))

    def role(self) -> tuple[str, str | None]:
        """Return this node's role, and the reason if it is offline or stuck."""
        if self.offline is not None:
            return "offline", self.offline
        if reason := self._unread or self._running.stuck:
            return "stuck", reason
        return "writer" if self.writer else "follower", None

    def _note_role(self) -> None:
        role, reason = self.role()
        if role != self._logged_role and (role != "follower" or not self._store.leading):
            self._logged_role = role
            level = logging.INFO if reason is None else logging.ERROR
            log.log(level, "role changed", extra=dict(present({"role": role, "reason": reason})))
