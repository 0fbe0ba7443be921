"""The event stream as server-sent events (RFC 8040 section 6)."""

import asyncio
import json
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from time import monotonic

from aiohttp import web

from nc_server.data import Node, tree_to_json
from nc_server.datastore.access import Client
from nc_server.events.filters import compile_filter
from nc_server.events.hub import Hub
from nc_server.events.refusals import SN
from nc_server.events.stream import STREAM, StreamSubscription
from nc_server.events.subscription import Encoder, Subscription, event_time, xml_message
from nc_server.restconf.errors import HttpError, bad_request
from nc_server.restconf.exchange import Exchange
from nc_server.restconf.media import Encoding, quality
from nc_server.schema import Schema

_MEDIA_TYPE = "text/event-stream"
_POLL_SECONDS = 1
_HEARTBEAT_SECONDS = 15


def stream_path(encoding: Encoding) -> str:
    """Return where the stream is served in an encoding."""
    return f"/streams/{STREAM}/{encoding.short}"


def _event(message: bytes) -> bytes:
    # A line break in somebody's text must not start a field of its own.
    return b"data: " + message.replace(b"\n", b"\ndata: ") + b"\n\n"


def _xml_event(schema: Schema, moment: float, notification: Node) -> bytes:
    return _event(xml_message(schema, moment, notification))


def _json_event(schema: Schema, moment: float, notification: Node) -> bytes:
    content = {"eventTime": event_time(moment), **tree_to_json(schema, notification)}
    return _event(json.dumps({"ietf-restconf:notification": content}).encode())


class _HttpReceiver:
    """A response as the receiver of one subscription."""

    def __init__(self, client: Client, encoder: Encoder) -> None:
        self.client = client
        self.encoder = encoder
        self.backlog = 0
        self._messages: deque[bytes] = deque()
        self._wake = asyncio.Event()
        self._over = False

    def send(self, subscription: Subscription, message: bytes) -> None:
        self._messages.append(message)
        self.backlog += len(message)
        self._wake.set()

    def take_back(self, subscription: Subscription) -> None:
        self._messages.clear()
        self.backlog = 0

    def ended(self, subscription: Subscription) -> None:
        self._over = True
        self._wake.set()

    async def forward(self, request: web.Request, response: web.StreamResponse) -> None:
        """Write messages until the subscription or the connection has ended."""
        written = monotonic()
        while request.transport is not None and (self._messages or not self._over):
            if self._messages:
                message = self._messages.popleft()
                self.backlog -= len(message)
            elif monotonic() - written > _HEARTBEAT_SECONDS:
                message = b":\n\n"  # A comment, which finds out a peer that has vanished.
            else:
                self._wake.clear()
                with suppress(TimeoutError):
                    async with asyncio.timeout(_POLL_SECONDS):
                        await self._wake.wait()
                continue
            await response.write(message)
            written = monotonic()
            await asyncio.sleep(0)


class Streams:
    """The streams that are being read."""

    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._open: set[Subscription] = set()

    def drop(self, cause: str, concerns: Callable[[Client], bool] = lambda _: True) -> None:
        """End the streams of some clients, or of all."""
        for subscription in self._open:
            if concerns(subscription.receiver.client):
                subscription.drop(f"{SN}:insufficient-resources", cause)

    async def serve(self, encoding: Encoding, exchange: Exchange) -> web.StreamResponse:
        """Send events until the client leaves or is dropped."""
        request = exchange.request
        given = exchange.parameters("filter", "start-time", "stop-time")
        if "start-time" in given or "stop-time" in given:
            raise bad_request("the server keeps no past events to replay")
        if quality(request, [_MEDIA_TYPE]) <= 0:
            raise HttpError(406, "invalid-value", f"a stream is served as {_MEDIA_TYPE}")
        exchange.check_operation("nc-subscription:create-subscription")
        encoder = _json_event if encoding is Encoding.JSON else _xml_event
        receiver = _HttpReceiver(exchange.client, encoder)
        subscription = StreamSubscription(self._hub, receiver)
        subscription.filter = compile_filter(exchange.service, given.get("filter"))
        response = web.StreamResponse(headers={"Content-Type": _MEDIA_TYPE})
        if request.method == "HEAD":
            return response
        await self._hub.add(subscription)
        self._open.add(subscription)
        try:
            await response.prepare(request)
            await receiver.forward(request, response)
        finally:
            self._open.discard(subscription)
            subscription.end()
        return response
