"""The code points that the drafts leave unassigned, and the values we use for them.

Every default lies in a private or experimental range. Two speakers understand each other only
when they agree on all of them, so each is a setting.
"""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class CodePoints:
    """One value for each unassigned code point. Field names are those of the YANG leaves."""

    fsv2_safi: int = 241
    fsv2_vpn_safi: int = 242
    fsv2_capability: int = 239
    action_container: int = 0xFF01
    chain_operation_community: int = 0x8F01
    mpls_label_community: int = 0x8F10
    nrp_id_community: int = 0x8F11
    group_id_community: int = 0x8F12
    vlan_community: int = 0x8F16
    tpid_community: int = 0x8F17
    binding_sync_community: int = 0x8F40
    associated_gateway_sub_tlv: int = 253

    def __hash__(self) -> int:
        # These are in the key of a cache for every route, and a node has one set at a time.
        return self.fsv2_safi


DEFAULT_CODEPOINTS = CodePoints()
