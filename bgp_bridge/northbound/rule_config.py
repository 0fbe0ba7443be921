"""Turns a change of the configuration into a change of the rule table."""

import time
from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

from bgp_bridge.flow.action_checks import check_rule_actions
from bgp_bridge.flow.chain import DEFAULT_SETTINGS, ActionSettings
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.northbound.actions import chain_from_data, settings_from_data
from bgp_bridge.northbound.rule_shortcut import Shortcut
from bgp_bridge.northbound.rules import (
    FLOWSPEC,
    Chain,
    refusal,
    rule_from_data,
    rule_path,
    terms_from_data,
)
from bgp_bridge.rules.conflicts import Conflict, find_conflicts
from bgp_bridge.rules.own import OwnRule, compile_rule
from bgp_bridge.rules.table import Revision, RuleTable
from bgp_bridge.speaker.config import SpeakerConfig
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS, CodePoints
from nc_server.backend import Change
from nc_server.data.tree import EMPTY, Node, entries_at
from nc_server.errors import DataError
from nc_server.pacing import pause

_RULES = (FLOWSPEC, "rule")
_CHAINS = (FLOWSPEC, "action-chain")
_RULES_NAMED = 10


class Context(NamedTuple):
    """What a rule's meaning and bytes depend on, beyond its own entry."""

    chains: Mapping[str, Chain] = {}
    settings: ActionSettings = DEFAULT_SETTINGS
    codepoints: CodePoints = DEFAULT_CODEPOINTS


class RulePlan(NamedTuple):
    """A prepared change of the rules."""

    revision: Revision
    context: Context
    relinked: list[tuple[str, str | None, str | None]]
    """Each rule that changes its action chain: its name, the old chain and the new one."""


class RuleConfig:
    """Keeps the rule table equal to the configuration, compiling only what a change touches."""

    def __init__(self, table: RuleTable) -> None:
        self.table = table
        self.context = Context()
        self._chain_users: dict[str, set[str]] = {}

    def prepare(self, change: Change, bgp: SpeakerConfig | None) -> RulePlan:
        """Compile and check a change; `bgp` is the speaker's configuration after it."""
        chains, edited_chains = self._chains(change)
        settings = settings_from_data(change.after.get(FLOWSPEC, EMPTY))
        context = Context(chains, settings, bgp.identity.codepoints if bgp else DEFAULT_CODEPOINTS)
        entries = entries_at(change.after, _RULES)
        changes: dict[str, OwnRule | None] = {}
        relinked = []
        shortcut = Shortcut(partial(_compile, context=context), settings, context.codepoints)
        for name, old, new in entries.diff(entries_at(change.before, _RULES)):
            changes[name] = shortcut.compile(name, new) if new else None
            chain_names = (old or EMPTY).get("action-chain"), (new or EMPTY).get("action-chain")
            if chain_names[0] != chain_names[1]:
                relinked.append((name, *chain_names))
        for name in sorted(self._affected(context, edited_chains)):
            if name not in changes:
                changes[name] = shortcut.compile(name, entries[name])
            pause()
        revision = self.table.revise(changes, pause)
        if not change.restored:
            _refuse_conflicts(revision, change, bgp)
        return RulePlan(revision, context, relinked)

    def _chains(self, change: Change) -> tuple[Mapping[str, Chain], list[str]]:
        """The compiled action chains after a change, and the names of those that differ."""
        edits = list(entries_at(change.after, _CHAINS).diff(entries_at(change.before, _CHAINS)))
        if not edits:
            return self.context.chains, []
        chains = dict(self.context.chains)
        for name, _, new in edits:
            if new:
                chains[name] = chain_from_data(new, (FLOWSPEC, ("action-chain", name)))
            else:
                del chains[name]
        edited = [name for name, _, _ in edits if chains.get(name) != self.context.chains.get(name)]
        return chains, edited

    def _affected(self, context: Context, edited_chains: list[str]) -> Iterable[str]:
        """The present rules whose context changes."""
        old = self.context
        if context.settings != old.settings or context.codepoints != old.codepoints:
            return self.table.rules
        return (name for chain in edited_chains for name in self._chain_users.get(chain, ()))

    def apply(self, plan: RulePlan) -> None:
        """Put a prepared change into effect."""
        self.context = plan.context
        for name, old, new in plan.relinked:
            if old:
                self._chain_users[old].remove(name)
                if not self._chain_users[old]:
                    del self._chain_users[old]
            if new:
                self._chain_users.setdefault(new, set()).add(name)
        self.table.advance(time.time())
        self.table.apply(plan.revision)


def _compile(name: str, entry: Node, context: Context) -> OwnRule:
    chain = context.chains[entry["action-chain"]] if "action-chain" in entry else ()
    try:
        rule = rule_from_data(entry, chain)
        check_rule_actions(rule, context.settings)
        return compile_rule(name, rule, terms_from_data(entry), context.codepoints)
    except InvalidRule as error:
        raise refusal(error, rule_path(name)) from None


def _refuse_conflicts(revision: Revision, change: Change, bgp: SpeakerConfig | None) -> None:
    def group_of(address: str) -> str | None:
        neighbor = bgp.neighbors.get(address) if bgp else None
        return neighbor.group if neighbor else None

    for conflict in find_conflicts(revision, time.time(), group_of, pause):
        raise DataError(
            "invalid-value",
            conflict.cause.format(_named(conflict, change)),
            path=(*rule_path(conflict.name), *conflict.field),
            app_tag="rule-conflict",
        )


def _named(conflict: Conflict, change: Change) -> str:
    """The other rules of a conflict, as far as the caller may know of them."""
    readable = [name for name in conflict.others if change.may_read(rule_path(name))]
    if not readable:
        return "another rule"
    names = ", ".join(f"'{name}'" for name in readable[:_RULES_NAMED])
    return f"rule {names}" + (" and others" if len(readable) > _RULES_NAMED else "")
