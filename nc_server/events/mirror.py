"""A copy of what a subscription selects, kept current at the cost of what changes.

Changes are read in *parts*. A part is an entry of an outermost list, or a node outside all lists.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from nc_server.data import EMPTY, Entries, Node, Path, diff, get_at, materialize
from nc_server.data.tree import member_of, set_at
from nc_server.events.reach import outermost_list
from nc_server.events.selection import Selection
from nc_server.pacing import pause
from nc_server.schema import Kind, SchemaNode

_MOST_PARTS = 250_000


class Mirror:
    """`tree` holds only what was read from the datastore; a note of a change is just a hint."""

    def __init__(self, selection: Selection, running: Node) -> None:
        self.selection = selection
        self.reach = selection.filter.reach(selection.schema)
        self.tree: Node = EMPTY
        self.stale: dict[Path, None] = {}
        """The parts to read again."""
        self._schema = selection.schema
        self._running = running
        self._readable = selection.readable()
        self._relevant = {n for end in self.reach.ends for n in _line(outermost_list(end) or end)}
        self._looked_at = {n for end in self.reach.ends for n in _line(end)}
        self._conditional = list(_conditional_defaults(self._schema.root, (), False))

    def load(self) -> Node:
        """Read the whole selection, and return it with its lists in their own order. Paced."""
        found = self.selection.select(self.selection.view(self._running))
        contents = materialize(self._schema, found)
        self.tree = _spread(self._schema.root, contents)
        return contents

    def note_state(self, path: Path) -> bool:
        """Like `note`, for state, whose change has no effect on the nodes beside it."""
        node = self._schema.root
        for step in path:
            if member_of(step) not in node.children:
                break
            node = node.children[member_of(step)]
        return (node in self._looked_at or not self.reach.exact) and self.note(path)

    def note(self, path: Path) -> bool:
        """Note that something at or under a path may have changed; tell whether that matters."""
        node = self._schema.root
        part: Path = ()
        for step in path:
            child = node.children.get(member_of(step))
            if child is None:
                break
            node = child
            # The order of entries belongs to the list as a whole.
            part = (*part, step if node.keys and not node.user_ordered else node.member)
            if node.kind is Kind.LIST:
                break
        if node not in self._relevant:
            return False
        if not self.reach.local or len(self.stale) >= _MOST_PARTS:
            self.stale, part = {}, ()
        self.stale[part] = None
        return True

    def follow(self, running: Node) -> None:
        """Note what commits have changed. Runs paced."""
        before, self._running = self._running, running
        if before is running:
            return
        if (readable := self.selection.readable()) != self._readable:
            self._readable = readable
            self.note(())
            return
        for change in diff(self._schema, before, running):
            self.note(change.path)
        for path in self._conditional if self.selection.operational else ():
            self.note(path)

    def refresh(self) -> None:
        """Read the stale parts again. Runs paced."""
        stale, self.stale = self.stale, {}
        if () in stale:
            self.load()
        elif stale:
            self._read([part for part in stale if not is_below(part, stale)])

    def _read(self, parts: list[Path]) -> None:
        view = self.selection.view(self._running)
        excerpt: dict[Any, Any] = {}
        for part in parts:
            _graft(excerpt, part, get_at(view, part))
            pause()
        found = materialize(self._schema, self.selection.select(excerpt))
        tree = self.tree
        for part in parts:
            node, value = self._schema.find(part), get_at(found, part)
            if value is not None and isinstance(part[-1], str):
                value = _spread(node, value)
            tree = set_at(tree, part, value)
            pause()
        self.tree = tree
        above = {part[:depth] for part in parts for depth in range(1, len(part))}
        for path in sorted(above, key=len, reverse=True):
            if get_at(self.tree, path) == {}:
                self.tree = set_at(self.tree, path, None)
                if self._schema.find(path).presence:
                    self._read([path])  # It stays if it is selected for itself.


def is_below(path: Path, others: dict[Path, Any]) -> bool:
    """Tell whether one of the other paths leads to an ancestor of a node, or to its whole list."""
    return any(
        path[:depth] in others or (not isinstance(step, str) and (*path[:depth], step[0]) in others)
        for depth, step in enumerate(path)
    )


def _line(node: SchemaNode) -> Iterable[SchemaNode]:
    """Return a node with its ancestors and descendants."""
    line = list(node.walk())
    while node.parent is not None:
        node = node.parent
        line.append(node)
    return line


def _conditional_defaults(parent: SchemaNode, path: Path, conditional: bool) -> Iterator[Path]:
    """Yield the nodes outside lists whose defaults come and go with changes made elsewhere."""
    for member, node in parent.children.items():
        depends = conditional or bool(node.whens or node.cases)
        if node.kind is Kind.CONTAINER:
            yield from _conditional_defaults(node, (*path, member), depends)
        elif depends and node.config and node.default is not None:
            yield (*path, member)


def _graft(tree: dict[Any, Any], part: Path, value: Any) -> None:
    if value is not None:
        *way, last = (name for step in part for name in ([step] if isinstance(step, str) else step))
        for name in way:
            tree = tree.setdefault(name, {})
        tree[last] = value


def _spread(node: SchemaNode, value: Any) -> Any:
    """Put the outermost lists in the form in which one entry is cheap to change and to compare."""
    if node.kind in (Kind.ROOT, Kind.CONTAINER):
        return {member: _spread(node.children[member], inner) for member, inner in value.items()}
    if isinstance(value, Entries) and value.ordered and not node.user_ordered:
        return Entries(value.unsorted())
    return value
