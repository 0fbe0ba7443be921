"""Compiles a ``type`` statement, through its chain of typedefs."""

from decimal import Decimal
from typing import Any

from nc_server.schema import types
from nc_server.schema.canonical import CANONICAL_FORMS
from nc_server.schema.nodes import Schema
from nc_server.schema.paths import InstanceIdentifier, XPathText
from nc_server.schema.statements import (
    Statement,
    argument,
    complaint,
    expression_of,
    is_enabled,
    qualified,
    refusal,
)
from nc_server.schema.types import Bounds, Type

_INTEGERS = {
    **{f"int{bits}": (-(1 << bits - 1), (1 << bits - 1) - 1) for bits in (8, 16, 32, 64)},
    **{f"uint{bits}": (0, (1 << bits) - 1) for bits in (8, 16, 32, 64)},
}


def type_chain(statement: Statement) -> list[Statement]:
    """Return a type statement and those of its typedefs, ending with the built-in type."""
    chain = [statement]
    while getattr(chain[-1], "i_typedef", None) is not None:
        chain.append(chain[-1].i_typedef.search_one("type"))
    return chain


def compile_type(statement: Statement, schema: Schema, module: str) -> Type:
    """Compile the type of a leaf of ``module``. Leafrefs do not know their targets yet."""
    chain = type_chain(statement)
    typedefs = tuple(qualified(link.i_typedef) for link in chain[:-1])
    builder = _Builder(chain, typedefs, schema, module)
    builtin = chain[-1].arg
    method = "integer" if builtin in _INTEGERS else builtin.replace("-", "_")
    compiled: Type = getattr(builder, method)()
    compiled.name = statement.arg.rpartition(":")[2]
    compiled.typedefs = typedefs
    return compiled


class _Builder:
    """Has one method for each built-in type."""

    def __init__(
        self, chain: list[Statement], typedefs: tuple[str, ...], schema: Schema, module: str
    ) -> None:
        self.chain = chain
        self.base = chain[-1]
        self.typedefs = typedefs
        self.schema = schema
        self.module = module

    def integer(self) -> Type:
        bounds = self._bounds("range", int, *_INTEGERS[self.base.arg])
        return types.Integer(bounds=bounds, quoted=self.base.arg.endswith("64"))

    def decimal64(self) -> Type:
        digits = int(self.base.search_one("fraction-digits").arg)
        low, high = (Decimal(limit).scaleb(-digits) for limit in _INTEGERS["int64"])
        bounds = self._bounds("range", Decimal, low, high)
        return types.Decimal64(bounds=bounds, fraction_digits=digits)

    def string(self) -> Type:
        if "ietf-yang-types:xpath1.0" in self.typedefs:
            if self._all("pattern") or self._all("length"):
                raise refusal(self.chain[0], "a restriction of xpath1.0 is not enforced")
            return XPathText(modules=self.schema.modules)
        patterns = tuple(
            types.Pattern(s.arg, argument(s, "modifier") == "invert-match", *complaint(s))
            for s in self._all("pattern")
        )
        canonical = next(filter(None, map(CANONICAL_FORMS.get, self.typedefs)), None)
        return types.String(length=self._length(), patterns=patterns, canonical=canonical)

    def boolean(self) -> Type:
        return types.Boolean()

    def empty(self) -> Type:
        return types.Empty()

    def binary(self) -> Type:
        return types.Binary(length=self._length())

    def enumeration(self) -> Type:
        return types.Enumeration(values=self._numbered("enum", "value"))

    def bits(self) -> Type:
        return types.Bits(positions=self._numbered("bit", "position"))

    def identityref(self) -> Type:
        modules = self.schema.modules
        bases = {qualified(base.i_identity) for base in self.base.search("base")}
        derived = frozenset(
            name
            for name, above in modules.ancestors.items()
            if bases <= above and modules[name.partition(":")[0]].implemented  # Section 9.10.2.
        )
        return types.Identityref(modules=modules, identities=derived)

    def leafref(self) -> Type:
        path = expression_of(self.base.search_one("path"), self.module)
        return types.Leafref(path=path, require_instance=self._requires_instance())

    def instance_identifier(self) -> Type:
        return InstanceIdentifier(schema=self.schema, require_instance=self._requires_instance())

    def union(self) -> Type:
        members = (compile_type(s, self.schema, self.module) for s in self.base.search("type"))
        return types.Union(members=tuple(t for member in members for t in member.alternatives()))

    def _all(self, keyword: str) -> list[Statement]:
        """Return the restrictions of one kind, from the built-in type outwards."""
        return [found for link in reversed(self.chain) for found in link.search(keyword)]

    def _requires_instance(self) -> bool:
        return all(found.arg == "true" for found in self._all("require-instance")[-1:])

    def _length(self) -> Bounds | None:
        return self._bounds("length", int, *_INTEGERS["uint64"]) if self._all("length") else None

    def _bounds(self, keyword: str, number: type[int | Decimal], low: Any, high: Any) -> Bounds:
        # Each restriction narrows the one before it (RFC 7950 section 9.2.4): the last says all.
        bounds = Bounds(((low, high),))
        for restriction in self._all(keyword):
            limits = {"min": bounds.intervals[0][0], "max": bounds.intervals[-1][1]}
            intervals = []
            for part in restriction.arg.split("|"):
                ends = [end.strip() for end in part.split("..")]
                values = [limits[end] if end in limits else number(end) for end in ends]
                intervals.append((values[0], values[-1]))
            bounds = Bounds(tuple(intervals), *complaint(restriction))
        return bounds

    def _numbered(self, keyword: str, number: str) -> dict[str, int]:
        numbers: dict[str, int] = {}
        for item in self.base.search(keyword):
            given = argument(item, number)
            numbers[item.arg] = int(given) if given else max(numbers.values(), default=-1) + 1
        for link in reversed(self.chain):
            if items := link.search(keyword):
                kept = {item.arg for item in items if is_enabled(item, self.schema.modules)}
                numbers = {name: value for name, value in numbers.items() if name in kept}
        return numbers
