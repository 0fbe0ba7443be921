"""The settings of the module flowconf-server, as values."""

from dataclasses import dataclass

from nc_server.data.tree import Node
from nc_server.datastore.store import Retention
from nc_server.errors import DataError
from nc_server.schema import Schema

SERVER = "flowconf-server:server"


@dataclass(frozen=True, slots=True)
class Limits:
    """The leaves of ``/server/limits``, where their meanings are described."""

    max_message_size: int
    max_message_nodes: int
    max_message_depth: int
    max_xpath_steps: int
    max_sessions: int
    max_idle_connections: int
    max_subscriptions: int
    max_notification_backlog: int
    hello_timeout: int
    idle_timeout: int

    def check_message(self, size: int, nodes: int) -> None:
        """Refuse a request of so many bytes and nodes, if that is too many."""
        if size > self.max_message_size:
            cause = f"is longer than {self.max_message_size} bytes (max-message-size)"
        elif nodes > self.max_message_nodes:
            count = self.max_message_nodes
            cause = f"has more than {count} elements and attributes (max-message-nodes)"
        else:
            return
        raise DataError("too-big", f"the message {cause}")


def _settings(schema: Schema, tree: Node) -> Node:
    return schema.root.children[SERVER].with_defaults(tree.get(SERVER))


def limits_of(schema: Schema, tree: Node) -> Limits:
    """Read the limits from a configuration."""
    leaves = _settings(schema, tree)["limits"]
    return Limits(**{name.replace("-", "_"): value for name, value in leaves.items()})


def retention_of(schema: Schema, tree: Node) -> Retention:
    """Read the bounds of the history from a configuration."""
    leaves = _settings(schema, tree)["history"]
    return Retention(leaves["max-commits"], leaves["max-size"])
