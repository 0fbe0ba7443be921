"""The configuration under ``/nacm``, read as the rules that apply to one user."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum

from nc_server.data.tree import EMPTY, Key, Node, Path, entries_at, member_of
from nc_server.errors import DataError
from nc_server.schema import Schema, SchemaNode, parse_path

NACM = "ietf-netconf-acm:nacm"

_ANY = "*"
_LITERAL_OR_USER = re.compile(r"""("[^"]*"|'[^']*')|\$\s*USER\b""")
# A user's name may hold quotes, so it goes into the parsed path and never into the text.
_CURRENT_USER = "the-current-user-of-nacm"


class Right(Enum):
    """The access operations of RFC 8341 section 3.2.2."""

    CREATE = "create"
    READ = "read"
    UPDATE = "update"
    DELETE = "delete"
    EXEC = "exec"


@dataclass(frozen=True, slots=True)
class Rule:
    """One rule. Of `rpc`, `notification` and `target`, at most one is set.

    `keys` holds the position and the key of each step of the path that names an instance.
    """

    permits: bool
    rights: frozenset[Right]
    module: str
    rpc: str | None = None
    notification: str | None = None
    target: SchemaNode | None = None
    keys: tuple[tuple[int, Key], ...] = ()

    @property
    def is_universal(self) -> bool:
        """Whether it names no module and no node."""
        return self.module == _ANY and (self.target is None or self.target.parent is None)

    def covers_rpc(self, node: SchemaNode) -> bool:
        """Tell whether the rule is about this RPC."""
        typed = self.notification is not None or self.target is not None
        return self._covers(node) and not typed and self.rpc in (None, _ANY, node.name)

    def covers_notification(self, node: SchemaNode) -> bool:
        """Tell whether the rule is about this top-level notification."""
        typed = self.rpc is not None or self.target is not None
        return self._covers(node) and not typed and self.notification in (None, _ANY, node.name)

    def covers_data(self, node: SchemaNode) -> bool:
        """Tell whether the rule is about a data node, or an action or notification tied to one."""
        typed = self.rpc is not None or self.notification is not None
        return self._covers(node) and not typed and self.target in (None, *lineage(node))

    def selects(self, path: Path) -> bool | None:
        """Compare the keys with those of a path; None if the path does not tell."""
        answer: bool | None = True
        for position, wanted in self.keys:
            step = path[position] if position < len(path) else ""
            if isinstance(step, str):
                answer = None
            elif not _same_key(wanted, step[1]):
                return False
        return answer

    def _covers(self, node: SchemaNode) -> bool:
        return self.module in (_ANY, node.module.name)


@dataclass(frozen=True, slots=True)
class Policy:
    """The rules of one user in their order, and the rights that hold when none matches."""

    rules: tuple[Rule, ...]
    defaults: frozenset[Right]


UNRESTRICTED = Policy((Rule(permits=True, rights=frozenset(Right), module=_ANY),), frozenset())
"""The policy of the recovery session, and of everybody while NACM is turned off."""


def lineage(node: SchemaNode | None) -> Iterator[SchemaNode]:
    """Yield a node and its ancestors, up to the root."""
    while node is not None:
        yield node
        node = node.parent


def policy_for(schema: Schema, nacm: Node | None, user: str, *, confined: bool) -> Policy:
    """Return a user's policy. For one in a realm, the realm takes the place of the defaults."""
    settings = schema.root.children[NACM].with_defaults(nacm)
    if not settings["enable-nacm"]:
        return UNRESTRICTED
    if confined:
        return Policy(tuple(_rules(schema, settings, user)), frozenset(Right))
    switches = {
        "read-default": (Right.READ,),
        "write-default": (Right.CREATE, Right.UPDATE, Right.DELETE),
        "exec-default": (Right.EXEC,),
    }
    defaults = (
        r for leaf, rights in switches.items() if settings[leaf] == "permit" for r in rights
    )
    return Policy(tuple(_rules(schema, settings, user)), frozenset(defaults))


def check_paths(schema: Schema, nacm: Node | None) -> None:
    """Refuse a path that names no node: a rule that denies it would silently deny nothing."""
    for list_name, rule_list in entries_at(nacm, ("rule-list",)).items():
        for name, rule in entries_at(rule_list, ("rule",)).items():
            try:
                _path_of(schema, rule.get("path", "/"))
            except ValueError as error:
                place = (NACM, ("rule-list", list_name), ("rule", name), "path")
                message = f"the path cannot be used: {error}"
                raise DataError("invalid-value", message, path=place) from None


def _rules(schema: Schema, nacm: Node, user: str) -> Iterator[Rule]:
    members = entries_at(nacm, ("groups", "group")).unsorted()
    groups = {name for name, group in members if user in group.get("user-name", ())}
    if not groups:
        # RFC 8341 section 3.4.4, step 5: not even the rule-lists for "*" apply.
        return
    for rule_list in entries_at(nacm, ("rule-list",)).values():
        if not {_ANY, *groups}.isdisjoint(rule_list.get("group", ())):
            for entry in rule_list.get("rule", EMPTY).values():
                if rule := _rule(schema, entry, user):
                    yield rule


def _rule(schema: Schema, entry: Node, user: str) -> Rule | None:
    try:
        path = _path_of(schema, entry.get("path", "/"))
    except ValueError:
        # Stored by a version that had this node. Now there is nothing for the rule to match.
        return None
    operations = entry.get("access-operations", _ANY)
    return Rule(
        permits=entry["action"] == "permit",
        rights=frozenset(Right if operations == _ANY else map(Right, operations)),
        module=entry.get("module-name", _ANY),
        rpc=entry.get("rpc-name"),
        notification=entry.get("notification-name"),
        target=schema.find(path) if "path" in entry else None,
        keys=tuple(
            (position, _with_user(step[1], user))
            for position, step in enumerate(path)
            if not isinstance(step, str)
        ),
    )


def _path_of(schema: Schema, text: str) -> Path:
    text = _LITERAL_OR_USER.sub(lambda found: found[1] or f"'{_CURRENT_USER}'", text)
    path = parse_path(schema, text, partial=True)
    if path and member_of(path[0]) not in schema.root.children:
        raise ValueError("it names no data; use rpc-name or notification-name instead")
    return path


def _with_user(key: Key, user: str) -> Key:
    if isinstance(key, tuple):
        return tuple(_with_user(part, user) for part in key)
    return user if key == _CURRENT_USER else key


def _same_key(wanted: Key, key: Key) -> bool:
    if isinstance(wanted, tuple):
        return all(part in (None, given) for part, given in zip(wanted, key, strict=True))
    return bool(wanted == key)
