"""The default store: one SQLite file in WAL mode, synced at every commit."""

import sqlite3
import zlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from datetime import datetime
from itertools import chain
from os.path import samestat
from pathlib import Path

from nc_server.datastore.folder import replacing
from nc_server.datastore.packing import checksum, pack, unpack, verified
from nc_server.datastore.store import (
    FORMAT_VERSION,
    LOCAL,
    CommitRecord,
    Contents,
    Part,
    Retention,
    Snapshot,
    StoreError,
    StoreFullError,
    StoreInDoubtError,
    Transaction,
    check_format,
    damaged,
)

_APPLICATION_ID = int.from_bytes(b"flow")
_TABLES = f"""
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {FORMAT_VERSION};
    CREATE TABLE part (name TEXT PRIMARY KEY, schema_id TEXT NOT NULL, pending BLOB);
    CREATE TABLE entry (
        part TEXT, place TEXT, key TEXT, value TEXT NOT NULL, checksum INTEGER NOT NULL,
        PRIMARY KEY (part, place, key)
    ) WITHOUT ROWID;
    CREATE TABLE history (
        number INTEGER PRIMARY KEY, time TEXT NOT NULL, author TEXT, comment TEXT NOT NULL,
        size INTEGER NOT NULL
    );
    CREATE TABLE undo (number INTEGER, part TEXT, text BLOB NOT NULL, PRIMARY KEY (number, part));
    CREATE TABLE head (own TEXT NOT NULL);
    INSERT INTO head VALUES ('{LOCAL}');
"""
_SETTINGS = f"""
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA secure_delete = FAST;
    PRAGMA journal_size_limit = {16 << 20};
"""

# Each statement gives up the interpreter lock and may wait milliseconds to get it back from a
# busy event loop, so a statement must carry many rows.
_BATCH = 2000
_PROBE_SIZE = 16384


class SqliteStore:
    """A `Store` in one file. A newer or damaged file is refused without being written to."""

    def __init__(self, path: Path, *, must_exist: bool = False) -> None:
        self.name = str(path)
        self._path = path
        with self._reporting("open"):
            if not path.exists():
                if must_exist:
                    raise StoreError(f"there is no store at {path}")
                create(path)
            try:
                self._db = self._open_checked("ro")
            except sqlite3.OperationalError:
                # On a full disk SQLite cannot make its index of the log. With nothing in the
                # log the file is complete, and the node can start and serve what it holds.
                log = path.with_name(f"{path.name}-wal")
                if log.exists() and log.stat().st_size:
                    raise
                self._db = self._open_checked("ro&immutable=1")
            self._file = path.stat()
        self._writable = False

    def load(self) -> Contents:
        """Read the store, verifying every row."""
        with self._transaction("read"):
            return self._contents()

    def snapshot(self) -> Snapshot:
        """Read everything in one transaction."""
        with self._transaction("read"):
            contents = self._contents()
            return Snapshot(contents, [self._undo(record.number) for record in contents.history])

    def undo(self, number: int) -> Mapping[str, str]:
        """Return the undo texts of a commit."""
        with self._transaction("read"):
            return self._undo(number)

    def write(self, transaction: Transaction) -> int:
        """Write one commit and trim the history."""
        with self._transaction("write"):
            self._put(transaction.parts)
            self._record(transaction.record, transaction.undo)
            return self._trim(transaction.record.number, transaction.retention)

    def settle(self, parts: Collection[str]) -> None:
        """Forget the pending confirmed commit."""
        if parts:
            with self._transaction("write"):
                statement = "UPDATE part SET pending = NULL WHERE name = ?"
                self._db.executemany(statement, [(name,) for name in parts])

    def probe(self) -> None:
        """Write and delete an undo text under a number that no commit has."""
        with self._transaction("write"):
            self._db.execute(
                f"INSERT OR REPLACE INTO undo VALUES (-1, '', zeroblob({_PROBE_SIZE}))"
            )
        with self._transaction("write"):
            self._db.execute("DELETE FROM undo WHERE number = -1")

    def replace(self, snapshot: Snapshot) -> None:
        """Replace everything in one transaction."""
        with self._transaction("write"):
            for table in ("part", "entry", "history", "undo"):
                self._db.execute(f"DELETE FROM {table}")
            self._put(snapshot.contents.parts)
            for record, undo in zip(snapshot.contents.history, snapshot.undo, strict=True):
                self._record(record, undo)
            self._db.execute("UPDATE head SET own = ?", (snapshot.contents.own,))

    def close(self) -> None:
        """Close the file."""
        self._db.close()

    def _connect(self, mode: str) -> sqlite3.Connection:
        uri = f"{self._path.absolute().as_uri()}?mode={mode}"
        return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)

    def _open_checked(self, mode: str) -> sqlite3.Connection:
        db = self._connect(mode)
        try:
            self._check(db)
        except BaseException:
            db.close()
            raise
        return db

    def _open_for_writing(self) -> None:
        """Reopen the file. This waits for the first write, as closing a writer alters the file."""
        writer = self._connect("rw")
        try:
            writer.executescript(_SETTINGS)
        except BaseException:
            writer.close()
            raise
        self._db.close()
        self._db, self._writable = writer, True

    def _check_in_place(self) -> None:
        """SQLite would go on writing to a file that no restart will find."""
        if not (self._path.exists() and samestat(self._path.stat(), self._file)):
            raise StoreError(f"cannot write the store {self.name}: it was deleted or replaced")

    def _check(self, db: sqlite3.Connection) -> None:
        if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise damaged(self.name, "it is empty, or belongs to another program")
        check_format(self.name, db.execute("PRAGMA user_version").fetchone()[0])
        (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise damaged(self.name, " ".join(verdict.split()))

    @contextmanager
    def _reporting(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(f"cannot {verb} the store {self.name}: {error.strerror}") from error
        except (sqlite3.Error, zlib.error, ValueError, TypeError) as error:
            extended = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT)
            if extended == sqlite3.SQLITE_IOERR_FSYNC:
                raise StoreInDoubtError(
                    f"cannot sync the store {self.name}: {error}. The change is not in effect, "
                    "but may be after a restart, unless another commit is stored first"
                ) from error
            code = extended & 0xFF
            if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
                raise damaged(self.name, error) from error
            kind = StoreFullError if code == sqlite3.SQLITE_FULL else StoreError
            raise kind(f"cannot {verb} the store {self.name}: {error}") from error

    @contextmanager
    def _transaction(self, verb: str) -> Iterator[None]:
        with self._reporting(verb):
            if verb == "write":
                self._check_in_place()
                if not self._writable:
                    self._open_for_writing()
            self._db.execute("BEGIN IMMEDIATE" if verb == "write" else "BEGIN")
            with self._db:
                yield

    def _contents(self) -> Contents:
        parts = {}
        for name, schema_id, pending in self._db.execute("SELECT * FROM part").fetchall():
            query = "SELECT place, key, value, checksum FROM entry WHERE part = ?"
            rows = verified(self.name, self._db.execute(query, (name,)))
            parts[name] = Part(rows, None if pending is None else unpack(pending), schema_id)
        (count,) = self._db.execute("SELECT count(*) FROM entry").fetchone()
        if count != sum(len(part.rows) for part in parts.values()):
            raise damaged(self.name, "an entry belongs to no part")
        history = [
            CommitRecord(number, datetime.fromisoformat(time), user, comment)
            for number, time, user, comment, _ in self._db.execute(
                "SELECT * FROM history ORDER BY number"
            )
        ]
        (own,) = self._db.execute("SELECT own FROM head").fetchone()
        return Contents(parts, history, own)

    def _undo(self, number: int) -> dict[str, str]:
        found = self._db.execute("SELECT part, text FROM undo WHERE number = ?", (number,))
        return {part: unpack(text) for part, text in found}

    def _put(self, parts: Mapping[str, Part]) -> None:
        for name, (rows, pending, schema_id) in parts.items():
            statement = "INSERT OR REPLACE INTO part VALUES (?, ?, ?)"
            self._db.execute(statement, (name, schema_id, pack(pending)))
            for start in range(0, len(rows), _BATCH):
                batch = rows[start : start + _BATCH]
                kept = [(name, *row, checksum(*row)) for row in batch if row.value is not None]
                self._execute_many("INSERT OR REPLACE INTO entry VALUES {}", kept)
                self._execute_many(
                    "DELETE FROM entry WHERE (part, place, key) IN (SELECT * FROM (VALUES {}))",
                    [(name, row.place, row.key) for row in batch if row.value is None],
                )

    def _execute_many(self, statement: str, rows: Sequence[Sequence[object]]) -> None:
        if rows:
            marks = f"({','.join('?' * len(rows[0]))})"
            self._db.execute(
                statement.format(",".join([marks] * len(rows))), list(chain.from_iterable(rows))
            )

    def _record(self, record: CommitRecord, undo: Mapping[str, str]) -> None:
        number = record.number
        texts = [(number, part, pack(text)) for part, text in undo.items()]
        self._execute_many("INSERT INTO undo VALUES {}", texts)
        self._db.execute(
            "INSERT INTO history SELECT ?, ?, ?, ?, total(length(text)) FROM undo WHERE number = ?",
            (number, record.time.isoformat(), record.user, record.comment, number),
        )

    def _trim(self, newest: int, retention: Retention) -> int:
        oldest, size = self._db.execute(
            "SELECT min(number), sum(size) FROM history WHERE number > ?",
            (newest - retention.commits,),
        ).fetchone()
        while size > retention.size and oldest < newest:
            query = "SELECT size FROM history WHERE number = ?"
            size -= self._db.execute(query, (oldest,)).fetchone()[0]
            oldest += 1
        for table in ("history", "undo"):
            self._db.execute(f"DELETE FROM {table} WHERE number < ?", (oldest,))
        return int(oldest)


def create(path: Path, snapshot: Snapshot | None = None) -> None:
    """Make a store that appears whole, so that an empty or partial file always means damage."""
    with replacing(path) as draft:
        with closing(sqlite3.connect(draft)) as db:
            db.executescript(f"BEGIN; {_TABLES} COMMIT;")
        if snapshot is not None:
            with closing(SqliteStore(draft)) as store:
                store.replace(snapshot)
            # Out of WAL mode the file is complete by itself, and readable on read-only media.
            with closing(sqlite3.connect(draft)) as db:
                db.execute("PRAGMA journal_mode = DELETE")
        # SQLite would replay the log of an earlier file of this name into the new one.
        for suffix in ("-wal", "-shm", "-journal"):
            path.with_name(path.name + suffix).unlink(missing_ok=True)
