"""What all subscriptions share: a receiver, a task of their own, a backlog and an end."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from math import inf
from time import monotonic, time
from typing import TYPE_CHECKING, ClassVar, Protocol

from nc_server.data import Markup, Node, Path, to_xml
from nc_server.datastore.access import Client
from nc_server.errors import DataError
from nc_server.events.filters import Filter, FilterNames, compile_filter, filter_source
from nc_server.events.refusals import SN
from nc_server.pacing import run_paced
from nc_server.schema import Schema

if TYPE_CHECKING:
    from nc_server.events.hub import Hub

log = logging.getLogger(__name__)

NOTIFICATION_NAMESPACE = "urn:ietf:params:xml:ns:netconf:notification:1.0"

ITEM_SIZE = 256
"""What an event or an edit counts towards the backlog until it has been encoded, in bytes."""

Encoder = Callable[[Schema, float, Node], bytes]
"""Makes a whole message of a notification, given as a tree, and its time."""


def event_time(moment: float) -> str:
    """Return the ``eventTime`` for a time in seconds since the epoch."""
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="microseconds")[:-6] + "Z"


def xml_message(schema: Schema, moment: float, notification: Node) -> bytes:
    """Encode a notification as RFC 5277 section 4 says."""
    return (
        f'<notification xmlns="{NOTIFICATION_NAMESPACE}"><eventTime>{event_time(moment)}'
        f"</eventTime>{to_xml(schema, notification)}</notification>"
    ).encode()


def seconds_of(date_and_time: str) -> float:
    """Return a canonical ``yang:date-and-time`` in seconds since the epoch."""
    return datetime.fromisoformat(date_and_time).timestamp()


class Receiver(Protocol):
    """The transport that a subscription's messages leave by."""

    client: Client
    encoder: Encoder

    @property
    def backlog(self) -> int:
        """The bytes that wait to be sent."""

    def send(self, subscription: Subscription, message: bytes) -> None:
        """Queue a message."""

    def take_back(self, subscription: Subscription) -> None:
        """Drop the queued messages of a subscription."""

    def ended(self, subscription: Subscription) -> None:
        """Note that a subscription has queued its last message."""


class Subscription:
    """Turns what the hub reports into messages, in a task that holds nobody else up.

    `terms` are the parameters of ``establish-subscription``. A subscription that was made in
    another way has none, and is not `dynamic`: its subscriber does not know its id.
    """

    filter_names: ClassVar[FilterNames]

    def __init__(self, hub: Hub, receiver: Receiver) -> None:
        self.id = 0
        self.receiver = receiver
        self.terms: Node = {}
        self.filter = Filter()
        self.suspended = False
        self.sent = 0
        self.excluded = 0
        self.over = False
        self._hub = hub
        self._service = hub.service
        self._wake = asyncio.Event()
        self._busy = asyncio.Lock()

    @property
    def dynamic(self) -> bool:
        """Whether this is a subscription of RFC 8639."""
        return bool(self.terms)

    def committed(self) -> None:
        """Hear that running has changed."""
        self._wake.set()

    def state_changed(self, path: Path) -> None:
        """Hear that state has changed."""

    async def set_terms(self, terms: Node) -> None:
        """Begin with these terms, or change to them. A DataError leaves all as it was."""
        compiled = compile_filter(self._service, self._source_of(terms))
        async with self._busy:
            await run_paced(self._adopt, terms, compiled, lambda: None)
        self.suspended = False
        self._wake.set()

    async def run(self) -> None:
        """Serve until the subscription is over."""
        while not self.over:
            delay = min(self._next_moment() - monotonic(), self._stop_time() - time())
            with suppress(TimeoutError):
                async with asyncio.timeout(None if delay == inf else delay):
                    await self._wake.wait()
            self._wake.clear()
            async with self._busy:
                try:
                    await run_paced(self._step)
                except DataError as error:
                    self.drop(f"{SN}:insufficient-resources", error.message)
                except Exception:
                    log.exception("subscription %d failed", self.id)
                    self.drop(f"{SN}:insufficient-resources", "the server failed")

    def end(self) -> None:
        """End the subscription. What is queued is still sent."""
        if not self.over:
            self.over = True
            self._wake.set()
            self._hub.remove(self)
            self.receiver.ended(self)

    def terminate(self, reason: str) -> None:
        """End a dynamic subscription, and say why with an identity."""
        self._announce("subscription-terminated", reason=reason)
        self.end()

    def drop(self, reason: str, cause: str) -> None:
        """End a subscription that cannot be served, and tell its subscriber at once."""
        if self.over:
            return
        log.warning("dropped subscription %d of %r: %s", self.id, self.receiver.client.user, cause)
        self.receiver.take_back(self)
        if self.dynamic:
            # No reason for a termination says this, so it takes two steps (RFC 8639 section 2.7).
            self._announce("subscription-suspended", reason=reason)
            self.terminate(f"{SN}:suspension-timeout")
        else:
            self._queue({"flowconf-push:subscription-dropped": {"reason": cause}})
            self.end()

    def _adopt(self, terms: Node, new: Filter, announce: Callable[[], None]) -> None:
        """Finish work under the old terms, call `announce`, and go on under the new. Paced."""
        raise NotImplementedError

    def _work(self) -> None:
        """Send what is due. Runs paced."""
        raise NotImplementedError

    def _next_moment(self) -> float:
        """Return when `_work` is next due, by the monotonic clock."""
        return inf

    def _stop_time(self) -> float:
        return seconds_of(self.terms["stop-time"]) if "stop-time" in self.terms else inf

    def _step(self) -> None:
        if not self.over and self.filter_names.reference in self.terms:
            self._follow_filter()
        stopping = time() >= self._stop_time()
        if not self.over:
            self._work()
        if stopping:
            self.end()

    def _source_of(self, terms: Node) -> Markup | str | None:
        may_read = partial(self._service.may_read, self.receiver.client)
        return filter_source(self._hub.committed, self.filter_names, terms, may_read)

    def _follow_filter(self) -> None:
        """Act on a change to the configured filter (RFC 8639 sections 2.7.2 and 2.7.3)."""
        try:
            source = self._source_of(self.terms)
            if source != self.filter.source:
                new = compile_filter(self._service, source)
                self._adopt(self.terms, new, lambda: self._announce_modified(new))
        except DataError:
            self.terminate(f"{SN}:filter-unavailable")

    def _announce_modified(self, new: Filter) -> None:
        names = self.filter_names
        terms = {member: v for member, v in self.terms.items() if member != names.reference}
        terms[names.xpath if isinstance(new.source, str) else names.subtree] = new.source
        if self._has_room():
            self._announce("subscription-modified", **terms)

    def _has_room(self, waiting: int = 0) -> bool:
        """Drop the subscription if its messages and `waiting` items are past the limit."""
        limit = self._service.running.limits.max_notification_backlog
        if self.receiver.backlog + waiting * ITEM_SIZE > limit:
            cause = f"the subscriber is more than {limit} bytes behind (max-notification-backlog)"
            self.drop(f"{SN}:unsupportable-volume", cause)
        return not self.over

    def _send(self, notification: Node) -> None:
        """Send an update. Its own size does not count, so that any one update can be had."""
        if self._has_room():
            self.sent += 1
            self._queue(notification)

    def _announce(self, name: str, **members: object) -> None:
        self._queue({f"{SN}:{name}": {"id": self.id, **members}})

    def _queue(self, notification: Node) -> None:
        message = self.receiver.encoder(self._service.schema, time(), notification)
        if not self.over:
            self.receiver.send(self, message)
