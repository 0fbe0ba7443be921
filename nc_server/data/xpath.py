"""Compiles XPath expressions into closures that run over the accessible tree."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

from nc_server.data import xpath_axes as axes
from nc_server.data.cursor import Cursor, Scope
from nc_server.data.tree import EMPTY, Key, member_of
from nc_server.data.xpath_functions import FUNCTIONS
from nc_server.data.xpath_values import (
    ARITHMETIC,
    RELATIONS,
    Evaluator,
    Value,
    as_boolean,
    as_nodes,
    as_number,
    as_string,
    compare,
    value_for,
)
from nc_server.schema import SchemaNode, parse_path
from nc_server.schema.nodes import When
from nc_server.schema.paths import InstanceIdentifier
from nc_server.schema.types import Integer, Leafref, Type
from nc_server.schema.xpath import (
    SELF,
    Call,
    Expression,
    Literal,
    Location,
    LocationStep,
    Operation,
    Term,
    arguments_of,
)

_Selection = Callable[[Cursor, Scope], list[Cursor]]
_CURRENT = Call("current")
_CONVERSIONS: dict[str, Callable[[Value, Scope], Any]] = {
    "s": as_string,
    "n": as_number,
    "b": lambda value, _: as_boolean(value),
    "N": lambda value, _: as_nodes(value),
}
_CHARACTERS_PER_STEP = 64


def compile_expression(expression: Expression) -> Evaluator:
    """Return a function that evaluates an expression, with its context node as ``current()``."""
    inner = _Compiler(expression.prefixes).term(expression.term)

    def evaluate(cursor: Cursor, scope: Scope) -> Value:
        outer = scope.current, scope.position, scope.size
        scope.current, scope.position, scope.size = cursor, 1, 1
        value = inner(cursor, scope)
        scope.current, scope.position, scope.size = outer
        return value

    return evaluate


compiled = cache(compile_expression)
"""`compile_expression` for the expressions of a schema, which are few and last."""


def failing_when(
    whens: tuple[When, ...], node: SchemaNode | None, parent: Cursor, scope: Scope
) -> When | None:
    """Return the first of the conditions of a node, or of a choice, that is false."""
    for when in whens:
        # A node's own condition sees it without value or children (RFC 7950 section 7.21.5).
        context = parent if when.on_parent or node is None else Cursor(node, EMPTY, parent)
        if not as_boolean(compiled(when.expression)(context, scope)):
            return when
    return None


def conditions_hold(node: SchemaNode, parent: Cursor, scope: Scope) -> bool:
    """Tell whether a node may exist under a parent."""
    return failing_when(node.whens, node, parent, scope) is None


def referents(reference: Type, cursor: Cursor, scope: Scope) -> list[Cursor]:
    """Return the nodes that the value of a leafref or instance-identifier refers to."""
    if isinstance(reference, Leafref):
        return as_nodes(_referent_finder(reference)(cursor, scope))
    if not isinstance(reference, InstanceIdentifier) or cursor.value is EMPTY:
        return []
    found = [scope.root]
    for step in parse_path(scope.schema, cursor.value):
        parent = found[0]
        node = parent.node.children.get(member_of(step))
        if node is not None and node.keys:
            found = _entries(parent, node, [step[1]], scope)
        else:
            found = [c for c in scope.instances(parent, node) if c.step == step] if node else []
        if not found:
            break
    return found


@cache
def _referent_finder(reference: Leafref) -> Evaluator:
    """Compile ``a/b/c`` as ``a/b[c = current()]/c[. = current()]``, which can look up a key."""
    path = reference.path.term
    assert isinstance(path, Location)
    *steps, leaf = path.steps
    if steps and steps[-1].axis == "child":
        selects = Operation(("=",), (Location((leaf,)), _CURRENT))
        steps[-1] = replace(steps[-1], predicates=(*steps[-1].predicates, selects))
    steps.append(replace(leaf, predicates=(Operation(("=",), (SELF, _CURRENT)),)))
    return compile_expression(replace(reference.path, term=replace(path, steps=tuple(steps))))


def _entries(parent: Cursor, node: SchemaNode, keys: list[Key], scope: Scope) -> list[Cursor]:
    entries = parent.value.get(node.member, EMPTY)
    found = [Cursor(node, e, parent, key) for key in keys if (e := entries.get(key)) is not None]
    return scope.in_order(found)


class _Compiler:
    """Turns the terms of one expression into closures."""

    def __init__(self, prefixes: Mapping[str | None, str]) -> None:
        self.prefixes = prefixes

    def resolve(self, prefix: str | None) -> str | None:
        # The canonical text of an identity has the module's name for a prefix.
        return self.prefixes.get(prefix, prefix)

    def term(self, term: Term) -> Evaluator:
        if isinstance(term, Literal):
            value = term.value
            return lambda cursor, scope: value
        if isinstance(term, Call):
            return self._deref(term) if term.name == "deref" else self._call(term)
        if isinstance(term, Location):
            return self._location(term)
        operands = [self.term(operand) for operand in term.operands]
        if term.operators[0] in ("or", "and"):
            return _logical(operands, term.operators[0] == "or")
        if term.operators[0] == "|":
            return lambda cursor, scope: scope.in_order(
                [found for operand in operands for found in as_nodes(operand(cursor, scope))]
            )
        return self._chain(operands[0], list(zip(term.operators, operands[1:], strict=True)))

    def _chain(self, first: Evaluator, rest: list[tuple[str, Evaluator]]) -> Evaluator:
        def evaluate(cursor: Cursor, scope: Scope) -> Value:
            scope.spend(len(rest))
            left = first(cursor, scope)
            for operator, operand in rest:
                right = operand(cursor, scope)
                if operator in RELATIONS:
                    left = compare(operator, left, right, scope, self.resolve)
                else:
                    left = ARITHMETIC[operator](as_number(left, scope), as_number(right, scope))
            return left

        return evaluate

    def _call(self, term: Call) -> Evaluator:
        parameters, call = FUNCTIONS[term.name]
        letters = parameters.lstrip("SR")
        wants_scope, wants_resolver = "S" in parameters, "R" in parameters
        arguments = [
            (self.term(argument), _CONVERSIONS[letters[min(index, len(letters) - 1)]])
            for index, argument in enumerate(arguments_of(term))
        ]

        def evaluate(cursor: Cursor, scope: Scope) -> Value:
            values = [convert(argument(cursor, scope), scope) for argument, convert in arguments]
            if scope.limited:
                length = sum(len(value) for value in values if isinstance(value, str))
                scope.spend(1 + len(values) + length // _CHARACTERS_PER_STEP)
            if wants_resolver:
                return call(scope, self.resolve, *values)
            return call(scope, *values) if wants_scope else call(*values)

        return evaluate

    def _deref(self, term: Call) -> Evaluator:
        argument = self.term(term.arguments[0])

        def evaluate(cursor: Cursor, scope: Scope) -> Value:
            for first in as_nodes(argument(cursor, scope))[:1]:
                for member in first.node.type.alternatives():
                    if member.holds(first.value) and (found := referents(member, first, scope)):
                        return found
            return []

        return evaluate

    def _location(self, term: Location) -> Evaluator:
        start = None if term.start is None else self.term(term.start)
        predicates = [self.term(predicate) for predicate in term.predicates]
        steps, nested = [], start is not None
        for step, following in zip(term.steps, (*term.steps[1:], None), strict=False):
            # Children of nodes that do not hold each other come out distinct and in order.
            sorts = step.axis != "self" and (nested or step.axis != "child")
            steps.append((self._step(step, following), sorts))
            nested |= step.axis not in ("self", "child", "parent")

        def evaluate(cursor: Cursor, scope: Scope) -> Value:
            found = [scope.root if term.absolute else cursor]
            if start is not None:
                found = _filtered(as_nodes(start(cursor, scope)), predicates, scope)
            for select, sorts in steps:
                scope.spend(len(found))
                if len(found) == 1:
                    found = select(found[0], scope)
                else:
                    found = [each for context in found for each in select(context, scope)]
                    found = scope.in_order(found) if sorts else found
            return found

        return evaluate

    def _step(self, step: LocationStep, following: LocationStep | None) -> _Selection:
        predicates = [self.term(predicate) for predicate in step.predicates]
        if step.axis == "child" and step.test == "name":
            return self._children(step, predicates)
        axis = axes.AXES[step.axis]
        names_child = following and following.axis == "child" and following.test == "name"
        if following and names_child and step == LocationStep("descendant-or-self"):
            axis = axes.holders_of(following)
        direction = -1 if step.axis in axes.REVERSE_AXES else 1

        def select(cursor: Cursor, scope: Scope) -> list[Cursor]:
            found = [each for each in axis(cursor, scope) if axes.passes(step, each)]
            return _filtered(found, predicates, scope)[::direction]

        return select

    def _children(self, step: LocationStep, predicates: list[Evaluator]) -> _Selection:
        wanted = {
            name: [self.term(value) for value in values]
            for name, values in _key_conditions(step.predicates).items()
        }

        @cache
        def named(parent: SchemaNode) -> list[tuple[SchemaNode, bool]]:
            return [
                (node, bool(node.keys) and wanted.keys() >= set(node.keys))
                for node in (*parent.children.values(), *parent.operations.values())
                if axes.names(step, node)
            ]

        def select(cursor: Cursor, scope: Scope) -> list[Cursor]:
            found: list[Cursor] = []
            for node, by_key in named(cursor.node):
                keys = self._keys(node, wanted, cursor, scope) if by_key else None
                if keys is None:
                    found += scope.instances(cursor, node)
                else:
                    found += _entries(cursor, node, keys, scope)
            return _filtered(found, predicates, scope) if predicates else found

        return select

    def _keys(
        self, node: SchemaNode, wanted: dict[str, list[Evaluator]], cursor: Cursor, scope: Scope
    ) -> list[Key] | None:
        """Return the only keys that can pass the predicates; None if any might."""
        choices = []
        for name in node.keys:
            leaf, texts = node.children[name], []
            for evaluate in wanted[name]:
                value = evaluate(cursor, scope)
                if isinstance(value, list):
                    texts += [scope.string(each) for each in value]
                elif isinstance(value, str) or _is_exact(leaf, value):
                    texts.append(as_string(value, scope))
                else:
                    return None
            choices.append({value_for(leaf, text, self.resolve) for text in texts} - {None})
        keys = []
        for values in product(*choices):
            keys.append(values[0] if len(values) == 1 else values)
            scope.spend()
        return keys


def _is_exact(leaf: SchemaNode, number: float | bool) -> bool:
    return type(number) is float and isinstance(leaf.type, Integer) and abs(number) < 2**53


def _logical(operands: list[Evaluator], decisive: bool) -> Evaluator:
    def evaluate(cursor: Cursor, scope: Scope) -> Value:
        scope.spend(len(operands))
        for operand in operands:
            if as_boolean(operand(cursor, scope)) is decisive:
                return decisive
        return not decisive

    return evaluate


def _filtered(found: list[Cursor], predicates: list[Evaluator], scope: Scope) -> list[Cursor]:
    outer = scope.position, scope.size
    for predicate in predicates:
        kept = []
        for position, cursor in enumerate(found, 1):
            scope.spend()
            scope.position, scope.size = position, len(found)
            value = predicate(cursor, scope)
            if value == position if type(value) is float else value:
                kept.append(cursor)
        found = kept
    scope.position, scope.size = outer
    return found


def _key_conditions(predicates: tuple[Term, ...]) -> dict[str, list[Term]]:
    """Find, in the predicates that precede any use of position, what children must equal."""
    conditions: dict[str, list[Term]] = {}
    for predicate in predicates:
        is_test = isinstance(predicate, Location) or (
            isinstance(predicate, Operation) and predicate.operators[0] not in ARITHMETIC
        )
        if not is_test or any(_is_positional(part) for part in _parts(predicate)):
            break
        conditions |= _equalities(predicate)
    return conditions


def _equalities(term: Term) -> dict[str, list[Term]]:
    if not isinstance(term, Operation):
        return {}
    if term.operators == ("=",):
        for child, value in (term.operands, term.operands[::-1]):
            match child:
                case Location((LocationStep("child", "name", _, str(name), ()),), False, None):
                    if not any(map(_uses_context, _parts(value))):
                        return {name: [value]}
        return {}
    inner = [_equalities(operand) for operand in term.operands]
    if term.operators[0] == "and":
        return {name: values for found in inner for name, values in found.items()}
    if term.operators[0] == "or":
        shared = set(inner[0]).intersection(*inner)
        return {name: [value for found in inner for value in found[name]] for name in shared}
    return {}


def _parts(term: Term) -> Iterator[Term]:
    """Yield a term, and those in it that have the same context."""
    yield term
    if isinstance(term, Location):
        yield from _parts(term.start) if term.start else ()
    elif not isinstance(term, Literal):
        for inner in arguments_of(term) if isinstance(term, Call) else term.operands:
            yield from _parts(inner)


def _is_positional(term: Term) -> bool:
    return isinstance(term, Call) and term.name in ("position", "last")


def _uses_context(term: Term) -> bool:
    return isinstance(term, Location) and not term.absolute and term.start is None
