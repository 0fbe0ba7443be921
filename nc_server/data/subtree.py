"""Subtree filters (RFC 6241 section 6)."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

from lxml import etree

from nc_server.data.anydata import Element
from nc_server.data.reading import NETCONF_NAMESPACE
from nc_server.data.tree import EMPTY, Key, Node, key_rank, keys_of
from nc_server.data.view import as_mapping, has_data, mapped
from nc_server.pacing import pause
from nc_server.schema import BadValue, Kind, Schema, SchemaNode
from nc_server.schema.types import WHITESPACE

Take: TypeAlias = Callable[[SchemaNode, Any], Any]
"""Gives what is to be returned of a leaf, container or entry that a filter selects."""

_Match: TypeAlias = tuple[SchemaNode, Any]


class _Sieve:
    """One element of a filter, applied to one schema node.

    Without ``content`` and ``inner`` it is a selection node. With only ``content``, it selects
    all of a node in which that matches (section 6.2.5). Each item of ``content`` has the leaves
    that one content match can mean, with their values; one of them must match.
    """

    def __init__(self, schema: Schema, node: SchemaNode, element: Element) -> None:
        self.content: list[list[_Match]] = []
        self.inner: list[tuple[SchemaNode, _Sieve]] = []
        self.selects_all = True
        # A key is what names an entry in YANG, where section 6.4.8 has an attribute.
        for name, text in element.items() if node.parent else ():
            keys = _named((node.children[key] for key in node.keys), name)
            self.content.append(_matches(schema, keys, text, element))
        for child in () if node.kind is Kind.ANYDATA else element.iterchildren(etree.Element):
            pause()
            named = _named((*node.children.values(), *node.operations.values()), str(child.tag))
            if len(child) or not (child.text or "").strip(WHITESPACE):
                self.selects_all = False
                self.inner += [(each, _Sieve(schema, each, child)) for each in named]
            else:
                leaves = [] if child.attrib else named
                self.content.append(_matches(schema, leaves, child.text or "", child))
        self.possible = all(self.content)

    def matched(self, node: Node) -> list[_Match] | None:
        """Return the leaves of a node that match; None unless every content match holds."""
        found: list[_Match] = []
        for meanings in self.content:
            before = len(found)
            for leaf, wanted in meanings:
                value = node.get(leaf.member)
                if wanted in (value or ()) if leaf.kind is Kind.LEAF_LIST else value == wanted:
                    found.append((leaf, wanted))
            if len(found) == before:
                return None
        return found

    def key(self, node: SchemaNode) -> Key:
        """Return the only key of a list that can match, or None."""
        given = {found[0][0].member: found[0][1] for found in self.content if len(found) == 1}
        return node.key_of(given) if node.keys and given.keys() >= set(node.keys) else None


def _named(nodes: Iterable[SchemaNode], name: str) -> list[SchemaNode]:
    tag = etree.QName(name)
    # A name without a namespace of its own stands for every namespace (section 6.2.1).
    anywhere = tag.namespace in (None, NETCONF_NAMESPACE)
    return [node for node in nodes if node.tag == name or (anywhere and node.name == tag.localname)]


def _matches(schema: Schema, leaves: list[SchemaNode], text: str, scope: Element) -> list[_Match]:
    found = []
    for leaf in leaves:
        resolve = schema.modules.xml_resolver(scope.nsmap, leaf.module.name)
        with suppress(BadValue):
            found.append((leaf, leaf.type.parse(text.strip(WHITESPACE), resolve)))
    return found


def filter_subtree(schema: Schema, tree: Node, element: Element, take: Take) -> Node:
    """Return what the children of an element select. An empty filter selects nothing."""
    sieve = _Sieve(schema, schema.root, element)
    if not (sieve.content or sieve.inner):
        return EMPTY
    return _select(schema.root, tree, [sieve], take) or EMPTY


def _select(node: SchemaNode, value: Any, sieves: list[_Sieve], take: Take) -> Any:
    """Return the union of what some sieves select of a container or entry, or None."""
    inner: dict[SchemaNode, list[_Sieve]] = {}
    matched: dict[SchemaNode, list[Any]] = {}
    for sieve in sieves:
        pause()
        if (content := sieve.matched(value)) is None:
            continue
        if sieve.selects_all:
            return take(node, value) if not node.is_structural or has_data(node, value) else None
        for child, each in sieve.inner:
            inner.setdefault(child, []).append(each)
        for leaf, wanted in content:
            matched.setdefault(leaf, []).append(wanted)
    result = {leaf.member: _matching(leaf, value, wanted) for leaf, wanted in matched.items()}
    for child, group in inner.items():
        found = _select_member(child, value.get(child.member), group, take)
        if found is not None:
            result[child.member] = found
    return {name: value[name] for name in node.keys} | result if result else None


def _matching(leaf: SchemaNode, parent: Node, wanted: list[Any]) -> Any:
    if leaf.kind is Kind.LEAF:
        return wanted[0]
    return tuple(item for item in parent.get(leaf.member, ()) if item in wanted)


def _select_member(node: SchemaNode, value: Any, sieves: list[_Sieve], take: Take) -> Any:
    if value is None:
        return None
    if node.kind is Kind.LIST:
        return _select_entries(node, as_mapping(value), sieves, take) or None
    if node.kind in (Kind.CONTAINER, Kind.NOTIFICATION):
        return _select(node, value, sieves, take)
    whole = any(s.selects_all and s.possible for s in sieves)
    return value if whole and has_data(node, value) else None


def _select_entries(
    node: SchemaNode, entries: Mapping[Key, Node], sieves: list[_Sieve], take: Take
) -> Mapping[Key, Node]:
    by_key: dict[Key, list[_Sieve]] = {}
    for sieve in sieves:
        if sieve.possible:
            by_key.setdefault(sieve.key(node), []).append(sieve)
    general = by_key.pop(None, [])

    def select(key: Key, entry: Node) -> Any:
        return _select(node, entry, general + by_key.get(key, []), take)

    selected = mapped(entries, select)
    if general:
        return selected
    if node.user_ordered and len(by_key) > 1:
        keys = [key for key in keys_of(entries) if key in by_key]
    else:
        keys = sorted(by_key, key=key_rank)
    found = {}
    for key in keys:
        if (entry := selected.get(key)) is not None:
            found[key] = entry
    return found
