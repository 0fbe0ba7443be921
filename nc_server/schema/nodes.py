"""The compiled schema: what is left of YANG modules once groupings and features are resolved."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from nc_server.errors import Key, Path
from nc_server.schema.modules import Module, Modules
from nc_server.schema.types import Type
from nc_server.schema.xpath import Expression


class Kind(Enum):
    """What a schema node is. ``ANYDATA`` stands for anyxml too."""

    ROOT = "root"
    CONTAINER = "container"
    LIST = "list"
    LEAF = "leaf"
    LEAF_LIST = "leaf-list"
    ANYDATA = "anydata"
    RPC = "rpc"
    ACTION = "action"
    INPUT = "input"
    OUTPUT = "output"
    NOTIFICATION = "notification"


@dataclass(frozen=True, eq=False)
class Must:
    """A ``must`` statement."""

    expression: Expression
    message: str | None
    app_tag: str | None


@dataclass(frozen=True, eq=False)
class When:
    """A ``when``. That of a uses, augment, choice or case is evaluated ``on_parent``."""

    expression: Expression
    on_parent: bool


@dataclass(eq=False, repr=False)
class Choice:
    """A choice. Its nodes are children of the enclosing data node."""

    name: str
    mandatory: bool
    whens: tuple[When, ...]
    within: tuple["Case", ...]
    cases: list["Case"] = field(default_factory=list)
    default: "Case | None" = None
    members: frozenset[str] = frozenset()


@dataclass(eq=False, repr=False)
class Case:
    """A case, with the member names of all nodes in it, those of inner choices too."""

    name: str
    choice: Choice
    members: frozenset[str] = frozenset()

    def in_effect(self, node: Mapping[str, Any]) -> bool:
        """Tell whether this case has data, or is the default and no other has."""
        if not self.members.isdisjoint(node):
            return True
        return self.choice.default is self and self.choice.members.isdisjoint(node)


@dataclass(eq=False, repr=False)
class SchemaNode:
    """A data node, an operation, its input or output, or a notification.

    ``member`` is the name under which the parent's data holds it. ``children`` has the data
    nodes by member name, keys first; ``operations`` has the rpcs, actions and notifications.
    An input or output is no step of a path: its ``path`` is that of its operation.
    """

    kind: Kind
    name: str
    module: Module
    parent: "SchemaNode | None"
    member: str = ""
    path: str = ""
    tag: str = ""
    index: int = 0
    depth: int = 0
    config: bool = True
    presence: bool = False
    mandatory: bool = False
    user_ordered: bool = False
    min_elements: int = 0
    max_elements: int | None = None
    keys: tuple[str, ...] = ()
    type: Type = field(default_factory=Type)
    default: Any = None
    units: str | None = None
    description: str | None = None
    extensions: frozenset[str] = frozenset()
    """The extension statements on the node, such as ``ietf-netconf-acm:default-deny-all``."""
    musts: tuple[Must, ...] = ()
    whens: tuple[When, ...] = ()
    uniques: tuple[tuple[tuple["SchemaNode", ...], ...], ...] = ()
    """For each ``unique``, for each of its leaves, the nodes from the entry down to the leaf."""
    cases: tuple[Case, ...] = ()
    rivals: frozenset[str] = frozenset()
    """The siblings in other cases of the choices that this node is in."""
    choices: list[Choice] = field(default_factory=list)
    children: dict[str, "SchemaNode"] = field(default_factory=dict)
    operations: dict[str, "SchemaNode"] = field(default_factory=dict)
    input: "SchemaNode | None" = None
    output: "SchemaNode | None" = None

    def __repr__(self) -> str:
        return f"<{self.kind.value} {self.path or '/'}>"

    @property
    def is_key(self) -> bool:
        """Whether this is a key leaf of its list."""
        return self.parent is not None and self.member in self.parent.keys

    @property
    def is_structural(self) -> bool:
        """Whether this is a non-presence container, which means nothing by itself."""
        return self.kind is Kind.CONTAINER and not self.presence

    @property
    def data_parent(self) -> "SchemaNode | None":
        """The parent in the data tree, where an input or output stands for its operation."""
        if self.kind in (Kind.INPUT, Kind.OUTPUT) and self.parent:
            return self.parent.parent
        return self.parent

    def child(self, name: str) -> "SchemaNode | None":
        """Find a data node or an operation by ``name`` or ``module:name``."""
        name = name.removeprefix(f"{self.module.name}:")
        return self.children.get(name) or self.operations.get(name)

    def walk(self) -> Iterator["SchemaNode"]:
        """Yield this node and all data nodes below it."""
        yield self
        for child in self.children.values():
            yield from child.walk()

    def key_of(self, entry: Mapping[str, Any]) -> Key:
        """Return the key of an entry of this list."""
        keys = self.keys
        return entry[keys[0]] if len(keys) == 1 else tuple(entry[name] for name in keys)

    def key_leaves(self, key: Key) -> dict[str, Any]:
        """Return the key leaves of the entry that has this key."""
        return dict(zip(self.keys, (key,) if len(self.keys) == 1 else key, strict=True))

    def is_default(self, value: Any) -> bool:
        """Tell whether the value of a leaf or leaf-list is its default."""
        if self.kind is not Kind.LEAF_LIST or self.default is None:
            return bool(value == self.default)
        if self.user_ordered:
            return bool(tuple(value) == self.default)
        return len(value) == len(self.default) and set(value) == set(self.default)

    def with_defaults(self, node: Mapping[str, Any] | None) -> dict[str, Any]:
        """Return a container or entry with its defaults, through inner containers but not lists.

        Choices are respected. A ``when`` is not, as it needs the whole tree.
        """
        stored = node or {}
        result = dict(stored)
        for member, child in self.children.items():
            if child.config != self.config or not all(c.in_effect(stored) for c in child.cases):
                continue
            if child.kind is Kind.CONTAINER and (member in stored or not child.presence):
                inner = child.with_defaults(stored.get(member))
                if inner:
                    result[member] = inner
            elif child.default is not None:
                result.setdefault(member, child.default)
        return result


@dataclass(eq=False, repr=False)
class Schema:
    """A set of modules, compiled."""

    modules: Modules
    root: SchemaNode

    def find(self, path: str | Path) -> SchemaNode:
        """Return the node at a data path, or at a schema path like ``/module:list/leaf``.

        Below an operation, names are looked up in its input and then its output.
        Raises KeyError.
        """
        node = self.root
        for step in filter(None, path.split("/")) if isinstance(path, str) else path:
            name = step if isinstance(step, str) else step[0]
            holders = (holder for holder in (node, node.input, node.output) if holder)
            found = next(filter(None, (holder.child(name) for holder in holders)), None)
            if found is None:
                raise KeyError(f"{node.path}/{name} is not in the schema")
            node = found
        return node
