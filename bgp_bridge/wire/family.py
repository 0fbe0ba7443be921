"""The address families that a session can carry, and their numbers on the wire."""

from __future__ import annotations

from enum import Enum
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bgp_bridge.wire.codepoints import CodePoints

AFI_IPV4 = 1
AFI_IPV6 = 2
AFI_L2 = 6
AFI_L2VPN = 25
AFI_SFC = 31


class Family(Enum):
    """An AFI and SAFI pair. The value is the name of its YANG identity."""

    afi: int
    is_vpn: bool
    """Whether the NLRI is qualified by a route distinguisher and chosen by route target."""
    flow_version: int | None
    """1 or 2 for a flow specification family, None for any other."""
    _safi: int | None

    IPV4_FLOWSPEC = "ipv4-flowspec", AFI_IPV4, 133, 1
    IPV6_FLOWSPEC = "ipv6-flowspec", AFI_IPV6, 133, 1
    IPV4_VPN_FLOWSPEC = "ipv4-vpn-flowspec", AFI_IPV4, 134, 1
    IPV6_VPN_FLOWSPEC = "ipv6-vpn-flowspec", AFI_IPV6, 134, 1
    L2_FLOWSPEC = "l2-flowspec", AFI_L2, 133, 1
    L2VPN_FLOWSPEC = "l2vpn-flowspec", AFI_L2VPN, 134, 1
    IPV4_TUNNEL_FLOWSPEC = "ipv4-tunnel-flowspec", AFI_IPV4, 77, 1
    IPV6_TUNNEL_FLOWSPEC = "ipv6-tunnel-flowspec", AFI_IPV6, 77, 1
    L2_TUNNEL_FLOWSPEC = "l2-tunnel-flowspec", AFI_L2, 77, 1
    IPV4_FSV2 = "ipv4-fsv2", AFI_IPV4, None, 2
    IPV6_FSV2 = "ipv6-fsv2", AFI_IPV6, None, 2
    IPV4_VPN_FSV2 = "ipv4-vpn-fsv2", AFI_IPV4, None, 2
    IPV6_VPN_FSV2 = "ipv6-vpn-fsv2", AFI_IPV6, None, 2
    L2_FSV2 = "l2-fsv2", AFI_L2, None, 2
    L2VPN_FSV2 = "l2vpn-fsv2", AFI_L2VPN, None, 2
    SFC_FSV2 = "sfc-fsv2", AFI_SFC, None, 2
    SFC_VPN_FSV2 = "sfc-vpn-fsv2", AFI_SFC, None, 2
    IPV4_UNICAST = "ipv4-unicast", AFI_IPV4, 1
    IPV6_UNICAST = "ipv6-unicast", AFI_IPV6, 1
    IPV4_LABELED_UNICAST = "ipv4-labeled-unicast", AFI_IPV4, 4
    IPV6_LABELED_UNICAST = "ipv6-labeled-unicast", AFI_IPV6, 4
    IPV4_VPN_UNICAST = "ipv4-vpn-unicast", AFI_IPV4, 128
    IPV6_VPN_UNICAST = "ipv6-vpn-unicast", AFI_IPV6, 128
    IPV4_SDWAN = "ipv4-sdwan", AFI_IPV4, 74
    IPV6_SDWAN = "ipv6-sdwan", AFI_IPV6, 74
    EVPN = "evpn", AFI_L2VPN, 70

    def __new__(
        cls, name: str, afi: int = 0, safi: int | None = None, flow_version: int | None = None
    ) -> Family:
        member = object.__new__(cls)
        member._value_ = name
        member.afi = afi
        member._safi = safi
        member.flow_version = flow_version
        member.is_vpn = "vpn" in name
        return member

    # Families key the hottest dictionaries, and Enum's own hash is a Python function.
    __hash__ = object.__hash__

    def __str__(self) -> str:
        return str(self.value)

    def safi(self, codepoints: CodePoints) -> int:
        """The SAFI; those of FSv2 are unassigned, and so come from the configuration."""
        if self._safi is not None:
            return self._safi
        return codepoints.fsv2_vpn_safi if self.is_vpn else codepoints.fsv2_safi


def families_by_number(codepoints: CodePoints) -> dict[tuple[int, int], Family]:
    """Every family by its (AFI, SAFI)."""
    return {(family.afi, family.safi(codepoints)): family for family in Family}
