"""GET and HEAD on the datastore and on data (RFC 8040 section 4.3)."""

from collections.abc import Mapping
from functools import cache, partial
from itertools import islice
from typing import Any

from aiohttp import web

from nc_server.data import EMPTY, Node, Query, get_at, write_json, write_xml
from nc_server.data.metadata import Truncated
from nc_server.data.tree import walk_entries
from nc_server.data.view import has_data
from nc_server.datastore.reader import Datastore
from nc_server.pacing import run_paced
from nc_server.restconf.errors import bad_request, not_found
from nc_server.restconf.exchange import Exchange, Write
from nc_server.restconf.media import NAMESPACE, Encoding
from nc_server.restconf.resources import Resource
from nc_server.restconf.shaping import changed, parse_depth, parse_fields, shaped
from nc_server.restconf.versions import Versions, check_preconditions, is_unchanged
from nc_server.schema import Kind, SchemaNode

_CONTENT = {"config": True, "nonconfig": False, "all": None}
_DEFAULTS = ("explicit", "trim", "report-all", "report-all-tagged")


@cache
def _holds_state(node: SchemaNode) -> bool:
    return not all(inner.config for inner in node.walk())


async def get(exchange: Exchange, versions: Versions, resource: Resource) -> web.StreamResponse:
    """Send a resource. State is read while it is written."""
    request, node, encoding = exchange.request, resource.node, exchange.encoding
    given = exchange.parameters("content", "depth", "fields", "with-defaults")
    query = _query(given, node)
    depth = parse_depth(given.get("depth", "unbounded"))
    fields = parse_fields(node, given["fields"]) if "fields" in given else None
    exchange.check_operation("ietf-netconf:get-config" if query.config else "ietf-netconf:get")

    def find() -> tuple[Node, Any]:
        service, client, running = exchange.service, exchange.client, exchange.service.running.tree
        own = service.realms.own(client, running)
        version = versions.of(client, own, resource) if node.config else None
        tree = service.view(client, running, query)
        value = _value(exchange, resource, tree)
        cut = _at_least_itself(resource, shaped(node, value, fields, depth))
        if not resource.path:
            return cut, version
        holder = get_at(tree, resource.path[:-1]) or EMPTY
        return _alone(holder, node.member, cut), version

    content, version = await run_paced(find)
    check_preconditions(request, version)
    headers = version.headers(encoding) if version else {}
    # A tag covers configuration only, so it cannot vouch for a reply that has state.
    covered = query.config or not _holds_state(node)
    if version and covered and is_unchanged(request, version, encoding):
        return web.Response(status=304, headers=headers)
    return await exchange.stream(partial(_write, exchange, node, content), headers)


def _query(given: Mapping[str, str], node: SchemaNode) -> Query:
    content, defaults = given.get("content", "all"), given.get("with-defaults", "explicit")
    if content not in _CONTENT:
        raise bad_request(f"content is one of {', '.join(_CONTENT)}")
    if defaults not in _DEFAULTS:
        raise bad_request(f"with-defaults is one of {', '.join(_DEFAULTS)}")
    if node.default is not None and defaults in ("explicit", "trim"):
        defaults = "report-all"  # Section 3.5.4: asked for by name, a default is shown.
    return Query(config=_CONTENT[content], defaults=defaults)


def _value(exchange: Exchange, resource: Resource, tree: Node) -> Any:
    """Return the resource as the value of its member. What may not be read is not found."""
    node, key = resource.node, resource.key
    value = get_at(tree, resource.path)
    if value is None and node.kind in (Kind.CONTAINER, Kind.LIST) and not resource.is_collection:
        # It may exist, and only have nothing of the content that was asked for.
        whole = exchange.service.read(exchange.client, Datastore.OPERATIONAL, Query())
        visible = exchange.service.may_read(exchange.client, resource.path)
        if visible and get_at(whole, resource.anchor.path) is not None:
            value = EMPTY if key is None else node.key_leaves(key)
    if value is None or (resource.is_collection and not has_data(node, value)):
        raise not_found(path=resource.path)
    if resource.is_collection and exchange.encoding is Encoding.XML:
        items = walk_entries(value) if node.kind is Kind.LIST else value
        if len(list(islice(items, 2))) > 1:
            raise bad_request(f"XML cannot hold several {node.name!r}; read their parent")
    if key is None:
        return value
    return {key: value} if node.kind is Kind.LIST else (value,)


def _at_least_itself(resource: Resource, value: Any) -> Any:
    """Keep an empty container from being left out, as it would be within a reply."""
    return value if has_data(resource.node, value) else Truncated(resource.node, EMPTY)


def _alone(holder: Node, member: str, value: Any) -> Node:
    if isinstance(value, Truncated) or holder.get(member) is None:
        return {member: value}
    return changed(holder, lambda name, _: value if name == member else None)


def _write(exchange: Exchange, node: SchemaNode, content: Node, write: Write) -> None:
    is_json = exchange.encoding is Encoding.JSON
    if node.parent is None:
        write('{"ietf-restconf:data":' if is_json else f'<data xmlns="{NAMESPACE}">')
    (write_json if is_json else write_xml)(exchange.schema, content, write, node.parent)
    if node.parent is None:
        write("}" if is_json else "</data>")
