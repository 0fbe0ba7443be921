"""The node's own rules, and the routes that each neighbour is due for them."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from itertools import chain
from operator import attrgetter
from typing import NamedTuple

from bgp_bridge.rules.arrangement import Arrangement, Offer
from bgp_bridge.rules.groups import Changes, Groups, Pause, Regrouping
from bgp_bridge.rules.own import ACCEPTS, ACTIVE, DEFAULT_TERMS, OwnRule, RuleState, traffic_of
from bgp_bridge.rules.relations import depends_on, precedes
from bgp_bridge.rules.repair import Derived
from bgp_bridge.rules.schedule import Schedule
from bgp_bridge.rules.shelves import Shelves
from bgp_bridge.speaker.routes import Announcement, Audience
from bgp_bridge.wire.errors import Inexpressible
from bgp_bridge.wire.profile import STANDARD

DEFAULT_MAX_DERIVED = 10_000

_MOST_TOUCHED = 10_000
_MOST_COMPARED = 50_000
_DISPLACED = "an earlier rule has the same match, and this route would replace that one"


class Revision(NamedTuple):
    """A change to the table that has been worked out, and is not in effect yet."""

    changes: Changes
    twins: Regrouping
    """By traffic: the rules that match the same packets."""
    dependents: Regrouping
    """By chain ID: the members of a dependent filter chain."""
    shelves: Shelves | None
    """For a change of most rules: the whole new index, which was built with pauses."""


def _takes_as_compiled(audience: Audience) -> bool:
    return audience.profile is STANDARD and not audience.external


class RuleTable:
    """The compiled rules by name. It is the speaker's originator for them.

    It reads no clock: `advance` moves its time, so a rule's state and its routes always agree.
    """

    def __init__(self, now: float) -> None:
        self.now = now
        self.rules: dict[str, OwnRule] = {}
        self.index = Shelves()
        self.max_derived = DEFAULT_MAX_DERIVED
        self.refusal: Callable[[Audience, Announcement], str | None] = lambda _to, _route: None
        """Why the speaker would not send a route. Call `rearrange` when that changes."""
        self.gate: Callable[[OwnRule, Audience | None], str | None] = lambda _own, _to: None
        """Why a neighbour, or for None this node, must wait for a rule. See `reconsider`."""
        self._twins = Groups(attrgetter("traffic"))
        self._dependents = Groups(attrgetter("chain_id"))
        self._schedule = Schedule()
        self._arrangements: dict[str, Arrangement] = {}
        self._listeners: list[Callable[[Collection[str]], None]] = []

    def subscribe(self, listener: Callable[[Collection[str]], None]) -> None:
        """Call `listener` with the names of rules whose state or routes may have changed."""
        self._listeners.append(listener)

    def revise(self, changes: Changes, pause: Pause) -> Revision:
        """Work out a change, for checking and then for `apply`."""
        index = None
        if len(changes) > len(self.rules):
            index = Shelves()
            for own in filter(None, {**self.rules, **changes}.values()):
                index.add(own)
                pause()
        return Revision(
            changes,
            self._twins.regroup(self.rules, changes, pause),
            self._dependents.regroup(self.rules, changes, pause),
            index,
        )

    def apply(self, revision: Revision) -> Collection[str]:
        """Put a change into effect, all at once. Returns the rules whose routes may differ."""
        rules, changes = self.rules, revision.changes
        gone = [old for name in changes if (old := rules.pop(name, None))]
        come = [new for new in changes.values() if new]
        rules.update((new.name, new) for new in come)
        if revision.shelves:
            self.index = revision.shelves
        else:
            for old in gone:
                self.index.remove(old)
            for new in come:
                self.index.add(new)
        self._schedule.update(gone, come)
        self._twins.update(revision.twins)
        self._dependents.update(revision.dependents)
        return self._spread(changes, [*gone, *come])

    def copy(self) -> "RuleTable":
        """A separate table, with no listeners and no schedule, to try a change on."""
        table = RuleTable(self.now)
        table.rules, table.index = self.rules.copy(), self.index.copy()
        table.max_derived, table.refusal, table.gate = self.max_derived, self.refusal, self.gate
        table._twins, table._dependents = self._twins.copy(), self._dependents.copy()
        table._arrangements = {to: each.copy(table) for to, each in self._arrangements.items()}
        return table

    def advance(self, now: float) -> None:
        """Move to a new time, which is earlier if the clock was stepped back."""
        names, self.now = self._schedule.between(self.now, now), now
        self.reconsider(names)

    def next_deadline(self) -> float:
        """When the next rule starts or expires; infinite if none will."""
        return self._schedule.next_after(self.now)

    def expired_by(self, time: float) -> list[str]:
        """The rules that had expired at a given time."""
        return self._schedule.ended_by(time)

    def reconsider(self, names: Collection[str]) -> None:
        """These rules stand otherwise with some neighbour, though they have not changed."""
        if names:
            self._spread(names, [self.rules[name] for name in names])

    def rearrange(self, max_derived: int) -> None:
        """Settle overlapping rules anew, for other neighbours' policies or another limit."""
        self.max_derived = max_derived
        tangled = {name for each in self._arrangements.values() for name in each.tangled}
        self._arrangements.clear()
        self.reconsider(tangled)

    def session_ended(self, address: str) -> None:
        """Free what is kept for a neighbour."""
        self._arrangements.pop(address, None)

    def _spread(self, names: Collection[str], moved: list[OwnRule]) -> Collection[str]:
        """Report some rules, and all whose routes may hang on them.

        This must not pause. Where it would take long, all rules are reported instead.
        """
        touched = dict.fromkeys(names)
        if len(touched) > _MOST_TOUCHED or not self._follow(touched, moved.copy()):
            self._arrangements.clear()
            touched = dict.fromkeys(chain(self.keys(), touched))
        elif len(touched) > 1:
            touched = self._accepts_outermost(touched, moved)
        if touched:
            for listener in self._listeners:
                listener(touched)
        return touched

    def _accepts_outermost(self, names: dict[str, None], moved: list[OwnRule]) -> dict[str, None]:
        """An accept may be what keeps the session up, so it is to come first and to go last."""
        present = filter(None, map(self.rules.get, names))
        accepts = (own for own in present if own.fate == ACCEPTS)
        coming = {own.name: None for own in accepts if self.state(own) is RuleState.ACTIVE}
        going = {own.name for own in moved if own.fate == ACCEPTS} - coming.keys()
        return dict.fromkeys(chain(coming, (n for n in names if n not in going), going))

    def _follow(self, touched: dict[str, None], moved: list[OwnRule]) -> bool:
        """Add to `touched` and forget each, or give up and return False."""
        compared = 0
        while moved:
            own = moved.pop()
            near = self.index.followers(own)
            compared += len(near) + 1
            if compared > _MOST_COMPARED or len(touched) > _MOST_TOUCHED:
                return False
            others = [each for each in near if each.name not in touched and depends_on(each, own)]
            # Only one of a group of twins goes out in FSv1, so a change to one moves the others.
            others += self._twins[own.traffic]
            for arrangement in self._arrangements.values():
                others += filter(None, map(self.rules.get, arrangement.forget(own)))
                tangled = arrangement.tangled_index.overlapping(own.rule.match)
                others += (each for each in tangled if precedes(own, each))
                compared += len(tangled)
            for other in others:
                if other.name not in touched:
                    touched[other.name] = None
                    moved.append(other)
        return True

    def state(self, own: OwnRule) -> RuleState:
        """A rule's state at the table's time."""
        return own.terms.state(self.now)

    def twins(self, traffic: Hashable) -> tuple[OwnRule, ...]:
        """The rules that match this traffic, by order and then name."""
        return self._twins[traffic]

    def keys(self) -> Iterable[str]:
        """The names of all rules, with the accepts first."""
        accepts = self.index.accepts()
        return (
            dict.fromkeys(chain((own.name for own in accepts), self.rules))
            if accepts
            else self.rules
        )

    def announcements(self, key: Hashable, audience: Audience) -> Sequence[Announcement]:
        """The routes that a neighbour is due for the rule of this name."""
        own = self.rules.get(key) if isinstance(key, str) else None
        return self.offer(own, audience).routes() if own else ()

    def offer(self, own: OwnRule, audience: Audience) -> Offer:
        """What a neighbour is due for a rule, so that it keeps the configured order."""
        rivals = self.index.rivals(own)
        if not rivals or all(each is own for each in rivals):
            return self.offer_alone(own, audience)
        arrangement = self._arrangements.get(audience.address)
        if arrangement is None or arrangement.audience is not audience:
            arrangement = self._arrangements[audience.address] = Arrangement(self, audience)
        return arrangement.offer(own)

    def derived_routes(self, own: OwnRule, address: str) -> Iterator[tuple[Derived, str]]:
        """A neighbour's routes that were derived from a rule, each with the rule it corrects."""
        arrangement = self._arrangements.get(address)
        return arrangement.derived_from(own.name) if arrangement else iter(())

    def derived(self, own: OwnRule) -> set[Hashable]:
        """The `traffic_of` each route that any neighbour is due with this rule's actions."""
        routes = (each for to in self._arrangements for each, _ in self.derived_routes(own, to))
        return set(map(traffic_of, {each.rule for each in routes}))

    def is_due(self, own: OwnRule, audience: Audience) -> bool:
        """Whether a rule is active and meant for a neighbour."""
        return self.state(own) is RuleState.ACTIVE and own.terms.reaches(audience)

    def offer_alone(self, own: OwnRule, audience: Audience) -> Offer:
        """Give a rule to a neighbour in every negotiated version that says exactly the same."""
        if (terms := own.terms) is not DEFAULT_TERMS:
            if (state := terms.state(self.now)) is not ACTIVE:
                return Offer((), [f"the rule is {state}"])
            if not terms.reaches(audience):
                return Offer((), ["the rule is limited to other neighbours"])
        if reason := self.gate(own, audience):
            return Offer((), [reason])
        forms = own.forms.among(audience.families)
        if not forms:
            return Offer((), [self._not_negotiated(own, audience)])
        if _takes_as_compiled(audience) and self._twins.is_first(own):
            return Offer(forms)
        announcements, reasons, earlier = [], [], None
        for form in forms:
            if twin := self._displacer(own, form, audience):
                reasons.append(f"{form.family}: {_DISPLACED}")
                earlier = twin.name
                continue
            try:
                announcements.append(self._adapted(own, form, audience))
            except Inexpressible as error:
                reasons.append(f"{form.family}: {error.reason}")
        return Offer(announcements, reasons, (), earlier)

    @staticmethod
    def _adapted(own: OwnRule, form: Announcement, audience: Audience) -> Announcement:
        if _takes_as_compiled(audience):
            return form
        adapted = own.announcement(form.family, audience)
        return form if adapted == form else adapted

    def _displacer(self, own: OwnRule, form: Announcement, audience: Audience) -> OwnRule | None:
        """An earlier rule for the same traffic that leaves no room for this route.

        In FSv1 that holds even if the earlier rule cannot be sent: the later one would then take
        packets that are not its own.
        """
        for twin in self._twins[own.traffic]:
            if twin is own:
                break
            clashes = form.family.flow_version == 1 or twin.order == own.order
            if clashes and self.is_due(twin, audience):
                return twin
        return None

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
