"""One of several nodes on a shared store: following the writer, and taking its place."""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

from nc_server.backend import Call, Change
from nc_server.data.tree import Node
from nc_server.datastore.access import Client
from nc_server.datastore.history import present
from nc_server.datastore.parts import split, with_own_of
from nc_server.datastore.running import OFFLINE, Sharing
from nc_server.datastore.service import Service
from nc_server.datastore.settings import SERVER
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

MODULE = "flowconf-redundancy"
_SETTINGS = f"{MODULE}:redundancy"
_WRITER = "{urn:flowconf:redundancy}writer"
_POLL_SECONDS = 0.25
_LONGEST_TAKEOVER = 600

log = logging.getLogger(__name__)


class Redundancy(Sharing):
    """Keeps running equal to a shared store, and lets through the writes that are this node's.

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
        self._service = service
        self._running = service.running
        self._journal = service.running.journal
        self._store = store
        self._clients = clients
        self._end_session = end_session
        self._members: Sequence[Member] = ()
        self._offline: str | None = None
        self._unread: str | None = None
        self._took_over = False
        self._due = asyncio.Event()
        self._tasks: set[asyncio.Task[None]] = set()
        self._role = ""
        self._loaded = False

    @property
    def writer(self) -> bool:
        """Whether this node has the lock, and has cleared up after the one that had it."""
        return self._took_over and self._store.leading

    async def load(self) -> None:
        """Hook into the service, and put the store into effect. Raises StoreError."""
        service = self._service
        self._running.sharing = self
        pending = f"/{SERVER}/pending-commit"
        here = service.providers[pending]
        service.providers |= {
            f"/{_SETTINGS}/state": self._state,
            pending: lambda: here() or ({} if self._pending_elsewhere() else None),
        }
        service.operations |= {
            f"/{MODULE}:catch-up": self._catch_up,
            f"/{MODULE}:keep-own-settings": self._keep_own_settings,
            f"/{MODULE}:forget-node": self._forget_node,
        }
        await self._poll()
        if self._offline is not None:
            raise StoreError(self._offline)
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
        self._offline = "the node is stopping"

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
        # The session had ended unnoticed. Now the work is done, or its client is sent on.
        wait(self._poll())
        self._try_to_sync()
        return work()

    def _run_reserved(self, work: Callable[[], T]) -> T:
        self._journal.call(lambda: self._store.reserve(True))
        try:
            self._sync()
            return work()
        finally:
            # A session that has ended holds no reservation.
            with suppress(StoreError):
                self._journal.call(lambda: self._store.reserve(False))

    def admit(self, change: Change, client: Client | None) -> tuple[Change, bool]:
        """Let the writer change anything, and another node its own settings."""
        self._check_online()
        schema = self._service.schema
        if client and client.guest:
            change = replace(change, after=with_own_of(schema, change.after, change.before))
        if self.writer:
            return change, True
        (old_shared, old_own), (shared, own) = (
            split(schema.root, tree) for tree in (change.before, change.after)
        )
        if shared != old_shared and own != old_own:
            raise DataError(
                "invalid-value",
                "this node is not the writer, so one commit cannot change both its own settings "
                f"and the shared configuration; send them one after the other ({self._who()})",
                app_tag="own-and-shared",
            )
        if shared != old_shared or SHARED in self._journal.on_trial:
            raise self._not_writer()
        if own == old_own and self._service.confirmation.pending is None:
            if self._running.stuck is not None:
                # What changes nothing in this stale tree may well change the stored one.
                raise self._not_writer()
            self.check_claim()
        return change, False

    def check_writer(self) -> None:
        """Refuse unless this node is the writer."""
        self._check_online()
        if not self.writer:
            raise self._not_writer()

    def check_claim(self) -> None:
        """Send a confirmation to the writer, whose commit it is."""
        if self._pending_elsewhere():
            raise self._not_writer()

    def _pending_elsewhere(self) -> bool:
        return self._journal.is_pending(SHARED) and SHARED not in self._journal.on_trial

    def _check_online(self) -> None:
        if self._offline is not None:
            message = f"{self._offline}; nothing was changed, and no change can be made meanwhile"
            raise DataError("operation-failed", message, app_tag=OFFLINE)

    def _other_writer(self) -> dict[str, str] | None:
        for name, contact, _, writer in self._members:
            if writer and contact and name != self._store.node:
                return {"id": name, "address": contact.address, "host-key": contact.host_key}
        return None

    def _who(self) -> str:
        if writer := self._other_writer():
            return f"the writer is node {writer['id']} at {writer['address']}"
        return "no node is the writer at the moment"

    def _not_writer(self) -> DataError:
        writer = self._other_writer()
        message = f"this node does not take changes of the shared configuration; {self._who()}"
        info = {_WRITER: writer} if writer else None
        return DataError("in-use", message, app_tag="not-writer", info=info)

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
        settings = self._service.schema.root.children[_SETTINGS]
        patience = settings.with_defaults(running.tree.get(_SETTINGS))["takeover-time"]
        if not self._loaded:
            patience = _LONGEST_TAKEOVER
        # A commit that this node is stuck on may be one that a new writer rolls back.
        lead = not self._unread and (running.stuck is None or self._journal.is_pending(SHARED))
        self._took_over = self.writer
        try:
            self._members, behind = await run_paced(
                self._journal.call, lambda: store.poll(lead, patience)
            )
        except StoreError as error:
            self._offline = str(error)
        else:
            self._offline = None
            self.members_seen(self._members)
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
        if self._offline is None:
            try:
                self._sync()
                self._unread = None
            except StoreError as error:
                self._unread = str(error)

    def _sync(self) -> None:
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

    def _current_role(self) -> tuple[str, str | None]:
        if self._offline is not None:
            return "offline", self._offline
        if reason := self._unread or self._running.stuck:
            return "stuck", reason
        return "writer" if self.writer else "follower", None

    def _note_role(self) -> None:
        role, reason = self._current_role()
        if role != self._role and (role != "follower" or not self._store.leading):
            self._role = role
            level = logging.INFO if reason is None else logging.ERROR
            log.log(level, "role changed", extra=dict(present({"role": role, "reason": reason})))

    def _state(self) -> Node:
        role, reason = self._current_role()
        nodes = {
            name: {"id": name, "connected": connected, "writer": writer}
            | ({"address": contact.address, "host-key": contact.host_key} if contact else {})
            for name, contact, connected, writer in self._members
        }
        return present(
            {
                "id": self._store.node,
                "store": self._store.name,
                "role": role,
                "reason": reason,
                "commit": self._journal.latest,
                "node": nodes if nodes and self._offline is None else None,
            }
        )

    async def _catch_up(self, _client: Client, call: Call) -> None:
        self._check_online()
        await self._running.exclusively(self._sync)
        if self._running.stuck is not None:
            message = "the latest commit is not in effect on this node"
            if call.may_read((_SETTINGS, "state", "reason")):
                message += f": {self._running.stuck}"
            raise DataError("operation-failed", message)

    async def _keep_own_settings(self, client: Client, _call: Call) -> None:
        client.guest = True

    async def _forget_node(self, client: Client, call: Call) -> None:
        def work() -> None:
            self.check_writer()
            self._journal.call(lambda: self._store.forget(call.input["id"]))
            self._sync()

        await self._running.exclusively(work)
        log.info("node forgotten", extra={"id": call.input["id"], "user": client.user})
