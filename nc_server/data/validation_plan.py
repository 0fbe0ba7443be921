"""Arranges the checks of a schema: which changes call for each, and when a pass can be reused."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from nc_server.data.checks import Check, checks_of
from nc_server.data.cursor import Cursor
from nc_server.data.dependencies import Place, Read, Reads
from nc_server.data.reading import Shared, is_secret
from nc_server.data.tree import EMPTY, Node
from nc_server.schema import Kind, SchemaNode

Fingerprint = Callable[[Cursor], Hashable]
"""Gives all that a check reads, beyond the members of its holder, as one value."""


class Implicit(Check):
    """A non-presence container is checked even when it is not stored. The walk does that."""

    def __init__(self, node: SchemaNode, inner: "Holder") -> None:
        super().__init__(node)
        self.inner = inner

    def applies(self, members: Node) -> bool:
        return self.node.member not in members

    def note(self, reads: Reads) -> None:
        reads.child(self.node)
        reads.found |= self.inner.reads_when_empty


class Planned(NamedTuple):
    """A check. If it is ``memoised`` without a fingerprint, its holder's members decide it."""

    check: Check
    memoised: bool
    fingerprint: Fingerprint | None


class Trigger(NamedTuple):
    """When a node in ``changed`` changes or one in ``removed`` goes, run a check along ``way``."""

    changed: int
    removed: int
    way: tuple[SchemaNode, ...]
    planned: Planned


@dataclass(eq=False)
class Holder:
    """What is to be done at the instances of one container or list."""

    node: SchemaNode
    checks: list[Planned] = field(default_factory=list)
    children: dict[str, "Holder"] = field(default_factory=dict)
    triggers: list[Trigger] = field(default_factory=list)
    outside_reads: set[Read] = field(default_factory=set)
    """What the checks here and below read through an anchor above this node."""
    reads_when_empty: set[Read] = field(default_factory=set)
    """The same, for the checks that apply when the node has no members."""
    has_checks: bool = False
    closed: bool = False
    """Whether a node that has passed once passes anywhere, and is small enough to remember."""
    shapes: Shared = field(default_factory=Shared)
    """For each sequence of members that has passed, what is left to check in the next one."""


class Plan:
    """The holders under a root. Each schema node has a bit, so that a set of them is an int."""

    def __init__(self, root: SchemaNode, top: SchemaNode, conditions_only: bool) -> None:
        self._root = root
        self._conditions_only = conditions_only
        self._holders: dict[SchemaNode, Holder] = {}
        nodes = [node for node in top.walk() if node.config]
        self.bit = {node: 1 << index for index, node in enumerate(nodes)}
        self.subtree = {node: sum(self.bit.get(n, 0) for n in node.walk()) for node in nodes}
        self.top = self._holder(top)

    def _holder(self, node: SchemaNode) -> Holder:
        holder = self._holders[node] = Holder(node)
        checks = list(checks_of(node, self._conditions_only))
        for member, child in node.children.items():
            if child.kind in (Kind.CONTAINER, Kind.LIST) and child.config == node.config:
                inner = holder.children[member] = self._holder(child)
                holder.has_checks |= inner.has_checks
                holder.outside_reads |= inner.outside_reads
                if child.is_structural and any(p.check.applies(EMPTY) for p in inner.checks):
                    checks.append(Implicit(child, inner))
        holder.has_checks |= bool(checks)
        for check in checks:
            self._add(holder, check)
        holder.outside_reads = {r for r in holder.outside_reads if r.anchor.depth < node.depth}
        small = not any(inner.kind is Kind.LIST or is_secret(inner) for inner in node.walk())
        holder.closed = node.config and small and not holder.outside_reads
        return holder

    def _add(self, holder: Holder, check: Check) -> None:
        node = holder.node
        if not node.config:  # An operation or a notification is checked once, and whole.
            holder.checks.append(Planned(check, False, None))
            return
        reads = Reads(self._root, node)
        check.note(reads)
        found = {read for read in reads.found if read.node.config}
        planned = Planned(check, *_memoisation(node, found))
        holder.checks.append(planned)
        holder.outside_reads |= found
        if check.applies(EMPTY):
            holder.reads_when_empty |= {read for read in found if read.anchor is not node}
        for anchor in {read.anchor for read in found}:
            masks = [0, 0]
            for read in found:
                if read.anchor is anchor:
                    masks[read.removal_only] |= self.bit[read.node]
            trigger = Trigger(masks[0], masks[1], _way(anchor, node), planned)
            self._holders[anchor].triggers.append(trigger)


@cache
def plan_for(root: SchemaNode, top: SchemaNode, conditions_only: bool = False) -> Plan:
    """Return the plan for configuration, or for the input, output or notification ``top``."""
    return Plan(root, top, conditions_only)


def _way(anchor: SchemaNode, node: SchemaNode) -> tuple[SchemaNode, ...]:
    """Return the nodes from below an ancestor down to a node."""
    return () if node is anchor or node.parent is None else (*_way(anchor, node.parent), node)


def _memoisation(holder: SchemaNode, reads: set[Read]) -> tuple[bool, Fingerprint | None]:
    """Tell whether all that a check reads can be collected cheaply, and if so, how."""
    groups: dict[Place, set[SchemaNode]] = {}
    for anchor, node, by_value, _ in reads:
        way = _way(anchor, node)
        # A list that is entered is taken as one value, unless the holder is in it.
        entered = next((n for n in (way if by_value else way[:-1]) if n.kind is Kind.LIST), None)
        read = entered or node
        if is_secret(read) or (entered and holder in entered.walk()):
            return False, None
        if way and read.parent:
            values = groups.setdefault(Place(anchor, read.parent), set())
            if entered or (by_value and node.kind is not Kind.CONTAINER):
                values.add(read)
    own = groups.get(Place(holder, holder), set())
    if not own:
        groups.pop(Place(holder, holder), None)
    if len(groups) == len(own) == 1 and (only := own.copy().pop()).kind is not Kind.LIST:
        return True, lambda cursor: cursor.value.get(only.member)
    parts = [_collector(holder, place, values) for place, values in groups.items()]
    if len(parts) > 1:
        return True, lambda cursor: tuple([part(cursor) for part in parts])
    return True, parts[0] if parts else None


def _collector(holder: SchemaNode, place: Place, values: set[SchemaNode]) -> Fingerprint:
    """Return a function that collects the members of one container, and some of their values."""
    climb = range(holder.depth - place.anchor.depth)
    descent = [step.member for step in _way(*place)]
    leaves = frozenset(node.member for node in values if node.kind is not Kind.LIST)
    lists = frozenset(node.member for node in values if node.kind is Kind.LIST)
    watched = leaves | lists

    def collect(cursor: Cursor) -> Hashable:
        for _ in climb:
            cursor = cursor.parent or cursor
        node = cursor.value
        for member in descent:
            node = node.get(member, EMPTY)
        if watched.isdisjoint(node):
            return tuple(node)
        return tuple(
            [(m, v.serial if m in lists else v if m in leaves else None) for m, v in node.items()]
        )

    return collect
