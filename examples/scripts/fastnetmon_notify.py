#!/usr/bin/env python3
"""A notify script for FastNetMon: limits the traffic of a host while it is banned.

In fastnetmon.conf, set `notify_script_path` to this file, and change the first line to the Python
that has flowconf. It finds the node as the `flowconf` command does. FastNetMon calls it as

    fastnetmon_notify.py ADDRESS incoming|outgoing PACKETS_PER_SECOND ban|unban|attack_details
"""

import sys
from datetime import timedelta

from flowconf.client import FlowconfError, Rule, connect, ip_match, rate_limit

RATE = "100Mbit"
LIFETIME = timedelta(hours=2)
"""Longer than FastNetMon's `ban_time`. If it dies and never unbans, the node ends the rule."""


def main(address: str, direction: str, pps: str, action: str) -> None:
    """Add the rule for a ban, or delete it for an unban."""
    if action != "unban" and not sys.stdin.isatty():
        sys.stdin.buffer.read()  # FastNetMon writes its report here, and needs it to be read.
    if action not in ("ban", "unban"):
        return
    if direction not in ("incoming", "outgoing"):
        sys.exit(f"the direction {direction!r} is neither incoming nor outgoing")
    name = f"fastnetmon-{direction}-{address}"
    with connect() as node:
        if action == "unban":
            node.delete_rule(name, missing_ok=True, comment="FastNetMon: unban")
            return
        rule = Rule(
            name,
            ip_match(to=address) if direction == "incoming" else ip_match(source=address),
            rate_limit(RATE),
            description=f"An {direction} attack of {pps} packets a second",
        )
        node.add_rule_for(rule, LIFETIME)


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except FlowconfError as error:
        sys.exit(f"flowconf: {error}")
