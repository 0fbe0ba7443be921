"""Which users are confined to which tenant."""

from collections.abc import Iterator, Mapping

from bgp_bridge.northbound.tenants.holdings import TENANTS, tenants_of
from bgp_bridge.northbound.tenants.limits import past_limit, tenant_path
from nc_server.access.policy import NACM
from nc_server.access.users import users_of
from nc_server.backend import Change
from nc_server.data.tree import Node, Path, entries_at, get_at
from nc_server.netconf.login import ADMIN

_GROUPS = (NACM, "groups", "group")


def members_after(change: Change, before: Mapping[str, str]) -> Mapping[str, str]:
    """The tenant of each confined user after a change. Raises DataError."""
    if all(change.before.get(top) is change.after.get(top) for top in (TENANTS, NACM)):
        return before
    members: dict[str, str] = {}
    for user, tenant, path in _listings(change.after):
        if members.setdefault(user, tenant) != tenant and not change.restored:
            raise past_limit(f"user {user!r} belongs to tenant {members[user]!r} already", path)
        if user not in before and not change.restored:
            _check_entering(change.after, user, path)
    if not change.restored:
        for user in sorted(before.keys() - members.keys()):
            _check_leaving(change.after, user, before[user])
    return members


def _listings(tree: Node) -> Iterator[tuple[str, str, Path]]:
    for name, tenant in tenants_of(tree).items():
        for user in tenant.get("user", ()):
            yield user, name, (*tenant_path(name), ("user", user))
        for group in tenant.get("group", ()):
            for user in entries_at(tree, _GROUPS)[group].get("user-name", ()):
                yield user, name, (*tenant_path(name), ("group", group))


def _check_entering(tree: Node, user: str, path: Path) -> None:
    if user == ADMIN:
        raise past_limit(f"{ADMIN!r} cannot be confined: the node's own key logs in so", path)
    # A misspelt name would leave the real user free to read every tenant's rules.
    if user not in users_of(tree):
        raise past_limit(f"there is no user {user!r}", path)


def _check_leaving(tree: Node, user: str, tenant: str) -> None:
    """Refuse to turn a former customer into a reader of everything, by NACM's default."""
    groups = entries_at(tree, _GROUPS).unsorted()
    placed = any(user in group.get("user-name", ()) for _, group in groups)
    if user in users_of(tree) and not placed and get_at(tree, (NACM, "read-default")) != "deny":
        message = (
            f"outside tenant {tenant!r}, user {user!r} could read every rule; "
            "delete the user too, or put them in a NACM group"
        )
        raise past_limit(message, tenant_path(tenant))
