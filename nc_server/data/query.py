"""Answers a read: filters, defaults (RFC 6243), and the parameters of ``<get-data>`` (RFC 8526)."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from nc_server.data.anydata import Element
from nc_server.data.cursor import Cursor, Scope, Text
from nc_server.data.metadata import INTENDED, Marks, Truncated, annotated, origin_of
from nc_server.data.subtree import Take, filter_subtree
from nc_server.data.tree import EMPTY, Node, Path, member_of
from nc_server.data.view import Providers, Readable, View, as_mapping, has_data, mapped
from nc_server.data.xpath import compile_expression
from nc_server.data.xpath_values import Value, as_boolean
from nc_server.errors import DataError
from nc_server.pacing import pause
from nc_server.schema import Kind, Schema, SchemaNode
from nc_server.schema.xpath import XPathError, parse_xpath

DEFAULT_XPATH_LIMIT = 20_000_000


class XPathFilter:
    """A client's XPath expression. A name without a prefix matches in any module.

    ``namespaces`` are the declarations in scope; module names always serve as prefixes.
    ``limit`` bounds each evaluation, in steps: about one for each node visited.
    """

    def __init__(
        self,
        schema: Schema,
        text: str,
        namespaces: Mapping[str | None, str] | None = None,
        limit: int = DEFAULT_XPATH_LIMIT,
    ) -> None:
        modules = schema.modules
        resolve = modules.xml_resolver(namespaces or {}, None)
        known = filter(None, (*modules, *modules.by_prefix, *(namespaces or ())))
        # A prefix for a namespace that no module has is legal, and matches nothing.
        prefixes: dict[str | None, str] = {prefix: resolve(prefix) or "?" for prefix in known}
        try:
            self._evaluate = compile_expression(parse_xpath(text, prefixes), metered=True)
        except XPathError as error:
            raise DataError("invalid-value", f"the XPath filter is not valid: {error}") from None
        self._schema = schema
        self._limit = limit

    def evaluate(self, tree: Node) -> Value:
        """Return the value of the expression at the root of a tree."""
        scope = Scope(self._schema, tree, limit=self._limit)
        value: Value = self._evaluate(scope.root, scope)
        return value


@dataclass(frozen=True)
class Query:
    """What to read. At most one of ``subtree``, ``xpath`` and ``path`` is given.

    ``config`` is True for configuration only, and False for state only. ``origins`` are
    identities, such as ``ietf-origin:default``, that configuration must have, or must not.
    With ``tag_by_value``, ``report-all-tagged`` tags every value that equals its default.
    """

    subtree: Element | None = None
    xpath: XPathFilter | None = None
    path: Path | None = None
    config: bool | None = None
    defaults: str = "explicit"
    tag_by_value: bool = False
    max_depth: int | None = None
    with_origin: bool = False
    origins: frozenset[str] | None = None
    negate_origins: bool = False


def retrieve(
    schema: Schema,
    tree: Node,
    query: Query,
    providers: Providers | None = None,
    readable: Readable | None = None,
) -> Node:
    """Return the answer to a query, as a lazy node for a writer or for `materialize`.

    Filters see only what is readable, and a provider is called only for what they look at.
    """
    providers = {} if query.config or providers is None else providers
    node = View(schema, tree, providers, readable, query.defaults).root
    take = partial(_limited, depth=query.max_depth)
    if query.subtree is not None:
        node = filter_subtree(schema, node, query.subtree, take)
    elif query.xpath is not None:
        found = query.xpath.evaluate(node)
        if not isinstance(found, list):
            raise DataError("invalid-value", "the XPath filter does not select nodes")
        node = _assemble(found, take)
    else:
        node = _assemble(_at(schema, node, query.path or ()), take)
    if query.config is False or query.origins is not None:
        node = _Restriction(schema, query).node(schema.root, node, tree)
    tagged = query.defaults == "report-all-tagged"
    if tagged or query.with_origin:
        marks = Marks(tagged, tagged and query.tag_by_value, query.with_origin)
        node = annotated(schema.root, node, tree, marks)
    return node


def matches(schema: Schema, event: Node, condition: Element | XPathFilter) -> bool:
    """Tell whether a notification, given as a tree, passes a filter (RFC 5277 section 3.6)."""
    if isinstance(condition, XPathFilter):
        return as_boolean(condition.evaluate(event))
    return bool(filter_subtree(schema, event, condition, lambda _, value: value or {"": True}))


def _at(schema: Schema, tree: Node, path: Path) -> list[Cursor]:
    """Return the node at a path; a bare list name stands for all its entries."""
    scope = Scope(schema, tree)
    found = [scope.root]
    for step in path:
        node = found[0].node.children[member_of(step)] if found else schema.root
        if node.keys and not isinstance(step, str):
            entries = [(p, p.value.get(node.member, EMPTY).get(step[1])) for p in found]
            found = [Cursor(node, e, parent, step[1]) for parent, e in entries if e is not None]
        else:
            found = [child for parent in found for child in scope.instances(parent, node)]
            found = [child for child in found if isinstance(step, str) or child.step == step]
    return found


class _Way(dict[Any, Any]):
    """A node or list that is in an answer only because something in it was selected."""


def _assemble(found: list[Cursor], take: Take) -> Node:
    """Return a tree of selected nodes, given in document order, with their ancestors and keys."""
    root = _Way()
    values: dict[tuple[int, str], tuple[_Way, dict[int, Any]]] = {}
    for cursor in found:
        pause()
        if cursor.parent is None:
            whole: Node = take(cursor.node, cursor.value)
            return whole
        leaf = cursor.parent if type(cursor) is Text else cursor
        node = leaf.node
        if node.is_structural and not has_data(node, leaf.value):
            continue
        parent = _way_to(leaf.parent, root)
        if parent is None:
            continue
        if node.kind is Kind.LEAF_LIST:
            values.setdefault((id(parent), node.member), (parent, {}))[1][leaf.key] = leaf.value
        elif node.kind is Kind.LIST:
            parent.setdefault(node.member, _Way())[leaf.key] = take(node, leaf.value)
        else:
            parent[node.member] = take(node, leaf.value)
    for (_, member), (parent, items) in values.items():
        parent[member] = tuple(items.values())
    return root


def _way_to(cursor: Cursor | None, root: _Way) -> _Way | None:
    """Return the place for the children of a node; None if an ancestor was selected whole."""
    if cursor is None or cursor.parent is None:
        return root
    holder, name = _way_to(cursor.parent, root), cursor.node.member
    if holder is not None and cursor.node.kind is Kind.LIST:
        holder, name = holder.setdefault(name, _Way()), cursor.key
    if holder is None:
        return None
    if name not in holder:
        holder[name] = _Way((key, cursor.value[key]) for key in cursor.node.keys)
    inner = holder[name]
    return inner if isinstance(inner, _Way) else None


def _limited(node: SchemaNode, value: Any, depth: int | None) -> Any:
    """Return so many levels of a node. A list entry always keeps its keys."""
    if depth is None or node.kind not in (Kind.ROOT, Kind.CONTAINER, Kind.LIST):
        return value
    below = depth if node.kind is Kind.ROOT else depth - 1
    if not below:
        return (
            Truncated(node, value)
            if node.keys or not node.is_structural or has_data(node, value)
            else None
        )

    def limit(member: str, inner: Any) -> Any:
        child = node.children[member]
        if child.kind is Kind.LIST:
            return mapped(as_mapping(inner), lambda _, entry: _limited(child, entry, below))
        return _limited(child, inner, below)

    return mapped(value, limit)


class _Restriction:
    """Keeps state, and configuration of the wanted origins, with their ancestors and keys."""

    def __init__(self, schema: Schema, query: Query) -> None:
        self.kept = {
            origin
            for origin in (INTENDED, origin_of(None))
            if query.config is not False
            and query.negate_origins
            == {origin, *schema.modules.ancestors.get(origin, ())}.isdisjoint(query.origins or ())
        }

    def node(self, node: SchemaNode, value: Node, stored: Node | None) -> Node:
        return mapped(value, partial(self._member, node, stored or EMPTY))

    def _member(self, parent: SchemaNode, stored: Node, member: str, value: Any) -> Any:
        node, kept = parent.children[member], stored.get(member)
        if not node.config or node.is_key:
            return value
        if node.kind is Kind.LIST:
            return mapped(value, lambda key, entry: self._one(node, entry, (kept or {}).get(key)))
        if node.kind is Kind.CONTAINER:
            return self._one(node, value, kept)
        return value if origin_of(kept) in self.kept else None

    def _one(self, node: SchemaNode, value: Node, stored: Node | None) -> Node | None:
        whole = value.whole if isinstance(value, Truncated) else value
        inner = self.node(node, whole, stored)
        others = (child for child in node.children.values() if not child.is_key)
        if (INTENDED in self.kept and not node.is_structural) or any(
            has_data(child, inner.get(child.member)) for child in others
        ):
            return inner if whole is value else value
        return None
