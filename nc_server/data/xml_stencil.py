"""Reads the entries of a long list without visiting their elements.

A bulk load repeats a few arrangements of tags with different text between them. An entry is
serialised by libxml2, which leaves one spelling of everything, and cut at its angle brackets.
Once the ordinary reader has accepted an arrangement, names, keys and choices are settled for it,
and a *stencil* need only check the texts and put them in place. Whatever a stencil cannot take
goes to the ordinary reader, which is the only source of errors.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, TypeAlias

from lxml import etree

from nc_server.data.anydata import Element
from nc_server.data.patch import Patch
from nc_server.data.reading import Shared
from nc_server.data.tree import Node
from nc_server.schema import BadValue, Kind, Schema, SchemaNode

_Cutter: TypeAlias = Callable[[list[str]], Any]
"""Makes a value from the pieces of an entry: text, tag, text, and so on."""

_SHORT_LIST = 16
_MOST_PIECES = 1024


class _Unfit(Exception):
    """An entry is for the ordinary reader."""


def _unfit(pieces: list[str]) -> Any:
    raise _Unfit


class Stencils:
    """The stencils for the entries of one list in one document."""

    def __init__(self, schema: Schema, node: SchemaNode) -> None:
        self._schema = schema
        self._node = node
        self._count = 0
        self._known = Shared()
        self._values: dict[SchemaNode, Shared] = {}

    def read(self, element: Element, ordinary: Callable[[Element], Node | Patch]) -> Node | Patch:
        """Read an entry; the attributes of the entry itself are the caller's."""
        self._count += 1
        if self._count <= _SHORT_LIST:
            return ordinary(element)
        text = etree.tostring(element, encoding="unicode", with_tail=False)
        pieces = text.replace(">", "<").split("<", _MOST_PIECES)
        if len(pieces) > _MOST_PIECES or "&" in text:
            return ordinary(element)
        tags = "<".join(pieces[1::2])
        stencil: _Cutter | None = self._known.get(tags)
        if stencil is None:
            entry = ordinary(element)
            # An arrangement is learnt when it comes again, since many never do.
            self._known.keep(tags, self._stencil(element, pieces) if tags in self._known else None)
            return entry
        try:
            cut: Node = stencil(pieces)
        except (_Unfit, BadValue):
            return ordinary(element)
        return cut

    def _stencil(self, element: Element, pieces: list[str]) -> _Cutter:
        maker = _Maker(self._schema, pieces, self._values)
        try:
            cut = maker.interior(self._node, element)
        except _Unfit:
            return _unfit
        if maker.position != len(pieces):  # A bracket in a namespace name has cut a tag in two.
            return _unfit
        gaps = itemgetter(0, *sorted(set(range(0, len(pieces), 2)).difference(maker.texts)))

        def stencil(pieces: list[str]) -> Any:
            if "".join(gaps(pieces)).strip():
                raise _Unfit
            return cut(pieces)

        return stencil


class _Maker:
    """Walks the elements of an entry beside its pieces. ``texts`` are the places of values."""

    def __init__(self, schema: Schema, pieces: list[str], values: dict[SchemaNode, Shared]) -> None:
        self.schema = schema
        self.pieces = pieces
        self.values = values
        self.position = 1
        self.texts: list[int] = []

    def _open(self) -> bool:
        """Pass a start tag, and tell whether an end tag will follow."""
        self.position += 2
        return not self.pieces[self.position - 2].endswith("/")

    def interior(self, node: SchemaNode, element: Element) -> _Cutter:
        by_tag = {child.tag: child for child in node.children.values()}
        found: dict[SchemaNode, list[_Cutter]] = {}
        has_end = self._open()
        for inner in element:
            child = by_tag[str(inner.tag)]
            empty = child.is_structural and not len(inner)
            if inner.keys() or empty or child.kind in (Kind.LIST, Kind.ANYDATA):
                raise _Unfit
            make = self._container if child.kind is Kind.CONTAINER else self._leaf
            found.setdefault(child, []).append(make(child, inner))
        self.position += 2 * has_end
        members = [
            (child.member, _values(cuts) if child.kind is Kind.LEAF_LIST else cuts[0])
            for child, cuts in found.items()
        ]

        if len(members) == 1:
            ((only, cut_only),) = members
            return lambda pieces: {only: cut_only(pieces)}

        def cut(pieces: list[str]) -> Node:
            result = {}
            for member, inner in members:
                result[member] = inner(pieces)
            return result

        return cut

    def _container(self, node: SchemaNode, element: Element) -> _Cutter:
        first = len(self.texts)
        cut = self.interior(node, element)
        if element.getprevious() is None and element.getnext() is None:  # Its parent is shared.
            return cut
        texts, recent = itemgetter(0, *self.texts[first:]), Shared()

        def shared(pieces: list[str]) -> Any:
            key = texts(pieces)
            return recent.get(key) or recent.keep(key, cut(pieces))

        return shared

    def _leaf(self, node: SchemaNode, element: Element) -> _Cutter:
        index = 0  # The piece before the first tag is empty.
        if self._open():
            index = self.position - 1
            self.texts.append(index)
            self.position += 2
        parse = node.type.parse
        resolve = self.schema.modules.xml_resolver(element.nsmap, node.module.name)
        # Declarations are among the tags, so within one stencil a prefix has one meaning.
        recent = Shared() if node.type.prefixed else self.values.setdefault(node, Shared())
        single = node.kind is Kind.LEAF
        if node.is_key and node.parent and len(node.parent.keys) == 1:  # It never comes again.
            return lambda pieces: parse(pieces[index], resolve)

        def cut(pieces: list[str]) -> Any:
            text = pieces[index]
            value = recent.get(text)
            if value is None:
                value = parse(text, resolve)
                value = recent.keep(text, value if single else (value,))
            return value

        return cut


def _values(cuts: list[_Cutter]) -> _Cutter:
    """Join the values of a leaf-list, each of which comes as a tuple of one."""

    def cut(pieces: list[str]) -> Any:
        values = tuple(each(pieces)[0] for each in cuts)
        if len(set(values)) < len(values):
            raise _Unfit
        return values

    return cuts[0] if len(cuts) == 1 else cut
