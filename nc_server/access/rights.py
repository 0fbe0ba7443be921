"""The decisions of RFC 8341 sections 3.4.4 to 3.4.6, for one user.

A decision depends on the schema node, and on which of the rules that name list keys select the
instance. It is worked out once for each such pair, for the node and all below it, so that a walk
over data can stop wherever the answer is the same for the whole subtree.
"""

from collections.abc import Iterator, Mapping
from functools import cache

from nc_server.access.policy import Policy, Right, Rule, lineage
from nc_server.data import Access
from nc_server.data.tree import Path
from nc_server.datastore.secrets import is_secret
from nc_server.schema import Kind, SchemaNode

_DENY_ALL = "ietf-netconf-acm:default-deny-all"
_DENY_WRITE = "ietf-netconf-acm:default-deny-write"
_WRITES = (Right.CREATE, Right.UPDATE, Right.DELETE)
_ALWAYS_PERMITTED = "/ietf-netconf:close-session"
_DENIED_BY_DEFAULT = ("/ietf-netconf:kill-session", "/ietf-netconf:delete-config")

_Selection = tuple[bool | None, ...]


class Rights:
    """Answers for one policy."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._plans: dict[tuple[Right, SchemaNode], tuple[list[Rule], dict[_Selection, Access]]]
        self._plans = {}

    def readable(self, node: SchemaNode, path: Path) -> Access:
        """Decide on reading a data node."""
        return self.access(Right.READ, node, path)

    def may_call(self, rpc: SchemaNode) -> bool:
        """Decide on an RPC."""
        if rpc.path == _ALWAYS_PERMITTED:
            return True
        matching = (rule.permits for rule in self._rules(Right.EXEC) if rule.covers_rpc(rpc))
        default = rpc.path not in _DENIED_BY_DEFAULT and self._default(Right.EXEC, rpc)
        return next(matching, default)

    def may_receive(self, event: SchemaNode) -> bool:
        """Decide on a top-level notification."""
        rules = self._rules(Right.READ)
        matching = (rule.permits for rule in rules if rule.covers_notification(event))
        return next(matching, self._default(Right.READ, event))

    def access(self, right: Right, node: SchemaNode, path: Path) -> Access:
        """Decide on a data node, or an action or notification in one. Ancestors are not asked.

        Where the answer depends on a key that the path leaves out, it is ``NODE``.
        """
        plan = self._plans.get((right, node))
        if plan is None:
            keyed = [rule for rule in self._rules(right) if rule.keys and _related(rule, node)]
            plan = self._plans[right, node] = keyed, {}
        keyed, known = plan
        selection = tuple([rule.selects(path) for rule in keyed])
        access = known.get(selection)
        if access is None:
            selected = dict(zip(keyed, selection, strict=True))
            access = known[selection] = self._decide(right, node, selected)
        return access

    def _rules(self, right: Right) -> Iterator[Rule]:
        return (rule for rule in self._policy.rules if right in rule.rights)

    def _decide(self, right: Right, node: SchemaNode, selected: dict[Rule, bool | None]) -> Access:
        # An entry cannot be shown, or even named, without its keys.
        needed = [node, *(node.children[key] for key in node.keys if right is Right.READ)]
        if not all(any(self._outcomes(right, part, selected)) for part in needed):
            return Access.NONE
        # No read shows an action, so one that is denied need not slow down the reading of a list.
        parts = (n for n in _subtree(node) if right is not Right.READ or n.kind is not Kind.ACTION)
        below = (all(self._outcomes(right, inner, selected)) for inner in parts)
        return Access.SUBTREE if all(below) else Access.NODE

    def _outcomes(
        self, right: Right, node: SchemaNode, selected: Mapping[Rule, bool | None]
    ) -> Iterator[bool]:
        """Yield each answer that some instance of a node may get."""
        for rule in self._rules(right):
            selects = selected.get(rule, not rule.keys)
            if selects is False or not rule.covers_data(node):
                continue
            if right is Right.READ and is_secret(node) and not _reaches_secret(rule, node):
                continue
            if right in _WRITES and not _reaches_reserved(rule, right, node):
                continue
            yield rule.permits
            if selects:
                return
        yield self._default(right, node)

    def _default(self, right: Right, node: SchemaNode) -> bool:
        marks = {_DENY_ALL, _DENY_WRITE} if right in _WRITES else {_DENY_ALL}
        marked = any(not marks.isdisjoint(above.extensions) for above in lineage(node))
        return right in self._policy.defaults and not marked and not is_secret(node)


def _reaches_secret(rule: Rule, secret: SchemaNode) -> bool:
    """Keep a rule like "may read everything" from handing out keys and password hashes."""
    return not rule.permits or rule.target is secret or Right.UPDATE in rule.rights


def _reaches_reserved(rule: Rule, right: Right, node: SchemaNode) -> bool:
    """Keep a rule for ordinary data from opening a write-protected node in its midst.

    That takes a rule for the node itself, or for everything. A leaf may go with its entry.
    """
    mark = _reservation(node)
    if mark is None or not rule.permits or rule.is_universal:
        return True
    return mark in lineage(rule.target) or (right is Right.DELETE and mark.kind is Kind.LEAF)


@cache
def _reservation(node: SchemaNode) -> SchemaNode | None:
    """Return the ``default-deny-write`` node at or above, if it lies among unmarked ones."""
    for above in lineage(node):
        parent = above.parent
        if _DENY_WRITE in above.extensions and parent and parent.kind is not Kind.ROOT:
            siblings = (child for child in parent.children.values() if child.config)
            if any(_DENY_WRITE not in child.extensions for child in siblings):
                return above
    return None


def _related(rule: Rule, node: SchemaNode) -> bool:
    return any(above is rule.target for above in lineage(node)) or node in lineage(rule.target)


def _subtree(node: SchemaNode) -> Iterator[SchemaNode]:
    """Yield the data nodes at and below a node, and their actions and notifications."""
    for inner in node.walk():
        yield inner
        if inner.parent is not None:
            yield from inner.operations.values()
