"""A table of rules in match order, and what it does to a packet."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import StrEnum
from itertools import chain
from typing import Generic, NamedTuple, TypeVar

from bgp_bridge.flow import actions as a
from bgp_bridge.flow.action_table import Effect, effect_of
from bgp_bridge.flow.chain import DEFAULT_SETTINGS, ActionSettings, Plan, Planned, run_plan
from bgp_bridge.flow.components import Form
from bgp_bridge.flow.conflicts import in_sequence
from bgp_bridge.flow.matcher.judge import judge
from bgp_bridge.flow.matcher.packet import DEFAULT_CONTEXT, UNKNOWN, Context, Packet
from bgp_bridge.flow.rule import Rule
from bgp_bridge.flow.values import Prefix

Key = TypeVar("Key")

_PAUSE_EVERY = 256


class Verdict(StrEnum):
    """What becomes of a packet. Each outranks those before it."""

    ACCEPT = "accept"
    RATE_LIMIT = "rate-limit"
    REDIRECT = "redirect"
    DISCARD = "discard"


_VERDICTS = {
    Effect.LIMIT: Verdict.RATE_LIMIT,
    Effect.REDIRECT: Verdict.REDIRECT,
    Effect.SERVICE_PATH: Verdict.REDIRECT,
    Effect.DISCARD: Verdict.DISCARD,
}


class Hit(NamedTuple):
    """A rule that a packet matches, or would match if its unjudged fields did."""

    place: int
    """Its place in the table, from 0."""
    actions: Plan
    """Those of its actions that reach the packet, in order."""
    unjudged: tuple[str, ...]


class Explanation(NamedTuple):
    """The fate of a packet, if none of the rules that could not be judged matches it."""

    hits: tuple[Hit, ...]
    actions: tuple[a.Action, ...]
    """What is done to the packet, in order, once interfering actions are settled."""
    verdict: Verdict
    by_default: bool
    """No rule ended the search, so rule zero had the last word."""

    @property
    def certain(self) -> bool:
        """Whether every rule that the packet met could be judged."""
        return not any(hit.unjudged for hit in self.hits)


class _Slot(NamedTuple):
    """The prefixes of one length on one address field."""

    field: str
    version: int
    mask: int


class RuleTable(Generic[Key]):
    """Rules that are in force, in match order, each under a key of the caller's choice.

    `succeeds` tells which actions can be done: a rule of which nothing is left is passed over.
    `pause` is called in long loops.
    """

    def __init__(
        self,
        entries: Iterable[tuple[Key, Rule]],
        settings: ActionSettings = DEFAULT_SETTINGS,
        *,
        succeeds: Callable[[Planned], bool] = lambda _: True,
        pause: Callable[[], None] = lambda: None,
    ) -> None:
        self.entries: Sequence[tuple[Key, Rule]] = list(entries)
        self._settings = settings
        self._succeeds, self._pause = succeeds, pause
        self._applied: dict[int, Plan] = {}
        self._slots: dict[_Slot, dict[int, list[int]]] = defaultdict(dict)
        self._unindexed: list[int] = []
        for index, (_, rule) in enumerate(self.entries):
            if not index % _PAUSE_EVERY:
                pause()
            self._file(index, rule)

    def _file(self, index: int, rule: Rule) -> None:
        """Index a rule by its longer address prefix: in a block list, that is the source."""
        ip = rule.match.ip
        prefixes = [
            (component, value)
            for component, value in (ip.components[:2] if ip else ())
            if component.form is Form.PREFIX and isinstance(value, Prefix)
        ]
        if not prefixes:
            self._unindexed.append(index)
            return
        component, prefix = max(prefixes, key=lambda item: item[1].length - item[1].offset)
        slot = _Slot(component.field, 4 if component.bits == 32 else 6, prefix.mask(component.bits))
        self._slots[slot].setdefault(prefix.address, []).append(index)

    def _candidates(self, packet: Packet) -> Iterator[int]:
        version = packet.get("ip.version")
        runs = [self._unindexed] if self._unindexed else []
        for slot, by_address in self._slots.items():
            if version in (slot.version, UNKNOWN):
                address = packet.get(slot.field)
                if not isinstance(address, int):
                    runs.append(sorted(chain.from_iterable(by_address.values())))
                elif run := by_address.get(address & slot.mask):
                    runs.append(run)
        return iter(runs[0]) if len(runs) == 1 else heapq.merge(*runs)

    def explain(self, packet: Packet, context: Context = DEFAULT_CONTEXT) -> Explanation:
        """Walk the table. Every rule sees the packet as it arrived, not as others changed it."""
        hits, by_default = [], True
        for count, index in enumerate(self._candidates(packet), 1):
            if not count % _PAUSE_EVERY:
                self._pause()
            if hit := self._hit(index, packet, context):
                hits.append(hit)
                if not hit.unjudged and not continues(hit.actions):
                    by_default = False
                    break
        actions = _collected(hit for hit in hits if not hit.unjudged)
        arriving_ip = context.direction is a.Direction.INBOUND and packet.get("ip.version")
        denied = by_default and context.deny_by_default and arriving_ip
        if denied or a.Discard() in actions:
            actions = _discarding(actions)
        verdicts = {_VERDICTS.get(effect_of(action)) for action in actions}
        verdict = next((each for each in reversed(Verdict) if each in verdicts), Verdict.ACCEPT)
        return Explanation(tuple(hits), tuple(actions), verdict, by_default)

    def _hit(self, index: int, packet: Packet, context: Context) -> Hit | None:
        rule = self.entries[index][1]
        if not _in_vpn(rule, context):
            return None
        unjudged = judge(rule.match, packet, context)
        if unjudged is None:
            return None
        if index not in self._applied:
            self._applied[index] = run_plan(rule.plan(self._settings), self._succeeds).applied
        applied = self._applied[index]
        on_interface = _on_interface(applied, context)
        if not applied or on_interface is False:
            return None
        if on_interface is None:
            unjudged += ("interface-set",)
        return Hit(index, reaching(applied), unjudged)


def _in_vpn(rule: Rule, context: Context) -> bool:
    """Address spaces overlap, so a rule holds in its own VPNs only, or only outside them all."""
    if rule.rd is None:
        return not context.route_targets
    return not context.route_targets.isdisjoint(rule.route_targets)


def _on_interface(applied: Plan, context: Context) -> bool | None:
    sets = [item.action for item in applied if isinstance(item.action, a.InterfaceSet)]
    this_way = [each for each in sets if each.direction & context.direction]
    if not this_way:
        # Else a packet that crosses the node would be counted and limited twice.
        return not sets and context.direction is a.Direction.INBOUND
    groups = context.interface_groups
    if groups is None:
        return None
    return any(
        (each.asn, each.group) in groups or (None, each.group) in groups for each in this_way
    )


def reaching(applied: Plan) -> Plan:
    """Actions of one order act together; those of a later order than a discard come too late."""
    last = min((item.order for item in applied if isinstance(item.action, a.Discard)), default=None)
    return tuple(
        item
        for item in applied
        if effect_of(item.action) is not Effect.SCOPE and (last is None or item.order <= last)
    )


def continues(actions: Plan) -> bool:
    """Whether a packet goes on to later rules after these actions."""
    effects = {effect_of(item.action) for item in actions}
    return Effect.CONTINUE in effects and Effect.DISCARD not in effects


def _collected(hits: Iterable[Hit]) -> list[a.Action]:
    """The actions of all hits, less those that lose to another (RFC 8955, 7.3 and 7.7)."""
    actions: list[a.Action] = []
    marked = redirected = False
    for hit in hits:
        own = [item.action for item in hit.actions]
        marks = [x for x in own if isinstance(x, a.MarkDscp)]
        redirects = [x for x in own if effect_of(x) is Effect.REDIRECT]
        # The first rule that marks does so with its last mark. The first redirect stands.
        losers: set[a.Action] = {a.Accept(), a.Continue()}
        losers.update(x for x in marks if marked or x != marks[-1])
        losers.update(
            x
            for x in redirects
            if redirected or not (x == redirects[0] or in_sequence(redirects[0], x))
        )
        actions += (action for action in own if action not in losers)
        marked, redirected = marked or bool(marks), redirected or bool(redirects)
    return actions


def _discarding(actions: Iterable[a.Action]) -> list[a.Action]:
    """A discarded packet is still limited, sampled and copied on its way, but goes nowhere."""
    kept = (x for x in actions if _VERDICTS.get(effect_of(x)) in (None, Verdict.RATE_LIMIT))
    return [*kept, a.Discard()]
