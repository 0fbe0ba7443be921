"""Compiles modules that pyang has validated into schema nodes."""

from collections.abc import Iterator

from nc_server.schema.linker import link_leaves
from nc_server.schema.modules import Module, Modules
from nc_server.schema.nodes import Case, Choice, Kind, Must, Schema, SchemaNode, When
from nc_server.schema.statements import (
    Statement,
    argument,
    complaint,
    expression_of,
    is_enabled,
    qualified,
    refusal,
)
from nc_server.schema.type_compiler import compile_type

_OPERATIONS = (Kind.RPC, Kind.ACTION, Kind.NOTIFICATION)

# Extensions that change what data is valid. Any other only informs, and is exposed on its node.
_UNENFORCED = {
    ("ietf-yang-schema-mount", "mount-point"),
    ("openconfig-extensions", "posix-pattern"),
}


def compile_schema(statements: list[Statement], modules: Modules) -> Schema:
    """Compile all modules and submodules; the implemented ones give the data nodes."""
    schema = Schema(modules, SchemaNode(Kind.ROOT, "", Module(""), None))
    _collect_identities(statements, modules)
    compiler = _Compiler(schema)
    for statement in statements:
        if statement.keyword == "module":
            compiler.add_children(statement, schema.root, (), ())
    _finish(schema.root)
    link_leaves(schema, compiler.leaves)
    return schema


def _collect_identities(statements: list[Statement], modules: Modules) -> None:
    def ancestors(identity: Statement) -> Iterator[str]:
        for base in identity.search("base"):
            yield qualified(base.i_identity)
            yield from ancestors(base.i_identity)

    for statement in statements:
        for identity in statement.search("identity"):
            if is_enabled(identity, modules):
                modules.ancestors[qualified(identity)] = frozenset(ancestors(identity))


def _finish(node: SchemaNode) -> None:
    """Settle what depends on all children being known."""
    node.children = {key: node.children[key] for key in node.keys} | node.children
    for index, child in enumerate(node.children.values()):
        child.index = index
        for case in child.cases:
            case.members |= {child.member}
            case.choice.members |= {child.member}
    for child in node.children.values():
        child.rivals = frozenset().union(*(c.choice.members - c.members for c in child.cases))


def _is_state(statement: Statement) -> bool:
    """Tell whether a node, or a choice that it is in, has ``config false``."""
    parent = statement.parent
    return argument(statement, "config") == "false" or (
        parent.keyword in ("choice", "case") and _is_state(parent)
    )


class _Compiler:
    """Builds the nodes. `leaves` has those that `link_leaves` is still to complete."""

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self.modules = schema.modules
        self.leaves: dict[SchemaNode, Statement] = {}

    def add_children(
        self,
        statement: Statement,
        parent: SchemaNode,
        cases: tuple[Case, ...],
        whens: tuple[When, ...],
    ) -> None:
        for child in self._served(statement):
            conditions = whens + self._whens(child)
            if child.keyword == "choice":
                self._add_choice(child, parent, cases, conditions)
            else:
                self._add_node(child, parent, cases, conditions)

    def _served(self, statement: Statement) -> Iterator[Statement]:
        for child in getattr(statement, "i_children", ()):
            sources = [child, *getattr(child, "i_uses", ())]
            sources += filter(None, [getattr(child, "i_augment", None)])
            if self.modules[child.i_module.i_modulename].implemented and all(
                is_enabled(source, self.modules) for source in sources
            ):
                yield child

    def _whens(self, statement: Statement) -> tuple[When, ...]:
        module = statement.i_module.i_modulename
        has_no_node = statement.keyword in ("choice", "case")
        whens = [
            When(expression_of(s, module), has_no_node or getattr(s, "i_origin", "") == "uses")
            for s in statement.search("when")
        ]
        if augment := getattr(statement, "i_augment", None):
            whens += [When(expression_of(s, module), True) for s in augment.search("when")]
        return tuple(whens)

    def _add_choice(
        self,
        statement: Statement,
        parent: SchemaNode,
        cases: tuple[Case, ...],
        whens: tuple[When, ...],
    ) -> None:
        # State is not part of a configuration, so a choice of state is never missing from one.
        applies = not (parent.config and _is_state(statement))
        mandatory = applies and argument(statement, "mandatory") == "true"
        choice = Choice(statement.arg, mandatory, whens, cases)
        parent.choices.append(choice)
        for child in self._served(statement):
            case = Case(child.arg, choice)
            choice.cases.append(case)
            if child.arg == argument(statement, "default"):
                choice.default = case
            self.add_children(child, parent, (*cases, case), whens + self._whens(child))

    def _add_node(
        self,
        statement: Statement,
        parent: SchemaNode,
        cases: tuple[Case, ...],
        whens: tuple[When, ...],
    ) -> None:
        kind = Kind.ANYDATA if statement.keyword == "anyxml" else Kind(statement.keyword)
        module = self.modules[statement.i_module.i_modulename]
        name = statement.arg or statement.keyword
        node = SchemaNode(kind, name, module, parent, cases=cases, whens=whens)
        node.member = name if module is parent.module else f"{module.name}:{name}"
        node.tag = f"{{{module.namespace}}}{name}"
        node.path, node.depth = f"{parent.path}/{node.member}", parent.depth + 1
        node.config = parent.config and kind not in _OPERATIONS and not _is_state(statement)
        if kind in (Kind.INPUT, Kind.OUTPUT):
            node.member, node.path, node.depth = parent.member, parent.path, parent.depth
            setattr(parent, kind.value, node)
        else:
            (parent.operations if kind in _OPERATIONS else parent.children)[node.member] = node
        self._describe(node, statement)
        self.add_children(statement, node, (), ())
        _finish(node)
        uniques = (self._unique(node, statement, s.arg) for s in statement.search("unique"))
        node.uniques = tuple(filter(None, uniques))

    def _describe(self, node: SchemaNode, statement: Statement) -> None:
        node.presence = statement.search_one("presence") is not None
        node.mandatory = argument(statement, "mandatory") == "true"
        node.user_ordered = argument(statement, "ordered-by") == "user"
        node.min_elements = int(argument(statement, "min-elements") or 0)
        most = argument(statement, "max-elements") or "unbounded"
        node.max_elements = None if most == "unbounded" else int(most)
        node.keys = tuple(k.rpartition(":")[2] for k in (argument(statement, "key") or "").split())
        node.units = argument(statement, "units")
        node.description = argument(statement, "description")
        node.musts = tuple(
            Must(expression_of(must, node.module.name), *complaint(must))
            for must in statement.search("must")
        )
        extensions = {s.keyword for s in statement.substmts if isinstance(s.keyword, tuple)}
        for unenforced in extensions & _UNENFORCED:
            raise refusal(statement, f"the extension {':'.join(unenforced)} is not enforced")
        node.extensions = frozenset(map(":".join, extensions))
        if node.kind in (Kind.LEAF, Kind.LEAF_LIST):
            node.type = compile_type(statement.search_one("type"), self.schema, node.module.name)
            self.leaves[node] = statement

    def _unique(
        self, node: SchemaNode, statement: Statement, paths: str
    ) -> tuple[tuple[SchemaNode, ...], ...]:
        """Return the way to each leaf; nothing if a feature has taken one of them away."""
        ways = []
        for path in paths.split():
            way, inner = [node], statement
            for name in (step.rpartition(":")[2] for step in path.split("/")):
                inner = next((child for child in inner.i_children if child.arg == name), None)
                if inner is not None and inner.keyword in ("choice", "case"):
                    continue
                if inner is None or name not in way[-1].children:
                    return ()
                way.append(way[-1].children[name])
            ways.append(tuple(way[1:]))
        return tuple(ways)
