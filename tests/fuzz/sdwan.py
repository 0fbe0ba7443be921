"""Seeds with every sub-TLV of the SD-WAN tunnel, for the harnesses of attributes and messages."""

import struct

from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS
from tests.support import raw_peer as raw

_V4, _V6 = "0b000001", "2a00" + "00" * 13 + "01"
_ENDPOINTS = (f"00000000 0001 {_V4}", f"00000000 0002 {_V6}", "00000000 0000")
_PORT = f"0000 03 01 01 01 {_V4} 00001194 {_V4} 00001194 4206 0000 01 01 0064"
_SUB_TLVS = (
    [(4, "030b 0000 00000001"), (64, "0000 00000001 00000002")],
    [(65, _PORT), (65, _PORT.replace("03 01", "03 02"))],
    [(65, f"00c0 03 01 01 01 {_V6} 00001194 {_V6} 00001194")],
    [(67, "04 0004 80 0000000000000001 00000001 aabbccdd"), (68, "0013 0000 aabb 00000e10")],
    [(69, "0009 01 00 000c 0000 800e0100 0001 0001 aa")],
    [(70, "0000 02 01 02 0c 00000001 02aabb 02ccdd 04aabbccdd 00000e10")],
    [(DEFAULT_CODEPOINTS.associated_gateway_sub_tlv, f"01 0001 {_V4}"), (200, "aa")],
)


def _sub_tlv(kind, text):
    value = bytes.fromhex(text)
    return bytes([kind]) + len(value).to_bytes(1 + (kind > 127)) + value


def tunnel_paths():
    for number, parts in enumerate(_SUB_TLVS):
        inner = b"".join(_sub_tlv(*part) for part in [(6, _ENDPOINTS[number % 3]), *parts])
        tunnel = struct.pack("!HH", 25, len(inner)) + inner
        yield raw.attributes(more=raw.attribute(0xC0, 23, tunnel))
    yield raw.attributes(actions=bytes.fromhex("030c000000000019 030b000000000001"))
