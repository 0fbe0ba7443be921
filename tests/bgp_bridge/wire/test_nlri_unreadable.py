"""Relaying FSv2 filters that we cannot read."""

import struct

import pytest

from bgp_bridge.wire.errors import Inexpressible
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.nlri import relay_nlri
from bgp_bridge.wire.profile import STANDARD, Ipv6Offset, Profile

OTHER_OFFSETS = Profile(ipv6_offset=Ipv6Offset.FROM_BIT_ZERO)
FEW_TERMS = Profile(max_terms=1)
TWO_WITH_OFFSETS = "01 18 08 0001  01 18 08 0002"
TWO_AND_A_LIST = "01 18 c00002  01 18 cb0071  03 04 0106 8111"


def nlri(filter_type, text):
    value = bytes.fromhex(text)
    return struct.pack("!HIQHH", 16 + len(value), 1, 0, filter_type, len(value)) + value


@pytest.mark.parametrize(
    ("family", "came", "target"),
    [
        (Family.IPV6_FSV2, nlri(1, TWO_WITH_OFFSETS), OTHER_OFFSETS),
        (Family.IPV6_FSV2, nlri(2, "02 01 18 08 0001"), OTHER_OFFSETS),
        (Family.IPV4_FSV2, nlri(1, TWO_AND_A_LIST), FEW_TERMS),
    ],
)
def test_a_known_type_is_withheld_from_a_neighbour_that_may_misread_it(family, came, target):
    assert relay_nlri(family, came, STANDARD, STANDARD) == came
    with pytest.raises(Inexpressible, match="cannot read"):
        relay_nlri(family, came, STANDARD, target)


@pytest.mark.parametrize(
    ("family", "came", "target"),
    [
        (Family.IPV6_FSV2, nlri(99, TWO_WITH_OFFSETS), OTHER_OFFSETS),
        (Family.IPV4_FSV2, nlri(99, TWO_AND_A_LIST), FEW_TERMS),
        (Family.IPV4_FSV2, nlri(1, TWO_AND_A_LIST), OTHER_OFFSETS),
    ],
)
def test_what_no_dialect_bears_on_passes(family, came, target):
    assert relay_nlri(family, came, STANDARD, target) == came
