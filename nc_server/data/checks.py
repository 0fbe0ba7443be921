"""The constraints of RFC 7950 section 8.1, with the errors of section 15.

Each check runs on one container or list entry, its *holder*, and says what it reads.
"""

from collections.abc import Iterator
from typing import Any

from nc_server.data.cursor import Cursor, Scope
from nc_server.data.dependencies import Place, Reads
from nc_server.data.reading import YANG_NAMESPACE, bad_element, check_cases, quoted
from nc_server.data.tree import EMPTY, NO_ENTRIES, Entries, Key, Node, get_at
from nc_server.data.xpath import condition, conditions_hold, failing_when, referents
from nc_server.errors import DataError
from nc_server.pacing import pause
from nc_server.schema import Kind, SchemaNode
from nc_server.schema.nodes import Case, Choice, Must
from nc_server.schema.types import Leafref, Type


class Check:
    """A constraint on ``node``, which is the holder or one of its children."""

    def __init__(self, node: SchemaNode) -> None:
        self.node = node

    def applies(self, members: Node) -> bool:
        """Tell whether the check can fail on a holder that has these members."""
        return True

    def note(self, reads: Reads) -> None:
        """Say what the check reads."""
        raise NotImplementedError

    def run(self, holder: Cursor, scope: Scope) -> None:
        """Raise `DataError`, with the whole path, if the constraint does not hold."""
        raise NotImplementedError

    def _note_guards(self, reads: Reads) -> None:
        node = self.node
        reads.child(node)
        reads.guards(Place(reads.holder, reads.holder), node, node.cases, node.whens)


def _chosen(cases: tuple[Case, ...], members: Node) -> bool:
    return all(case.in_effect(members) for case in cases)


def _one_line(text: str) -> str:
    return " ".join(text.split())


def false_when(node: SchemaNode) -> DataError:
    """Return the refusal of a node that its ``when`` does not allow."""
    conditions = " and ".join(_one_line(when.expression.text) for when in node.whens)
    return bad_element(
        node.name, f"{node.name!r} is allowed only when {conditions}", "unknown-element"
    )


class Condition(Check):
    """A node exists only where its ``when`` is true."""

    def applies(self, members: Node) -> bool:
        return self.node.member in members

    def note(self, reads: Reads) -> None:
        self._note_guards(reads)

    def run(self, holder: Cursor, scope: Scope) -> None:
        if not conditions_hold(self.node, holder, scope):
            raise false_when(self.node).under(*holder.path, self.node.member)


class Mandatory(Check):
    """A mandatory leaf exists."""

    def applies(self, members: Node) -> bool:
        return self.node.member not in members and _chosen(self.node.cases, members)

    def note(self, reads: Reads) -> None:
        self._note_guards(reads)

    def run(self, holder: Cursor, scope: Scope) -> None:
        name = self.node.name
        if conditions_hold(self.node, holder, scope):
            error = bad_element(name, f"{name!r} is mandatory, and is missing", "missing-element")
            raise error.under(*holder.path, self.node.member)


class Count(Check):
    """A list or leaf-list respects ``min-elements`` and ``max-elements``."""

    def applies(self, members: Node) -> bool:
        node = self.node
        return node.member in members or (node.min_elements > 0 and _chosen(node.cases, members))

    def note(self, reads: Reads) -> None:
        self._note_guards(reads)
        reads.counted({Place(reads.holder, self.node)})

    def run(self, holder: Cursor, scope: Scope) -> None:
        node = self.node
        count = len(holder.value.get(node.member, ()))
        if node.max_elements is not None and count > node.max_elements:
            app_tag, bound = "too-many-elements", f"at most {node.max_elements} are allowed"
        elif count < node.min_elements and conditions_hold(node, holder, scope):
            app_tag, bound = "too-few-elements", f"at least {node.min_elements} are needed"
        else:
            return
        message = f"{node.name!r} has {count} entries, and {bound}"
        path = (*holder.path, node.member)
        raise DataError("operation-failed", message, path=path, app_tag=app_tag)


class OneCase(Check):
    """A choice has data of at most one case, and of one if it is mandatory."""

    def __init__(self, node: SchemaNode, choice: Choice) -> None:
        super().__init__(node)
        self.choice = choice

    def note(self, reads: Reads) -> None:
        choice = self.choice
        cases = (*choice.within, *choice.cases[:1])
        reads.guards(Place(reads.holder, reads.holder), None, cases, choice.whens)

    def run(self, holder: Cursor, scope: Scope) -> None:
        choice, members = self.choice, holder.value
        present = [member for member in members if member in choice.members]
        try:
            check_cases(self.node, present)
        except DataError as error:
            raise error.under(*holder.path) from None
        if present or not choice.mandatory or not _chosen(choice.within, members):
            return
        if failing_when(choice.whens, None, holder, scope) is None:
            names = [c.name for m, c in self.node.children.items() if m in choice.members]
            raise DataError(
                "data-missing",
                f"the choice {choice.name!r} needs one of {', '.join(names)}",
                path=holder.path,
                app_tag="missing-choice",
                info={f"{{{YANG_NAMESPACE}}}missing-choice": choice.name},
            )


class _OnValues(Check):
    """A check of every value of a leaf or leaf-list, defaults too."""

    def applies(self, members: Node) -> bool:
        return self.node.member in members or self.node.default is not None


class Assertion(_OnValues):
    """A ``must`` is true. That of a leaf is held by the leaf's parent."""

    def __init__(self, node: SchemaNode, must: Must, own: bool) -> None:
        super().__init__(node)
        self.must = must
        self.own = own
        self.holds = condition(must.expression)

    def applies(self, members: Node) -> bool:
        return self.own or super().applies(members)

    def note(self, reads: Reads) -> None:
        context = Place(self.node, self.node) if self.own else reads.child(self.node)
        reads.truth(self.must.expression.term, context)

    def run(self, holder: Cursor, scope: Scope) -> None:
        must = self.must
        for cursor in (holder,) if self.own else scope.instances(holder, self.node):
            if not self.holds(cursor, scope):
                message = must.message or f"this must hold: {_one_line(must.expression.text)}"
                app_tag = must.app_tag or "must-violation"
                raise DataError("operation-failed", message, path=cursor.path, app_tag=app_tag)


class Reference(_OnValues):
    """What a leafref or an instance-identifier refers to exists."""

    def note(self, reads: Reads) -> None:
        place = reads.child(self.node, by_value=True)
        for member in filter(_needs_instance, self.node.type.alternatives()):
            reads.reference(member, place)

    def run(self, holder: Cursor, scope: Scope) -> None:
        members = self.node.type.alternatives()
        for cursor in scope.instances(holder, self.node):
            if not any(self._satisfies(member, cursor, scope) for member in members):
                paths = [m.path.text for m in members if isinstance(m, Leafref)]
                where = f" in {_one_line(paths[0])}" if paths else ""
                message = f"{quoted(scope.string(cursor))} does not exist{where}"
                raise DataError(
                    "data-missing", message, path=cursor.path, app_tag="instance-required"
                )

    def _satisfies(self, member: Type, cursor: Cursor, scope: Scope) -> bool:
        if member is not self.node.type:
            # In a union, a value that refers to nothing may still be one of a later member.
            try:
                member.parse(scope.string(cursor), lambda prefix: prefix)
            except ValueError:
                return False
        return not _needs_instance(member) or bool(referents(member, cursor, scope))


def _needs_instance(member: Type) -> bool:
    return bool(getattr(member, "require_instance", False))


class Unique(Check):
    """No two entries agree in the leaves of a ``unique``.

    The set of values in use is kept with the list, and follows it from change to change.
    """

    def __init__(self, node: SchemaNode, ways: tuple[tuple[SchemaNode, ...], ...]) -> None:
        super().__init__(node)
        self.ways = ways
        # Through a `when`, a default may come and go although its entry is unchanged.
        self.keeps_index = not any(
            way[-1].default is not None and any(step.whens for step in way) for way in ways
        )

    def applies(self, members: Node) -> bool:
        return self.node.member in members

    def note(self, reads: Reads) -> None:
        reads.child(self.node)
        for way in self.ways:
            for step in way:
                reads.child(step, by_value=step is way[-1])

    def run(self, holder: Cursor, scope: Scope) -> None:
        entries = holder.value[self.node.member]
        if not isinstance(entries, Entries):
            entries = Entries(entries if self.node.keys else enumerate(entries), ordered=True)
        before = get_at(scope.previous, (*holder.path, self.node.member))
        index = (getattr(before, "indexes", None) or {}).get(self)
        if index is None:
            before, index = None, NO_ENTRIES
        changes: dict[Key, Node | None] = {}
        differences = list(entries.diff(before))
        for key, old, _ in differences:
            if old is not None and (values := self._values(holder, key, old, scope)):
                changes[values] = None
        for key, _, new in differences:
            if new is not None and (values := self._values(holder, key, new, scope)):
                if changes.get(values, index.get(values)) is not None:
                    raise self._violation(holder, key)
                changes[values] = EMPTY
        if self.keeps_index:
            entries.indexes = {**(entries.indexes or {}), self: index.updated(changes)}

    def _values(self, holder: Cursor, key: Key, entry: Node, scope: Scope) -> tuple[Any, ...]:
        """Return the values of an entry's leaves; nothing, if one of them is missing."""
        pause()
        values = []
        for way in self.ways:
            cursor = Cursor(self.node, entry, holder, key)
            for step in way:
                found = scope.instances(cursor, step)
                if not found:
                    return ()
                cursor = found[0]
            values.append(cursor.value)
        return tuple(values)

    def _violation(self, holder: Cursor, key: Key) -> DataError:
        path = (*holder.path, (self.node.member, key))
        leaves = [tuple(step.member for step in way) for way in self.ways]
        names = " and ".join("/".join(leaf) for leaf in leaves)
        # The other entry is not named: the caller may not be allowed to read it.
        return DataError(
            "operation-failed",
            f"another {self.node.name!r} has the same {names}",
            path=path,
            app_tag="data-not-unique",
            info={f"{{{YANG_NAMESPACE}}}non-unique": [(*path, *leaf) for leaf in leaves]},
        )


def checks_of(holder: SchemaNode, conditions_only: bool) -> Iterator[Check]:
    """Yield the checks that a container, list entry, input, output or the root holds."""
    children = [child for child in holder.children.values() if child.config == holder.config]
    yield from (Condition(child) for child in children if child.whens)
    if conditions_only:
        return
    yield from (OneCase(holder, choice) for choice in holder.choices)
    for child in children:
        if child.mandatory:
            yield Mandatory(child)
        if child.min_elements or child.max_elements is not None:
            yield Count(child)
        if any(map(_needs_instance, child.type.alternatives())):
            yield Reference(child)
        if child.kind not in (Kind.CONTAINER, Kind.LIST):
            yield from (Assertion(child, must, own=False) for must in child.musts)
        yield from (Unique(child, ways) for ways in child.uniques)
    yield from (Assertion(holder, must, own=True) for must in holder.musts)
