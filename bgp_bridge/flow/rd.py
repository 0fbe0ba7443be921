"""Route distinguishers (RFC 4364 section 4.2). The value is the eight octets themselves."""

import re
import struct
from ipaddress import IPv4Address

from bgp_bridge.flow.errors import InvalidRule

RD_SIZE = 8

_LAYOUTS = (struct.Struct("!HHI"), struct.Struct("!HIH"), struct.Struct("!HIH"))
_AS2, _IPV4, _AS4 = range(3)
_TEXT = re.compile(r"(?:([012]):)?([0-9.]{1,15}):([0-9]{1,10})")
_HEX = re.compile(r"0x([0-9a-fA-F]{16})")


def parse_rd(text: str) -> bytes:
    """Read `65000:1`, `192.0.2.1:1`, `65546:1`, `1.10:1`, the typed `2:100:1`, or `0x` and hex."""
    if found := _HEX.fullmatch(text):
        return bytes.fromhex(found[1])
    try:
        if not (found := _TEXT.fullmatch(text)):
            raise ValueError(text)
        kind, administrator = _administrator(found[2])
        if found[1]:
            if (int(found[1]) == _IPV4) != (kind == _IPV4):
                raise ValueError(text)
            kind = int(found[1])
        return _LAYOUTS[kind].pack(kind, administrator, int(found[3]))
    except (ValueError, struct.error):
        raise InvalidRule(
            f"{text!r} is not a route distinguisher: write AS:number or IPv4-address:number; "
            "the number is at most 65535 after an address or an AS above 65535",
            ("route-distinguisher",),
        ) from None


def _administrator(text: str) -> tuple[int, int]:
    """Return the type that an administrator implies, and its number."""
    if "." not in text:
        return (_AS2 if int(text) <= 0xFFFF else _AS4), int(text)
    if text.count(".") == 1:
        return _AS4, int.from_bytes(struct.pack("!HH", *map(int, text.split("."))))
    return _IPV4, int(IPv4Address(text))


def format_rd(rd: bytes) -> str:
    """Return the shortest text that `parse_rd` reads back as the same octets."""
    kind = int.from_bytes(rd[:2])
    if kind >= len(_LAYOUTS):
        return f"0x{rd.hex()}"
    _, administrator, number = _LAYOUTS[kind].unpack(rd)
    if kind == _IPV4:
        return f"{IPv4Address(administrator)}:{number}"
    if kind == _AS4 and administrator <= 0xFFFF:
        return f"{_AS4}:{administrator}:{number}"
    return f"{administrator}:{number}"
