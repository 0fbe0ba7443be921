"""The node's own rules, and the routes that each neighbour is due for them."""

import math
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from typing import NamedTuple

from sortedcontainers import SortedList

from bgp_bridge.rules.groups import Changes, Groups, Pause, Regrouping
from bgp_bridge.rules.own import OwnRule, RuleState
from bgp_bridge.speaker.routes import Announcement, Audience
from bgp_bridge.wire.errors import Inexpressible
from bgp_bridge.wire.profile import STANDARD


class Revision(NamedTuple):
    """A change to the table that has been worked out, and is not in effect yet."""

    changes: Changes
    twins: Regrouping
    """By traffic: the rules that match the same packets."""
    dependents: Regrouping
    """By chain ID: the members of a dependent filter chain."""

    def touched(self) -> Collection[str]:
        """The names of the rules whose routes may differ afterwards."""
        return _with_twins(self.changes, self.twins.values())


class Offer(NamedTuple):
    """What one neighbour is due for one rule, and why any negotiated form is left out."""

    announcements: Sequence[Announcement] = ()
    reasons: Sequence[str] = ()


def _with_twins(names: Iterable[str], groups: Iterable[tuple[OwnRule, ...]]) -> Collection[str]:
    """Only one of a group of twins goes out in FSv1, so a change to one can move the others."""
    touched = dict.fromkeys(names)
    touched.update((own.name, None) for twins in groups for own in twins)
    return touched


def _chain_id(own: OwnRule) -> int | None:
    return own.rule.dependency.id if own.rule.dependency else None


def _deadlines(own: OwnRule) -> list[tuple[float, str]]:
    times = (own.terms.starts_at, own.terms.expires_at)
    return [(time, own.name) for time in times if math.isfinite(time)]


class RuleTable:
    """The compiled rules by name. It is the speaker's originator for them.

    It reads no clock: `advance` moves its time, so a rule's state and its routes always agree.
    """

    def __init__(self, now: float) -> None:
        self.now = now
        self.rules: dict[str, OwnRule] = {}
        self._twins = Groups(lambda own: own.traffic)
        self._dependents = Groups(_chain_id)
        self._deadlines: SortedList[tuple[float, str]] = SortedList()
        self._listeners: list[Callable[[Collection[str]], None]] = []

    def subscribe(self, listener: Callable[[Collection[str]], None]) -> None:
        """Call `listener` with the names of rules whose state or routes may have changed."""
        self._listeners.append(listener)

    def revise(self, changes: Changes, pause: Pause) -> Revision:
        """Work out a change, for checking and then for `apply`."""
        return Revision(
            changes,
            self._twins.regroup(self.rules, changes, pause),
            self._dependents.regroup(self.rules, changes, pause),
        )

    def apply(self, revision: Revision) -> None:
        """Put a change into effect, all at once."""
        added = []
        for name, new in revision.changes.items():
            if old := self.rules.pop(name, None):
                for deadline in _deadlines(old):
                    self._deadlines.discard(deadline)
            if new:
                self.rules[name] = new
                added += _deadlines(new)
        self._deadlines.update(added)
        self._twins.update(revision.twins)
        self._dependents.update(revision.dependents)
        self._tell(revision.touched())

    def after(self, revision: Revision) -> "RuleTable":
        """A separate table, with no listeners, that has the change in effect."""
        table = RuleTable(self.now)
        table.rules = self.rules.copy()
        table._twins, table._dependents = self._twins.copy(), self._dependents.copy()
        table.apply(revision)
        return table

    def advance(self, now: float) -> None:
        """Move to a new time, which is earlier if the clock was stepped back."""
        since, until = (math.nextafter(time, math.inf) for time in sorted((self.now, now)))
        self.now = now
        due = self._deadlines.irange((since, ""), (until, ""), inclusive=(True, False))
        names = [name for _, name in due]
        self._tell(_with_twins(names, (self._twins[self.rules[name].traffic] for name in names)))

    def next_deadline(self) -> float:
        """When the next rule starts or expires; infinite if none will."""
        later = self._deadlines.irange((math.nextafter(self.now, math.inf), ""))
        return next(later, (math.inf, ""))[0]

    def _tell(self, names: Collection[str]) -> None:
        if names:
            for listener in self._listeners:
                listener(names)

    def state(self, own: OwnRule) -> RuleState:
        """A rule's state at the table's time."""
        return own.terms.state(self.now)

    def twins(self, traffic: Hashable) -> tuple[OwnRule, ...]:
        """The rules that match this traffic, by order and then name."""
        return self._twins[traffic]

    def keys(self) -> Iterable[Hashable]:
        """The names of all rules."""
        return self.rules

    def announcements(self, key: Hashable, audience: Audience) -> Sequence[Announcement]:
        """The routes that a neighbour is due for the rule of this name."""
        own = self.rules.get(key) if isinstance(key, str) else None
        return self.offer(own, audience).announcements if own else ()

    def offer(self, own: OwnRule, audience: Audience) -> Offer:
        """Give a rule to a neighbour in every negotiated version that says exactly the same."""
        if (state := self.state(own)) is not RuleState.ACTIVE:
            return Offer((), [f"the rule is {state}"])
        if not own.terms.reaches(audience):
            return Offer((), ["the rule is limited to other neighbours"])
        forms = [form for form in own.forms if form.family in audience.families]
        if not forms:
            return Offer((), [self._not_negotiated(own, audience)])
        announcements, reasons = [], []
        for form in forms:
            try:
                announcements.append(self._adapted(own, form, audience))
            except Inexpressible as error:
                reasons.append(f"{form.family}: {error.reason}")
        # Most neighbours take a rule as it is, and then they all share its one tuple.
        as_compiled = tuple(announcements) == own.forms
        return Offer(own.forms if as_compiled else announcements, reasons)

    def _adapted(self, own: OwnRule, form: Announcement, audience: Audience) -> Announcement:
        for twin in self._twins[own.traffic]:
            if twin is own:
                break
            if self._displaces(twin, own, form, audience):
                raise Inexpressible(
                    f"an earlier rule of order {twin.order} has the same match, "
                    "and this route would replace that one"
                )
        if audience.profile is STANDARD and not audience.external:
            return form
        adapted = own.announcement(form.family, audience)
        return form if adapted == form else adapted

    def _displaces(
        self, twin: OwnRule, own: OwnRule, form: Announcement, audience: Audience
    ) -> bool:
        """Whether an earlier rule for the same traffic leaves no room for this route.

        In FSv1 that holds even if the earlier rule cannot be sent: the later one would then take
        packets that are not its own.
        """
        if form.family.flow_version == 2 and twin.order != own.order:
            return False
        return self.state(twin) is RuleState.ACTIVE and twin.terms.reaches(audience)

    @staticmethod
    def _not_negotiated(own: OwnRule, audience: Audience) -> str:
        needed = " or ".join(str(form.family) for form in own.forms)
        reason = f"the rule needs {needed}, which was not negotiated"
        if own.terms.version:
            return f"{reason}: it is pinned to FSv{own.terms.version}"
        for family in own.families():
            if family in audience.families:
                try:
                    own.announcement(family, audience)
                except Inexpressible as error:
                    return f"{reason}: {error.reason}"
        return reason
