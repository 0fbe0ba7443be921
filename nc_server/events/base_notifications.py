"""The notifications of RFC 6470."""

from functools import partial

from nc_server.data import Node, diff
from nc_server.datastore.access import Client
from nc_server.datastore.confirmed import ConfirmEvent
from nc_server.datastore.leaves import present
from nc_server.datastore.running import Commit
from nc_server.datastore.secrets import is_secret
from nc_server.datastore.service import Service
from nc_server.events.hub import Hub
from nc_server.events.stream import Event
from nc_server.netconf.endpoint import Endpoint
from nc_server.netconf.session import Session
from nc_server.pacing import pause
from nc_server.schema import text_of

MODULE = "ietf-netconf-notifications"


def install(endpoint: Endpoint, hub: Hub) -> None:
    """Publish commits, the steps of confirmed commits, and the starts and ends of sessions."""
    endpoint.service.running.listeners.append(partial(_config_change, hub))
    endpoint.service.confirmation.listeners.append(partial(_confirmed_commit, hub))
    endpoint.listeners.append(partial(_session, hub))


def _who(client: Client) -> Node:
    host = client.host or None
    return present({"username": client.user, "session-id": client.session_id, "source-host": host})


class _ConfigChange(Event):
    """Lists its edits when a subscriber gets to it, so that the commit does not wait for that."""

    def __init__(self, service: Service, commit: Commit) -> None:
        author = _who(commit.client) if commit.client else {"server": True}
        node = service.schema.root.operations[f"{MODULE}:netconf-config-change"]
        super().__init__(node, {"changed-by": author, "datastore": "running"})
        self._service = service
        self._commit = commit

    def body_for(self, client: Client) -> Node | None:
        schema = self._service.schema
        edits = []
        for change in diff(schema, self._commit.before, self._commit.after):
            if self._service.may_read(client, change.path):
                # The path of a leaf-list's value holds that value.
                path = change.path[:-1] if is_secret(change.node) else change.path
                whole = path == change.path and change.operation != "move"
                operation = change.operation if whole else "merge"
                edits.append({"target": text_of(schema, path), "operation": operation})
            pause()
        return {**self.body, "edit": edits} if edits else None


def _config_change(hub: Hub, commit: Commit) -> None:
    hub.publish(lambda: _ConfigChange(hub.service, commit))


def _confirmed_commit(hub: Hub, event: ConfirmEvent) -> None:
    body = present({"confirm-event": event.name, "timeout": event.timeout})
    who = _who(event.client) if event.client else {}
    hub.notify(f"{MODULE}:netconf-confirmed-commit", lambda: {**who, **body})


def _session(hub: Hub, session: Session) -> None:
    name = "netconf-session-end" if session.end_reason else "netconf-session-start"
    end = present({"killed-by": session.killed_by, "termination-reason": session.end_reason})
    hub.notify(f"{MODULE}:{name}", lambda: {**_who(session.client), **end})
