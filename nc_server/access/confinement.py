"""What the server itself offers to a user who is confined to a realm.

These are lists of what is permitted, so that a new feature is closed until it is named here.
"""

from dataclasses import dataclass
from functools import cache

from nc_server.backend import Realm
from nc_server.data import Access, Readable
from nc_server.data.tree import Path
from nc_server.datastore.realms import NOWHERE
from nc_server.schema import Kind, SchemaNode

_DATA = (
    "/flowconf-server:server/history/commit",
    "/ietf-netconf-monitoring:netconf-state/capabilities",
    "/ietf-netconf-monitoring:netconf-state/schemas",
    "/ietf-restconf-monitoring:restconf-state",
    "/ietf-subscribed-notifications:streams",
    "/ietf-yang-library:modules-state",
    "/ietf-yang-library:yang-library",
    "/nc-notifications:netconf",
)
_OPERATIONS = {
    "flowconf-redundancy": {"catch-up", "keep-own-settings"},
    "flowconf-server": {"compare", "get-commit", "rollback"},
    "ietf-netconf": {
        *("get", "get-config", "edit-config", "copy-config", "validate"),
        *("commit", "discard-changes", "lock", "unlock"),
    },
    "ietf-netconf-monitoring": {"get-schema"},
    "ietf-netconf-nmda": {"get-data", "edit-data"},
    "ietf-subscribed-notifications": {
        *("establish-subscription", "modify-subscription", "delete-subscription")
    },
    "ietf-yang-push": {"resync-subscription"},
    "nc-subscription": {"create-subscription"},
}
_CLOSE = "/ietf-netconf:close-session"
_CONFIG_CHANGE = "ietf-netconf-notifications:netconf-config-change"


def may_call(realm: Realm, operation: SchemaNode) -> bool:
    """Tell whether an RPC or an action is open to a realm."""
    if operation.path == _CLOSE or operation.path in realm.operations():
        return True
    return realm is not NOWHERE and operation.name in _OPERATIONS.get(operation.module.name, ())


def may_receive(realm: Realm, notification: SchemaNode) -> bool:
    """Tell whether a kind of notification is open to a realm. Its subject must be readable too."""
    return notification.member == _CONFIG_CHANGE or notification.member in realm.notifications()


@dataclass(frozen=True, slots=True)
class Confined:
    """A `Readable` for what both a realm and the rules show. It is equal while they are."""

    realm: Realm
    rules: Readable | None = None

    def __call__(self, node: SchemaNode, path: Path) -> Access:
        access = _public(node) or self.realm.readable(node, path)
        if access is Access.NONE or self.rules is None:
            return access
        ruled = self.rules(node, path)
        return access if ruled is Access.SUBTREE else ruled


@cache
def _public(node: SchemaNode) -> Access | None:
    place = f"{node.path}/"
    # The parameters of an RPC are the caller's own words.
    if node.kind is Kind.RPC or any(place.startswith(f"{path}/") for path in _DATA):
        return Access.SUBTREE
    return Access.NODE if any(path.startswith(place) for path in _DATA) else None
