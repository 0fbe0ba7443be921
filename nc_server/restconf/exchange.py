"""One request: its parameters and body on the way in, and its reply on the way out."""

import asyncio
from collections.abc import Callable, Mapping
from typing import TypeAlias

from aiohttp import web

from nc_server.datastore.access import Client
from nc_server.datastore.service import Service
from nc_server.errors import DataError
from nc_server.netconf.messages import count_nodes
from nc_server.pacing import run_paced, wait
from nc_server.restconf.errors import HttpError, bad_request
from nc_server.restconf.media import Encoding, reply_encoding, request_encoding

Write: TypeAlias = Callable[[str], None]

MEDIA_TYPES = ", ".join(each.value for each in Encoding)

_PIECE_SIZE = 1 << 16


class _HeadersKnownError(Exception):
    """Ends the writing of a reply to HEAD."""


class Exchange:
    """A request of a client who has logged in."""

    def __init__(self, service: Service, request: web.Request, client: Client) -> None:
        self.service = service
        self.schema = service.schema
        self.request = request
        self.client = client

    @property
    def encoding(self) -> Encoding:
        """The encoding of the reply."""
        encoding = reply_encoding(self.request)
        if encoding is None:
            raise HttpError(406, "invalid-value", f"the media types served are {MEDIA_TYPES}")
        return encoding

    def parameters(self, *allowed: str) -> Mapping[str, str]:
        """Return the query parameters, refusing any that is unexpected or repeated."""
        query = self.request.query
        for name in query:
            if name not in allowed:
                raise bad_request(f"the query parameter {name!r} has no meaning here")
            if len(query.getall(name)) > 1:
                raise bad_request(f"the query parameter {name!r} is given twice")
        return query

    def check_operation(self, member: str) -> None:
        """Ask for the right to the operation that this request stands for (RFC 8341 table 1)."""
        operation = self.schema.root.operations[member]
        self.service.access.check_operation(self.client, operation, (member,))

    async def body(self) -> tuple[Encoding, bytes] | None:
        """Read the body, if there is one, under the limits of a NETCONF message."""
        request, limits = self.request, self.service.running.limits
        if not request.body_exists:
            return None
        encoding = request_encoding(request)
        if encoding is None or request.headers.get("Content-Encoding", "identity") != "identity":
            message = f"the body must be one of {MEDIA_TYPES}, and not compressed"
            raise HttpError(415, "invalid-value", message)
        pieces: list[bytes] = []
        size = nodes = 0
        while True:
            limits.check_message(max(size, request.content_length or 0), nodes)
            piece = await self._read(limits.hello_timeout)
            if not piece:
                return (encoding, b"".join(pieces)) if size else None
            pieces.append(piece)
            size += len(piece)
            if encoding is Encoding.XML:
                nodes += count_nodes(piece)
            else:
                nodes += piece.count(b",") + piece.count(b"{") + piece.count(b"[")

    async def _read(self, timeout: int) -> bytes:
        try:
            async with asyncio.timeout(timeout):
                return await self.request.content.readany()
        except TimeoutError:
            message = f"the body stopped coming for {timeout} seconds (hello-timeout)"
            raise HttpError(408, "malformed-message", message) from None
        except web.RequestPayloadError:
            raise DataError("malformed-message", "the body is not framed as HTTP says") from None

    def text(self, text: str) -> web.Response:
        """Return a short reply."""
        return web.Response(body=text.encode(), content_type=self.encoding.value)

    async def stream(
        self, produce: Callable[[Write], None], headers: Mapping[str, str] | None = None
    ) -> web.StreamResponse:
        """Send what `produce` writes. It runs paced, and is held back by a slow client."""
        headers = {**(headers or {}), "Content-Type": self.encoding.value}
        response = web.StreamResponse(headers=headers)
        pending = bytearray()

        def write(text: str) -> None:
            if len(pending) >= _PIECE_SIZE:
                if self.request.method == "HEAD":
                    raise _HeadersKnownError
                wait(response.prepare(self.request))
                wait(response.write(bytes(pending)))
                pending.clear()
            pending.extend(text.encode())

        try:
            await run_paced(produce, write)
        except _HeadersKnownError:
            return response
        except Exception:
            if response.prepared and self.request.transport is not None:
                # Ending the reply in good order would pass a part off as the whole.
                self.request.transport.abort()
            raise
        if not response.prepared:
            return web.Response(body=bytes(pending), headers=headers)
        await response.write(bytes(pending))
        return response
