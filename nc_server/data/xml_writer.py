"""Writes trees as XML (RFC 7950 section 7), in pieces."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any

from lxml import etree

from nc_server.data.anydata import Fragment, Markup
from nc_server.data.metadata import DEFAULT_TAG, ORIGIN, Annotated, Truncated
from nc_server.data.reading import DEFAULT_NAMESPACE, Shared
from nc_server.data.tree import Node, keys_of, walk_entries
from nc_server.schema import Kind, Schema, SchemaNode
from nc_server.schema.types import ILLEGAL_CHARACTERS, Enumeration, Integer, String, Type

_PIECE = 2000
"""Strings in one piece of output, which makes some tens of kilobytes."""
_SPECIAL = re.compile(f"[&<>\r]|{ILLEGAL_CHARACTERS.pattern}")
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"}
_ORIGIN_NAMESPACE = "urn:ietf:params:xml:ns:yang:ietf-origin"


def escape(text: str) -> str:
    """Escape character data. A character that XML cannot carry becomes U+FFFD."""
    return _SPECIAL.sub(_entity, text)


def _entity(found: re.Match[str]) -> str:
    return _ENTITIES.get(found[0], "\ufffd")


def _declaration(prefix: str | None, namespace: str) -> str:
    value = escape(namespace).replace('"', "&quot;")
    return f' xmlns:{prefix}="{value}"' if prefix else f' xmlns="{value}"'


def _is_bare(kind: Type) -> bool:
    """Tell whether ``str`` gives the text of every value of a type."""
    return all(isinstance(each, String | Integer | Enumeration) for each in kind.alternatives())


class _Form:
    """The fixed parts of the elements of one schema node."""

    __slots__ = ("bare", "end", "member", "method", "node", "opening", "shapes", "start")

    def __init__(self, node: SchemaNode, declares: bool, attributes: str = "") -> None:
        self.node, self.member = node, node.member
        namespace = _declaration(None, node.module.namespace) if declares else ""
        self.opening = f"<{node.name}{namespace}{attributes}"
        self.start, self.end = f"{self.opening}>", f"</{node.name}>"
        self.bare = node.kind is Kind.LEAF and _is_bare(node.type)
        self.method: _Method = _METHODS.get(node.kind, _Writer.interior)
        if node.kind is Kind.LEAF_LIST and _is_bare(node.type):
            self.method = _Writer.bare_values
        self.shapes = Shared()


@cache
def _form(node: SchemaNode, top: bool, attributes: str = "") -> _Form:
    return _Form(node, top or ":" in node.member, attributes)


@cache
def _forms(parent: SchemaNode, top: bool) -> list[_Form]:
    holder = parent.input or parent
    return [_form(node, top) for node in (*holder.children.values(), *holder.operations.values())]


def _attributes(metadata: Mapping[str, str | bool]) -> str:
    text = f' xmlns:wd="{DEFAULT_NAMESPACE}" wd:default="true"' if DEFAULT_TAG in metadata else ""
    if ORIGIN in metadata:
        name = str(metadata[ORIGIN]).partition(":")[2]
        text += f' xmlns:or="{_ORIGIN_NAMESPACE}" or:origin="or:{name}"'
    return text


class _Writer:
    """Collects strings, and hands them on between list entries."""

    def __init__(self, schema: Schema, write: Callable[[str], object]) -> None:
        self.schema = schema
        self.write = write
        self.out: list[str] = []

    def flush(self) -> None:
        if self.out:
            self.write("".join(self.out))
            self.out.clear()

    def top(self, parent: SchemaNode, node: Node) -> None:
        self.members(_forms(parent, True), node, True)

    def members(self, forms: list[_Form], node: Node, top: bool = False) -> None:
        add = self.out.append
        annotated = node if type(node) is Annotated else None
        for form in forms:
            value = node.get(form.member)
            if value is None:
                continue
            if annotated is not None:
                form = _form(form.node, top, _attributes(annotated.metadata(form.member)))
            if form.bare:
                text = str(value)
                add(f"{form.start}{escape(text) if _SPECIAL.search(text) else text}{form.end}")
            else:
                form.method(self, form, value)

    def values(self, form: _Form, values: Iterable[Any]) -> None:
        for value in values:
            self.leaf(form, value)

    def bare_values(self, form: _Form, values: Iterable[Any]) -> None:
        for text in map(str, values):
            self.out.append(f"{form.start}{_SPECIAL.sub(_entity, text)}{form.end}")

    def entries(self, form: _Form, entries: Any) -> None:
        for _, entry in walk_entries(entries):
            self.interior(form, entry)
            if len(self.out) > _PIECE:
                self.flush()

    def interior(self, form: _Form, node: Node) -> None:
        out = self.out
        out.append(form.start)
        shape = tuple(node if type(node) is dict else keys_of(node))
        forms = form.shapes.get(shape)
        if forms is None:
            forms = [inner for inner in _forms(form.node, False) if inner.member in shape]
            form.shapes.keep(shape, forms)
        self.members(forms, node)
        if not out or out[-1] is not form.start:
            out.append(form.end)
        elif form.node.is_structural and type(node) is not Truncated:
            out.pop()
        else:
            out[-1] = f"{form.opening}/>"

    def leaf(self, form: _Form, value: Any) -> None:
        text, namespaces = form.node.type.xml(value, form.node.module)
        opening = form.opening
        for prefix, namespace in namespaces.items():
            if f" xmlns:{prefix}=" not in opening:
                opening += _declaration(prefix, namespace)
        self.out.append(f"{opening}>{escape(text)}{form.end}" if text else f"{opening}/>")

    def anydata(self, form: _Form, value: Any) -> None:
        out = self.out
        if isinstance(value, Markup):
            element = value.element
            prefixed = (item for item in element.nsmap.items() if item[0] not in (None, "or"))
            out.append(form.opening + "".join(_declaration(*item) for item in prefixed) + ">")
            out.append(escape(element.text or ""))
            out += map(_standalone, element)
        elif isinstance(value, str):
            out += form.start, escape(value)
        else:
            out.append(form.start)
            fragment = value if isinstance(value, Fragment) else Fragment(self.schema.root, value)
            self.top(fragment.parent, fragment.node)
        out.append(form.end)


_Method = Callable[[_Writer, _Form, Any], None]
_METHODS: dict[Kind, _Method] = {
    Kind.LEAF: _Writer.leaf,
    Kind.LEAF_LIST: _Writer.values,
    Kind.LIST: _Writer.entries,
    Kind.ANYDATA: _Writer.anydata,
}


def _standalone(element: etree._Element) -> str:
    """Serialise an element so that it takes no default namespace from where it is put."""
    text = etree.tostring(element, encoding="unicode")
    if None in element.nsmap:
        return text
    return re.sub(r"^<[^\s/>]+", r'\g<0> xmlns=""', text, count=1)


def write_xml(
    schema: Schema, node: Node, write: Callable[[str], object], parent: SchemaNode | None = None
) -> None:
    """Write the members of a node, which are children of ``parent`` or top-level nodes."""
    writer = _Writer(schema, write)
    writer.top(parent or schema.root, node)
    writer.flush()


def to_xml(
    schema: Schema, node: Node, parent: SchemaNode | None = None, indent: bool = False
) -> str:
    """Return what `write_xml` writes; with ``indent``, in lines for people to read."""
    pieces: list[str] = []
    write_xml(schema, node, pieces.append, parent)
    text = "".join(pieces)
    if not indent:
        return text
    elements = etree.fromstring(f"<all>{text}</all>", etree.XMLParser(huge_tree=True))
    return "".join(etree.tostring(e, encoding="unicode", pretty_print=True) for e in elements)
