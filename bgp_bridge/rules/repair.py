"""Makes the routes of one version act in the configured order.

Rules are settled from the earliest on. A route may be sent if, for each earlier rule that shares
packets with it and treats them differently, the receiver tries that rule first, or else a route
for just those packets with that rule's actions. Such a derived route is held to the same test.
Then the first route that a packet matches always has the actions of the first rule that it matches.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from bgp_bridge.flow.algebra import covers, intersect
from bgp_bridge.flow.boxes import Region, uncovered
from bgp_bridge.flow.boxes import meet as meet_regions
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.match_index import MatchIndex
from bgp_bridge.flow.regions import region_of
from bgp_bridge.flow.rule import Rule
from bgp_bridge.rules.own import OwnRule, announcement_of
from bgp_bridge.rules.ranking import Place, has_dialects, place_of, quirk_of
from bgp_bridge.rules.relations import is_decisive, lacks_destination, meet
from bgp_bridge.speaker.routes import Announcement, Audience
from bgp_bridge.wire.errors import Inexpressible
from bgp_bridge.wire.flow_route import decode_route, encode_rule_nlri
from bgp_bridge.wire.nlri import families_for
from bgp_bridge.wire.profile import STANDARD

_DEEPEST = 32
_NO_ROOM = "the neighbour has all the derived routes that max-derived-routes allows"


class Derived(NamedTuple):
    """A route with the actions of `winner`, for packets that it shares with a later rule."""

    winner: str
    rule: Rule
    announcement: Announcement


class Obstacle(Exception):
    """A rule cannot be sent because of an earlier one. The reason does not name that one."""

    def __init__(self, earlier: OwnRule, reason: str) -> None:
        super().__init__(reason)
        self.earlier = earlier
        self.reason = reason


class NoRoom(Obstacle):
    """It could be, if the neighbour had fewer derived routes."""


def is_reached(packets: Region, rule: Rule, earlier: Sequence[OwnRule]) -> bool:
    """Whether any of these packets may get past the earlier rules to `rule`."""
    taken = (region_of(own.rule.match) for own in earlier if is_decisive(own, rule))
    return uncovered(packets, taken) is not None


def shared_packets(first: Rule, second: Rule) -> Region:
    """The packets that match both rules."""
    return meet_regions(region_of(first.match), region_of(second.match))


class Repair:
    """Works out the derived routes that one rule needs, towards one neighbour in one version."""

    def __init__(
        self,
        audience: Audience,
        version: int,
        refusal: Callable[[Announcement], str | None],
        room: int,
    ) -> None:
        self._audience = audience
        self._version = version
        self._refusal = refusal
        self._room = room
        self._derived: dict[Match, Derived] = {}

    def overtakes(self, later: Rule, earlier: OwnRule) -> bool:
        """Whether the neighbour may apply a route to packets that an earlier rule should get."""
        unusable = earlier.treatment.accepts and lacks_destination(earlier.rule)
        if unusable and not lacks_destination(later):
            return True
        return self._place(later) <= self._place(earlier.rule)

    def require_room(self, winner: OwnRule) -> None:
        """Raise NoRoom if the neighbour can have no further derived route."""
        if self._room <= 0:
            raise self._obstacle(winner, _NO_ROOM, NoRoom)

    def derive(self, own: OwnRule, earlier: Sequence[OwnRule]) -> list[Derived]:
        """The routes to send first, in that order. Raises Obstacle.

        `earlier` holds, in order, the rules that overlap this one and that the neighbour has.
        """
        passed = MatchIndex[int](lambda number: earlier[number].rule.match)
        for count, winner in enumerate(earlier):
            before = [earlier[n] for n in sorted(passed.overlapping(winner.rule.match))]
            passed.add(count)
            known = len(self._derived)
            try:
                self._defend(winner, before, own.rule, own, 0)
            except Obstacle:
                if not own.terms.allows_reordering:
                    raise
                while len(self._derived) > known:
                    self._derived.popitem()
        return list(self._derived.values())

    def _defend(
        self, winner: OwnRule, before: Sequence[OwnRule], route: Rule, actor: OwnRule, depth: int
    ) -> None:
        """Keep `route`, which has the actions of `actor`, off the packets of `winner`."""
        if winner.treatment.commutes(actor.treatment) or not self.overtakes(route, winner):
            return
        if not is_reached(shared_packets(route, winner.rule), route, before):
            return
        for piece in self._pieces(winner, route, depth):
            if piece.match in self._derived or not is_reached(
                region_of(piece.match), piece, before
            ):
                continue
            for count, other in enumerate(before):
                if meet(other.rule, piece):
                    self._defend(other, before[:count], piece, winner, depth + 1)
            self._derived[piece.match] = Derived(winner.name, piece, self._route(winner, piece))
            if len(self._derived) > self._room:
                raise self._obstacle(winner, _NO_ROOM, NoRoom)

    def _pieces(self, winner: OwnRule, route: Rule, depth: int) -> list[Rule]:
        """The winner's actions on the packets of both, as rules that are tried before `route`."""
        if cause := _why_not_derivable(winner, route):
            raise self._obstacle(winner, cause)
        self.require_room(winner)
        matches = intersect(route.match, winner.rule.match) if depth < _DEEPEST else None
        if matches is None:
            raise self._obstacle(winner, "no route can say just the packets that they share")
        pieces = [winner.rule._replace(match=match) for match in matches]
        if all(self._place(piece) < self._place(route) for piece in pieces):
            return pieces
        if not depth and covers(winner.rule.match, route.match):
            raise self._obstacle(winner, "that one takes all its packets")
        raise self._obstacle(winner, "a route for the packets that they share would come too late")

    def _route(self, winner: OwnRule, piece: Rule) -> Announcement:
        fsv2, fsv1 = families_for(piece.match, piece.rd)
        family = fsv1 if self._version == 1 else fsv2
        with suppress(Inexpressible):  # Its reason could quote the winner's match.
            if family and family in self._audience.families:
                route = announcement_of(piece, winner.terms.tags, family, self._audience)
                if not self._refusal(route):
                    return route
        cause = "the neighbour cannot be sent a route for the packets that they share"
        raise self._obstacle(winner, cause)

    def _place(self, rule: Rule) -> Place:
        """A receiver compares the octets that it gets, so a dialect can move a route."""
        audience = self._audience
        if self._version == 1 and audience.profile is not STANDARD and has_dialects(quirk_of(rule)):
            family = families_for(rule.match, rule.rd)[1]
            with suppress(Inexpressible):
                if family:
                    nlri = encode_rule_nlri(rule, family, audience.profile, audience.codepoints)
                    (rule,) = decode_route(family, nlri, profile=audience.profile)
        return place_of(rule, self._version)

    def _obstacle(self, winner: OwnRule, cause: str, kind: type[Obstacle] = Obstacle) -> Obstacle:
        fault = "FSv1 would try it before an earlier rule"
        if self._version == 2:
            fault = "an earlier accept has no destination prefix, so a receiver may not use it"
        return kind(winner, f"{fault}, and {cause}")


def _why_not_derivable(winner: OwnRule, route: Rule) -> str | None:
    treatment, rule = winner.treatment, winner.rule
    if treatment.continues:
        return "that one continues, which a derived route cannot repeat"
    if treatment.metered:
        return "a derived route would grant that one's rate a second time"
    if not treatment.everywhere or rule.dependency:
        return "that one holds only on some interfaces, or with the rest of its chain"
    if (rule.rd, rule.route_targets) != (route.rd, route.route_targets):
        return "the two are not for the same VPNs"
    return None
