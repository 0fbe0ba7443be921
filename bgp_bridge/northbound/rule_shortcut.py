"""Compiles the usual rule, an IP match with unordered actions, without building its match."""

import math
from collections.abc import Callable
from typing import NamedTuple

from bgp_bridge.flow.action_checks import check_rule_actions
from bgp_bridge.flow.actions import Action, ByteRate, PacketRate
from bgp_bridge.flow.chain import ActionSettings
from bgp_bridge.flow.components import IP_KINDS, Kind
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.rule import Rule
from bgp_bridge.northbound.actions import actions_from_data
from bgp_bridge.northbound.match_octets import Layout, Unusual
from bgp_bridge.northbound.rules import terms_from_data
from bgp_bridge.rules.own import DEFAULT_ORDER, OTHER, Forms, OwnRule, fate_of
from bgp_bridge.wire.action_communities import rate_attributes
from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.codepoints import CodePoints
from bgp_bridge.wire.errors import Inexpressible
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.flow_route import encode_rule_attributes
from bgp_bridge.wire.nlri import families_for
from nc_server.data.reading import Shared
from nc_server.data.tree import EMPTY, Node

_IP_KINDS = {kind.value: kind for kind in IP_KINDS}
_UNUSUAL_NODES = frozenset(
    {"action-chain", "dependent-chain", "identifier", "route-distinguisher", "route-target"}
)


class _Kind(NamedTuple):
    """What is known of the rules whose matches have one set of leaves."""

    layout: Layout
    fsv2: Family
    fsv1: Family
    effects: Shared
    """By the `id` of an `actions` node, which equal nodes mostly share."""


class Shortcut:
    """Compiles the rules of one change. An unusual or faulty one goes to `compile_one`."""

    def __init__(
        self,
        compile_one: Callable[[str, Node], OwnRule],
        settings: ActionSettings,
        codepoints: CodePoints,
    ) -> None:
        self._compile_one = compile_one
        self._settings = settings
        self._codepoints = codepoints
        self._kinds = Shared()
        self._effects = {kind: Shared() for kind in IP_KINDS}

    def compile(self, name: str, entry: Node) -> OwnRule:
        """Return what `compile_one` would."""
        match = entry.get("match", EMPTY)
        if len(match) == 1 and _UNUSUAL_NODES.isdisjoint(entry):
            ((container, header),) = match.items()
            key = (container, *header)
            if (kind := self._kinds.get(key, key)) is key:
                kind = self._kinds.keep(key, self._kind(container, tuple(header)))
            if kind:
                try:
                    return self._usual(name, entry, header, kind)
                except (Unusual, InvalidRule, Inexpressible):
                    pass
        return self._compile_one(name, entry)

    def _kind(self, container: str, leaves: tuple[str, ...]) -> _Kind | None:
        try:
            kind = _IP_KINDS[container]
            layout = Layout(kind, leaves)
        except (KeyError, Unusual):
            return None
        fsv2, fsv1 = families_for(Match(kind), None)
        assert fsv2 and fsv1
        return _Kind(layout, fsv2, fsv1, self._effects[kind])

    def _usual(self, name: str, entry: Node, header: Node, kind: _Kind) -> OwnRule:
        layout, fsv2, fsv1, effects = kind
        terms = terms_from_data(entry)
        if terms.version == 2:
            raise Unusual
        node = entry.get("actions")
        # The node is kept with its effect, so that its id stays its own.
        _, actions, attributes, fate = effects.get(id(node)) or effects.keep(
            id(node), (node, *self._effect(node, fsv1))
        )
        nlri, traffic, destination, quirk = layout.encode(header)
        order = entry.get("order", DEFAULT_ORDER)
        route = fsv1, nlri, attributes
        forms = Forms.of_route(route, fsv2, actions, order, terms, self._codepoints)
        only = layout.only_destination
        fields = order, name, terms, traffic, forms, quirk, fate, destination, only, None
        return tuple.__new__(OwnRule, fields)

    def _effect(
        self, node: Node | None, family: Family
    ) -> tuple[tuple[Action, ...] | None, PathAttributes, int]:
        actions = actions_from_data(node)
        first = actions[0] if len(actions) == 1 else None
        if isinstance(first, ByteRate | PacketRate) and math.isfinite(first.rate):
            return None, rate_attributes(first), OTHER
        rule = Rule(Match(Kind.UNKNOWN), actions, order=DEFAULT_ORDER)
        check_rule_actions(rule, self._settings)
        attributes = encode_rule_attributes(rule, family, codepoints=self._codepoints)
        return actions, attributes, fate_of(rule)
