"""BGP messages and NLRI as YANG data, for `flowconf decode`."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from ipaddress import IPv4Address, ip_address
from typing import Any

from bgp_bridge.flow.rd import RD_SIZE, format_rd
from bgp_bridge.flow.rule import Rule
from bgp_bridge.northbound.rules import rules_to_config
from bgp_bridge.speaker.policy import format_community
from bgp_bridge.wire import messages, prefixes
from bgp_bridge.wire.attribute_codec import decode_attributes
from bgp_bridge.wire.attributes import PathAttributes, format_as_path
from bgp_bridge.wire.codepoints import CodePoints
from bgp_bridge.wire.errors import ProtocolError
from bgp_bridge.wire.family import Family, families_by_number
from bgp_bridge.wire.flow_route import decode_route
from bgp_bridge.wire.messages import MessageType, Notification, RouteRefresh
from bgp_bridge.wire.nlri import split_nlri
from bgp_bridge.wire.open import FamilyNumber, Open
from bgp_bridge.wire.profile import Profile
from bgp_bridge.wire.sdwan_nlri import SDWAN_FAMILIES
from bgp_bridge.wire.update import Block, split_update
from flowconf.errors import Refused
from flowconf.messages_evpn import evpn_routes
from flowconf.messages_sdwan import sdwan_attributes, sdwan_routes
from flowconf.model import FLOWSPEC, MESSAGES
from nc_server.data import Node

_USUAL_LOCAL_PREFERENCE = 100
_WITHDRAWN: Node = {"enabled": False, "description": "Withdrawn"}


def _present(members: Node) -> dict[str, Any]:
    return {name: value for name, value in members.items() if value not in (None, "", (), [], {})}


@dataclass
class Decoder:
    """Collects what some input says, as a neighbour with these settings would mean it."""

    profile: Profile
    codepoints: CodePoints
    four_octet_as: bool = True
    _messages: list[Node] = field(default_factory=list)
    _rules: dict[str, Rule] = field(default_factory=dict)
    _rule_extras: dict[str, Node] = field(default_factory=dict)
    _only_rules: bool = True

    def read_messages(self, data: bytes) -> None:
        """Read whole messages. Raises Refused."""
        framer = messages.Framer(messages.MAX_EXTENDED_LENGTH)
        try:
            for kind, body in framer.feed(data):
                self._messages.append(self._message(kind, body))
            if framer.unread:
                raise ProtocolError(f"it is cut short, after {len(framer.unread)} octets")
        except ProtocolError as error:
            raise Refused(f"message {len(self._messages) + 1}: {error}") from None

    def read_nlri(self, family: Family, data: bytes) -> None:
        """Read NLRI, each with its length field. Raises Refused."""
        block = Block((family.afi, family.safi(self.codepoints)), data)
        try:
            routes = list(self._routes(block, PathAttributes()))
        except ProtocolError as error:
            raise Refused(str(error)) from None
        self._messages.append({"update": {"announced": routes}})

    def tree(self, everything: bool = False) -> Node:
        """Return the rules as configuration, and the messages too if they held more than rules."""
        tree: dict[str, Node] = {}
        if self._rules:
            config = rules_to_config(self._rules)
            rules = {n: entry | self._rule_extras[n] for n, entry in config["rule"].items()}
            tree[FLOWSPEC] = {**config, "rule": rules}
        if everything or not self._only_rules or not self._rules:
            listed = {n: {"position": n, **entry} for n, entry in enumerate(self._messages, 1)}
            tree[MESSAGES] = {"message": listed}
        return tree

    def _message(self, kind: MessageType, body: bytes) -> Node:
        if kind is MessageType.UPDATE:
            return {"update": self._update(body)}
        self._only_rules = False
        if kind is MessageType.OPEN:
            return {"open": self._open(Open.decode(body))}
        if kind is MessageType.NOTIFICATION:
            return {"notification": _notification(Notification.decode(body))}
        if kind is MessageType.ROUTE_REFRESH:
            afi, safi, subtype = RouteRefresh.decode(body)
            return {"route-refresh": {"family": self._name((afi, safi)), "subtype": subtype}}
        return {"keepalive": True}

    def _family(self, number: FamilyNumber) -> Family | None:
        return families_by_number(self.codepoints).get(number)

    def _name(self, number: FamilyNumber) -> str:
        return str(self._family(number) or f"{number[0]}/{number[1]}")

    def _open(self, message: Open) -> Node:
        restart = message.graceful_restart
        return _present(
            {
                "as": message.asn,
                "hold-time": message.hold_time,
                "router-id": str(IPv4Address(message.router_id)),
                "family": tuple(map(self._name, message.families)),
                "four-octet-as": message.four_octet_as or None,
                "route-refresh": message.route_refresh or None,
                "extended-messages": message.extended_messages or None,
                "graceful-restart": restart
                and {
                    "restart-time": restart.restart_time,
                    "restarted": restart.restarted,
                    "family": tuple(map(self._name, restart.families)),
                    "forwarding-preserved": tuple(
                        self._name(family) for family, kept in restart.families.items() if kept
                    ),
                },
                "other-capability": [_coded(*other) for other in message.other_capabilities],
            }
        )

    def _update(self, body: bytes) -> Node:
        update = split_update(body)
        if update.end_of_rib:
            self._only_rules = False
            return {"end-of-rib": self._name(update.end_of_rib)}
        marks = b"" if update.announced else update.attributes
        withdrawn = [r for block in update.withdrawn for r in self._routes(block, None, marks)]
        announced: list[Node] = []
        described: Node = {}
        for block in update.announced:
            attributes, discarded = decode_attributes(
                update.attributes, four_octet_as=self.four_octet_as, next_hop=block.next_hop
            )
            hop = _present({"next-hop": _next_hop(attributes.next_hop)})
            announced += ({**route, **hop} for route in self._routes(block, attributes))
            sdwan = sdwan_attributes(attributes, self.codepoints)
            described = _present(_attributes(attributes) | {"sdwan": sdwan, "discarded": discarded})
        return _present({"withdrawn": withdrawn, "announced": announced, "attributes": described})

    def _routes(
        self, block: Block, attributes: PathAttributes | None, marks: bytes = b""
    ) -> Iterator[Node]:
        """Describe the routes of a block; with no attributes they are withdrawn, with `marks`."""
        family = self._family(block.family)
        if family and family.flow_version:
            for nlri in split_nlri(family, block.nlri, self.profile):
                names = tuple(self._add_rules(family, nlri, attributes))
                yield {"family": str(family), "nlri": nlri.hex(), "rule": names}
            return
        self._only_rules = False
        if family and family in prefixes.PREFIX_FAMILIES:
            for nlri in prefixes.split_prefixes(family, block.nlri):
                yield _prefix_route(family, nlri, announced=attributes is not None)
        elif family is Family.EVPN:
            yield from evpn_routes(block.nlri, attributes, marks, self.codepoints)
        elif family and family in SDWAN_FAMILIES:
            yield from sdwan_routes(family, block.nlri)
        else:
            yield _present({"family": self._name(block.family), "nlri": block.nlri.hex()})

    def _add_rules(
        self, family: Family, nlri: bytes, attributes: PathAttributes | None
    ) -> Iterator[str]:
        carried = PathAttributes() if attributes is None else attributes
        for rule in decode_route(family, nlri, carried, self.profile, self.codepoints):
            # Rules are listed by name, so the zeros keep them in the order of the input.
            name = f"rule-{len(self._rules) + 1:06}"
            self._rules[name] = rule
            self._rule_extras[name] = _WITHDRAWN if attributes is None else _tags(carried)
            yield name


def _notification(message: Notification) -> Node:
    members = {"code": message.code, "subcode": message.subcode, "meaning": str(message)}
    return _present({**members, "data": message.data.hex()})


def _coded(code: int, value: bytes) -> Node:
    return _present({"code": code, "value": value.hex()})


def _next_hop(octets: bytes) -> str:
    address = octets[RD_SIZE:] if len(octets) in (RD_SIZE + 4, RD_SIZE + 16) else octets
    return str(ip_address(address)) if len(address) in (4, 16) else octets.hex()


def _prefix_route(family: Family, nlri: bytes, announced: bool) -> Node:
    prefix = prefixes.decode_prefix(family, nlri)
    return _present(
        {
            "family": str(family),
            "nlri": nlri.hex(),
            "prefix": str(prefix.network),
            "route-distinguisher": format_rd(prefix.rd) if prefix.rd else None,
            "label": prefixes.decode_label(family, nlri) if announced else None,
        }
    )


def _tags(attributes: PathAttributes) -> Node:
    """The attributes that a configured rule can state, besides its actions."""
    usual = attributes.local_pref == _USUAL_LOCAL_PREFERENCE
    return _present(
        {
            "community": tuple(dict.fromkeys(map(format_community, attributes.communities))),
            "large-community": tuple(
                dict.fromkeys(map(format_community, attributes.large_communities))
            ),
            "local-preference": None if usual else attributes.local_pref,
        }
    )


def _attributes(attributes: PathAttributes) -> dict[str, Any]:
    aggregator, originator = attributes.aggregator, attributes.originator_id
    extended = (*attributes.ext_communities, *attributes.ipv6_ext_communities)
    return {
        **_tags(attributes),
        "origin": attributes.origin.name.lower(),
        "as-path": format_as_path(attributes.as_path),
        "med": attributes.med,
        "local-preference": attributes.local_pref,
        "atomic-aggregate": attributes.atomic_aggregate or None,
        "aggregator": aggregator and f"{aggregator[0]} {IPv4Address(aggregator[1])}",
        "originator": None if originator is None else str(IPv4Address(originator)),
        "cluster-list": tuple(str(IPv4Address(cluster)) for cluster in attributes.cluster_list),
        "extended-community": tuple(community.hex() for community in extended),
        "community-container": (attributes.container or b"").hex(),
        "tunnel-encapsulation": (attributes.tunnel_encapsulation or b"").hex(),
        "other": [_coded(*other) for other in attributes.unknown],
    }
