"""Subscriptions to the event stream."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from time import time
from typing import TYPE_CHECKING

from nc_server.data import Node, Path, matches
from nc_server.datastore.access import Client
from nc_server.events.filters import STREAM_FILTER, Filter
from nc_server.events.subscription import Encoder, Receiver, Subscription
from nc_server.pacing import pause
from nc_server.schema import SchemaNode

if TYPE_CHECKING:
    from nc_server.events.hub import Hub

STREAM = "NETCONF"
STREAM_DESCRIPTION = "All notifications of this server."


class Event:
    """One notification on the stream. Subscribers who get the same body share its `messages`."""

    def __init__(self, node: SchemaNode, body: Node, subject: Path = ()) -> None:
        self.node = node
        self.body = body
        self.subject = subject
        self.time = time()
        self.messages: dict[Encoder, bytes] = {}

    def body_for(self, client: Client) -> Node | None:
        """Return the body as a client may see it, or None if that is nothing. Runs paced."""
        return self.body


class StreamSubscription(Subscription):
    """Sends the events that pass access control and the filter, in order."""

    filter_names = STREAM_FILTER

    def __init__(self, hub: Hub, receiver: Receiver) -> None:
        super().__init__(hub, receiver)
        self._events: deque[Event] = deque()

    def offer(self, event: Event) -> None:
        """Take an event, to be looked at later."""
        if event.time <= self._stop_time() and self._has_room(len(self._events)):
            self._events.append(event)
            self._wake.set()

    def _adopt(self, terms: Node, new: Filter, announce: Callable[[], None]) -> None:
        self._work()
        announce()
        self.terms, self.filter = terms, new

    def _work(self) -> None:
        # Later events wait for the next round, so that a flood cannot keep a request out.
        for _ in range(len(self._events)):
            if self.over:
                return
            message = self._message(self._events.popleft())
            if message is None:
                self.excluded += 1
            elif self._has_room():
                self.sent += 1
                self.receiver.send(self, message)
            pause()

    def _message(self, event: Event) -> bytes | None:
        client, encoder = self.receiver.client, self.receiver.encoder
        if not self._service.access.may_notify(client, event.node, event.subject):
            return None
        body = event.body_for(client)
        if body is None:
            return None
        body = self._service.shown(client, event.node, body)
        schema, condition = self._service.schema, self.filter.condition
        tree = {event.node.member: self._hub.secrets.over(event.node, body)}
        if condition is not None and not matches(schema, tree, condition):
            return None
        if body is not event.body:
            return encoder(schema, event.time, tree)
        if encoder not in event.messages:
            event.messages[encoder] = encoder(schema, event.time, tree)
        return event.messages[encoder]
