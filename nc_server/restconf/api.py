"""Finds the resource that a request under ``/restconf`` is for, and serves its method."""

import json
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from urllib.parse import unquote

from aiohttp import web

from nc_server.restconf import editing, operations, reading
from nc_server.restconf.errors import HttpError, bad_request, not_found
from nc_server.restconf.exchange import MEDIA_TYPES, Exchange
from nc_server.restconf.media import NAMESPACE, Encoding
from nc_server.restconf.resources import Resource, parse_resource
from nc_server.restconf.shaping import parse_depth
from nc_server.restconf.versions import Versions
from nc_server.schema import Kind

ROOT = "/restconf"
READ = ("GET", "HEAD")

_VERSION = "yang-library-version"

Serve = Callable[[Exchange], Awaitable[web.StreamResponse]]


async def by_method(exchange: Exchange, methods: Sequence[str], serve: Serve) -> web.StreamResponse:
    """Serve one of these methods, answer OPTIONS, and refuse any other."""
    method, allow = exchange.request.method, {"Allow": ", ".join((*methods, "OPTIONS"))}
    if method == "OPTIONS":
        return web.Response(headers=allow | {"Accept-Patch": MEDIA_TYPES})
    if method not in methods:
        message = f"this resource takes {allow['Allow']}"
        raise HttpError(405, "operation-not-supported", message, headers=allow)
    return await serve(exchange)


async def serve_api(versions: Versions, exchange: Exchange) -> web.StreamResponse:
    """Serve a request for the API resource or for anything in it."""
    top, _, rest = exchange.request.rel_url.raw_path.removeprefix(ROOT)[1:].partition("/")
    if top == "data":
        resource = parse_resource(exchange.schema, rest)
    elif top == "operations" and rest:
        resource = _rpc(exchange, unquote(rest))
    elif top in _FIXED and not rest:
        return await by_method(exchange, READ, _FIXED[top])
    else:
        raise not_found("there is no such resource")
    serve: Serve
    if resource.node.kind in (Kind.RPC, Kind.ACTION):
        return await by_method(exchange, ["POST"], partial(operations.invoke, resource=resource))
    method = reading.get if exchange.request.method in READ else editing.edit
    serve = partial(method, versions=versions, resource=resource)
    return await by_method(exchange, _methods(resource), serve)


def _methods(resource: Resource) -> Sequence[str]:
    if not resource.node.config or resource.is_collection:
        return READ
    if not resource.path:
        return (*READ, "POST", "PUT", "PATCH")
    return (*READ, *(["POST"] if resource.node.children else []), "PUT", "PATCH", "DELETE")


def _rpc(exchange: Exchange, name: str) -> Resource:
    node = exchange.schema.root.operations.get(name)
    if node is None or node.kind is not Kind.RPC:
        raise not_found(f"there is no operation {name!r}")
    return Resource(node, (name,))


def _reply(exchange: Exchange, name: str, content: object, xml: str) -> web.Response:
    if exchange.encoding is Encoding.JSON:
        return exchange.text(json.dumps({f"ietf-restconf:{name}": content}))
    return exchange.text(f'<{name} xmlns="{NAMESPACE}">{xml}</{name}>')


def _library_version(exchange: Exchange) -> str:
    return exchange.schema.modules["ietf-yang-library"].revision or ""


async def _root(exchange: Exchange) -> web.Response:
    given = exchange.parameters("depth", "fields")
    members: dict[str, object] = {
        "data": {},
        "operations": {},
        _VERSION: _library_version(exchange),
    }
    shallow = parse_depth(given.get("depth", "unbounded")) == 1
    wanted = given["fields"].split(";") if "fields" in given else [] if shallow else list(members)
    if not members.keys() >= set(wanted):
        raise bad_request(f"the fields here are {';'.join(members)}")
    members = {name: value for name, value in members.items() if name in wanted}
    xml = "".join(f"<{name}>{value or ''}</{name}>" for name, value in members.items())
    return _reply(exchange, "restconf", members, xml)


async def _version(exchange: Exchange) -> web.Response:
    exchange.parameters()
    return _reply(exchange, _VERSION, _library_version(exchange), _library_version(exchange))


async def _operations(exchange: Exchange) -> web.Response:
    """List the RPCs that need no NETCONF session."""
    exchange.parameters()
    nodes = exchange.schema.root.operations.values()
    served = [node for node in nodes if node.path in exchange.service.operations]
    xml = "".join(f'<{node.name} xmlns="{node.module.namespace}"/>' for node in served)
    return _reply(exchange, "operations", {node.member: [None] for node in served}, xml)


_FIXED: dict[str, Serve] = {"": _root, _VERSION: _version, "operations": _operations}
