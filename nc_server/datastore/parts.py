"""A configuration as two trees: what nodes share, and what is marked `per-node` in the schema."""

from collections.abc import Iterator, Sequence
from functools import cache, partial

from nc_server.backend import Change
from nc_server.data.tree import EMPTY, Entries, Node, Path, get_at
from nc_server.errors import DataError, SchemaError
from nc_server.schema import Kind, Schema, SchemaNode
from nc_server.schema.types import Leafref

PER_NODE = "flowconf-redundancy:per-node"


@cache
def _ways_to_own(holder: SchemaNode) -> tuple[SchemaNode, ...]:
    """Find the children that are marked, or hold a node that is."""
    found = []
    for child in holder.children.values():
        marked = PER_NODE in child.extensions
        if child.config and (marked or _ways_to_own(child)):
            if child.cases or not (marked or child.is_structural):
                raise SchemaError(
                    f"{child.path}: a node marked per-node may lie only in containers "
                    "without presence, and in no choice"
                )
            found.append(child)
    return tuple(found)


def split(holder: SchemaNode, data: Node) -> tuple[Node, Node]:
    """Return the shared part of a tree and the node's own, at a cost that ignores their size."""
    shared, own = dict(data), {}
    for child in _ways_to_own(holder):
        member = child.member
        if member in data and PER_NODE in child.extensions:
            own[member] = shared.pop(member)
        elif member in data:
            rest, inner = split(child, data[member])
            if inner:
                own[member], shared[member] = inner, rest
                if not rest:
                    del shared[member]
    return shared, own


def join(shared: Node, own: Node) -> Node:
    """Put two parts together. It needs no schema, so the marks may differ between versions."""
    tree = {**shared, **own}
    for member in shared.keys() & own.keys():
        if isinstance(shared[member], dict) and isinstance(own[member], dict):
            tree[member] = join(shared[member], own[member])
    return tree or EMPTY


def with_own_of(schema: Schema, tree: Node, other: Node) -> Node:
    """Return the shared part of `tree` with the node's own settings as they are in `other`."""
    return join(split(schema.root, tree)[0], split(schema.root, other)[1])


def _is_own(node: SchemaNode | None) -> bool:
    return node is not None and (PER_NODE in node.extensions or _is_own(node.parent))


class References:
    """Judges the leafrefs from shared data to a setting that this node lacks.

    One holds if another node has the target. One that was broken before a change, as its node is
    gone, does not stand in the way of that change.
    """

    def __init__(self, schema: Schema, change: Change) -> None:
        self._schema = schema
        self._change = change
        self._before = cache(partial(_values, schema, [change.before]))
        self._anywhere = cache(partial(_values, schema, [change.after, *change.peers]))

    def excused(self, error: DataError) -> bool:
        """Tell whether an error of validation is about such a reference, and may pass.

        Validation stops at the first broken value of a leaf-list, so this raises for a later one.
        """
        if error.app_tag != "instance-required":
            return False
        node = self._schema.find(error.path)
        targets = [
            member.target_path
            for member in node.type.alternatives()
            if isinstance(member, Leafref) and _is_own(self._schema.find(member.target_path))
        ]
        if _is_own(node) or not any(self._holds(error.path, target) for target in targets):
            return False
        if node.kind is Kind.LEAF_LIST:
            for value in get_at(self._change.after, (*error.path[:-1], node.member)):
                path = (*error.path[:-1], (node.member, value))
                if not any(self._holds(path, target) for target in targets):
                    message = f"{value!r} does not exist in {targets[0]} of any node"
                    raise DataError(error.tag, message, path=path, app_tag=error.app_tag)
        return True

    def _holds(self, path: Path, target: str) -> bool:
        value = get_at(self._change.after, path)
        was_there = get_at(self._change.before, path) == value
        return value in self._anywhere(target) or (was_there and value not in self._before(target))


def _values(schema: Schema, trees: Sequence[Node], target: str) -> set[object]:
    way = tuple(target.strip("/").split("/"))
    return {value for tree in trees for value in _below(schema.root, tree, way)}


def _below(node: SchemaNode, data: Node, way: Path) -> Iterator[object]:
    child = node.children[str(way[0])]
    value = data.get(child.member)
    if value is None:
        return
    if len(way) == 1:
        yield from value if child.kind is Kind.LEAF_LIST else (value,)
    else:
        for inner in value.values() if isinstance(value, Entries) else (value,):
            yield from _below(child, inner, way[1:])
