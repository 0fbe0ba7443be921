"""Applies the guards to received rules."""

from collections.abc import Collection
from typing import NamedTuple

from bgp_bridge.flow.chain import DEFAULT_SETTINGS, ActionSettings
from bgp_bridge.flow.components import Kind
from bgp_bridge.flow.match_index import destination_key
from bgp_bridge.flow.treatment import treatment_of
from bgp_bridge.rules.guards import Guards, Protected
from bgp_bridge.rules.own import Scope
from bgp_bridge.speaker.routes import Audience, Path, Source
from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.flow_route import decode_route

FLOW_FAMILIES = tuple(family for family in Family if family.flow_version)


class ImportGuarding(NamedTuple):
    """Whose rules are checked, and against what."""

    protected: Protected
    internal: bool
    """Not only those of external neighbours."""
    exempt: Scope
    settings: ActionSettings = DEFAULT_SETTINGS


class ImportGuard:
    """A `RouteCheck` of the speaker. It costs nothing while it is not configured."""

    def __init__(self) -> None:
        self._config: ImportGuarding | None = None
        self._guards = Guards(Protected())

    def configure(self, config: ImportGuarding | None) -> bool:
        """Returns whether the received rules must be judged again."""
        changed, self._config = config != self._config, config
        if changed and config:
            self._guards = Guards(config.protected)
        return changed

    def families(self) -> Collection[Family]:
        """The families that it judges at present."""
        return FLOW_FAMILIES if self._config else ()

    def amend(self, family: Family, attributes: PathAttributes, source: Source) -> PathAttributes:
        """It changes no route."""
        return attributes

    def refuse(self, family: Family, nlri: bytes, path: Path) -> str | None:
        """The objection of a guard to a received route, if any."""
        config, source = self._config, path.source
        if not config or not (config.internal or source.external):
            return None
        if config.exempt.includes(source.address, source.group):
            return None
        for rule in decode_route(family, nlri, path.received, source.profile, source.codepoints):
            match = rule.match
            if match.only_destination and self._guards.is_plainly_safe(destination_key(match)):
                continue
            harm = treatment_of(rule, config.settings).harms
            readable = rule.match.kind is not Kind.UNKNOWN
            if harm and readable and (objection := self._guards.objection(rule)):
                return f"guard {objection.guard}: it {harm} traffic and {objection.explained()}"
        return None

    def withhold(self, family: Family, nlri: bytes, path: Path, audience: Audience) -> str | None:
        """A route that passed is passed on."""
        return None
