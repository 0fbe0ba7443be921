"""`flowconf show rules`, which is also `flowconf rule list`."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Annotated

import typer

from flowconf.client import Client, Installation, RuleStatus
from flowconf.client.fleet import FleetStatus
from flowconf.commands.connection import Target, connects
from flowconf.commands.options import AsJson
from flowconf.commands.show.nodes import age_text
from flowconf.errors import Refused, nearest
from flowconf.terminal import print_json, print_table, say
from flowconf.wording import actions_text, installation_cells, match_text, time_text

_HEADINGS = (
    *("name", "order", "state", "match", "actions", "expires", "neighbours"),
    *("installation", "packets", "bytes", "reason"),
)
_NODE_HEADINGS = ("name", "node", "state", "packets", "bytes", "last report", "reason")


@connects
def show(
    target: Target,
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME", help="Only these, each with every neighbour and node."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show the node's own rules and where each stands."""
    with target.connect() as node:
        rules = node.rules(*names or ())
        refuse_missing(node, set(names or ()) - {rule.name for rule in rules})
    if as_json:
        print_json([rule.data for rule in rules])
        return
    print_rules(rules)
    if names:
        say()
        rows: list[tuple[object, ...]] = [
            (rule.name, to.address, to.state, ",".join(to.families), to.reason)
            for rule in rules
            for to in rule.neighbors
        ]
        print_table(("name", "neighbour", "state", "families", "reason"), rows, "No neighbours.")
        if rows := [row for rule in rules for row in _node_rows(rule)]:
            say()
            print_table(_NODE_HEADINGS, rows, "")


def refuse_missing(node: Client, names: Iterable[str]) -> None:
    """Refuse the first of these names that no rule has, and offer the nearest."""
    if names := sorted(names):
        known = node.rule_names()
        for name in names:
            if name not in known:
                raise Refused(
                    f"there is no rule {name!r}{nearest(name, known)}", tag="data-missing"
                )


def print_rules(rules: list[RuleStatus]) -> None:
    """Print rules by their order."""
    print_table(_HEADINGS, map(_row, sorted(rules, key=lambda rule: rule.order)), "No rules.")


def _row(rule: RuleStatus) -> tuple[object, ...]:
    states = Counter(neighbor.state for neighbor in rule.neighbors)
    withheld = (f"{n.address}: {n.reason}" for n in rule.neighbors if n.state == "withheld")
    problem = rule.installation.state in ("failed", "partial") and rule.installation.reason
    cells = installation_cells(rule.installation)
    if rule.fleet:
        cells, on_nodes = _fleet_cells(rule.fleet, rule.installation)
        problem = problem or on_nodes
    return (
        rule.name,
        rule.order,
        rule.state,
        match_text(rule.data),
        actions_text(rule.data),
        time_text(rule.expires_at),
        ", ".join(f"{count} {state}" for state, count in states.items()),
        *cells,
        problem or (next(withheld, None) if rule.state == "active" else None),
    )


def _fleet_cells(fleet: FleetStatus, own: Installation) -> tuple[tuple[object, ...], str]:
    """Return the cells of an installation for all nodes and this one, and the nodes' reasons."""
    here = "" if own.state == "not-enforced" else f", here {own.state}"
    pairs = (fleet.packets, own.packets), (fleet.bytes, own.bytes)
    sums = (None if pair == (None, None) else sum(filter(None, pair)) for pair in pairs)
    reasons = (fleet.summary or "").partition("; ")[2]
    return (f"{fleet.installed} of {fleet.expected} nodes{here}", *sums), reasons


def _node_rows(rule: RuleStatus) -> Iterator[tuple[object, ...]]:
    for node in rule.fleet.nodes if rule.fleet else ():
        last = node.last_state and f"{node.last_state}, {age_text(node.age)}"
        yield rule.name, node.name, node.state, node.packets, node.bytes, last, node.reason
