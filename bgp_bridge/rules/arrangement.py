"""What one neighbour is due for rules that overlap earlier ones."""

from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple, Protocol

from bgp_bridge.flow.match_index import MatchIndex
from bgp_bridge.rules.own import OwnRule
from bgp_bridge.rules.ranking import place_of
from bgp_bridge.rules.relations import lacks_destination, meet, precedes, would_depend_on
from bgp_bridge.rules.repair import Derived, NoRoom, Obstacle, Repair, is_reached, shared_packets
from bgp_bridge.rules.shelves import Shelves, match_of
from bgp_bridge.speaker.routes import Announcement, Audience

_HELD_BACK = "held back, because an earlier accept that overlaps it is withheld"


class Offer(NamedTuple):
    """What one neighbour is due for one rule, and why any negotiated form is left out."""

    announcements: Sequence[Announcement] = ()
    reasons: Sequence[str] = ()
    derived: Sequence[Derived] = ()
    """Routes of earlier rules that must go before this one."""
    earlier: str | None = None
    """The rule that a reason speaks of."""

    def routes(self) -> Sequence[Announcement]:
        """All its routes, in the order in which they are announced."""
        if not self.derived:
            return self.announcements
        return [*(each.announcement for each in self.derived), *self.announcements]


class Rules(Protocol):
    """What an arrangement reads from the rule table."""

    rules: dict[str, OwnRule]
    index: Shelves
    max_derived: int
    refusal: Callable[[Audience, Announcement], str | None]

    def is_due(self, own: OwnRule, audience: Audience) -> bool:
        """Whether a rule is active and meant for a neighbour."""

    def offer_alone(self, own: OwnRule, audience: Audience) -> Offer:
        """A rule's routes if it overlapped no other."""


_Deciding = Generator[OwnRule, None, Offer]
"""Yields each earlier rule that must be settled before it goes on."""


class Arrangement:
    """Settles rules as they are asked for, and remembers those that others hang on."""

    def __init__(self, table: Rules, audience: Audience) -> None:
        self.audience = audience
        self.tangled: dict[str, tuple[OwnRule, Offer]] = {}
        """The rules that are held back or overtake an earlier one."""
        self.tangled_index = MatchIndex(match_of)
        self._table = table
        self._refusal = partial(table.refusal, audience)
        self._versions: dict[str, frozenset[int | None]] = {}
        """For each earlier rule that was consulted, the versions in which it is sent."""
        self._derived: Counter[int | None] = Counter()
        self._corrected: dict[str, dict[str, None]] = {}
        self._starved: dict[str, None] = {}
        self._weak: set[str] = set()
        self._unweighed: set[str] | None = None
        """The rules that may have become, or ceased to be, weak accepts; None for all."""

    def copy(self, table: Rules) -> "Arrangement":
        """An independent copy, for a copy of the table."""
        other = Arrangement(table, self.audience)
        for own, offer in self.tangled.values():
            other._remember(own, offer)
        other._starved = self._starved.copy()
        return other

    def offer(self, own: OwnRule) -> Offer:
        """A rule's routes. A chain of rules can be long, so this keeps its own stack."""
        stack = [(own, self._decide(own))]
        while True:
            top, deciding = stack[-1]
            try:
                needed = next(deciding)
                stack.append((needed, self._decide(needed)))
            except StopIteration as done:
                offer: Offer = done.value
                stack.pop()
                if not stack:
                    return offer
                self._versions[top.name] = self._sent_in(offer)

    def derived_from(self, name: str) -> Iterator[tuple[Derived, str]]:
        """The routes that have a rule's actions, each with the rule that it corrects."""
        for later in self._corrected.get(name, ()):
            _, offer = self.tangled[later]
            yield from ((each, later) for each in offer.derived if each.winner == name)

    def forget(self, rule: OwnRule) -> list[str]:
        """Drop what is known of a rule. Returns the rules for which that may make room."""
        name = rule.name
        if self._unweighed is not None and rule.treatment.accepts:
            self._unweighed.add(name)
        self._versions.pop(name, None)
        self._starved.pop(name, None)
        if name not in self.tangled:
            return []
        own, (_, _, derived, _) = self.tangled.pop(name)
        self.tangled_index.remove(own)
        self._derived.subtract(each.announcement.family.flow_version for each in derived)
        for winner in {each.winner for each in derived}:
            del self._corrected[winner][name]
            if not self._corrected[winner]:
                del self._corrected[winner]
        return list(islice(self._starved, len(derived)))

    def _remember(self, own: OwnRule, offer: Offer) -> None:
        self.tangled[own.name] = own, offer
        self.tangled_index.add(own)
        for each in offer.derived:
            self._derived[each.announcement.family.flow_version] += 1
            self._corrected.setdefault(each.winner, {})[own.name] = None

    def _sent_in(self, offer: Offer) -> frozenset[int | None]:
        routes = (route for route in offer.announcements if not self._refusal(route))
        return frozenset(route.family.flow_version for route in routes)

    def _decide(self, own: OwnRule) -> _Deciding:
        if known := self.tangled.get(own.name):
            return known[1]
        alone = self._table.offer_alone(own, self.audience)
        offer, troubled = alone, False
        for route in alone.announcements:
            rival = yield from self._first_rival(own, route)
            if rival is None or self._refusal(route):
                continue
            troubled = True
            try:
                derived = yield from self._mend(own, route, rival)
                offer = offer._replace(derived=[*offer.derived, *derived])
            except Obstacle as obstacle:
                if isinstance(obstacle, NoRoom):
                    self._starved[own.name] = None
                offer = offer._replace(
                    announcements=[each for each in offer.announcements if each is not route],
                    reasons=[*offer.reasons, f"{route.family}: {obstacle.reason}"],
                    earlier=obstacle.earlier.name,
                )
        if troubled:
            self._remember(own, offer)
        return offer

    def _unsettled(self, rules: Sequence[OwnRule]) -> Iterator[OwnRule]:
        return (each for each in rules if each.name not in self._versions)

    def _repair(self, route: Announcement) -> Repair:
        version = route.family.flow_version or 0
        room = self._table.max_derived - self._derived[version]
        return Repair(self.audience, version, self._refusal, room)

    def _first_rival(
        self, own: OwnRule, route: Announcement
    ) -> Generator[OwnRule, None, OwnRule | None]:
        """An earlier rule that a route would overtake, or for lack of which it is held back."""
        version, repair = route.family.flow_version, self._repair(route)
        if version == 2 and not self._has_weak_accepts():
            return None
        for other in self._table.index.rivals(own):
            if would_depend_on(own, other) and self._table.is_due(other, self.audience):
                if other.name not in self._versions:
                    yield other
                is_sent = version in self._versions[other.name]
                troubles = repair.overtakes(own.rule, other) if is_sent else _holds_back(other, own)
                if troubles and meet(other.rule, own.rule):
                    return other
        return None

    def _has_weak_accepts(self) -> bool:
        """FSv2 carries the order, so only an accept that is missing or unusable needs care."""
        table, audience = self._table, self.audience
        if self._unweighed is None:
            self._unweighed = {own.name for own in table.index.accepts()}
        while self._unweighed:
            own = table.rules.get(name := self._unweighed.pop())
            self._weak.discard(name)
            if own and own.treatment.accepts and table.is_due(own, audience):
                is_sent = 2 in self._sent_in(table.offer_alone(own, audience))
                if not is_sent or lacks_destination(own.rule):
                    self._weak.add(name)
        return bool(self._weak)

    def _mend(
        self, own: OwnRule, route: Announcement, rival: OwnRule
    ) -> Generator[OwnRule, None, list[Derived]]:
        """The derived routes that one form of a rule needs. Raises Obstacle."""
        table, version = self._table, route.family.flow_version
        needs_room = rival.treatment.accepts and not own.terms.allows_reordering
        if needs_room and version in self._versions[rival.name]:
            self._repair(route).require_room(rival)  # Spares a full table the work below.
        earlier = [
            each
            for each in table.index.overlapping(own.rule.match)
            if precedes(each, own) and table.is_due(each, self.audience)
            if meet(each.rule, own.rule)
        ]
        earlier.sort(key=lambda each: (place_of(each.rule, 2), each.name))
        yield from self._unsettled(earlier)
        sent = []
        for count, other in enumerate(earlier):
            if version in self._versions[other.name]:
                sent.append(other)
            elif _holds_back(other, own) and is_reached(
                shared_packets(other.rule, own.rule), own.rule, earlier[:count]
            ):
                raise Obstacle(other, _HELD_BACK)
        return self._repair(route).derive(own, sent)


def _holds_back(missing: OwnRule, later: OwnRule) -> bool:
    """Whether a rule that a neighbour lacks was to shield packets from a later one."""
    treatment = missing.treatment
    return treatment.accepts and not (later.treatment.idle or treatment.commutes(later.treatment))
