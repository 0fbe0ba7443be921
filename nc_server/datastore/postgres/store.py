"""A `SharedStore` in PostgreSQL."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import TypeVar

import psycopg

from nc_server.datastore.packing import pack
from nc_server.datastore.postgres import locks, tables
from nc_server.datastore.postgres.connection import Connection, Database
from nc_server.datastore.postgres.session import Session
from nc_server.datastore.postgres.tables import Head
from nc_server.datastore.store import (
    SHARED,
    CommitRecord,
    Contact,
    Contents,
    Member,
    Snapshot,
    Standing,
    StoreBehindError,
    StoreError,
    StoreInDoubtError,
    Transaction,
    Update,
    check_format,
)

T = TypeVar("T")

log = logging.getLogger(__name__)

DOUBT_SECONDS = 5.0
"""How long to try to learn the outcome of a commit whose answer was lost."""
_RETRY_SECONDS = 0.2
_CHANNEL = "flowconf"
_STAMP = f"""
    WITH h AS (UPDATE head SET stamp = %(stamp)s, number = %(number)s),
    n AS (
        INSERT INTO node (id, last_stamp) VALUES (%(node)s, %(stamp)s)
        ON CONFLICT (id) DO UPDATE SET last_stamp = excluded.last_stamp
    )
    SELECT pg_notify('{_CHANNEL}', %(node)s)
"""


class PostgresStore:
    """The store as one node sees it. It connects when it is first used, and again in `poll`.

    With `serving` it lets no second process be this node. It makes the tables then, if need be,
    unless it is the store named `known`, whose data must have been lost.
    """

    def __init__(self, database: Database, node: str, *, serving: bool, known: str | None) -> None:
        self.name = database.name
        self.node = node
        self._database = database
        may_create = serving and known != self.name
        self._session = Session(database, node, serving=serving, may_create=may_create)
        self._contact: Contact | None = None
        self._head: Head | None = None
        self._last: CommitRecord | None = None

    @property
    def leading(self) -> bool:
        """Whether this node held the writer's lock when it last heard."""
        return self._session.leading

    def load(self) -> Contents:
        """Read the store, verifying every row."""
        with self._session.reading() as db:
            return self._read(db, self._checked_head(db), whole=True).contents

    def changes(self, whole: bool) -> Update | None:
        """Read the commits since the last one known, or everything if they do not lead here."""
        with self._session.use("read") as db:
            if self._checked_head(db) == self._head:
                return None
        with self._session.reading() as db:
            return self._read(db, self._checked_head(db), whole)

    def snapshot(self) -> Snapshot:
        """Read everything in one transaction."""
        with self._session.reading() as db:
            if not tables.exist(db):
                raise StoreError(f"there is no store at {self.name}")
            contents = self._read(db, self._checked_head(db), whole=True).contents
            return Snapshot(contents, [tables.undo(db, c.number) for c in contents.history])

    def undo(self, number: int) -> Mapping[str, str]:
        """Return the undo texts of a commit."""
        with self._session.use("read") as db:
            return tables.undo(db, number)

    def write(self, transaction: Transaction) -> int:
        """Write one commit, trim the history, and tell the other nodes."""
        record = transaction.record

        def work(db: Connection) -> int:
            tables.put(db, transaction.parts, record.number)
            tables.record(db, record, transaction.undo)
            return tables.trim(db, record.number, transaction.retention)

        oldest = self._write(work, SHARED in transaction.parts, record.number)
        self._last = record
        return oldest

    def settle(self, parts: Collection[str]) -> None:
        """Forget pending commits. With no parts, check that this node's view is the latest."""
        if parts:
            statement = "UPDATE part SET pending = NULL WHERE name = ANY(%s)"
            self._write(lambda db: db.execute(statement, (list(parts),)), SHARED in parts)
        else:
            with self._session.use("read") as db:
                self._check_current(db)

    def probe(self) -> None:
        """Write this node's row again."""
        with self._session.use("write") as db:
            db.execute("UPDATE node SET address = address WHERE id = %s", (self.node,))

    def forget(self, node: str) -> None:
        """Delete a node. Its commits stay in the history, as empty ones."""

        def work(db: Connection) -> None:
            if locks.of_node(node) in locks.holders(db):
                raise StoreError(f"node {node} is connected to the store {self.name}; stop it")
            known = db.execute("DELETE FROM node WHERE id = %s", (node,)).rowcount
            known += db.execute("DELETE FROM part WHERE name = %s", (node,)).rowcount
            if not known or node == SHARED:
                raise StoreError(f"the store {self.name} has no node {node}")
            db.execute("DELETE FROM entry WHERE part = %s", (node,))
            db.execute("UPDATE undo SET text = %s WHERE part = %s", (pack(""), node))
            db.execute("UPDATE head SET epoch = %s", (tables.new_stamp(),))

        self._write(work, shared=True)

    def replace(self, snapshot: Snapshot) -> None:
        """Make the tables anew and fill them, in one transaction. There must be no writer."""
        history = snapshot.contents.history
        number = history[-1].number if history else 0
        with self._session.use("write") as db:
            if not locks.take(db, locks.WRITER, self._session.patience, 1):
                raise StoreError(f"the store {self.name} is in use by a server; stop all of them")
            with self._session.turn(db), db.transaction():
                if db.value("SELECT to_regclass('head')"):
                    check_format(self.name, db.value("SELECT * FROM head") or 0)
                tables.drop(db)
                tables.create(db)
                tables.put(db, snapshot.contents.parts, number)
                for record, undo in zip(history, snapshot.undo, strict=True):
                    tables.record(db, record, undo)
                db.execute("UPDATE head SET number = %s", (number,))
            locks.give_up(db, locks.WRITER)

    def poll(self, lead: bool, patience: float) -> Standing:
        """Keep the session alive, and take or give up the writer's lock."""
        self._session.patience = patience
        was_connected = self._session.connected
        try:
            with self._session.use("reach", connect=True) as db:
                behind = self._checked_head(db) != self._head
                locks.evict(db, patience)
                self._session.lead(db, lead)
                return Standing(self._members(db), behind)
        except StoreError:
            cut_off = was_connected and not self._session.connected
            # Without its locks, this node keeps neither another from writing nor a restore out.
            self.close()
            if not cut_off:
                raise
        # The store may be well, and another node have ended the session. The lock waits for the
        # next poll, so that the caller sees that it was lost.
        return self.poll(False, patience)

    def announce(self, contact: Contact) -> None:
        """Note what the next `poll` publishes."""
        self._contact = contact

    def reserve(self, wanted: bool) -> None:
        """Hold the turn to write across several calls, or let go of it."""
        with self._session.use("write") as db:
            if wanted:
                self._session.take_turn(db)
            else:
                locks.give_up(db, locks.TURN)

    async def listen(self, heard: Callable[[], None]) -> None:
        """Hear of writes on a second connection. What that misses, `poll` finds."""
        while True:
            with suppress(psycopg.Error):
                conninfo = self._database.conninfo
                db = await psycopg.AsyncConnection.connect(conninfo, autocommit=True)
                try:
                    await db.execute(f"LISTEN {_CHANNEL}")
                    async for notice in db.notifies():
                        if notice.payload != self.node:
                            heard()
                finally:
                    await db.close()
            await asyncio.sleep(1)

    def close(self) -> None:
        """End the session, and with it all locks."""
        self._session.close()

    def _checked_head(self, db: Connection) -> Head:
        head = tables.head(db, self.name)
        if self._last is not None and not head.number:
            # To follow this would withdraw every rule.
            raise StoreError(f"the store {self.name} has been emptied; restore it from a backup")
        return head

    def _check_current(self, db: Connection) -> Head:
        head = self._checked_head(db)
        if head != self._head:
            raise StoreBehindError(f"another node has written to the store {self.name} meanwhile")
        return head

    def _read(self, db: Connection, head: Head, whole: bool) -> Update:
        last, known = self._last, self._head
        after, history = None, []
        if not whole and last and known and known.epoch == head.epoch:
            history = tables.history(db, last.number)
            if history[:1] == [last]:
                after, history = last.number, history[1:]
            elif head.number <= last.number or (history and history[0].number == last.number):
                log.error("the store %s has lost commit %d", self.name, last.number)
        if after is None:
            history = tables.history(db, 0)
        contents = Contents(tables.parts(db, self.name, after), history, self.node)
        oldest = None if after is None else db.value("SELECT min(number) FROM history")
        self._head, self._last = head, history[-1] if history else last
        return Update(contents, oldest)

    def _members(self, db: Connection) -> list[Member]:
        query = "SELECT id, address, host_key, admin_key FROM node ORDER BY id"
        contacts = {name: Contact(*rest) if rest[0] else None for name, *rest in db.execute(query)}
        if self._contact is not None and contacts.get(self.node) != self._contact:
            db.execute(
                "INSERT INTO node VALUES (%s, %s, %s, %s) ON CONFLICT (id) DO UPDATE SET address ="
                " excluded.address, host_key = excluded.host_key, admin_key = excluded.admin_key",
                (self.node, *self._contact),
            )
            contacts[self.node] = self._contact
        held = locks.holders(db)
        sessions = {name: held.get(locks.of_node(name)) for name in contacts}
        return [
            Member(name, contacts[name], bool(pid), bool(pid) and pid == held.get(locks.WRITER))
            for name, pid in sessions.items()
        ]

    def _write(self, work: Callable[[Connection], T], shared: bool, number: int = 0) -> T:
        stamp, results = tables.new_stamp(), []
        try:
            with self._session.use("write") as db, self._session.turn(db), db.transaction():
                head = self._check_current(db)
                if shared and not self.leading:
                    raise StoreError(f"this node is no longer the writer of the store {self.name}")
                result = work(db)
                head = head._replace(stamp=stamp, number=number or head.number)
                db.execute(_STAMP, {"node": self.node, "stamp": stamp, "number": head.number})
                results.append(result)
        except StoreError as error:
            # Only the answer to COMMIT can have been lost, and only with the session.
            if not results or self._session.connected or not self._arrived(stamp, error):
                raise
        self._head = head
        return results[0]

    def _arrived(self, stamp: str, error: StoreError) -> bool:
        deadline = time.monotonic() + DOUBT_SECONDS
        while time.monotonic() < deadline:
            with suppress(StoreError), self._session.use("reach", connect=True) as db:
                found = db.value("SELECT last_stamp FROM node WHERE id = %s", self.node)
                return bool(found == stamp)
            time.sleep(_RETRY_SECONDS)
        raise StoreInDoubtError(
            f"{error}. The change may have been stored: if so, it takes effect once the store is "
            "back, and the history shows it"
        ) from error
