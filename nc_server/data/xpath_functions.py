"""The functions of XPath 1.0 section 4 and RFC 7950 section 10, but for ``deref()``."""

import math
import operator
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from nc_server.data.cursor import Cursor, Scope, Text
from nc_server.data.tree import EMPTY
from nc_server.data.xpath_values import Value, as_number
from nc_server.errors import DataError
from nc_server.schema import Type
from nc_server.schema.modules import Resolver
from nc_server.schema.patterns import matcher, matches_by_libxml2
from nc_server.schema.types import Bits, Enumeration, Identityref

_LONGEST_PATTERN = 256  # libxml2 takes cubic time to compile one, and cannot pause.


class Function(NamedTuple):
    """What a function does. It may take the scope, and the resolver, before its arguments."""

    call: Callable[..., Value]
    takes_scope: bool = False
    takes_resolver: bool = False


_SPACES = re.compile(r"[ \t\r\n]+")


def _rounded(rounding: Callable[[float], int]) -> Callable[[float], float]:
    """A negative number that rounds to zero gives negative zero."""
    return lambda n: math.copysign(rounding(n), n) if math.isfinite(n) else n


# Adding a half first would round twice.
_round = _rounded(lambda number: math.floor(number) + (number - math.floor(number) >= 0.5))


def _substring(text: str, start: float, length: float | None = None) -> str:
    first = _round(start)
    end = math.inf if length is None else first + _round(length)
    if not first < end or end < 1 or first > len(text):
        return ""
    return text[int(max(first, 1)) - 1 : int(min(end, len(text) + 1)) - 1]


def _translate(text: str, sources: str, targets: str) -> str:
    table: dict[int, str] = {}
    for index, char in enumerate(sources):
        table.setdefault(ord(char), targets[index : index + 1])
    return text.translate(table)


def _naming(name_of: Callable[[Any], str]) -> Function:
    def call(nodes: list[Cursor]) -> str:
        named = nodes and nodes[0].parent and type(nodes[0]) is not Text
        return name_of(nodes[0].node) if named else ""

    return Function(call)


def _typed(cursor: Cursor) -> Type:
    """A node has no value while its own ``when`` is evaluated."""
    return Type() if cursor.value is EMPTY else cursor.node.type.actual(cursor.value)


def _derivation(or_self: bool) -> Function:
    def call(scope: Scope, resolve: Resolver, nodes: list[Cursor], identity: str) -> bool:
        prefix, _, name = identity.rpartition(":")
        module = resolve(prefix or None)
        for cursor in nodes:
            if isinstance(_typed(cursor), Identityref):
                base = f"{module or (None if prefix else cursor.node.module.name)}:{name}"
                above = scope.schema.modules.ancestors.get(cursor.value, ())
                if base in above or (or_self and base == cursor.value):
                    return True
        return False

    return Function(call, takes_scope=True, takes_resolver=True)


def _enum_value(nodes: list[Cursor]) -> float:
    kind = _typed(nodes[0]) if nodes else None
    if not isinstance(kind, Enumeration):
        return math.nan
    return float(kind.values.get(nodes[0].value, math.nan))


def _bit_is_set(nodes: list[Cursor], name: str) -> bool:
    return bool(nodes) and isinstance(_typed(nodes[0]), Bits) and name in nodes[0].value


def _re_match(scope: Scope, text: str, pattern: str) -> bool:
    try:
        if not scope.limited:
            return bool(matcher(pattern)(text))
        if len(pattern) > _LONGEST_PATTERN:
            raise ValueError(f"the pattern is longer than {_LONGEST_PATTERN} characters")
        # A client's pattern may backtrack without end. libxml2 gives up in time; `re` does not.
        return scope.timed(lambda: matches_by_libxml2(pattern, text))
    except ValueError as error:
        raise DataError("invalid-value", f"re-match(): {error}") from None


def _sum(scope: Scope, nodes: list[Cursor]) -> float:
    return sum((as_number([cursor], scope) for cursor in nodes), 0.0)


FUNCTIONS = {
    "last": Function(lambda scope: float(scope.size), takes_scope=True),
    "position": Function(lambda scope: float(scope.position), takes_scope=True),
    "count": Function(lambda nodes: float(len(nodes))),
    "id": Function(lambda _: []),
    "local-name": _naming(lambda node: node.name),
    "namespace-uri": _naming(lambda node: node.module.namespace),
    "name": _naming(lambda node: f"{node.module.prefix}:{node.name}"),
    "string": Function(str),
    "concat": Function(lambda *texts: "".join(texts)),
    "starts-with": Function(str.startswith),
    "contains": Function(operator.contains),
    "substring-before": Function(lambda text, part: text[: max(text.find(part), 0)]),
    "substring-after": Function(lambda text, part: text.partition(part)[2] if part else text),
    "substring": Function(_substring),
    "string-length": Function(lambda text: float(len(text))),
    "normalize-space": Function(lambda text: _SPACES.sub(" ", text).strip(" ")),
    "translate": Function(_translate),
    "boolean": Function(bool),
    "not": Function(operator.not_),
    "true": Function(lambda: True),
    "false": Function(lambda: False),
    "lang": Function(lambda _: False),
    "number": Function(float),
    "sum": Function(_sum, takes_scope=True),
    "floor": Function(_rounded(math.floor)),
    "ceiling": Function(_rounded(math.ceil)),
    "round": Function(_round),
    "current": Function(lambda scope: [scope.current], takes_scope=True),
    "re-match": Function(_re_match, takes_scope=True),
    "derived-from": _derivation(or_self=False),
    "derived-from-or-self": _derivation(or_self=True),
    "enum-value": Function(_enum_value),
    "bit-is-set": Function(_bit_is_set),
}
