"""Where a receiver puts a rule's route among the others, in each version."""

from functools import lru_cache
from typing import cast

from bgp_bridge.flow.components import IP_KINDS, TCP_FLAGS
from bgp_bridge.flow.precedence import precedence_key
from bgp_bridge.flow.rule import Rule
from bgp_bridge.flow.values import COMPARISON, FALSE, GT, LT, TRUE, Terms

_REWRITTEN = (LT | GT, TRUE, FALSE)
PLAIN, _FLAGS, _OTHER_TYPE, _DIALECTS = range(4)
_key = lru_cache(maxsize=8192)(precedence_key)

Place = tuple[int, bytes]
"""Where a receiver tries a route: the lower, the sooner."""


def place_of(rule: Rule, version: int) -> Place:
    """A rule's place among the routes of one version. That of FSv2 is the configured one."""
    if version == 1:
        return 0, _key(rule.match, 1, rule.rd)
    return rule.order or 0, _key(rule.match, 2, rule.rd, rule.extended or bool(rule.dependency))


def quirk_of(rule: Rule) -> int:
    """What can make FSv1 rank a rule otherwise than FSv2 does among those of its order."""
    match = rule.match
    is_basic = match.kind in IP_KINDS and not (rule.dependency or match.is_extended)
    quirk = PLAIN if is_basic else _OTHER_TYPE
    for part in (match,) if is_basic else match.parts():
        for component, value in part.components:
            if component.is_numeric:
                for term in cast("Terms", value):
                    if term[0] & COMPARISON in _REWRITTEN:
                        return _DIALECTS
            elif component is TCP_FLAGS:
                quirk = quirk or _FLAGS  # The versions send flags in different widths.
    return quirk


def has_dialects(quirk: int) -> bool:
    """Whether some neighbours get an operator list in other terms, and so at another place."""
    return quirk == _DIALECTS


def may_swap(first: int, second: int) -> bool:
    """Whether FSv1 can turn round two rules of one order that have these quirks."""
    return first + second >= _OTHER_TYPE
