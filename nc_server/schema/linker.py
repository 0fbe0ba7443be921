"""Completes the leaves once all nodes exist: the targets of leafrefs, and then the defaults."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from nc_server.schema.nodes import Kind, Schema, SchemaNode
from nc_server.schema.patterns import matcher
from nc_server.schema.statements import Statement, prefixes_of, refusal
from nc_server.schema.type_compiler import type_chain
from nc_server.schema.types import (
    BadValue,
    Boolean,
    Decimal64,
    Empty,
    Integer,
    Leafref,
    String,
    Type,
)
from nc_server.schema.xpath import Location

_OCTAL_OR_HEXADECIMAL = re.compile(r"[+-]?0(?:(x)[0-9a-fA-F]+|[0-7]+)")


def link_leaves(schema: Schema, leaves: Mapping[SchemaNode, Statement]) -> None:
    """Complete each leaf and leaf-list, given its statement. Raises `SchemaError`."""
    for node, statement in leaves.items():
        for member in node.type.alternatives():
            if isinstance(member, Leafref):
                target = _target(schema, node, member, statement)
                member.target, member.target_path = target.type, target.path
            for pattern in member.patterns if isinstance(member, String) else ():
                matcher(pattern.text)
    for node, statement in leaves.items():
        members = list(_final_types(node.type, statement))
        _check_distinct(members, statement)
        if not (node.mandatory or node.min_elements or node.is_key):
            values = [_default(node, members, default) for default in _defaults(statement)]
            if values:
                node.default = tuple(values) if node.kind is Kind.LEAF_LIST else values[0]


def _target(schema: Schema, node: SchemaNode, leafref: Leafref, statement: Statement) -> SchemaNode:
    path = leafref.path.term
    if not isinstance(path, Location) or path.start is not None:
        raise refusal(statement, "a leafref path must be a plain path")
    target: SchemaNode | None = schema.root if path.absolute else node
    for step in path.steps:
        if target is not None and step.axis == "parent":
            target = target.data_parent
        elif target is not None:
            target = target.child(f"{step.module}:{step.name}")
            target = _side_of(target, node) if target and target.input else target
    if target is None or target.kind not in (Kind.LEAF, Kind.LEAF_LIST):
        raise refusal(statement, f"the target of {leafref.path.text} is not implemented")
    return target


def _side_of(operation: SchemaNode, node: SchemaNode) -> SchemaNode | None:
    """Return the input or the output of an operation: the one that holds a node."""
    output = operation.output
    return output if output and node in output.walk() else operation.input


def _final_types(kind: Type, statement: Statement, way: tuple[Type, ...] = ()) -> Iterator[Type]:
    """Yield the types that a value is tried as, looking through unions and leafrefs."""
    for member in kind.alternatives():
        if member in way:
            raise refusal(statement, "its leafrefs refer to each other in a circle")
        if isinstance(member, Leafref):
            yield from _final_types(member.target, statement, (*way, member))
        else:
            yield member


def _check_distinct(members: list[Type], statement: Statement) -> None:
    """Refuse a union of values that are equal in Python, as a change between them would be lost."""
    kinds = {type(member) for member in members}
    if len(kinds & {Boolean, Empty}) + bool(kinds & {Integer, Decimal64}) > 1:
        raise refusal(statement, "a union may hold only one of boolean, empty and the numbers")


def _defaults(statement: Statement) -> list[Statement]:
    typedefs = [link.i_typedef for link in type_chain(statement.search_one("type"))[:-1]]
    source = next((s for s in (statement, *typedefs) if s.search("default")), statement)
    defaults: list[Statement] = source.search("default")
    # A refine replaces all defaults of a leaf-list (section 7.13.2); pyang drops only the first.
    return [d for d in defaults if d.stmt_parent.keyword == "refine"][-1:] or defaults


def _default(node: SchemaNode, members: list[Type], default: Statement) -> Any:
    text, resolve = default.arg, prefixes_of(default).get
    # Only a module may write a number in octal or hexadecimal (section 9.2.1).
    if found := _OCTAL_OR_HEXADECIMAL.fullmatch(text):
        number = str(int(text, 16 if found[1] else 8))
        for member in members:
            with suppress(BadValue):
                return member.parse(number if isinstance(member, Integer) else text, resolve)
    try:
        return node.type.parse(text, resolve)
    except BadValue as error:
        raise refusal(default, f"the default {text!r} {error.reason}") from None
