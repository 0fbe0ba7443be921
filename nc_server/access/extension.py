"""Joins users and access control to a server."""

from __future__ import annotations

import asyncio
from types import MappingProxyType
from typing import TYPE_CHECKING

from nc_server.access.login import Logins
from nc_server.access.nacm import Nacm
from nc_server.access.policy import NACM, check_paths
from nc_server.access.throttle import Throttle
from nc_server.access.users import check_users, users_of, with_hashed_passwords
from nc_server.datastore.realms import NOWHERE
from nc_server.extension import Extension

if TYPE_CHECKING:
    from nc_server.backend import Change
    from nc_server.data.tree import Node
    from nc_server.datastore.running import Commit
    from nc_server.netconf.endpoint import Endpoint
    from nc_server.schema import Schema


class AccessExtension(Extension):
    """Implements ietf-netconf-acm, and the users of ietf-system. `nacm` is there once installed."""

    modules = ("flowconf-system", "iana-crypt-hash", "ietf-netconf-acm", "ietf-system")
    features = MappingProxyType(
        {
            "iana-crypt-hash": ("crypt-hash-sha-256", "crypt-hash-sha-512"),
            "ietf-system": ("authentication", "local-users"),
        }
    )

    nacm: Nacm
    _logins: Logins
    _endpoint: Endpoint

    def __init__(self, throttle: Throttle | None = None) -> None:
        self._throttle = Throttle() if throttle is None else throttle
        self._endings: set[asyncio.Task[None]] = set()

    def rewrite(self, schema: Schema, before: Node, after: Node) -> Node:
        """Hash passwords before even the candidate holds them."""
        return with_hashed_passwords(before, after)

    def check(self, schema: Schema, change: Change) -> None:
        """Check the users and the rules that changed."""
        check_users(change.before, change.after)
        if change.after.get(NACM) is not change.before.get(NACM):
            check_paths(schema, change.after.get(NACM))

    def install(self, endpoint: Endpoint) -> None:
        """Take over logins and access control."""
        service, self._endpoint = endpoint.service, endpoint
        endpoint.authenticator = self._logins = Logins(self._throttle, lambda: service.running.tree)
        service.access = self.nacm = Nacm(service)
        service.providers |= self.nacm.providers()
        service.running.listeners.append(self._committed)

    async def stop(self) -> None:
        """End work."""
        await asyncio.gather(*self._endings)
        self._logins.close()

    def _committed(self, commit: Commit) -> None:
        self._logins.configure(commit.after)
        changes = users_of(commit.after).diff(users_of(commit.before))
        removed = {name for name, _, user in changes if user is None}
        for session in self._endpoint.sessions.values():
            client = session.client
            gone = client.user in removed and not client.recovery
            moved = self._endpoint.service.realm_of(client) is NOWHERE
            # The session that made the commit must still get its reply, and may confirm it.
            if (gone or moved) and client is not commit.client:
                ending = asyncio.create_task(session.end("other"))
                self._endings.add(ending)
                ending.add_done_callback(self._endings.discard)
