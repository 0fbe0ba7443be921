"""A node's data as one user may see it. All that a page shows is read through here."""

from collections.abc import Iterator
from typing import Any, TypeAlias

from flowconf.client.values import Json
from flowconf.model import FLOWSPEC
from nc_server.data import EMPTY, Access, Node, Path, Query, get_at, tree_to_json
from nc_server.data.tree import keys_of, walk_entries
from nc_server.datastore.access import Client, access_to
from nc_server.datastore.reader import Datastore
from nc_server.datastore.service import Service

FLEET = "flowconf-fleet:fleet"
RULES = (FLOWSPEC, "rule")
FILTERS = (FLOWSPEC, "filters", "filter")

RowKey: TypeAlias = tuple[str, str]
"""("rule", name) for a configured rule, and ("filter", id) for a received one."""


def part(node: Node | None, *path: str) -> Any:
    """Return a container or a list, which is empty if it is absent or hidden."""
    found = get_at(node, path)
    return EMPTY if found is None else found


def entries(node: Node | None, *path: str) -> Iterator[Node]:
    """Iterate over a list, pausing on the way."""
    return (entry for _, entry in walk_entries(part(node, *path)))


def only(node: Node, *members: str) -> dict[str, Any]:
    """Work out these members of a lazy node, or all, and no others."""
    return {m: value for m in members or keys_of(node) if (value := node.get(m)) is not None}


def sees_all_rules(service: Service, client: Client) -> bool:
    """Tell whether nothing of any rule or filter, or of how it fares, is hidden from a client."""
    readable = service.access.readable(client)
    return service.realm_of(client) is None and all(
        access_to(service.schema, readable, path) is Access.SUBTREE for path in (RULES, FILTERS)
    )


class Sight:
    """A lazy view of configuration and state. Make it and use it paced."""

    def __init__(self, service: Service, client: Client) -> None:
        self.service, self.client = service, client
        self.tree = service.read(client, Datastore.OPERATIONAL, Query())
        self._lists: dict[str, Any] = {}

    def row(self, key: RowKey) -> Node | None:
        """Return a rule with its status, or a filter."""
        kind, name = key
        if kind not in self._lists:
            self._lists[kind] = part(self.tree, *(RULES if kind == "rule" else FILTERS))
        found: Node | None = self._lists[kind].get(name)
        return found

    def json(self, node: Node, *path: str) -> Json:
        """Encode a container or an entry of the schema node at `path`."""
        place: Path = path
        return tree_to_json(self.service.schema, node, self.service.schema.find(place))
