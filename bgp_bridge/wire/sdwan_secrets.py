"""Keeps IPsec key material out of the copies of bad messages that are logged and shown."""

import re
from collections.abc import Iterator

from bgp_bridge.wire.attribute_codec import Code, attribute_bounds
from bgp_bridge.wire.errors import TreatAsWithdraw
from bgp_bridge.wire.messages import HEADER_LENGTH, MessageType
from bgp_bridge.wire.sdwan_sub_tlvs import SubType, split_sub_tlvs

_SECRET = frozenset({SubType.REKEY, SubType.PUBLIC_KEY, SubType.SIMPLIFIED_SA})
_HYBRID_TUNNEL = re.compile(rb"(?:[\xc0\xe0]\x17.|[\xd0\xf0]\x17..)(?=\x00\x19)", re.DOTALL)
"""The header of a tunnel attribute that starts with an SD-WAN tunnel."""


def without_keys(message: bytes) -> bytes:
    """A whole message, with zeros for the values of the sub-TLVs that hold keys and nonces."""
    if message[HEADER_LENGTH - 1 : HEADER_LENGTH] != bytes([MessageType.UPDATE]):
        return message
    blanked, walked = bytearray(message), set()
    offset = HEADER_LENGTH + 4 + int.from_bytes(message[HEADER_LENGTH:][:2])
    while offset + 3 < len(message):
        start, end = attribute_bounds(message, offset, len(message))
        if message[offset + 1] == Code.TUNNEL_ENCAPSULATION:
            walked.add(offset)
            for first, last in _secret_spans(message[start:end]):
                blanked[start + first : start + last] = bytes(last - first)
        offset = end
    # A wrong length further up hides the attribute from that walk.
    for found in _HYBRID_TUNNEL.finditer(message):
        if found.start() not in walked:
            return bytes(blanked[: found.end()]).ljust(len(message), b"\0")
    return bytes(blanked)


def _secret_spans(value: bytes) -> Iterator[tuple[int, int]]:
    """Where the secrets of an attribute lie. What cannot be framed counts as secret."""
    offset = 0
    while offset + 4 < len(value):
        base = known = offset + 4
        offset = base + int.from_bytes(value[base - 2 : base])
        try:
            for kind, start, end in split_sub_tlvs(value[base:offset]):
                known = base + end
                if kind in _SECRET:
                    yield base + start, known
        except TreatAsWithdraw:
            yield known, len(value)
            return
