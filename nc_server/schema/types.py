"""The built-in types of YANG (RFC 7950 section 9), each with its restrictions compiled in."""

import base64
import difflib
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from decimal import Context, Decimal
from functools import cache
from typing import Any

from nc_server.schema.modules import Module, Modules, Resolver
from nc_server.schema.patterns import ascii_matcher, matcher
from nc_server.schema.xpath import Expression

WHITESPACE = " \t\r\n"
ILLEGAL_CHARACTERS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

_WORD = re.compile(f"[^{WHITESPACE}]+")
_INTEGER = re.compile(r"[+-]?[0-9]+")
_DECIMAL = re.compile(r"[+-]?[0-9]+(?:\.([0-9]+))?")
_LONGEST_NUMBER = 64
_LONGEST_MATCHED = 1 << 17  # A match cannot pause. This holds any BGP message in hexadecimal.
_EXACT = Context(prec=_LONGEST_NUMBER)


class BadValue(ValueError):
    """A value is not in a type. A ``specific`` reason is worth repeating for a whole union."""

    def __init__(self, reason: str, app_tag: str | None = None, specific: bool = True) -> None:
        super().__init__(reason)
        self.app_tag = app_tag
        self.specific = specific

    @property
    def reason(self) -> str:
        """The end of a sentence that starts with the value."""
        return str(self.args[0])

    def __str__(self) -> str:
        return self.reason


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of a message that offers the nearest known word, if one is near."""
    nearest = difflib.get_close_matches(word[:100], list(known), n=1)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""


class _NoneOf(BadValue):
    """A word is none of the known ones. Unions drop most of these, so the hint is made late."""

    def __init__(self, word: str, known: Collection[str]) -> None:
        super().__init__(word)
        self.known = known

    @property
    def reason(self) -> str:
        listed = ", ".join(self.known) if 0 < len(self.known) <= 16 else "the known names"
        return f"is not one of {listed}{suggestion(self.args[0], self.known)}"


@dataclass(frozen=True)
class Bounds:
    """A ``range`` or a ``length``."""

    intervals: tuple[tuple[int | Decimal, int | Decimal], ...]
    message: str | None = None
    app_tag: str | None = None

    def check(self, number: int | Decimal, complaint: str) -> None:
        """Raise unless the number is within the bounds."""
        for low, high in self.intervals:
            if low <= number <= high:
                return
        allowed = " | ".join(f"{a}" if a == b else f"{a}..{b}" for a, b in self.intervals)
        reason = f"is refused: {self.message}" if self.message else f"{complaint} {allowed}"
        raise BadValue(reason, self.app_tag)


@dataclass(frozen=True)
class Pattern:
    """A ``pattern``."""

    text: str
    inverted: bool
    message: str | None
    app_tag: str | None


@dataclass(eq=False, repr=False, kw_only=True)
class Type:
    """Turns text and JSON into canonical values and back."""

    name: str = ""
    typedefs: tuple[str, ...] = ()
    """The typedefs that the type is derived through, nearest first, as ``module:name``."""

    @property
    def prefixed(self) -> bool:
        """Whether the text of a value may depend on namespace declarations."""
        return False

    def parse(self, text: str, resolve: Resolver) -> Any:
        """Return the value that a text stands for, or raise `BadValue`."""
        raise BadValue("is a value, and this node takes none")

    def read(self, text: str, resolve: Resolver) -> Any:
        """Parse, forgiving white space around a value that would be wrong with it."""
        try:
            return self.parse(text, resolve)
        except BadValue:
            if text == text.strip(WHITESPACE):
                raise
        return self.parse(text.strip(WHITESPACE), resolve)

    def text(self, value: Any) -> str:
        """Return the canonical text, with module names for prefixes."""
        return str(value)

    def xml(self, value: Any, context: Module | None) -> tuple[str, dict[str, str]]:
        """Return the text in an element of the module ``context``, and the prefixes it needs."""
        return self.text(value), {}

    def to_json(self, value: Any) -> object:
        """Encode a value as in RFC 7951 section 6."""
        return self.text(value)

    def from_json(self, value: object, resolve: Resolver) -> Any:
        """Decode a value as in RFC 7951 section 6, or raise `BadValue`."""
        if not isinstance(value, str):
            raise BadValue(f"must be a JSON string, as its type is {self.name}", specific=False)
        if ILLEGAL_CHARACTERS.search(value):
            raise BadValue("holds a character that YANG does not allow")
        return self.parse(value, resolve)

    def holds(self, value: object) -> bool:
        """Tell whether a canonical value is of this type."""
        try:
            parsed = self.parse(self.text(value), lambda prefix: prefix)
        except (ValueError, TypeError):
            return False
        return type(parsed) is type(value) and bool(parsed == value)

    def actual(self, value: object) -> "Type":
        """Return the type that a value has, looking through unions and leafrefs."""
        return self

    def alternatives(self) -> tuple["Type", ...]:
        """Return the members of a union, or else this type."""
        return (self,)


@dataclass(eq=False, repr=False, kw_only=True)
class Integer(Type):
    """Any of the integer types; the value is an int."""

    bounds: Bounds
    quoted: bool

    def parse(self, text: str, resolve: Resolver) -> int:
        plain = text.isdigit() and text.isascii()
        if len(text) > _LONGEST_NUMBER or not (plain or _INTEGER.fullmatch(text)):
            raise BadValue("is not a whole number", specific=False)
        value = int(text)
        self.bounds.check(value, "is not in the range")
        return value

    def to_json(self, value: int) -> object:
        return str(value) if self.quoted else int(value)

    def from_json(self, value: object, resolve: Resolver) -> Any:
        if self.quoted:
            return super().from_json(value, resolve)
        if type(value) is not int:
            raise BadValue("must be a whole JSON number", specific=False)
        self.bounds.check(value, "is not in the range")
        return value


@dataclass(eq=False, repr=False, kw_only=True)
class Decimal64(Type):
    """decimal64; the value is a Decimal."""

    bounds: Bounds
    fraction_digits: int

    def parse(self, text: str, resolve: Resolver) -> Decimal:
        found = _DECIMAL.fullmatch(text) if len(text) <= _LONGEST_NUMBER else None
        if found is None:
            raise BadValue("is not a decimal number", specific=False)
        if len((found[1] or "").rstrip("0")) > self.fraction_digits:
            raise BadValue(f"has more than {self.fraction_digits} digits after the point")
        value = Decimal(self.text(Decimal(text)))
        self.bounds.check(value, "is not in the range")
        return value

    def text(self, value: Decimal) -> str:
        text = format(_EXACT.normalize(value), "f") if value else "0"
        return text if "." in text else f"{text}.0"


@dataclass(eq=False, repr=False, kw_only=True)
class String(Type):
    """string; the value is a str, in the canonical form of its typedef."""

    length: Bounds | None = None
    patterns: tuple[Pattern, ...] = ()
    canonical: Callable[[str], str] | None = None

    def parse(self, text: str, resolve: Resolver) -> str:
        if self.length:
            self.length.check(len(text), "does not have a length of")
        if len(text) > _LONGEST_MATCHED and self.patterns:
            raise BadValue(f"is longer than {_LONGEST_MATCHED} characters")
        try:
            if not (text.isascii() and _all_patterns(self)(text)):
                for pattern in self.patterns:
                    if (not matcher(pattern.text)(text)) is not pattern.inverted:
                        raise self._mismatch(pattern)
            return self.canonical(text) if self.canonical else text
        except BadValue:
            raise
        except ValueError as error:
            raise BadValue(str(error)) from None

    def _mismatch(self, pattern: Pattern) -> BadValue:
        if pattern.message:
            return BadValue(f"is refused: {pattern.message}", pattern.app_tag)
        if self.typedefs and len(pattern.text) > 60:
            return BadValue(f"is not a valid {self.name}", pattern.app_tag, specific=False)
        verb = "must not" if pattern.inverted else "does not"
        return BadValue(f"{verb} match the pattern {pattern.text}", pattern.app_tag, False)


@cache
def _all_patterns(string: String) -> Callable[[str], object]:
    return ascii_matcher((pattern.text, pattern.inverted) for pattern in string.patterns)


@dataclass(eq=False, repr=False, kw_only=True)
class Boolean(Type):
    """boolean; the value is a bool."""

    def parse(self, text: str, resolve: Resolver) -> bool:
        if text not in ("true", "false"):
            raise BadValue("is neither true nor false", specific=False)
        return text == "true"

    def text(self, value: bool) -> str:
        return "true" if value else "false"

    def to_json(self, value: bool) -> object:
        return bool(value)

    def from_json(self, value: object, resolve: Resolver) -> bool:
        if not isinstance(value, bool):
            raise BadValue("must be the JSON value true or false", specific=False)
        return value


@dataclass(eq=False, repr=False, kw_only=True)
class Empty(Type):
    """empty; the value is True."""

    def parse(self, text: str, resolve: Resolver) -> bool:
        if text:
            raise BadValue("is a value, and this leaf takes none", specific=False)
        return True

    def text(self, value: bool) -> str:
        return ""

    def to_json(self, value: bool) -> object:
        return [None]

    def from_json(self, value: object, resolve: Resolver) -> bool:
        if value != [None]:
            raise BadValue("must be [null], as its type is empty", specific=False)
        return True


@dataclass(eq=False, repr=False, kw_only=True)
class Enumeration(Type):
    """enumeration; the value is the name."""

    values: dict[str, int]

    def parse(self, text: str, resolve: Resolver) -> str:
        if text not in self.values:
            raise _NoneOf(text, self.values)
        return text


@dataclass(eq=False, repr=False, kw_only=True)
class Bits(Type):
    """bits; the value is a frozenset of names."""

    positions: dict[str, int]

    def parse(self, text: str, resolve: Resolver) -> frozenset[str]:
        names = _WORD.findall(text)
        for name in names:
            if name not in self.positions:
                raise _NoneOf(name, self.positions)
        if len(set(names)) < len(names):
            raise BadValue("names a bit twice")
        return frozenset(names)

    def text(self, value: frozenset[str]) -> str:
        return " ".join(sorted(value, key=lambda name: self.positions.get(name, -1)))


@dataclass(eq=False, repr=False, kw_only=True)
class Binary(Type):
    """binary; the value is bytes."""

    length: Bounds | None = None

    def parse(self, text: str, resolve: Resolver) -> bytes:
        try:
            value = base64.b64decode("".join(_WORD.findall(text)), validate=True)
        except ValueError:
            raise BadValue("is not base64", specific=False) from None
        if self.length:
            self.length.check(len(value), "does not have a length, in octets, of")
        return value

    def text(self, value: bytes) -> str:
        return base64.b64encode(value).decode()


@dataclass(eq=False, repr=False, kw_only=True)
class Identityref(Type):
    """identityref; the value is ``module:name``."""

    modules: Modules
    identities: frozenset[str]

    @property
    def prefixed(self) -> bool:
        return True

    def parse(self, text: str, resolve: Resolver) -> str:
        prefix, colon, name = text.rpartition(":")
        module = resolve(prefix if colon else None)
        if (value := f"{module}:{name}") in self.identities:
            return value
        homes = {i.partition(":")[2]: i.partition(":")[0] for i in sorted(self.identities)}
        if name in homes:
            namespace = self.modules[homes[name]].namespace
            raise BadValue(f"needs a prefix that stands for {homes[name]} ({namespace})")
        raise _NoneOf(name, homes)

    def xml(self, value: str, context: Module | None) -> tuple[str, dict[str, str]]:
        home, _, name = value.partition(":")
        module = self.modules[home]
        if module is context:
            return name, {}
        return f"{module.prefix}:{name}", {module.prefix: module.namespace}


@dataclass(eq=False, repr=False, kw_only=True)
class _Indirect(Type):
    """A type whose values are those of other types."""

    def text(self, value: Any) -> str:
        return self.actual(value).text(value)

    def xml(self, value: Any, context: Module | None) -> tuple[str, dict[str, str]]:
        return self.actual(value).xml(value, context)

    def to_json(self, value: Any) -> object:
        return value if type(value) is str else self.actual(value).to_json(value)


@dataclass(eq=False, repr=False, kw_only=True)
class Leafref(_Indirect):
    """leafref; the value is one of the type of the target."""

    path: Expression
    require_instance: bool
    target: Type = field(default_factory=Type)
    target_path: str = ""
    """The schema path of the leaf that it refers to."""

    @property
    def prefixed(self) -> bool:
        return self.target.prefixed

    def parse(self, text: str, resolve: Resolver) -> Any:
        return self.target.parse(text, resolve)

    def from_json(self, value: object, resolve: Resolver) -> Any:
        return self.target.from_json(value, resolve)

    def actual(self, value: object) -> Type:
        return self.target.actual(value)


@dataclass(eq=False, repr=False, kw_only=True)
class Union(_Indirect):
    """union; the value is one of the first member that takes it."""

    members: tuple[Type, ...]

    @property
    def prefixed(self) -> bool:
        return any(member.prefixed for member in self.members)

    def parse(self, text: str, resolve: Resolver) -> Any:
        for member in self.members:
            try:
                return member.parse(text, resolve)
            except BadValue:
                pass
        return self._first(lambda member: member.parse(text, resolve))  # To gather the reasons.

    def from_json(self, value: object, resolve: Resolver) -> Any:
        return self._first(lambda member: member.from_json(value, resolve))

    def _first(self, attempt: Callable[[Type], Any]) -> Any:
        errors = []
        for member in self.members:
            try:
                return attempt(member)
            except BadValue as error:
                errors.append(error.with_traceback(None))
        reasons = [error.reason for error in errors if error.specific]
        names = " or ".join(dict.fromkeys(member.name for member in self.members))
        detail = f": it {', and '.join(dict.fromkeys(reasons))}" if reasons else ""
        raise BadValue(f"is not a valid {self.name if self.typedefs else names}{detail}")

    def text(self, value: Any) -> str:
        return str(value) if type(value) in (str, int) else super().text(value)

    def actual(self, value: object) -> Type:
        holder = next((member for member in self.members if member.holds(value)), None)
        return holder.actual(value) if holder else String()

    def alternatives(self) -> tuple[Type, ...]:
        return self.members
