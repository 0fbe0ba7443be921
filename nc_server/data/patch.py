"""Edits as values.

The body of an edit is a plain node wherever it carries no operation, so that a bulk load can be
put into the tree as it was read. Above an operation it is a `Patch`.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from nc_server.data.tree import EMPTY, Key, Node, Path, Step, get_at, member_of
from nc_server.schema import SchemaNode

OPERATIONS = ("merge", "replace", "create", "delete", "remove")
REMOVALS = ("delete", "remove")
PLACES = ("first", "last", "before", "after")


class Directive(NamedTuple):
    """What to do with one leaf, container, list entry or leaf-list value; or a whole list.

    ``operation`` is None where it is inherited. ``point`` is the key or value that ``insert``
    refers to.
    """

    node: SchemaNode
    key: Key
    operation: str | None
    value: Any
    insert: str | None = None
    point: Key = None

    @property
    def step(self) -> Step:
        """The step from the parent to the target."""
        return self.node.member if self.key is None else (self.node.member, self.key)


@dataclass
class Patch:
    """The children of a node: those without operations, then the others by member and in order."""

    plain: Node
    directives: dict[str, list[Directive]]
    _by_step: dict[Step, Directive] = field(default_factory=dict, compare=False, repr=False)

    def directive_at(self, step: Step) -> Directive | None:
        """Return the last directive for a step; for a bare list name, one that writes to it."""
        if not self._by_step:
            for member, directives in self.directives.items():
                for directive in directives:
                    self._by_step[directive.step] = directive
                    if directive.operation not in REMOVALS:
                        self._by_step[member] = directive
        return self._by_step.get(step)


@dataclass(frozen=True)
class Edit:
    """A change that can be applied to any tree (RFC 6241 section 7.2)."""

    body: Node | Patch = field(default_factory=lambda: EMPTY)
    default_operation: str = "merge"

    def writes(self, path: Path) -> bool:
        """Tell whether the edit itself puts data at or below a path."""
        return _writes(self.body, path, self.default_operation)


def _writes(body: Any, path: Path, operation: str) -> bool:
    if operation in REMOVALS:
        return False
    if not isinstance(body, Patch):
        return operation != "none" and get_at(body, path) is not None
    if not path:
        return (operation != "none" and bool(body.plain)) or any(
            _writes(directive.value, (), directive.operation or operation)
            for directives in body.directives.values()
            for directive in directives
        )
    member = member_of(path[0])
    if member in body.directives:
        directive, rest = body.directive_at(path[0]), path[1:]
        whole = body.directives[member][0]
        if directive is None and whole.key is None:
            directive, rest = whole._replace(value={member: whole.value}), path
        if directive and _writes(directive.value, rest, directive.operation or operation):
            return True
    return _writes(body.plain, path, operation)
