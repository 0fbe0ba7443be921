"""Keys are blanked in a bad message, whichever of its lengths is wrong."""

import pytest

from bgp_bridge.wire.sdwan_secrets import without_keys
from bgp_bridge.wire.sdwan_sub_tlvs import SubType
from tests.support import raw_peer as raw

KEY = b"secret-key"
TUNNEL = bytes([0, 25, 0, 2 + len(KEY), SubType.SIMPLIFIED_SA, len(KEY)]) + KEY
MESSAGE = raw.update(raw.attributes(more=raw.attribute(0xC0, 23, TUNNEL)))
LENGTHS = {"withdrawn routes": 20, "all attributes": 22, "ORIGIN": 25, "the tunnel": -len(KEY) - 3}


@pytest.mark.parametrize("place", LENGTHS.values(), ids=LENGTHS)
@pytest.mark.parametrize("length", [3, 200])
def test_a_wrong_length_shows_no_key(place, length):
    damaged = bytearray(MESSAGE)
    damaged[place] = length
    shown = without_keys(bytes(damaged))
    assert len(shown) == len(MESSAGE)
    assert KEY[2:] not in shown
    assert shown[:26] == damaged[:26]
