"""Actions and action chains to and from the data of flowconf-actions.

The mapping follows the action table: a kind without fields is an empty leaf, one with a single
field is a leaf, and any other is a container or a list whose leaves are named after its fields.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import MISSING, fields
from enum import IntEnum
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address
from itertools import groupby
from typing import Any

from bgp_bridge.flow import actions as a
from bgp_bridge.flow.action_checks import chain_faults
from bgp_bridge.flow.action_table import KINDS, ActionKind, canonical, kind_of, node_of, spelling
from bgp_bridge.flow.actions import Action
from bgp_bridge.flow.chain import DEFAULT_SETTINGS, ActionSettings, Planned, Step
from bgp_bridge.flow.conflicts import conflicts
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.rates import as_sent, rate_text
from bgp_bridge.flow.route_target import RouteTarget
from bgp_bridge.flow.rule import Rule
from nc_server.data.tree import Node
from nc_server.errors import DataError, Path

_RATE_LIMIT = "rate-limit"
_ADDITIONAL = "additional"
_VERDICTS = frozenset({"accept", "discard"})  # The cases of one choice.
_BY_NODE = {kind.name: kind for kind in KINDS if not kind.node}
_FIELDS = {kind: fields(kind.value) for kind in KINDS}
# The leaf, the action that it makes, and how many of its units make one of the action's.
_RATE_UNITS: Mapping[str, tuple[type[a.ByteRate | a.PacketRate], int]] = {
    "bytes-per-second": (a.ByteRate, 1),
    "bits-per-second": (a.ByteRate, 8),
    "packets-per-second": (a.PacketRate, 1),
}
_STEP_OPTIONS = ("dependency_chain", "crosses_as", "crosses_confederation")


def leaf_name(field: str) -> str:
    """The YANG leaf that holds a field of a value."""
    return "as" if field == "asn" else field.replace("_", "-")


def actions_from_data(node: Node | None) -> tuple[Action, ...]:
    """Read an `actions` container. Raises InvalidRule, with fields that start inside it.

    Only the values are checked here, so that any received actions can be read back;
    `check_rule_actions` makes the other checks of a commit.
    """
    if not node:
        return ()
    if len(node) == 1 and (limit := node.get(_RATE_LIMIT)):
        return _lone_rate(*limit.items())
    return _shared(tuple(_read_actions(node)))


@lru_cache(maxsize=4096)
def _lone_rate(*leaves: tuple[str, object]) -> tuple[Action, ...]:
    """The commonest actions are looked up by their data, which hashes faster than an action."""
    try:
        return (_read_rate(dict(leaves)),)
    except InvalidRule as error:
        raise error.within(_RATE_LIMIT) from None


@lru_cache(maxsize=4096)
def _shared(actions: tuple[Action, ...]) -> tuple[Action, ...]:
    return canonical(actions)


def _read_actions(node: Node) -> Iterator[Action]:
    for name, data in node.items():
        try:
            if name == _RATE_LIMIT:
                yield _read_rate(data)
            elif name == _ADDITIONAL:
                for entry in data.values():
                    yield from _read_actions(entry)
            elif kind := _BY_NODE.get(name):
                for entry in data.values() if kind.keys else (data,):
                    yield _read_action(kind, entry)
        except InvalidRule as error:
            raise error.within(name) from None
        except ValueError as error:
            raise InvalidRule(str(error), (name,)) from None


def _read_rate(node: Node) -> Action:
    for leaf, (action, divisor) in _RATE_UNITS.items():
        if leaf in node:
            try:
                return action(asn=node.get("as", 0), rate=as_sent(float(node[leaf]) / divisor))
            except ValueError as error:
                raise InvalidRule(str(error), (leaf,)) from None
    raise InvalidRule("the rate is missing")


def _read_action(kind: ActionKind, data: Any) -> Action:
    own = _FIELDS[kind]
    if len(own) <= 1:
        return kind.value(*(_read_value(field.type, data) for field in own))
    values = {}
    for field in own:
        leaf = leaf_name(field.name)
        if leaf in data:
            values[field.name] = _read_value(field.type, data[leaf])
        elif field.default is MISSING:
            raise InvalidRule(f"{leaf} is missing")
    return kind.value(**values)


def _read_value(annotation: object, data: Any) -> object:
    if annotation is RouteTarget:
        return RouteTarget.parse(data)
    if annotation == IPv4Address | IPv6Address:
        return ip_address(data)
    if annotation is bytes:
        return bytes.fromhex(data.replace(":", ""))
    if annotation is a.VlanOperation:
        return a.VlanOperation(sum(bit for bit in a.VlanOperation if spelling(bit) in data))
    if isinstance(annotation, type) and issubclass(annotation, IntEnum):
        return next(member for member in annotation if spelling(member) == data)
    return data


@lru_cache(maxsize=4096)
def actions_to_data(actions: tuple[Action, ...]) -> Node:
    """The content of an `actions` container. Rates are the floats that travel."""
    node: dict[str, Any] = {}
    for action in actions:
        if not _place(action, node):
            more = node.setdefault(_ADDITIONAL, {})
            entry = more[len(more) + 1] = {"position": len(more) + 1}
            _place(action, entry)
    return node


def _place(action: Action, node: dict[str, Any]) -> bool:
    """Write an action into `node`, unless its place there is taken."""
    kind, name, data = kind_of(action), node_of(action), _write_action(action)
    if kind.keys:
        key = tuple(data[leaf_name(field)] for field in kind.keys)
        return node.setdefault(name, {}).setdefault(key if key[1:] else key[0], data) is data
    if name in node or (name in _VERDICTS and not _VERDICTS.isdisjoint(node)):
        return False
    node[name] = data
    return True


def _write_action(action: Action) -> Any:
    if isinstance(action, a.ByteRate | a.PacketRate):
        leaf = "bytes-per-second" if isinstance(action, a.ByteRate) else "packets-per-second"
        whole = action.rate.is_integer() and action.rate < 2**64
        rate = {leaf: int(action.rate) if whole else rate_text(action.rate)}
        return rate | {"as": action.asn} if action.asn else rate
    kind = kind_of(action)
    values = {field: getattr(action, field.name) for field in _FIELDS[kind]}
    if len(values) <= 1:
        return _write_value(next(iter(values.values()), True))
    return {
        leaf_name(field.name): _write_value(value)
        for field, value in values.items()
        if value != field.default or field.name in kind.keys
    }


def _write_value(value: object) -> object:
    match value:
        case a.VlanOperation():
            return frozenset(map(spelling, value))
        case IntEnum():
            return spelling(value)
        case bytes():
            return value.hex(":")
        case RouteTarget() | IPv4Address() | IPv6Address():
            return str(value)
    return value


def chain_from_data(node: Node, path: Path = (), *, checked: bool = True) -> tuple[Step, ...]:
    """Read the `step` list in `node`, which lies at `path`. Raises DataError.

    Unless `checked`, only the values are checked, so that any received chain can be read back.
    """
    steps = []
    for order, entry in sorted(node.get("step", {}).items()):
        options = {
            name: entry[leaf] for name in _STEP_OPTIONS if (leaf := leaf_name(name)) in entry
        }
        try:
            steps.append(Step(order, actions_from_data(entry), **options))
        except InvalidRule as error:
            raise _refusal(path, order, error) from None
    chain = tuple(steps)
    for order, fault in chain_faults(chain) if checked else ():
        raise _refusal(path, order, fault)
    return chain


def _refusal(path: Path, order: int, error: InvalidRule) -> DataError:
    return DataError("invalid-value", error.cause, path=(*path, ("step", order), *error.field))


@lru_cache(maxsize=1024)
def chain_to_data(chain: tuple[Step, ...]) -> Node:
    """A node that holds the `step` list of a chain; empty for no chain."""
    steps = {}
    # A neighbour may send one order in several containers, and the list has one entry for it.
    for order, same in groupby(chain, key=lambda step: step.order):
        parts = list(same)
        actions = tuple(action for step in parts for action in step.actions)
        entry = {"order": order, **actions_to_data(actions)}
        for step in parts:
            for name in _STEP_OPTIONS:
                if (value := getattr(step, name)) != Step._field_defaults[name]:
                    entry.setdefault(leaf_name(name), value)
        steps[order] = entry
    return {"step": steps} if steps else {}


def planned_to_data(item: Planned) -> Node:
    """The nodes of the grouping `planned-action`."""
    node = {"order": item.order, "source": item.source.value, **actions_to_data((item.action,))}
    if item.dependency_chain:
        node["dependency-chain"] = item.dependency_chain
    return node


def effective_actions_to_data(rule: Rule, settings: ActionSettings = DEFAULT_SETTINGS) -> Node:
    """The nodes of the grouping `effective-actions`."""
    entries = {
        position: {"position": position, **planned_to_data(item)}
        for position, item in enumerate(rule.plan(settings), 1)
    }
    reasons = tuple(conflict.reason for conflict in conflicts(rule.actions, rule.chain, settings))
    return {"effective-action": entries} | ({"action-conflict": reasons} if reasons else {})


def settings_from_data(node: Node) -> ActionSettings:
    """Read the leaves of the grouping `action-settings` from the node that uses it."""
    return ActionSettings(
        node.get("extended-community-order", DEFAULT_SETTINGS.community_order),
        a.Accept() if node.get("fsv2-default-action") == "accept" else a.Discard(),
    )


@lru_cache(maxsize=4096)
def route_targets_from_data(texts: tuple[str, ...]) -> tuple[RouteTarget, ...]:
    """Read a leaf-list of route targets. Raises InvalidRule."""
    try:
        return tuple(sorted(set(map(RouteTarget.parse, texts))))
    except ValueError as error:
        raise InvalidRule(str(error), ("route-target",)) from None


def route_targets_to_data(targets: Iterable[RouteTarget]) -> tuple[str, ...]:
    """A leaf-list of route targets."""
    return tuple(map(str, targets))
