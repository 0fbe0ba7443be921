"""Enforces the rules that are in running on every request (RFC 8341 section 3.4)."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

from nc_server.access.confinement import Confined, may_call, may_receive
from nc_server.access.policy import NACM, UNRESTRICTED, Right, policy_for
from nc_server.access.rights import Rights
from nc_server.access.writing import Denial, denied_changes, denied_probes, hidden_names
from nc_server.backend import Realm, StateProvider
from nc_server.data import Access, Edit, Readable, diff
from nc_server.data.tree import Node, Path
from nc_server.datastore.access import AccessControl, Client, access_to
from nc_server.datastore.service import Service
from nc_server.errors import DataError
from nc_server.schema import Kind, SchemaNode

_COUNTERS = ("denied-operations", "denied-data-writes", "denied-notifications")
_KEPT_USERS = 1024


class Nacm(AccessControl):
    """The access control of a service. A realm narrows it, even while NACM is turned off."""

    def __init__(self, service: Service) -> None:
        self._schema = service.schema
        self._running = service.running
        self._realm_of = service.realm_of
        self._counters: Counter[str] = Counter()
        self._recovery = Rights(UNRESTRICTED)
        self._settings: Node | None = None
        self._users: dict[tuple[str, bool], Rights] = {}

    def providers(self) -> dict[str, StateProvider]:
        """Return the providers of the counters."""
        return {f"/{NACM}/{name}": partial(self._count_of, name) for name in _COUNTERS}

    def check_operation(self, client: Client, operation: SchemaNode, path: Path) -> None:
        """Refuse an RPC, or an action: that needs the right to read the way to it as well."""
        if operation.kind is Kind.RPC:
            permitted = self._rights(client).may_call(operation)
        else:
            permitted = self._may(client, Right.EXEC, path) and self._may_read(client, path[:-1])
        realm = self._realm_of(client)
        outside = realm is not None and not may_call(realm, operation)
        if outside or not permitted:
            self._counters["denied-operations"] += 1
            message = f"user {client.user!r} may not call {operation.name}"
            message += f": {realm.bounds}" if realm and outside else ""
            raise DataError("access-denied", message, path=path)

    def check_edit(self, client: Client, tree: Node, edit: Edit) -> None:
        """Refuse an edit whose outcome would tell of data that the client may not read."""
        if realm := self._realm_of(client):
            for path in hidden_names(Confined(realm), self._schema.root, edit.body):
                raise self._outside(client, realm, path)
        self._refuse(client, denied_probes(self._schema, self._rights(client), tree, edit))

    def check_write(self, client: Client, before: Node, after: Node) -> None:
        """Refuse a change, unless the client may make every part of it."""
        if realm := self._realm_of(client):
            for change in diff(self._schema, before, after):
                if access_to(self._schema, realm.readable, change.path) is Access.NONE:
                    raise self._outside(client, realm, change.path)
            try:
                realm.check_write(before, after)
            except DataError:
                self._counters["denied-data-writes"] += 1
                raise
        self._refuse(client, denied_changes(self._schema, self._rights(client), before, after))

    def may_write(self, client: Client, path: Path) -> bool:
        """Tell whether the client may update a node."""
        realm = self._realm_of(client)
        inside = realm is None or access_to(self._schema, realm.readable, path) is not Access.NONE
        return inside and self._may(client, Right.UPDATE, path)

    def readable(self, client: Client) -> Readable | None:
        """Return what the client may see under the rules that are in force now."""
        if client.recovery:
            return None
        realm, ruled = self._realm_of(client), self._rights(client).readable
        return Confined(realm, ruled) if realm else ruled

    def may_notify(self, client: Client, notification: SchemaNode, subject: Path = ()) -> bool:
        """Decide on a notification. For one that is tied to data, `subject` leads to that data."""
        if notification.parent is self._schema.root:
            permitted = self._rights(client).may_receive(notification)
        else:
            place = (*subject[: notification.depth - 1], notification.member)
            permitted = self._rights(client).readable(notification, place) is not Access.NONE
        if realm := self._realm_of(client):
            permitted = permitted and may_receive(realm, notification)
        permitted = permitted and self._may_read(client, subject)
        self._counters["denied-notifications"] += not permitted
        return permitted

    def screen(self, client: Client, error: DataError) -> DataError:
        """Take out of a refusal what the client may not read (RFC 8341 section 3.4.3)."""
        if error.tag == "access-denied":
            return error
        if not self._may_know(client, error.path):
            message = "the change is refused because of data that you may not read"
            path = self._known_part(client, error.path)
            return DataError(error.tag, message, path=path, app_tag=error.app_tag)
        info = dict(error.info)
        for name, paths in error.info.items():
            if isinstance(paths, list):
                info[name] = [path for path in paths if self._may_know(client, path)]
        error.info = info
        return error

    def _rights(self, client: Client) -> Rights:
        if client.recovery:
            return self._recovery
        settings = self._running.tree.get(NACM)
        if settings is not self._settings or len(self._users) > _KEPT_USERS:
            self._settings = settings
            self._users.clear()
        confined = self._realm_of(client) is not None
        key = client.user, confined
        if key not in self._users:
            policy = policy_for(self._schema, settings, client.user, confined=confined)
            self._users[key] = Rights(policy)
        return self._users[key]

    def _may(self, client: Client, right: Right, path: Path) -> bool:
        return self._rights(client).access(right, self._schema.find(path), path) is not Access.NONE

    def _may_read(self, client: Client, path: Path) -> bool:
        return access_to(self._schema, self.readable(client), path) is not Access.NONE

    def _may_know(self, client: Client, path: Path) -> bool:
        """Tell whether an error may be about a node: one to read, or a secret to set."""
        try:
            node = self._schema.find(path)
        except KeyError:
            return self._may_know(client, path[:-1])
        if node.kind is Kind.LEAF and self.may_write(client, path):
            path = path[:-1]
        return self._may_read(client, path)

    def _known_part(self, client: Client, path: Path) -> Path:
        while not self._may_know(client, path):
            path = path[:-1]
        return path

    def _refuse(self, client: Client, denials: Iterator[Denial]) -> None:
        for right, path in denials:
            self._counters["denied-data-writes"] += 1
            shown = self._known_part(client, path)
            deed = f"{right.value} this" if shown == path else "write all that this change touches"
            raise DataError("access-denied", f"user {client.user!r} may not {deed}", path=shown)

    def _outside(self, client: Client, realm: Realm, path: Path) -> DataError:
        """Refuse a write outside a realm. The path is one that the client gave."""
        self._counters["denied-data-writes"] += 1
        message = f"user {client.user!r} may not write this: {realm.bounds}"
        return DataError("access-denied", message, path=path)

    def _count_of(self, name: str) -> int:
        return self._counters[name] % 2**32
