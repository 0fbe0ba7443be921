"""The list of users in ietf-system: what is stored of an edit, and what a commit checks."""

import asyncio
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial

from nc_server.access import keys, passwords
from nc_server.data.tree import Entries, Node, Path, entries_at, set_at
from nc_server.errors import DataError
from nc_server.pacing import wait

_USERS = ("ietf-system:system", "authentication", "user")


def users_of(tree: Node) -> Entries:
    """Return the users of a configuration, by name."""
    return entries_at(tree, _USERS)


def with_hashed_passwords(before: Node, after: Node) -> Node:
    """Replace each password in clear text by its hash. Runs paced."""
    for name, old, new in users_of(after).diff(users_of(before)):
        given = new.get("password", "") if new else ""
        if given.startswith(passwords.CLEAR):
            path = (*_path_of(name), "password")
            with _refusing(path):
                password = passwords.prepared(given.removeprefix(passwords.CLEAR))
            previous = old.get("password") if old else None
            after = set_at(after, path, _in_thread(partial(passwords.hashed, password, previous)))
    return after


def check_users(before: Node, after: Node) -> None:
    """Refuse a name, a hash or a key with which nobody could log in, or not safely."""
    for name, _, user in users_of(after).diff(users_of(before)):
        if user is None:
            continue
        path = _path_of(name)
        with _refusing((*path, "name")):
            _check_name(name)
        if "password" in user:
            with _refusing((*path, "password")):
                passwords.check_hash(user["password"])
        for key_name, key in entries_at(user, ("authorized-key",)).items():
            with _refusing((*path, ("authorized-key", key_name), "algorithm")):
                kind = keys.key_type(key["algorithm"])
            with _refusing((*path, ("authorized-key", key_name), "key-data")):
                keys.check_key(kind, key["key-data"])


def _path_of(name: str) -> Path:
    return (*_USERS[:-1], (_USERS[-1], name))


def _check_name(name: str) -> None:
    if not name or passwords.normalized(name).strip() != name:
        raise ValueError("the name is empty, or has characters or blanks that a login would change")


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise DataError("invalid-value", str(error), path=path) from None


def _in_thread(work: Callable[[], str]) -> str:
    """Use a thread of its own, so that a commit never queues behind logins."""
    with ThreadPoolExecutor(1, "hash") as thread:
        future = thread.submit(work)
        # An offline check is not paced, and has no loop to keep going.
        with suppress(RuntimeError):
            wait(asyncio.wrap_future(future, loop=asyncio.get_running_loop()))
        return future.result()
