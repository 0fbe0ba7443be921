"""A candidate: changes over running, which are carried along as running moves on."""

from typing import Any

from nc_server.data.tree import EMPTY, NO_ENTRIES, Entries, Key, Node
from nc_server.datastore.locks import Lock
from nc_server.schema import Kind, Schema, SchemaNode


class Candidate:
    """Keeps the edited tree together with the running tree that it was made from."""

    def __init__(self, schema: Schema) -> None:
        self.lock = Lock("the candidate")
        self._root = schema.root
        self._edited: tuple[Node, Node] | None = None

    @property
    def modified(self) -> bool:
        """Whether it holds changes that were neither committed nor discarded."""
        return self._edited is not None

    def over(self, running: Node) -> Node:
        """Return running with the candidate's changes. Runs paced."""
        if self._edited is None:
            return running
        base, tree = self._edited
        return carried_over(self._root, base, tree, running)

    def set(self, running: Node, tree: Node) -> None:
        """Hold the changes that lead from `running` to `tree`."""
        self._edited = None if tree == running else (running, tree)

    def discard(self) -> None:
        """Forget the changes."""
        self._edited = None


def carried_over(root: SchemaNode, base: Node, edited: Node, target: Node) -> Node:
    """Make in `target` the changes that lead from `base` to `edited`. Runs paced."""
    merged: Node | None = _merge(root, base, edited, target)
    return merged or EMPTY


def _merge(node: SchemaNode, base: Any, ours: Any, theirs: Any) -> Any:
    """Merge two descendants of the value `base`. Where both changed one thing, ours wins."""
    if ours is base:
        return theirs
    if theirs is base:
        return ours
    if node.kind is Kind.LIST:
        return _merge_list(node, base or NO_ENTRIES, ours or NO_ENTRIES, theirs or NO_ENTRIES)
    if node.kind is Kind.ROOT or node.is_structural:
        return _merge_members(node, base or EMPTY, ours or EMPTY, theirs or EMPTY) or None
    if ours == base:
        return theirs
    if node.kind is Kind.CONTAINER:
        return _merge_entry(node, base, ours, theirs)
    if node.kind is Kind.LEAF_LIST and not node.user_ordered:
        base, ours = base or (), ours or ()
        kept = [value for value in theirs or () if value in ours or value not in base]
        return (*kept, *(v for v in ours if v not in base and v not in kept)) or None
    return ours


def _merge_entry(
    node: SchemaNode, base: Node | None, ours: Node | None, theirs: Node | None
) -> Node | None:
    # An entry that running lost meanwhile comes back whole: the edited leaves alone would be an
    # entry that nobody wrote.
    if ours is None or theirs is None or theirs is base:
        return ours
    if base is None and node.kind is Kind.LIST:
        return ours
    return _merge_members(node, base or EMPTY, ours, theirs)


def _merge_members(node: SchemaNode, base: Node, ours: Node, theirs: Node) -> Node:
    result = dict(theirs)
    for member in {*base, *ours}:
        child, old, new = node.children[member], base.get(member), ours.get(member)
        value = _merge(child, old, new, theirs.get(member))
        if value is None:
            result.pop(member, None)
            continue
        if new is not None and new is not old and not child.rivals.isdisjoint(theirs):
            # Running chose another case of a choice; ours holds, and as a whole.
            value = new
            for rival in child.rivals:
                result.pop(rival, None)
        result[member] = value
    return result


def _merge_list(node: SchemaNode, base: Entries, ours: Entries, theirs: Entries) -> Entries | None:
    updates: dict[Key, Node | None] = {
        key: _merge_entry(node, old, new, theirs.get(key)) for key, old, new in ours.diff(base)
    }
    if not node.user_ordered:
        return theirs.updated(updates) or None
    merged = Entries(theirs.items(), ordered=True).updated(updates)
    if list(ours) != list(base):
        order = [key for key in ours if key in merged] + [key for key in merged if key not in ours]
        merged = Entries(((key, merged[key]) for key in order), ordered=True)
    return merged or None
