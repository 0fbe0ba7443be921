"""Compiles the rules of a list of addresses, which differ only in their name and first prefix."""

from collections.abc import Callable
from typing import Any

from bgp_bridge.flow.checks import check_match
from bgp_bridge.flow.components import COMPONENTS, IP_KINDS
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.prefixes import parse_prefix
from bgp_bridge.flow.rule import Rule
from bgp_bridge.rules.own import OwnRule, traffic_of
from nc_server.data.reading import Shared
from nc_server.data.tree import EMPTY, Node

_PREFIX_LEAVES = {kind.value: [c.name for c in COMPONENTS[kind][:2]] for kind in IP_KINDS}


class Siblings:
    """Remembers rules of one change, and makes a later one from an earlier one that is like it.

    Every other rule, and every one with a fault, goes to `compile_one`.
    """

    def __init__(self, compile_one: Callable[[str, Node], OwnRule]) -> None:
        self._compile_one = compile_one
        self._models = Shared()

    def compile(self, name: str, entry: Node) -> OwnRule:
        """Return what `compile_one` would."""
        match = entry.get("match", EMPTY)
        kind = next(iter(match), None)
        if kind not in _PREFIX_LEAVES or len(match) > 1:
            return self._compile_one(name, entry)
        header, (destination, source) = match[kind], _PREFIX_LEAVES[kind]
        leaf = destination if destination in header else source
        prefix = header.get(leaf, "")
        key = (kind, *{**header, leaf: prefix.partition("/")[2]}.items())
        try:
            earlier, model = self._models.get(key, (None, None))
            if model and {**earlier, "name": name, "match": match} == entry:
                return _sibling(model, name, prefix)
        except (TypeError, InvalidRule):  # A component such as a payload cannot be in a key.
            return self._compile_one(name, entry)
        own = self._compile_one(name, entry)
        first: Any = own.rule.match.components[0][1]
        if prefix and not first.offset and own.rule.rd is None:
            self._models.keep(key, (entry, own))
        return own


def _sibling(model: OwnRule, name: str, prefix: str) -> OwnRule:
    order, _, like, terms, _, forms, quirk = model
    kind, components = like.match[:2]
    component = components[0][0]
    match = Match(kind, ((component, parse_prefix(prefix, component.bits)), *components[1:]))
    check_match(match)
    rule = Rule(match, *like[1:])
    return OwnRule(order, name, rule, terms, traffic_of(rule), forms.readdressed(rule), quirk)
