"""Compiles XPath expressions into closures that run over the accessible tree."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

from nc_server.data import xpath_axes as axes
from nc_server.data.cursor import Cursor, Scope
from nc_server.data.tree import EMPTY, Key, member_of
from nc_server.data.xpath_functions import FUNCTIONS
from nc_server.data.xpath_keys import is_plain_test, key_conditions
from nc_server.data.xpath_values import (
    ARITHMETIC,
    RELATIONS,
    Value,
    as_boolean,
    as_number,
    as_string,
    compare,
    number_of,
    value_for,
)
from nc_server.schema import SchemaNode, parse_path
from nc_server.schema.nodes import When
from nc_server.schema.paths import InstanceIdentifier
from nc_server.schema.types import Integer, Leafref, Type
from nc_server.schema.xpath import (
    SELF,
    SIGNATURES,
    Call,
    Expression,
    Literal,
    Location,
    LocationStep,
    Operation,
    Term,
    arguments_of,
    type_of,
)

_Typed = Callable[[Cursor, Scope], Any]
_Selection = Callable[[Cursor, Scope], list[Cursor]]
_CURRENT = Call("current")
_CONVERSIONS: dict[str, Callable[[Value, Scope], Any]] = {
    "s": as_string,
    "n": as_number,
    "b": lambda value, _: as_boolean(value),
}
_CHARACTERS_PER_STEP = 64


def compile_expression(expression: Expression, kind: str = "", metered: bool = False) -> _Typed:
    """Return a function that evaluates an expression, with its context node as ``current()``.

    The result is converted to ``kind``, a letter as in `Signature`. A ``metered`` expression
    counts its work on strings too.
    """
    compiler = _Compiler(expression.prefixes, metered)
    inner = compiler.typed(kind or type_of(expression.term), expression.term)
    if not compiler.needs_context:
        return inner

    def evaluate(cursor: Cursor, scope: Scope) -> Any:
        outer = scope.current, scope.position, scope.size
        scope.current, scope.position, scope.size = cursor, 1, 1
        value = inner(cursor, scope)
        scope.current, scope.position, scope.size = outer
        return value

    return evaluate


@cache
def condition(expression: Expression) -> Callable[[Cursor, Scope], bool]:
    """Return the test for a ``must`` or a ``when`` of a schema."""
    return compile_expression(expression, "b")


def failing_when(
    whens: tuple[When, ...], node: SchemaNode | None, parent: Cursor, scope: Scope
) -> When | None:
    """Return the first of the conditions of a node, or of a choice, that is false."""
    for when in whens:
        # A node's own condition sees it without value or children (RFC 7950 section 7.21.5).
        context = parent if when.on_parent or node is None else Cursor(node, EMPTY, parent)
        if not condition(when.expression)(context, scope):
            return when
    return None


def conditions_hold(node: SchemaNode, parent: Cursor, scope: Scope) -> bool:
    """Tell whether a node may exist under a parent."""
    return failing_when(node.whens, node, parent, scope) is None


def referents(reference: Type, cursor: Cursor, scope: Scope) -> list[Cursor]:
    """Return the nodes that the value of a leafref or instance-identifier refers to."""
    if isinstance(reference, Leafref):
        return _referent_finder(reference)(cursor, scope)
    if not isinstance(reference, InstanceIdentifier):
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
def _referent_finder(reference: Leafref) -> _Selection:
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

    def __init__(self, prefixes: Mapping[str | None, str], metered: bool) -> None:
        self.prefixes = prefixes
        self.metered = metered
        self.needs_context = False

    def resolve(self, prefix: str | None) -> str | None:
        # The canonical text of an identity has the module's name for a prefix.
        return self.prefixes.get(prefix, prefix)

    def typed(self, kind: str, term: Term) -> _Typed:
        """Compile a term, converted to a string, number, boolean or node-set."""
        if term == SELF and kind == "s" and not self.metered:
            return lambda cursor, scope: scope.string(cursor)
        if term == SELF and kind == "n" and not self.metered:
            return lambda cursor, scope: number_of(scope.string(cursor))
        inner = self.term(term)
        if kind == type_of(term):
            return inner
        if (kind, type_of(term)) == ("n", "s"):
            return lambda cursor, scope: number_of(inner(cursor, scope))
        convert = _CONVERSIONS[kind]
        return lambda cursor, scope: convert(inner(cursor, scope), scope)

    def term(self, term: Term) -> _Typed:
        if isinstance(term, Literal):
            value = term.value
            return _metered(lambda *_: value) if self.metered else lambda cursor, scope: value
        if isinstance(term, Call):
            call = self._deref(term) if term.name == "deref" else self._call(term)
            return _metered(call) if self.metered else call
        if isinstance(term, Location):
            return self._location(term)
        if term.operators[0] in ("or", "and"):
            return _logical([self.typed("b", t) for t in term.operands], term.operators[0] == "or")
        if term.operators[0] == "|":
            parts = [self.typed("N", operand) for operand in term.operands]
            return lambda cursor, scope: scope.in_order(
                [found for part in parts for found in part(cursor, scope)]
            )
        return self._chain(term)

    def _chain(self, term: Operation) -> _Typed:
        kinds = {"s" if operand == SELF else type_of(operand) for operand in term.operands}
        if len(term.operators) == 1 and "n" in kinds and kinds <= {"n", "s"}:
            apply = (ARITHMETIC | RELATIONS)[term.operators[0]]
            one, other = (self.typed("n", operand) for operand in term.operands)
            return lambda cursor, scope: apply(one(cursor, scope), other(cursor, scope))
        first, *others = map(self.term, term.operands)
        rest = list(zip(term.operators, others, strict=True))

        def evaluate(cursor: Cursor, scope: Scope) -> Any:
            left = first(cursor, scope)
            for operator, operand in rest:
                right = operand(cursor, scope)
                if operator in RELATIONS:
                    left = compare(operator, left, right, scope, self.resolve)
                else:
                    left = ARITHMETIC[operator](as_number(left, scope), as_number(right, scope))
            return left

        return evaluate

    def _call(self, term: Call) -> _Typed:
        call, takes_scope, takes_resolver = FUNCTIONS[term.name]
        signature = SIGNATURES[term.name]
        self.needs_context |= term.name in ("current", "position", "last")
        arguments: list[_Typed] = [lambda cursor, scope: scope] if takes_scope else []
        arguments += [lambda cursor, scope: self.resolve] if takes_resolver else []
        for index, argument in enumerate(arguments_of(term)):
            arguments.append(self.typed(signature.parameter(index), argument))
        match term.arguments:
            # A leaf's own text beside a constant makes the commonest call in a ``must``.
            case (own, Literal(str(text))) if (
                own == SELF and signature.parameters == "s" and not (takes_scope or self.metered)
            ):
                return lambda cursor, scope: call(scope.string(cursor), text)
        if len(arguments) == 1:
            (only,) = arguments
            if term.name in ("string", "number", "boolean"):
                return only
            return lambda cursor, scope: call(only(cursor, scope))
        if len(arguments) == 2:
            first, second = arguments
            return lambda cursor, scope: call(first(cursor, scope), second(cursor, scope))
        return lambda cursor, scope: call(*[argument(cursor, scope) for argument in arguments])

    def _deref(self, term: Call) -> _Selection:
        argument = self.typed("N", term.arguments[0])

        def evaluate(cursor: Cursor, scope: Scope) -> list[Cursor]:
            for first in argument(cursor, scope)[:1]:
                for member in () if first.value is EMPTY else first.node.type.alternatives():
                    if member.holds(first.value) and (found := referents(member, first, scope)):
                        return found
            return []

        return evaluate

    def _location(self, term: Location) -> _Typed:
        start = None if term.start is None else self.typed("N", term.start)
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
                found = _filtered(start(cursor, scope), predicates, scope)
            for select, sorts in steps:
                scope.spend(1 + len(found))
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

    def _children(self, step: LocationStep, predicates: list[_Typed]) -> _Selection:
        wanted = {
            name: [self.term(value) for value in values]
            for name, values in key_conditions(step.predicates).items()
        }

        searches = bool(step.predicates) and is_plain_test(step.predicates[0])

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
                if keys is None and node.keys and searches:
                    entries = scope.entries(cursor, node, cursor.value.get(node.member, EMPTY))
                    found += (entry for entry in entries if predicates[0](entry, scope))
                elif keys is None:
                    found += scope.instances(cursor, node)
                else:
                    found += _entries(cursor, node, keys, scope)
            return _filtered(found, predicates, scope) if predicates else found

        return select

    def _keys(
        self, node: SchemaNode, wanted: dict[str, list[_Typed]], cursor: Cursor, scope: Scope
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


def _metered(inner: _Typed) -> _Typed:
    def evaluate(cursor: Cursor, scope: Scope) -> Any:
        value = inner(cursor, scope)
        scope.spend(1 + len(value) // _CHARACTERS_PER_STEP if isinstance(value, str) else 1)
        return value

    return evaluate


def _logical(operands: list[_Typed], decisive: bool) -> _Typed:
    def evaluate(cursor: Cursor, scope: Scope) -> bool:
        for operand in operands:
            if operand(cursor, scope) == decisive:
                return decisive
        return not decisive

    return evaluate


def _filtered(found: list[Cursor], predicates: list[_Typed], scope: Scope) -> list[Cursor]:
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
