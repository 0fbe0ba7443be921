"""Adds notifications and subscriptions to a server."""

from functools import partial
from types import MappingProxyType

from nc_server.backend import Change, StateProvider
from nc_server.data import Node
from nc_server.errors import DataError
from nc_server.events import base_notifications
from nc_server.events.hub import Hub
from nc_server.events.operations import SubscriptionOperations
from nc_server.events.refusals import SN, YP
from nc_server.events.stream import STREAM, STREAM_DESCRIPTION
from nc_server.events.subscription import Subscription
from nc_server.extension import Extension
from nc_server.netconf.endpoint import Endpoint
from nc_server.schema import Schema

_SUBSCRIPTIONS = f"{SN}:subscriptions"
_CAPABILITIES = ("notification:1.0", "interleave:1.0")


class EventsExtension(Extension):
    """Makes a `Hub` the service's `events`."""

    modules = (
        SN,
        YP,
        base_notifications.MODULE,
        "flowconf-push",
        "nc-notifications",
        "nc-subscription",
    )
    features = MappingProxyType({SN: ("encode-xml", "subtree", "xpath"), YP: ("on-change",)})

    _hub: Hub

    def check(self, schema: Schema, change: Change) -> None:
        """Refuse configured subscriptions: the model has no if-feature on their list."""
        if _SUBSCRIPTIONS in change.after:
            message = "subscriptions cannot be configured; use establish-subscription"
            raise DataError("operation-not-supported", message, path=(_SUBSCRIPTIONS,))

    def install(self, endpoint: Endpoint) -> None:
        """Register the operations, the capabilities and the state."""
        hub = endpoint.service.events = self._hub = Hub(endpoint.service)
        SubscriptionOperations(hub).install(endpoint)
        base_notifications.install(endpoint, hub)
        endpoint.capabilities += [f"urn:ietf:params:netconf:capability:{c}" for c in _CAPABILITIES]
        endpoint.service.providers |= _providers(hub)

    async def stop(self) -> None:
        """End all subscriptions."""
        await self._hub.close()


def _providers(hub: Hub) -> dict[str, StateProvider]:
    stream = {"name": STREAM, "description": STREAM_DESCRIPTION}
    classic = {"streams": {"stream": {STREAM: stream | {"replaySupport": False}}}}
    return {
        f"/{SN}:streams": lambda: {"stream": {STREAM: stream}},
        "/nc-notifications:netconf": lambda: classic,
        f"/{_SUBSCRIPTIONS}": partial(_subscriptions, hub),
    }


def _subscriptions(hub: Hub) -> Node | None:
    listed = {each.id: _subscription(each) for each in hub.subscriptions.values() if each.dynamic}
    return {"subscription": listed} if listed else None


def _subscription(subscription: Subscription) -> Node:
    client = subscription.receiver.client
    name = f"{client.user}, session {client.session_id}"
    receiver = {
        "name": name,
        "sent-event-records": subscription.sent,
        "excluded-event-records": subscription.excluded,
        "state": "suspended" if subscription.suspended else "active",
    }
    return {
        **subscription.terms,
        "id": subscription.id,
        "encoding": f"{SN}:encode-xml",
        "receivers": {"receiver": {name: receiver}},
    }
