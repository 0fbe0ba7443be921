"""The difference between two trees, as edits in the manner of YANG Patch (RFC 8072)."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from nc_server.data.anydata import Fragment
from nc_server.data.tree import EMPTY, NO_ENTRIES, Key, Node, Path
from nc_server.pacing import pause
from nc_server.schema import Kind, Schema, SchemaNode


class Difference(NamedTuple):
    """One edit: ``create``, ``delete``, ``replace`` (a leaf) or ``move``.

    Where the user orders the entries, a created or moved one follows the key or value
    ``after``, or comes first if that is None. A list of state without keys, or a leaf-list of
    state, is replaced whole.
    """

    operation: str
    path: Path
    node: SchemaNode
    old: Any
    new: Any
    after: Key = None

    def fragment(self) -> Fragment:
        """Return the new value, or the deleted one, as the only member of its parent."""
        value, step = self.old if self.new is None else self.new, self.path[-1]
        if not isinstance(step, str):
            value = {step[1]: value} if self.node.kind is Kind.LIST else (value,)
        return Fragment(self.node.parent or self.node, {self.node.member: value})


def diff(schema: Schema, old: Node, new: Node) -> Iterator[Difference]:
    """Yield the edits that, applied in order, turn one plain tree into another.

    A non-presence container is never created or deleted itself; what it holds is.
    """
    return _node(schema.root, (), old, new)


def _node(parent: SchemaNode, path: Path, old: Node, new: Node) -> Iterator[Difference]:
    # What goes comes first: creating a node of one case would delete those of another.
    members = [m for m in old if m not in new] + [m for m in parent.children if m in new]
    for member in members:
        before, after, node = old.get(member), new.get(member), parent.children[member]
        if before is after:
            continue
        if node.keys:
            yield from _list(node, path, before or NO_ENTRIES, after or NO_ENTRIES)
        elif node.kind is Kind.LEAF_LIST and node.config:
            yield from _leaf_list(node, path, before or (), after or ())
        elif node.is_structural:
            yield from _node(node, (*path, member), before or EMPTY, after or EMPTY)
        else:
            yield from _one(node, (*path, member), before, after)


def _one(node: SchemaNode, path: Path, old: Any, new: Any) -> Iterator[Difference]:
    if old is None or new is None:
        yield Difference("create" if old is None else "delete", path, node, old, new)
    elif node.kind is Kind.CONTAINER or node.keys:
        yield from _node(node, path, old, new)
    elif old != new or type(old) is not type(new):
        yield Difference("replace", path, node, old, new)


def _list(node: SchemaNode, path: Path, old: Any, new: Any) -> Iterator[Difference]:
    for key, before, after in new.diff(old):
        if before is not None or not node.user_ordered:
            yield from _one(node, (*path, (node.member, key)), before, after)
    if node.user_ordered:
        for operation, key, previous in _placements(list(old), list(new)):
            place = (*path, (node.member, key))
            yield Difference(operation, place, node, old.get(key), new[key], previous)


def _leaf_list(
    node: SchemaNode, path: Path, old: Sequence[Any], new: Sequence[Any]
) -> Iterator[Difference]:
    kept = set(new)
    for value in old:
        if value not in kept:
            yield Difference("delete", (*path, (node.member, value)), node, value, None)
    for operation, value, previous in _placements(old, new):
        if operation == "create" or node.user_ordered:
            before = None if operation == "create" else value
            place = (*path, (node.member, value))
            after = previous if node.user_ordered else None
            yield Difference(operation, place, node, before, value, after)


def _placements(old: Sequence[Key], new: Sequence[Key]) -> Iterator[tuple[str, Key, Key]]:
    """Yield the operation, key and predecessor of each entry that is new or has moved.

    The longest run of entries that kept their order stays where it is, so one move is one edit.
    """
    positions = {key: index for index, key in enumerate(old)}
    tails: list[int] = []
    runs: list[tuple[Key, Any] | None] = [None]
    for key in new:
        if key in positions:
            length = bisect_left(tails, positions[key])
            tails[length : length + 1] = [positions[key]]
            runs[length + 1 : length + 2] = [(key, runs[length])]
        pause()
    staying, link = set(), runs[-1]
    while link is not None:
        staying.add(link[0])
        link = link[1]
    for previous, key in zip((None, *new), new, strict=False):
        if key not in staying:
            yield "move" if key in positions else "create", key, previous
