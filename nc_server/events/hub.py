"""Takes what happens in the server, and hands it to the subscriptions."""

import asyncio
from collections.abc import Callable
from itertools import count

from nc_server.data import EMPTY, Node, Path
from nc_server.datastore.events import Events
from nc_server.datastore.running import Commit
from nc_server.datastore.secrets import is_secret
from nc_server.datastore.service import Service
from nc_server.events.hiding import Mask
from nc_server.events.refusals import Refusal
from nc_server.events.stream import Event, StreamSubscription
from nc_server.events.subscription import Subscription
from nc_server.schema import SchemaNode

_PERIODIC_ONLY = "flowconf-push:periodic-only"


class Hub(Events):
    """All subscriptions. Reporting to it only takes a note; each subscription does its own work.

    `committed` is running as of the last commit that has been applied in full.
    """

    def __init__(self, service: Service) -> None:
        self.service = service
        self.subscriptions: dict[int, Subscription] = {}
        self.committed: Node = EMPTY
        self.secrets = Mask(is_secret)
        self.unreported = Mask(lambda node: is_secret(node) or self._changes_unseen(node))
        """Hides what on-change subscriptions do not carry (RFC 8641 section 3.10)."""
        self._ids = (number % 2**32 for number in count(1))
        self._tasks: set[asyncio.Task[None]] = set()
        service.running.listeners.append(self._take_commit)

    def notify(self, name: str, body: Callable[[], Node], subject: Path = ()) -> None:
        """Put a notification on the stream."""
        self.publish(lambda: Event(self.service.schema.root.operations[name], body(), subject))

    def publish(self, make: Callable[[], Event]) -> None:
        """Put an event on the stream. It is made only if somebody listens."""
        listeners = [s for s in self.subscriptions.values() if isinstance(s, StreamSubscription)]
        if listeners:
            event = make()
            for subscription in listeners:
                subscription.offer(event)

    def state_changed(self, path: Path) -> None:
        """Note that state at or under a path has changed."""
        for subscription in self.subscriptions.values():
            subscription.state_changed(path)

    def watched(self) -> bool:
        """Tell whether anybody is subscribed."""
        return bool(self.subscriptions)

    async def add(self, subscription: Subscription, terms: Node | None = None) -> None:
        """Give a subscription an id and its terms, if it has any, and start it."""
        most = self.service.running.limits.max_subscriptions
        if len(self.subscriptions) >= most:
            message = f"the server takes at most {most} subscriptions (max-subscriptions)"
            raise Refusal("insufficient-resources", message)
        holders = (other.receiver.client for other in self.subscriptions.values())
        if not self.service.realms.has_share(subscription.receiver.client, holders, most):
            message = f"confined users already have their share of {most} (max-subscriptions)"
            raise Refusal("insufficient-resources", message)
        subscription.id = next(number for number in self._ids if number not in self.subscriptions)
        # It is listed first, to hear of what changes while it reads its starting point.
        self.subscriptions[subscription.id] = subscription
        try:
            if terms is not None:
                await subscription.set_terms(terms)
        except BaseException:
            self.remove(subscription)
            raise
        task = asyncio.create_task(subscription.run())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def remove(self, subscription: Subscription) -> None:
        """Forget a subscription that has ended."""
        self.subscriptions.pop(subscription.id, None)

    async def close(self) -> None:
        """End all subscriptions."""
        for subscription in list(self.subscriptions.values()):
            subscription.end()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _take_commit(self, commit: Commit) -> None:
        self.committed = commit.after
        for subscription in self.subscriptions.values():
            subscription.committed()

    def _changes_unseen(self, node: SchemaNode) -> bool:
        """Only the backend reports changes of its state; the server's own is read on demand."""
        service = self.service
        ours = node.path in service.providers and node.path not in service.backend_state
        return ours or _PERIODIC_ONLY in node.extensions
