"""Checks keys and passwords against the users in running, for any transport."""

import asyncio
import hmac
import logging
import secrets
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from nc_server.access import passwords
from nc_server.access.throttle import Throttle
from nc_server.access.users import users_of
from nc_server.data.tree import NO_ENTRIES, Node, entries_at, get_at
from nc_server.netconf.login import Authenticator

log = logging.getLogger(__name__)


class Logins(Authenticator):
    """Lets in the users that it was last given. Keys are never slowed: nobody can guess one."""

    def __init__(self, throttle: Throttle, running: Callable[[], Node]) -> None:
        self._throttle = throttle
        self._running = running
        self._accounts: dict[str, object] = {}
        self._users = NO_ENTRIES
        self._failure_rounds = 0
        self._thread = ThreadPoolExecutor(1, "login")
        self._pepper = secrets.token_bytes(32)
        self._verified: dict[str, bytes] = {}

    def configure(self, tree: Node) -> None:
        """Take the users from a configuration."""
        users = users_of(tree)
        if users is not self._users:
            hashes = (user["password"] for _, user in users.unsorted() if "password" in user)
            self._users = users
            self._accounts = {name: self._accounts.get(name, object()) for name in users}
            self._failure_rounds = max(map(passwords.rounds_of, hashes), default=0)
            self._verified.clear()

    def close(self) -> None:
        """End the thread that hashes."""
        self._thread.shutdown(wait=False, cancel_futures=True)

    def offers_passwords(self) -> bool:
        """Offer passwords once any user has one."""
        return self._failure_rounds > 0

    def account_of(self, user: str) -> object | None:
        """While a commit that adds or deletes a user is being applied, there is no such user."""
        return self._accounts.get(user) if user in users_of(self._running()) else None

    async def accepts_key(self, user: str, key: bytes, host: str) -> bool:
        """Tell whether the key is one of the user's."""
        keys = entries_at(self._users.get(user), ("authorized-key",))
        return any(entry["key-data"] == key for entry in keys.values())

    async def accepts_password(self, user: str, password: str, host: str) -> bool:
        """Check a password, off the loop. Repeating a right one is cheap, as HTTP needs."""
        return await self._throttle.attempt(host, partial(self._check, user, password, host))

    async def _check(self, user: str, password: str, host: str) -> bool:
        if await self._is_right(user, password):
            return True
        # A name that is no user's may be a password typed into the wrong field.
        name = repr(user) if user in self._users else "an unknown user"
        log.warning("wrong password for %s from %s", name, host)
        return False

    async def _is_right(self, user: str, password: str) -> bool:
        try:
            password = passwords.prepared(password)
        except ValueError:
            return False
        digest = hmac.digest(self._pepper, password.encode(), "sha256")
        if hmac.compare_digest(self._verified.get(user, b""), digest):
            return True
        stored = self._hash_of(user)
        right = await asyncio.get_running_loop().run_in_executor(
            self._thread, passwords.verify, password, stored, self._failure_rounds
        )
        # The password may have been changed or removed while it was being hashed.
        if not right or stored != self._hash_of(user):
            return False
        self._verified[user] = digest
        return True

    def _hash_of(self, user: str) -> str | None:
        stored: str | None = get_at(self._users.get(user), ("password",))
        return stored
