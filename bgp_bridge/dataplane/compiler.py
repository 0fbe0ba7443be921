"""One filter as nftables rules, and what becomes of each of its actions."""

import hashlib
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from bgp_bridge.dataplane.conditions import MATCH, Conditions, Test
from bgp_bridge.dataplane.matching import match_test
from bgp_bridge.dataplane.settings import Scope, Site, Unenforceable
from bgp_bridge.dataplane.statements import NAME, Situation, Statement, statements
from bgp_bridge.flow import actions as a
from bgp_bridge.flow.action_table import Effect, effect_of, kind_of
from bgp_bridge.flow.chain import Plan, Planned, Result, run_plan
from bgp_bridge.flow.components import IP_KINDS
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.matcher.table import continues, reaching
from bgp_bridge.flow.route_target import RouteTarget
from bgp_bridge.flow.rule import Rule
from bgp_bridge.flow.values import Prefix
from bgp_bridge.rules.installation import Installation, InstallationState, not_enforced

Lines = tuple[str, ...]

DESTINATION, SOURCE = 0, 1

_MOST_INLINE = 6
_MOST_CONDITIONS = 28  # The kernel takes 128 expressions in a rule, and a condition has three.
_DEEPEST = 12  # It takes 15 levels of chains, and the dispatch needs some.
_MOST_LINES = 5000
_LOAD = re.compile(r"@[a-z]+,(\d+),")
_TOO_COMPLEX = "the match has too many alternatives for nftables"


class Key(NamedTuple):
    """The address prefix by which packets are led to a filter."""

    field: int
    """DESTINATION or SOURCE."""
    bits: int
    length: int
    address: int


class Template(NamedTuple):
    """The text of a filter, with NAME in place of its name and without the test of its key."""

    inbound: Lines
    outbound: Lines
    chains: tuple[tuple[str, Lines], ...]
    """Chains of its own, each after those that it leads to."""
    limits: tuple[tuple[str, str], ...]
    interface_sets: tuple[tuple[str, Lines], ...]
    dscp: int | None
    """What it marks packets with."""


class Compiled(NamedTuple):
    """A filter that is ready for the kernel. They sort in match order."""

    order: int
    rank: bytes
    id: str
    name: str
    key: Key | None
    template: Template


class Step(NamedTuple):
    """What became of one action of the effective order."""

    order: int
    name: str
    result: Result
    reason: str | None


class Translation(NamedTuple):
    """All that follows from a rule. `installation` holds once the kernel has the template."""

    installation: Installation
    scope: Scope
    steps: tuple[Step, ...] = ()
    template: Template | None = None


def digest(text: str) -> str:
    """A short name for a text."""
    return hashlib.blake2b(text.encode(), digest_size=10).hexdigest()


def kernel_name(filter_id: str) -> str:
    """The name of a filter's counter, and the prefix of its samples. Restarts do not change it."""
    return f"f_{digest(filter_id)}"


def key_of(match: Match) -> tuple[Key | None, Match]:
    """A match's key, and what is left to test."""
    ip = match.ip
    for index, (component, value) in enumerate(ip.components[:2] if ip else ()):
        if isinstance(value, Prefix) and value.length and not value.offset:
            key = Key(component.number - 1, component.bits, value.length, value.address)
            if match.kind in IP_KINDS:
                match = Match(match.kind, match.components[:index] + match.components[index + 1 :])
            return key, match
    return None, match


class Compiler:
    """Translates rules for one site. Rules that differ only in their key share the work."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self._translate = lru_cache(maxsize=4096)(self._translation)
        self._test = lru_cache(maxsize=1024)(match_test)

    def translate(self, rule: Rule) -> tuple[Key | None, Translation]:
        """A rule's key and its translation."""
        key, rest = key_of(rule.match)
        targets = None if rule.rd is None else rule.route_targets
        plan = rule.plan(self.site.settings.actions)
        return key, self._translate(rest, key is not None, plan, targets)

    def _translation(
        self, match: Match, keyed: bool, plan: Plan, targets: tuple[RouteTarget, ...] | None
    ) -> Translation:
        sets = [item.action for item in plan if isinstance(item.action, a.InterfaceSet)]
        scope = self.site.settings.scope(targets, sets)
        if not any(scope):
            return Translation(not_enforced(_nowhere(targets, bool(sets))), scope)
        routable = bool(match.ip or match.outer)
        situation = Situation(self.site, match.kind, routable, bool(scope[1]), continues(plan))
        done, reasons = _attempt(plan, situation)
        outcome = run_plan(plan, done.__contains__)
        steps = tuple(
            Step(item.order, kind_of(item.action).name, result, reasons.get(item))
            if result is Result.FAILED
            else Step(item.order, kind_of(item.action).name, result, None)
            for item, result in zip(plan, outcome.results, strict=True)
        )
        reason = "; ".join(dict.fromkeys(step.reason for step in steps if step.reason)) or None
        if not outcome.applied:
            return Translation(_failed(reason), scope, steps)
        try:
            template = self._template(match, keyed, scope, _Actions(outcome.applied, done))
        except Unenforceable as error:
            return Translation(_failed(str(error)), scope)
        state = InstallationState.PARTIAL if reason else InstallationState.INSTALLED
        return Translation(Installation(state, reason), scope, steps, template)

    def _template(self, match: Match, keyed: bool, scope: Scope, actions: "_Actions") -> Template:
        settings, writer = self.site.settings, _Writer(actions)
        walks: list[Lines] = []
        sets = {}
        for direction, field, names in (
            (a.Direction.INBOUND, "iifname", scope.inbound),
            (a.Direction.OUTBOUND, "oifname", scope.outbound),
        ):
            if not names:
                walks.append(())
                continue
            where: Conditions = ()
            if names != settings.interfaces:
                members = tuple(sorted(names))
                name = f"on_{digest(' '.join(members))}"
                sets[name], where = members, (f"{field} @{name}",)
            test = self._test(match, direction, settings.l2tp_cookie_length, keyed)
            walks.append(writer.entry(where, test))
        chains = tuple(writer.chains.items())
        if not self.site.abilities.far_loads:
            text = " ".join(line for lines in (*walks, *dict(chains).values()) for line in lines)
            if any(int(bit) > 8 * 255 for bit in _LOAD.findall(text)):
                raise Unenforceable("this kernel cannot read past octet 255 of a header")
        limits = tuple(actions.limits.items())
        return Template(walks[0], walks[1], chains, limits, tuple(sets.items()), actions.dscp)


def _failed(reason: str | None) -> Installation:
    return Installation(InstallationState.FAILED, reason)


def _nowhere(targets: tuple[RouteTarget, ...] | None, has_sets: bool) -> str:
    if has_sets:
        return "no interface of this node is in its interface set" + " and VPN" * bool(targets)
    if targets is None:
        return "every interface of this node belongs to a VPN"
    return "no interface of this node is mapped to one of its route targets"


def _attempt(
    plan: Plan, situation: Situation
) -> tuple[dict[Planned, list[Statement]], dict[Planned, str]]:
    done, reasons = {}, {}
    for item in plan:
        try:
            done[item] = statements(item.action, situation)
        except Unenforceable as error:
            reasons[item] = str(error)
    return done, reasons


class _Actions:
    """The rules that count a packet that matched, treat it, and give the verdict."""

    def __init__(self, applied: Plan, done: dict[Planned, list[Statement]]) -> None:
        items = reaching(applied)
        marks = [item for item in items if isinstance(item.action, a.MarkDscp)]
        dscps = [item.action.dscp for item in items if isinstance(item.action, a.MarkDscp)]
        self.dscp = dscps[-1] if dscps else None
        self.limits: dict[str, str] = {}
        self.ends = not continues(items)
        self.rewrites = any(isinstance(i.action, a.Vlan | a.Tpid | a.MplsLabel) for i in items)
        lines: list[str] = []
        # The actions of one order all see the packet, so those that drop it come last.
        for item in sorted(items, key=lambda i: (i.order, effect_of(i.action) is Effect.LIMIT)):
            if item not in marks[:-1]:
                lines += map(self._text, done[item])
        if self.ends:
            discards = any(isinstance(item.action, a.Discard) for item in items)
            lines.append("drop" if discards else "accept")
        self.lines = (" ".join([f'counter name "{NAME}"', *lines[:1]]), *lines[1:])

    def _text(self, statement: Statement) -> str:
        if not statement.limit:
            return statement.text
        # Adding a limit that exists keeps its old rate, so the rate is part of the name.
        name = f"{NAME}_limit{len(self.limits)}_{digest(statement.limit)[:12]}"
        self.limits[name] = statement.limit
        return statement.text.format(name)


class _Writer:
    """Writes a test as rules: side by side if they are few, and else as chains joined by goto.

    A chain that ends without a verdict returns to the rule that jumped into the first of them,
    so a packet is counted and treated once, however many alternatives it fits.
    """

    def __init__(self, actions: _Actions) -> None:
        self._actions = actions
        self.chains: dict[str, Lines] = {}
        self._written: dict[Test, tuple[str, int]] = {}
        self._size = 0

    def entry(self, where: Conditions, test: Test) -> Lines:
        """The rules that stand in the filter's place."""
        actions = self._actions
        if actions.ends and not actions.rewrites:
            lines: list[str] = []
            for path in _paths(test, where):
                lines += (" ".join((*path, line)) for line in actions.lines)
                if len(lines) > _MOST_INLINE or len(path) > _MOST_CONDITIONS:
                    break
            else:
                return tuple(lines)
        name, depth = self._chain(test)
        if depth > _DEEPEST:
            raise Unenforceable(_TOO_COMPLEX)
        return (" ".join((*where, "jump", name)),)

    def _chain(self, test: Test) -> tuple[str, int]:
        """The chain of a test, and how many levels it and those behind it have."""
        if test not in self._written:
            # A rule that is cut in two commits to its first half, and its siblings get no turn.
            if test.branches[1:] and any(len(own) > _MOST_CONDITIONS for own, _ in test.branches):
                raise Unenforceable(_TOO_COMPLEX)
            rules = [self._rule(*branch) for branch in test.branches]
            lines = self._actions.lines if test is MATCH else tuple(text for text, _ in rules)
            self._size += len(lines)
            if self._size > _MOST_LINES:
                raise Unenforceable(_TOO_COMPLEX)
            name = f"{NAME}_{len(self.chains)}"
            self.chains[name] = lines
            self._written[test] = name, 1 + max((depth for _, depth in rules), default=0)
        return self._written[test]

    def _rule(self, conditions: Conditions, then: Test) -> tuple[str, int]:
        while len(then.branches) == 1:
            more, then = then.branches[0]
            conditions += more
        if len(conditions) > _MOST_CONDITIONS:
            then = Test([(conditions[_MOST_CONDITIONS:], then)])
            conditions = conditions[:_MOST_CONDITIONS]
        if then is MATCH and self._actions.ends and len(self._actions.lines) == 1:
            return " ".join((*conditions, *self._actions.lines)), 0
        name, depth = self._chain(then)
        return " ".join((*conditions, "goto", name)), depth


def _paths(test: Test, before: Conditions) -> Iterator[Conditions]:
    if test is MATCH:
        yield before
    for conditions, then in test.branches:
        yield from _paths(then, before + conditions)
