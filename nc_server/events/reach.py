"""Works out from a selection filter which changes can matter to it, and how far they spread."""

from collections.abc import Iterable
from dataclasses import dataclass

from lxml import etree

from nc_server.data import Element
from nc_server.schema import Kind, SchemaNode
from nc_server.schema.xpath import Call, Literal, Location, LocationStep, Operation, Term

_DOWNWARD = ("child", "self", "descendant", "descendant-or-self")
_CONTEXTUAL_FUNCTIONS = ("position", "last", "current", "deref", "id")
_BOOLEAN_OPERATORS = ("or", "and", "=", "!=", "<", "<=", ">", ">=", "|")
_BOOLEAN_FUNCTIONS = (
    *("not", "boolean", "true", "false", "starts-with", "contains", "re-match"),
    *("derived-from", "derived-from-or-self", "bit-is-set"),
)


@dataclass(frozen=True, slots=True)
class Reach:
    """The schema nodes that a filter may select, with all below them.

    A filter is `local` if what it selects of a list entry depends on that entry alone, and what
    it selects outside lists depends on nothing. It can then be applied to changed parts only.
    """

    ends: frozenset[SchemaNode]
    local: bool = True
    exact: bool = False
    """Whether it also looks at nothing but its ends, as a subtree filter does."""


def outermost_list(node: SchemaNode) -> SchemaNode | None:
    """Return the top-most list at or above a node."""
    above = node.parent and outermost_list(node.parent)
    return above or (node if node.kind is Kind.LIST else None)


def subtree_reach(root: SchemaNode, element: Element) -> Reach:
    """Analyse the children of an element as a subtree filter."""
    ends: set[SchemaNode] = set()
    local = True
    pending = [(root, element)]
    while pending:
        node, parent = pending.pop()
        children = list(parent.iterchildren(etree.Element))
        matching = [child for child in children if not len(child) and (child.text or "").strip()]
        if matching and outermost_list(node) is None:
            local = False
        if len(matching) == len(children) or not local:
            ends.add(node)
            continue
        for child in children:
            name = etree.QName(child).localname
            named = [inner for inner in node.children.values() if inner.name == name]
            exact = [inner for inner in named if inner.tag == child.tag]
            pending += [(inner, child) for inner in exact or named]
    return Reach(frozenset(ends), local, exact=local)


def xpath_reach(root: SchemaNode, term: Term) -> Reach:
    """Analyse an XPath filter. One that is not understood may depend on anything."""
    ends = _ends(root, term)
    return Reach(frozenset([root]), local=False) if ends is None else Reach(frozenset(ends))


def _ends(root: SchemaNode, term: Term) -> set[SchemaNode] | None:
    if isinstance(term, Operation) and term.operators[0] == "|":
        parts = [_ends(root, operand) for operand in term.operands]
        return None if None in parts else {node for part in parts for node in part or ()}
    if not isinstance(term, Location) or term.start is not None:
        return None
    nodes = {root}
    for step in term.steps:
        if step.axis not in _DOWNWARD or step.test not in ("name", "node"):
            return None
        nodes = {found for node in nodes for found in _along(node, step)}
        if step.predicates and not (
            all(map(outermost_list, nodes))
            and all(_is_test(each) and _looks_down(each) for each in step.predicates)
        ):
            return None
    return nodes


def _along(node: SchemaNode, step: LocationStep) -> Iterable[SchemaNode]:
    found: Iterable[SchemaNode] = node.walk()
    if step.axis in ("child", "self"):
        found = node.children.values() if step.axis == "child" else [node]
    return (
        each
        for each in found
        if step.name in (None, each.name) and step.module in (None, each.module.name)
    )


def _is_test(predicate: Term) -> bool:
    """Tell whether a predicate cannot be a number, which would stand for a position."""
    if isinstance(predicate, Operation):
        return predicate.operators[0] in _BOOLEAN_OPERATORS
    if isinstance(predicate, Call):
        return predicate.name in _BOOLEAN_FUNCTIONS
    return isinstance(predicate, Location)


def _looks_down(term: Term) -> bool:
    """Tell whether an expression reads nothing but the context node and what is below it."""
    if isinstance(term, Literal):
        return True
    if isinstance(term, Operation):
        return all(map(_looks_down, term.operands))
    if isinstance(term, Call):
        return term.name not in _CONTEXTUAL_FUNCTIONS and all(map(_looks_down, term.arguments))
    return (
        not term.absolute
        and term.start is None
        and all(s.axis in _DOWNWARD and all(map(_looks_down, s.predicates)) for s in term.steps)
    )
