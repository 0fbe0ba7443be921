"""A configuration as rows: one for each entry of a system-ordered list, and one for the rest.

A row holds the *shell* of its entry, which is the entry without the lists that have rows of
their own. A list ordered by the user stays inside its parent's row, and so keeps its order.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

from nc_server.data.tree import EMPTY, Entries, Key, Node, Path, entries_at, get_at, set_at
from nc_server.datastore.secrets import HIDDEN, holds_secrets, map_secrets
from nc_server.datastore.store import Row
from nc_server.datastore.values import as_key, decode, encode
from nc_server.pacing import pause
from nc_server.schema import Kind, Schema, SchemaNode

_ROOT = "[]"
_BATCH = 1000


class RowChange(NamedTuple):
    """The old and the new shell of one row; None stands for absent."""

    node: SchemaNode
    place: str
    key: str
    old: Node | None
    new: Node | None


@cache
def _lists(holder: SchemaNode) -> tuple[tuple[Path, SchemaNode], ...]:
    """Find the nearest lists below a node that have rows, each with the way to it."""
    found: list[tuple[Path, SchemaNode]] = []
    for member, child in holder.children.items():
        if child.config and child.kind is Kind.LIST and not child.user_ordered:
            found.append(((member,), child))
        elif child.kind is Kind.CONTAINER:
            found += [((member, *way), inner) for way, inner in _lists(child)]
    return tuple(found)


@cache
def _list_finder(holder: SchemaNode) -> Callable[[Node | None], bool]:
    """Make a quick test of whether an entry holds a list that has rows, which few entries do."""
    ways = [way for way, _ in _lists(holder)]
    direct = frozenset(way[0] for way in ways if len(way) == 1)
    containers = {str(way[0]) for way in ways if len(way) > 1}
    inner = [(member, _list_finder(holder.children[member])) for member in containers]

    def holds_list(data: Node | None) -> bool:
        if not data:
            return False
        for member, holds in inner:
            if member in data and holds(data[member]):
                return True
        return not direct.isdisjoint(data)

    return holds_list


def _shell(node: SchemaNode, entry: Node | None) -> Node | None:
    if entry is not None:
        for way, _ in _lists(node):
            if get_at(entry, way) is not None:
                entry = set_at(entry, way, None)
    return entry


def row_changes(schema: Schema, before: Node, after: Node) -> list[RowChange]:
    """List the rows that differ between two trees, at a cost that follows the change."""
    old, new = _shell(schema.root, before), _shell(schema.root, after)
    changes = [] if old == new else [RowChange(schema.root, _ROOT, "null", old, new)]
    changes += _changes_below(schema.root, (), before, after)
    return changes


def _changes_below(
    holder: SchemaNode, path: Path, before: Node | None, after: Node | None
) -> Iterator[RowChange]:
    for way, node in _lists(holder):
        old_entries, new_entries = entries_at(before, way), entries_at(after, way)
        if old_entries is new_entries:
            continue
        place = encode((*path, *way))
        holds_list = _list_finder(node)
        for key, old, new in new_entries.diff(old_entries):
            if not ((old and holds_list(old)) or holds_list(new)):
                yield RowChange(node, place, encode(key), old, new)
                continue
            old_shell, new_shell = _shell(node, old), _shell(node, new)
            if old_shell != new_shell:
                yield RowChange(node, place, encode(key), old_shell, new_shell)
            yield from _changes_below(node, _entry_path((*path, *way), key), old, new)


def _entry_path(list_path: Path, key: Key) -> Path:
    return (*list_path[:-1], (str(list_path[-1]), key))


def new_rows(changes: Sequence[RowChange]) -> list[Row]:
    """Return what a store must write."""
    rows = []
    for start in range(0, len(changes), _BATCH):
        rows += [
            Row(place, key, None if new is None else encode(new))
            for _, place, key, _, new in changes[start : start + _BATCH]
        ]
        pause()
    return rows


def undo_text(changes: Iterable[RowChange], *, with_secrets: bool) -> str:
    """Return the old rows as one text, for `undone`."""
    lines = []
    for node, place, key, old, _ in changes:
        if old is not None and not with_secrets and holds_secrets(node):
            old = map_secrets(node, old, lambda _path, _value: HIDDEN)
        lines.append(f"{place}\t{key}\t{'' if old is None else encode(old)}")
        pause()
    return "\n".join(lines)


def undone(schema: Schema, tree: Node, undo: str) -> Node:
    """Return the tree as it was before the changes that `undo` was made from."""
    rows = []
    for line in filter(None, undo.split("\n")):
        place, key, value = line.split("\t")
        rows.append(Row(place, key, value or None))
        pause()
    return with_rows(schema, tree, rows)


def with_rows(schema: Schema, tree: Node, rows: Iterable[Row]) -> Node:
    """Return the tree with these rows set or deleted. Raises KeyError for an unknown list."""
    by_place: defaultdict[str, list[Row]] = defaultdict(list)
    for row in rows:
        by_place[row.place].append(row)
    paths = {
        place: tuple(s if isinstance(s, str) else (s[0], as_key(s[1])) for s in steps)
        for place, steps in zip(by_place, decode(list(by_place)), strict=True)
    }
    for place in sorted(paths, key=lambda place: len(paths[place])):
        path, node = paths[place], schema.find(paths[place])
        shells = _shells(node, by_place[place])
        if not path:
            tree = _filled(node, shells[None] or EMPTY, tree)
        elif entries := entries_at(tree, path):
            updates = {k: s and _filled(node, s, entries.get(k)) for k, s in shells.items()}
            tree = set_at(tree, path, entries.updated(updates))
        elif added := {key: shell for key, shell in shells.items() if shell is not None}:
            tree = set_at(tree, path, Entries(added))
    return tree


def _shells(node: SchemaNode, rows: Sequence[Row]) -> dict[Key, Node | None]:
    shells: dict[Key, Node | None] = {}
    for start in range(0, len(rows), _BATCH):
        batch = rows[start : start + _BATCH]
        for key in decode([row.key for row in batch if row.value is None]):
            shells[as_key(key)] = None
        for shell in decode([row.value for row in batch if row.value is not None]):
            shells[node.key_of(shell) if node.keys else None] = shell
        pause()
    return shells


def _filled(node: SchemaNode, shell: Node, previous: Node | None) -> Node:
    """Put the lists of an entry into its new shell, wherever the shell has a place for them."""
    for way, _ in _lists(node) if _list_finder(node)(previous) else ():
        entries = get_at(previous, way)
        if entries is not None and get_at(shell, way[:-1]) is not None:
            shell = set_at(shell, way, entries)
    return shell
