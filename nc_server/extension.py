"""The interface of an optional part of the server, such as access control or notifications."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import AbstractAsyncContextManager, nullcontext
from types import MappingProxyType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from nc_server.backend import Change, Host
    from nc_server.data.tree import Node
    from nc_server.netconf.endpoint import Endpoint
    from nc_server.schema import Schema


class Extension:
    """Does nothing; a subclass overrides what it needs. Making one must be cheap."""

    modules: Sequence[str] = ()
    """The YANG modules that it implements."""
    features: Mapping[str, Sequence[str]] = MappingProxyType({})
    """The features that it implements, by module."""

    def rewrite(self, schema: Schema, before: Node, after: Node) -> Node:
        """Return the tree to keep for an edit, before any check. Runs paced."""
        return after

    def check(self, schema: Schema, change: Change) -> None:
        """Check a schema-valid change, also offline; raise DataError. Runs paced."""

    def install(self, endpoint: Endpoint) -> None:
        """Hook into the endpoint and its service, before the configuration is loaded.

        Commit listeners hear of the stored configuration as a commit from the empty tree.
        """

    def serving(self, host: Host) -> AbstractAsyncContextManager[None]:
        """Return what is entered once the backend runs, and left before it stops."""
        return nullcontext()

    async def stop(self) -> None:
        """End work. All sessions have ended by now."""
