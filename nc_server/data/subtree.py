"""Subtree filters (RFC 6241 section 6)."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from lxml import etree

from nc_server.data.anydata import Element
from nc_server.data.reading import NETCONF_NAMESPACE
from nc_server.data.tree import EMPTY, Key, Node, key_rank, keys_of
from nc_server.data.view import as_mapping, has_data, mapped
from nc_server.pacing import pause
from nc_server.schema import BadValue, Kind, Schema, SchemaNode

Take: TypeAlias = Callable[[SchemaNode, Any], Any]
"""Gives what is to be returned of a leaf, container or entry that a filter selects."""


class _Sieve:
    """One element of a filter, applied to one schema node.

    Without ``content`` and ``inner`` it is a selection node. With only ``content``, it selects
    all of a node in which that matches (section 6.2.5).
    """

    def __init__(self, schema: Schema, node: SchemaNode, element: Element) -> None:
        self.content: list[tuple[SchemaNode, Any]] = []
        self.inner: list[tuple[SchemaNode, _Sieve]] = []
        self.possible = True
        self.selects_all = True
        for child in element.iterchildren(etree.Element):
            pause()
            named = _named(node, child)
            if len(child) or not (child.text or "").strip():
                self.selects_all = False
                self.inner += [(each, _Sieve(schema, each, child)) for each in named]
                continue
            values = [(each, _value(schema, each, child)) for each in named]
            self.content += [pair for pair in values if pair[1] is not None][:1]
            self.possible &= any(value is not None for _, value in values)

    def admits(self, node: Node) -> bool:
        return self.possible and all(
            value in node.get(leaf.member, ())
            if leaf.kind is Kind.LEAF_LIST
            else node.get(leaf.member) == value
            for leaf, value in self.content
        )

    def key(self, node: SchemaNode) -> Key:
        """Return the only key of a list that can match, or None."""
        given = {leaf.member: value for leaf, value in self.content}
        return node.key_of(given) if node.keys and given.keys() >= set(node.keys) else None


def _named(parent: SchemaNode, element: Element) -> list[SchemaNode]:
    if element.attrib:  # Data has no attributes to match (section 6.2.2).
        return []
    tag = etree.QName(element)
    # An element without a namespace of its own stands for every namespace (section 6.2.1).
    anywhere = tag.namespace in (None, NETCONF_NAMESPACE)
    return [
        node
        for node in (*parent.children.values(), *parent.operations.values())
        if node.tag == tag.text or (anywhere and node.name == tag.localname)
    ]


def _value(schema: Schema, node: SchemaNode, element: Element) -> Any:
    resolve = schema.modules.xml_resolver(element.nsmap, node.module.name)
    try:
        return node.type.parse((element.text or "").strip(), resolve)
    except BadValue:
        return None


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
        if not sieve.admits(value):
            continue
        if sieve.selects_all:
            return take(node, value) if not node.is_structural or has_data(node, value) else None
        for child, each in sieve.inner:
            inner.setdefault(child, []).append(each)
        for leaf, wanted in sieve.content:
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
    whole = node.kind is Kind.ANYDATA or any(s.selects_all and s.possible for s in sieves)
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
