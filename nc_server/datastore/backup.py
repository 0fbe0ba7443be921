"""Backup and restore. A backup is a SQLite store: the configuration and its history.

That of a shared store holds the settings of all its nodes.
"""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from nc_server.backend import StartupError
from nc_server.datastore import opening
from nc_server.datastore.folder import STORE_FILE, claim
from nc_server.datastore.sqlite import SqliteStore, create
from nc_server.datastore.store import LOCAL, SHARED, CommitRecord, Snapshot, StoreError

T = TypeVar("T")

_REPLACED = f"{STORE_FILE}.replaced"


def backup(state_dir: Path, file: Path, url: str | None = None) -> CommitRecord | None:
    """Copy a node's store, or the one at `url`, to `file`, whether or not the node is serving.

    Returns the last commit in the copy. Raises StartupError.
    """
    store = state_dir / STORE_FILE
    if file.resolve() == store.resolve():
        raise StartupError(f"{file} is the store itself; choose another file for the backup")
    with _refusing():
        if url is None:
            opening.check_not_shared(state_dir)
            snapshot = _read(store)
        else:
            node = opening.known_name(state_dir) or LOCAL
            with closing(opening.shared_store(url, node, serving=False)) as shared:
                snapshot = shared.snapshot()
        _write(file, snapshot)
    return _last_commit(snapshot)


def restore(state_dir: Path, file: Path, url: str | None = None) -> CommitRecord | None:
    """Make the backup `file` the store of a stopped node, in its folder or at `url`.

    What was there is kept in the folder with the suffix `.replaced`: a file sound or not, a
    database if it can be read. Returns the last commit restored. Raises StartupError.
    """
    with _refusing():
        snapshot = _read(file)
        with claim(state_dir):
            if url is None:
                _restore_file(state_dir, snapshot)
            else:
                _restore_shared(state_dir, snapshot, url)
    return _last_commit(snapshot)


def _restore_file(state_dir: Path, snapshot: Snapshot) -> None:
    store, node = state_dir / STORE_FILE, opening.known_name(state_dir)
    own = node if node is not None and node in snapshot.contents.parts else snapshot.contents.own
    try:
        _keep_aside(store)
    except OSError as error:
        raise StartupError(f"cannot set {store} aside: {error.strerror}") from error
    _write(store, _renamed(snapshot, {SHARED: SHARED, own: LOCAL}, LOCAL))
    opening.note_shared(state_dir, None)


def _restore_shared(state_dir: Path, snapshot: Snapshot, url: str) -> None:
    node, contents = opening.own_name(state_dir), snapshot.contents
    names = {name: name for name in contents.parts}
    if node not in names:
        names[contents.own] = node
    with closing(opening.shared_store(url, node, serving=False)) as store:
        old = None
        with suppress(StoreError):
            old = store.snapshot()
        if old is not None and old.contents.history:
            for suffix in ("", "-wal"):
                # It may be a link to the file store, which must stay as it is.
                (state_dir / f"{_REPLACED}{suffix}").unlink(missing_ok=True)
            _write(state_dir / _REPLACED, old)
        store.replace(_renamed(snapshot, names, node))
        opening.note_shared(state_dir, store.name)


def _renamed(snapshot: Snapshot, names: Mapping[str, str], own: str) -> Snapshot:
    """Give the parts these names, and drop the rest."""

    def kept(by_part: Mapping[str, T]) -> dict[str, T]:
        return {names[name]: value for name, value in by_part.items() if name in names}

    contents = replace(snapshot.contents, parts=kept(snapshot.contents.parts), own=own)
    return Snapshot(contents, [kept(undo) or {SHARED: ""} for undo in snapshot.undo])


def _keep_aside(store: Path) -> None:
    """Link, not move: a restore that fails must leave the store in its place."""
    if store.exists():
        for suffix in ("", "-wal"):
            part, kept = store.with_name(store.name + suffix), store.with_name(_REPLACED + suffix)
            kept.unlink(missing_ok=True)
            if part.exists():
                kept.hardlink_to(part)


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except StoreError as error:
        raise StartupError(str(error)) from error


def _read(path: Path) -> Snapshot:
    with closing(SqliteStore(path, must_exist=True)) as store:
        return store.snapshot()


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
