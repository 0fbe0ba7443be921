"""Paths as text: XPath, instance identifiers, RESTCONF resources, and the types that hold them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any
from urllib.parse import quote

from nc_server.errors import Path, Step
from nc_server.schema.modules import Module, Modules, Resolver
from nc_server.schema.nodes import Kind, Schema, SchemaNode
from nc_server.schema.types import BadValue, Type, suggestion
from nc_server.schema.xpath import (
    Literal,
    Location,
    LocationStep,
    Operation,
    Term,
    XPathError,
    parse_xpath,
    tokenize,
)

_Selector = tuple[SchemaNode, Any]


def _resolved(schema: Schema, path: Path) -> Iterator[tuple[SchemaNode, list[_Selector]]]:
    """Yield the node of each step, with the leaves and values that select its instance.

    A path that leaves the schema ends at the last node that is in it.
    """
    for length, step in enumerate(path, 1):
        try:
            node = schema.find(path[:length])
        except KeyError:
            return
        if isinstance(step, str) or (node.kind is Kind.LIST and not node.keys):
            yield node, []
        elif node.kind is Kind.LIST:
            leaves = node.key_leaves(step[1]).items()
            yield node, [(node.children[k], value) for k, value in leaves if value is not None]
        else:
            yield node, [(node, step[1])]


def _literal(text: str) -> str:
    if "'" not in text:
        return f"'{text}'"
    if '"' not in text:
        return f'"{text}"'
    # XPath 1.0 has no escapes.
    return "concat('" + text.replace("'", "', \"'\", '") + "')"


def xpath_of(schema: Schema, path: Path) -> tuple[str, dict[str, str]]:
    """Return a path as XPath in which every name has a prefix, and the prefixes' namespaces."""
    parts, namespaces = [], {}
    for node, selectors in _resolved(schema, path):
        prefix = node.module.prefix
        namespaces[prefix] = node.module.namespace
        parts.append(f"/{prefix}:{node.name}")
        for leaf, value in selectors:
            text, needed = leaf.type.xml(value, None)
            namespaces.update(needed)
            parts.append(f"[{'.' if leaf is node else f'{prefix}:{leaf.name}'}={_literal(text)}]")
    return "".join(parts) or "/", namespaces


def text_of(schema: Schema, path: Path) -> str:
    """Return a path for people, which is also the form of RFC 7951 section 6.11."""
    parts = []
    for node, selectors in _resolved(schema, path):
        parts.append(f"/{node.member}")
        for leaf, value in selectors:
            parts.append(
                f"[{'.' if leaf is node else leaf.name}={_literal(leaf.type.text(value))}]"
            )
    return "".join(parts) or "/"


def resource_of(schema: Schema, path: Path) -> str:
    """Return a path as a data resource identifier (RFC 8040 section 3.5.3)."""
    parts = []
    for node, selectors in _resolved(schema, path):
        keys = ",".join(quote(leaf.type.text(value), safe="") for leaf, value in selectors)
        parts.append(f"/{node.member}={keys}" if selectors else f"/{node.member}")
    return "".join(parts) or "/"


def parse_path(
    schema: Schema, text: str, partial: bool = False, resolve: Resolver | None = None
) -> Path:
    """Read an instance identifier, whose prefixes are module names unless ``resolve`` is given.

    With ``partial``, keys may be left out, as in RFC 8341: a step without any is a bare name,
    and a missing one of several is None. Raises ValueError.
    """
    resolve = resolve or schema.modules.name_resolver(None)
    term = parse_xpath(text, _prefixes(text, resolve)).term
    if not isinstance(term, Location) or not term.absolute or not (term.steps or partial):
        raise ValueError("it is not an absolute path")
    node, path = schema.root, []
    for step in term.steps:
        if step.axis != "child" or step.name is None:
            raise ValueError("a step is not the name of a node")
        name = f"{step.module}:{step.name}" if step.module else step.name
        holders = [holder for holder in (node, node.input, node.output) if holder]
        child = next(filter(None, (holder.child(name) for holder in holders)), None)
        if child is None:
            raise ValueError(f"there is no node {name!r}{suggestion(name, node.children)}")
        node = child
        path.append(_step(node, step, partial, resolve))
    return tuple(path)


def _prefixes(text: str, resolve: Resolver) -> Mapping[str | None, str]:
    used = {token.text.rpartition(":")[0] for token in tokenize(text) if token.kind == "name"}
    return {prefix: module for prefix in used if prefix and (module := resolve(prefix))}


def _step(node: SchemaNode, step: LocationStep, partial: bool, resolve: Resolver) -> Step:
    leaves: dict[str | None, SchemaNode] = {key: node.children[key] for key in node.keys}
    if node.kind is Kind.LEAF_LIST:
        leaves[None] = node
    given = dict(_equality(node, predicate) for predicate in step.predicates)
    if len(given) < len(step.predicates) or not given.keys() <= leaves.keys():
        raise ValueError(f"a predicate of {node.name!r} is not one of its keys")
    if len(given) < len(leaves) and not partial:
        raise ValueError(f"it does not say which {node.name!r}")
    if not given:
        return node.member

    def scope(prefix: str | None) -> str | None:
        return resolve(prefix) if prefix else node.module.name

    try:
        key = [
            leaf.type.parse(given[n], scope) if n in given else None for n, leaf in leaves.items()
        ]
    except BadValue as error:
        raise ValueError(f"a key of {node.name!r} {error.reason}") from None
    return node.member, key[0] if len(key) == 1 else tuple(key)


def _equality(node: SchemaNode, term: Term) -> tuple[str | None, str]:
    """Return the member that a predicate names, or None for the node itself, and its text."""
    match term:
        case Operation(("=",), (Location((step,), False, None), Literal(value))):
            if step.axis == "self":
                return None, _text(value)
            if step.axis == "child" and step.name:
                own = step.module in (None, node.module.name)
                return step.name if own else f"{step.module}:{step.name}", _text(value)
    raise ValueError("a predicate is not of the form [key='value']")


def _text(literal: str | float) -> str:
    if isinstance(literal, str):
        return literal
    # With more digits, a float may stand for the key of another entry.
    if literal >= 1e15 or float(text := f"{literal:.15g}") != literal:
        raise ValueError("a number of more than 15 digits must be in quotes")
    return format(Decimal(text), "f")


@dataclass(eq=False, repr=False, kw_only=True)
class InstanceIdentifier(Type):
    """instance-identifier; the value is a str in the form of `text_of`."""

    schema: Schema
    require_instance: bool

    @property
    def prefixed(self) -> bool:
        return True

    def parse(self, text: str, resolve: Resolver) -> str:
        try:
            return text_of(self.schema, parse_path(self.schema, text, resolve=resolve))
        except ValueError as error:
            raise BadValue(f"is not an instance identifier: {error}") from None

    def xml(self, value: str, context: Module | None) -> tuple[str, dict[str, str]]:
        try:
            return xpath_of(self.schema, parse_path(self.schema, value, partial=True))
        except ValueError:
            # A key that holds both kinds of quote is written with concat().
            return value, _declarations(value, self.schema.modules)


@dataclass(eq=False, repr=False, kw_only=True)
class XPathText(Type):
    """``yang:xpath1.0``; the value is a str whose prefixes are module names."""

    modules: Modules

    @property
    def prefixed(self) -> bool:
        return True

    def parse(self, text: str, resolve: Resolver) -> str:
        text = text.strip()
        try:
            prefixes = _prefixes(text, resolve)
            # The one variable that there is belongs to RFC 8341 section 3.5.2.
            has_user = "ietf-netconf-acm:node-instance-identifier" in self.typedefs
            parse_xpath(text.replace("$USER", "'USER'") if has_user else text, prefixes)
        except XPathError as error:
            raise BadValue(f"is not valid XPath: {error}") from None
        for kind, name, start in reversed(list(tokenize(text))):
            if kind == "name" and (prefix := name.rpartition(":")[0]):
                text = text[:start] + prefixes[prefix] + text[start + len(prefix) :]
            elif kind == "literal" and (identity := self._identity(name[1:-1], resolve)):
                text = text[: start + 1] + identity + text[start + len(name) - 1 :]
        return text

    def _identity(self, literal: str, resolve: Resolver) -> str | None:
        """Return the identity that a literal names: its prefix, too, is lost with the document."""
        prefix, _, name = literal.rpartition(":")
        identity = f"{resolve(prefix)}:{name}" if prefix else None
        return identity if identity in self.modules.ancestors else None

    def xml(self, value: str, context: Module | None) -> tuple[str, dict[str, str]]:
        return value, _declarations(value, self.modules)


def _declarations(text: str, modules: Modules) -> dict[str, str]:
    return {name: module.namespace for name, module in modules.items() if f"{name}:" in text}
