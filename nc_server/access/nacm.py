"""Enforces the rules that are in running on every request (RFC 8341 section 3.4)."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

from nc_server.access.guards import EntryGuard, everything, without_entries
from nc_server.access.policy import NACM, UNRESTRICTED, Right, policy_for
from nc_server.access.rights import Rights
from nc_server.access.writing import Denial, denied_changes, denied_entries, denied_probes
from nc_server.backend import StateProvider
from nc_server.data import Access, Edit, Readable
from nc_server.data.tree import Node, Path
from nc_server.datastore.access import AccessControl, Client, access_to
from nc_server.datastore.running import Running
from nc_server.errors import DataError
from nc_server.schema import Kind, Schema, SchemaNode

_COUNTERS = ("denied-operations", "denied-data-writes", "denied-notifications")
_KEPT_USERS = 1024


class Nacm(AccessControl):
    """The access control of a service. An application may add to `guards`."""

    def __init__(self, schema: Schema, running: Running) -> None:
        self.guards: list[EntryGuard] = []
        self._schema = schema
        self._running = running
        self._counters: Counter[str] = Counter()
        self._recovery = Rights(UNRESTRICTED)
        self._settings: Node | None = None
        self._users: dict[str, Rights] = {}

    def providers(self) -> dict[str, StateProvider]:
        """Return the providers of the counters."""
        return {f"/{NACM}/{name}": partial(self._count_of, name) for name in _COUNTERS}

    def check_operation(self, client: Client, operation: SchemaNode, path: Path) -> None:
        """Refuse an RPC, or an action: that needs the right to read the way to it as well."""
        if operation.kind is Kind.RPC:
            permitted = self._rights(client).may_call(operation)
        else:
            permitted = self._may(client, Right.EXEC, path) and self._may_read(client, path[:-1])
        if not permitted:
            self._counters["denied-operations"] += 1
            message = f"user {client.user!r} may not call {operation.name}"
            raise DataError("access-denied", message, path=path)

    def check_edit(self, client: Client, tree: Node, edit: Edit) -> None:
        """Refuse an edit whose outcome would tell of data that the client may not read."""
        rights, guarded = self._rights(client), self._guarded(client, everything)
        self._refuse(client, denied_probes(self._schema, rights, guarded, tree, edit))

    def check_write(self, client: Client, before: Node, after: Node) -> None:
        """Refuse a change, unless the client may make every part of it."""
        self._refuse(client, denied_changes(self._schema, self._rights(client), before, after))
        for guard in self._guards(client):
            self._refuse(client, denied_entries(guard, client, before, after))

    def readable(self, client: Client) -> Readable | None:
        """Return what the client may see under the rules that are in force now."""
        return None if client.recovery else self._guarded(client, self._rights(client).readable)

    def may_notify(self, client: Client, notification: SchemaNode, subject: Path = ()) -> bool:
        """Decide on a notification. For one that is tied to data, `subject` leads to that data."""
        if notification.parent is self._schema.root:
            permitted = self._rights(client).may_receive(notification)
        else:
            place = (*subject[: notification.depth - 1], notification.member)
            permitted = self._rights(client).readable(notification, place) is not Access.NONE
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
            if not isinstance(paths, str):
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
        if client.user not in self._users:
            self._users[client.user] = Rights(policy_for(self._schema, settings, client.user))
        return self._users[client.user]

    def _guards(self, client: Client) -> list[EntryGuard]:
        return [guard for guard in self.guards if not client.recovery and guard.confines(client)]

    def _guarded(self, client: Client, readable: Readable) -> Readable:
        visible = {
            self._schema.find(guard.path): partial(guard.may_read, client)
            for guard in self._guards(client)
        }
        return without_entries(readable, visible) if visible else readable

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
        if node.kind is Kind.LEAF and self._may(client, Right.UPDATE, path):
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

    def _count_of(self, name: str) -> int:
        return self._counters[name] % 2**32
