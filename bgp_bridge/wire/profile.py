"""What a neighbour can take, and the dialects it speaks.

Legal rules reset some routers and are misread by others. A profile states those limits as data:
the codecs send a rule in the neighbour's dialect, or say why they cannot.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum


class Ipv6Offset(StrEnum):
    """How an IPv6 prefix with a non-zero offset is written."""

    RFC8956 = "rfc8956"  # Only the bits from the offset on.
    WHOLE_OCTETS = "whole-octets"  # As RFC 8956, but the offset must be a multiple of 8.
    FROM_BIT_ZERO = "from-bit-zero"  # The skipped leading bits are sent too.
    UNSUPPORTED = "unsupported"


class RedirectIpForm(StrEnum):
    """Where the target of a redirect to an address travels."""

    COMMUNITY = "community"  # Inside community 0x010c or 0x000c.
    NEXT_HOP = "next-hop"  # In the route's next hop, flagged by community 0x0800.


class Ipv6RedirectForm(StrEnum):
    """The community type of a redirect to a VRF that has an IPv6 route target."""

    RFC8956 = "rfc8956"  # 0x000d
    GOBGP = "gobgp"  # 0x800b


class L2Layout(StrEnum):
    """The layout of L2VPN flowspec NLRI (AFI 25, SAFI 134)."""

    L2VPN_21 = "l2vpn-21"
    GOBGP = "gobgp"


class Fsv2Layout(StrEnum):
    """The draft revision that FSv2 NLRI follow. The bytes do not tell them apart."""

    IP_BASIC_00 = "ip-basic-00"
    DRAFT_2021 = "draft-2021"


@dataclass(frozen=True, slots=True)
class Profile:
    """The limits and dialects of one neighbour. Field names are those of the YANG leaves."""

    max_nlri_length: int | None = None
    """Longest FSv1 NLRI, in octets after its length field."""
    max_terms: int | None = None
    """Most operator and value pairs in one component."""
    constant_operators: bool = True
    """Whether it reads the numeric operators "true" and "false" rightly."""
    not_equal_operator: bool = True
    """Whether it takes "!=". If not, a list that has one is sent as the same set of ranges."""
    wide_values: bool = True
    """Whether it takes a number sent wider than its field. Only relayed routes have those."""
    prefix_padding: bool = True
    """Whether it takes set bits after the end of a prefix. Only relayed routes have those."""
    ipv6_dont_fragment: bool = True
    """Whether it takes the don't-fragment bit in an IPv6 rule."""
    ipv6_offset: Ipv6Offset = Ipv6Offset.RFC8956
    l2_layout: L2Layout = L2Layout.L2VPN_21
    fsv2_layout: Fsv2Layout = Fsv2Layout.IP_BASIC_00
    actions_in_nlri: bool = False
    """With the 2021 layout, send an action chain inside the NLRI, not in attribute 34."""
    redirect_ip: RedirectIpForm = RedirectIpForm.COMMUNITY
    ipv6_redirect_vrf: Ipv6RedirectForm = Ipv6RedirectForm.RFC8956
    ipv6_communities: bool = True
    """Whether it keeps attribute 25. One that loses it would pass a rule on without its action."""
    unsupported_actions: frozenset[str] = frozenset()
    """Kinds of action that it must not be sent, by their names in the action table."""
    zero_hold_time: bool = True
    """Whether a session with it survives a negotiated hold time of zero."""

    def __hash__(self) -> int:
        # A profile is in the key of a cache for every route, and a node has only a few.
        return hash((self.max_nlri_length, self.max_terms))


STANDARD = Profile()

# Observed with GoBGP 3.10.0, BIRD 2.0.12, FRR 8.4.4 and ExaBGP 5.0.15.
PRESETS: Mapping[str, Profile] = {
    "standard": STANDARD,
    "gobgp": Profile(
        max_nlri_length=238,
        constant_operators=False,
        ipv6_offset=Ipv6Offset.FROM_BIT_ZERO,
        l2_layout=L2Layout.GOBGP,
        ipv6_redirect_vrf=Ipv6RedirectForm.GOBGP,
        unsupported_actions=frozenset({"vlan", "tpid"}),
        zero_hold_time=False,
    ),
    "bird": Profile(
        wide_values=False,
        prefix_padding=False,
        ipv6_dont_fragment=False,
        ipv6_offset=Ipv6Offset.WHOLE_OCTETS,
    ),
    "frr": Profile(
        max_nlri_length=239,
        max_terms=5,
        not_equal_operator=False,
        constant_operators=False,
        ipv6_offset=Ipv6Offset.FROM_BIT_ZERO,
        ipv6_communities=False,
        # It skips the community, and would enforce the rule on every interface.
        unsupported_actions=frozenset({"interface-set"}),
    ),
    "exabgp": Profile(wide_values=False, ipv6_dont_fragment=False),
}
