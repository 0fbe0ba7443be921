"""The attributes of an edit: operation, insert, key, value and default."""

import re
from typing import Any, NamedTuple

from lxml import etree

from nc_server.data.anydata import Element
from nc_server.data.patch import OPERATIONS, PLACES, REMOVALS
from nc_server.data.reading import DEFAULT_NAMESPACE, NETCONF_NAMESPACE, YANG_NAMESPACE, quoted
from nc_server.data.tree import Key
from nc_server.errors import DataError
from nc_server.schema import BadValue, Kind, Schema, SchemaNode

_NAMESPACES = {
    "operation": NETCONF_NAMESPACE,
    "insert": YANG_NAMESPACE,
    "key": YANG_NAMESPACE,
    "value": YANG_NAMESPACE,
    "default": DEFAULT_NAMESPACE,
}
# Without its namespace an attribute is honoured too: ignoring it would turn a delete into a merge.
_NAMES = {
    spelling: name
    for name, namespace in _NAMESPACES.items()
    for spelling in (name, f"{{{namespace}}}{name}")
}
_PREDICATE = re.compile(r"""\s*\[\s*(?:[\w.-]+:)?([\w.-]+)\s*=\s*(?:'([^']*)'|"([^"]*)")\s*\]\s*""")


class Attributes(NamedTuple):
    """What the attributes of an element ask for. ``default`` is that of RFC 6243 section 6."""

    operation: str | None = None
    insert: str | None = None
    point: Key = None
    default: bool = False


def attribute_error(
    node: SchemaNode, name: str, message: str, tag: str = "bad-attribute"
) -> DataError:
    """Return a refusal that names an attribute."""
    return DataError(tag, message, info={"bad-attribute": name, "bad-element": node.name})


def read_attributes(schema: Schema, node: SchemaNode, element: Element) -> Attributes:
    """Read and check the attributes of an element of an edit."""
    given: dict[str, str] = {}
    for spelling, text in element.items():
        name = _NAMES.get(spelling)
        if name is None or name in given:
            message = f"the attribute {quoted(spelling)} is unknown or repeated"
            raise attribute_error(
                node, etree.QName(spelling).localname, message, "unknown-attribute"
            )
        given[name] = text
    operation = _one_of(node, "operation", given, OPERATIONS)
    insert = _one_of(node, "insert", given, PLACES)
    default = _one_of(node, "default", given, ("true", "1", "false", "0")) in ("true", "1")
    if operation in REMOVALS and node.is_key:
        message = f"the key {node.name!r} cannot be deleted; delete its entry instead"
        raise attribute_error(node, "operation", message)
    if insert and not node.user_ordered:
        raise attribute_error(node, "insert", f"{node.name!r} is not ordered by the user")
    name = "key" if node.kind is Kind.LIST else "value"
    point = None
    if insert in ("before", "after"):
        if name not in given:
            message = f'insert="{insert}" needs the attribute {name!r}'
            raise attribute_error(node, name, message, "missing-attribute")
        point = _point(schema, node, element, name, given.pop(name))
    for stray in given:
        message = f'the attribute {stray!r} has no meaning here; see insert="before" or "after"'
        raise attribute_error(node, stray, message)
    return Attributes(operation, insert, point, default)


def _one_of(
    node: SchemaNode, name: str, given: dict[str, str], allowed: tuple[str, ...]
) -> str | None:
    text = given.pop(name, None)
    if text is not None and text not in allowed:
        message = f"the {name} {quoted(text)} is not one of {', '.join(allowed)}"
        raise attribute_error(node, name, message)
    return text


def _point(schema: Schema, node: SchemaNode, element: Element, name: str, text: str) -> Any:
    resolve = schema.modules.xml_resolver(element.nsmap, node.module.name)
    try:
        if node.kind is Kind.LEAF_LIST:
            return node.type.read(text, resolve)
        texts = {key: single or double for key, single, double in _PREDICATE.findall(text)}
        if _PREDICATE.sub("", text) or texts.keys() != set(node.keys):
            wanted = "".join(f"[{key}='...']" for key in node.keys)
            raise BadValue(f"is not of the form {wanted}")
        return node.key_of({k: node.children[k].type.read(v, resolve) for k, v in texts.items()})
    except BadValue as error:
        raise attribute_error(node, name, f"the {name} {quoted(text)} {error.reason}") from None
