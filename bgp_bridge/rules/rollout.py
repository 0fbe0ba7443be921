"""Staged rollout: a new rule goes to the canaries, and to the rest if those stay up."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from enum import StrEnum
from itertools import takewhile
from typing import NamedTuple

from bgp_bridge.rules.groups import Changes
from bgp_bridge.rules.own import OwnRule, RuleState, Scope
from bgp_bridge.rules.table import RuleTable
from bgp_bridge.speaker.neighbor import Neighbor
from bgp_bridge.speaker.routes import Audience, DeliveryState, Listener, Originator

_NOT_SENT = "the canaries have not been sent the rule"


class RolloutConfig(NamedTuple):
    """Who tries a rule first, and for how many seconds."""

    canaries: Scope
    soak_time: float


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

    `clock` is monotonic. `save` is called when `unreleased` has changed, before any route does.
    """

    def __init__(
        self, table: RuleTable, neighbors: Mapping[str, Neighbor], clock: Callable[[], float]
    ) -> None:
        self.unreleased: dict[str, str | None] = {}
        """By name: why the rule is held, or None while it is on trial."""
        self.save: Callable[[], None] = lambda: None
        self._table = table
        self._neighbors = neighbors
        self._clock = clock
        self._config: RolloutConfig | None = None
        self._soaking: dict[str, float] = {}
        """When each began, the earliest first."""
        self._up: dict[str, Audience] = {}
        table.gate = self._objection

    def configure(self, config: RolloutConfig | None) -> None:
        """Without a configuration every rule is released. Other canaries start the time anew."""
        old, self._config = self._config, config
        if config is None:
            self._release(list(self.unreleased))
        elif old and old.canaries != config.canaries:
            self._soaking.clear()
            self._table.reconsider(list(self.unreleased))

    def stage(self, changes: Changes) -> None:
        """Note the new rules of a change, just before the table gets it."""
        if self._config is None:
            return
        moved, canaries = False, self._canaries()
        for name, new in changes.items():
            old = self._table.rules.get(name)
            if not (new and _needs_trial(new, canaries)):
                moved |= name in self.unreleased
                self.unreleased.pop(name, None)
            elif not (old and _needs_trial(old, canaries) and _essence(old) == _essence(new)):
                self.unreleased[name], moved = None, True
            else:
                continue
            self._soaking.pop(name, None)
        if moved:
            self.save()

    def restore(self, unreleased: Mapping[str, str | None]) -> None:
        """Take up what the last process left unfinished."""
        if self._config:
            names = [name for name in unreleased if name in self._table.rules]
            self.unreleased.update((name, unreleased[name]) for name in names)
            self._table.reconsider(names)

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
            self.save()
            self._table.reconsider(names)

    def _is_canary(self, audience: Audience) -> bool:
        return bool(
            self._config and self._config.canaries.includes(audience.address, audience.group)
        )

    def _canaries(self) -> dict[str, Neighbor]:
        scope = self._config.canaries if self._config else None
        return {
            address: each
            for address, each in self._neighbors.items()
            if scope and scope.includes(address, each.config.group)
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
        tried = False
        for address, neighbor in _in_scope(own, canaries):
            if neighbor.audience is None:
                return f"canary {address} is down"
            for route in self._table.offer(own, neighbor.audience).announcements:
                state = neighbor.delivery(self._table, own.name, route).state
                if state is DeliveryState.PENDING:
                    return _NOT_SENT
                tried |= state is DeliveryState.ADVERTISED
        return None if tried else "no canary can be sent the rule"


def _in_scope(own: OwnRule, canaries: Mapping[str, Neighbor]) -> Iterable[tuple[str, Neighbor]]:
    scope = own.terms.scope
    return [
        (address, each)
        for address, each in canaries.items()
        if scope is None or scope.includes(address, each.config.group)
    ]


def _needs_trial(own: OwnRule, canaries: Mapping[str, Neighbor]) -> bool:
    """An accept goes out at once, or the rules behind it would be held back meanwhile."""
    return not own.treatment.accepts and (own.terms.scope is None or bool(_in_scope(own, canaries)))
