"""The tables in the schema ``flowconf``, and the statements that read and write them."""

import secrets
from collections.abc import Mapping, Sequence
from datetime import UTC
from typing import NamedTuple

from nc_server.datastore.packing import checksum, pack, unpack, verified
from nc_server.datastore.postgres.connection import Connection
from nc_server.datastore.store import (
    FORMAT_VERSION,
    CommitRecord,
    Part,
    Retention,
    Row,
    check_format,
    damaged,
)

_BATCH = 2000

# A key may be longer than an index allows, so a row is found by a digest. A deleted row stays,
# without a value, for as long as the history has its commit: followers learn of it that way.
_TABLES = """
    CREATE TABLE head (
        format integer NOT NULL, epoch text NOT NULL, stamp text NOT NULL, number bigint NOT NULL
    );
    CREATE TABLE part (name text PRIMARY KEY, schema_id text NOT NULL, pending bytea);
    CREATE TABLE entry (
        part text, digest bytea, place text NOT NULL, key text NOT NULL, value text,
        checksum bigint NOT NULL, number bigint NOT NULL, PRIMARY KEY (part, digest)
    );
    CREATE INDEX ON entry (number);
    CREATE INDEX ON entry (number) WHERE value IS NULL;
    CREATE TABLE history (
        number bigint PRIMARY KEY, time timestamptz NOT NULL, author text, comment text NOT NULL,
        size bigint NOT NULL
    );
    CREATE TABLE undo (number bigint, part text, text bytea NOT NULL, PRIMARY KEY (number, part));
    CREATE TABLE node (
        id text PRIMARY KEY, address text, host_key text, admin_key bytea, last_stamp text
    );
"""
_PUT = r"""
    INSERT INTO entry
    SELECT %s, sha256(convert_to(place || E'\n' || key, 'UTF8')), place, key, value, checksum, %s
    FROM unnest(%b::text[], %b::text[], %b::text[], %b::bigint[]) AS r(place, key, value, checksum)
    ON CONFLICT (part, digest) DO UPDATE
    SET value = excluded.value, checksum = excluded.checksum, number = excluded.number
"""
_TRIM = """
    WITH kept AS (
        SELECT min(number) AS oldest FROM (
            SELECT number, sum(size) OVER (ORDER BY number DESC) AS total FROM history
            WHERE number > %(newest)s::bigint - %(commits)s
        ) AS recent WHERE total <= %(size)s OR number = %(newest)s
    ),
    h AS (DELETE FROM history WHERE number < (SELECT oldest FROM kept)),
    u AS (DELETE FROM undo WHERE number < (SELECT oldest FROM kept)),
    e AS (DELETE FROM entry WHERE value IS NULL AND number < (SELECT oldest FROM kept))
    SELECT oldest FROM kept
"""


class Head(NamedTuple):
    """Where a store stands. Each write renews `stamp`; a new `epoch` calls for reading it all."""

    epoch: str
    stamp: str
    number: int


def new_stamp() -> str:
    """Return a text that no other write has."""
    return secrets.token_hex(8)


def exist(db: Connection) -> bool:
    """Tell whether the database has any of the tables."""
    return bool(db.value("SELECT count(*) FROM pg_tables WHERE schemaname = 'flowconf'"))


def create(db: Connection) -> None:
    """Make the tables, and their schema unless an administrator has."""
    if db.value("SELECT to_regnamespace('flowconf')") is None:
        db.execute("CREATE SCHEMA flowconf")
    db.execute(_TABLES)
    db.execute(
        "INSERT INTO head VALUES (%s, %s, %s, 0)", (FORMAT_VERSION, new_stamp(), new_stamp())
    )


def drop(db: Connection) -> None:
    """Delete whichever of the tables are there."""
    db.execute("DROP TABLE IF EXISTS head, part, entry, history, undo, node")


def head(db: Connection, store: str) -> Head:
    """Read the head, after checking the format. Every format has that as its first column."""
    found = db.one("SELECT * FROM head")
    if found is None:
        raise damaged(store, "its head is missing")
    check_format(store, found[0])
    return Head(*found[1:])


def parts(db: Connection, store: str, after: int | None) -> dict[str, Part]:
    """Read all parts, with all their rows or those that commits after this one wrote."""
    found = {}
    for name, schema_id, pending in db.execute("SELECT * FROM part", binary=True).fetchall():
        query = "SELECT place, key, value, checksum FROM entry WHERE"
        rows: list[Row] = []
        with db.cursor("entries") as cursor:
            if after is None:
                cursor.execute(f"{query} part = %s AND value IS NOT NULL", (name,))
            else:
                # Just after a bulk commit, the planner would rather walk the whole part. A range
                # looks narrow to it, and an expression keeps it from the index on the part.
                narrow = "part || '' = %s AND number > %s AND number <= (SELECT number FROM head)"
                cursor.execute(f"{query} {narrow}", (name, after))
            while batch := cursor.fetchmany(_BATCH):
                rows += verified(store, batch)
        found[name] = Part(rows, None if pending is None else unpack(pending), schema_id)
    return found


def history(db: Connection, first: int) -> list[CommitRecord]:
    """Read the commits from this number on."""
    found = db.execute("SELECT * FROM history WHERE number >= %s ORDER BY number", (first,))
    return [CommitRecord(n, time.astimezone(UTC), user, text) for n, time, user, text, _ in found]


def undo(db: Connection, number: int) -> dict[str, str]:
    """Read the undo texts of a commit."""
    found = db.execute("SELECT part, text FROM undo WHERE number = %s", (number,), binary=True)
    return {part: unpack(text) for part, text in found}


def put(db: Connection, written: Mapping[str, Part], number: int) -> None:
    """Write parts, as the commit of this number."""
    for name, (rows, pending, schema_id) in written.items():
        db.execute(
            "INSERT INTO part VALUES (%s, %s, %s) ON CONFLICT (name) DO UPDATE"
            " SET schema_id = excluded.schema_id, pending = excluded.pending",
            (name, schema_id, pack(pending)),
        )
        for start in range(0, len(rows), _BATCH):
            batch: Sequence[Row] = rows[start : start + _BATCH]
            columns = map(list, zip(*batch, strict=True))
            db.execute(_PUT, (name, number, *columns, [checksum(*row) for row in batch]))


def record(db: Connection, commit: CommitRecord, texts: Mapping[str, str]) -> None:
    """Add a commit to the history."""
    number = commit.number
    for part, text in texts.items():
        db.execute("INSERT INTO undo VALUES (%s, %s, %s)", (number, part, pack(text)))
    db.execute(
        "INSERT INTO history SELECT %s, %s, %s, %s, coalesce(sum(length(text)), 0)"
        " FROM undo WHERE number = %s",
        (number, commit.time, commit.user, commit.comment, number),
    )


def trim(db: Connection, newest: int, retention: Retention) -> int:
    """Drop the commits beyond the retention, and return the number of the oldest that is left."""
    bounds = {"newest": newest, "commits": retention.commits, "size": retention.size}
    ((oldest,),) = db.execute(_TRIM, bounds).fetchall()
    return int(oldest)
