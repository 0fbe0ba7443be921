"""The paths of the dashboard, the metrics and the health check."""

from collections.abc import Awaitable, Callable
from functools import partial
from importlib.resources import files

from aiohttp import web
from prometheus_client import generate_latest

from bgp_bridge.rules.filters import FilterTable
from flowconf.client.values import Json
from flowconf.web.explain import explain_packet
from flowconf.web.health import Health
from flowconf.web.listing import Order
from flowconf.web.metrics import Metrics
from flowconf.web.network import neighbor_page, summary
from flowconf.web.rules import SHOWN, rule_page
from flowconf.web.sight import Sight
from flowconf.web.topology import topology_page
from flowconf.web.viewers import Viewers
from nc_server.errors import DataError
from nc_server.netconf.endpoint import Endpoint
from nc_server.pacing import run_paced
from nc_server.restconf.errors import bad_request
from nc_server.restconf.exchange import Exchange
from nc_server.restconf.extension import Application

ROOT = "/dashboard/"

_GET = "ietf-netconf:get"
_LONGEST_QUERY = 200
_MEDIA_TYPES = {
    "css": "text/css",
    "html": "text/html",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}
# With trusted types required and none allowed, the browser refuses to take any text for markup.
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}

Page = Callable[[Exchange], Awaitable[web.StreamResponse]]


def application(endpoint: Endpoint, filters: FilterTable) -> Application:
    """Return all that a node serves beside RESTCONF. Reads the dashboard's files."""
    viewers = Viewers(endpoint.service, Order(filters))
    pages: dict[str, Page] = {"/": _redirect, ROOT.rstrip("/"): _redirect}
    for file in (files(__package__) / "static").iterdir():
        if media_type := _MEDIA_TYPES.get(file.name.rpartition(".")[2]):
            path = ROOT + file.name.removesuffix("index.html")
            pages[path] = partial(_file, file.read_bytes(), media_type)
    answers: dict[str, Callable[[Exchange], Awaitable[Json]]] = {
        "summary": partial(_summary, viewers),
        "rules": partial(_rules, viewers),
        "neighbors": lambda exchange: _read(exchange, partial(neighbor_page, _query(exchange))),
        "sdwan": lambda exchange: _read(
            exchange, partial(topology_page, _query(exchange), _offset(exchange))
        ),
        "explain": explain_packet,
    }
    pages |= {f"{ROOT}api/{name}": partial(_json, answer) for name, answer in answers.items()}
    health = Health(endpoint.service)
    pages["/metrics"] = partial(_metrics, viewers, health)
    return Application(pages, {"/health": health.serve}, viewers.close)


async def _redirect(_exchange: Exchange) -> web.Response:
    return web.Response(status=302, headers={"Location": ROOT})


async def _file(content: bytes, media_type: str, _exchange: Exchange) -> web.Response:
    return web.Response(body=content, content_type=media_type, charset="utf-8", headers=_HEADERS)


async def _json(answer: Callable[[Exchange], Awaitable[Json]], exchange: Exchange) -> web.Response:
    exchange.check_operation(_GET)
    return web.json_response(await answer(exchange), headers=_HEADERS)


def _query(exchange: Exchange) -> str:
    query = exchange.request.query.get("q", "")
    if len(query) > _LONGEST_QUERY:
        raise bad_request(f"a search has at most {_LONGEST_QUERY} characters")
    return query


def _offset(exchange: Exchange) -> int:
    text = exchange.request.query.get("offset", "0")
    if not (text.isascii() and text.isdigit() and len(text) < 10):
        raise bad_request("offset is a number")
    return int(text)


async def _read(exchange: Exchange, work: Callable[[Sight], Json]) -> Json:
    return await run_paced(lambda: work(Sight(exchange.service, exchange.client)))


async def _summary(viewers: Viewers, exchange: Exchange) -> Json:
    viewer = viewers.of(exchange.client)
    await viewer.count(exchange.client)
    return await viewer.look(exchange.client, partial(summary, viewer))


async def _rules(viewers: Viewers, exchange: Exchange) -> Json:
    viewer, show = viewers.of(exchange.client), exchange.request.query.get("show", "all")
    if show not in SHOWN:
        raise bad_request(f"show is one of {', '.join(SHOWN)}")
    work = partial(rule_page, viewer, _query(exchange), show, _offset(exchange))
    if show in ("attention", "busiest"):
        await viewer.count(exchange.client)
    return await viewer.look(exchange.client, work)


async def _metrics(viewers: Viewers, health: Health, exchange: Exchange) -> web.Response:
    service, client = exchange.service, exchange.client
    exchange.check_operation(_GET)
    if service.realm_of(client) is not None:
        raise DataError("access-denied", "the metrics are of the whole node, and not for a tenant")
    viewer = viewers.of(client)
    await viewer.count(client)
    checks = await health.checks()
    text = await run_paced(lambda: generate_latest(Metrics(viewer, Sight(service, client), checks)))
    return web.Response(body=text, headers={"Content-Type": "text/plain; version=0.0.4"})
