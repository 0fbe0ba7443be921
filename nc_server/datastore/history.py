"""The state and the operations of the module flowconf-server."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from nc_server.backend import Call
from nc_server.data import Access, Readable, diff, tree_to_json
from nc_server.data.tree import Entries, Node, Path, get_at
from nc_server.datastore.access import Client, access_to
from nc_server.datastore.leaves import present, timestamp
from nc_server.datastore.reader import Datastore
from nc_server.datastore.running import using_store
from nc_server.datastore.secrets import HIDDEN, map_secrets
from nc_server.datastore.service import Service
from nc_server.datastore.settings import SERVER
from nc_server.datastore.store import CommitRecord
from nc_server.errors import DataError
from nc_server.schema import Kind, SchemaNode, text_of


def _listed(records: Iterable[CommitRecord]) -> dict[int, Node] | None:
    commits = {
        record.number: present(
            {
                "number": record.number,
                "time": timestamp(record.time),
                "user": record.user,
                "comment": record.comment or None,
            }
        )
        for record in records
    }
    return commits or None


class History:
    """Lists commits, shows their differences, and goes back to them.

    A client in a realm is listed the commits of that realm's users, and works on its part alone.
    """

    def __init__(self, service: Service) -> None:
        self._service = service
        self._schema = service.schema
        self._journal = service.running.journal

    def install(self) -> None:
        """Register with the service."""
        self._service.providers |= {
            f"/{SERVER}/history/commit": lambda: _listed(self._journal.history),
            f"/{SERVER}/pending-commit": self._pending,
            f"/{SERVER}/store-fault": lambda: self._journal.fault,
        }
        self._service.confined_providers[f"/{SERVER}/history/commit"] = self._confined_commits
        self._service.operations |= {
            "/flowconf-server:get-commit": self._get_commit,
            "/flowconf-server:compare": self._compare,
            "/flowconf-server:rollback": self._rollback,
        }

    def _in_realm(self, client: Client) -> list[CommitRecord]:
        realms = self._service.realms
        return [r for r in self._journal.history if realms.of_user(r.user) is realms.of(client)]

    def _confined_commits(self, client: Client) -> dict[int, Node] | None:
        # Another user may have written the comment before entering the realm, about anything.
        return _listed(
            record if record.user == client.user else replace(record, comment="")
            for record in self._in_realm(client)
        )

    def _latest(self, client: Client) -> int:
        if self._service.realm_of(client) is None:
            return self._journal.latest
        if records := self._in_realm(client):
            return records[-1].number
        raise DataError("invalid-value", "the history has no commit of yours; give a number")

    def _tree_at(self, client: Client, number: int) -> Node:
        return self._service.realms.own(client, self._journal.tree_at(number))

    def _pending(self) -> Node | None:
        pending = self._service.confirmation.pending
        if pending is None:
            return None
        return present(
            {
                "user": pending.client.user,
                "session-id": pending.client.session_id if pending.persist is None else None,
                "rollback-time": timestamp(pending.deadline),
            }
        )

    async def _get_commit(self, client: Client, call: Call) -> Node | None:
        def work() -> Node | None:
            number = call.input["number"] if "number" in call.input else self._latest(client)
            after, own = self._journal.tree_at(number), self._service.realms.own
            before = self._journal.before(number, after)
            return self._output(client, own(client, before), own(client, after))

        return await using_store(work)

    async def _compare(self, client: Client, call: Call) -> Node | None:
        def work() -> Node | None:
            running = self._service.tree(client, Datastore.RUNNING)
            if "number" in call.input:
                return self._output(client, running, self._tree_at(client, call.input["number"]))
            return self._output(client, running, self._service.tree(client, Datastore.CANDIDATE))

        return await using_store(work)

    async def _rollback(self, client: Client, call: Call) -> Node | None:
        latest = None if "number" in call.input else self._latest(client)
        number = call.input["number"] if latest is None else max(latest - 1, 0)
        missing: list[Path] = []

        def earlier(running: Node) -> Node:
            if latest is not None and self._latest(client) != latest:
                raise DataError(
                    "in-use", "another commit came first; name the commit to go back to"
                )

            missing.clear()  # A store that is shared may run a commit again.

            def current(path: Path, value: object) -> object:
                now = get_at(running, path)
                if now is None and value is HIDDEN:
                    missing.append(path)
                return now

            return map_secrets(self._schema.root, self._tree_at(client, number), current)

        await call.commit(earlier, call.input.get("comment", f"Rolled back to commit {number}"))
        paths = tuple(text_of(self._schema, path) for path in missing if call.may_read(path))
        return {"missing-secret": paths} if paths else None

    def _output(self, client: Client, before: Node, after: Node) -> Node | None:
        before, after = (
            map_secrets(self._schema.root, tree, lambda _path, _value: None)
            for tree in (before, after)
        )
        changes = list(self._changes(self._service.access.readable(client), before, after))
        return {"change": changes} if changes else None

    def _changes(self, readable: Readable | None, before: Node, after: Node) -> Iterator[Node]:
        for change in diff(self._schema, before, after):
            access = access_to(self._schema, readable, change.path)
            if access is Access.NONE:
                continue
            entry = {"path": text_of(self._schema, change.path), "operation": change.operation}
            for member, value in (("before", change.old), ("after", change.new)):
                if value is not None and change.operation != "move":
                    inner = readable if access is Access.NODE else None
                    entry[member] = self._text(change.node, change.path, value, inner)
            yield entry

    def _text(self, node: SchemaNode, path: Path, value: Any, readable: Readable | None) -> str:
        if node.kind in (Kind.LEAF, Kind.LEAF_LIST):
            return json.dumps(node.type.to_json(value), ensure_ascii=False)
        if readable is not None:
            value = _visible(node, path, value, readable)
        return json.dumps(tree_to_json(self._schema, value, node), ensure_ascii=False)


def _visible(node: SchemaNode, path: Path, data: Node, readable: Readable) -> Node:
    """Return a container or an entry without what may not be read."""

    def seen(child: SchemaNode, child_path: Path, value: Any) -> Any:
        access = readable(child, child_path)
        if access is Access.NONE:
            return None
        if access is Access.SUBTREE or not child.children:
            return value
        if not isinstance(value, Entries):
            return _visible(child, child_path, value, readable)
        entries = ((k, seen(child, (*path, (child.member, k)), v)) for k, v in value.items())
        return Entries(((k, v) for k, v in entries if v is not None), value.ordered) or None

    return present({m: seen(node.children[m], (*path, m), value) for m, value in data.items()})
