"""The commonest kind of match, which needs neither a closer check nor rewriting."""

from typing import Any

from bgp_bridge.flow.components import IP_KINDS, PROTOCOL
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.values import AND, EQ, GT, LT

_FROM, _TO = GT | EQ, AND | LT | EQ


def is_plain(match: Match) -> bool:
    """Tell whether an IP match has only prefixes, single numbers and single closed ranges.

    No prefix is empty, no range touches an end of its field, and a field such as a port comes with
    one protocol that has it. Such a match can match a packet, and is its own canonical form.
    """
    protocol = None
    value: Any
    for component, value in match.components:
        if component.is_prefix:
            if not value.length:
                return False
            continue
        if not component.is_numeric or (
            component.protocols and protocol not in component.protocols
        ):
            return False
        op, low = value[0]
        if len(value) == 1:
            if op != EQ or low > component.maximum:
                return False
            if component is PROTOCOL:
                protocol = low
            continue
        last_op, high = value[1]
        if len(value) > 2 or op != _FROM or last_op != _TO:
            return False
        if not 0 < low < high < component.maximum:
            return False
    return match.kind in IP_KINDS and bool(match.components)
