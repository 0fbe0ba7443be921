"""The query parameters ``fields`` and ``depth`` (RFC 8040 sections 4.8.2 and 4.8.3)."""

import re
from collections.abc import Callable
from typing import Any, TypeAlias

from nc_server.data import Node
from nc_server.data.metadata import Annotated, Truncated
from nc_server.data.view import as_mapping, has_data, mapped
from nc_server.restconf.errors import bad_request
from nc_server.schema import Kind, SchemaNode

Fields: TypeAlias = dict[str, "Fields | None"]
"""The members that are wanted; None stands for all of a member."""

_DEEPEST = 65535


def parse_depth(text: str) -> int | None:
    """Read a depth; None is unbounded."""
    if text == "unbounded":
        return None
    if not re.fullmatch(r"[0-9]{1,5}", text) or not 1 <= int(text) <= _DEEPEST:
        raise bad_request(f"depth is a number from 1 to {_DEEPEST}, or unbounded")
    return int(text)


def parse_fields(node: SchemaNode, text: str) -> Fields:
    """Read an expression such as ``name;match/ipv4(port;protocol)``."""
    tokens = ["", *reversed(re.findall(r"[;/()]|[^;/()]+", text))]
    fields: Fields = {}
    _expression(node, tokens, fields)
    if tokens != [""]:
        raise bad_request(f"fields has an unexpected {tokens[-1]!r}")
    return fields


def _take(tokens: list[str], mark: str) -> bool:
    return tokens[-1] == mark and bool(tokens.pop())


def _expression(node: SchemaNode, tokens: list[str], fields: Fields) -> None:
    _path(node, tokens, fields)
    while _take(tokens, ";"):
        _path(node, tokens, fields)


def _path(node: SchemaNode, tokens: list[str], fields: Fields) -> None:
    child = node.child(tokens[-1])
    if child is None or child.member not in node.children:
        raise bad_request(f"fields: {node.name or 'data'!r} has no child {tokens[-1]!r}")
    tokens.pop()
    if tokens[-1] not in ("/", "("):
        fields[child.member] = None
        return
    inner = fields.setdefault(child.member, {})
    inner = {} if inner is None else inner  # All of it is wanted already.
    if tokens.pop() == "/":
        _path(child, tokens, inner)
        return
    _expression(child, tokens, inner)
    if not _take(tokens, ")"):
        raise bad_request("fields lacks a closing parenthesis")


def shaped(node: SchemaNode, value: Any, fields: Fields | None, depth: int | None) -> Any:
    """Return a lazy view of a member, cut down. List entries always keep their keys."""
    if node.kind is Kind.LIST:
        return mapped(as_mapping(value), lambda _, entry: _interior(node, entry, fields, depth))
    if node.kind in (Kind.ROOT, Kind.CONTAINER):
        return _interior(node, value, fields, depth)
    return value


def _interior(node: SchemaNode, value: Node, fields: Fields | None, depth: int | None) -> Any:
    def member(name: str, inner: Any) -> Any:
        child = node.children[name]
        if fields is None:
            return shaped(child, inner, None, depth and depth - 1)
        if name in fields:
            # What `fields` names, and the way to it, is at depth 1.
            return shaped(child, inner, fields[name], depth)
        return inner if child.is_key else None

    if fields is None and depth is None:
        return value
    if fields is None and depth == 1:
        return Truncated(node, value) if has_data(node, value) else None
    return changed(value, member)


def changed(value: Node, change: Callable[[str, Any], Any]) -> Node:
    """Return a lazy node with each member changed or left out, and with its metadata."""
    lazy = mapped(value, change)
    return Annotated(lazy, value.metadata) if isinstance(value, Annotated) else lazy
