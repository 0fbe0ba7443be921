"""Finds what is not permitted in a change or an edit, at a cost that follows its size."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from nc_server.access.policy import Right
from nc_server.access.rights import Rights
from nc_server.data import Access, Difference, Edit, Readable, diff
from nc_server.data.cursor import Cursor, Scope
from nc_server.data.patch import REMOVALS, Patch
from nc_server.data.tree import EMPTY, Node, Path, Step, get_at
from nc_server.data.xpath import conditions_hold
from nc_server.pacing import pause
from nc_server.schema import Kind, Schema, SchemaNode

_NEEDED = {
    "create": Right.CREATE,
    "delete": Right.DELETE,
    "replace": Right.UPDATE,
    "move": Right.UPDATE,
}


class Denial(NamedTuple):
    """A right that is lacking, and where."""

    right: Right
    path: Path


def denied_changes(schema: Schema, rights: Rights, before: Node, after: Node) -> Iterator[Denial]:
    """Yield what is not permitted among the nodes that differ (RFC 8341 section 3.2.5)."""
    if all(rights.access(right, schema.root, ()) is Access.SUBTREE for right in _NEEDED.values()):
        return
    for change in diff(schema, before, after):
        right = _NEEDED[change.operation]
        value = {"create": change.new, "delete": change.old}.get(change.operation)
        denied = next(_denied_nodes(rights, right, change.node, change.path, value), None)
        if denied is not None and not _is_side_effect(schema, change, after):
            yield Denial(right, denied)


def _denied_nodes(
    rights: Rights, right: Right, node: SchemaNode, path: Path, value: Any
) -> Iterator[Path]:
    # A container without presence is never created or deleted: it is always there.
    access = rights.access(right, node, path)
    if access is Access.NONE and not node.is_structural:
        yield path
    elif access is not Access.SUBTREE and node.children and value is not None:
        for child, step, inner in _instances(node, value):
            yield from _denied_nodes(rights, right, child, (*path, step), inner)


def _instances(parent: SchemaNode, data: Node) -> Iterator[tuple[SchemaNode, Step, Any]]:
    """Yield each leaf, value, container and list entry in a node."""
    for member, value in data.items():
        node = parent.children[member]
        if node.kind is Kind.LIST:
            for key, entry in value.items():
                yield node, (member, key), entry
                pause()
        elif node.kind is Kind.LEAF_LIST:
            yield from ((node, (member, item), item) for item in value)
        else:
            yield node, member, value


def _is_side_effect(schema: Schema, change: Difference, after: Node) -> bool:
    """Tell whether a node had to go, for another case of a choice or for a false ``when``."""
    if change.operation != "delete":
        return False
    scope = Scope(schema, after, conditions_hold)
    parent = scope.root
    for depth, step in enumerate(change.path, 1):
        node = schema.find(change.path[:depth])
        if not node.rivals.isdisjoint(parent.value) or not conditions_hold(node, parent, scope):
            return True
        key = None if isinstance(step, str) else step[1]
        parent = Cursor(node, get_at(parent.value, (step,)) or EMPTY, parent, key)
    return False


def denied_probes(schema: Schema, rights: Rights, tree: Node, edit: Edit) -> Iterator[Denial]:
    """Yield the hidden nodes that an edit names without the right to write them.

    Such an edit must fail even if it would change nothing. Otherwise ``<ok/>`` would confirm a
    guessed secret, and ``data-exists`` or ``data-missing`` would tell what is there.
    """

    def walk(parent: SchemaNode, path: Path, body: Node | Patch, hidden: bool) -> Iterator[Denial]:
        for node, step, operation, inner in _named(parent, body):
            place = (*path, step)
            access = Access.NONE if hidden else rights.readable(node, place)
            if node.is_key or access is Access.SUBTREE:
                continue
            exists = get_at(tree, place) is not None
            has_body = bool(node.children) and operation not in REMOVALS and _has_body(node, inner)
            tested = access is Access.NONE and (operation is not None or not has_body)
            right = _right_for(operation, exists)
            if tested and rights.access(right, node, place) is Access.NONE:
                yield Denial(right, place)
            if has_body:
                yield from walk(node, place, inner, access is Access.NONE)

    return walk(schema.root, (), edit.body, False)


def hidden_names(
    readable: Readable, parent: SchemaNode, body: Node | Patch, path: Path = ()
) -> Iterator[Path]:
    """Yield the hidden nodes that the body of an edit names at all, even to remove them."""
    for node, step, _, inner in _named(parent, body):
        place = (*path, step)
        access = readable(node, place)
        if access is Access.NONE:
            yield place
        elif access is Access.NODE and node.children and inner is not None:
            yield from hidden_names(readable, node, inner, place)


def _named(
    parent: SchemaNode, body: Node | Patch
) -> Iterator[tuple[SchemaNode, Step, str | None, Any]]:
    """Yield the instances in the body of an edit, each with its operation if that tests for it."""
    patch = body if isinstance(body, Patch) else Patch(body, {})
    for node, step, value in _instances(parent, patch.plain):
        yield node, step, None, value
    for member, directives in patch.directives.items():
        for directive in directives:
            node, operation = directive.node, directive.operation
            operation = operation if operation in ("create", *REMOVALS) else None
            if directive.key is not None or node.kind not in (Kind.LIST, Kind.LEAF_LIST):
                yield node, directive.step, operation, directive.value
            elif operation in REMOVALS:
                yield node, member, operation, None
            else:
                for _, step, value in _instances(parent, {member: directive.value}):
                    yield node, step, operation, value
            pause()


def _has_body(node: SchemaNode, body: Node | Patch) -> bool:
    """Tell whether an edit names anything but keys inside a container or an entry."""
    members = (*body.plain, *body.directives) if isinstance(body, Patch) else body
    return any(member not in node.keys for member in members)


def _right_for(operation: str | None, exists: bool) -> Right:
    if operation in REMOVALS:
        return Right.DELETE
    return Right.UPDATE if exists and operation is None else Right.CREATE
