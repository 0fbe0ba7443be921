"""The one session in which a node reads, writes and holds its locks.

So a node that has lost the writer's lock has lost the means to commit as well, whether or not it
has noticed.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import psycopg

from nc_server.datastore.postgres import locks, tables
from nc_server.datastore.postgres.connection import Connection, Database
from nc_server.datastore.store import StoreError

_TURN_SECONDS = 120.0
_SILENCE_SECONDS = 4.0
"""After this long, a session under the name of this node is not that of a running twin."""


class Session:
    """Connects when it is first used, and after that only when asked to.

    With `serving` it lets no second process be this node. With `may_create` it makes the tables.
    """

    def __init__(self, database: Database, node: str, *, serving: bool, may_create: bool) -> None:
        self.leading = False
        """Whether it holds the writer's lock."""
        self.patience = _SILENCE_SECONDS
        """For how many seconds the holder of a lock may be silent."""
        self._database = database
        self._name = database.name
        self._node = node
        self._serving = serving
        self._may_create = may_create
        self._db: Connection | None = None
        self._used = False

    @property
    def connected(self) -> bool:
        """Whether it was open when it was last used."""
        return self._db is not None

    def lead(self, db: Connection, wanted: bool) -> None:
        """Take the writer's lock if it is free, or give it up."""
        if wanted and not self.leading:
            self.leading = locks.try_to_take(db, locks.WRITER)
        elif self.leading and not wanted:
            self.leading = False
            locks.give_up(db, locks.WRITER)

    def close(self) -> None:
        """End the session, and with it all locks."""
        db, self._db, self.leading = self._db, None, False
        if db is not None:
            db.close()

    @contextmanager
    def use(self, verb: str, connect: bool = False) -> Iterator[Connection]:
        """Yield the connection, and report errors as failures to `verb` the store."""
        try:
            with self._database.reporting(verb):
                if self._db is None and (connect or not self._used):
                    self._connect()
                if self._db is None:
                    raise StoreError(f"cannot {verb} the store {self._name}: it is not connected")
                yield self._db
        finally:
            if self._db is not None and self._db.closed:
                self.close()

    def _connect(self) -> None:
        db = self._database.connect()
        try:
            # This also waits for the end of an earlier session, and of the commit that it was in.
            own, patience = locks.of_node(self._node), _SILENCE_SECONDS
            if self._serving and not locks.take(db, own, patience, patience + 1):
                raise StoreError(
                    f"node {self._node} is connected to the store {self._name} already; "
                    "each node needs a state folder of its own, not a copy of another's"
                )
            if self._may_create and not self._used and not tables.exist(db):
                with self.turn(db), db.transaction():
                    if not tables.exist(db):
                        tables.create(db)
        except BaseException:
            db.close()
            raise
        self._db, self._used = db, True

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """Yield the connection in a transaction that sees one instant."""
        with self.use("read") as db, db.transaction():
            db.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
            yield db

    def take_turn(self, db: Connection) -> None:
        """Wait until no other node writes, and keep them all waiting."""
        if not locks.take(db, locks.TURN, self.patience, _TURN_SECONDS):
            raise StoreError(f"cannot write the store {self._name}: another node keeps it busy")

    @contextmanager
    def turn(self, db: Connection) -> Iterator[None]:
        """Hold the turn to write."""
        self.take_turn(db)
        try:
            yield
        finally:
            try:
                locks.give_up(db, locks.TURN)
            except psycopg.Error:
                db.close()
