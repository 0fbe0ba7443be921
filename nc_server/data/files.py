"""Configuration files: XML, bare or in the wrappers of NETCONF, or JSON."""

import json
import re

from lxml import etree

from nc_server.data.anydata import Element
from nc_server.data.json_reader import parse_json, tree_from_json
from nc_server.data.lines import JSON_WRAPPER, json_line, xml_line
from nc_server.data.patch import Edit
from nc_server.data.tree import Entries, Node, Path, walk_entries
from nc_server.data.xml_document import PROLOG, edit_from_xml, parse_xml, tree_from_xml
from nc_server.errors import DataError
from nc_server.schema import Kind, Schema, SchemaNode
from nc_server.schema.types import WHITESPACE

_JSON = re.compile(rb"\s*[{\[/]")
_STRING_OR_COMMENT = re.compile(rb'("(?:[^"\\]++|\\.)*+"?)|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
_VALUE_ON_ITS_OWN_LINE = re.compile(rb">[ \t\r]*+\n\s*+[^<\s]")
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*\sencoding\s*=\s*["']([\w.-]+)""")
_WRAPPED = re.compile(rb"<!|<(?:[\w.-]+:)?(?:config|data|rpc-reply|rpc|edit-config)[\s/>]")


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
        message += "; save the file as UTF-8, or declare its encoding"
        raise DataError("malformed-message", message, line=line) from None
    except (LookupError, UnicodeError):
        raise DataError("malformed-message", f"unknown encoding {encoding!r}", line=1) from None


def _prepared(document: bytes) -> bytes:
    """Return a file in UTF-8; if it is JSON, with its comments blanked and its lines kept."""
    if not document.isascii() or b"\0" in document:
        document = decode_text(document).encode()
    if _JSON.match(document) and (b"//" in document or b"/*" in document):
        return _STRING_OR_COMMENT.sub(lambda m: m[1] or b" " + b"\n" * m[0].count(b"\n"), document)
    return document


def read_config(schema: Schema, document: bytes, *, skip_state: bool = False) -> Node:
    """Read a whole configuration. Names, types, keys and choices are checked; no constraint is.

    With ``skip_state``, state is left out instead of refused, so that a saved ``<get>`` reply
    can be read. Attributes are then ignored.
    """
    document = _prepared(document)
    if _JSON.match(document):
        content = parse_json(document)
        if isinstance(content, dict) and list(content) == [JSON_WRAPPER]:
            content = content[JSON_WRAPPER]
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
    document = _prepared(document)
    if _JSON.match(document):
        return Edit(read_config(schema, document), default_operation)
    return edit_from_xml(schema, _config_element(document, schema), default_operation)


def config_element(document: bytes) -> Element:
    """Return the element of an XML file whose children are the top-level nodes."""
    return _config_element(_prepared(document), None)


def _config_element(document: bytes, schema: Schema | None) -> Element:
    prolog = PROLOG.match(document)
    start = prolog.end() if prolog else 0
    if not document.startswith(b"<", start):
        raise DataError("malformed-message", "the document is neither XML nor JSON", line=1)
    if not _WRAPPED.match(document, start):
        # There may be several top-level nodes, and XML allows one.
        document = b"".join((document[:start], b"<config>", document[start:], b"</config>"))
    indented = _VALUE_ON_ITS_OWN_LINE.search(document)
    element = parse_xml(document, schema=None if indented else schema)
    for each in element.iter() if indented else ():
        if each.text and each.text.lstrip(" \t").startswith("\n"):
            each.text = each.text.strip(WHITESPACE)
    while etree.QName(element).localname not in ("config", "data"):
        element = _unwrapped(element)
    return element


def _unwrapped(wrapper: Element) -> Element:
    """Return what a saved request or reply holds, unless something that matters would be lost."""
    name = etree.QName(wrapper).localname
    for option in wrapper.iterchildren("{*}default-operation", "{*}test-option"):
        if (text := (option.text or "").strip()) in ("replace", "none", "test-only"):
            message = f"only <config> is read from a file, so {text!r} would have no effect"
            message += f"; take <{etree.QName(option).localname}> out"
            raise DataError("operation-not-supported", message, line=option.sourceline)
    inner = list(wrapper.iterchildren("{*}config", "{*}data", "{*}edit-config"))
    if not inner:
        message = f"<{name}> holds no configuration"
        raise DataError("missing-element", message, line=wrapper.sourceline)
    if len(inner) > 1:
        message = f"<{name}> holds more than one configuration"
        raise DataError("bad-element", message, line=inner[1].sourceline)
    return inner[0]


def line_of(schema: Schema, document: bytes, path: Path) -> int | None:
    """Return the line of the node at a path, or of its nearest ancestor, in a file."""
    try:
        document = _prepared(document)
        if _JSON.match(document):
            parse_json(document)
            return json_line(schema, document.decode(), path)
        return xml_line(schema, _config_element(document, None), path)
    except DataError:
        return None
