"""Configuration files: XML, bare or in the wrappers of NETCONF, or JSON."""

import json
import re
from collections.abc import Iterator

from lxml import etree

from nc_server.data.anydata import Element
from nc_server.data.json_reader import parse_json, tree_from_json
from nc_server.data.patch import Edit
from nc_server.data.tree import Entries, Node, Path, member_of, walk_entries
from nc_server.data.xml_document import PROLOG, edit_from_xml, parse_xml, tree_from_xml
from nc_server.errors import DataError
from nc_server.schema import BadValue, Kind, Schema, SchemaNode

_JSON = re.compile(rb"\s*[{\[]")
_JSON_GAP = re.compile(r"[\s,:]*")
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.-]+)""")
_WRAPPED = re.compile(rb"<!|<(?:[\w.-]+:)?(?:config|data|rpc-reply|rpc|edit-config)[\s/>]")
_JSON_WRAPPER = "ietf-restconf:data"


def decode_text(document: bytes) -> str:
    """Decode a file: UTF-8, UTF-16 or UTF-32, or what an XML declaration names."""
    declared = _DECLARED_ENCODING.match(document)
    # Every format that we read starts with ASCII, so JSON's way of telling suits them all.
    encoding: str = json.detect_encoding(document)
    if declared and not declared[1].lower().startswith(b"utf"):
        encoding = declared[1].decode()
    try:
        return document.decode(encoding)
    except UnicodeDecodeError as error:
        line = document[: error.start].decode(encoding, "replace").count("\n") + 1
        message = f"the text is not valid {encoding.removesuffix('-sig').upper()}: {error.reason}"
        raise DataError("malformed-message", message, line=line) from None
    except (LookupError, UnicodeError):
        raise DataError("malformed-message", f"unknown encoding {encoding!r}", line=1) from None


def _in_utf8(document: bytes) -> bytes:
    return (
        document if document.isascii() and b"\0" not in document else decode_text(document).encode()
    )


def read_config(schema: Schema, document: bytes, *, skip_state: bool = False) -> Node:
    """Read a whole configuration. Names, types, keys and choices are checked; no constraint is.

    With ``skip_state``, state is left out instead of refused, so that a saved ``<get>`` reply
    can be read. Attributes are then ignored.
    """
    document = _in_utf8(document)
    if _JSON.match(document):
        content = parse_json(document)
        if isinstance(content, dict) and list(content) == [_JSON_WRAPPER]:
            content = content[_JSON_WRAPPER]
        tree = tree_from_json(schema, content, state=skip_state)
    else:
        element = _config_element(document, None if skip_state else schema)
        tree = tree_from_xml(schema, element, state=skip_state)
    return _without_state(schema.root, tree) if skip_state else tree


def _without_state(parent: SchemaNode, node: Node) -> Node:
    result = {}
    for member, value in node.items():
        child = parent.children[member]
        if child.config and child.kind is Kind.LIST:
            entries = ((key, _without_state(child, entry)) for key, entry in walk_entries(value))
            value = Entries(entries, child.user_ordered)
        elif child.config and child.kind is Kind.CONTAINER:
            value = _without_state(child, value)
        if child.config and (value or not child.is_structural):
            result[member] = value
    return result


def read_edit(schema: Schema, document: bytes, default_operation: str = "merge") -> Edit:
    """Read an edit, which in XML may carry operations."""
    document = _in_utf8(document)
    if _JSON.match(document):
        return Edit(read_config(schema, document), default_operation)
    return edit_from_xml(schema, _config_element(document, schema), default_operation)


def config_element(document: bytes) -> Element:
    """Return the element of an XML file whose children are the top-level nodes."""
    return _config_element(_in_utf8(document), None)


def _config_element(document: bytes, schema: Schema | None) -> Element:
    prolog = PROLOG.match(document)
    start = prolog.end() if prolog else 0
    if not document.startswith(b"<", start):
        raise DataError("malformed-message", "the document is neither XML nor JSON", line=1)
    if not _WRAPPED.match(document, start):
        # There may be several top-level nodes, and XML allows one.
        document = b"".join((document[:start], b"<config>", document[start:], b"</config>"))
    element = parse_xml(document, schema=schema)
    while (name := etree.QName(element).localname) not in ("config", "data"):
        inner = next(element.iterchildren("{*}config", "{*}data", "{*}edit-config"), None)
        if inner is None:
            message = f"<{name}> holds no configuration"
            raise DataError("missing-element", message, line=element.sourceline)
        element = inner
    return element


def line_of(schema: Schema, document: bytes, path: Path) -> int | None:
    """Return the line of the node at a path, or of its nearest ancestor, in a file."""
    try:
        document = _in_utf8(document)
        if _JSON.match(document):
            parse_json(document)
            return _json_line(schema, document.decode(), path)
        return _xml_line(schema, _config_element(document, None), path)
    except DataError:
        return None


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


def _json_line(schema: Schema, text: str, path: Path) -> int | None:
    node, start, line = schema.root, len(text) - len(text.lstrip()), None
    start = _json_member(text, start, (_JSON_WRAPPER,)) or start
    for step in path:
        child = node.children.get(member_of(step))
        found = child and _json_member(
            text, start, (child.member, f"{child.module.name}:{child.name}")
        )
        if child and found and not isinstance(step, str):
            items = _json_items(text, found)
            found = next(
                (at for item, at in items if _json_has(schema, child, item, step[1])), None
            )
        if not (child and found):
            break
        node, start, line = child, found, text.count("\n", 0, found) + 1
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


def _xml_line(schema: Schema, element: Element, path: Path) -> int | None:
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
