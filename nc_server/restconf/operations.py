"""RPCs and actions (RFC 8040 section 3.6)."""

import json

from aiohttp import web

from nc_server.data import EMPTY, Node, tree_to_json, write_xml
from nc_server.errors import DataError
from nc_server.pacing import run_paced
from nc_server.restconf.bodies import Body
from nc_server.restconf.errors import bad_request
from nc_server.restconf.exchange import Exchange, Write
from nc_server.restconf.media import Encoding
from nc_server.restconf.resources import Resource


async def invoke(exchange: Exchange, resource: Resource) -> web.StreamResponse:
    """Call an operation with the body as its input, and send its output."""
    schema, node, module = exchange.schema, resource.node, resource.node.module
    exchange.parameters()
    # This refuses an Accept header before the operation has had its effect.
    encoding = exchange.encoding
    content = await exchange.body()

    def read() -> Node:
        if content is None:
            return EMPTY
        if node.input is None:
            raise bad_request(f"{node.name} has no input, and takes no body")
        body = Body(schema, *content, exchange.service.running.limits.max_message_depth)
        body.expect(module.name, "input")
        try:
            return body.members(node.input)
        except DataError as error:
            raise error.under(*resource.path) from None

    given = await run_paced(read)
    output = await exchange.service.invoke(exchange.client, node, resource.path, given)
    if not output:
        return web.Response(status=204)

    def produce(write: Write) -> None:
        if encoding is Encoding.JSON:
            write(json.dumps({f"{module.name}:output": tree_to_json(schema, output, node.output)}))
        else:
            write(f'<output xmlns="{module.namespace}">')
            write_xml(schema, output, write, node.output)
            write("</output>")

    return await exchange.stream(produce)
