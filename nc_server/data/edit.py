"""Applies edits to trees (RFC 6241 section 7.2, RFC 7950 sections 7 and 8.3.2)."""

from collections.abc import Mapping
from typing import Any

from nc_server.data.checks import false_when
from nc_server.data.patch import REMOVALS, Directive, Edit, Patch
from nc_server.data.reading import check_cases
from nc_server.data.tree import EMPTY, NO_ENTRIES, Entries, Key, Node, Path, get_at
from nc_server.data.validation import false_conditions
from nc_server.data.xml_attributes import attribute_error
from nc_server.errors import DataError
from nc_server.pacing import pause
from nc_server.schema import Kind, Schema, SchemaNode


def apply_edit(schema: Schema, tree: Node, edit: Edit, *, lenient: bool = False) -> Node:
    """Return the edited tree, in which whatever did not change is the same object.

    Nodes in other cases of a choice, and nodes whose ``when`` turns false, are deleted. With
    ``lenient``, it is no error that a node exists already, or does not.
    """
    editor = _Editor(lenient)
    result = editor.interior(schema.root, tree, edit.body, edit.default_operation)
    while paths := false_conditions(schema, result, tree):
        unwritten = [path for path in paths if not edit.writes(path)]
        if not unwritten:
            raise false_when(schema.find(paths[0])).under(*paths[0])
        for path in unwritten:
            result = editor.interior(schema.root, result, _removal(schema, path), "merge")
            pause()
    return result


def edit_at(
    schema: Schema,
    path: Path,
    operation: str,
    value: Any = None,
    insert: str | None = None,
    point: Key = None,
) -> Edit:
    """Return an edit of one node, which makes the ancestors that it needs.

    ``point`` is the key or value that ``insert`` refers to. A path that ends in the bare name
    of a list or leaf-list stands for all of it.
    """
    if not path:
        return Edit(value or EMPTY, "merge" if operation == "merge" else "replace")
    node, last = schema.find(path), path[-1]
    key = None if isinstance(last, str) else last[1]
    if key is not None and node.kind is Kind.LEAF_LIST:
        value = key
    elif key is not None:
        value = {**(value or EMPTY), **node.key_leaves(key)}
    if node.is_key and (operation in REMOVALS or not _is_own_key(node, path, value)):
        message = f"the key {node.name!r} cannot be changed or deleted"
        raise DataError("invalid-value", message, path=path)
    if insert and not node.user_ordered:
        message = f"{node.name!r} is not ordered by the user"
        raise attribute_error(node, "insert", message).under(*path)
    body = Patch(EMPTY, {node.member: [Directive(node, key, operation, value, insert, point)]})
    for step in reversed(path[:-1]):
        node = node.parent or node
        key = None if isinstance(step, str) else step[1]
        body.plain = EMPTY if key is None else node.key_leaves(key)
        body = Patch(EMPTY, {node.member: [Directive(node, key, None, body)]})
    return Edit(body, "none" if operation in REMOVALS else "merge")


def _is_own_key(leaf: SchemaNode, path: Path, value: Any) -> bool:
    return bool(leaf.parent and leaf.parent.key_leaves(path[-2][1])[leaf.member] == value)


def _removal(schema: Schema, path: Path) -> Node | Patch:
    return edit_at(schema, path, "remove").body


def put(schema: Schema, tree: Node, path: Path, value: Any) -> Node:
    """Return the tree with a value at a path or, for None, with nothing there."""
    if value is None and get_at(tree, path) is None:
        return tree
    operation = "remove" if value is None else "replace"
    return apply_edit(schema, tree, edit_at(schema, path, operation, value))


class _Editor:
    """Walks an edit beside the tree that it changes."""

    def __init__(self, lenient: bool) -> None:
        self.lenient = lenient

    def interior(self, node: SchemaNode, old: Node, body: Node | Patch, operation: str) -> Node:
        """Edit the root, a container or a list entry."""
        if not isinstance(body, Patch):
            if operation != "none" and not old:
                return body or old
            body = Patch(body, {})
        result = dict(old) if operation != "replace" else _named_in(body, old)
        for member, value in body.plain.items():
            child = node.children[member]
            if member in node.keys:
                result[member] = old.get(member, value)
            else:
                _set(result, child, self._plain(child, old.get(member), value, operation, result))
        for member, directives in body.directives.items():
            child = node.children[member]
            _set(result, child, self._directed(child, result.get(member), directives, operation))
        if node.choices:
            _leave_other_cases(node, old, result, body)
        same = len(result) == len(old) and all(old.get(m) is v for m, v in result.items())
        return old if same else result

    def _plain(self, node: SchemaNode, old: Any, value: Any, operation: str, result: Node) -> Any:
        """Edit a member for which the edit gives a value and no operation."""
        if operation == "replace" and node.kind in (Kind.LIST, Kind.LEAF_LIST):
            kept = result.get(node.member)
            if kept is None:
                return self._whole(node, old, value, operation)
            return self._whole(node, kept, self._whole(node, old, value, operation), "merge")
        return self._whole(node, old, value, operation)

    def _whole(self, node: SchemaNode, old: Any, value: Any, operation: str) -> Any:
        """Edit all instances of a member at once."""
        if node.kind is Kind.LIST:
            return self._list(node, old or NO_ENTRIES, value, operation)
        if node.kind is not Kind.LEAF_LIST:
            return self._one(Directive(node, None, None, value), old, operation)
        present = set(old or ())
        fresh = tuple(item for item in value if item not in present)
        if operation == "none":
            for item in fresh:
                self._one(Directive(node, item, None, item), None, operation)
            return old
        if operation == "merge" and old:
            return old + fresh if fresh else old
        same = not fresh and len(value) == len(present) and not node.user_ordered
        return old if same or old == value else tuple(value)

    def _list(self, node: SchemaNode, old: Entries, given: Mapping[Key, Node], op: str) -> Entries:
        if not isinstance(given, Entries) or given.ordered != node.user_ordered:
            given = Entries(given, node.user_ordered)
        if not old and op != "none":
            return given
        changes: dict[Key, Node | None] = {}
        for key, entry in given.unsorted():
            before = old.get(key)
            if before is None and op != "none":
                changes[key] = entry
            elif before != entry:
                after = self._one(Directive(node, key, None, entry), before, op)
                if after is not before:
                    changes[key] = after
            pause()
        if op == "replace" and node.user_ordered and list(given) != list(old):
            return Entries({key: changes.get(key) or old[key] for key in given}, ordered=True)
        if op == "replace":
            changes.update((key, None) for key, _ in old.unsorted() if key not in given)
        return old.updated(changes) if changes else old

    def _directed(self, node: SchemaNode, old: Any, directives: list[Directive], op: str) -> Any:
        if node.kind not in (Kind.LIST, Kind.LEAF_LIST):
            for directive in directives:
                old = self._one(directive, old, op)
            return old
        if directives[0].key is None:
            operation = self._checked(directives[0], old, op)
            return operation and self._whole(node, old, directives[0].value, operation)
        if node.kind is Kind.LIST and not node.user_ordered:
            entries: Entries = old or NO_ENTRIES
            changes: dict[Key, Any] = {}
            for directive in directives:
                key = directive.key
                changes[key] = self._one(directive, changes.get(key, entries.get(key)), op)
                pause()
            changes = {key: new for key, new in changes.items() if new is not entries.get(key)}
            return entries.updated(changes) if changes else old
        return self._sequence(node, old, directives, op)

    def _sequence(self, node: SchemaNode, old: Any, directives: list[Directive], op: str) -> Any:
        """Edit a leaf-list, or a list that the user orders."""
        is_list = node.kind is Kind.LIST
        items = dict((old or NO_ENTRIES).items()) if is_list else {v: v for v in old or ()}
        for directive in directives:
            value = self._one(directive, items.get(directive.key), op)
            if value is None:
                items.pop(directive.key, None)
            elif directive.insert or (op == "replace" and node.user_ordered):
                items = self._inserted(items, directive, value)
            else:
                items[directive.key] = value
            pause()
        result = Entries(items, ordered=True) if is_list else tuple(items)
        return old if old == result else result

    def _inserted(self, items: dict[Key, Any], directive: Directive, value: Any) -> dict[Key, Any]:
        node, key, _, _, place, point = directive
        if place in ("before", "after") and point not in items:
            if not self.lenient:
                name = "key" if node.kind is Kind.LIST else "value"
                error = attribute_error(node, name, f"the entry to insert {place} does not exist")
                error.app_tag = "missing-instance"
                raise error.under(directive.step)
            place = "last"
        if point != key or place in ("first", "last"):
            items.pop(key, None)
        if place in (None, "last") or (point == key and place != "first"):
            items[key] = value
            return items
        pairs = list(items.items())
        index = 0 if place == "first" else list(items).index(point) + (place == "after")
        pairs.insert(index, (key, value))
        return dict(pairs)

    def _checked(self, directive: Directive, old: Any, inherited: str) -> str | None:
        """Return the operation as merge, replace or none; or None, if nothing is to be left."""
        node, operation = directive.node, directive.operation or inherited
        if operation == "create":
            if old is not None and not self.lenient:
                message = f"this {node.name!r} exists already"
                raise DataError("data-exists", message, path=(directive.step,))
            return "merge"
        needed = operation == "delete" or (operation == "none" and not node.is_structural)
        if old is None and needed:
            if not self.lenient:
                message = f"this {node.name!r} does not exist"
                raise DataError("data-missing", message, path=(directive.step,))
            return None
        return None if operation in REMOVALS else operation

    def _one(self, directive: Directive, old: Any, inherited: str) -> Any:
        """Edit one leaf, value, container or entry."""
        node, value = directive.node, directive.value
        operation = self._checked(directive, old, inherited)
        if operation is None:
            return None
        if node.kind not in (Kind.CONTAINER, Kind.LIST):
            keep = operation == "none" or (type(old) is type(value) and old == value)
            return old if keep else value
        try:
            return self.interior(node, {} if old is None else old, value, operation)
        except DataError as error:
            raise error.under(directive.step) from None


def _set(result: dict[str, Any], node: SchemaNode, value: Any) -> None:
    vanishes = node.is_structural or node.kind in (Kind.LIST, Kind.LEAF_LIST)
    if value is None or (vanishes and not value):
        result.pop(node.member, None)
    else:
        result[node.member] = value


def _named_in(body: Patch, old: Node) -> dict[str, Any]:
    """Return what a replace keeps of a node for now: that which has an operation of its own."""
    kept = {}
    for member, directives in body.directives.items():
        node, value = directives[0].node, old.get(member)
        keys = {directive.key for directive in directives}
        if value is not None and node.kind is Kind.LIST:
            value = Entries((i for i in value.unsorted() if i[0] in keys), node.user_ordered)
        elif value is not None and node.kind is Kind.LEAF_LIST:
            value = tuple(item for item in value if item in keys)
        if value is not None:
            kept[member] = value
    return kept


def _leave_other_cases(node: SchemaNode, old: Node, result: dict[str, Any], body: Patch) -> None:
    """Data for one case deletes that of the others (RFC 7950 section 7.9)."""
    fresh = [member for member in result if member not in old]
    check_cases(node, [m for m in result if m not in old or Edit(body).writes((m,))])
    for member in fresh:
        for rival in node.children[member].rivals:
            result.pop(rival, None)
