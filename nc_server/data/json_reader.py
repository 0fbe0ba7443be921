"""Turns the JSON of RFC 7951 into trees, checking names, types, keys and choices."""

import json
from typing import Any

from lxml import etree

from nc_server.data import reading
from nc_server.data.anydata import Element, Markup
from nc_server.data.reading import Shared, bad_element
from nc_server.data.tree import Entries, Key, Node, Step
from nc_server.data.xml_document import parse_xml
from nc_server.errors import DataError
from nc_server.pacing import pause
from nc_server.schema import BadValue, Kind, Schema, SchemaNode


def parse_json(data: bytes) -> object:
    """Parse a JSON document in UTF-8, refusing a name that an object has twice."""
    try:
        return json.loads(data.decode("utf-8-sig"), object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        message = f"the JSON is not well-formed: {error.msg}"
        raise DataError("malformed-message", message, line=error.lineno) from None
    except ValueError as error:
        raise DataError("malformed-message", f"the JSON cannot be read: {error}") from None
    except RecursionError:
        raise DataError("too-big", "the JSON is nested too deep") from None


def _object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    result: dict[str, object] = {}
    for name, value in pairs:
        if name in result:
            raise bad_element(name, f"the member {reading.quoted(name)} is given more than once")
        result[name] = value
    pause()
    return result


def tree_from_json(
    schema: Schema, content: object, parent: SchemaNode | None = None, *, state: bool = False
) -> Node:
    """Read the members of an object as the children of ``parent``, or as top-level nodes."""
    return _Reader(schema, state).node(parent or schema.root, content)


def needs_entries(node: SchemaNode) -> bool:
    """Whether an empty array is refused here, as it would silently lift a restriction.

    That holds for a configured leaf-list, and for a list that is part of another list's entry.
    """
    if not node.config or node.kind is Kind.LEAF_LIST:
        return node.config
    above = node.parent
    while above is not None and above.kind is not Kind.LIST:
        above = above.parent
    return node.kind is Kind.LIST and above is not None


class _Reader:
    """Reads the objects of one document."""

    def __init__(self, schema: Schema, state: bool) -> None:
        self.schema = schema
        self.state = state
        self.values = Shared()
        self.nodes = Shared()

    def node(self, parent: SchemaNode, content: object) -> dict[str, Any]:
        if not isinstance(content, dict):
            raise bad_element(parent.name, f"{parent.name or 'data'!r} must be a JSON object")
        result: dict[str, Any] = {}
        empty: tuple[str, ...] = ()
        for name, item in content.items():
            child = parent.children.get(name) or self._child(parent, name)
            if child is None:
                continue
            if parent.config and not child.config and not self.state:
                raise reading.state_in_configuration(child)
            if child.member in result:
                raise reading.repeated(child).under(child.member)
            if child.kind is Kind.LEAF:
                result[child.member] = self._value(child, item)
            elif (value := self._content(child, item)) is not None:
                result[child.member] = value
            elif child.kind is Kind.CONTAINER:
                empty += (child.member,)
            elif not self.state and needs_entries(child):
                message = f"{child.name!r} has no value; give one, or take it out"
                raise bad_element(child.name, message).under(child.member)
        if parent.choices:
            reading.check_cases(parent, (*result, *empty))
        return result

    def _child(self, parent: SchemaNode, name: str) -> SchemaNode | None:
        if name.startswith("@") and self.state:
            return None
        child = parent.children.get(name.removeprefix(f"{parent.module.name}:"))
        if child is not None:
            return child
        bare = name.rpartition(":")[2]
        for meant in parent.children.values():
            if meant.name == bare:
                message = f"{reading.quoted(name)} must be written {meant.member!r}"
                raise bad_element(bare, message, "unknown-element")
        raise reading.unknown_element(parent, bare)

    def _content(self, node: SchemaNode, item: object) -> Any:
        if node.kind is Kind.LIST:
            return self._entries(node, _array(node, item))
        if node.kind is Kind.LEAF_LIST:
            return self._values(node, _array(node, item))
        try:
            if node.kind is Kind.ANYDATA:
                return self._markup(node, item)
            inner = self.node(node, item)
        except DataError as error:
            raise error.under(node.member) from None
        return self.nodes.node(inner) if inner or node.presence else None

    def _value(self, node: SchemaNode, item: object) -> Any:
        key = (node, item) if type(item) in (str, int) else None
        value = self.values.get(key)
        if value is not None:
            return value
        try:
            value = node.type.from_json(item, self.schema.modules.name_resolver(node.module.name))
        except BadValue as error:
            raise reading.bad_value(node, item, error).under(node.member) from None
        return self.values.keep(key, value) if key else value

    def _values(self, node: SchemaNode, items: list[object]) -> Any:
        values: dict[object, object] = {}
        for item in items:
            value = self._value(node, item)
            key = value if node.config else len(values)
            if key in values:
                raise reading.repeated(node).under((node.member, value))
            values[key] = value
            pause()
        return self.nodes.values_of(values.values()) if values else None

    def _entries(self, node: SchemaNode, items: list[object]) -> Any:
        entries: dict[Key, Node] = {}
        for item in items:
            try:
                entry = self.node(node, item)
                key = reading.key_of(node, entry) if node.keys else len(entries)
                if key in entries:
                    raise reading.repeated(node)
            except DataError as error:
                raise error.under(self._step(node, item)) from None
            entries[key] = entry
            pause()
        if not node.keys:
            return tuple(entries.values()) or None
        return Entries(entries, node.user_ordered or not node.config) or None

    def _step(self, node: SchemaNode, item: Any) -> Step:
        """Name the place of an error as well as the entry allows."""
        try:
            leaves = {name: self._value(node.children[name], item[name]) for name in node.keys}
        except (DataError, KeyError, TypeError):
            return node.member
        return (node.member, node.key_of(leaves)) if leaves else node.member

    def _markup(self, node: SchemaNode, item: object) -> Markup:
        """Read anydata: an object, by the names of its modules; or XML in a string."""
        try:
            if isinstance(item, str) and item.startswith("<"):
                return Markup(parse_xml(item.encode()))
            element = etree.Element(node.tag, nsmap={None: node.module.namespace})
            self._fill(element, node.module.namespace, item)
        except (ValueError, KeyError, RecursionError) as error:
            message = f"the content of {node.name!r} cannot be read: {error}"
            raise bad_element(node.name, message) from None
        return Markup(element)

    def _fill(self, element: Element, namespace: str, item: object) -> None:
        if not isinstance(item, dict):
            element.text = item if item is None or isinstance(item, str) else json.dumps(item)
            return
        for member, value in item.items():
            module, _, name = member.rpartition(":")
            inner = self.schema.modules[module].namespace if module else namespace
            for each in value if isinstance(value, list) else [value]:
                child = etree.SubElement(element, f"{{{inner}}}{name}", nsmap={None: inner})
                self._fill(child, inner, each)
                pause()


def _array(node: SchemaNode, item: object) -> list[object]:
    if not isinstance(item, list):
        raise bad_element(node.name, f"{node.name!r} must be a JSON array").under(node.member)
    return item
