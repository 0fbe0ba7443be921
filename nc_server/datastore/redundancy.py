"""One of several nodes on a shared store: which writes are its own, and its state."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from nc_server.backend import Call, Change
from nc_server.data.tree import Node
from nc_server.datastore.access import Client
from nc_server.datastore.follower import SETTINGS, Follower
from nc_server.datastore.leaves import present
from nc_server.datastore.parts import split, with_own_of
from nc_server.datastore.running import NOT_WRITER, OFFLINE, Sharing
from nc_server.datastore.service import Service
from nc_server.datastore.settings import SERVER
from nc_server.datastore.store import (
    SHARED,
    SharedStore,
)
from nc_server.errors import DataError

T = TypeVar("T")

_MODULE = "flowconf-redundancy"
_WRITER = "{urn:flowconf:redundancy}writer"

log = logging.getLogger(__name__)


class Redundancy(Sharing):
    """Lets through the writes that are this node's, and implements flowconf-redundancy."""

    def __init__(self, service: Service, store: SharedStore, follower: Follower) -> None:
        self._service = service
        self._running = service.running
        self._journal = service.running.journal
        self._store = store
        self._follower = follower

    def install(self) -> None:
        """Register with the service."""
        service = self._service
        self._running.sharing = self
        pending = f"/{SERVER}/pending-commit"
        here = service.providers[pending]
        service.providers |= {
            f"/{SETTINGS}/state": self._state,
            pending: lambda: here() or ({} if self._pending_elsewhere() else None),
        }
        service.operations |= {
            f"/{_MODULE}:catch-up": self._catch_up,
            f"/{_MODULE}:keep-own-settings": self._keep_own_settings,
            f"/{_MODULE}:forget-node": self._forget_node,
        }

    def run(self, work: Callable[[], T]) -> T:
        """Do work on the latest configuration."""
        return self._follower.run(work)

    def admit(self, change: Change, client: Client | None) -> tuple[Change, bool]:
        """Let the writer change anything, and another node its own settings."""
        self._check_online()
        schema = self._service.schema
        if client and client.guest:
            change = replace(change, after=with_own_of(schema, change.after, change.before))
        if self._follower.writer:
            return change, True
        (old_shared, old_own), (shared, own) = (
            split(schema.root, tree) for tree in (change.before, change.after)
        )
        if shared != old_shared and own != old_own:
            raise DataError(
                "invalid-value",
                "this node is not the writer, so one commit cannot change both its own settings "
                f"and the shared configuration; send them one after the other ({self._who()})",
                app_tag="own-and-shared",
            )
        if shared != old_shared or SHARED in self._journal.on_trial:
            raise self._not_writer()
        if own == old_own and self._service.confirmation.pending is None:
            if self._running.stuck is not None:
                # What changes nothing in this stale tree may well change the stored one.
                raise self._not_writer()
            self.check_claim()
        return change, False

    def check_writer(self) -> None:
        """Refuse unless this node is the writer."""
        self._check_online()
        if not self._follower.writer:
            raise self._not_writer()

    def check_claim(self) -> None:
        """Send a confirmation to the writer, whose commit it is."""
        if self._pending_elsewhere():
            raise self._not_writer()

    def _pending_elsewhere(self) -> bool:
        return self._journal.is_pending(SHARED) and SHARED not in self._journal.on_trial

    def _check_online(self) -> None:
        if (cause := self._follower.offline) is not None:
            message = f"{cause}; nothing was changed, and no change can be made meanwhile"
            raise DataError("operation-failed", message, app_tag=OFFLINE)

    def _other_writer(self) -> dict[str, str] | None:
        for name, contact, _, writer in self._follower.members:
            if writer and contact and name != self._store.node:
                return {"id": name, "address": contact.address, "host-key": contact.host_key}
        return None

    def _who(self) -> str:
        if writer := self._other_writer():
            return f"the writer is node {writer['id']} at {writer['address']}"
        return "no node is the writer at the moment"

    def _not_writer(self) -> DataError:
        writer = self._other_writer()
        message = f"this node does not take changes of the shared configuration; {self._who()}"
        info = {_WRITER: writer} if writer else None
        return DataError("in-use", message, app_tag=NOT_WRITER, info=info)

    def _state(self) -> Node:
        role, reason = self._follower.role()
        nodes = {
            name: {"id": name, "connected": connected, "writer": writer}
            | ({"address": contact.address, "host-key": contact.host_key} if contact else {})
            for name, contact, connected, writer in self._follower.members
        }
        return present(
            {
                "id": self._store.node,
                "store": self._store.name,
                "role": role,
                "reason": reason,
                "commit": self._journal.latest,
                "node": nodes if nodes and self._follower.offline is None else None,
            }
        )

    async def _catch_up(self, _client: Client, call: Call) -> None:
        self._check_online()
        await self._running.exclusively(self._follower.sync)
        if self._running.stuck is not None:
            message = "the latest commit is not in effect on this node"
            if call.may_read((SETTINGS, "state", "reason")):
                message += f": {self._running.stuck}"
            raise DataError("operation-failed", message)

    async def _keep_own_settings(self, client: Client, _call: Call) -> None:
        client.guest = True

    async def _forget_node(self, client: Client, call: Call) -> None:
        def work() -> None:
            self.check_writer()
            self._journal.call(lambda: self._store.forget(call.input["id"]))
            self._follower.sync()

        await self._running.exclusively(work)
        log.info("node forgotten", extra={"id": call.input["id"], "user": client.user})
