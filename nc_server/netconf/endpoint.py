"""The NETCONF side of a server: its sessions, its capabilities and its operations."""

import asyncio
import logging
from collections import Counter
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from itertools import count
from typing import TypeAlias

from nc_server.data import Element, call_from_xml, write_xml
from nc_server.datastore.access import Client
from nc_server.datastore.running import tell
from nc_server.datastore.service import Service
from nc_server.errors import DataError
from nc_server.netconf.login import Authenticator
from nc_server.netconf.messages import BASE, namespace_of
from nc_server.netconf.session import Channel, Reply, Session
from nc_server.pacing import run_paced
from nc_server.schema import Kind

Handler: TypeAlias = Callable[[Session, Element], Awaitable[Reply | None]]
"""Serves the element of one operation. None stands for ``<ok/>``; raises DataError."""

log = logging.getLogger(__name__)

_ACTION = "{urn:ietf:params:xml:ns:yang:1}action"


class Endpoint:
    """What all sessions share.

    Extensions add to `capabilities`, to `handlers` (by ``{namespace}name``) and to `listeners`,
    and replace `authenticator`. A listener is called when a session is established, and again
    when it has ended and has an `end_reason`. An operation that needs no session belongs in
    `service.operations` instead, where every transport finds it.
    """

    def __init__(self, service: Service) -> None:
        self.service = service
        self.authenticator = Authenticator()
        self.capabilities: list[str] = []
        self.handlers: dict[str, Handler] = {}
        self.listeners: list[Callable[[Session], None]] = [_log_session]
        self.sessions: dict[int, Session] = {}
        self.counters: Counter[str] = Counter()
        self.start_time = datetime.now(UTC)
        operations = service.schema.root.operations.values()
        self.rpcs = {node.tag: node for node in operations if node.kind is Kind.RPC}
        self._ids = count(1)
        self._tasks: set[asyncio.Task[None]] = set()

    def open(self, client: Client, channel: Channel) -> None:
        """Start a session for an authenticated client, and give the client its session ID."""
        client.session_id = next(self._ids)
        self.service.realm_of(client)  # From here on it is held to that realm.
        session = self.sessions[client.session_id] = Session(self, client, channel)
        self.counters["in-sessions"] += 1
        task = asyncio.create_task(self._run(session))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def announce(self, session: Session) -> None:
        """Tell the listeners that a session began or ended."""
        tell(self.listeners, session)

    async def close(self) -> None:
        """End all sessions."""
        await asyncio.gather(*(session.end("other") for session in list(self.sessions.values())))
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def dispatch(self, session: Session, operation: Element) -> Reply | None:
        """Serve one operation. Access to it is checked here if the schema has it."""
        tag = str(operation.tag) if namespace_of(operation) else f"{{{BASE}}}{operation.tag!s}"
        node = self.rpcs.get(tag)
        if handler := self.handlers.get(tag):
            if node is not None:
                self.service.access.check_operation(session.client, node, (node.member,))
            return await handler(session, operation)
        if node is None and tag != _ACTION:
            raise DataError("operation-not-supported", f"there is no operation {tag}")
        schema = self.service.schema
        called, path, data = await run_paced(call_from_xml, schema, operation)
        output = await self.service.invoke(session.client, called, path, data)
        if not output:
            return None
        return lambda write: write_xml(schema, output, write, called.output)

    async def _run(self, session: Session) -> None:
        try:
            await session.run()
        finally:
            del self.sessions[session.client.session_id]
            if session.end_reason == "bad-hello":
                self.counters["in-bad-hellos"] += 1
            elif session.end_reason not in ("closed", "killed"):
                self.counters["dropped-sessions"] += 1
            if session.established:
                self.announce(session)


def _log_session(session: Session) -> None:
    client = session.client
    what = "began" if session.end_reason is None else f"ended: {session.end_reason}"
    log.info("session %d of %r from %s %s", client.session_id, client.user, client.host, what)
