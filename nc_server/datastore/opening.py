"""Which store a state folder has: a file in it, or a database that its node shares."""

import re
import secrets
from pathlib import Path

from nc_server.datastore.folder import STORE_FILE, replacing
from nc_server.datastore.sqlite import SqliteStore
from nc_server.datastore.store import LOCAL, SHARED, SharedStore, Store, StoreError

NODE_FILE = "node_id"
SHARED_FILE = "shared_store"
"""Names the node's database, so that it serves neither a stale file nor an emptied database."""

_NODE = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")


def open_store(state_dir: Path, url: str | None = None) -> Store:
    """Return the store to serve from. Raises StoreError."""
    if url is not None:
        return shared_store(url, own_name(state_dir), known=_read(state_dir / SHARED_FILE))
    check_not_shared(state_dir)
    return SqliteStore(state_dir / STORE_FILE)


def shared_store(
    url: str, node: str, *, serving: bool = True, known: str | None = None
) -> SharedStore:
    """Return the store in a database, not yet connected."""
    try:
        from nc_server.datastore.postgres.connection import Database
        from nc_server.datastore.postgres.store import PostgresStore
    except ImportError as error:
        advice = "pip install 'flowconf[postgres]'"
        raise StoreError(f"a store in PostgreSQL needs psycopg: {advice}") from error
    return PostgresStore(Database(url), node, serving=serving, known=known)


def known_name(state_dir: Path) -> str | None:
    """Return the name of the folder's node, if it has one."""
    file = state_dir / NODE_FILE
    name = _read(file)
    if name is not None and (name in (SHARED, LOCAL) or not _NODE.fullmatch(name)):
        raise StoreError(
            f"{file} must hold a name of at most 64 letters, digits, '.', '_' and '-', "
            f"other than {SHARED!r} and {LOCAL!r}"
        )
    return name


def own_name(state_dir: Path) -> str:
    """Return the name of the folder's node, giving it one if need be."""
    name = known_name(state_dir)
    if name is None:
        name = secrets.token_hex(6)
        _write(state_dir / NODE_FILE, name)
    return name


def note_shared(state_dir: Path, store: str | None) -> None:
    """Record which database the node uses, or that it uses its file."""
    file = state_dir / SHARED_FILE
    if store != _read(file):
        _write(file, store)


def check_not_shared(state_dir: Path) -> None:
    """Refuse the file store of a node that has moved to a database."""
    if store := _read(state_dir / SHARED_FILE):
        raise StoreError(
            f"the node of {state_dir} keeps its configuration in {store}; give that with --store, "
            "or move it back with 'flowconf restore'"
        )


def _read(file: Path) -> str | None:
    try:
        return file.read_text(errors="replace").strip()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise StoreError(f"cannot read {file}: {error.strerror}") from error


def _write(file: Path, text: str | None) -> None:
    try:
        if text is None:
            file.unlink()
        else:
            with replacing(file) as draft:
                draft.write_text(f"{text}\n")
    except OSError as error:
        raise StoreError(f"cannot write {file}: {error.strerror}") from error
