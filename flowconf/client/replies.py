"""Turns the XML of replies into RFC 7951 JSON data, and `<rpc-error>` into `Refused`.

The schema says what is a list and what is a number. What it does not know, as a newer node may
send, is kept as xmltodict read it.
"""

from contextlib import suppress
from functools import lru_cache

import xmltodict
from ncclient.operations import RPCError

from flowconf.client.values import Json
from flowconf.errors import Refused
from flowconf.model import schema
from nc_server.schema import BadValue, Kind, SchemaNode, parse_path, text_of


def read_xml(xml: str) -> Json:
    """Return the children of a message's root element, by "namespace name"."""
    (content,) = xmltodict.parse(
        xml,
        process_namespaces=True,
        namespace_separator=" ",
        xml_attribs=False,
        strip_whitespace=False,
    ).values()
    return content if isinstance(content, dict) else {}


def to_json(parent: SchemaNode, content: object) -> Json:
    """Return what xmltodict read from an element as the children of `parent`."""
    result: Json = {}
    for tag, value in content.items() if isinstance(content, dict) else ():
        node = _children(parent).get(tag)
        if node is None:
            if tag != "#text":
                result[tag.rpartition(" ")[2]] = value
        elif node.kind in (Kind.LIST, Kind.LEAF_LIST):
            entries = value if isinstance(value, list) else [value]
            result[node.member] = [_value(node, entry) for entry in entries]
        else:
            result[node.member] = _value(node, value)
    return result


@lru_cache(maxsize=4096)
def _children(parent: SchemaNode) -> dict[str, SchemaNode]:
    nodes = (*parent.children.values(), *parent.operations.values())
    return {f"{node.module.namespace} {node.name}": node for node in nodes}


def _value(node: SchemaNode, content: object) -> object:
    if node.kind is Kind.ANYDATA:
        return to_json(schema().root, content)
    if node.kind not in (Kind.LEAF, Kind.LEAF_LIST):
        return to_json(node, content)
    text = content.get("#text") if isinstance(content, dict) else content
    value = _leaf(node, str(text or ""))
    # The type "empty" is a list in JSON, and the cached one must not reach a caller.
    return list(value) if isinstance(value, list) else value


@lru_cache(maxsize=4096)
def _leaf(node: SchemaNode, text: str) -> object:
    resolve = schema().modules.xml_resolver({}, node.module.name)
    try:
        return node.type.to_json(node.type.parse(text, resolve))
    except BadValue:
        return text


def refusal(error: RPCError) -> Refused:
    """Return the first `<rpc-error>` of a reply, with its path in the readable form."""
    first = error.errlist[0] if error.errlist else error
    element = first.xml.find("{*}error-path")
    path = (first.path or "").strip()
    if element is not None:
        resolve = schema().modules.xml_resolver(element.nsmap, None)
        with suppress(ValueError):
            path = text_of(schema(), parse_path(schema(), path, partial=True, resolve=resolve))
    cause = (first.message or first.tag).strip()
    return Refused(cause, tag=first.tag, path=None if path in ("", "/") else path)
