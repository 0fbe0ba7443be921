"""The advisory locks by which nodes know of each other. A lock ends with its session."""

import time
import zlib

from nc_server.datastore.postgres.connection import Connection

_SPACE = int.from_bytes(b"flow")
_RETRY_SECONDS = 0.02

WRITER = 1
"""Held by the one node that may change the shared part."""
TURN = 2
"""Held for the length of any write."""

_HELD = f"""
    FROM pg_locks WHERE locktype = 'advisory' AND classid = {_SPACE} AND objsubid = 2 AND granted
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
"""
# The server's own timeouts miss a client that froze in the middle of a message.
_EVICT = f"""
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE pid IN (SELECT pid {_HELD} AND objid::bigint = coalesce(%s, objid::bigint))
    AND pid <> pg_backend_pid() AND usename = session_user
    AND wait_event IN ('ClientRead', 'ClientWrite')
    AND state_change < clock_timestamp() - make_interval(secs => %s)
"""


def of_node(node: str) -> int:
    """Return the lock that a node holds for as long as it is connected."""
    return zlib.crc32(node.encode()) >> 2 | 1 << 30


def try_to_take(db: Connection, lock: int) -> bool:
    """Take a lock if it is free."""
    return bool(db.value(f"SELECT pg_try_advisory_lock({_SPACE}, %s::integer)", lock))


def take(db: Connection, lock: int, patience: float, seconds: float) -> bool:
    """Try for so many seconds to take a lock, cutting off a holder that is silent."""
    deadline = time.monotonic() + seconds
    while not try_to_take(db, lock):
        if time.monotonic() > deadline:
            return False
        evict(db, patience, lock)
        time.sleep(_RETRY_SECONDS)
    return True


def give_up(db: Connection, lock: int) -> None:
    """Undo one `take`."""
    db.execute(f"SELECT pg_advisory_unlock({_SPACE}, %s::integer)", (lock,))


def evict(db: Connection, patience: float, lock: int | None = None) -> None:
    """End each session that holds this lock, or any, and has not spoken for so many seconds."""
    db.execute(_EVICT, (lock, patience))


def holders(db: Connection) -> dict[int, int]:
    """Return the session that holds each lock."""
    return dict(db.execute(f"SELECT objid::bigint, pid {_HELD}").fetchall())
