"""One rule while it is being read from another tool's syntax."""

from collections.abc import Iterable
from ipaddress import ip_address
from typing import Any

from bgp_bridge.flow.action_table import canonical
from bgp_bridge.flow.actions import Accept, Action, Unknown
from bgp_bridge.flow.components import COMPONENTS, Component, Kind
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.prefixes import parse_prefix
from bgp_bridge.flow.rd import parse_rd
from bgp_bridge.flow.route_target import RouteTarget
from bgp_bridge.flow.rule import Rule
from bgp_bridge.flow.values import Prefix, Term, Terms, Value, is_terms
from bgp_bridge.northbound.actions import actions_from_data
from bgp_bridge.northbound.rules import rule_to_data
from bgp_bridge.wire.action_communities import community_actions, decode_route_targets
from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS
from bgp_bridge.wire.errors import TreatAsWithdraw

_COMPONENTS = {
    kind: {component.name: component for component in COMPONENTS[kind]}
    for kind in (Kind.IPV4, Kind.IPV6, Kind.L2)
}
_LONGEST_COMMUNITY = 8


class Draft:
    """Collects the parts of a rule, under the names of the model. Methods raise ValueError."""

    def __init__(self, line: int, kind: Kind | None = None, name: str | None = None) -> None:
        """Without `kind`, the rule is IPv4 unless a prefix says otherwise."""
        self.line = line
        self.kind = kind
        self.name = name
        self.rd: bytes | None = None
        self.next_hop: str | None = None
        self.leaves: dict[str, Any] = {}
        """More children of the rule, such as `enabled`."""
        self._values: dict[str, Value] = {}
        self._actions: list[Action] = []
        self._communities: list[bytes] = []
        self._targets: set[RouteTarget] = set()

    def prefix(self, name: str, text: str, offset: int = 0) -> None:
        """Set an IP prefix. As on the wire, the bits before `offset` count for nothing."""
        kind = Kind.IPV6 if ":" in text else Kind.IPV4
        if self.kind not in (None, kind):
            raise ValueError(f"{text} does not belong in an {self.kind} rule")
        self.kind = kind
        bits = _COMPONENTS[kind][name].bits
        prefix = parse_prefix(text, bits)
        if offset and (kind is Kind.IPV4 or offset >= prefix.length):
            raise ValueError(f"{text} cannot have the offset {offset}")
        prefix = prefix._replace(offset=offset)
        self.value(name, Prefix(prefix.address & prefix.mask(bits), prefix.length, offset))

    def value(self, name: str, value: Value) -> None:
        """Set a component that a rule has once."""
        if name in self._values:
            raise ValueError(f"a rule has one {name}; write a rule for each")
        self._values[name] = value

    def tests(self, name: str, terms: Iterable[Term]) -> None:
        """Add alternatives to an operator list."""
        added: Terms = tuple(terms)
        if not added:
            raise ValueError(f"{name} has no value")
        earlier = self._values.get(name)
        self._values[name] = (*earlier, *added) if is_terms(earlier) else added

    def act(self, name: str, data: object = True) -> None:
        """Add an action, given as a child of the `actions` container."""
        self._actions += actions_from_data({name: data})

    def limit(self, unit: str, rate: float, asn: int = 0) -> None:
        """Add a rate limit in `bytes`, `bits` or `packets`. On the wire, zero is discard."""
        if rate:
            self.act("rate-limit", {f"{unit}-per-second": rate, "as": asn})
        else:
            self.act("discard")

    def extended_community(self, octets: bytes) -> None:
        """Add a raw community, which must be an action or a route target."""
        if len(octets) != _LONGEST_COMMUNITY:
            raise ValueError(f"an extended community has 8 octets, not {len(octets)}")
        self._communities.append(octets)

    def route_target(self, text: str) -> None:
        """Add a route target."""
        self._targets.add(RouteTarget.parse(text))

    def distinguisher(self, text: str) -> None:
        """Make it a VPN rule."""
        if self.rd is not None:
            raise ValueError("a rule has one route distinguisher")
        self.rd = parse_rd(text)

    def community(self, text: str) -> None:
        """Add a standard or a large community."""
        leaf = "large-community" if text.count(":") == 2 else "community"
        self.leaves[leaf] = tuple(dict.fromkeys((*self.leaves.get(leaf, ()), text)))

    def match(self) -> Match:
        """Return what the rule matches."""
        kind = self.kind or Kind.IPV4
        items = [(self._component(kind, name), value) for name, value in self._values.items()]
        return Match(kind, tuple(sorted(items, key=lambda item: item[0].number)))

    @staticmethod
    def _component(kind: Kind, name: str) -> Component:
        if name not in _COMPONENTS[kind]:
            raise ValueError(f"an {kind} rule has no {name}")
        return _COMPONENTS[kind][name]

    def entry(self) -> dict[str, Any]:
        """Return the children of the `rule` entry. With no action, an FSv1 route accepts."""
        targets = decode_route_targets(PathAttributes(ext_communities=tuple(self._communities)))
        raw = (action for octets in self._communities for action in self._carried(octets))
        rule = Rule(
            self.match(),
            canonical((*self._actions, *raw)) or (Accept(),),
            rd=self.rd,
            route_targets=tuple(sorted({*self._targets, *targets})),
        )
        return rule_to_data(rule) | self.leaves

    def _carried(self, octets: bytes) -> list[Action]:
        if decode_route_targets(PathAttributes(ext_communities=(octets,))):
            return []
        next_hop = ip_address(self.next_hop).packed if self.next_hop else b""
        try:
            actions = community_actions(octets, next_hop, 1, DEFAULT_CODEPOINTS)
        except TreatAsWithdraw as error:
            raise InvalidRule(f"the extended community {octets.hex()}: {error}") from None
        if not actions or any(isinstance(action, Unknown) for action in actions):
            raise ValueError(f"the extended community {octets.hex()} is no action that we know")
        return actions
