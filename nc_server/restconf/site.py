"""The web application: who may come in, and where a request goes."""

import json
import logging
import pathlib
import socket
from base64 import b64decode
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from ipaddress import ip_address

from aiohttp import web

from nc_server.access.users import users_of
from nc_server.data import Node
from nc_server.datastore.access import Client
from nc_server.datastore.realms import NOWHERE
from nc_server.datastore.running import Commit
from nc_server.errors import DataError
from nc_server.events.hub import Hub
from nc_server.events.stream import STREAM, STREAM_DESCRIPTION
from nc_server.netconf.endpoint import Endpoint
from nc_server.restconf.api import READ, ROOT, Serve, by_method, serve_api
from nc_server.restconf.errors import HttpError, error_response
from nc_server.restconf.exchange import Exchange
from nc_server.restconf.extension import Application
from nc_server.restconf.listener import Listener
from nc_server.restconf.media import Encoding, quality, reply_encoding, request_encoding
from nc_server.restconf.streams import Streams, stream_path
from nc_server.restconf.tls import CertificateNames
from nc_server.restconf.versions import Versions

log = logging.getLogger(__name__)

_HOST_META = "/.well-known/host-meta"
_CAPABILITIES = (
    "defaults:1.0?basic-mode=explicit",
    "depth:1.0",
    "fields:1.0",
    "filter:1.0",
    "with-defaults:1.0",
)
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="restconf", charset="UTF-8"'}

_exchange: ContextVar[Exchange] = ContextVar("exchange")


class Site:
    """Serves RESTCONF, and the application's own routes, to clients who have logged in."""

    def __init__(
        self, endpoint: Endpoint, state_dir: pathlib.Path, more: Sequence[Application]
    ) -> None:
        self._more = more
        self._public = {_HOST_META: _host_meta, f"{_HOST_META}.json": _host_meta} | {
            path: page for each in more for path, page in each.public.items()
        }
        self._endpoint = endpoint
        self._service = service = endpoint.service
        self._settings: Node | None = None
        self._served: set[Client] = set()
        self._names = CertificateNames({})
        self._versions = Versions(service)
        self._streams = Streams(service.events) if isinstance(service.events, Hub) else None
        # aiohttp would log a traceback for each malformed request. We log our own failures.
        quiet = logging.Logger("aiohttp", logging.CRITICAL)
        self._runner = web.AppRunner(
            self._application(),
            access_log=None,
            logger=quiet,
            auto_decompress=False,
            shutdown_timeout=1,
        )
        self.listener = Listener(service.running, state_dir, self._new_handler)

    async def configure(self, settings: Node | None) -> None:
        """Take new settings, with their defaults filled in, or stop listening."""
        if self._runner.server is None:
            await self._runner.setup()
        self._settings, self._names = settings, CertificateNames(settings or {})
        if self._streams:
            self._streams.drop("the RESTCONF listener was changed or stopped")
        await self.listener.configure(settings)

    async def close(self) -> None:
        """Stop listening, and end all requests."""
        await self.configure(None)
        await self.listener.finish()
        await self._runner.cleanup()
        for each in self._more:
            await each.close()

    def committed(self, commit: Commit) -> None:
        """Note a new version of running, and end the streams of users who were removed or moved."""
        self._versions.committed(commit)
        if self._streams:
            changes = users_of(commit.after).diff(users_of(commit.before))
            removed = {name for name, _, user in changes if user is None}
            self._streams.drop("the user was removed", lambda client: client.user in removed)
            realm_of = self._service.realm_of
            self._streams.drop(NOWHERE.bounds, lambda client: realm_of(client) is NOWHERE)

    def monitoring(self) -> Node | None:
        """Return ``/restconf-state`` (RFC 8040 section 9)."""
        if self._settings is None:
            return None
        uris = tuple(f"urn:ietf:params:restconf:capability:{name}" for name in _CAPABILITIES)
        base = f"https://{_authority(self._settings)}"
        access = {
            e.short: {"encoding": e.short, "location": base + stream_path(e)} for e in Encoding
        }
        stream = {"name": STREAM, "description": STREAM_DESCRIPTION, "replay-support": False}
        streams = {"stream": {STREAM: stream | {"access": access}}} if self._streams else {}
        return {"capabilities": {"capability": uris}, "streams": streams}

    def _new_handler(self) -> web.RequestHandler:
        assert self._runner.server is not None
        return self._runner.server()

    def _application(self) -> web.Application:
        application = web.Application(middlewares=[self._guard])
        application.on_response_prepare.append(_add_headers)
        served: dict[str, Serve] = {
            ROOT + r"{rest:(/[\s\S]*)?}": partial(serve_api, self._versions)
        }
        for encoding in Encoding if self._streams else ():
            assert self._streams
            serve = partial(self._streams.serve, encoding)
            served[stream_path(encoding)] = partial(by_method, methods=READ, serve=serve)
        for path, each in served.items():
            application.router.add_route("*", path, partial(_call, each))
        for path, each in (item for more in self._more for item in more.pages.items()):
            application.router.add_get(path, partial(_call, each))
        for path, page in self._public.items():
            application.router.add_get(path, page)
        return application

    @web.middleware
    async def _guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        try:
            if request.match_info.handler in self._public.values():
                return await handler(request)
            _check_origin(request)
            client = await self._log_in(request)
            _exchange.set(Exchange(self._service, request, client))
            with self._place_for(client), self.listener.serving(request.protocol):
                return await _finished(request, await handler(request))
        except Exception as failure:
            if isinstance(failure, web.HTTPException) and failure.status < 400:
                raise
            encoding = reply_encoding(request) or request_encoding(request) or Encoding.JSON
            return error_response(self._service.schema, _as_error(request, failure), encoding)

    @contextmanager
    def _place_for(self, client: Client) -> Iterator[None]:
        most = self._service.running.limits.max_sessions
        if len(self._served) >= most:
            message = f"the server is already serving {most} requests (max-sessions)"
            raise DataError("resource-denied", message)
        if not self._service.realms.has_share(client, self._served, most):
            message = "the server is already serving your share of requests (max-sessions)"
            raise DataError("resource-denied", message)
        self._served.add(client)
        try:
            yield
        finally:
            self._served.remove(client)

    async def _log_in(self, request: web.Request) -> Client:
        """Authenticate by certificate if there is one, and else by password (section 2.5)."""
        host, tls = request.remote or "", request.get_extra_info("ssl_object")
        if ":" in host:
            host = str(getattr(ip_address(host), "ipv4_mapped", None) or host)
        logins = self._endpoint.authenticator
        if certificate := tls and tls.getpeercert(binary_form=True):
            user = self._names.user_of(certificate)
            if user is not None and logins.account_of(user):
                return Client(user, host=host)
            message = "the certificate is mapped to no user"
        elif credentials := _credentials(request):
            user, password = credentials
            if await logins.accepts_password(user, password, host) and logins.account_of(user):
                return Client(user, host=host)
            message = "the user name or the password is wrong"
        else:
            message = "log in with a user name and a password"
        raise HttpError(401, "access-denied", message, headers=_CHALLENGE)


async def _call(serve: Serve, _request: web.Request) -> web.StreamResponse:
    return await serve(_exchange.get())


async def _finished(request: web.Request, response: web.StreamResponse) -> web.StreamResponse:
    """Send a response now, while its connection cannot be taken for idle."""
    await response.prepare(request)
    await response.write_eof()
    return response


async def _add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    response.headers.setdefault("Cache-Control", "no-cache")
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers["Server"] = "flowconf"


async def _host_meta(request: web.Request) -> web.Response:
    """Say where the API is (section 3.1, RFC 6415). This needs no login."""
    xrd = "application/xrd+xml"
    if request.path.endswith(".json") or quality(request, ["application/json"]) > quality(
        request, [xrd]
    ):
        text = json.dumps({"links": [{"rel": "restconf", "href": ROOT}]})
        return web.Response(text=text, content_type="application/json")
    link = f'<Link rel="restconf" href="{ROOT}"/>'
    text = f'<XRD xmlns="http://docs.oasis-open.org/ns/xri/xrd-1.0">{link}</XRD>'
    return web.Response(body=text.encode(), content_type=xrd)


def _check_origin(request: web.Request) -> None:
    """Keep another site's page from writing with the login that a browser remembers."""
    origin = request.headers.get("Origin")
    if request.method not in READ and origin not in (None, f"https://{request.host}"):
        raise DataError("access-denied", "the request comes from a page of another site")


def _credentials(request: web.Request) -> tuple[str, str] | None:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    try:
        user, colon, password = b64decode(token.strip(), validate=True).decode().partition(":")
    except ValueError:
        return None
    return (user, password) if colon and scheme.lower() == "basic" else None


def _as_error(request: web.Request, failure: Exception) -> DataError:
    if isinstance(failure, DataError):
        return failure
    if isinstance(failure, web.HTTPException):
        allow = {"Allow": failure.headers["Allow"]} if "Allow" in failure.headers else None
        tag = "operation-not-supported" if allow else "invalid-value"
        return HttpError(failure.status, tag, failure.reason, headers=allow)
    if not isinstance(failure, ConnectionError):
        log.error("a %s request failed", request.method, exc_info=failure)
    return DataError("operation-failed", "internal error; see the server's log")


def _authority(settings: Node) -> str:
    """Return the host and port by which the client who asks can reach the listener."""
    if exchange := _exchange.get(None):
        return exchange.request.host
    address = ip_address(settings["address"])
    host = f"[{address}]" if address.version == 6 else str(address)
    return f"{socket.gethostname() if address.is_unspecified else host}:{settings['port']}"
