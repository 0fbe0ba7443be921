"""Who is confined to which realm, and the datastores that are private to each."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

from nc_server.backend import Backend, Confining, Realm
from nc_server.data.tree import Node
from nc_server.datastore.access import Client
from nc_server.datastore.candidate import Candidate
from nc_server.datastore.locks import Lock
from nc_server.schema import Schema

NOWHERE = Realm("the user's confinement has changed since this session began; log in again")
"""The realm of a client whose user has entered, left or changed a realm. It permits nothing."""


@dataclass(frozen=True, slots=True)
class Workspace:
    """A candidate and a lock on running. Those of a realm bind only its own users."""

    candidate: Candidate
    running_lock: Lock = field(default_factory=lambda: Lock("running"))


class Realms:
    """Asks the backend about users, and holds each client to the first answer."""

    def __init__(self, schema: Schema, backend: Backend[Any]) -> None:
        self.shared = Workspace(Candidate(schema))
        self._schema = schema
        self._backend = backend if isinstance(backend, Confining) else None
        self._private: WeakKeyDictionary[Realm, Workspace] = WeakKeyDictionary()

    def of_user(self, user: str | None) -> Realm | None:
        """Return the realm that a user is confined to now."""
        return self._backend.realm_of(user) if self._backend and user is not None else None

    def of(self, client: Client) -> Realm | None:
        """Return a client's realm. A session must not gain by the removal of its confinement."""
        realm = None if client.recovery else self.of_user(client.user)
        if not client.placed:
            client.realm, client.placed = realm, True
        return realm if realm is client.realm else NOWHERE

    def own(self, client: Client | None, tree: Node) -> Node:
        """Return the part of a configuration that is in the client's realm. Runs paced."""
        realm = client and self.of(client)
        return realm.own(tree) if realm else tree

    def has_share(self, client: Client, holders: Iterable[Client], most: int) -> bool:
        """Tell whether a client may take one of `most` places, given who holds the others.

        A realm gets an eighth of them and all realms three quarters, so that none of them can
        shut out the rest, or the operator.
        """
        realm = self.of(client)
        if realm is None:
            return True
        confined = [holder.realm for holder in holders if holder.realm is not None]
        return confined.count(realm) < max(most // 8, 1) and len(confined) < most * 3 // 4

    def workspace(self, client: Client | None) -> Workspace:
        """Return the workspace that a client began in."""
        if client is None or self.of(client) is None or client.realm is None:
            return self.shared
        if client.realm not in self._private:
            self._private[client.realm] = Workspace(Candidate(self._schema))
        return self._private[client.realm]
