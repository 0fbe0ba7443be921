"""A whole server: one backend, one state folder, one NETCONF port."""

import asyncio
import pathlib
from collections.abc import Callable, Iterable, Sequence
from contextlib import AsyncExitStack
from functools import partial
from typing import Any

from nc_server.backend import Backend, StartupError
from nc_server.data import read_config
from nc_server.data.tree import Node, Path
from nc_server.datastore.folder import STORE_FILE, claim
from nc_server.datastore.history import History
from nc_server.datastore.journal import Journal
from nc_server.datastore.library import content_id, library_providers
from nc_server.datastore.service import Datastore, Service
from nc_server.datastore.sqlite import SqliteStore
from nc_server.datastore.store import Store, StoreError
from nc_server.errors import DataError
from nc_server.extension import Extension
from nc_server.netconf import standard
from nc_server.netconf.endpoint import Endpoint
from nc_server.netconf.ssh import SshListener
from nc_server.offline import check, default_extensions, server_schema
from nc_server.pacing import run_paced

__all__ = ["Server", "StartupError", "check", "server_schema"]


def _sqlite_store(state_dir: pathlib.Path) -> Store:
    return SqliteStore(state_dir / STORE_FILE)


class Server:
    """Serves a backend, to which it is the `Host`.

    `initial`, a tree or a document, is committed if the store has never had a commit. `search`
    names further folders of YANG modules. `address` and `endpoint` are there once started.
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
        open_store: Callable[[pathlib.Path], Store] = _sqlite_store,
    ) -> None:
        self.state_dir = state_dir
        self._extensions = default_extensions() if extensions is None else extensions
        self.schema = server_schema(backend.modules, search=search, extensions=self._extensions)
        self._backend = backend
        self._listen = listen
        self._initial = initial
        self._open_store = open_store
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
            for extension in self._extensions:
                await stack.enter_async_context(extension.serving(self))
            stack.push_async_callback(listener.close)
            self.address = await listener.listen(*self._listen)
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
            await run_paced(self.service.running.load)
        except StoreError as error:
            raise StartupError(str(error)) from error
        initial, self._initial = self._initial, None
        if initial is not None and not journal.history:
            await self._fill(initial)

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

    async def _fill(self, initial: Node | bytes) -> None:
        tree = read_config(self.schema, initial) if isinstance(initial, bytes) else initial
        try:
            await self.commit(lambda _: tree, "Initial configuration")
        except DataError as error:
            if isinstance(error.__cause__, StoreError):
                raise StartupError(str(error.__cause__)) from error
            raise

    async def _finish_commits(self) -> None:
        """Wait for the commits that are queued. A persistent one rolls back at the next start."""
        await self.service.running.exclusively(self.service.confirmation.stop)
