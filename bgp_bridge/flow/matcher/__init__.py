"""The packet matcher: which rules a packet hits, and what becomes of it.

This is the definition of what a rule means. A data plane is right when it agrees with it.
"""

from bgp_bridge.flow.matcher.describe import Description, describe
from bgp_bridge.flow.matcher.dissect import Link, dissect
from bgp_bridge.flow.matcher.judge import judge
from bgp_bridge.flow.matcher.packet import DEFAULT_CONTEXT, Context, Packet
from bgp_bridge.flow.matcher.table import Explanation, Hit, RuleTable, Verdict

__all__ = [
    "DEFAULT_CONTEXT",
    "Context",
    "Description",
    "Explanation",
    "Hit",
    "Link",
    "Packet",
    "RuleTable",
    "Verdict",
    "describe",
    "dissect",
    "judge",
]
