"""Compiles modules that pyang has validated into schema nodes."""

from collections.abc import Iterator
from typing import Any

from nc_server.schema.modules import Module, Modules
from nc_server.schema.nodes import Case, Choice, Kind, Must, Schema, SchemaNode, When
from nc_server.schema.patterns import matcher
from nc_server.schema.statements import (
    Statement,
    argument,
    complaint,
    expression_of,
    is_enabled,
    prefixes_of,
    qualified,
    refusal,
)
from nc_server.schema.type_compiler import compile_type, type_chain
from nc_server.schema.types import BadValue, Integer, Leafref, String
from nc_server.schema.xpath import Location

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
        name = statement.i_modulename
        if statement.keyword == "module":
            compiler.add_children(statement, schema.root, (), ())
        for annotation in statement.search(("ietf-yang-metadata", "annotation")):
            compiled = compile_type(annotation.search_one("type"), schema, name)
            schema.annotations[f"{name}:{annotation.arg}"] = compiled
    _finish(schema.root)
    compiler.link()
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


class _Compiler:
    """Builds the nodes, and then links the leaves, which may refer to any of them."""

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
        applies = getattr(statement, "i_config", None) is not False or not parent.config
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
        node.config = parent.config and kind not in _OPERATIONS
        node.config &= argument(statement, "config") != "false"
        if kind in (Kind.INPUT, Kind.OUTPUT):
            node.member, node.path, node.depth = parent.member, parent.path, parent.depth
            setattr(parent, kind.value, node)
        else:
            (parent.operations if kind in _OPERATIONS else parent.children)[node.member] = node
        self._describe(node, statement)
        self.add_children(statement, node, (), ())
        _finish(node)
        node.uniques = tuple(
            leaves for s in statement.search("unique") if (leaves := self._unique(node, s))
        )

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

    def _unique(self, node: SchemaNode, statement: Statement) -> tuple[tuple[SchemaNode, ...], ...]:
        """Return the way to each leaf; nothing if a feature has taken one of them away."""
        ways = []
        for path in statement.arg.split():
            way = [node]
            *inner, last = (name.rpartition(":")[2] for name in path.split("/"))
            for name in inner:  # Choices and cases are named too, and are no data nodes.
                child = way[-1].children.get(name)
                way += [child] if child and child.kind is Kind.CONTAINER else []
            if last not in way[-1].children:
                return ()
            ways.append((*way[1:], way[-1].children[last]))
        return tuple(ways)

    def link(self) -> None:
        for node, statement in self.leaves.items():
            for member in node.type.alternatives():
                if isinstance(member, Leafref):
                    target = self._target(node, member, statement)
                    member.target, member.target_path = target.type, target.path
                for pattern in member.patterns if isinstance(member, String) else ():
                    matcher(pattern.text)
        for node, statement in self.leaves.items():
            if not (node.mandatory or node.min_elements or node.is_key):
                node.default = self._default(node, statement)

    def _target(self, node: SchemaNode, leafref: Leafref, statement: Statement) -> SchemaNode:
        path = leafref.path.term
        if not isinstance(path, Location) or path.start is not None:
            raise refusal(statement, "a leafref path must be a plain path")
        target: SchemaNode | None = self.schema.root if path.absolute else node
        for step in path.steps:
            if target is not None and step.axis == "parent":
                target = target.data_parent
            elif target is not None:
                target = target.child(f"{step.module}:{step.name}")
                target = _side_of(target, node) if target and target.input else target
        if target not in self.leaves or target is None:
            raise refusal(statement, f"the target of {leafref.path.text} is not implemented")
        return target

    def _default(self, node: SchemaNode, statement: Statement) -> Any:
        typedefs = [link.i_typedef for link in type_chain(statement.search_one("type"))[:-1]]
        source = next((s for s in (statement, *typedefs) if s.search("default")), statement)
        values = []
        for default in source.search("default"):
            text = default.arg
            if isinstance(node.type, Integer):
                # Only a module may write a number in octal or hexadecimal (section 9.2.1).
                digits = text.lstrip("+-")
                text = str(int(text, 16 if "x" in digits else 8 if digits[0] == "0" else 10))
            try:
                values.append(node.type.parse(text, prefixes_of(default).get))
            except BadValue as error:
                raise refusal(default, f"the default {text!r} {error.reason}") from None
        if not values:
            return None
        return tuple(values) if node.kind is Kind.LEAF_LIST else values[0]


def _side_of(operation: SchemaNode, node: SchemaNode) -> SchemaNode | None:
    """Return the input or the output of an operation: the one that holds a node."""
    output = operation.output
    return output if output and node in output.walk() else operation.input
