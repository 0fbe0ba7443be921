"""The part of the backend that serves flowconf-tenants."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import product

from bgp_bridge.northbound.explain import Explain
from bgp_bridge.northbound.flowspec import Flowspec
from bgp_bridge.northbound.part import Apply, Part
from bgp_bridge.northbound.rules import FLOWSPEC, rule_path
from bgp_bridge.northbound.tenants.holdings import (
    CHAIN,
    LISTS,
    RULE,
    TENANTS,
    Holdings,
    changed_entries,
    owner_of,
    tenants_of,
)
from bgp_bridge.northbound.tenants.limits import Limits, check_disjoint, past_limit
from bgp_bridge.northbound.tenants.members import members_after
from bgp_bridge.northbound.tenants.realm import Tenant
from nc_server.backend import Change, Operation, StateProvider
from nc_server.data.tree import Node, entries_at
from nc_server.pacing import pause


class Tenants(Part):
    """Holds each tenant's rules to its limits, whoever writes them, and confines its users.

    It must prepare before the other parts, whose refusals of a rule for somebody else's addresses
    could tell of the rules that are there.
    """

    def __init__(
        self,
        flowspec: Flowspec,
        explain: Explain,
        all_operations: Callable[[], Mapping[str, Operation]],
    ) -> None:
        self.flowspec = flowspec
        self.explain = explain
        self.all_operations = all_operations
        self.holdings = Holdings()
        self._tenants: dict[str, Tenant] = {}
        self._members: Mapping[str, str] = {}

    def realm_of(self, user: str) -> Tenant | None:
        """The tenant that a user is confined to."""
        return self._tenants[self._members[user]] if user in self._members else None

    def prepare(self, change: Change) -> Apply:
        """Check the rules that changed, and all those of a tenant whose limits did."""
        edits = tenants_of(change.after).diff(tenants_of(change.before))
        edited = {name: new and Limits(new) for name, _, new in edits}
        members = members_after(change, self._members)
        holdings = self.holdings.after(change.after)
        if tenants_of(change.after) and not change.restored:
            self._check(change, holdings, {name: new for name, new in edited.items() if new})

        def apply() -> None:
            self.holdings, self._members = holdings, members
            for name, limits in edited.items():
                if not limits:
                    del self._tenants[name]
                elif name in self._tenants:
                    self._tenants[name].limits = limits
                else:
                    self._tenants[name] = Tenant(limits, self)

        return apply

    def state(self) -> Mapping[str, StateProvider]:
        """What each tenant holds."""
        return {f"/{TENANTS}/tenant/usage": self.usage}

    def usage(self, tenant: str) -> Node:
        """The nodes of the grouping `usage`."""
        return {f"{member}s": len(self.holdings.of(tenant, member)) for member in LISTS}

    def _check(self, change: Change, holdings: Holdings, edited: Mapping[str, Limits]) -> None:
        tenants, now = tenants_of(change.after), time.time()

        def limits_of(name: str) -> Limits:
            return edited.get(name) or self._tenants[name].limits

        if edited:
            check_disjoint({name: limits_of(name) for name in tenants})
        for member, name, entry in _concerned(change, holdings, edited):
            if member == RULE:
                _check_chain_owner(entry, tenants)
            if (owner := owner_of(name)) and owner in tenants:
                limits = limits_of(owner)
                if len(holdings.of(owner, member)) > limits.max_rules:
                    raise limits.too_many(member)
                if member == RULE:
                    limits.check_rule(entry, rule_path(name), now)
                else:
                    limits.check_chain(entry, (FLOWSPEC, (CHAIN, name)))
            pause()
        if any(holdings.of(name, CHAIN) for name in edited if name not in self._tenants):
            for _, rule in entries_at(change.after, (FLOWSPEC, RULE)).unsorted():
                _check_chain_owner(rule, tenants)
                pause()


def _concerned(
    change: Change, holdings: Holdings, edited: Iterable[str]
) -> Iterator[tuple[str, str, Node]]:
    """Yield the rules and chains that a change writes, and those of the tenants that it edits."""
    for member, name, entry in changed_entries(change.before, change.after):
        if entry is not None:
            yield member, name, entry
    for tenant, member in product(edited, LISTS):
        yield from ((member, name, entry) for name, entry in holdings.of(tenant, member).items())


def _check_chain_owner(rule: Node, tenants: Mapping[str, Node]) -> None:
    """Refuse a chain across a boundary: whoever edits it decides what the rule does."""
    if CHAIN in rule:
        owners = {owner_of(rule["name"]), owner_of(rule[CHAIN])}
        if len(owners) > 1 and any(owner in tenants for owner in owners):
            message = "a rule and its action chain must belong to the same tenant, or both to none"
            raise past_limit(message, (*rule_path(rule["name"]), CHAIN))
