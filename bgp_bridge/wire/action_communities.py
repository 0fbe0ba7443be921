"""Unordered actions and route targets as extended communities (attributes 16 and 25)."""

import struct
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address

from bgp_bridge.flow import actions as a
from bgp_bridge.flow.action_table import (
    KIND_NAMED,
    KINDS,
    TRAFFIC_ACTION,
    ActionKind,
    Effect,
    canonical,
    kind_of,
)
from bgp_bridge.flow.actions import Action
from bgp_bridge.flow.route_target import RouteTarget, TargetForm
from bgp_bridge.wire.action_layout import pack, traffic_actions, traffic_flags, unpack
from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.codepoints import CodePoints
from bgp_bridge.wire.errors import Inexpressible
from bgp_bridge.wire.profile import Ipv6RedirectForm, Profile, RedirectIpForm

_ROUTE_TARGET = 0x02
_NON_TRANSITIVE = 0x4000
_TRAFFIC_ACTION = 0x8007
_REDIRECT_VRF = {TargetForm.AS2: 0x8008, TargetForm.IPV4: 0x8108, TargetForm.AS4: 0x8208}
_REDIRECT_VRF_IPV6 = {Ipv6RedirectForm.RFC8956: 0x000D, Ipv6RedirectForm.GOBGP: 0x800B}
_REDIRECT_IPV4 = 0x010C
_REDIRECT_IPV6 = 0x000C
_REDIRECT_NEXT_HOP = 0x0800
_IPV6_CHAIN_OPERATION = 0x0001
_COPY = 0x01
_IN_NEXT_HOP = RedirectIpForm.NEXT_HOP  # Reading an Enum member is slow.
_RATE = struct.Struct("!HHf")
_RATE_TYPES = {kind.value: kind.community for kind in KINDS if kind.effect is Effect.LIMIT}

_TARGET_FORMS = {number: form for form, number in _REDIRECT_VRF.items()}
# Suggested by flowspec-l2vpn-21, and sent by some implementations.
_ALSO_ACCEPTED = {0x080A: "vlan", 0x080B: "tpid", 0x0702 | _NON_TRANSITIVE: "interface-set"}

# The interface set needs a direction, and the SFC classifier must stand alone in FSv1.
_FALLIBLE_TYPES = frozenset(number.to_bytes(2) for number in (0x0702, 0x4702, 0x800D))

ASSIGNED_TYPES = frozenset(
    {_TRAFFIC_ACTION, _REDIRECT_IPV4, _REDIRECT_NEXT_HOP, *_TARGET_FORMS}
    | {kind.community for kind in KINDS if isinstance(kind.community, int)}
    | {0x0702 | _NON_TRANSITIVE}
)
"""The action communities whose numbers are not ours to choose."""

# Types that IANA has given to route targets, colours, EVPN, OSPF, EIGRP, L2VPN and the like. Any
# other community that we cannot read may be an action, and an FSv2 route that is wrongly taken to
# have none drops traffic.
_NOT_ACTION_CLASSES = frozenset({0x00, 0x01, 0x02, 0x03, 0x04, 0x05, 0x06, 0x88})
_NOT_ACTION_TYPES = frozenset({0x8000, 0x8005, 0x800A})


def encode_communities(
    actions: Iterable[Action], version: int, profile: Profile, codepoints: CodePoints
) -> PathAttributes:
    """Attributes that carry these actions and nothing else. Raises Inexpressible."""
    communities: list[bytes] = []
    next_hop = b""
    actions = tuple(actions)
    in_next_hop = version == 1 and profile.redirect_ip is _IN_NEXT_HOP
    for action in actions:
        if in_next_hop and isinstance(action, a.RedirectIp | a.MirrorIp):
            if next_hop:
                raise Inexpressible("the neighbour takes a redirect in the one next hop; two exist")
            next_hop = action.address.packed
            copy = isinstance(action, a.MirrorIp)
            communities.append(_REDIRECT_NEXT_HOP.to_bytes(2) + copy.to_bytes(6))
        elif isinstance(action, a.Unknown) or kind_of(action).type != TRAFFIC_ACTION:
            communities.append(_encode(action, profile, codepoints))
        elif version == 2 or not isinstance(action, a.Accept):
            communities.append(_TRAFFIC_ACTION.to_bytes(2) + traffic_flags(actions).to_bytes(6))
    short, long = _by_length(communities)
    return PathAttributes(next_hop=next_hop, ext_communities=short, ipv6_ext_communities=long)


def rate_attributes(action: a.ByteRate | a.PacketRate) -> PathAttributes:
    """What `encode_communities` gives for a lone rate, which often differs from rule to rule."""
    community = _RATE.pack(_RATE_TYPES[type(action)], action.asn, action.rate)
    return PathAttributes(ext_communities=(community,))


def with_communities(attributes: PathAttributes, communities: Iterable[bytes]) -> PathAttributes:
    """Add communities, each once, to the attribute that their length calls for."""
    short, long = _by_length(
        (*attributes.ext_communities, *attributes.ipv6_ext_communities, *communities)
    )
    return attributes._replace(ext_communities=short, ipv6_ext_communities=long)


def _by_length(communities: Sequence[bytes]) -> tuple[tuple[bytes, ...], tuple[bytes, ...]]:
    if len(communities) == 1 and len(communities[0]) == 8:
        return tuple(communities), ()
    short: dict[bytes, None] = {}
    long: dict[bytes, None] = {}
    for community in communities:
        (short if len(community) == 8 else long)[community] = None
    return tuple(short), tuple(long)


def _encode(action: Action, profile: Profile, codepoints: CodePoints) -> bytes:
    kind = kind_of(action)
    if kind.community is not None:
        number = _community_type(kind.community, codepoints)
        if isinstance(action, a.InterfaceSet):
            number |= 0 if action.transitive else _NON_TRANSITIVE
            action = _directions_swapped(action)
        return number.to_bytes(2) + pack(action, kind.community_layout or kind.layout)
    match action:
        case a.Discard():
            return _encode(a.ByteRate(rate=0.0), profile, codepoints)
        case a.RedirectVrf(target):
            number = _REDIRECT_VRF.get(target.form) or _REDIRECT_VRF_IPV6[profile.ipv6_redirect_vrf]
            return number.to_bytes(2) + target.value
        case a.RedirectIp(address) | a.MirrorIp(address):
            number = _REDIRECT_IPV4 if address.version == 4 else _REDIRECT_IPV6
            return number.to_bytes(2) + address.packed + isinstance(action, a.MirrorIp).to_bytes(2)
        case a.Unknown(a.Carrier.COMMUNITY | a.Carrier.IPV6_COMMUNITY, number, value):
            return number.to_bytes(2) + value
    raise Inexpressible(f"{kind.name} has no extended community: it needs an action chain")


def _community_type(community: int | str, codepoints: CodePoints) -> int:
    return community if isinstance(community, int) else int(getattr(codepoints, community))


def _directions_swapped(action: a.InterfaceSet) -> a.InterfaceSet:
    both = action.direction is a.Direction.BOTH
    return action if both else replace(action, direction=a.Direction(3 - action.direction))


@lru_cache(maxsize=16)
def _kinds_by_type(codepoints: CodePoints) -> Mapping[int, ActionKind]:
    return {number: KIND_NAMED[name] for number, name in _ALSO_ACCEPTED.items()} | {
        _community_type(kind.community, codepoints): kind for kind in KINDS if kind.community
    }


def decode_communities(
    attributes: PathAttributes, version: int, codepoints: CodePoints
) -> tuple[Action, ...]:
    """The actions in a route's communities, in any dialect. Raises TreatAsWithdraw."""
    every = (*attributes.ext_communities, *attributes.ipv6_ext_communities)
    return canonical(
        action
        for community in every
        for action in community_actions(community, attributes.next_hop, version, codepoints)
    )


def community_actions(
    community: bytes, next_hop: bytes, version: int, codepoints: CodePoints
) -> list[Action]:
    """What one community says; nothing, if it is known not to be an action."""
    number, value = int.from_bytes(community[:2]), community[2:]
    action: Action | None
    if len(community) != 8:
        if number in _REDIRECT_VRF_IPV6.values():
            return [a.RedirectVrf(RouteTarget.from_value(TargetForm.IPV6, value))]
        if number == _REDIRECT_IPV6:
            action = redirect_to(IPv6Address(value[:16]), value[-1])
        elif number == _IPV6_CHAIN_OPERATION or _may_be_action(number, codepoints):
            action = None
        else:
            return []
        return [action or a.Unknown(a.Carrier.IPV6_COMMUNITY, number, value)]
    if number == _TRAFFIC_ACTION:
        return traffic_actions(value[-1], version)
    action = _decode(number, value, next_hop if version == 1 else b"", codepoints)
    if action is None and number != _REDIRECT_IPV4 and not _may_be_action(number, codepoints):
        return []
    return [action or a.Unknown(a.Carrier.COMMUNITY, number, value)]


def _decode(number: int, value: bytes, next_hop: bytes, codepoints: CodePoints) -> Action | None:
    if number in _TARGET_FORMS:
        return a.RedirectVrf(RouteTarget.from_value(_TARGET_FORMS[number], value))
    if number == _REDIRECT_IPV4:
        return redirect_to(IPv4Address(value[:4]), value[-1])
    if number == _REDIRECT_NEXT_HOP:
        # A VPN next hop starts with a zero RD, and an IPv6 one may end with a link-local address.
        address = next_hop[8:] if len(next_hop) in (12, 24, 48) else next_hop
        usable = len(address) in (4, 16, 32, 40)
        return redirect_to(ip_address(address[:16]), value[-1]) if usable else None
    kind = _kinds_by_type(codepoints).get(number)
    action = unpack(kind, kind.community_layout or kind.layout, value) if kind else None
    if isinstance(action, a.InterfaceSet):
        return replace(_directions_swapped(action), transitive=not number & _NON_TRANSITIVE)
    return action


def redirect_to(address: IPv4Address | IPv6Address, flags: int) -> Action | None:
    """The redirect or, with the copy flag, the mirror to an address; None if that is zero."""
    if address.is_unspecified:
        return None
    return a.MirrorIp(address) if flags & _COPY else a.RedirectIp(address)


def _may_be_action(number: int, codepoints: CodePoints) -> bool:
    return number in _kinds_by_type(codepoints) or not (
        (number & ~_NON_TRANSITIVE) >> 8 in _NOT_ACTION_CLASSES
        or number in _NOT_ACTION_TYPES
        or number == codepoints.binding_sync_community
    )


def may_be_malformed(community: bytes) -> bool:
    """Whether a community is of one of the few types that can make a route malformed."""
    return community[:2] in _FALLIBLE_TYPES


def is_transitive(community: bytes) -> bool:
    """Whether a community may leave the AS (RFC 4360 section 2)."""
    return not int.from_bytes(community[:2]) & _NON_TRANSITIVE


def encode_route_target(target: RouteTarget) -> bytes:
    """The community of a route target: twenty octets for IPv6, otherwise eight."""
    form = 0 if target.form is TargetForm.IPV6 else target.form
    return bytes((form, _ROUTE_TARGET)) + target.value


def decode_route_targets(attributes: PathAttributes) -> tuple[RouteTarget, ...]:
    """The route targets among a route's communities, sorted."""
    targets = {
        RouteTarget.from_value(TargetForm(community[0]), community[2:])
        for community in attributes.ext_communities
        if community[1] == _ROUTE_TARGET and community[0] <= TargetForm.AS4
    } | {
        RouteTarget.from_value(TargetForm.IPV6, community[2:])
        for community in attributes.ipv6_ext_communities
        if community[:2] == bytes((0, _ROUTE_TARGET))
    }
    return tuple(sorted(targets))
