"""A `rule` entry of flowconf-flowspec to and from a flow rule."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from bgp_bridge.flow.chain import Step
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.match import DependentChain
from bgp_bridge.flow.rd import format_rd, parse_rd
from bgp_bridge.flow.rule import Rule
from bgp_bridge.northbound.actions import (
    actions_from_data,
    actions_to_data,
    chain_to_data,
    route_targets_from_data,
    route_targets_to_data,
)
from bgp_bridge.northbound.bgp.config import community_from_data
from bgp_bridge.northbound.match import match_from_data, match_to_data
from bgp_bridge.rules.own import DEFAULT_ORDER, DEFAULT_TERMS, Scope, Tags, Terms
from nc_server.data.tree import EMPTY, Node
from nc_server.errors import DataError, Path

FLOWSPEC = "flowconf-flowspec:flowspec"

Chain = tuple[Step, ...]

_VERSIONS = {None: None, "fsv1": 1, "fsv2": 2}
_TERM_NODES = frozenset(
    {
        *("enabled", "starts-at", "expires-at", "version", "advertise-to"),
        *("community", "large-community", "local-preference"),
        *("allow-reordering", "override-guards"),
    }
)


def rule_path(name: str) -> Path:
    """Where a configured rule lies."""
    return FLOWSPEC, ("rule", name)


def refusal(error: InvalidRule, path: Path) -> DataError:
    """The error for a client, about the rule at `path`."""
    return DataError("invalid-value", error.cause, path=(*path, *error.field))


def rule_from_data(entry: Node, chain: Chain = (), *, lenient: bool = False) -> Rule:
    """Read what a rule's routes say. `chain` holds the steps of its action chain.

    With `lenient`, any match that a neighbour may send is accepted. Raises InvalidRule.
    """
    field = "match"
    try:
        match = match_from_data(entry.get(field, EMPTY), lenient)
        field = "actions"
        actions = actions_from_data(entry.get(field))
    except InvalidRule as error:
        raise error.within(field) from None
    rd, targets = entry.get("route-distinguisher"), entry.get("route-target")
    return Rule(
        match,
        actions,
        chain,
        parse_rd(rd) if rd else None,
        route_targets_from_data(targets) if targets else (),
        entry.get("order", DEFAULT_ORDER),
        _dependency(entry["dependent-chain"]) if "dependent-chain" in entry else None,
        entry.get("identifier", 0),
    )


def _dependency(node: Node) -> DependentChain:
    try:
        return DependentChain(node["id"], node["count"], node["item"])
    except KeyError as error:
        raise InvalidRule(f"{error.args[0]} is missing", ("dependent-chain",)) from None


def terms_from_data(entry: Node) -> Terms:
    """Read when and how a configured rule is handed out. Raises InvalidRule."""
    if _TERM_NODES.isdisjoint(entry):
        return DEFAULT_TERMS
    starts_at = _time(entry.get("starts-at"), -math.inf)
    expires_at = _time(entry.get("expires-at"), math.inf)
    if expires_at <= starts_at:
        raise InvalidRule("the rule would expire before it starts", ("expires-at",))
    limit = entry.get("advertise-to", EMPTY)
    texts = (*entry.get("community", ()), *entry.get("large-community", ()))
    communities = set(map(community_from_data, texts))
    tags = Tags(
        tuple(sorted(each for each in communities if isinstance(each, int))),
        tuple(sorted(each for each in communities if isinstance(each, tuple))),
        entry.get("local-preference"),
    )
    return Terms(
        entry.get("enabled", True),
        starts_at,
        expires_at,
        _VERSIONS[entry.get("version")],
        scope_from_data(limit) if limit else None,
        DEFAULT_TERMS.tags if tags == DEFAULT_TERMS.tags else tags,
        entry.get("allow-reordering", False),
        entry.get("override-guards", False),
    )


def scope_from_data(node: Node) -> Scope:
    """Read the leaf-lists `neighbor` and `neighbor-group`."""
    return Scope(frozenset(node.get("neighbor", ())), frozenset(node.get("neighbor-group", ())))


def _time(text: str | None, absent: float) -> float:
    return datetime.fromisoformat(text).timestamp() if text else absent


def rule_to_data(rule: Rule) -> dict[str, Any]:
    """The nodes of the grouping `flow-route`, with just what the rule states."""
    place = rule.dependency
    nodes = {
        "order": rule.order,
        "route-distinguisher": None if rule.rd is None else format_rd(rule.rd),
        "route-target": route_targets_to_data(rule.route_targets) or None,
        "identifier": rule.identifier or None,
        "match": match_to_data(rule.match),
        "actions": actions_to_data(rule.actions) or None,
        "action-chain": chain_to_data(rule.chain) or None,
        "dependent-chain": place and {"id": place.id, "count": place.size, "item": place.item},
    }
    return {name: value for name, value in nodes.items() if value is not None}


def rules_to_config(rules: Mapping[str, Rule]) -> Node:
    """The children of `flowspec` that configure these rules. A chain takes its rule's name."""
    entries, chains = {}, {}
    for name, rule in rules.items():
        entry = entries[name] = {"name": name, **rule_to_data(rule)}
        if rule.chain:
            chains[name] = {"name": name, **entry["action-chain"]}
            entry["action-chain"] = name
    return {"rule": entries} | ({"action-chain": chains} if chains else {})
