"""Staged rollout: a new rule goes to the canaries, and to the rest if those stay up."""

from collections.abc import Callable, Collection, Hashable, Mapping
from enum import StrEnum
from itertools import takewhile
from typing import NamedTuple

from bgp_bridge.rules.groups import Changes
from bgp_bridge.rules.own import GroupOf, OwnRule, RuleState, Scope, Terms
from bgp_bridge.rules.table import RuleTable
from bgp_bridge.rules.verdicts import Verdict, form_of
from bgp_bridge.speaker.neighbor import Neighbor
from bgp_bridge.speaker.routes import Audience, DeliveryState, Listener, Originator

_NOT_SENT = "the canaries have not been sent the rule"


class RolloutConfig(NamedTuple):
    """Who tries a rule first, and for how many seconds."""

    canaries: Scope
    soak_time: float
    group_of: GroupOf
    """It knows the neighbours of redundant controllers too."""

    def stages(self, own: OwnRule) -> bool:
        """Whether a rule needs a trial, whichever canaries this node has or are connected.

        An accept goes out at once, or the rules behind it would be held back meanwhile.
        """
        if own.treatment.accepts:
            return False
        return Terms(scope=own.terms.scope).overlap(Terms(scope=self.canaries), 0, self.group_of)


class Stage(StrEnum):
    """How far a rule has come."""

    WAITING = "waiting"
    SOAKING = "soaking"
    HELD = "held"


def _essence(own: OwnRule) -> Hashable:
    """What makes a rule a new one. A rate, a lifetime or an order does not."""
    return own.traffic, frozenset(map(type, own.treatment.actions))


class Rollout(Listener):
    """The rules that are not released yet. It is the rule table's gate.

    `clock` is monotonic. `save` gets the verdicts that change, before any route does.
    """

    def __init__(
        self, table: RuleTable, neighbors: Mapping[str, Neighbor], clock: Callable[[], float]
    ) -> None:
        self.unreleased: dict[str, str | None] = {}
        """By name: why the rule is held, or None while it is on trial."""
        self.save: Callable[[Mapping[str, Verdict | None]], None] = lambda _verdicts: None
        self._table = table
        self._neighbors = neighbors
        self._clock = clock
        self._config: RolloutConfig | None = None
        self._soaking: dict[str, float] = {}
        """When each began, the earliest first."""
        self._up: dict[str, Audience] = {}
        self._known_canaries: set[str] = set()
        table.gate = self._objection

    def configure(self, config: RolloutConfig | None) -> None:
        """Without a configuration every rule is released. Other canaries start the time anew."""
        old, self._config = self._config, config
        if config is None:
            self._release(list(self.unreleased))
        elif old is None:
            self._save(self._table.rules)
        elif old.canaries != config.canaries:
            self._soaking.clear()
            self._table.reconsider(list(self.unreleased))
        self._follow_canaries()

    def _follow_canaries(self) -> None:
        """A rule may have waited just for a neighbour that has left the canaries' group."""
        old, self._known_canaries = self._known_canaries, set(self._canaries())
        if old != self._known_canaries:
            self._table.reconsider(list(self.unreleased))

    def stage(self, changes: Changes) -> None:
        """Note the new rules of a change, just before the table gets it."""
        config = self._config
        if config is None or not changes:
            return
        for name, new in changes.items():
            old = self._table.rules.get(name)
            if not (new and config.stages(new)):
                self.unreleased.pop(name, None)
            elif not (old and config.stages(old) and _essence(old) == _essence(new)):
                self.unreleased[name] = None
            else:
                continue
            self._soaking.pop(name, None)
        self._save(changes)

    def restore(self, config: RolloutConfig, verdicts: Mapping[str, Verdict]) -> None:
        """Begin with the rules that the table has. One with no verdict on its form is tried."""
        self._config, rules = config, self._table.rules
        changed: dict[str, OwnRule | None] = dict.fromkeys(verdicts.keys() - rules.keys())
        for name, own in rules.items():
            verdict = verdicts.get(name)
            if verdict is None or verdict.form != form_of(own):
                changed[name] = own
                if config.stages(own):
                    self.unreleased[name] = None
            elif verdict.held:
                self.unreleased[name] = verdict.held
        self._save(changed)
        self._table.reconsider(list(self.unreleased))

    def resume(self, name: str, *, skip_canaries: bool) -> None:
        """Release an unreleased rule, or begin its trial again."""
        if skip_canaries:
            self._release([name])
        else:
            self._set({name: None})

    def release_due(self) -> None:
        """Release the rules whose time with the canaries is over."""
        if self._config and self._soaking:
            latest = self._clock() - self._config.soak_time
            due = takewhile(lambda item: item[1] <= latest, self._soaking.items())
            self._release([name for name, _ in due])

    def status(self, own: OwnRule) -> tuple[Stage, str | None] | None:
        """A rule's stage with the reason; None once it is released."""
        if own.name not in self.unreleased:
            return None
        if reason := self.unreleased[own.name]:
            return Stage.HELD, reason
        if own.name in self._soaking:
            return Stage.SOAKING, None
        return Stage.WAITING, self._wait(own, self._canaries()) or _NOT_SENT

    def delivered(self, address: str, originator: Originator, keys: Collection[Hashable]) -> None:
        """Start, or stop, the time of the rules that the canaries now have, or no longer."""
        if originator is self._table and self.unreleased and address in (found := self._canaries()):
            for name in map(str, keys):
                if self.unreleased.get(name, "") is not None:
                    continue
                if self._wait(self._table.rules[name], found):
                    self._soaking.pop(name, None)
                else:
                    self._soaking.setdefault(name, self._clock())

    def session_changed(self, address: str) -> None:
        """Hold the rules that a canary was trying when it went down."""
        neighbor = self._neighbors.get(address)
        if neighbor and neighbor.audience:
            self._up[address] = neighbor.audience
        elif (audience := self._up.pop(address, None)) and self._is_canary(audience):
            on_trial = (self._table.rules[n] for n, held in self.unreleased.items() if not held)
            reason = f"canary {address} went down during its trial"
            self._set({own.name: reason for own in on_trial if self._table.is_due(own, audience)})
        self._follow_canaries()

    def _set(self, states: Mapping[str, str | None]) -> None:
        for name in states:
            self._soaking.pop(name, None)
        self.unreleased.update(states)
        self._moved(states)

    def _release(self, names: Collection[str]) -> None:
        for name in names:
            del self.unreleased[name]
            self._soaking.pop(name, None)
        self._moved(names)

    def _moved(self, names: Collection[str]) -> None:
        if names:
            self._save({name: self._table.rules[name] for name in names})
            self._table.reconsider(names)

    def _save(self, rules: Changes) -> None:
        if self._config and rules:
            self.save({name: self._verdict(own) if own else None for name, own in rules.items()})

    def _verdict(self, own: OwnRule) -> Verdict | None:
        held = self.unreleased.get(own.name)
        return Verdict(form_of(own), held) if held or own.name not in self.unreleased else None

    def _is_canary(self, audience: Audience) -> bool:
        return bool(
            self._config and self._config.canaries.includes(audience.address, audience.group)
        )

    def _canaries(self) -> dict[str, Neighbor]:
        if self._config is None:
            return {}
        return {
            address: each
            for address, each in self._neighbors.items()
            if self._config.canaries.includes(address, each.config.group)
        }

    def _objection(self, own: OwnRule, audience: Audience | None) -> str | None:
        if own.name not in self.unreleased:
            return None
        if reason := self.unreleased[own.name]:
            return f"the rule is held: {reason}"
        return None if audience and self._is_canary(audience) else "the canaries try the rule first"

    def _wait(self, own: OwnRule, canaries: Mapping[str, Neighbor]) -> str | None:
        """What keeps a rule's time from running."""
        if self._table.state(own) is not RuleState.ACTIVE:
            return f"the rule is {self._table.state(own)}"
        tried, ours = False, _in_scope(own, canaries)
        if not ours:
            return "none of the rule's neighbours on this node is a canary"
        for address, neighbor in ours:
            if neighbor.audience is None:
                return f"canary {address} is down"
            for route in self._table.offer(own, neighbor.audience).announcements:
                state = neighbor.delivery(self._table, own.name, route).state
                if state is DeliveryState.PENDING:
                    return _NOT_SENT
                tried |= state is DeliveryState.ADVERTISED
        return None if tried else "no canary can be sent the rule"


def _in_scope(own: OwnRule, canaries: Mapping[str, Neighbor]) -> list[tuple[str, Neighbor]]:
    scope = own.terms.scope
    return [
        (address, each)
        for address, each in canaries.items()
        if scope is None or scope.includes(address, each.config.group)
    ]
