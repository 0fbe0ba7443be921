"""Writes trees as JSON (RFC 7951, with metadata as in RFC 7952), in pieces."""

import json
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

from nc_server.data.anydata import Fragment, Markup
from nc_server.data.metadata import Annotated, Truncated
from nc_server.data.tree import Node, keys_of, walk_entries
from nc_server.schema import Kind, Schema, SchemaNode

_PIECE = 32 * 1024
_dumps = json.JSONEncoder(separators=(",", ":")).encode

_Metadata = dict[str, str | bool]


def _members(
    parent: SchemaNode, node: Node, qualified: bool
) -> Iterator[tuple[str, SchemaNode, Any, _Metadata]]:
    """Yield the name, schema node, value and metadata of each member, in the schema's order."""
    holder = parent.input or parent
    found = filter(None, map(holder.child, keys_of(node)))
    for child in sorted(found, key=lambda each: each.index):
        value = node.get(child.member)
        if value is not None:
            name = f"{child.module.name}:{child.name}" if qualified else child.member
            metadata = node.metadata(child.member) if isinstance(node, Annotated) else {}
            yield name, child, value, metadata


def _object(
    schema: Schema, parent: SchemaNode, node: Node, qualified: bool, own: _Metadata
) -> dict[str, Any]:
    if type(node) is dict and not (qualified or own):
        return _plain_object(schema, parent, node)
    result: dict[str, Any] = {}
    for name, child, value, metadata in _members(parent, node, qualified):
        result |= _encoded(schema, name, child, value, metadata)
    if own and (result or not _vanishes(parent, node)):
        result["@"] = own
    return result


def _plain_object(schema: Schema, parent: SchemaNode, node: Node) -> dict[str, Any]:
    """Encode a stored node, which has no metadata, by a plan kept for its members."""
    result = {}
    for member, child, encode in _plan(parent, tuple(node)):
        value = node[member]
        if value is not None and encode is not None:
            result[member] = encode(value)
        elif value is not None:
            result |= _encoded(schema, member, child, value, {})
    return result


@lru_cache(maxsize=4096)
def _plan(
    parent: SchemaNode, members: tuple[str, ...]
) -> list[tuple[str, SchemaNode, Callable[[Any], object] | None]]:
    holder = parent.input or parent
    return [
        (member, child, child.type.to_json if child.kind is Kind.LEAF else None)
        for member, child in (holder.children | holder.operations).items()
        if member in members
    ]


def _vanishes(node: SchemaNode, value: Node) -> bool:
    """Tell whether a node is left out when it is empty."""
    return node.is_structural and not isinstance(value, Truncated)


def _encoded(
    schema: Schema, name: str, node: SchemaNode, value: Any, metadata: _Metadata
) -> dict[str, Any]:
    """Return the JSON members for one member of a node."""
    if node.kind is Kind.CONTAINER:
        inner = _object(schema, node, value, False, metadata)
        return {name: inner} if inner or not _vanishes(node, value) else {}
    if node.kind is Kind.LEAF:
        return {name: node.type.to_json(value)} | ({f"@{name}": metadata} if metadata else {})
    if node.kind is Kind.LEAF_LIST:
        items = [node.type.to_json(item) for item in value]
        notes = {f"@{name}": [metadata] * len(items)} if metadata else {}
        return {name: items} | notes if items else {}
    if node.kind is Kind.LIST:
        items = [_object(schema, node, entry, False, metadata) for _, entry in walk_entries(value)]
        return {name: items} if items else {}
    if node.kind is Kind.ANYDATA:
        return {name: _anydata(schema, value)}
    return {name: _object(schema, node, value, False, metadata)}


def _anydata(schema: Schema, value: Any) -> object:
    if isinstance(value, Markup):
        # Without a schema, XML has no faithful form in JSON (RFC 7951 section 3).
        return value.outer_xml()
    if isinstance(value, str):
        return value
    fragment = value if isinstance(value, Fragment) else Fragment(schema.root, value)
    return _object(schema, fragment.parent, fragment.node, True, {})


def tree_to_json(schema: Schema, node: Node, parent: SchemaNode | None = None) -> dict[str, Any]:
    """Return a node as the object that stands for ``parent``, or for the top level."""
    return _object(schema, parent or schema.root, node, False, {})


def _pieces(
    schema: Schema, parent: SchemaNode, node: Node, qualified: bool, own: _Metadata
) -> Iterator[str]:
    """Yield the text between the braces of an object, a list entry at a time."""
    comma = ""
    for name, child, value, metadata in _members(parent, node, qualified):
        if child.kind is Kind.LIST:
            opening, closing, separator = f'{comma}"{name}":[', "]", ","
            entries = (entry for _, entry in walk_entries(value))
            inner = (_dumps(_object(schema, child, entry, False, metadata)) for entry in entries)
        elif child.kind is Kind.CONTAINER and _vanishes(child, value):
            opening, closing, separator = f'{comma}"{name}":{{', "}", ""
            inner = (piece for piece in _pieces(schema, child, value, False, metadata))
        else:
            opening, closing, separator = comma, "", ""
            text = _dumps(_encoded(schema, name, child, value, metadata))[1:-1]
            inner = (piece for piece in [text] if piece)
        if (first := next(inner, None)) is not None:
            yield opening + first
            yield from (separator + piece for piece in inner)
            yield closing
            comma = ","
    if own and comma:
        yield f',"@":{_dumps(own)}'


def write_json(
    schema: Schema, node: Node, write: Callable[[str], object], parent: SchemaNode | None = None
) -> None:
    """Write a node as one object, whose own members all have their module's name."""
    out, size = ["{"], 0
    for piece in _pieces(schema, parent or schema.root, node, True, {}):
        out.append(piece)
        size += len(piece)
        if size > _PIECE:
            write("".join(out))
            out, size = [], 0
    write("".join(out) + "}")


def to_json(
    schema: Schema, node: Node, parent: SchemaNode | None = None, indent: bool = False
) -> str:
    """Return what `write_json` writes; with ``indent``, in lines for people to read."""
    content = _object(schema, parent or schema.root, node, True, {})
    return json.dumps(content, indent=2, ensure_ascii=False) + "\n" if indent else _dumps(content)
