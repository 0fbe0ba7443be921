"""The RPCs and the action of flowconf-flowspec."""

from collections.abc import Iterator
from typing import Any

from bgp_bridge.flow.actions import Accept
from bgp_bridge.flow.chain import states_action
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.rule import Rule
from bgp_bridge.northbound.actions import chain_from_data
from bgp_bridge.northbound.bgp.config import family_from_data
from bgp_bridge.northbound.dialects import profile_from_data
from bgp_bridge.northbound.rule_config import RuleConfig
from bgp_bridge.northbound.rule_status import route_to_data
from bgp_bridge.northbound.rules import (
    FLOWSPEC,
    refusal,
    rule_from_data,
    rule_to_data,
    rules_to_config,
)
from bgp_bridge.rules.filters import FilterTable
from bgp_bridge.speaker.routes import Announcement
from bgp_bridge.wire.action_communities import with_communities
from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.errors import Inexpressible, ProtocolError
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.flow_route import decode_route, encode_rule, encode_rule_nlri
from bgp_bridge.wire.nlri import families_for, split_nlri
from bgp_bridge.wire.profile import Profile
from nc_server.backend import Call
from nc_server.data import EMPTY, Node, get_at, put
from nc_server.errors import DataError, Path
from nc_server.pacing import pause, run_paced
from nc_server.schema import Schema

_ENCODE: Path = ("flowconf-flowspec:encode-rule",)
_DECODE: Path = ("flowconf-flowspec:decode-nlri",)


def attributes_to_data(attributes: PathAttributes) -> dict[str, Any]:
    """The nodes of the grouping `action-octets`."""
    communities = (*attributes.ext_communities, *attributes.ipv6_ext_communities)
    nodes = {
        "extended-community": tuple(community.hex() for community in communities),
        "community-container": (attributes.container or b"").hex(),
        "next-hop": attributes.next_hop.hex(),
    }
    return {name: value for name, value in nodes.items() if value}


def _attributes_from_data(node: Node) -> PathAttributes:
    attributes = PathAttributes(
        next_hop=bytes.fromhex(node.get("next-hop", "")),
        container=bytes.fromhex(node.get("community-container", "")) or None,
    )
    return with_communities(attributes, map(bytes.fromhex, node.get("extended-community", ())))


def _flow_family(node: Node, path: Path) -> Family:
    family = family_from_data(node["family"])
    if not family.flow_version:
        cause = f"{family} is not a flow specification family"
        raise DataError("invalid-value", cause, path=(*path, "family"))
    return family


class RuleOperations:
    """Encodes, decodes and adopts rules in the context of one node."""

    def __init__(self, config: RuleConfig, filters: FilterTable) -> None:
        self._config = config
        self._filters = filters

    async def encode_rule(self, call: Call) -> Node:
        """The RPC `encode-rule`."""
        node = call.input
        steps = node.get("action-chain", EMPTY)
        chain = chain_from_data(steps, (*_ENCODE, "action-chain"), checked=False)
        try:
            rule = rule_from_data(node, chain, lenient=True)
        except InvalidRule as error:
            raise refusal(error, _ENCODE) from None
        asked = [_flow_family(node, _ENCODE)] if "family" in node else None
        routes, reasons = {}, []
        for family in asked or filter(None, families_for(rule.match, rule.rd)):
            try:
                route = self._encode(rule, family, profile_from_data(node))
            except Inexpressible as error:
                reasons.append(f"{family}: {error.reason}")
            else:
                routes[route["family"]] = route
        if not routes:
            cause = "; ".join(reasons) or "name the family for an unknown filter type"
            raise DataError("invalid-value", cause, path=_ENCODE)
        return {"route": routes}

    def _encode(self, rule: Rule, family: Family, profile: Profile) -> Node:
        codepoints = self._config.context.codepoints
        if rule.actions or rule.chain:
            nlri, attributes = encode_rule(rule, family, profile, codepoints)
        else:
            nlri, attributes = encode_rule_nlri(rule, family, profile, codepoints), PathAttributes()
        route = route_to_data(Announcement(family, nlri, attributes))
        return route | attributes_to_data(attributes)

    async def decode_nlri(self, call: Call) -> Node:
        """The RPC `decode-nlri`."""
        try:
            rules = await run_paced(lambda: list(self._decode(call.input)))
        except ProtocolError as error:
            raise DataError("invalid-value", str(error), path=(*_DECODE, "nlri")) from None
        return {"rule": {n: {"position": n, **rule} for n, rule in enumerate(rules, 1)}}

    def _decode(self, node: Node) -> Iterator[Node]:
        family, profile = _flow_family(node, _DECODE), profile_from_data(node)
        attributes, codepoints = _attributes_from_data(node), self._config.context.codepoints
        for nlri in split_nlri(family, bytes.fromhex(node["nlri"]), profile):
            yield from map(
                rule_to_data, decode_route(family, nlri, attributes, profile, codepoints)
            )
            pause()

    async def adopt(self, schema: Schema, call: Call) -> None:
        """The action `adopt` of a filter."""
        (key,), name = call.keys, call.input["name"]
        path = (FLOWSPEC, "filters", ("filter", key))
        await run_paced(self._filters.catch_up, pause)
        entry = self._filters.get(key)
        if entry is None:
            raise DataError("data-missing", "this node holds no such filter", path=path)
        if entry.owner:
            raise DataError("data-exists", "the filter already is a rule of this node", path=path)
        rule = entry.rule._replace(order=entry.order)
        if not states_action(rule.actions, rule.chain):
            # A rule must state its actions, so write out what its version does without any.
            settings = self._config.context.settings
            default = settings.fsv2_default if entry.family.flow_version == 2 else Accept()
            rule = rule._replace(actions=(*rule.actions, default))
        lists = rules_to_config({name: rule})
        lists["rule"][name].update(call.input)

        def add(running: Node) -> Node:
            for member, entries in lists.items():
                target = (FLOWSPEC, (member, name))
                if get_at(running, target) is not None:
                    raise DataError("data-exists", "the name is in use", path=target)
                running = put(schema, running, target, entries[name])
            return running

        await call.commit(add, f"Adopt the received filter {key}")
