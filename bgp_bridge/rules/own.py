"""A configured rule, compiled: its routes, and when and to whom they go."""

import math
from collections.abc import Callable, Container, Hashable, Sequence
from contextlib import suppress
from enum import StrEnum
from functools import lru_cache
from typing import Any, NamedTuple

from bgp_bridge.flow.actions import Action, Discard
from bgp_bridge.flow.canonical import canonical
from bgp_bridge.flow.components import Kind
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.match_index import destination_key
from bgp_bridge.flow.rule import Rule
from bgp_bridge.flow.treatment import Treatment, treatment_of
from bgp_bridge.rules.ranking import quirk_of
from bgp_bridge.speaker.routes import Announcement, Audience
from bgp_bridge.wire.action_communities import decode_communities
from bgp_bridge.wire.attributes import LargeCommunity, PathAttributes
from bgp_bridge.wire.codepoints import CodePoints
from bgp_bridge.wire.components import encode_components
from bgp_bridge.wire.errors import Inexpressible
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.flow_route import encode_rule
from bgp_bridge.wire.layouts import FSV1_IP
from bgp_bridge.wire.nlri import families_for
from bgp_bridge.wire.nlri_v1 import decode_v1
from bgp_bridge.wire.profile import STANDARD
from bgp_bridge.wire.reader import LONG_LENGTH

DEFAULT_ORDER = 1000
ACCEPTS, DISCARDS, OTHER = range(3)
TRAFFIC_MARKS = {Kind.IPV4: b"", Kind.IPV6: b"\xff"}
"""What `traffic_of` puts before an NLRI. No short NLRI starts with 0xFF."""

GroupOf = Callable[[str], str | None]
"""Gives the group of a configured neighbour."""


class RuleState(StrEnum):
    """Only an active rule is advertised and enforced."""

    ACTIVE = "active"
    DISABLED = "disabled"
    SCHEDULED = "scheduled"
    EXPIRED = "expired"


ACTIVE = RuleState.ACTIVE  # Reading an Enum member is slow.


class Scope(NamedTuple):
    """The neighbours that a rule is limited to."""

    addresses: frozenset[str]
    groups: frozenset[str]

    def includes(self, address: str, group: str | None) -> bool:
        """Whether a neighbour is named, by itself or through its group."""
        return address in self.addresses or group in self.groups


class Tags(NamedTuple):
    """The path attributes that an operator puts on a rule."""

    communities: tuple[int, ...] = ()
    large_communities: tuple[LargeCommunity, ...] = ()
    local_pref: int | None = None


NO_TAGS = Tags()


class Terms(NamedTuple):
    """When a rule is in force, and how it is handed out. Times are POSIX seconds."""

    enabled: bool = True
    starts_at: float = -math.inf
    expires_at: float = math.inf
    version: int | None = None
    scope: Scope | None = None
    tags: Tags = NO_TAGS
    allows_reordering: bool = False
    overrides_guards: bool = False

    def state(self, now: float) -> RuleState:
        """The state at a given time."""
        if not self.enabled:
            return RuleState.DISABLED
        if now >= self.expires_at:
            return RuleState.EXPIRED
        return ACTIVE if now >= self.starts_at else RuleState.SCHEDULED

    def reaches(self, audience: Audience) -> bool:
        """Whether the rule is meant for a neighbour."""
        return self.scope is None or self.scope.includes(audience.address, audience.group)

    def overlap(self, other: "Terms", now: float, group_of: GroupOf) -> bool:
        """Whether some neighbour is due both rules at once, now or later."""
        start = max(self.starts_at, other.starts_at, now)
        if not (self.enabled and other.enabled) or start >= min(self.expires_at, other.expires_at):
            return False
        ours, theirs = self.scope, other.scope
        if ours is None or theirs is None or ours.groups & theirs.groups:
            return True
        named = ((address, group_of(address)) for address in ours.addresses | theirs.addresses)
        return any(ours.includes(*neighbor) and theirs.includes(*neighbor) for neighbor in named)

    def cover(self, other: "Terms", now: float, group_of: GroupOf) -> bool:
        """Whether this rule holds wherever the other does, for as long as that has left."""
        in_time = (
            self.starts_at <= max(other.starts_at, now) and self.expires_at >= other.expires_at
        )
        ours, theirs = self.scope, other.scope
        if not (self.enabled and in_time) or ours is None or theirs is None:
            return self.enabled and in_time and ours is None
        named = (ours.includes(address, group_of(address)) for address in theirs.addresses)
        return theirs.groups <= ours.groups and all(named)


DEFAULT_TERMS = Terms()


class Forms(Sequence[Announcement]):
    """A rule's routes to a neighbour without dialects or limits, FSv2 first. Never empty.

    One route proves that the rule can be sent. If that is the FSv1 one, the FSv2 route is encoded
    when it is first asked for: routers do not speak FSv2.
    """

    __slots__ = ("_actions", "_codepoints", "_order", "_routes", "_rule", "_tags", "_waiting")
    _actions: tuple[Action, ...] | None
    _order: int
    _rule: Rule | None

    def __init__(self, rule: Rule, terms: Terms, codepoints: CodePoints) -> None:
        """Raises InvalidRule if no version can say the rule."""
        self._rule, self._tags, self._codepoints = rule, terms.tags, codepoints
        fsv2, fsv1 = families_for(rule.match, rule.rd)
        reasons: list[str] = []
        for version, family in ((1, fsv1), (2, fsv2)):
            if terms.version not in (None, version):
                continue
            if family is None:
                reasons.append(f"FSv{version} has no such kind of match")
                continue
            try:
                self._routes: tuple[Announcement, ...] = (self._encode(family),)
            except Inexpressible as error:
                reasons.append(f"in FSv{version}, {error.reason}")
            else:
                self._waiting = fsv2 if version == 1 and not terms.version else None
                return
        field = ("version",) if terms.version else ()
        raise InvalidRule(f"the rule cannot be sent: {'; '.join(reversed(reasons))}", field)

    @classmethod
    def of_route(
        cls,
        route: tuple[Family, bytes, PathAttributes],
        fsv2: Family,
        actions: tuple[Action, ...] | None,
        order: int,
        terms: Terms,
        codepoints: CodePoints,
    ) -> "Forms":
        """Those of a rule that has only a match, actions and an order, from its FSv1 route.

        The actions may be None if the route states exactly them.
        """
        forms = cls.__new__(cls)
        forms._rule, forms._actions, forms._order = None, actions, order
        forms._tags, forms._codepoints = terms.tags, codepoints
        if terms.tags is not NO_TAGS:
            route = route[0], route[1], _tagged(route[2], terms.tags)
        forms._routes = (tuple.__new__(Announcement, route),)
        forms._waiting = None if terms.version else fsv2
        return forms

    @property
    def rule(self) -> Rule:
        """Many rules are only ever sent, so `of_route` leaves the match in its NLRI till now."""
        if self._rule is None:
            family, nlri, attributes = self._routes[-1]
            match = decode_v1(family, nlri, STANDARD).match
            actions = self._actions or decode_communities(attributes, 1, self._codepoints)
            self._rule = Rule(match, actions, order=self._order)
        return self._rule

    def _encode(self, family: Family) -> Announcement:
        return announcement_of(self.rule, self._tags, family, _plain_audience(self._codepoints))

    def _all(self) -> tuple[Announcement, ...]:
        if family := self._waiting:
            with suppress(Inexpressible):
                self._routes = (self._encode(family), *self._routes)
            self._waiting = None
        return self._routes

    def among(self, families: Container[Family]) -> tuple[Announcement, ...]:
        """The routes in some families."""
        routes = self._all() if self._waiting in families else self._routes
        if routes[0].family in families:
            return routes if routes[-1].family in families else routes[:1]
        return routes[1:] if routes[-1].family in families else ()

    def __getitem__(self, index: Any) -> Any:
        return self._all()[index]

    def __len__(self) -> int:
        return len(self._all())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Forms) and self._all() == other._all()

    def __hash__(self) -> int:
        return hash(self._routes[-1].nlri)


@lru_cache(maxsize=4)
def _plain_audience(codepoints: CodePoints) -> Audience:
    return Audience("", codepoints=codepoints)


class OwnRule(NamedTuple):
    """One configured rule. Tuples of these sort by order, then by name."""

    order: int
    name: str
    terms: Terms
    traffic: Hashable
    """Equal for rules that match the same packets."""
    forms: Forms
    quirk: int
    """See `ranking.quirk_of`."""
    fate: int
    """See `fate_of`."""
    destination: int
    """The `destination_key` of its match."""
    only_destination: bool
    """See `Match.only_destination`."""
    chain_id: int | None
    """That of the dependent filter chain that it is in."""

    @property
    def rule(self) -> Rule:
        """What it matches and does. Work on every rule of a table should not need this."""
        return self.forms.rule

    @property
    def treatment(self) -> Treatment:
        """What its actions come to."""
        return treatment_of(self.rule)

    def families(self) -> list[Family]:
        """The families that have its kind of match, whether or not they can say all of it."""
        return [family for family in families_for(self.rule.match, self.rule.rd) if family]

    def announcement(self, family: Family, audience: Audience) -> Announcement:
        """Its route in one family, as a neighbour needs it. Raises Inexpressible."""
        return announcement_of(self.rule, self.terms.tags, family, audience)


def traffic_of(rule: Rule) -> Hashable:
    """A key that is equal for rules with the same route distinguisher and meaning of match."""
    match = canonical(rule.match)
    if rule.rd is not None:
        return rule.rd, match
    if match.kind in FSV1_IP and not match.is_extended:
        # An NLRI is smaller than a match, and hashes faster.
        value = encode_components(FSV1_IP[match.kind], match.components, STANDARD)
        if len(value) < LONG_LENGTH:
            return TRAFFIC_MARKS[match.kind] + bytes([len(value)]) + value
    return match


def fate_of(rule: Rule) -> int:
    """ACCEPTS, DISCARDS if a rule does nothing else, or OTHER."""
    treatment = treatment_of(rule)
    if treatment.accepts:
        return ACCEPTS
    return DISCARDS if not treatment.metered and treatment.actions == (Discard(),) else OTHER


def compile_rule(name: str, rule: Rule, terms: Terms, codepoints: CodePoints) -> OwnRule:
    """Encode a rule in a version that can say it. Raises InvalidRule if none can."""
    forms = Forms(rule, terms, codepoints)
    return OwnRule(
        DEFAULT_ORDER if rule.order is None else rule.order,
        name,
        terms,
        traffic_of(rule),
        forms,
        quirk_of(rule),
        fate_of(rule),
        destination_key(rule.match),
        rule.match.only_destination,
        rule.dependency.id if rule.dependency else None,
    )


def announcement_of(rule: Rule, tags: Tags, family: Family, audience: Audience) -> Announcement:
    """A rule's route in one family, as a neighbour needs it. Raises Inexpressible."""
    nlri, attributes = encode_rule(
        rule, family, audience.profile, audience.codepoints, external=audience.external
    )
    return Announcement(family, nlri, attributes if tags == NO_TAGS else _tagged(attributes, tags))


@lru_cache(maxsize=4096)
def _tagged(attributes: PathAttributes, tags: Tags) -> PathAttributes:
    return attributes._replace(
        communities=tags.communities,
        large_communities=tags.large_communities,
        local_pref=tags.local_pref,
    )
