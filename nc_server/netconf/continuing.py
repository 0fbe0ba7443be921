"""An edit with the error-option ``continue-on-error`` (RFC 6241 section 7.2).

The unit that succeeds or fails is a whole entry of an outermost list, because a part of an entry
could mean something that nobody asked for. All that lies outside such entries is one more unit.
"""

from collections.abc import Iterator
from itertools import islice

from lxml import etree

from nc_server.data import Edit, Element, Node, edit_from_xml, get_at, parse_xml, put
from nc_server.datastore.access import Client
from nc_server.datastore.service import Service
from nc_server.errors import DataError
from nc_server.pacing import pause
from nc_server.schema import Kind, SchemaNode

# Each broken constraint costs one more check of the whole edit.
_MOST_ERRORS = 100


class ContinuingEditor:
    """Applies the units that it can, and collects the `errors` of the rest. Runs paced.

    If `checked`, an entry that breaks a constraint is left out too. When such an error names no
    entry that the edit changed, or there are too many, all are raised and nothing is applied.
    """

    def __init__(
        self,
        service: Service,
        client: Client,
        config: Element,
        default_operation: str,
        *,
        checked: bool,
    ) -> None:
        self.errors: list[DataError] = []
        self._schema = schema = service.schema
        self._service = service
        self._client = client
        self._checked = checked
        self._edits: list[Edit] = []
        # An entry that is left out of a replacement would be deleted, not left alone.
        entries = [] if default_operation == "replace" else [*_take_entries(schema.root, config)]
        for unit in (config, *entries):
            try:
                self._edits.append(edit_from_xml(schema, unit, default_operation))
            except DataError as error:
                self._note(error)
            pause()
        self._unreadable = tuple(self.errors)

    def __call__(self, before: Node) -> Node:
        # A store that is shared may run a commit again.
        tree, self.errors = before, list(self._unreadable)
        for edit in self._edits:
            try:
                tree = self._service.editor(self._client, edit)(tree)
            except DataError as error:
                self._note(error)
            pause()
        while self._checked:
            try:
                self._service.check(self._client, tree)
                break
            except DataError as error:
                self._note(error)
                tree = self._without(error, before, tree)
        return tree

    def _note(self, error: DataError) -> None:
        self.errors.append(self._service.access.screen(self._client, error))
        if len(self.errors) > _MOST_ERRORS:
            raise self._giving_up(f"there are more than {_MOST_ERRORS} errors")

    def _without(self, error: DataError, before: Node, tree: Node) -> Node:
        depths = (depth for depth, step in enumerate(error.path, 1) if not isinstance(step, str))
        entry = error.path[: next(depths, 0)]
        if not entry or get_at(tree, entry) == get_at(before, entry):
            raise self._giving_up("the last error cannot be put down to one entry of the edit")
        return put(self._schema, tree, entry, get_at(before, entry))

    def _giving_up(self, why: str) -> ExceptionGroup[DataError]:
        last = DataError("operation-failed", f"nothing was changed: {why}")
        return ExceptionGroup(why, [*self.errors, last])


def _take_entries(node: SchemaNode, element: Element, depth: int = 0) -> Iterator[Element]:
    """Remove the outermost list entries, and yield each in a copy of its ancestors."""
    by_tag = {child.tag: child for child in node.children.values()}
    for inner in list(element):
        child = by_tag.get(str(inner.tag))
        if child is None:
            continue
        if child.kind is Kind.LIST:
            yield _alone(inner, depth)
            element.remove(inner)
        elif child.kind is Kind.CONTAINER and not inner.attrib:
            yield from _take_entries(child, inner, depth + 1)
        pause()


def _alone(entry: Element, depth: int) -> Element:
    """Copy through text, since moving an element loses the prefixes that only values use."""
    text = etree.tostring(entry, with_tail=False, encoding="unicode")
    for ancestor in islice(entry.iterancestors(), depth):
        name = etree.QName(ancestor)
        text = f'<a:{name.localname} xmlns:a="{name.namespace}">{text}</a:{name.localname}>'
    return parse_xml(f"<config>{text}</config>".encode())
