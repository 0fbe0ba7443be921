"""Validates a tree at the cost of what changed in it.

The walk compares the new tree with the old. A subtree that is new gets all its checks. Elsewhere
it collects which schema nodes changed, and on the way back up runs the checks that read them.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from nc_server.data.checks import Check
from nc_server.data.cursor import Cursor, Scope
from nc_server.data.reading import Shared
from nc_server.data.tree import EMPTY, NO_ENTRIES, Entries, Node, Path, member_of, walk_entries
from nc_server.data.validation_plan import Fingerprint, Holder, Implicit, Plan, plan_for
from nc_server.data.xpath import conditions_hold
from nc_server.errors import DataError
from nc_server.pacing import pause
from nc_server.schema import Kind, Schema, SchemaNode


def validate(
    schema: Schema,
    new: Node,
    old: Node | None = None,
    excused: Callable[[DataError], bool] | None = None,
) -> None:
    """Raise `DataError` unless a configuration meets every constraint.

    ``old`` is a tree known to be valid; only what may differ from it is checked. An error for
    which ``excused`` is true is passed over.
    """
    walk = _Walk(schema, plan_for(schema.root, schema.root), new)
    walk.excused = excused
    walk.start(old or None)


def false_conditions(schema: Schema, new: Node, old: Node) -> list[Path]:
    """Return the nodes whose ``when`` is false, given that none was in ``old``."""
    walk = _Walk(schema, plan_for(schema.root, schema.root, conditions_only=True), new)
    walk.failures = {}
    walk.start(old)
    return list(walk.failures)


def validate_operation(
    schema: Schema, node: SchemaNode, data: Node, running: Node, path: Path = ()
) -> None:
    """Check an input, an output or a notification. ``path`` leads to one that is not top-level."""
    walk = _Walk(schema, plan_for(schema.root, node), running)
    parent = walk.scope.root
    for step in path[: node.depth - 1]:
        child = parent.node.children[member_of(step)]
        value = parent.value.get(child.member, EMPTY)
        key = None if isinstance(step, str) else step[1]
        parent = Cursor(child, value if key is None else value.get(key, EMPTY), parent, key)
    walk.scope.operation = Cursor(node, data, parent)
    walk.fresh(walk.plan.top, walk.scope.operation)


class _Remainder(NamedTuple):
    """What is left to do for a node whose sequence of members has passed before."""

    checks: list[tuple[Check, Fingerprint | None, Shared]]
    containers: list[tuple[str, Holder, Shared | None]]
    lists: list[tuple[str, Holder]]


class _Walk:
    """One validation. With ``failures``, it collects the paths of errors instead of raising."""

    def __init__(self, schema: Schema, plan: Plan, tree: Node) -> None:
        self.plan = plan
        self.scope = Scope(schema, tree, conditions_hold)
        self.failures: dict[Path, None] | None = None
        self.excused: Callable[[DataError], bool] | None = None
        self.failed = 0

    def start(self, old: Node | None) -> None:
        self.scope.previous = old
        if old is None:
            self.fresh(self.plan.top, self.scope.root)
        elif self.plan.top.has_checks:
            self.changed(self.plan.top, self.scope.root, old)

    def fresh(self, holder: Holder, cursor: Cursor) -> None:
        """Run every check at and below a node."""
        node = cursor.value
        remainder = holder.shapes.get(tuple(node)) or self._first_of_its_shape(holder, cursor)
        checks, containers, lists = remainder
        for check, fingerprint, passed in checks:
            if fingerprint is None:
                self._run(check, cursor)
            elif (key := fingerprint(cursor)) not in passed and self._run(check, cursor):
                passed.keep(key, True)
        for member, inner, passed in containers:
            value = node[member]
            if passed is None or id(value) not in passed:
                failed = self.failed
                self.fresh(inner, Cursor(inner.node, value, cursor))
                if passed is not None and failed == self.failed:
                    passed.keep(id(value), value)
        for member, inner in lists:
            entries = node[member]
            pairs = entries.unsorted() if type(entries) is Entries else walk_entries(entries)
            self._fresh_entries(inner, cursor, pairs)

    def _fresh_entries(
        self, holder: Holder, parent: Cursor, pairs: Iterator[tuple[Any, Node]]
    ) -> None:
        for key, entry in pairs:
            self.fresh(holder, Cursor(holder.node, entry, parent, key))
            pause()

    def _first_of_its_shape(self, holder: Holder, cursor: Cursor) -> _Remainder:
        node, failed = cursor.value, self.failed
        remainder = _Remainder([], [], [])
        for check, memoised, fingerprint in holder.checks:
            if not check.applies(node):
                continue
            if memoised and fingerprint is None:
                self._run(check, cursor)
            else:
                remainder.checks.append((check, fingerprint, Shared()))
        for member, inner in holder.children.items():
            if member not in node or not inner.has_checks:
                continue
            if inner.node.kind is Kind.LIST:
                remainder.lists.append((member, inner))
            else:
                remainder.containers.append((member, inner, Shared() if inner.closed else None))
        if failed == self.failed:
            holder.shapes.keep(tuple(node), remainder)
        return remainder

    def _run(self, check: Check, cursor: Cursor) -> bool:
        try:
            if not isinstance(check, Implicit):
                check.run(cursor, self.scope)
            elif self.scope.implicit(cursor, check.node) is not None:
                self.fresh(check.inner, Cursor(check.node, EMPTY, cursor))
        except DataError as error:
            if self.failures is not None and error.path:
                self.failures[error.path] = None
            elif self.excused is None or not self.excused(error):
                raise
            self.failed += 1
            return False
        return True

    def changed(self, holder: Holder, cursor: Cursor, old: Node) -> tuple[int, int]:
        """Check a node that both trees have. Return the nodes that changed, and that lost data."""
        new, changed, removed = cursor.value, 0, 0
        for member in {**old, **new}:
            before, after = old.get(member), new.get(member)
            if before is after:
                continue
            inner = holder.children.get(member)
            if inner is None:
                bit = self.plan.bit[holder.node.children[member]]
                changed |= bit
                removed |= bit if before is not None else 0
                continue
            if inner.node.kind is Kind.LIST:
                masks = self._changed_list(inner, cursor, before, after or NO_ENTRIES)
            else:
                masks = self._changed_one(inner, Cursor(inner.node, after, cursor), before)
            changed |= masks[0]
            removed |= masks[1]
        self._trigger(holder, cursor, changed, removed)
        return changed, removed

    def _changed_one(self, holder: Holder, cursor: Cursor, old: Node | None) -> tuple[int, int]:
        subtree = self.plan.subtree[holder.node]
        if cursor.value is None:
            return subtree, subtree
        if old is not None:
            return self.changed(holder, cursor, old)
        if holder.has_checks:
            self.fresh(holder, cursor)
        return subtree, 0

    def _changed_list(
        self, holder: Holder, parent: Cursor, old: Entries | None, new: Entries
    ) -> tuple[int, int]:
        node, changed, removed = holder.node, 0, 0
        if not old:
            if holder.has_checks:
                self._fresh_entries(holder, parent, new.unsorted())
            return self.plan.subtree[node], 0
        for key, before, after in new.diff(old):
            masks = self._changed_one(holder, Cursor(node, after, parent, key), before)
            changed |= masks[0]
            removed |= masks[1]
        if node.user_ordered and list(new) != list(old):
            changed |= self.plan.bit[node]
        return changed, removed

    def _trigger(self, holder: Holder, cursor: Cursor, changed: int, removed: int) -> None:
        for trigger in holder.triggers:
            if trigger.changed & changed or trigger.removed & removed:
                check = trigger.planned.check
                for instance in self._along(cursor, trigger.way):
                    if check.applies(instance.value):
                        self._run(check, instance)

    def _along(self, cursor: Cursor, way: tuple[SchemaNode, ...]) -> Iterator[Cursor]:
        if not way:
            yield cursor
            return
        node, scope = way[0], self.scope
        stored = cursor.value.get(node.member, EMPTY)
        found = scope.entries(cursor, node, stored) if node.keys else scope.instances(cursor, node)
        for child in found:
            yield from self._along(child, way[1:])
