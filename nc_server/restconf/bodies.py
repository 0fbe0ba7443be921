"""Reads the one data node that the body of a request holds."""

from typing import Any

from lxml import etree

from nc_server.data import Node, parse_json, parse_xml, tree_from_json, tree_from_xml
from nc_server.errors import DataError
from nc_server.pacing import pause
from nc_server.restconf.errors import bad_request
from nc_server.restconf.media import Encoding
from nc_server.schema import Kind, Schema, SchemaNode


class Body:
    """A parsed body. `name` is its top node's, as ``module:name``. Its methods run paced."""

    def __init__(self, schema: Schema, encoding: Encoding, data: bytes, max_depth: int) -> None:
        self._schema = schema
        self._element = None
        if encoding is Encoding.XML:
            self._element = parse_xml(data, max_depth=max_depth)
            self.name = self._name_of(etree.QName(self._element))
            for attribute in self._element.attrib:
                message = f"the attribute {attribute!s} has no meaning in RESTCONF"
                raise DataError("unknown-attribute", message)
            return
        content = parse_json(data)
        if not isinstance(content, dict) or len(content) != 1:
            raise bad_request("the body must be a JSON object with exactly one member")
        _check_depth(content, max_depth)
        ((self.name, self._content),) = content.items()

    def _name_of(self, tag: etree.QName) -> str:
        module = self._schema.modules.by_namespace.get(tag.namespace or "")
        if module is None and tag.namespace:
            message = f"no module has the namespace {tag.namespace}"
            raise DataError("unknown-namespace", message, info={"bad-namespace": tag.namespace})
        return f"{module.name}:{tag.localname}" if module else tag.localname

    def expect(self, module: str, name: str) -> None:
        """Refuse a body that holds something else. The module may go unsaid."""
        if self.name not in (name, f"{module}:{name}"):
            raise bad_request(f"the body must hold {module}:{name}, not {self.name[:80]}")

    def members(self, node: SchemaNode) -> Node:
        """Read the top node as the datastore, a container, one list entry or an input."""
        if self._element is not None:
            return tree_from_xml(self._schema, self._element, node)
        content = self._content
        if node.kind is Kind.LIST and isinstance(content, list):
            content = _only(node, content)
        return tree_from_json(self._schema, content, node)

    def leaf(self, node: SchemaNode) -> Any:
        """Read the top node as a leaf, one value of a leaf-list, or anydata."""
        if self._element is None:
            read = tree_from_json(self._schema, {node.member: self._content}, node.parent)
        else:
            holder = etree.Element("parent")
            holder.append(self._element)
            read = tree_from_xml(self._schema, holder, node.parent)
        value = read.get(node.member, ())
        return _only(node, value) if node.kind is Kind.LEAF_LIST else value


def _only(node: SchemaNode, items: list[Any] | tuple[Any, ...]) -> Any:
    if len(items) != 1:
        raise bad_request(f"the body must hold exactly one {node.name!r}; PATCH their parent")
    return items[0]


def _check_depth(content: object, max_depth: int) -> None:
    """Count objects only, to agree with the nesting of XML elements."""
    pending = [(content, 0)]
    while pending:
        item, depth = pending.pop()
        if isinstance(item, dict):
            if depth >= max_depth:
                raise DataError("too-big", f"objects are nested more than {max_depth} deep")
            pending += [(v, depth + 1) for v in item.values() if isinstance(v, dict | list)]
        elif isinstance(item, list):
            pending += [(v, depth) for v in item if isinstance(v, dict | list)]
        pause()
