"""Finds the line of a node in its file, for an error that was found after reading."""

import json
import re
from collections.abc import Iterator

from nc_server.data.anydata import Element
from nc_server.data.tree import Path, member_of
from nc_server.schema import BadValue, Kind, Schema, SchemaNode

JSON_WRAPPER = "ietf-restconf:data"

_JSON_GAP = re.compile(r"[\s,:]*")


def _json_items(text: str, start: int) -> Iterator[tuple[object, int]]:
    """Yield each value, and each member name, of the array or object at an offset, and its own."""
    decoder, position = json.JSONDecoder(), start + 1
    while text[start] in "[{" and (gap := _JSON_GAP.match(text, position)):
        if text[gap.end()] in "]}":
            return
        value, position = decoder.raw_decode(text, gap.end())
        yield value, gap.end()


def _json_member(text: str, start: int, names: tuple[str, ...]) -> int | None:
    items = _json_items(text, start)
    return next(
        (at for (name, _), (_, at) in zip(items, items, strict=False) if name in names), None
    )


def json_line(schema: Schema, text: str, path: Path) -> int | None:
    """Return the line of a node, or of its nearest ancestor, in well-formed JSON."""
    node, start, line = schema.root, len(text) - len(text.lstrip()), None
    start = _json_member(text, start, (JSON_WRAPPER,)) or start
    for step in path:
        child = node.children.get(member_of(step))
        names = (child.member, f"{child.module.name}:{child.name}") if child else (member_of(step),)
        found = _json_member(text, start, names)
        if child and found and not isinstance(step, str):
            items = _json_items(text, found)
            found = next(
                (at for item, at in items if _json_has(schema, child, item, step[1])), None
            )
        if found:
            line = text.count("\n", 0, found) + 1
        if not (child and found):
            break
        node, start = child, found
    return line


def _json_has(schema: Schema, node: SchemaNode, item: object, key: object) -> bool:
    if node.kind is Kind.LIST:
        return isinstance(item, dict) and all(
            _json_has(schema, node.children[name], item.get(name), value)
            for name, value in node.key_leaves(key).items()
        )
    try:
        return bool(
            node.type.from_json(item, schema.modules.name_resolver(node.module.name)) == key
        )
    except BadValue:
        return False


def xml_line(schema: Schema, element: Element, path: Path) -> int | None:
    """Return the line of a node, or of its nearest ancestor, below a ``<config>``."""
    node, line = schema.root, None
    for step in path:
        child = node.children.get(member_of(step))
        if child is None:
            break
        candidates = element.iterchildren(child.tag)
        found = next(
            (e for e in candidates if isinstance(step, str) or _has(schema, child, e, step[1])),
            None,
        )
        if found is None:
            break
        node, element, line = child, found, found.sourceline
    return line


def _has(schema: Schema, node: SchemaNode, element: Element | None, key: object) -> bool:
    """Tell whether an element is the list entry with this key, or the leaf with this value."""
    if element is None:
        return False
    if node.kind is Kind.LIST:
        leaves = [(node.children[name], value) for name, value in node.key_leaves(key).items()]
        return all(_has(schema, leaf, element.find(leaf.tag), value) for leaf, value in leaves)
    resolve = schema.modules.xml_resolver(element.nsmap, node.module.name)
    try:
        return bool(node.type.read(element.text or "", resolve) == key)
    except BadValue:
        return False
