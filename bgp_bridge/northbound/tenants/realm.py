"""A tenant as a realm of the server: what its users read, write and call."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

from bgp_bridge.northbound.explain import RPC, explain
from bgp_bridge.northbound.rules import FLOWSPEC
from bgp_bridge.northbound.tenants.holdings import CHAIN, LISTS, RULE, changed_entries, owner_of
from bgp_bridge.northbound.tenants.limits import Limits
from bgp_bridge.northbound.tenants.views import OwnFilters, own_filter, own_status
from nc_server.backend import Call, Change, Operation, Realm, StateProvider
from nc_server.data import Access, Node, Path, entries_at
from nc_server.data.tree import member_of
from nc_server.errors import DataError
from nc_server.pacing import run_paced
from nc_server.schema import SchemaNode

if TYPE_CHECKING:
    from bgp_bridge.northbound.tenants.part import Tenants

T = TypeVar("T")

TENANCY = "flowconf-tenants:tenancy"

_PREVIEW = "/flowconf-flowspec:preview"
_UNCHANGED_OPERATIONS = tuple(
    f"/flowconf-flowspec:{name}" for name in ("add-rule", "encode-rule", "decode-nlri")
)
# All else in a rule steers routes, ties it to other rules or lifts a guard, and is the operator's.
_WRITABLE = frozenset(
    {
        *("name", "description", "enabled", "order", "starts-at", "expires-at", "version"),
        *("route-distinguisher", "route-target", "match", "actions", "action-chain"),
    }
)


class Tenant(Realm):
    """One tenant, for as long as it is configured."""

    def __init__(self, limits: Limits, part: Tenants) -> None:
        self.name = name = limits.name
        super().__init__(
            f"tenant {name!r} has only the rules and action chains whose names start with '{name}/'"
        )
        self.limits = limits
        self._part = part
        self._flowspec = part.flowspec

    def own(self, tree: Node) -> Node:
        """Its rules and action chains."""
        return self._part.holdings.part(self.name, tree)

    def readable(self, node: SchemaNode, path: Path) -> Access:
        """Show its rules, chains and filters, the way to them, and its limits."""
        if not path or path[0] != FLOWSPEC:
            return Access.SUBTREE if path[:1] == (TENANCY,) else Access.NONE
        way = path[2:] if path[1:2] == ("filters",) else path[1:]
        if not way:
            return Access.NODE
        member = member_of(way[0])
        if member not in (*LISTS, "filter"):
            return Access.NONE
        if isinstance(way[0], str):
            return Access.NODE
        key = way[0][1]
        if member == "filter":
            return Access.SUBTREE if own_filter(self._flowspec, self.name, key) else Access.NONE
        return Access.SUBTREE if owner_of(key) == self.name else Access.NONE

    def check_write(self, before: Node, after: Node) -> None:
        """Refuse the operator's leaves, others' chains, and a candidate that grows without end.

        A rule to which the operator has added such a leaf can only be deleted: an override of a
        guard must not carry over to another match.
        """
        for member, name, entry in changed_entries(before, after):
            if member == RULE and entry is not None:
                path = (FLOWSPEC, (RULE, name))
                for leaf in sorted(entry.keys() - _WRITABLE):
                    message = f"only the operator may write a rule that has {leaf}"
                    raise DataError("access-denied", message, path=(*path, leaf))
                if CHAIN in entry and owner_of(entry[CHAIN]) != self.name:
                    raise DataError("access-denied", self.bounds, path=(*path, CHAIN))
        for member in LISTS:
            old, new = (len(entries_at(tree, (FLOWSPEC, member))) for tree in (before, after))
            if new > max(old, 2 * self.limits.max_rules):
                raise self.limits.too_many(member)

    def state(self) -> Mapping[str, StateProvider]:
        """The status of its rules, its filters, and its limits."""
        return {
            f"/{FLOWSPEC}/rule/status": self._status,
            f"/{FLOWSPEC}/filters": lambda: self._filters().container(),
            f"/{TENANCY}": lambda: {**self.limits.leaves, "usage": self._part.usage(self.name)},
        }

    def operations(self) -> Mapping[str, Operation]:
        """The RPCs that see only the caller's datastore, and its own `preview` and `explain`."""
        whole = self._part.all_operations()
        own = {_PREVIEW: self._preview, f"/{RPC}": self._explain}
        return {path: whole[path] for path in _UNCHANGED_OPERATIONS} | own

    def notifications(self) -> Mapping[str, Callable[[Node], Node]]:
        """Changes to the status of its rules."""
        return {"flowconf-flowspec:rule-status-changed": self._status_changed}

    def _status(self, name: str) -> Node | None:
        status = self._flowspec.status.full(name)
        return status and own_status(self.name, status)

    def _status_changed(self, body: Node) -> Node:
        return {"name": body["name"], "status": own_status(self.name, body["status"])}

    def _filters(self) -> OwnFilters:
        return OwnFilters(self._flowspec, self.name, self._part.holdings.of(self.name, RULE))

    async def _explain(self, call: Call) -> Node:
        request = self._part.explain.completed(call.input)
        return await run_paced(lambda: explain(request, self._filters().table(), call.may_read))

    async def _preview(self, call: Call) -> Node | None:
        async def rehearse(work: Callable[[Change], T]) -> T:
            def checked(change: Change) -> T:
                # Past its limits, a clash would tell the tenant of rules for other addresses.
                self._part.prepare(change)
                return work(change)

            return await call.rehearse(checked)

        return await self._part.all_operations()[_PREVIEW](replace(call, rehearse=rehearse))
