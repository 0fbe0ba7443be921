"""Places in a tree, and the accessible tree that XPath sees (RFC 7950 section 6.4.1)."""

from collections.abc import Callable, Iterator, Mapping
from time import thread_time
from typing import Any

from nc_server.data.anydata import Markup
from nc_server.data.tree import EMPTY, Entries, Key, Path, Step, key_rank, keys_of, walk_entries
from nc_server.errors import DataError
from nc_server.pacing import pause
from nc_server.schema import Kind, Schema, SchemaNode

_CHECK_EVERY = 256
# Looking a member up in its Enum is slow enough to matter here.
_LIST, _LEAF_LIST = Kind.LIST, Kind.LEAF_LIST


class Cursor:
    """One instance of a schema node. ``key`` tells entries, and leaf-list values, apart."""

    __slots__ = ("key", "node", "parent", "value")

    def __init__(
        self, node: SchemaNode, value: Any, parent: "Cursor | None" = None, key: Key = None
    ) -> None:
        self.node = node
        self.value = value
        self.parent = parent
        self.key = key

    @property
    def step(self) -> Step:
        """The last step of the path."""
        if self.key is None:
            return self.node.member
        return self.node.member, self.value if self.node.kind is Kind.LEAF_LIST else self.key

    @property
    def path(self) -> Path:
        """The path from the root."""
        return () if self.parent is None else (*self.parent.path, self.step)

    def ancestors(self) -> Iterator["Cursor"]:
        """Yield the parent, and so on up to the root."""
        cursor = self.parent
        while cursor is not None:
            yield cursor
            cursor = cursor.parent


class Text(Cursor):
    """The text node of a leaf."""

    __slots__ = ()


class Scope:
    """One tree under evaluation, with the context of the expression at hand.

    ``conditions`` tells whether the ``when`` statements of a node hold under a parent. Where it
    is given, defaults and non-presence containers exist although they are not stored. Each node
    visited is a step, and evaluation is refused past ``limit`` steps.
    """

    def __init__(
        self,
        schema: Schema,
        tree: Mapping[str, Any],
        conditions: "Callable[[SchemaNode, Cursor, Scope], bool] | None" = None,
        limit: int | None = None,
    ) -> None:
        self.schema = schema
        self.root = self.current = Cursor(schema.root, tree)
        self.operation: Cursor | None = None
        self.previous: Mapping[str, Any] | None = None
        """The valid tree that this one was made from."""
        self.position = self.size = 1
        self.steps = 0
        self._conditions = conditions
        self._limit = limit
        self._next_check = 0
        self._deciding: set[SchemaNode] = set()
        self._ranks: dict[Path, dict[Key, int]] = {}

    @property
    def limited(self) -> bool:
        """Whether the expression is a client's, and so has a limit."""
        return self._limit is not None

    def timed(self, work: Callable[[], bool]) -> bool:
        """Do work whose steps cannot be counted, and count a step for each microsecond."""
        start = thread_time()
        result = work()
        self.spend(int((thread_time() - start) * 1e6))
        return result

    def spend(self, steps: int = 1) -> None:
        """Count work, pause now and then, and refuse to go past the limit."""
        self.steps += steps
        if self.steps > self._next_check:
            self._next_check = self.steps + _CHECK_EVERY
            if self._limit is not None:
                self._next_check = min(self._next_check, self._limit)
                if self.steps > self._limit:
                    message = f"the XPath expression takes more than {self._limit} steps"
                    raise DataError("resource-denied", message)
            pause()

    def instances(self, parent: Cursor, node: SchemaNode) -> list[Cursor]:
        """Return the instances of a child."""
        value = parent.value.get(node.member)
        if value is None:
            running = self.operation
            if running is not None and running.node.path == node.path:
                return [running] if running.path[:-1] == parent.path else []
            value = self.implicit(parent, node)
            if value is None:
                return []
        kind = node.kind
        if kind is _LIST:
            return list(self.entries(parent, node, value))
        if kind is _LEAF_LIST:
            if len(value) == 1:
                return [Cursor(node, value[0], parent, 0)]
            self.spend(len(value))
            return [Cursor(node, item, parent, index) for index, item in enumerate(value)]
        return [Cursor(node, value, parent)]

    def entries(self, parent: Cursor, node: SchemaNode, entries: Any) -> Iterator[Cursor]:
        """Yield the entries of a list one by one, so that a search need not hold them all."""
        for key, entry in walk_entries(entries):
            self.spend()
            yield Cursor(node, entry, parent, key)

    def implicit(self, parent: Cursor, node: SchemaNode) -> Any:
        """Return the value that a child has when it is not stored, or None."""
        value = EMPTY if node.is_structural else node.default
        if value is None or self._conditions is None or node.config != parent.node.config:
            return None
        if node.cases and not all(case.in_effect(parent.value) for case in node.cases):
            return None
        if not node.whens:
            return value
        if node in self._deciding:  # Its own condition asks for it, as "../*" does.
            return None
        self._deciding.add(node)
        try:
            return value if self._conditions(node, parent, self) else None
        finally:
            self._deciding.discard(node)

    def children(self, parent: Cursor) -> list[Cursor]:
        """Return all children, in document order."""
        node = parent.node
        self.spend(1 + len(node.children))
        if node.kind in (Kind.LEAF, Kind.LEAF_LIST):
            has_text = type(parent) is not Text and self.string(parent)
            return [Text(node, parent.value, parent)] if has_text else []
        below = (*node.children.values(), *node.operations.values())
        return [each for child in below for each in self.instances(parent, child)]

    def string(self, cursor: Cursor) -> str:
        """Return the string-value of a node (XPath 1.0 section 5)."""
        node, value = cursor.node, cursor.value
        if type(value) is str:
            return value
        if node.kind is Kind.LEAF or node.kind is Kind.LEAF_LIST:
            return "" if value is EMPTY else node.type.text(value)
        if node.kind is Kind.ANYDATA:
            return "".join(value.element.itertext()) if isinstance(value, Markup) else ""
        return "".join(self.string(child) for child in self.children(cursor))

    def in_order(self, cursors: list[Cursor]) -> list[Cursor]:
        """Return the distinct nodes, in document order."""
        if len(cursors) < 2:
            return cursors
        by_rank = {self.rank(cursor): cursor for cursor in cursors}
        return [by_rank[rank] for rank in sorted(by_rank)]

    def rank(self, cursor: Cursor) -> tuple[Any, ...]:
        """Return what sorts a node in document order, and is equal only for the same node."""
        parent, node, key = cursor.parent, cursor.node, cursor.key
        if parent is None:
            return ()
        self.spend()
        if node.keys:
            path = (*parent.path, node.member)
            ranks = self._ranks.get(path)
            if ranks is None:
                entries = parent.value[node.member]
                by_key = isinstance(entries, Entries) and not entries.ordered
                keys = () if by_key else keys_of(entries)
                ranks = self._ranks[path] = {each: index for index, each in enumerate(keys)}
            key = ranks.get(key, len(ranks)), key_rank(key)
        return (*self.rank(parent), node.index, node.member, key or 0)
