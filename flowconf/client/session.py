"""One NETCONF session, for any part of the model, with data in the form of RFC 7951."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from types import TracebackType
from typing import Self

from ncclient import NCClientError
from ncclient.manager import Manager
from ncclient.operations import RPC, RPCError, TimeoutExpiredError
from paramiko import SSHException

from flowconf.client import replies, requests, transport
from flowconf.client.requests import NETCONF, element
from flowconf.client.settings import Settings
from flowconf.client.values import Event, Json
from flowconf.client.writer import CATCH_UP, KEEP_OWN_SETTINGS, NotWriter, not_writer, stands_alone
from flowconf.errors import ConnectionFailed, FlowconfError, Refused
from flowconf.model import schema
from flowconf.terminal import Progress
from nc_server.errors import Path
from nc_server.schema import SchemaNode, parse_path

_NOTIFICATIONS = "urn:ietf:params:xml:ns:netconf:notification:1.0"
_POLL_SECONDS = 0.2
_TAKEOVER = 20
"""Seconds to wait for some node to become the writer."""
_WRITER_SECONDS = 5
_RETRY_SECONDS = 0.1
_DOUBT = "if a change was being made, see 'flowconf history' for whether it was"


class _Request(RPC):  # type: ignore[misc]
    """An operation that is XML text already."""

    def request(self, xml: str) -> object:
        return self._request(xml)

    def _wrap(self, xml: str) -> str:
        return f'<nc:rpc xmlns:nc="{NETCONF}" message-id="{self.id}">{xml}</nc:rpc>'


class Session:
    """A connection to a node. As a context manager it closes itself.

    A change that the node refuses because another is the writer is repeated there, in a second
    connection. All else, reads too, stays with this node.
    """

    def __init__(self, settings: Settings, progress: Progress | None = None) -> None:
        self.settings = settings
        self.netconf: Manager = transport.connect(settings, progress)
        """The ncclient session, for anything that this class lacks."""
        self._progress = progress
        self._writer: Session | None = None
        self._in_candidate: list[str] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.close()

    def close(self) -> None:
        """Hang up. The node frees the session's locks."""
        self._leave_writer()
        transport.close(self.netconf)

    def get(self, *paths: str | Path, config: bool = False) -> Json:
        """Read configuration and state, or with `config` only the former: all, or some paths.

        A path looks like "/flowconf-flowspec:flowspec/rule[name='x']"; keys may be left out.
        """
        content = replies.read_xml(self.get_xml(*paths, config=config))
        return replies.to_json(schema().root, content.get(f"{NETCONF} data"))

    def get_xml(self, *paths: str | Path, config: bool = False) -> str:
        """Like `get`, but return the reply as it came."""
        wanted = element("filter", *(requests.at(_path(path)) for path in paths)) if paths else ""
        if config:
            return self.send(element("get-config", element("source", element("running")), wanted))
        return self.send(element("get", wanted))

    def call(self, name: str, arguments: Json | None = None) -> Json:
        """Call the RPC "module:name", and return its output. Arguments of None are left out."""
        rpc = schema().root.operations.get(name)
        if rpc is None or rpc.input is None or rpc.output is None:
            raise Refused(f"the model has no RPC {name!r}", tag="operation-not-supported")
        given = {member: value for member, value in (arguments or {}).items() if value is not None}
        body = requests.from_json(given, rpc.input)
        content = replies.read_xml(
            self.send(element(rpc.name, body, namespace=rpc.module.namespace))
        )
        content.pop(f"{NETCONF} ok", None)
        return replies.to_json(rpc.output, content)

    def send(self, request: str) -> str:
        """Send the XML of any operation, and return that of the reply."""
        deadline = None
        while True:
            try:
                return self._send_here(request)
            except NotWriter as refusal:
                if self._in_candidate is None and not stands_alone(request):
                    raise
                deadline = deadline or time.monotonic() + min(self.settings.timeout, _TAKEOVER)
                try:
                    return self._send_to_writer(refusal, request)
                except NotWriter:
                    if time.monotonic() > deadline:
                        raise
            time.sleep(_RETRY_SECONDS)

    def _send_here(self, request: str) -> str:
        with self._failures():
            reply: str = self.netconf.execute(_Request, request).xml
        if self._in_candidate is not None:
            self._in_candidate.append(request)
        return reply

    def _send_to_writer(self, refusal: NotWriter, request: str) -> str:
        """Raises NotWriter if the request had no effect and may be tried again."""
        if refusal.writer is None:
            raise refusal
        with ExitStack() as stack:
            try:
                writer = self._reach_writer(refusal.writer)
                if self._in_candidate is not None:
                    stack.enter_context(writer.candidate())
                    for earlier in self._in_candidate:
                        writer._send_here(earlier)
            except ConnectionFailed as error:
                self._leave_writer()
                cause = str(error).removesuffix(f"; {_DOUBT}")
                raise NotWriter(f"{refusal.cause}, but {cause}", None) from None
            reply = writer._send_here(request)
        # The change is made, whatever comes of this. It lets the next read here see it.
        with suppress(FlowconfError), self._failures():
            self.netconf.execute(_Request, CATCH_UP)
        return reply

    def _reach_writer(self, settings: Settings) -> "Session":
        """Return a session that has just answered: a frozen writer must not be sent a change."""
        brief = replace(settings, timeout=min(settings.timeout, _WRITER_SECONDS))
        if self._writer is None or self._writer.settings != settings:
            self._leave_writer()
            self._writer = Session(brief, self._progress)
        writer = self._writer
        writer.settings, writer.netconf.timeout = brief, brief.timeout
        try:
            writer._send_here(KEEP_OWN_SETTINGS)
        finally:
            writer.settings, writer.netconf.timeout = settings, settings.timeout
        return writer

    def _leave_writer(self) -> None:
        writer, self._writer = self._writer, None
        if writer is not None:
            writer.close()

    @contextmanager
    def candidate(self) -> Iterator[None]:
        """Hold the candidate, which must be clean, and leave it clean."""
        self.send(element("lock", element("target", element("candidate"))))
        self._in_candidate = []
        try:
            yield
        finally:
            self._in_candidate = None
            # Unlocking discards the changes, and so does a lost connection.
            with suppress(FlowconfError):
                self.send(element("unlock", element("target", element("candidate"))))

    def events(self, timeout: float | None = None) -> Iterator[Event]:
        """Subscribe now, and yield notifications until none has come for `timeout` seconds."""
        self.send(element("create-subscription", namespace=_NOTIFICATIONS))
        return self._events(timeout)

    def _events(self, timeout: float | None) -> Iterator[Event]:
        last = time.monotonic()
        while timeout is None or time.monotonic() - last < timeout:
            if notification := self.netconf.take_notification(timeout=_POLL_SECONDS):
                yield _event(schema().root, notification.notification_xml)
                last = time.monotonic()
            elif not self.netconf.connected:
                raise ConnectionFailed(f"{self.settings.address} closed the connection")

    @contextmanager
    def _failures(self) -> Iterator[None]:
        address = self.settings.address
        try:
            yield
        except RPCError as error:
            raise not_writer(error, self.settings) or replies.refusal(error) from None
        except TimeoutExpiredError:
            seconds = f"{self.settings.timeout:g} s"
            raise ConnectionFailed(f"{address} did not answer in {seconds}; {_DOUBT}") from None
        except (NCClientError, SSHException, OSError, EOFError):
            raise ConnectionFailed(f"the connection to {address} was lost; {_DOUBT}") from None


def _path(path: str | Path) -> Path:
    if not isinstance(path, str):
        return path
    try:
        steps = parse_path(schema(), path, partial=True)
    except ValueError as error:
        raise Refused(f"{path!r} is not a path: {error}") from None
    if not steps:
        raise Refused("to read everything, give no path")
    return steps


def _event(root: SchemaNode, xml: str) -> Event:
    content = replies.read_xml(xml)
    moment = content.pop(f"{_NOTIFICATIONS} eventTime")
    name, data = next(iter(replies.to_json(root, content).items()))
    return Event(datetime.fromisoformat(moment.strip()), name, data or {})
