"""The operations that make and manage subscriptions on a NETCONF session (RFC 5277, 8640)."""

from collections.abc import Awaitable, Callable
from functools import partial
from time import time

from nc_server.data import Element, Markup, Node, call_from_xml, write_xml
from nc_server.errors import DataError
from nc_server.events.filters import SELECTION_FILTER, STREAM_FILTER, Filter
from nc_server.events.hub import Hub
from nc_server.events.on_change import ON_CHANGE, OnChangeSubscription
from nc_server.events.periodic import PERIODIC, PeriodicSubscription
from nc_server.events.refusals import SN, YP, Refusal, bad_filter, missing
from nc_server.events.selection import DATASTORE
from nc_server.events.stream import STREAM, StreamSubscription
from nc_server.events.subscription import Encoder, Subscription, seconds_of, xml_message
from nc_server.netconf.endpoint import Endpoint
from nc_server.netconf.messages import ProtocolError, local_name
from nc_server.netconf.parameters import Parameters
from nc_server.netconf.retrieval import filter_query
from nc_server.netconf.session import Reply, Session
from nc_server.pacing import run_paced
from nc_server.schema import SchemaNode

_CREATE = "nc-subscription:create-subscription"
_NO_REPLAY = "the server keeps no past events to replay"
_STREAM_TERMS = ("stream", *STREAM_FILTER.members)
_DATASTORE_TERMS = (DATASTORE, PERIODIC, ON_CHANGE, *SELECTION_FILTER.members)


class _Message(bytes):
    """A queued notification that can be found again."""

    subscription_id: int


class _SessionReceiver:
    """A NETCONF session as the receiver of its subscriptions."""

    def __init__(self, session: Session) -> None:
        self.client = session.client
        self.encoder: Encoder = xml_message
        self.subscriptions: dict[int, Subscription] = {}
        self._session = session

    @property
    def backlog(self) -> int:
        return self._session.backlog

    def began(self, subscription: Subscription) -> None:
        if not subscription.over:
            self.subscriptions[subscription.id] = subscription
            self._session.subscribed = True

    def send(self, subscription: Subscription, message: bytes) -> None:
        owned = _Message(message)
        owned.subscription_id = subscription.id
        self._session.notify(owned)

    def take_back(self, subscription: Subscription) -> None:
        self._session.drop_notifications(
            lambda queued: (
                isinstance(queued, _Message) and queued.subscription_id == subscription.id
            )
        )

    def ended(self, subscription: Subscription) -> None:
        self.subscriptions.pop(subscription.id, None)
        self._session.subscribed = bool(self.subscriptions)
        if not subscription.dynamic:
            complete: Node = {"nc-notifications:notificationComplete": {}}
            self._session.notify(
                xml_message(self._session.endpoint.service.schema, time(), complete)
            )


_Operation = Callable[[_SessionReceiver, Node], Awaitable[Node | None]]


class SubscriptionOperations:
    """Serves the operations, and ends the subscriptions of a session with it."""

    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self._schema = hub.service.schema
        self._receivers: dict[Session, _SessionReceiver] = {}

    def install(self, endpoint: Endpoint) -> None:
        """Register with the endpoint."""
        nodes = self._schema.root.operations
        operations: dict[str, _Operation] = {
            f"{SN}:establish-subscription": self._establish,
            f"{SN}:modify-subscription": self._modify,
            f"{SN}:delete-subscription": self._delete,
            f"{SN}:kill-subscription": self._kill,
            f"{YP}:resync-subscription": self._resync,
        }
        for member, operation in operations.items():
            endpoint.handlers[nodes[member].tag] = partial(self._serve, operation, nodes[member])
        endpoint.handlers[nodes[_CREATE].tag] = partial(self._create, nodes[_CREATE])
        endpoint.listeners.append(self._session_changed)

    def _session_changed(self, session: Session) -> None:
        if session.end_reason is None:
            self._receivers[session] = _SessionReceiver(session)
        else:
            for subscription in list(self._receivers.pop(session).subscriptions.values()):
                subscription.end()

    async def _create(self, node: SchemaNode, session: Session, element: Element) -> None:
        receiver = self._receivers[session]
        given = Parameters(self._schema, node.input or node, element)
        if any(each.dynamic for each in receiver.subscriptions.values()):
            message = "this session has used establish-subscription; use another session"
            raise DataError("operation-not-supported", message)
        if receiver.subscriptions:
            raise ProtocolError("operation-failed", "this session already has a subscription")
        if "startTime" in given:
            raise ProtocolError("operation-failed", _NO_REPLAY)
        if "stopTime" in given:
            raise missing("startTime", "stopTime has a meaning only with startTime")
        _check_stream(given.value("stream").strip())
        subscription = StreamSubscription(self._hub, receiver)
        subscription.filter = Filter(query=filter_query(self._hub.service, given.element("filter")))
        await self._hub.add(subscription)
        receiver.began(subscription)

    async def _serve(
        self, operation: _Operation, node: SchemaNode, session: Session, element: Element
    ) -> Reply | None:
        try:
            output = await operation(self._receivers[session], await self._input(element))
        except DataError as error:
            error.path = error.path or (node.member,)
            if isinstance(error, Refusal) and error.hints and node.module.name == SN:
                on_datastore = any(local_name(child).startswith("datastore") for child in element)
                on_datastore |= "period-hint" in error.hints
                module, kind = (YP, "datastore") if on_datastore else (SN, "stream")
                name = f"{{{self._schema.modules[module].namespace}}}{node.name}-{kind}-error-info"
                error.info = {name: error.hints}
            raise
        if output is None:
            return None
        return lambda write: write_xml(self._schema, output, write, node.output)

    async def _input(self, element: Element) -> Node:
        """Read the parameters, giving those of features that we lack their own errors."""
        for child in element:
            name, text = local_name(child), (child.text or "").strip()
            if name == "replay-start-time":
                raise Refusal("replay-unsupported", _NO_REPLAY)
            if name == "dscp":
                raise Refusal("dscp-unavailable", "the server does not mark notifications")
            if name == "encoding" and text.rpartition(":")[2] != "encode-xml":
                raise Refusal("encoding-unsupported", "NETCONF carries only XML")
        try:
            _, _, given = await run_paced(call_from_xml, self._schema, element)
        except DataError as error:
            if error.path and error.path[-1] in (STREAM_FILTER.xpath, SELECTION_FILTER.xpath):
                raise bad_filter(error.message) from None
            raise
        if "stop-time" in given and seconds_of(given["stop-time"]) <= time():
            message = "the stop-time has passed"
            raise DataError("invalid-value", message, info={"bad-element": "stop-time"})
        return {m: v.detached() if isinstance(v, Markup) else v for m, v in given.items()}

    async def _establish(self, receiver: _SessionReceiver, terms: Node) -> Node:
        if not all(each.dynamic for each in receiver.subscriptions.values()):
            message = "this session has used create-subscription; use another session"
            raise DataError("operation-not-supported", message)
        subscription = _kind_of(terms)(self._hub, receiver)
        await self._hub.add(subscription, terms)
        receiver.began(subscription)
        return {"id": subscription.id}

    async def _modify(self, receiver: _SessionReceiver, given: Node) -> None:
        """Change the terms that are given, and keep the rest (RFC 8641 section 4.4.2)."""
        subscription = _find(receiver.subscriptions, given)
        old = subscription.terms
        terms = dict(old)
        for names in (STREAM_FILTER, SELECTION_FILTER):
            if not given.keys().isdisjoint(names.members):
                terms = {member: terms[member] for member in terms if member not in names.members}
        for member, value in given.items():
            is_trigger = member in (PERIODIC, ON_CHANGE)
            terms[member] = {**old.get(member, {}), **value} if is_trigger else value
        del terms["id"]
        fixed = (DATASTORE, PERIODIC, ON_CHANGE)
        if any(m in given and m not in old for m in fixed) or (
            terms.get(DATASTORE) != old.get(DATASTORE)
        ):
            message = "the target and the kind of trigger cannot be changed; subscribe anew"
            raise DataError("invalid-value", message)
        _kind_of(terms)
        await subscription.set_terms(terms)

    async def _delete(self, receiver: _SessionReceiver, given: Node) -> None:
        subscription = _find(receiver.subscriptions, given)
        receiver.take_back(subscription)
        subscription.end()

    async def _kill(self, _receiver: _SessionReceiver, given: Node) -> None:
        subscription = _find(self._hub.subscriptions, given)
        subscription.receiver.take_back(subscription)
        subscription.terminate(f"{SN}:no-such-subscription")

    async def _resync(self, receiver: _SessionReceiver, given: Node) -> None:
        subscription = _find(receiver.subscriptions, given, "no-such-subscription-resync")
        if not isinstance(subscription, OnChangeSubscription):
            raise Refusal("on-change-sync-unsupported", "the subscription is not on change")
        await subscription.resync()


def _find(
    among: dict[int, Subscription], given: Node, identity: str = "no-such-subscription"
) -> Subscription:
    if "id" not in given:
        raise missing("id", "the id of a subscription is needed")
    subscription = among.get(given["id"])
    if subscription is None or not subscription.dynamic:
        raise Refusal(identity, f"there is no subscription {given['id']} for this session")
    return subscription


def _check_stream(name: str) -> None:
    if name != STREAM:
        message = f"there is no stream {name!r}; the only one is {STREAM}"
        raise DataError("invalid-value", message, info={"bad-element": "stream"})


def _kind_of(terms: Node) -> type[Subscription]:
    """Check that terms go together, and return the class that serves them."""
    if not terms.keys().isdisjoint(_STREAM_TERMS):
        if not terms.keys().isdisjoint(_DATASTORE_TERMS):
            message = "a subscription to a stream takes no datastore, selection filter or trigger"
            raise DataError("invalid-value", message)
        if "stream" not in terms:
            raise missing("stream", "a stream filter needs a stream")
        _check_stream(terms["stream"])
        return StreamSubscription
    if DATASTORE not in terms:
        raise missing("stream", "a subscription needs a stream or a datastore")
    if PERIODIC not in terms and ON_CHANGE not in terms:
        raise missing("periodic", "a subscription to a datastore is periodic or on-change")
    return PeriodicSubscription if PERIODIC in terms else OnChangeSubscription
