"""A whole server: one backend, one state folder, one NETCONF port."""

import asyncio
import logging
import pathlib
import socket
from collections.abc import Callable, Iterable, Sequence
from contextlib import AsyncExitStack
from functools import partial
from typing import Any

from nc_server.backend import Backend, StartupError
from nc_server.data import read_config
from nc_server.data.tree import Node, Path
from nc_server.datastore.access import Client
from nc_server.datastore.folder import claim
from nc_server.datastore.follower import Follower
from nc_server.datastore.history import History
from nc_server.datastore.journal import Journal
from nc_server.datastore.library import content_id, library_providers
from nc_server.datastore.opening import note_shared, open_store
from nc_server.datastore.parts import join, split
from nc_server.datastore.reader import Datastore
from nc_server.datastore.redundancy import Redundancy
from nc_server.datastore.running import NOT_WRITER
from nc_server.datastore.service import Service
from nc_server.datastore.store import SHARED, Contact, Member, SharedStore, Store, StoreError
from nc_server.errors import DataError
from nc_server.extension import Extension
from nc_server.netconf import standard
from nc_server.netconf.endpoint import Endpoint
from nc_server.netconf.ssh import SshListener
from nc_server.offline import check, default_extensions, server_schema
from nc_server.pacing import run_paced

__all__ = ["Server", "StartupError", "check", "server_schema"]

log = logging.getLogger(__name__)


class Server:
    """Serves a backend, to which it is the `Host`.

    `initial`, a tree or a document, is committed if the store has never had a commit. `search`
    names further folders of YANG modules. On a shared store, `advertise` is the HOST:PORT that
    other nodes send their clients to, and `initial` fills each part that was never written.
    `address` and `endpoint` are there once started.
    """

    address: tuple[str, int]
    endpoint: Endpoint

    def __init__(
        self,
        backend: Backend[Any],
        state_dir: pathlib.Path,
        listen: tuple[str, int] = ("127.0.0.1", 0),
        initial: Node | bytes | None = None,
        *,
        search: Iterable[pathlib.Path] = (),
        extensions: Sequence[Extension] | None = None,
        open_store: Callable[[pathlib.Path], Store] = open_store,
        advertise: str | None = None,
    ) -> None:
        self.state_dir = state_dir
        self._extensions = default_extensions() if extensions is None else extensions
        self.schema = server_schema(backend.modules, search=search, extensions=self._extensions)
        self._backend = backend
        self._listen = listen
        self._initial = initial
        self._open_store = open_store
        self._advertise = advertise
        self._follower: Follower | None = None
        self._started = AsyncExitStack()

    async def start(self) -> None:
        """Load the store, start the backend and listen.

        Raises StartupError, or DataError if `initial` is refused.
        """
        async with AsyncExitStack() as stack:
            stack.enter_context(claim(self.state_dir))
            await self._load(stack)
            listener = SshListener(self.endpoint, self.state_dir)
            await self._backend.start(self)
            stack.push_async_callback(self._backend.stop)
            stack.push_async_callback(self._finish_commits)
            if self._follower:
                stack.push_async_callback(self._follower.stop)
            for extension in self._extensions:
                await stack.enter_async_context(extension.serving(self))
            stack.push_async_callback(listener.close)
            self.address = await listener.listen(*self._listen)
            if self._follower:
                await self._join(self._follower, listener)
            self._started = stack.pop_all()

    async def stop(self) -> None:
        """End all sessions, finish the commit in progress, and stop the backend."""
        await self._started.aclose()

    @property
    def service(self) -> Service:
        """The datastores, for other transports."""
        return self.endpoint.service

    @property
    def running(self) -> Node:
        """The running configuration."""
        return self.service.running.tree

    def notify(self, name: str, body: Callable[[], Node], subject: Path = ()) -> None:
        """Send a notification to those who subscribed to it and may read its subject."""
        self.service.events.notify(name, body, subject)

    def state_changed(self, path: Path) -> None:
        """Tell subscribers that operational state changed."""
        self.service.events.state_changed(path)

    def watched(self) -> bool:
        """Tell whether anybody is subscribed."""
        return self.service.events.watched()

    async def commit(self, edit: Callable[[Node], Node], comment: str) -> None:
        """Write to running as the server itself."""
        await self.service.edit(None, Datastore.RUNNING, edit, comment)

    async def _load(self, stack: AsyncExitStack) -> None:
        identifier = content_id(self.schema)
        try:
            store = await asyncio.to_thread(self._open_store, self.state_dir)
            journal = Journal(self.schema, identifier, store)
            stack.push_async_callback(run_paced, journal.close)
            self._assemble(journal, identifier, stack)
            if isinstance(store, SharedStore):
                self._follower = Follower(self.service, store, self._clients, self._end_session)
                Redundancy(self.service, store, self._follower).install()
                stack.push_async_callback(self._follower.stop)
                await self._follower.load()
                note_shared(self.state_dir, store.name)
            else:
                await run_paced(self.service.running.load)
        except StoreError as error:
            raise StartupError(str(error)) from error
        initial, self._initial = self._initial, None
        if initial is not None and (self._follower or not journal.history):
            await self._fill(journal, initial)

    async def _join(self, follower: Follower, listener: SshListener) -> None:
        def trust(members: Sequence[Member]) -> None:
            listener.peer_admin_keys = frozenset(m.contact.admin_key for m in members if m.contact)

        host, port = self.address
        host = socket.gethostname() if host in ("0.0.0.0", "::") else host
        address = self._advertise or (f"[{host}]:{port}" if ":" in host else f"{host}:{port}")
        host_key = (self.state_dir / "host_key.pub").read_text().strip()
        follower.members_seen = trust
        await follower.join(Contact(address, host_key, listener.admin_key))

    def _clients(self) -> list[Client]:
        return [session.client for session in self.endpoint.sessions.values()]

    async def _end_session(self, client: Client) -> None:
        if session := self.endpoint.sessions.get(client.session_id):
            await session.end("other")

    def _assemble(self, journal: Journal, identifier: str, stack: AsyncExitStack) -> None:
        service = Service(self.schema, self._backend, journal)
        service.providers |= library_providers(self.schema, identifier)
        History(service).install()
        self.endpoint = Endpoint(service)
        standard.install(self.endpoint, identifier)
        stack.push_async_callback(self._finish_commits)
        for extension in self._extensions:
            service.rewriters.append(partial(extension.rewrite, self.schema))
            service.running.checks.append(partial(extension.check, self.schema))
            extension.install(self.endpoint)
            stack.push_async_callback(extension.stop)

    async def _fill(self, journal: Journal, initial: Node | bytes) -> None:
        tree = read_config(self.schema, initial) if isinstance(initial, bytes) else initial

        def fill(running: Node) -> Node:
            if self._follower is None:
                return tree
            shared, own = split(self.schema.root, tree)
            stored_shared, stored_own = split(self.schema.root, running)
            if journal.has(SHARED) or not self._follower.writer:
                if shared and not journal.has(journal.own):
                    log.info("of the initial configuration, only this node's settings are used")
                shared = stored_shared
            return join(shared, stored_own if journal.has(journal.own) else own)

        try:
            await self.commit(fill, "Initial configuration")
        except DataError as error:
            if isinstance(error.__cause__, StoreError):
                raise StartupError(str(error.__cause__)) from error
            # With nothing to fill, the commit is taken for a confirmation of the writer's.
            if error.app_tag != NOT_WRITER:
                raise

    async def _finish_commits(self) -> None:
        """Wait for the commits that are queued. A persistent one rolls back at the next start."""
        await self.service.running.exclusively(self.service.confirmation.stop)
