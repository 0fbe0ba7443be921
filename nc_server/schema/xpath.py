"""The syntax of XPath 1.0, with prefixes resolved to module names."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

MAX_NESTING = 32
MAX_TOKENS = 4096


class XPathError(ValueError):
    """An expression is not valid."""


@dataclass(frozen=True)
class Literal:
    """A string or a number."""

    value: str | float


@dataclass(frozen=True)
class Call:
    """A function call."""

    name: str
    arguments: tuple["Term", ...] = ()


@dataclass(frozen=True)
class Operation:
    """Operands joined, from the left, by operators of one precedence."""

    operators: tuple[str, ...]
    operands: tuple["Term", ...]


@dataclass(frozen=True)
class LocationStep:
    """An axis, a test and predicates. ``test`` is a node type, or ``name``; None matches any."""

    axis: str
    test: str = "node"
    module: str | None = None
    name: str | None = None
    predicates: tuple["Term", ...] = ()


@dataclass(frozen=True)
class Location:
    """Steps from the root, the context node, or what ``start`` and its predicates select."""

    steps: tuple[LocationStep, ...]
    absolute: bool = False
    start: "Term | None" = None
    predicates: tuple["Term", ...] = ()


Term: TypeAlias = Literal | Call | Operation | Location


@dataclass(frozen=True, eq=False)
class Expression:
    """A parsed expression, with the prefixes by which its literals name identities."""

    text: str
    term: Term
    prefixes: Mapping[str | None, str]


class Signature(NamedTuple):
    """The types of a function: ``s``tring, ``n``umber, ``b``oolean or ``N``ode-set.

    ``parameters`` has a letter for each, of which the last repeats up to ``most`` arguments.
    """

    parameters: str
    result: str
    least: int
    most: int

    def parameter(self, index: int) -> str:
        """Return the type of an argument."""
        return self.parameters[min(index, len(self.parameters) - 1)]


# XPath 1.0 section 4, and RFC 7950 section 10.
SIGNATURES = {
    name: Signature(*signature)
    for signature, names in {
        ("", "n", 0, 0): "last position",
        ("", "b", 0, 0): "true false",
        ("", "N", 0, 0): "current",
        ("N", "s", 0, 1): "local-name namespace-uri name",
        ("N", "n", 1, 1): "count sum enum-value",
        ("N", "N", 1, 1): "deref",
        ("Ns", "b", 2, 2): "derived-from derived-from-or-self bit-is-set",
        ("b", "b", 1, 1): "boolean not",
        ("n", "n", 0, 1): "number",
        ("n", "n", 1, 1): "floor ceiling round",
        ("s", "s", 0, 1): "string normalize-space",
        ("s", "n", 0, 1): "string-length",
        ("s", "b", 1, 1): "lang",
        ("s", "N", 1, 1): "id",
        ("s", "b", 2, 2): "starts-with contains re-match",
        ("s", "s", 2, 2): "substring-before substring-after",
        ("s", "s", 3, 3): "translate",
        ("s", "s", 2, MAX_TOKENS): "concat",
        ("sn", "s", 2, 3): "substring",
    }.items()
    for name in names.split()
}
_AXES = re.compile(
    "(ancestor|descendant)(-or-self)?|(following|preceding)(-sibling)?"
    "|attribute|child|namespace|parent|self"
)
_NODE_TYPES = ("node", "text", "comment", "processing-instruction")
_LEVELS = (("or",), ("and",), ("=", "!="), ("<", "<=", ">", ">="), ("+", "-"), ("*", "div", "mod"))
_NAME = r"[^\W\d][\w.\-]*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<literal>"[^"]*"|'[^']*')|(?P<number>[0-9]+(?:\.[0-9]*)?|\.[0-9]+)
    |(?P<name>{_NAME}(?::(?:{_NAME}|\*))?|\*)|(?P<mark>::|\.\.|//|[!<>]=|[-+=<>|/()\[\].@,$]))""",
    re.VERBOSE,
)
_DESCEND = LocationStep("descendant-or-self")

SELF = Location((LocationStep("self"),))


def arguments_of(call: Call) -> tuple[Term, ...]:
    """Return the arguments of a call; an optional one that is left out is the context node."""
    return call.arguments or ((SELF,) if SIGNATURES[call.name].parameters else ())


def type_of(term: Term) -> str:
    """Return the type of a term, as in `Signature`. XPath 1.0 knows it before evaluation."""
    if isinstance(term, Literal):
        return "s" if isinstance(term.value, str) else "n"
    if isinstance(term, Call):
        return SIGNATURES[term.name].result
    if isinstance(term, Location) or term.operators[0] == "|":
        return "N"
    return "n" if term.operators[0] in ("+", "-", "*", "div", "mod") else "b"


def _need_nodes(term: Term, user: str) -> None:
    if type_of(term) != "N":
        raise XPathError(f"{user} needs a node-set")


class Token(NamedTuple):
    """A literal, number, name or mark, and where it starts."""

    kind: str
    text: str
    start: int


def tokenize(text: str) -> Iterator[Token]:
    """Split an expression into tokens."""
    position, end = 0, len(text.rstrip())
    for _ in range(MAX_TOKENS + 1):
        if position >= end:
            return
        found = _TOKEN.match(text, position)
        if found is None or found.lastgroup is None:
            raise XPathError(f"cannot read {text[position:].strip()[:20]!r}")
        yield Token(found.lastgroup, found[found.lastgroup], found.start(found.lastgroup))
        position = found.end()
    raise XPathError(f"it has more than {MAX_TOKENS} tokens")


def parse_xpath(
    text: str, prefixes: Mapping[str | None, str], default: str | None = None
) -> Expression:
    """Parse an expression. A name without prefix is in the module ``default``, or in any."""
    parser = _Parser(text, prefixes, default)
    term = parser.expression()
    parser.expect("")
    return Expression(text, term, prefixes)


class _Parser:
    """Recursive descent over the grammar of XPath 1.0 sections 2 and 3."""

    def __init__(self, text: str, prefixes: Mapping[str | None, str], default: str | None) -> None:
        self.tokens = [*tokenize(text), *[Token("end", "", len(text))] * 2]
        self.position = 0
        self.nesting = 0
        self.prefixes = prefixes
        self.default = default

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[self.position + ahead]

    def take(self, *texts: str) -> str | None:
        text = self.peek().text
        if text not in texts:
            return None
        self.position += 1
        return text

    def expect(self, text: str) -> None:
        if self.take(text) is None:
            raise self.unexpected()

    def unexpected(self) -> XPathError:
        token = self.peek()
        if token.kind == "end":
            return XPathError("it ends too early")
        return XPathError(f"unexpected {token.text[:20]!r} at character {token.start + 1}")

    def expression(self) -> Term:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise XPathError(f"it is nested more than {MAX_NESTING} deep")
        term = self.binary(0)
        self.nesting -= 1
        return term

    def binary(self, level: int) -> Term:
        if level == len(_LEVELS):
            return self.unary()
        operators, operands = [], [self.binary(level + 1)]
        while operator := self.take(*_LEVELS[level]):
            operators.append(operator)
            operands.append(self.binary(level + 1))
        return Operation(tuple(operators), tuple(operands)) if operators else operands[0]

    def unary(self) -> Term:
        signs = 0
        while self.take("-"):
            signs += 1
        paths = [self.path()]
        while self.take("|"):
            paths.append(self.path())
        for path in paths if paths[1:] else ():
            _need_nodes(path, "each side of |")
        term = Operation(("|",) * (len(paths) - 1), tuple(paths)) if paths[1:] else paths[0]
        return Operation(("*",), (Literal((-1.0) ** signs), term)) if signs else term

    def path(self) -> Term:
        start = self.primary()
        if start is not None:
            predicates, steps = self.predicates(), self.further_steps()
            if not (predicates or steps):
                return start
            _need_nodes(start, "a predicate or a step")
            return Location(steps, False, start, predicates)
        if self.peek().text not in ("/", "//"):
            return Location((self.step(), *self.further_steps()))
        following = self.peek(1)
        if following.kind != "name" and following.text not in (".", "..", "@"):
            self.expect("/")
            return Location((), absolute=True)
        return Location(self.further_steps(), absolute=True)

    def primary(self) -> Term | None:
        kind, text, _ = self.peek()
        if kind in ("literal", "number"):
            self.position += 1
            return Literal(text[1:-1] if kind == "literal" else float(text))
        if self.take("("):
            term = self.expression()
            self.expect(")")
            return term
        if kind == "name" and self.peek(1).text == "(" and text not in _NODE_TYPES:
            self.position += 2
            return self.call(text)
        return None

    def call(self, name: str) -> Call:
        if name not in SIGNATURES:
            raise XPathError(f"there is no function {name}()")
        arguments: list[Term] = []
        while not self.take(")"):
            if arguments:
                self.expect(",")
            arguments.append(self.expression())
        signature = SIGNATURES[name]
        if not signature.least <= len(arguments) <= signature.most:
            raise XPathError(f"{name}() does not take {len(arguments)} arguments")
        if arguments and signature.parameter(0) == "N":
            _need_nodes(arguments[0], f"{name}()")
        return Call(name, tuple(arguments))

    def further_steps(self) -> tuple[LocationStep, ...]:
        steps = []
        while slash := self.take("/", "//"):
            if slash == "//":
                steps.append(_DESCEND)
            steps.append(self.step())
        return tuple(steps)

    def step(self) -> LocationStep:
        if dots := self.take(".", ".."):
            return LocationStep("self" if dots == "." else "parent")
        axis = "attribute" if self.take("@") else "child"
        if self.peek(1).text == "::" and _AXES.fullmatch(self.peek().text):
            axis = self.peek().text
            self.position += 2
        kind, text, _ = self.peek()
        if kind != "name":
            raise self.unexpected()
        self.position += 1
        if text in _NODE_TYPES and self.take("("):
            self.position += text == "processing-instruction" and self.peek().kind == "literal"
            self.expect(")")
            return LocationStep(axis, text, predicates=self.predicates())
        prefix, _, name = text.rpartition(":")
        if prefix and prefix not in self.prefixes:
            raise XPathError(f"the prefix {prefix!r} stands for no known module")
        module = self.prefixes[prefix] if prefix else None if name == "*" else self.default
        return LocationStep(axis, "name", module, None if name == "*" else name, self.predicates())

    def predicates(self) -> tuple[Term, ...]:
        terms = []
        while self.take("["):
            terms.append(self.expression())
            self.expect("]")
        return tuple(terms)
