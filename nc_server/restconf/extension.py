"""Adds RESTCONF to a server. HTTP and TLS are not even imported until they are configured."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from contextlib import asynccontextmanager
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from nc_server.extension import Extension
from nc_server.pacing import wait

if TYPE_CHECKING:
    from aiohttp import web

    from nc_server.backend import Change, Host
    from nc_server.data import Node
    from nc_server.datastore.running import Commit
    from nc_server.netconf.endpoint import Endpoint
    from nc_server.restconf.exchange import Exchange
    from nc_server.restconf.site import Site
    from nc_server.schema import Schema

SETTINGS = "flowconf-restconf:restconf"


class Application(NamedTuple):
    """More for the listener to serve, by path. A DataError becomes a RESTCONF error."""

    pages: Mapping[str, Callable[[Exchange], Awaitable[web.StreamResponse]]]
    """For GET, behind the same login."""
    public: Mapping[str, Callable[[web.Request], Awaitable[web.StreamResponse]]]
    """For GET, without a login."""
    close: Callable[[], Awaitable[None]]


MakeApplication: TypeAlias = Callable[["Endpoint"], Application]


class RestconfExtension(Extension):
    """Keeps an HTTPS listener in step with the configuration."""

    modules = (
        "flowconf-restconf",
        "ietf-restconf",
        "ietf-restconf-monitoring",
        "ietf-x509-cert-to-name",
    )

    _endpoint: Endpoint

    def __init__(self) -> None:
        self.applications: list[MakeApplication] = []
        """Each is called once, in a thread, when the listener is first configured."""
        self._host: Host | None = None
        self._site: Site | None = None

    @classmethod
    def among(cls, extensions: Iterable[Extension]) -> RestconfExtension:
        """Find this extension among those that a server is to be given."""
        return next(each for each in extensions if isinstance(each, cls))

    def check(self, schema: Schema, change: Change) -> None:
        """Refuse certificates and keys that cannot be used."""
        settings = change.after.get(SETTINGS)
        if settings and settings != change.before.get(SETTINGS):
            from nc_server.restconf.tls import check_settings

            check_settings(settings, (SETTINGS,))

    def install(self, endpoint: Endpoint) -> None:
        """Register the state, and follow commits."""
        self._endpoint = endpoint
        endpoint.service.running.listeners.append(self._committed)
        endpoint.service.providers |= {
            f"/{SETTINGS}/state": lambda: self._site and self._site.listener.state(),
            "/ietf-restconf-monitoring:restconf-state": lambda: (
                self._site and self._site.monitoring()
            ),
        }

    @asynccontextmanager
    async def serving(self, host: Host) -> AsyncIterator[None]:
        """Listen, if so configured, for as long as the backend runs."""
        running = self._endpoint.service.running
        self._host = host
        await running.exclusively(lambda: self._follow(running.tree))
        try:
            yield
        finally:
            self._host = None
            # A commit that is just opening the listener comes first.
            await running.exclusively(lambda: None)
            if self._site:
                await self._site.close()

    def _committed(self, commit: Commit) -> None:
        if self._site:
            self._site.committed(commit)
        if commit.after.get(SETTINGS) != commit.before.get(SETTINGS):
            self._follow(commit.after)

    def _follow(self, tree: Node) -> None:
        """Apply the settings before the commit is answered. Runs paced."""
        host, settings = self._host, tree.get(SETTINGS)
        if host is None:
            return
        if settings is not None:
            settings = host.schema.root.children[SETTINGS].with_defaults(settings)
            if self._site is None:
                # Imports take long enough to hold up the loop.
                site = wait(asyncio.to_thread(import_module, "nc_server.restconf.site"))
                more = [wait(asyncio.to_thread(make, self._endpoint)) for make in self.applications]
                self._site = site.Site(self._endpoint, host.state_dir, more)
        if self._site:
            wait(self._site.configure(settings))
