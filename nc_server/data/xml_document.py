"""Parses XML safely and in time slices, and reads trees, edits and calls from it."""

import re
from contextlib import suppress

from lxml import etree

from nc_server.data.anydata import Element
from nc_server.data.patch import Edit, Patch
from nc_server.data.reading import NETCONF_NAMESPACE, YANG_NAMESPACE, bad_element, key_of
from nc_server.data.tree import Node, Path, Step
from nc_server.data.xml_attributes import attribute_error
from nc_server.data.xml_reader import Draft, Slot, XmlReader, unknown_element
from nc_server.errors import DataError
from nc_server.pacing import pause
from nc_server.schema import Kind, Schema, SchemaNode

PROLOG = re.compile(rb"(?:\xef\xbb\xbf)?(?:\s++|<\?.*?\?>|<!--.*?-->)*+", re.DOTALL)
"""What may stand before the first element, a DOCTYPE aside."""

_CHUNK = 64 * 1024
_LIBXML2_DEPTH = 256
_MOST_ATTRIBUTES = 256  # lxml takes quadratic time to list them, and cannot pause.
_CROWDED_TAG = re.compile(
    rb"""<[^\s<>]++(?:\s++[^\s<>=]++\s*+=\s*+(?:"[^"<]*+"|'[^'<]*+')){%d}"""
    % (_MOST_ATTRIBUTES + 1)
)
_NO_TAG_OR_ATTRIBUTE = bytes(set(range(256)) - set(b"<="))
_LATE_DECLARATION = re.compile(rb"(\s+)(<\?xml\s[^>]*>)")
_NMDA_NAMESPACE = "urn:ietf:params:xml:ns:yang:ietf-netconf-nmda"
_CONFIG_TAGS = ("config", f"{{{NETCONF_NAMESPACE}}}config", f"{{{_NMDA_NAMESPACE}}}config")
_CONFIG_HOLDERS = {"rpc", "edit-config", "edit-data", "copy-config", "validate", "source"}


class _Parser(etree.XMLPullParser):
    """A parser that can turn configuration into data as it arrives.

    The elements of 100,000 list entries take several times the memory of their data. So after
    each chunk, those that are complete are read into `drafts` and dropped. Every element leads
    back to its parser, which is how the drafts are found again.
    """

    def __init__(self, schema: Schema | None) -> None:
        super().__init__(  # type: ignore[call-arg]  # The stubs describe only __new__.
            events=("start",) if schema else (),
            tag=_CONFIG_TAGS if schema else None,
            encoding="utf-8",
            resolve_entities=False,
            no_network=True,
            remove_comments=True,
            remove_pis=True,
            collect_ids=False,
        )
        self.drafts: dict[Element, Draft] = {}
        self.reader = schema and XmlReader(schema, drafts=self.drafts)
        self.root = schema and Slot(schema.root)
        self.config: Element | None = None

    def digest(self) -> None:
        for _, element in self.read_events():
            if all(etree.QName(a).localname in _CONFIG_HOLDERS for a in element.iterancestors()):
                self.config = element
        slot, element = self.root, self.config
        while self.reader and slot and element is not None and len(element):
            element = element[-1]
            try:
                slot = self.reader.slot_for(slot, element)
            except DataError:
                return  # It is refused when it is read.
            if slot.node.kind is not Kind.CONTAINER:
                return
            draft = self.drafts.setdefault(element, Draft())
            try:
                if draft.error is None:
                    directed = draft if draft.directives else None
                    found = self.reader.read(slot, element[:-1], draft.plain, directed)
                    self.drafts[element] = found or draft
            except DataError as error:
                draft.error = error
            del element[:-1]

    def parse(self, data: bytes) -> Element:
        try:
            for start in range(0, len(data), _CHUNK):
                if start:
                    self.digest()
                    pause()
                self.feed(data[start : start + _CHUNK])
                self._check()
            root = self.close()
            self._check()
        except BaseException:
            self.release()
            raise
        return root

    def _check(self) -> None:
        """lxml overlooks a bad namespace or an unknown prefix if a warning comes after it."""
        for error in self.feed_error_log.filter_from_errors():
            if error.domain_name == "NAMESPACE" or error.type_name == "WAR_NS_URI":
                raise etree.XMLSyntaxError(error.message, error.type, error.line, error.column)

    def release(self) -> None:
        """Let go of the document, which leads back here and would wait for the collector."""
        if self.reader is None:
            return
        self.drafts.clear()
        self.reader = self.root = self.config = None
        with suppress(etree.XMLSyntaxError):
            self.close()
        # lxml's filter of tags holds the last document that it saw.
        self.feed(b"<a/>")
        self.close()
        list(self.read_events())


def parse_xml(data: bytes, *, schema: Schema | None = None, max_depth: int = 256) -> Element:
    """Parse a document in UTF-8, refusing a DOCTYPE and dropping comments.

    With a schema, what a long ``<config>`` holds is converted during the parse, and is then
    seen only by `edit_from_xml` and `tree_from_xml`.
    """
    if late := _LATE_DECLARATION.match(data):
        data = late[2] + late[1] + data[late.end() :]
    prolog = PROLOG.match(data)
    if prolog and data.startswith(b"<!", prolog.end()) and data[prolog.end() + 2 :][:1] != b"-":
        raise DataError("malformed-message", "a DOCTYPE is not allowed")
    _check_attributes(data)
    parser = _Parser(schema if len(data) > _CHUNK else None)
    max_depth = min(max_depth, _LIBXML2_DEPTH)
    too_deep = DataError("too-big", f"elements are nested more than {max_depth} deep")
    try:
        root = parser.parse(data)
    except etree.XMLSyntaxError as error:
        if "Excessive depth" in error.msg:
            raise too_deep from None
        if "XML_PARSE_HUGE" in error.msg:
            message = "a text or a tag is longer than 10 MB"
            raise DataError("too-big", message, line=error.lineno or None) from None
        message = f"the XML is not well-formed: {error.msg}"
        raise DataError("malformed-message", message, line=error.lineno or None) from None
    if max_depth < _LIBXML2_DEPTH and root.xpath(f"boolean({'/*' * (max_depth + 1)})"):
        parser.release()
        raise too_deep
    return root


def release_xml(root: Element) -> None:
    """Free what `parse_xml` converted. The document's ``<config>`` must not be read again."""
    parser = root.getroottree().parser
    if isinstance(parser, _Parser):
        parser.release()


def _check_attributes(data: bytes) -> None:
    """The first test is only there to spare nearly all documents the slower second."""
    signs = data.translate(None, _NO_TAG_OR_ATTRIBUTE)
    if b"=" * (_MOST_ATTRIBUTES + 1) in signs and (found := _CROWDED_TAG.search(data)):
        message = f"an element has more than {_MOST_ATTRIBUTES} attributes and namespaces"
        raise DataError("too-big", message, line=data.count(b"\n", 0, found.start()) + 1)


def _read(schema: Schema, element: Element, parent: SchemaNode, state: bool) -> Node | Patch:
    parser = element.getroottree().parser
    drafts = parser.drafts if isinstance(parser, _Parser) else None
    return XmlReader(schema, state, drafts).body(Slot(parent), element)


def edit_from_xml(schema: Schema, config: Element, default_operation: str = "merge") -> Edit:
    """Read the children of a ``<config>`` as an edit."""
    for name in config.attrib:
        if etree.QName(name).localname == "operation":
            message = "an operation goes on a data node, or in <default-operation>"
            info = {"bad-attribute": "operation", "bad-element": "config"}
            raise DataError("unknown-attribute", message, info=info, line=config.sourceline)
    return Edit(_read(schema, config, schema.root, False), default_operation)


def tree_from_xml(
    schema: Schema, element: Element, parent: SchemaNode | None = None, *, state: bool = False
) -> Node:
    """Read the children of an element as those of ``parent``, or as top-level nodes."""
    body = _read(schema, element, parent or schema.root, state)
    path: Path = ()
    while isinstance(body, Patch):
        directive = next(iter(body.directives.values()))[0]
        path, body = (*path, directive.step), directive.value
        if directive.operation or directive.insert:
            name = "operation" if directive.operation else "insert"
            message = f"the attribute {name!r} belongs in an edit, not in a whole configuration"
            raise attribute_error(directive.node, name, message, "unknown-attribute").under(*path)
    return body


def call_from_xml(schema: Schema, element: Element) -> tuple[SchemaNode, Path, Node]:
    """Read an rpc, or an ``<action>`` (RFC 7950 section 7.15.2): its node, path and input."""
    path: list[Step] = []
    try:
        if element.tag == f"{{{YANG_NAMESPACE}}}action":
            operation, element = _find_action(schema, element, path)
        else:
            operation = _operation(schema.root, element) or schema.root
        if operation.input is None:
            name = etree.QName(element).localname
            raise DataError("operation-not-supported", f"there is no operation {name!r}")
        path.append(operation.member)
        return operation, tuple(path), tree_from_xml(schema, element, operation.input)
    except DataError as error:
        raise error.under(*path) from None


def _operation(parent: SchemaNode, element: Element) -> SchemaNode | None:
    return next((node for node in parent.operations.values() if node.tag == element.tag), None)


def _find_action(schema: Schema, element: Element, path: list[Step]) -> tuple[SchemaNode, Element]:
    node, reader = schema.root, XmlReader(schema, state=True)
    while True:
        key_tags = [node.children[name].tag for name in node.keys]
        if key_tags:
            keys: dict[str, object] = {}
            reader.read(Slot(node), element.iterchildren(*key_tags), keys, None)
            path[-1] = node.member, key_of(node, keys)
        inner = [child for child in element if child.tag not in key_tags]
        if len(inner) != 1:
            tag = "bad-element" if inner else "missing-element"
            raise bad_element(node.name or "action", "exactly one action must be named", tag)
        element = inner[0]
        if node.parent and (action := _operation(node, element)):
            return action, element
        child = next((c for c in node.children.values() if c.tag == element.tag), None)
        if child is None:
            raise unknown_element(schema, node, element)
        node = child
        path.append(node.member)
