"""Keeps IPsec key material out of the copies of bad messages that are logged and shown."""

from collections.abc import Iterator

from bgp_bridge.wire.attribute_codec import Code, attribute_bounds
from bgp_bridge.wire.errors import TreatAsWithdraw
from bgp_bridge.wire.messages import HEADER_LENGTH, MessageType
from bgp_bridge.wire.sdwan_sub_tlvs import SubType, split_sub_tlvs

_SECRET = frozenset({SubType.REKEY, SubType.PUBLIC_KEY, SubType.SIMPLIFIED_SA})


def without_keys(message: bytes) -> bytes:
    """A whole message, with zeros for the values of the sub-TLVs that hold keys and nonces."""
    if message[HEADER_LENGTH - 1 : HEADER_LENGTH] != bytes([MessageType.UPDATE]):
        return message
    blanked = bytearray(message)
    offset = HEADER_LENGTH + 4 + int.from_bytes(message[HEADER_LENGTH:][:2])
    while offset + 3 < len(message):
        start, end = attribute_bounds(message, offset, len(message))
        if message[offset + 1] == Code.TUNNEL_ENCAPSULATION:
            for first, last in _secret_spans(message[start:end]):
                blanked[start + first : start + last] = bytes(last - first)
        offset = end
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
