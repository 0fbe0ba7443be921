"""Adding a rule for a time, and deleting rules that expired long ago."""

import asyncio
import logging
import math
import time
from datetime import UTC, datetime
from typing import Any

from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.northbound.rules import (
    FLOWSPEC,
    refusal,
    rule_from_data,
    rule_path,
    terms_from_data,
)
from bgp_bridge.rules.own import traffic_of
from bgp_bridge.rules.table import RuleTable
from nc_server.backend import Call, Host
from nc_server.data import Node, entries_at, get_at, put
from nc_server.data.tree import set_at
from nc_server.errors import DataError
from nc_server.schema import Kind, Schema, SchemaNode

log = logging.getLogger(__name__)

ADD_RULE = "flowconf-flowspec:add-rule"

_RULES = (FLOWSPEC, "rule")
_PURGE_AFTER = (FLOWSPEC, "purge-expired-after")
_STATED_ANEW = frozenset({"actions", "action-chain"})
_PURGE_CHECK_SECONDS = 1.0


async def add_rule(schema: Schema, call: Call) -> Node:
    """The RPC `add-rule`."""
    name = call.input["name"]
    path = rule_path(name)
    nodes = {member: value for member, value in call.input.items() if member != "duration"}
    given = _without_defaults(schema.find(path), nodes)
    output: dict[str, Any] = {}

    def add(running: Node) -> Node:
        now, entry = time.time(), get_at(running, path)
        expires_at = math.ceil(now) + call.input["duration"]
        former = terms_from_data(entry).expires_at if entry else -math.inf
        kept: Node = {}
        if former > now:
            _check_extension(entry, given, former)
            kept = {member: value for member, value in entry.items() if member not in _STATED_ANEW}
        elif entry and not entry.get("enabled", True):
            kept = {"enabled": False}  # An operator's decision outlasts the detector's.
        until = entry["expires-at"] if former >= expires_at else _time_text(expires_at)
        output.update({"expires-at": until, "extended": former > now})
        return put(schema, running, path, {**kept, **given, "expires-at": until})

    await call.commit(add, f"Add the rule {name} for {call.input['duration']} s")
    return output


def _check_extension(entry: Node, given: Node, expires_at: float) -> None:
    path = rule_path(entry["name"])
    if math.isinf(expires_at):
        raise DataError("data-exists", "a rule of this name exists, and never expires", path=path)
    try:
        same = traffic_of(rule_from_data(entry)) == traffic_of(rule_from_data(given))
    except InvalidRule as error:
        raise refusal(error, path) from None
    if not same:
        raise DataError("data-exists", "a rule of this name exists, with another match", path=path)


def _time_text(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _without_defaults(node: SchemaNode, data: Node) -> Node:
    """An RPC's input comes with its defaults filled in, and a datastore holds none."""
    result = {}
    for member, value in data.items():
        child = node.children[member]
        if child.kind is Kind.CONTAINER:
            if (inner := _without_defaults(child, value)) or child.presence:
                result[member] = inner
        elif value != child.default:
            result[member] = value
    return result


async def purge(table: RuleTable, host: Host) -> None:
    """Delete each rule once it has been expired for `purge-expired-after`, until cancelled."""

    def due(tree: Node) -> list[str]:
        delay = get_at(tree, _PURGE_AFTER)
        return [] if delay is None else table.expired_by(time.time() - delay)

    def purged(tree: Node) -> Node:
        # Asked again, because a commit that came first may have extended a rule.
        rest = entries_at(tree, _RULES).updated(dict.fromkeys(due(tree)))
        return set_at(tree, _RULES, rest or None)

    while True:
        await asyncio.sleep(_PURGE_CHECK_SECONDS)
        try:
            if due(host.running):
                await host.commit(purged, "Purge expired rules")
        except DataError as error:
            log.debug("expired rules are not purged yet: %s", error.message)
