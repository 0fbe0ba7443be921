"""How two own rules stand to each other, whoever they are sent to."""

from bgp_bridge.flow.algebra import could_overlap
from bgp_bridge.flow.rule import Rule
from bgp_bridge.rules.own import OwnRule
from bgp_bridge.rules.ranking import has_dialects, may_swap, place_of


def precedes(first: OwnRule, second: OwnRule) -> bool:
    """Whether a rule comes before another in the configured order."""
    if first.order != second.order:
        return first.order < second.order
    return (place_of(first.rule, 2), first.name) < (place_of(second.rule, 2), second.name)


def same_network(first: Rule, second: Rule) -> bool:
    """Whether both apply outside any VPN, or in one VPN."""
    if first.rd is None or second.rd is None:
        return first.rd is second.rd
    return first.rd == second.rd or not set(first.route_targets).isdisjoint(second.route_targets)


def meet(first: Rule, second: Rule) -> bool:
    """Whether some packet may come to both rules."""
    return same_network(first, second) and could_overlap(first.match, second.match)


def is_decisive(own: OwnRule, towards: Rule) -> bool:
    """Whether no packet that a rule matches can go on to the rule `towards`."""
    rule, treatment = own.rule, own.treatment
    return (
        not (treatment.continues or rule.dependency)
        and treatment.everywhere
        and (rule.rd is None) == (towards.rd is None)
        and set(rule.route_targets).issuperset(towards.route_targets)
    )


def lacks_destination(rule: Rule) -> bool:
    """Whether an IP rule fails validation on a default receiver (RFC 8955 section 6)."""
    destination = rule.match.destination
    return bool(rule.match.ip) and (destination is None or destination.offset > 0)


def depends_on(later: OwnRule, earlier: OwnRule) -> bool:
    """Whether `earlier` is that, and what some neighbour is due for `later` may hang on it."""
    return would_depend_on(later, earlier) and meet(earlier.rule, later.rule)


def would_depend_on(later: OwnRule, earlier: OwnRule) -> bool:
    """As `depends_on`, without the costly test for overlap."""
    if earlier.order > later.order:
        return False
    treatment = earlier.treatment
    if treatment.commutes(later.treatment):
        return False
    if not treatment.accepts and not _may_invert(earlier, later):
        return False
    return precedes(earlier, later)


def _may_invert(earlier: OwnRule, later: OwnRule) -> bool:
    if has_dialects(earlier.quirk) or has_dialects(later.quirk):
        return True
    if earlier.order == later.order and not may_swap(earlier.quirk, later.quirk):
        return False
    return place_of(later.rule, 1) <= place_of(earlier.rule, 1)
