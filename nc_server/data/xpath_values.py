"""The four types of XPath 1.0, their conversions, comparisons and arithmetic (sections 3, 4)."""

import math
import operator
import re
from collections.abc import Callable
from decimal import Decimal
from functools import cache
from typing import Any, TypeAlias

from nc_server.data.cursor import Cursor, Scope
from nc_server.schema import BadValue, Kind, SchemaNode
from nc_server.schema.modules import Resolver
from nc_server.schema.types import Boolean, Enumeration, String

Value: TypeAlias = list[Cursor] | str | float | bool

_NUMBER = re.compile(r"[ \t\r\n]*-?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)[ \t\r\n]*")
RELATIONS: dict[str, Callable[[Any, Any], bool]] = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


def as_boolean(value: Value) -> bool:
    """Convert as ``boolean()`` does."""
    return bool(value) and value == value  # NaN is false.


def as_string(value: Value, scope: Scope) -> str:
    """Convert as ``string()`` does."""
    if isinstance(value, str):
        return value
    if isinstance(value, list):
        return scope.string(value[0]) if value else ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if math.isfinite(value) and value == int(value):
        return str(int(value))
    return format(Decimal(repr(value)), "f")


def as_number(value: Value, scope: Scope) -> float:
    """Convert as ``number()`` does."""
    if isinstance(value, list):
        value = as_string(value, scope)
    return number_of(value) if isinstance(value, str) else float(value)


def number_of(text: str) -> float:
    """Convert a string to a number."""
    return (
        float(text) if (text.isascii() and text.isdigit()) or _NUMBER.fullmatch(text) else math.nan
    )


def value_for(node: SchemaNode, text: str, resolve: Resolver) -> Any:
    """Return the value that a text would give a leaf, or None."""
    try:
        return node.type.parse(text, lambda p: resolve(p) if p else resolve(p) or node.module.name)
    except BadValue:
        return None


def compare(relation: str, left: Value, right: Value, scope: Scope, resolve: Resolver) -> bool:
    """Compare two values.

    A string is put into the canonical form of the leaf that it is compared with, as libyang
    does. So an identity may be written with any prefix that the expression knows.
    """
    holds = RELATIONS[relation]
    if isinstance(left, bool) or isinstance(right, bool):
        left, right = (bool(v) if isinstance(v, list) else v for v in (left, right))
        if relation in ("=", "!="):
            return holds(as_boolean(left), as_boolean(right))
    if relation in ("=", "!=") and not (isinstance(left, float) or isinstance(right, float)):
        if isinstance(left, str):
            left, right = right, left
        if isinstance(left, list) and isinstance(right, str):
            wanted = relation == "="
            return any(_spells(cursor, right, scope, resolve) is wanted for cursor in left)
        lefts, rights = set(_strings(left, scope)), set(_strings(right, scope))
        if relation == "=":
            return not lefts.isdisjoint(rights)
        return bool(lefts and rights) and len(lefts | rights) > 1
    return _compare_numbers(relation, _numbers(left, scope), _numbers(right, scope))


def _spells(cursor: Cursor, text: str, scope: Scope, resolve: Resolver) -> bool:
    own = scope.string(cursor)
    node = cursor.node
    if own == text or not _has_spellings(node):
        return own == text
    value = value_for(node, text, resolve)
    return value is not None and node.type.text(value) == own


@cache
def _has_spellings(node: SchemaNode) -> bool:
    """Tell whether a value of a node can be written in more than one way."""
    return node.kind in (Kind.LEAF, Kind.LEAF_LIST) and not all(
        isinstance(kind, Enumeration | Boolean) or (isinstance(kind, String) and not kind.canonical)
        for kind in node.type.alternatives()
    )


def _strings(value: Value, scope: Scope) -> list[str]:
    if isinstance(value, list):
        return [scope.string(cursor) for cursor in value]
    return [as_string(value, scope)]


def _numbers(value: Value, scope: Scope) -> list[float]:
    if isinstance(value, list):
        return [as_number(scope.string(cursor), scope) for cursor in value]
    return [as_number(value, scope)]


def _compare_numbers(relation: str, lefts: list[float], rights: list[float]) -> bool:
    """Tell whether any pair is in the relation, without trying every pair."""
    if relation == "!=":
        return bool(lefts and rights) and any(n != lefts[0] for n in (*lefts, *rights))
    lefts, rights = ([n for n in side if not math.isnan(n)] for side in (lefts, rights))
    if relation == "=" or not (lefts and rights):
        return not set(lefts).isdisjoint(rights)
    if relation in ("<", "<="):
        return RELATIONS[relation](min(lefts), max(rights))
    return RELATIONS[relation](max(lefts), min(rights))


def _divide(left: float, right: float) -> float:
    return left / right if right else left * math.copysign(math.inf, right)


def _remainder(left: float, right: float) -> float:
    return math.fmod(left, right) if right and math.isfinite(left) else math.nan


ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "div": _divide,
    "mod": _remainder,
}
