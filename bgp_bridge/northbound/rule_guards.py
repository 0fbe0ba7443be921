"""Refuses a change that would let a rule, or rule zero, harm protected traffic."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial

from bgp_bridge.flow.boxes import Region
from bgp_bridge.flow.chain import ActionSettings
from bgp_bridge.flow.components import IP_KINDS
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.match_index import MatchIndex
from bgp_bridge.flow.regions import region_of
from bgp_bridge.flow.rule import Rule
from bgp_bridge.northbound.bgp.config import WELL_KNOWN_COMMUNITIES
from bgp_bridge.northbound.rule_protection import (
    DATAPLANE,
    GUARDS,
    Situation,
    SituationReader,
    networks_of,
)
from bgp_bridge.northbound.rules import rule_path, scope_from_data
from bgp_bridge.rules.guards import Guards, Objection
from bgp_bridge.rules.import_guard import FLOW_FAMILIES, ImportGuard, ImportGuarding
from bgp_bridge.rules.own import DEFAULT_TERMS, OwnRule, Terms
from bgp_bridge.rules.relations import is_decisive, lacks_destination, precedes
from bgp_bridge.rules.shelves import match_of
from bgp_bridge.rules.table import Revision, RuleTable
from bgp_bridge.speaker.config import SpeakerConfig
from bgp_bridge.speaker.speaker import Speaker
from nc_server.backend import Change
from nc_server.data.tree import EMPTY, Node, Path, get_at
from nc_server.errors import DataError
from nc_server.pacing import pause

_OVERRIDE = "override-guards"


class RuleGuards:
    """Checks the rules that a change touches, and all of them if it changes what is protected."""

    def __init__(
        self, table: RuleTable, speaker: Speaker, bgp_of: Callable[[Node], SpeakerConfig | None]
    ) -> None:
        self._situation = Situation()
        self._table = table
        self._speaker = speaker
        self._reader = SituationReader(bgp_of)
        self._guards = Guards(self._situation.protected)
        self._imports = ImportGuard()
        speaker.add_check(self._imports)

    def prepare(self, change: Change, revision: Revision) -> Situation:
        """Raise DataError if a guard objects. Returns the situation after the change."""
        situation = self._reader.after(change)
        if not change.restored:
            review = _Review(self._table, change, revision, situation, self._guards_for(situation))
            review.run(everything=situation != self._situation)
        return situation

    def apply(self, change: Change, situation: Situation, settings: ActionSettings) -> None:
        """Put a prepared change into effect."""
        self._situation = situation
        node, config = get_at(change.after, (*GUARDS, "received")) or EMPTY, None
        if (origin := node.get("from", "none")) != "none":
            exempt = scope_from_data(node.get("except", EMPTY))
            config = ImportGuarding(situation.protected, origin == "all", exempt, settings)
        if self._imports.configure(config):
            self._speaker.recheck(FLOW_FAMILIES)

    def _guards_for(self, situation: Situation) -> Guards:
        """Where no address of this node is configured, those of its live sessions stand in."""
        protected = situation.protected
        if protected.unplaced:
            live = {each.local_address for each in self._speaker.neighbors().values()}
            speakers = protected.speakers | networks_of(filter(None, live))
            protected = replace(protected, speakers=speakers)
        if protected is not self._guards.protected and protected != self._guards.protected:
            self._guards = Guards(protected)
        return self._guards


def _can_lift(own: OwnRule | None) -> bool:
    """Whether a rule is an accept that a default receiver takes, with no action that can fail."""
    if own is None or not (own.treatment.accepts and own.treatment.idle):
        return False
    return bool(own.rule.match.ip) and not lacks_destination(own.rule)


def _goes_as_far(accept: OwnRule, own: OwnRule) -> bool:
    """Whether neighbours pass an accept on wherever they pass a rule (RFC 1997)."""
    confining = set(WELL_KNOWN_COMMUNITIES.values()).intersection(accept.terms.tags.communities)
    return confining.issubset(own.terms.tags.communities)


class _Review:
    """The guards' look at one change."""

    def __init__(
        self,
        table: RuleTable,
        change: Change,
        revision: Revision,
        situation: Situation,
        guards: Guards,
    ) -> None:
        self._table = table
        self._change = change
        self._changes = revision.changes
        self._situation = situation
        self._guards = guards
        self._now = time.time()

    def run(self, everything: bool) -> None:
        table, changes = self._table, self._changes
        for own in filter(None, changes.values()):
            self._check(own, None)
        former = [table.rules[name] for name in changes if _can_lift(table.rules.get(name))]
        for accept in former:
            self._recheck(table.index.overlapping(accept.rule.match), rule_path(accept.name))
        if everything:
            self._recheck(list(table.rules.values()), ())
        if self._situation.denies and (everything or former):
            self._check_rule_zero()

    def _recheck(self, rules: Iterable[OwnRule], cause: Path) -> None:
        for own in rules:
            if own.name not in self._changes:
                self._check(own, cause)

    def _check(self, own: OwnRule, cause: Path | None) -> None:
        """`cause` is the changed node that brings up a rule which has not changed itself."""
        pause()
        if own.only_destination and self._guards.is_plainly_safe(own.destination):
            return
        terms, harm = own.terms, own.treatment.harms
        if not (harm and terms.enabled and terms.expires_at > self._now):
            return
        if terms.overrides_guards and (
            cause is not None or self._change.may_write((*rule_path(own.name), _OVERRIDE))
        ):
            return
        if objection := self._guards.objection(own.rule, partial(self._accepted, own), pause):
            raise self._refusal(own, harm, objection, cause)

    def _refusal(
        self, own: OwnRule, harm: str, objection: Objection, cause: Path | None
    ) -> DataError:
        path, tag = rule_path(own.name), "invalid-value"
        if own.terms.overrides_guards:
            tag, advice = "access-denied", f"only a user who may write {_OVERRIDE} can change it"
        else:
            advice = f"narrow the rule, or set its {_OVERRIDE}"
        if cause is None:
            text = f"the rule {harm} traffic and {objection.explained()}; {advice}"
        elif self._change.may_read(path):
            subject = f"after this change, rule '{own.name}', which {harm} traffic,"
            text = f"{subject} {objection.explained()}; {advice}"
        else:
            text, path = f"after this change, another rule {objection.what}", cause
        message = f"guard {objection.guard}: {text}"
        return DataError(tag, message, path=path, app_tag=f"guard-{objection.guard}")

    def _check_rule_zero(self) -> None:
        for kind in IP_KINDS:
            rule = Rule(Match(kind))
            accepted = partial(self._regions, rule, DEFAULT_TERMS, None)
            if objection := self._guards.overlap(rule, accepted, pause):
                raise DataError(
                    "invalid-value",
                    f"guard {objection.guard}: a rule zero of deny {objection.explained()}; "
                    "accept that traffic in a rule with a destination prefix and no end, "
                    "or set guards/override-rule-zero",
                    path=(*DATAPLANE, "rule-zero"),
                    app_tag=f"guard-{objection.guard}",
                )

    def _accepted(self, own: OwnRule, traffic: Match) -> Iterable[Region]:
        if own.terms.allows_reordering:
            return ()
        return self._regions(own.rule, own.terms, own, traffic)

    def _regions(
        self, rule: Rule, terms: Terms, own: OwnRule | None, traffic: Match
    ) -> Iterator[Region]:
        """The packets of the accepts that come before a rule, whenever and wherever it holds."""
        kept = (e for e in self._table.index.accepts(traffic) if e.name not in self._changes)
        for accept in (*filter(_can_lift, kept), *self._new_accepts.overlapping(traffic)):
            if (
                (own is None or (precedes(accept, own) and _goes_as_far(accept, own)))
                and is_decisive(accept, rule)
                and accept.terms.cover(terms, self._now, self._situation.groups.get)
            ):
                yield region_of(accept.rule.match)

    @cached_property
    def _new_accepts(self) -> MatchIndex[OwnRule]:
        index = MatchIndex(match_of)
        for own in self._changes.values():
            if own and _can_lift(own):
                index.add(own)
            pause()
        return index
