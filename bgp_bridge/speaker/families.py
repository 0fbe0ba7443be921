"""What differs between address families, as a table. The rest of the speaker sees only bytes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum, auto
from ipaddress import ip_address
from typing import Protocol

from bgp_bridge.speaker.marks import Mark
from bgp_bridge.speaker.routes import Path, Source
from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.codepoints import CodePoints
from bgp_bridge.wire.errors import Inexpressible, SessionReset
from bgp_bridge.wire.family import AFI_IPV4, AFI_IPV6, Family
from bgp_bridge.wire.flow_relay import relay
from bgp_bridge.wire.flow_route import action_names, check_actions, has_nlri_actions
from bgp_bridge.wire.nlri import check_nlri, destinations_of, split_nlri
from bgp_bridge.wire.nlri_scan import SCANNERS
from bgp_bridge.wire.prefixes import (
    PREFIX_FAMILIES,
    Prefix,
    decode_prefix,
    prefix_key,
    split_prefixes,
)
from bgp_bridge.wire.profile import Profile
from bgp_bridge.wire.tunnel_attribute import check_tunnel_attribute

_REDIRECT_TO_NEXT_HOP = b"\x08\x00"
_ZERO_RD = bytes(8)
_IPV4_MAPPED = bytes(10) + b"\xff\xff"


class Dialect(Protocol):
    """How one side of a session writes its routes."""

    @property
    def profile(self) -> Profile:
        """Its limits and dialects."""

    @property
    def codepoints(self) -> CodePoints:
        """Its unassigned code points."""


class NoPrefix(Enum):
    """Why a flow rule has no destination prefix."""

    OMITTED = auto()
    BY_NATURE = auto()  # L2, MPLS, SFC, or a filter type that is not known.


Destinations = Sequence[Prefix | NoPrefix]


class FamilyHandler(ABC):
    """The rules of one family. The defaults suit routes that are passed on as they came."""

    marks_withdrawals = False
    """Whether `mark_of` can find anything."""

    def __init__(self, family: Family) -> None:
        self.family = family

    @abstractmethod
    def split(self, data: bytes, profile: Profile) -> list[bytes]:
        """Cut a run of NLRI apart, leaving out those to ignore. Raises SessionReset."""

    def key(self, nlri: bytes) -> bytes:
        """What identifies the route in the RIB. It must not fail on anything `split` returns."""
        return nlri

    def withdrawal(self, nlri: bytes) -> bytes:
        """The NLRI that withdraws an announced one."""
        return nlri

    def mark_of(self, attributes: PathAttributes, dialect: Dialect) -> Mark:
        """The communities that mean something on a withdrawal, and are passed on with it."""
        return ()

    def check(self, nlri: bytes, dialect: Dialect) -> None:
        """Raise TreatAsWithdraw if an NLRI is malformed."""
        self.destinations(nlri, dialect)

    def destinations(self, nlri: bytes, dialect: Dialect) -> Destinations:
        """The prefixes that policy and validation go by. It makes the check of `check` too."""
        return ()

    def are_plain_rules(self, nlris: Sequence[bytes], dialect: Dialect) -> bool:
        """Whether a quick look finds only well-formed flow rules with a destination prefix."""
        return False

    def check_attributes(self, attributes: PathAttributes, source: Source) -> PathAttributes:
        """The attributes to keep. Raises TreatAsWithdraw or SessionReset."""
        self._check_next_hop(attributes, (4, 16, 32))
        check_tunnel_attribute(attributes)
        return attributes

    def _check_next_hop(self, attributes: PathAttributes, sizes: tuple[int, ...]) -> None:
        if len(attributes.next_hop) not in sizes:  # RFC 7606 section 7.11
            size = len(attributes.next_hop)
            raise SessionReset.bad_nlri(f"a next hop of {size} octets in {self.family}")

    def actions(self, nlri: bytes, attributes: PathAttributes, dialect: Dialect) -> frozenset[str]:
        """The names of a flow rule's actions."""
        return frozenset()

    def relay(
        self, nlri: bytes, path: Path, target: Profile, *, external: bool
    ) -> tuple[bytes, PathAttributes]:
        """A received route as another neighbour can take it. Raises Inexpressible."""
        return nlri, path.attributes

    def next_hop_for(self, local_address: str) -> bytes:
        """The next hop field that names this node. Raises Inexpressible."""
        return ip_address(local_address).packed


class PrefixHandler(FamilyHandler):
    """Unicast routes: plain, labelled and VPN."""

    def split(self, data: bytes, profile: Profile) -> list[bytes]:
        return split_prefixes(self.family, data)

    def key(self, nlri: bytes) -> bytes:
        return prefix_key(self.family, nlri)

    def withdrawal(self, nlri: bytes) -> bytes:
        return prefix_key(self.family, nlri)

    def check(self, nlri: bytes, dialect: Dialect) -> None:
        """Whatever could be split is well-formed."""

    def destinations(self, nlri: bytes, dialect: Dialect) -> Destinations:
        return (decode_prefix(self.family, nlri),)

    def check_attributes(self, attributes: PathAttributes, source: Source) -> PathAttributes:
        size = (4 if self.family.afi == AFI_IPV4 else 16) + len(_ZERO_RD) * self.family.is_vpn
        self._check_next_hop(
            attributes, (size,) if self.family.afi == AFI_IPV4 else (size, 2 * size)
        )
        check_tunnel_attribute(attributes)
        # A link-local second address means nothing on another link (RFC 2545 section 3).
        return attributes._replace(next_hop=attributes.next_hop[:size])

    def next_hop_for(self, local_address: str) -> bytes:
        address = super().next_hop_for(local_address)
        if self.family.afi == AFI_IPV4 and len(address) > 4:
            raise Inexpressible("over IPv6, an IPv4 route needs a configured next hop")
        if self.family.afi == AFI_IPV6 and len(address) == 4:
            address = _IPV4_MAPPED + address  # RFC 4659 section 3.2.1.2, RFC 4798 section 2
        return _ZERO_RD * self.family.is_vpn + address


class FlowHandler(FamilyHandler):
    """Flow specification rules of either version."""

    def split(self, data: bytes, profile: Profile) -> list[bytes]:
        return split_nlri(self.family, data, profile)

    def check(self, nlri: bytes, dialect: Dialect) -> None:
        check_nlri(self.family, nlri, dialect.profile, dialect.codepoints)
        self._check_nlri_actions(nlri, dialect)

    def destinations(self, nlri: bytes, dialect: Dialect) -> Destinations:
        found = destinations_of(self.family, nlri, dialect.profile, dialect.codepoints)
        self._check_nlri_actions(nlri, dialect)
        return [
            Prefix(afi, rd or b"", prefix.address, prefix.length)
            if afi and prefix
            else (NoPrefix.OMITTED if afi else NoPrefix.BY_NATURE)
            for afi, rd, prefix in found
        ]

    def are_plain_rules(self, nlris: Sequence[bytes], dialect: Dialect) -> bool:
        scanner = SCANNERS.get(self.family)
        return bool(scanner and scanner.all_addressed(nlris, dialect.profile, dialect.codepoints))

    def _check_nlri_actions(self, nlri: bytes, dialect: Dialect) -> None:
        if self.family.flow_version == 2 and has_nlri_actions(self.family, dialect.profile):
            self.actions(nlri, PathAttributes(), dialect)

    def check_attributes(self, attributes: PathAttributes, source: Source) -> PathAttributes:
        # A next hop is ignored (RFC 8955 section 4), unless it is the target of a redirect.
        if attributes.next_hop and not (
            self.family.flow_version == 1
            and any(each.startswith(_REDIRECT_TO_NEXT_HOP) for each in attributes.ext_communities)
        ):
            attributes = attributes._replace(next_hop=b"")
        check_actions(
            self.family, attributes, source.profile, source.codepoints, external=source.external
        )
        return attributes

    def actions(self, nlri: bytes, attributes: PathAttributes, dialect: Dialect) -> frozenset[str]:
        return action_names(self.family, nlri, attributes, dialect.profile, dialect.codepoints)

    def relay(
        self, nlri: bytes, path: Path, target: Profile, *, external: bool
    ) -> tuple[bytes, PathAttributes]:
        profile, codepoints = path.source.profile, path.source.codepoints
        return relay(
            self.family, nlri, path.attributes, profile, target, codepoints, external=external
        )


def standard_handlers() -> dict[Family, FamilyHandler]:
    """The families that every speaker carries. One with no handler is never offered."""
    rules = [FlowHandler(family) for family in Family if family.flow_version]
    routes = [PrefixHandler(family) for family in Family if family in PREFIX_FAMILIES]
    return {handler.family: handler for handler in (*rules, *routes)}
