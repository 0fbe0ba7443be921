"""The verdict on a received route: import policy first, then added checks, then validation."""

from collections.abc import Mapping, Sequence

from bgp_bridge.caching import sized_cache
from bgp_bridge.flow.action_table import diverts
from bgp_bridge.speaker.config import ValidationConfig
from bgp_bridge.speaker.families import Destinations, FamilyHandler
from bgp_bridge.speaker.policy import ImportPolicy, with_communities
from bgp_bridge.speaker.routes import Path, RouteCheck, Source, Verdict, VerdictState
from bgp_bridge.speaker.validation import Validator, is_trusted
from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.sizes import attributes_size


class Judge:
    """Judges the routes of one session under one configuration."""

    def __init__(
        self,
        source: Source,
        policy: ImportPolicy,
        settings: ValidationConfig,
        validator: Validator,
        handlers: Mapping[Family, FamilyHandler],
        checks: Mapping[Family, Sequence[RouteCheck]],
    ) -> None:
        self.source = source
        self.policy = policy
        self.settings = settings
        self.validator = validator
        self.handlers = handlers
        self.checks = checks
        self.has_prefixes = policy.filter.has_prefixes
        self._has_communities = policy.filter.has_communities
        self.shared_case = sized_cache(1024, lambda _, each: attributes_size(each))(self.case)

    def renewed(self) -> "Judge":
        """A judge who has seen no case yet, for when a check has changed its mind."""
        return Judge(
            self.source, self.policy, self.settings, self.validator, self.handlers, self.checks
        )

    def case(self, family: Family, received: PathAttributes) -> "Case":
        """What routes with these attributes have in common."""
        attributes = with_communities(received, self.policy.add_communities)
        if self.policy.local_pref is not None:
            attributes = attributes._replace(local_pref=self.policy.local_pref)
        for check in self.checks.get(family, ()):
            attributes = check.amend(family, attributes, self.source)
        path = Path(self.source, attributes, received=received)
        reason = self.policy.filter.community_objection(received) if self._has_communities else None
        if not self.policy.accept:
            reason = "no route is accepted from this neighbor"
        if reason:
            path = path.judged(Verdict(VerdictState.REFUSED, f"import policy: {reason}"))
        return Case(self, family, path)

    def action_objection(self, actions: frozenset[str]) -> str | None:
        """What speaks against a flow rule's actions."""
        conditions = self.policy.filter
        if conditions.allowed_actions:
            return conditions.action_objection(actions)
        if self.source.external and diverts(actions):
            return "it redirects or copies traffic, and comes from an external neighbor"
        return None


class Case:
    """The routes of one family that came with the same attributes. They share their Paths."""

    __slots__ = ("_family", "_handler", "_judge", "_last", "_path", "_trusted", "_validates")

    def __init__(self, judge: Judge, family: Family, path: Path) -> None:
        self._judge = judge
        self._family = family
        self._handler = judge.handlers[family]
        self._path = self._last = path
        self._validates = bool(family.flow_version) and judge.settings.enabled
        self._trusted = self._validates and is_trusted(path, judge.settings)

    def path_of_all(self, nlris: Sequence[bytes]) -> Path | None:
        """The one path of these flow rules, if their destinations cannot sway the verdict.

        That is the common case of a controller's rules, and much cheaper than `path` for each.
        """
        judge, path = self._judge, self._path
        if (
            (self._validates and (not self._trusted or judge.validator.indexing))
            or path.source.external
            or judge.has_prefixes
            or judge.policy.filter.allowed_actions
            or judge.checks.get(self._family)
        ):
            return None
        return path if self._handler.are_plain_rules(nlris, path.source) else None

    def path(self, key: bytes, nlri: bytes) -> Path:
        """The path of one route, with its verdict. Raises TreatAsWithdraw."""
        path = self._path
        destinations: Destinations = ()
        if self._validates or self._judge.has_prefixes:
            destinations = self._handler.destinations(nlri, path.source)
        else:
            self._handler.check(nlri, path.source)
        if nlri != key:
            path = Path(path.source, path.attributes, path.verdict, nlri, path.received)
        verdict = self._objection(key, nlri, destinations, path) if path.valid else None
        if verdict is None:
            return path
        if verdict != self._last.verdict or path.nlri != self._last.nlri:
            self._last = path.judged(verdict)
        return self._last

    def _objection(
        self, key: bytes, nlri: bytes, destinations: Destinations, path: Path
    ) -> Verdict | None:
        judge, family = self._judge, self._family
        conditions = judge.policy.filter
        is_rule = bool(family.flow_version)
        reason = None
        if is_rule and (conditions.allowed_actions or path.source.external):
            reason = judge.action_objection(self._handler.actions(nlri, path.received, path.source))
        if judge.has_prefixes and not reason:
            reason = conditions.prefix_objection(destinations, is_rule=is_rule)
        if reason:
            return Verdict(VerdictState.REFUSED, f"import policy: {reason}")
        for check in judge.checks.get(family, ()):
            if reason := check.refuse(family, nlri, path):
                return Verdict(VerdictState.REFUSED, reason)
        if self._validates:
            reason = judge.validator.objection(
                (family, key), destinations, path, judge.settings, trusted=self._trusted
            )
        return Verdict(VerdictState.INVALID, reason) if reason else None
