"""POST, PUT, PATCH and DELETE on the datastore and on data (RFC 8040 sections 4.4 to 4.7)."""

from typing import Any

from aiohttp import web

from nc_server.data import Edit, Key, Node, edit_at, get_at
from nc_server.data.reading import key_of, unknown_element
from nc_server.datastore.reader import Datastore
from nc_server.errors import DataError
from nc_server.pacing import run_paced
from nc_server.restconf.bodies import Body
from nc_server.restconf.errors import bad_request, not_found
from nc_server.restconf.exchange import Exchange
from nc_server.restconf.media import Encoding, reply_encoding
from nc_server.restconf.resources import MANY, Resource, parse_resource
from nc_server.restconf.versions import Version, Versions, check_preconditions
from nc_server.schema import Kind, resource_of

DATA = "/restconf/data"

_OPERATIONS = {"POST": "create", "PUT": "replace", "PATCH": "merge", "DELETE": "delete"}
_PLACES = ("first", "last", "before", "after")
_INTERIOR = (Kind.ROOT, Kind.CONTAINER, Kind.LIST)


async def edit(exchange: Exchange, versions: Versions, resource: Resource) -> web.Response:
    """Commit one edit to running."""
    service, client, method = exchange.service, exchange.client, exchange.request.method
    exchange.parameters(*(("insert", "point") if method in ("POST", "PUT") else ()))
    copies = method == "PUT" and not resource.path
    exchange.check_operation("ietf-netconf:copy-config" if copies else "ietf-netconf:edit-config")
    target, change = await run_paced(_edit_of, exchange, resource, await exchange.body())
    found: list[Node] = []

    def editor(running: Node) -> Node:
        _check_resource(exchange, versions, resource, running)
        try:
            found[:] = running, service.editor(client, change)(running)
        except DataError as error:
            if error.tag == "data-exists":
                error.tag = "resource-denied"  # As section 4.4.1 has it.
            raise
        return found[1]

    def version_written() -> Version | None:
        """The tag must not be that of a later commit, which the client has not seen."""
        running = service.tree(client, Datastore.RUNNING)
        version = versions.of(client, running, target)
        as_sent = get_at(running, target.path) == get_at(found[1], target.path)
        return version if as_sent and service.may_read(client, target.path) else None

    await service.edit(client, Datastore.RUNNING, editor, f"RESTCONF {method}")
    created = method == "POST" or (method == "PUT" and get_at(found[0], target.path) is None)
    response = web.Response(status=201 if created else 204)
    if created:
        location = DATA + resource_of(exchange.schema, target.path)
        response.headers["Location"] = f"https://{exchange.request.host}{location}"
    if method != "DELETE" and (version := await run_paced(version_written)):
        response.headers.update(version.headers(reply_encoding(exchange.request) or Encoding.JSON))
    return response


def _check_resource(exchange: Exchange, versions: Versions, resource: Resource, tree: Node) -> None:
    """Check that what the request builds on is there, and as the client expects it."""
    request = exchange.request
    needed = (resource.parent if request.method == "PUT" else resource).anchor
    missing = get_at(tree, needed.path) is None
    conditional = any(name.lower().startswith("if-") for name in request.headers)
    asked = resource if conditional else needed
    if (missing or conditional) and not exchange.service.may_read(exchange.client, asked.path):
        # Any other answer would tell whether it exists.
        raise DataError("access-denied", f"user {exchange.client.user!r} may not read this")
    if missing:
        raise not_found(path=needed.path)
    if conditional:
        check_preconditions(request, versions.of(exchange.client, tree, resource))


def _edit_of(
    exchange: Exchange, resource: Resource, content: tuple[Encoding, bytes] | None
) -> tuple[Resource, Edit]:
    """Return what a request changes, and how. Runs paced."""
    schema, operation = exchange.schema, _OPERATIONS[exchange.request.method]
    if operation == "delete":
        if content is not None:
            raise bad_request("DELETE takes no body")
        # An empty non-presence container exists, though it is not stored.
        operation = "remove" if resource.node.is_structural else operation
        return resource, edit_at(schema, resource.path, operation)
    if content is None:
        raise bad_request(f"{exchange.request.method} needs a body")
    body = Body(schema, *content, exchange.service.running.limits.max_message_depth)
    if operation == "create":
        target, value = _new_child(body, resource)
    else:
        target, value = resource, _new_content(body, resource)
    return target, edit_at(schema, target.path, operation, value, *_place(exchange, target))


def _value(body: Body, resource: Resource) -> Any:
    interior = resource.node.kind in _INTERIOR
    try:
        return body.members(resource.node) if interior else body.leaf(resource.node)
    except DataError as error:
        raise error.under(*(resource.path if interior else resource.path[:-1])) from None


def _new_child(body: Body, parent: Resource) -> tuple[Resource, Any]:
    node = parent.node.child(body.name)
    if node is None or node.member not in parent.node.children:
        raise unknown_element(parent.node, body.name.rpartition(":")[2]).under(*parent.path)
    child = parent.child(node)
    if not node.config:
        raise bad_request(f"{node.name!r} is state, and cannot be written", child.path)
    value = _value(body, child)
    try:
        key = key_of(node, value) if node.kind is Kind.LIST else value
    except DataError as error:
        raise error.under(*child.path) from None
    return parent.child(node, key) if node.kind in MANY else child, value


def _new_content(body: Body, resource: Resource) -> Any:
    node, key = resource.node, resource.key
    body.expect(*((node.module.name, node.name) if resource.path else ("ietf-restconf", "data")))
    value = _value(body, resource)
    if key is None:
        return value
    given = node.key_of({**node.key_leaves(key), **value}) if node.kind is Kind.LIST else value
    if given != key:
        raise bad_request("the key in the body is not the one in the URI", resource.path)
    return value


def _place(exchange: Exchange, target: Resource) -> tuple[str | None, Key]:
    """Read ``insert`` and ``point`` (sections 4.8.5 and 4.8.6)."""
    insert, point = (exchange.request.query.get(name) for name in ("insert", "point"))
    if insert is not None and insert not in _PLACES:
        raise bad_request(f"insert is one of {', '.join(_PLACES)}")
    if insert is not None and not target.node.user_ordered:
        raise bad_request("insert is for lists that the user orders", target.path)
    if (point is not None) != (insert in ("before", "after")):
        raise bad_request("insert=before and insert=after need a point, and nothing else takes one")
    if point is None:
        return insert, None
    try:
        other = parse_resource(exchange.schema, point.removeprefix(DATA))
    except DataError as error:
        raise bad_request(f"point: {error.message}") from None
    if other.key is None or other.node is not target.node or other.parent != target.parent:
        raise bad_request("point must name an entry of the same list", target.path)
    return insert, other.key
