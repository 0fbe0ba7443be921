"""One NETCONF session: hellos, then requests in order, with notifications between replies."""

from __future__ import annotations

import asyncio
import logging
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias

from nc_server.data import Element, parse_xml, release_xml
from nc_server.datastore.access import Client
from nc_server.errors import DataError
from nc_server.netconf import messages
from nc_server.netconf.framing import CHUNK_SIZE, Deframer, FramingError, frame
from nc_server.netconf.messages import Incoming
from nc_server.pacing import run_paced, wait

if TYPE_CHECKING:
    from nc_server.netconf.endpoint import Endpoint

log = logging.getLogger(__name__)

Reply: TypeAlias = Callable[[Callable[[str], None]], None]
"""Writes the children of an ``<rpc-reply>``. Runs paced, and is held back by a slow client."""

EndReason: TypeAlias = Literal["closed", "killed", "dropped", "timeout", "bad-hello", "other"]
"""The termination reasons of RFC 6470."""


class Channel(Protocol):
    """The byte stream under a session."""

    async def read(self) -> bytes:
        """Return the next bytes, or none at the end."""

    async def write(self, data: bytes) -> None:
        """Send bytes, and wait while the peer is behind. Raises ConnectionError."""

    def close(self) -> None:
        """End the stream after what was written."""

    def abort(self) -> None:
        """End the stream now."""


class Session:
    """Serves one client. `counters` has the counters of RFC 6022, by their names."""

    def __init__(self, endpoint: Endpoint, client: Client, channel: Channel) -> None:
        self.endpoint = endpoint
        self.client = client
        self.login_time = datetime.now(UTC)
        self.counters: Counter[str] = Counter()
        self.established = False
        self.end_reason: EndReason | None = None
        self.killed_by: int | None = None
        self.subscribed = False
        """Whether the session waits for notifications, which exempts it from the idle timeout."""
        self.backlog = 0
        """The bytes of notifications that are queued and not yet sent."""
        self._service = endpoint.service
        self._channel = channel
        self._deframer = Deframer()
        self._pieces = self._deframer.feed(b"")
        self._skipping = False
        self._turn = asyncio.Lock()
        self._notifications: deque[bytes] = deque()
        self._sender: asyncio.Task[None] | None = None

    async def run(self) -> None:
        """Serve until the session ends, and release all that it held."""
        try:
            await self._greet()
            while self.end_reason is None:
                message = await self._receive(self._service.running.limits.idle_timeout)
                async with self._turn:
                    await self._serve(message)
                # Pipelined requests are all in the buffer, and would keep others waiting.
                await asyncio.sleep(0)
        except TimeoutError:
            self._ending("timeout")
        except (ConnectionError, EOFError):
            self._ending("dropped")
        except FramingError as error:
            log.warning("session %d broke the framing: %s", self.client.session_id, error)
            self._ending("other")
        except Exception:
            log.exception("session %d failed", self.client.session_id)
            self._ending("other")
        finally:
            self._channel.close()
            await self._service.release(self.client)

    async def end(self, reason: EndReason, killed_by: int | None = None) -> None:
        """Cut the session off. When this returns, it holds no lock and no confirmed commit."""
        if self.end_reason is None:
            self.end_reason, self.killed_by = reason, killed_by
        self._channel.abort()
        await self._service.release(self.client)

    def notify(self, message: bytes) -> None:
        """Queue a whole ``<notification>``. It goes out between replies; mind `backlog`."""
        if self.end_reason is None:
            self._notifications.append(message)
            self.backlog += len(message)
            if self._sender is None:
                self._sender = asyncio.create_task(self._send_notifications())

    def drop_notifications(self, unwanted: Callable[[bytes], bool] = lambda _: True) -> None:
        """Take queued notifications back."""
        self._notifications = deque(m for m in self._notifications if not unwanted(m))
        self.backlog = sum(map(len, self._notifications))

    async def _send_notifications(self) -> None:
        with suppress(ConnectionError):
            while self._notifications:
                async with self._turn:
                    if self._notifications and self.end_reason is None:
                        message = self._notifications.popleft()
                        self.backlog -= len(message)
                        self._count("out-notifications")
                        await self._channel.write(frame(message, chunked=self._deframer.chunked))
                    else:
                        self.drop_notifications()
                await asyncio.sleep(0)
        self._sender = None

    def _ending(self, reason: EndReason) -> None:
        self.end_reason = self.end_reason or reason

    def _count(self, counter: str) -> None:
        self.counters[counter] += 1
        self.endpoint.counters[counter] += 1

    async def _greet(self) -> None:
        hello = messages.server_hello(self.endpoint.capabilities, self.client.session_id)
        await self._channel.write(frame(hello.encode(), chunked=False))
        async with asyncio.timeout(self._service.running.limits.hello_timeout):
            message = await self._receive(0)
        try:
            self._deframer.chunked = messages.wants_chunks(await self._parse(message))
        except DataError as error:
            log.warning("session %d sent a bad hello: %s", self.client.session_id, error.message)
            self._ending("bad-hello")
        else:
            self.established = True
            self.endpoint.announce(self)

    async def _receive(self, idle_timeout: int) -> Incoming:
        """Return the next message: whole, or refused at once with its rest to be skipped."""
        message = None
        while True:
            for piece in self._pieces:
                if self._skipping:
                    self._skipping = piece is not None
                    continue
                message = message or Incoming(self._service.running.limits)
                if piece is None:
                    return message
                message.add(piece)
                if message.refusal is not None:
                    self._skipping = True
                    return message
            self._pieces = self._deframer.feed(await self._read(idle_timeout))

    async def _read(self, idle_timeout: int) -> bytes:
        while True:
            try:
                async with asyncio.timeout(idle_timeout or None):
                    data = await self._channel.read()
            except TimeoutError:
                if self.subscribed:
                    continue
                raise
            if not data:
                raise EOFError
            return data

    async def _parse(self, message: Incoming) -> Element:
        if message.refusal is not None:
            raise message.refusal
        data, depth = message.take(), self._service.running.limits.max_message_depth
        # Given a schema, the parser converts and drops the elements that such an edit is split by.
        schema = None if b"continue-on-error" in data else self._service.schema
        return await run_paced(parse_xml, data, schema=schema, max_depth=depth)

    async def _serve(self, message: Incoming) -> None:
        rpc = operation = None
        try:
            rpc = await self._parse(message)
            operation = messages.operation_of(rpc)
            self._count("in-rpcs")
            reply = await self.endpoint.dispatch(self, operation)
            await run_paced(self._write_reply, rpc, reply or _ok)
        except (ConnectionError, _BrokenReplyError):
            raise
        except Exception as failure:
            if operation is None:
                self._count("in-bad-rpcs")
            self._count("out-rpc-errors")
            errors = "".join(
                messages.error_xml(self._service.schema, error, operation)
                for error in self._as_refusals(failure)
            )
            rpc = messages.opening_element(message.head) if rpc is None else rpc
            await run_paced(self._write_reply, rpc, lambda write: write(errors))
        finally:
            if rpc is not None:
                release_xml(rpc)

    def _as_refusals(self, failure: Exception) -> list[DataError]:
        if isinstance(failure, ExceptionGroup):
            return [error for inner in failure.exceptions for error in self._as_refusals(inner)]
        if not isinstance(failure, DataError):
            log.error("a request of session %d failed", self.client.session_id, exc_info=failure)
            return [DataError("operation-failed", "internal error; see the server's log")]
        if failure.tag == "malformed-message" and not self._deframer.chunked:
            # RFC 6241 appendix A: this tag must not be sent to a base:1.0 client.
            failure.tag = "operation-failed"
        return [failure]

    def _write_reply(self, rpc: Element | None, reply: Reply) -> None:
        chunked = self._deframer.chunked
        parts = [messages.reply_start(rpc)]
        size = 0
        started = False

        def write(text: str) -> None:
            nonlocal size, started
            if size >= CHUNK_SIZE:
                started = True
                wait(
                    self._channel.write(frame("".join(parts).encode(), chunked=chunked, last=False))
                )
                parts.clear()
                size = 0
            parts.append(text)
            size += len(text)

        try:
            reply(write)
        except ConnectionError:
            raise
        except Exception as error:
            if started:
                raise _BrokenReplyError from error
            raise
        parts.append("</rpc-reply>")
        wait(self._channel.write(frame("".join(parts).encode(), chunked=chunked)))


class _BrokenReplyError(Exception):
    """A reply failed after a part was sent. Ending it would pass that part off as the whole."""


def _ok(write: Callable[[str], None]) -> None:
    write("<ok/>")
