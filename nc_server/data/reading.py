"""Checks and refusals that the XML and JSON readers share (RFC 7950 section 8.3.1)."""

from collections.abc import Collection, Iterable
from functools import cache
from typing import Any

from nc_server.data.tree import Key, Node
from nc_server.errors import DataError
from nc_server.schema import BadValue, SchemaNode
from nc_server.schema.types import suggestion

NETCONF_NAMESPACE = "urn:ietf:params:xml:ns:netconf:base:1.0"
YANG_NAMESPACE = "urn:ietf:params:xml:ns:yang:1"
DEFAULT_NAMESPACE = "urn:ietf:params:xml:ns:netconf:default:1.0"

_LONGEST_QUOTE = 80
_SHARED_VALUES = 4096


@cache
def is_secret(node: SchemaNode) -> bool:
    """Tell whether the value of a node must be kept out of messages and caches."""
    return (
        "iana-crypt-hash:crypt-hash" in node.type.typedefs
        or "ietf-netconf-acm:default-deny-all" in node.extensions
    )


def quoted(value: object) -> str:
    """Quote a user's value for a message, cut short if it is long."""
    text = repr(value)
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."


def bad_value(node: SchemaNode, value: object, error: BadValue) -> DataError:
    """Return the refusal of a value that is not in its type."""
    shown = "the value" if is_secret(node) else quoted(value)
    return DataError("invalid-value", f"{shown} {error.reason}", app_tag=error.app_tag)


def bad_element(name: str, message: str, tag: str = "bad-element") -> DataError:
    """Return a refusal that names an element."""
    return DataError(tag, message, info={"bad-element": name})


def unknown_element(parent: SchemaNode, name: str) -> DataError:
    """Return the refusal of a name that is no child of a node."""
    place = f"in {parent.name!r}" if parent.name else "at the top level"
    hint = suggestion(name, (child.name for child in parent.children.values()))
    return bad_element(name, f"there is no node {quoted(name)} {place}{hint}", "unknown-element")


def state_in_configuration(node: SchemaNode) -> DataError:
    """Return the refusal of a node that is not configuration."""
    message = f"{node.name!r} is state, and cannot be configured"
    return bad_element(node.name, message, "unknown-element").under(node.member)


def repeated(node: SchemaNode) -> DataError:
    """Return the refusal of a node, an entry or a value that is there twice."""
    return bad_element(node.name, f"this {node.name!r} is given more than once")


def key_of(node: SchemaNode, entry: Node) -> Key:
    """Return the key of a list entry, or refuse an entry that lacks part of it."""
    try:
        return node.key_of(entry)
    except KeyError as error:
        name = error.args[0]
        message = f"an entry of {node.name!r} lacks its key {name!r}"
        raise bad_element(name, message, "missing-element") from None


def check_cases(parent: SchemaNode, members: Collection[str]) -> None:
    """Refuse members that are in different cases of one choice."""
    for member in members:
        child = parent.children[member]
        if child.rivals and not child.rivals.isdisjoint(members):
            rival = parent.children[min(child.rivals.intersection(members))]
            message = f"{child.name!r} and {rival.name!r} exclude each other: give only one"
            raise bad_element(rival.name, message)


class Shared(dict[Any, Any]):
    """Recently read values, so that equal ones are checked once and stored once."""

    def keep(self, key: object, value: Any) -> Any:
        """Remember a value, and return it."""
        if len(self) >= _SHARED_VALUES:
            self.clear()
        self[key] = value
        return value

    def node(self, node: dict[str, Any]) -> Any:
        """Return an earlier node that holds the very same values, or else this one."""
        # The node that is kept keeps its values alive, so their ids stay theirs.
        key = (*node, *map(id, node.values()))
        return self.get(key) or self.keep(key, node)

    def values_of(self, values: Iterable[Any]) -> Any:
        """Return the values of a leaf-list as a tuple, an earlier one if possible."""
        key = tuple(map(id, values))
        return self.get(key) or self.keep(key, tuple(values))
