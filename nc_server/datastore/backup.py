"""Backup and restore. A backup is a SQLite store: the configuration and its history."""

import sqlite3
from contextlib import closing
from pathlib import Path

from nc_server.backend import StartupError
from nc_server.datastore.folder import STORE_FILE, claim
from nc_server.datastore.sqlite import SqliteStore, create
from nc_server.datastore.store import CommitRecord, Snapshot, StoreError


def backup(state_dir: Path, file: Path) -> CommitRecord | None:
    """Copy a node's store to `file`, whether or not the node is serving.

    Returns the last commit in the copy. Raises StartupError.
    """
    store = state_dir / STORE_FILE
    if file.resolve() == store.resolve():
        raise StartupError(f"{file} is the store itself; choose another file for the backup")
    snapshot = _read(store)
    _write(file, snapshot)
    return _last_commit(snapshot)


def restore(state_dir: Path, file: Path) -> CommitRecord | None:
    """Make the backup `file` the store of a stopped node.

    The store that was there, sound or not, is kept beside it with the suffix `.replaced`.
    Returns the last commit restored. Raises StartupError.
    """
    snapshot = _read(file)
    store = state_dir / STORE_FILE
    with claim(state_dir):
        try:
            _keep_aside(store)
        except OSError as error:
            raise StartupError(f"cannot set {store} aside: {error.strerror}") from error
        _write(store, snapshot)
    return _last_commit(snapshot)


def _keep_aside(store: Path) -> None:
    """Link, not move: a restore that fails must leave the store in its place."""
    if store.exists():
        for suffix in ("", "-wal"):
            part = store.with_name(store.name + suffix)
            kept = store.with_name(f"{store.name}.replaced{suffix}")
            kept.unlink(missing_ok=True)
            if part.exists():
                kept.hardlink_to(part)


def _read(path: Path) -> Snapshot:
    try:
        with closing(SqliteStore(path, must_exist=True)) as store:
            return store.snapshot()
    except StoreError as error:
        raise StartupError(str(error)) from error


def _write(path: Path, snapshot: Snapshot) -> None:
    try:
        create(path, snapshot)
    except OSError as error:
        raise StartupError(f"cannot write {path}: {error.strerror}") from error
    except (StoreError, sqlite3.Error) as error:
        raise StartupError(f"cannot write {path}: {error}") from error


def _last_commit(snapshot: Snapshot) -> CommitRecord | None:
    history = snapshot.contents.history
    return history[-1] if history else None
