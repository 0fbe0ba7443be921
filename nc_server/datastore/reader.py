"""The datastores as each client may see them."""

from collections.abc import Callable
from enum import Enum
from functools import partial
from typing import Any

from nc_server.backend import Backend, Realm, StateProvider
from nc_server.data import Access, Query, retrieve
from nc_server.data.tree import Node, Path
from nc_server.datastore.access import AccessControl, Client, access_to
from nc_server.datastore.journal import Journal
from nc_server.datastore.realms import Realms
from nc_server.datastore.running import Running
from nc_server.schema import Schema, SchemaNode


class Datastore(Enum):
    """The datastores of RFC 8342. Intended is always equal to running."""

    RUNNING = "running"
    CANDIDATE = "candidate"
    INTENDED = "intended"
    OPERATIONAL = "operational"


class Reader:
    """Serves reads. To a client in a realm, each datastore is just the realm's part of it.

    Extensions replace `access`, and add to `providers`.
    """

    def __init__(self, schema: Schema, backend: Backend[Any], journal: Journal) -> None:
        self.schema = schema
        self.running = Running(schema, backend, journal)
        self.realms = Realms(schema, backend)
        self.realm_of = self.realms.of
        self.access = AccessControl()
        self.providers: dict[str, StateProvider] = dict(backend.state())
        self.backend_state = frozenset(self.providers)
        """The schema paths of the state whose changes the backend reports."""
        self.confined_providers: dict[str, Callable[[Client], object]] = {}
        """What stands in for some of the server's own providers, for a client in a realm."""

    def tree(self, client: Client, source: Datastore) -> Node:
        """Return the configuration that the client's edits apply to, unfiltered. Runs paced."""
        return self.realms.own(client, self._whole(client, source))

    def read(self, client: Client, source: Datastore, query: Query) -> Node:
        """Return a lazy view of what the client may see; write it in the same `run_paced`."""
        tree = self._whole(client, source)
        return self.view(client, tree, query, state=source is Datastore.OPERATIONAL)

    def view(self, client: Client, tree: Node, query: Query, *, state: bool = True) -> Node:
        """Do as `read` does, on a whole configuration that the caller has kept."""
        providers = self.providers if state else {}
        if realm := self.realm_of(client):
            tree = realm.own(tree)
            providers = self._providers_in(realm, client) if state else {}
        return retrieve(self.schema, tree, query, providers, self.access.readable(client))

    def shown(self, client: Client, notification: SchemaNode, body: Node) -> Node:
        """Return the body of a notification that the client may get, as it is to get it."""
        realm = self.realm_of(client)
        censor = realm.notifications().get(notification.member) if realm else None
        return censor(body) if censor else body

    def may_read(self, client: Client, path: Path) -> bool:
        """Tell whether the client may see a node."""
        return access_to(self.schema, self.access.readable(client), path) is not Access.NONE

    def _whole(self, client: Client, source: Datastore) -> Node:
        if source is Datastore.CANDIDATE:
            return self.realms.workspace(client).candidate.over(self.running.tree)
        return self.running.tree

    def _providers_in(self, realm: Realm, client: Client) -> dict[str, StateProvider]:
        ours = {path: p for path, p in self.providers.items() if path not in self.backend_state}
        confined = {path: partial(p, client) for path, p in self.confined_providers.items()}
        return {**ours, **confined, **realm.state()}
