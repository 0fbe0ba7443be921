"""The dashboard's box that explains a packet."""

import time

from flowconf.client.values import Json
from flowconf.errors import FlowconfError
from flowconf.explanation import RPC, request_of
from flowconf.web.sight import FILTERS, RULES, Sight, only
from flowconf.wording import match_text, steps_text
from nc_server.data import tree_from_json, tree_to_json
from nc_server.pacing import run_paced
from nc_server.restconf.errors import bad_request
from nc_server.restconf.exchange import Exchange


async def explain_packet(exchange: Exchange) -> Json:
    """Call the RPC as the user. Each query parameter is a field of the packet."""
    schema, service = exchange.schema, exchange.service
    rpc = schema.root.operations[RPC]
    try:
        fields = ((f"packet/{name}", text) for name, text in exchange.request.query.items())
        request = {"packet": {}, **request_of(fields, rpc.input)}
    except FlowconfError as error:
        raise bad_request(str(error)) from None
    data = tree_from_json(schema, request, rpc.input)
    output = await service.invoke(exchange.client, rpc, (RPC,), data)
    (result,) = tree_to_json(schema, output or {}, rpc.output)["result"]

    def hits() -> list[Json]:
        sight = Sight(service, exchange.client)
        return [_hit(sight, hit) for hit in result.get("hit", [])]

    verdict = only(result, "verdict", "certain", "by-default", "more-possible-hits")
    return verdict | {
        "time": time.time(),
        "actions": steps_text(result),
        "hits": await run_paced(hits),
    }


def _hit(sight: Sight, hit: Json) -> Json:
    kind, path = ("rule", RULES) if "rule" in hit else ("filter", FILTERS)
    entry = sight.row((kind, hit[kind])) if kind in hit else None
    match = entry and match_text(sight.json(only(entry, "match", "route-distinguisher"), *path))
    return only(hit, "rule", "unjudged") | {"match": match, "actions": steps_text(hit)}
