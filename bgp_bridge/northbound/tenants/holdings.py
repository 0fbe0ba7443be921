"""Which rules and action chains belong to which tenant."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from bgp_bridge.northbound.rules import FLOWSPEC
from nc_server.data.tree import EMPTY, NO_ENTRIES, Entries, Node, entries_at
from nc_server.pacing import pause

TENANTS = "flowconf-tenants:tenants"
RULE, CHAIN = LISTS = ("rule", "action-chain")


def tenants_of(tree: Node) -> Entries:
    """The tenants of a configuration, by name."""
    return entries_at(tree, (TENANTS, "tenant"))


def owner_of(name: str) -> str | None:
    """The tenant that a name belongs to, if there is such a tenant.

    The name alone decides, so no refusal of a name can tell whether somebody else uses it.
    """
    tenant, slash, _ = name.partition("/")
    return tenant if slash else None


def changed_entries(before: Node, after: Node) -> Iterator[tuple[str, str, Node | None]]:
    """Yield the list, the name and the new entry of each rule and action chain that differs."""
    for member in LISTS:
        place = (FLOWSPEC, member)
        for name, _, new in entries_at(after, place).diff(entries_at(before, place)):
            yield member, name, new


_Updates = dict[str, dict[str, Node | None]]


class Holdings(NamedTuple):
    """A configuration, and for each of its tenants that one's children of `flowspec`."""

    tree: Node = EMPTY
    shares: Entries = NO_ENTRIES

    def after(self, tree: Node) -> "Holdings":
        """The holdings of another configuration. Only a new tenant costs a look at every name."""
        tenants = tenants_of(tree)
        if not tenants:
            return Holdings(tree)
        edits = list(tenants.diff(tenants_of(self.tree)))
        added = {name for name, old, _ in edits if old is None}
        updates: dict[str, _Updates] = defaultdict(lambda: defaultdict(dict))
        for member, name, new in changed_entries(self.tree, tree):
            if (owner := owner_of(name)) and owner in tenants:
                updates[owner][member][name] = new
        for member in LISTS if added else ():
            for name, entry in entries_at(tree, (FLOWSPEC, member)).unsorted():
                if (owner := owner_of(name)) and owner in added:
                    updates[owner][member][name] = entry
                pause()
        shares: dict[str, Node | None] = {name: None for name, _, new in edits if new is None}
        shares |= {name: self._updated(name, changes) for name, changes in updates.items()}
        return Holdings(tree, self.shares.updated(shares))

    def of(self, tenant: str, member: str) -> Entries:
        """A tenant's rules, or its action chains."""
        return entries_at(self.shares.get(tenant), (member,))

    def part(self, tenant: str, tree: Node) -> Node:
        """A tenant's part of any configuration, at the cost of the difference from this one."""
        updates: _Updates = defaultdict(dict)
        for member, name, new in changed_entries(self.tree, tree):
            if owner_of(name) == tenant:
                updates[member][name] = new
        share = self._updated(tenant, updates)
        return {FLOWSPEC: share} if share else {}

    def _updated(self, tenant: str, updates: _Updates) -> Node:
        lists = {member: self.of(tenant, member) for member in LISTS}
        lists |= {member: lists[member].updated(changes) for member, changes in updates.items()}
        return {member: entries for member, entries in lists.items() if entries}
