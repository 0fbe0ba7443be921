"""A lazy view of configuration and state, as one reader may see it."""

from collections.abc import Callable, Iterable, Mapping
from enum import Enum
from functools import cache, partial
from typing import Any, TypeAlias

from nc_server.data.cursor import Cursor, Scope
from nc_server.data.tree import EMPTY, Entries, Key, Lazy, Node, Path, keys_of, walk_entries
from nc_server.data.xpath import conditions_hold
from nc_server.schema import Kind, Schema, SchemaNode


class Access(Enum):
    """What may be read: nothing; the node, with a new question for each child; or all below."""

    NONE = "none"
    NODE = "node"
    SUBTREE = "subtree"


Readable: TypeAlias = Callable[[SchemaNode, Path], Access]
"""Asked about a list first with a bare last step, and then, after ``NODE``, about each entry."""

Providers: TypeAlias = Mapping[str, Callable[..., Any]]
"""For the schema path of a top-most state node: its value, given the key of each enclosing list."""


@cache
def _has_defaults(node: SchemaNode) -> bool:
    return any(inner.default is not None for inner in node.walk())


class View:
    """Merges in state, hides what may not be read, and adds or trims defaults.

    A part of the tree that needs none of this is handed out as it is stored.
    """

    def __init__(
        self,
        schema: Schema,
        tree: Node,
        providers: Providers,
        readable: Readable | None,
        defaults: str,
    ) -> None:
        self._scope = Scope(schema, tree, conditions_hold)
        self._providers = providers
        self._readable = readable
        self._fills = defaults.startswith("report-all")
        self._trims = defaults == "trim"
        self._above_state = {
            path[:end] for path in providers for end, char in enumerate(path) if char == "/"
        }
        self._unstored_members: dict[SchemaNode, dict[str, None]] = {}
        self.root: Node = self._node(self._scope.root, () if readable else None)

    def _is_plain(self, node: SchemaNode, guarded: Path | None) -> bool:
        return (
            guarded is None
            and node.path not in self._above_state
            and not ((self._fills or self._trims) and _has_defaults(node))
        )

    def _node(self, cursor: Cursor, guarded: Path | None) -> Any:
        """Show a container or an entry. ``guarded`` is its path, while access is undecided."""
        if self._is_plain(cursor.node, guarded):
            return cursor.value
        return Lazy(partial(self._candidates, cursor), partial(self._member, cursor, guarded))

    def _candidates(self, cursor: Cursor) -> Iterable[str]:
        node = cursor.node
        unstored = self._unstored_members.get(node)
        if unstored is None:
            unstored = self._unstored_members[node] = dict.fromkeys(
                member
                for member, child in node.children.items()
                if (self._fills and _has_defaults(child))
                or child.path in self._above_state
                or child.path in self._providers
            )
        return dict.fromkeys(keys_of(cursor.value)) | unstored

    def _access(self, node: SchemaNode, path: Path) -> Access:
        return self._readable(node, path) if self._readable else Access.SUBTREE

    def _member(self, parent: Cursor, guarded: Path | None, member: str) -> Any:
        node = parent.node.children.get(member) or parent.node.operations.get(member)
        if node is None:
            return None
        value = parent.value.get(member)
        if value is None and not (self._fills or node.is_structural or not node.config):
            return None
        if guarded is None and value is not None and self._is_plain(node, None):
            return value
        if guarded is not None:
            guarded = (*guarded, member)
            access = self._access(node, guarded)
            if access is Access.NONE:
                return None
            guarded = None if access is Access.SUBTREE else guarded
        if value is None:
            value = self._unstored(parent, node)
        return None if value is None else self._shown(parent, node, value, guarded)

    def _unstored(self, parent: Cursor, node: SchemaNode) -> Any:
        if provider := self._providers.get(node.path):
            levels = (*reversed(list(parent.ancestors())), parent)
            return provider(*(level.key for level in levels if level.key is not None))
        value = self._scope.implicit(parent, node) if self._fills else None
        if value is None and node.is_structural and node.path in self._above_state:
            return EMPTY
        return value

    def _shown(self, parent: Cursor, node: SchemaNode, value: Any, guarded: Path | None) -> Any:
        if node.kind is Kind.LIST:
            if self._is_plain(node, guarded):
                return value
            entries = as_mapping(value)
            return mapped(entries, partial(self._entry, parent, node, guarded))
        if node.kind in (Kind.CONTAINER, Kind.NOTIFICATION):
            return self._node(Cursor(node, value, parent), guarded)
        if self._trims and node.is_default(value):
            return None
        if node.kind is Kind.LEAF_LIST and guarded is not None:
            paths = ((*guarded[:-1], (node.member, item)) for item in value)
            return tuple(p[-1][1] for p in paths if self._access(node, p) is not Access.NONE)
        return value

    def _entry(
        self, parent: Cursor, node: SchemaNode, guarded: Path | None, key: Key, entry: Node
    ) -> Any:
        if guarded is not None and node.keys:
            guarded = (*guarded[:-1], (node.member, key))
            access = self._access(node, guarded)
            if access is Access.SUBTREE:
                guarded = None
            elif access is Access.NONE or any(
                # An entry cannot be shown without its keys (RFC 8341 section 3.2.4).
                self._access(node.children[name], (*guarded, name)) is Access.NONE
                for name in node.keys
            ):
                return None
        return self._node(Cursor(node, entry, parent, key), guarded)


def as_mapping(entries: Any) -> Mapping[Key, Node]:
    """Return any list as a mapping; entries without keys are numbered."""
    return entries if isinstance(entries, Mapping) else dict(enumerate(entries))


def mapped(source: Mapping[Any, Any], change: Callable[[Any, Any], Any]) -> Lazy:
    """Return a list or node with each value changed, given its key; None leaves it out."""

    def lookup(key: Any) -> Any:
        value = source.get(key)
        return None if value is None else change(key, value)

    return Lazy(partial(keys_of, source), lookup)


def has_data(node: SchemaNode, value: Any) -> bool:
    """Tell whether a value would be written at all."""
    if value is None:
        return False
    if node.is_structural:
        return any(has_data(child, value.get(member)) for member, child in node.children.items())
    return node.kind not in (Kind.LIST, Kind.LEAF_LIST) or bool(value)


def materialize(schema: Schema, node: Node, parent: SchemaNode | None = None) -> Node:
    """Return a lazy node as a plain tree, which later changes of state do not touch."""
    parent = parent or schema.root
    result: dict[str, Any] = {}
    for member in keys_of(node):
        value, child = node.get(member), parent.child(member)
        if value is None or child is None:
            continue
        if child.kind is Kind.LIST and not isinstance(value, Entries):
            entries = {key: materialize(schema, e, child) for key, e in walk_entries(value)}
            ordered = child.user_ordered or not child.config
            value = Entries(entries, ordered) if child.keys else tuple(entries.values())
        elif child.kind in (Kind.CONTAINER, Kind.NOTIFICATION):
            value = materialize(schema, value, child)
        elif child.kind is Kind.LEAF_LIST:
            value = tuple(value)
        if has_data(child, value):
            result[member] = value
    return result
