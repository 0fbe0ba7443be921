"""Finds rules that can have no effect. What it reports is certain; it may miss some."""

from bgp_bridge.flow.algebra import covers
from bgp_bridge.flow.checks import why_never_matches
from bgp_bridge.flow.regions import region_of
from bgp_bridge.rules.arrangement import Offer
from bgp_bridge.rules.own import GroupOf, OwnRule
from bgp_bridge.rules.relations import is_decisive, precedes
from bgp_bridge.rules.table import RuleTable
from bgp_bridge.speaker.routes import Audience
from bgp_bridge.wire.family import Family

_ANY_ROUTER = Audience("", families=frozenset(f for f in Family if f.flow_version == 1))


def never_matches(own: OwnRule) -> str | None:
    """Why no packet can match a rule; None if one may."""
    match = own.rule.match
    return why_never_matches(match) or (
        None if region_of(match) else "its components contradict each other"
    )


def shadowed_by(own: OwnRule, table: RuleTable, group_of: GroupOf) -> OwnRule | None:
    """The first rule that takes all the packets of this one, wherever and whenever it holds."""
    if own.terms.expires_at <= table.now:
        return None
    shadows = (
        other
        for other in table.index.covering(own.rule.match)
        if other is not own
        and precedes(other, own)
        and is_decisive(other, own.rule)
        and other.terms.cover(own.terms, table.now, group_of)
        and covers(other.rule.match, own.rule.match)
    )
    return min(shadows, default=None)


def withheld_from_fsv1(own: OwnRule, table: RuleTable) -> Offer | None:
    """What a router with every FSv1 family is due for a rule, if an earlier one keeps it away."""
    offer = table.offer(own, _ANY_ROUTER)
    return offer if offer.earlier else None


def findings(own: OwnRule, table: RuleTable, group_of: GroupOf) -> dict[str, str]:
    """The nodes of a rule's `analysis`."""
    if cause := never_matches(own):
        return {"never-matches": cause}
    shadow = shadowed_by(own, table, group_of)
    return {"shadowed-by": shadow.name} if shadow else {}
