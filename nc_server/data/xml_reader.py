"""Turns XML elements into trees and edits, checking names, types, keys and choices."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from lxml import etree

from nc_server.data import reading
from nc_server.data.anydata import Element, Markup
from nc_server.data.patch import REMOVALS, Directive, Patch
from nc_server.data.reading import Shared, bad_element, quoted
from nc_server.data.tree import Entries, Key, Node, Step
from nc_server.data.xml_attributes import Attributes, attribute_error, read_attributes
from nc_server.data.xml_stencil import Stencils
from nc_server.errors import DataError
from nc_server.pacing import pause
from nc_server.schema import BadValue, Kind, Schema, SchemaNode

_NO_ATTRIBUTES = Attributes()
# Looking a member up in its Enum is slow enough to matter here.
_CONTAINER, _LIST, _LEAF_LIST = Kind.CONTAINER, Kind.LIST, Kind.LEAF_LIST
_EMPTY_MARK = " "
"""Stands before the name of an empty container, which is dropped once its case is checked."""


class Slot:
    """How to read the elements of one schema node, and what they were lately."""

    __slots__ = ("children", "is_leaf", "member", "node", "shapes", "shared", "stencils", "texts")

    def __init__(self, node: SchemaNode) -> None:
        self.node = node
        self.member = node.member
        self.is_leaf = node.kind is Kind.LEAF
        self.children: dict[object, Slot] = {}
        self.texts = Shared()
        self.shared = Shared()
        self.stencils: Stencils | None = None
        self.shapes = Shared()
        """For each sequence of members, which of them are to be finished, and how."""

    def child(self, node: SchemaNode) -> "Slot":
        """Return the slot of a child."""
        return self.children.get(node.tag) or self.children.setdefault(node.tag, Slot(node))


@dataclass
class Draft:
    """The children of an element, as far as they are read.

    In ``plain``, a list is still a dict of entries and a leaf-list a dict of its values.
    """

    plain: dict[str, Any] = field(default_factory=dict)
    directives: dict[str, list[Directive]] = field(default_factory=dict)
    written: set[Step] = field(default_factory=set)
    error: DataError | None = None


class XmlReader:
    """Reads the elements of one document.

    With ``state``, nodes that are not configuration are taken, and attributes are ignored.
    ``drafts`` has what was read of some elements already, and then dropped from the document.
    """

    def __init__(
        self, schema: Schema, state: bool = False, drafts: dict[Element, Draft] | None = None
    ) -> None:
        self.schema = schema
        self.state = state
        self.drafts = {} if drafts is None else drafts

    def body(self, slot: Slot, element: Element) -> Node | Patch:
        """Read the children of a container, a list entry or the root."""
        text = element.text
        if text and not text.isspace():
            raise _stray_text(slot, element, text)
        draft = self.drafts.get(element) if self.drafts else None
        plain: dict[str, Any] = {}
        if draft is not None:
            draft = _resumed(draft)
            plain = draft.plain
        draft = self.read(slot, element, plain, draft)
        shape = tuple(plain)
        unfinished = slot.shapes.get(shape)
        if unfinished is None:
            unfinished = slot.shapes.keep(shape, self._unfinished(slot, element, plain))
        for child, finish in unfinished:
            finish(child, plain)
        return Patch(plain, draft.directives) if draft and draft.directives else plain

    def read(
        self, slot: Slot, elements: Iterable[Element], plain: dict[str, Any], draft: Draft | None
    ) -> Draft | None:
        """Add children to ``plain``. The first one with an operation starts a draft."""
        children = slot.children
        try:
            for element in elements:
                child = children.get(element.tag) or self.slot_for(slot, element)
                if draft is not None or element.keys():
                    draft = self._read_any(child, element, draft or Draft(plain))
                elif child.is_leaf and child.member not in plain:
                    value = None if len(element) else child.texts.get(element.text)
                    if value is None:
                        value = self._value(child, element)
                    plain[child.member] = value
                else:
                    value = self._content(child, element)
                    if type(value) is Patch:
                        draft = Draft(plain)
                        self._direct(child, value, _NO_ATTRIBUTES, draft)
                    else:
                        _store(child, value, plain)
                tail = element.tail
                if tail and not tail.isspace():
                    raise _stray_text(slot, element, tail)
        except DataError as error:
            error.line = error.line or element.sourceline
            raise
        return draft

    def slot_for(self, parent: Slot, element: Element) -> Slot:
        """Find the schema node of an element, or refuse the element."""
        if slot := parent.children.get(element.tag):
            return slot
        for node in parent.node.children.values():
            if node.tag == element.tag:
                if parent.node.config and not node.config and not self.state:
                    raise reading.state_in_configuration(node)
                return parent.child(node)
        raise unknown_element(self.schema, parent.node, element)

    def _content(self, slot: Slot, element: Element) -> Any:
        kind = slot.node.kind
        if kind is _LIST or kind is _CONTAINER:
            try:
                return self._entry(slot, element) if slot.node.keys else self.body(slot, element)
            except DataError as error:
                raise error.under(self._step(slot, element)) from None
        if kind is Kind.ANYDATA:
            return Markup(element).detached() if slot.node.config else Markup(element)
        value = None if len(element) else slot.texts.get(element.text)
        return self._value(slot, element) if value is None else value

    def _entry(self, slot: Slot, element: Element) -> Node | Patch:
        if slot.stencils is None:
            slot.stencils = Stencils(self.schema, slot.node)
        return slot.stencils.read(element, partial(self.body, slot))

    def _value(self, slot: Slot, element: Element) -> Any:
        node, text = slot.node, element.text
        if len(element):
            name = etree.QName(element[0]).localname
            message = f"{node.name!r} takes a value, not the element {quoted(name)}"
            raise bad_element(name, message, "unknown-element").under(node.member)
        try:
            if node.type.prefixed:
                resolve = self.schema.modules.xml_resolver(element.nsmap, node.module.name)
                return node.type.read(text or "", resolve)
            value = node.type.read(text or "", _no_prefixes)
        except BadValue as error:
            raise reading.bad_value(node, text or "", error).under(node.member) from None
        return slot.texts.keep(text, value)

    def _key_leaves(self, slot: Slot, element: Element) -> dict[str, Any]:
        leaves = {}
        for name in slot.node.keys:
            for found in element.iterchildren(slot.node.children[name].tag):
                if name in leaves:
                    raise reading.repeated(slot.node.children[name])
                leaves[name] = self._value(self.slot_for(slot, found), found)
        return leaves

    def _step(self, slot: Slot, element: Element) -> Step:
        """Name the place of an error as well as the element allows."""
        try:
            key = slot.node.key_of(self._key_leaves(slot, element))
        except (DataError, KeyError):
            return slot.member
        return (slot.member, key) if slot.node.keys else slot.member

    def _read_any(self, slot: Slot, element: Element, draft: Draft) -> Draft:
        node, attributes = slot.node, _NO_ATTRIBUTES
        if element.keys() and node.config and not self.state:
            try:
                attributes = read_attributes(self.schema, node, element)
            except DataError as error:
                raise error.under(self._step(slot, element)) from None
        if attributes.operation in REMOVALS and node.kind is not Kind.LEAF_LIST:
            try:
                value: Any = self._key_leaves(slot, element)
            except DataError as error:
                raise error.under(slot.member) from None
        else:
            value = self._content(slot, element)
        if attributes.default:
            attributes = _back_to_default(node, value, attributes)
        plain = attributes == _NO_ATTRIBUTES and not isinstance(value, Patch)
        if node.is_key or (plain and slot.member not in draft.directives):
            _store(slot, value, draft.plain)
        else:
            self._direct(slot, value, attributes, draft)
        return draft

    def _direct(self, slot: Slot, value: Any, attributes: Attributes, draft: Draft) -> None:
        node, key = slot.node, None
        if node.kind is Kind.LIST:
            key = _key(node, value.plain if type(value) is Patch else value)
        elif node.kind is Kind.LEAF_LIST:
            key = value
        operation, insert, point, _ = attributes
        directive = Directive(node, key, operation, value, insert, point)
        earlier = draft.plain.get(slot.member)
        if directive.step in draft.written or (
            earlier is not None and (key is None or key in earlier)
        ):
            raise reading.repeated(node).under(directive.step)
        if operation not in REMOVALS:
            draft.written.add(directive.step)
        draft.directives.setdefault(slot.member, []).append(directive)
        pause()

    def _unfinished(self, slot: Slot, element: Element, plain: dict[str, Any]) -> Any:
        members = [member.removeprefix(_EMPTY_MARK) for member in plain]
        try:
            reading.check_cases(slot.node, members)
        except DataError as error:
            error.line = element.sourceline
            raise
        return [
            (slot.child(node), _FINISH[node.kind])
            for node in map(slot.node.children.__getitem__, dict.fromkeys(members))
            if node.kind in (Kind.LIST, Kind.LEAF_LIST) or _EMPTY_MARK + node.member in plain
        ]


def _no_prefixes(prefix: str | None) -> None:
    return None


def _key(node: SchemaNode, entry: Node) -> Key:
    try:
        return reading.key_of(node, entry)
    except DataError as error:
        raise error.under(node.member) from None


def _store(slot: Slot, value: Any, plain: dict[str, Any]) -> None:
    node, member = slot.node, slot.member
    if node.kind is _LIST or node.kind is _LEAF_LIST:
        items = plain.get(member)
        if items is None:
            items = plain[member] = {}
        if node.kind is _LIST:
            key = _key(node, value) if node.keys else len(items)
            pause()
        else:
            key = value if node.config else len(items)
            if items:
                pause()
        if key in items:
            raise reading.repeated(node).under((member, key))
        items[key] = value
    elif member in plain:
        raise reading.repeated(node).under(member)
    elif node.kind is not _CONTAINER:
        plain[member] = value
    elif value or node.presence:
        plain[member] = slot.shared.node(value)
    elif node.rivals:
        plain[_EMPTY_MARK + member] = True


def _finish_list(slot: Slot, plain: dict[str, Any]) -> None:
    node, entries = slot.node, plain[slot.member]
    ordered = node.user_ordered or not node.config
    plain[slot.member] = Entries(entries, ordered) if node.keys else tuple(entries.values())


def _finish_leaf_list(slot: Slot, plain: dict[str, Any]) -> None:
    plain[slot.member] = slot.shared.values_of(plain[slot.member].values())


def _drop_empty(slot: Slot, plain: dict[str, Any]) -> None:
    del plain[_EMPTY_MARK + slot.member]


_FINISH = {Kind.CONTAINER: _drop_empty, Kind.LIST: _finish_list, Kind.LEAF_LIST: _finish_leaf_list}


def _resumed(draft: Draft) -> Draft:
    """Copy a draft, so that its element can be read more than once."""
    if error := draft.error:
        raise DataError(
            error.tag,
            error.message,
            path=error.path,
            app_tag=error.app_tag,
            info=error.info,
            line=error.line,
        )
    plain = {member: v.copy() if type(v) is dict else v for member, v in draft.plain.items()}
    directives = {member: list(found) for member, found in draft.directives.items()}
    return Draft(plain, directives, set(draft.written))


def _back_to_default(node: SchemaNode, value: Any, attributes: Attributes) -> Attributes:
    """A value tagged as the default is not stored (RFC 6243 section 4.5.2)."""
    defaults = node.default if node.kind is Kind.LEAF_LIST else (node.default,)
    if attributes.operation in REMOVALS or value not in (defaults or ()):
        message = f"{node.name!r} is tagged as a default, and is not given its default value"
        raise attribute_error(node, "default", message, "invalid-value").under(node.member)
    return Attributes("remove")


def _stray_text(slot: Slot, element: Element, text: str) -> DataError:
    name = slot.node.name or "config"
    error = bad_element(name, f"{name!r} holds elements, not the text {quoted(text.strip())}")
    error.line = element.sourceline
    return error


def unknown_element(schema: Schema, parent: SchemaNode, element: Element) -> DataError:
    """Return the refusal of an element that is no child of a node, saying what is wrong."""
    tag = etree.QName(element)
    name, namespace = tag.localname, tag.namespace
    meant = next((child for child in parent.children.values() if child.name == name), None)
    hint = f"; it belongs in the namespace {meant.module.namespace}" if meant else ""
    if namespace and namespace not in (*schema.modules.by_namespace, reading.NETCONF_NAMESPACE):
        message = f"{quoted(name)} is in the unknown namespace {quoted(namespace)}{hint}"
        info = {"bad-element": name, "bad-namespace": namespace}
        return DataError("unknown-namespace", message, info=info)
    if meant:
        return bad_element(name, f"{name!r} is in the wrong namespace{hint}", "unknown-element")
    return reading.unknown_element(parent, name)
