"""The NLRI of SAFI 74: route type 1 for ports, route type 2 for gateways."""

import struct
from functools import lru_cache
from ipaddress import ip_address

from bgp_bridge.overlay.sdwan import RouteKey
from bgp_bridge.wire.errors import SessionReset, TreatAsWithdraw
from bgp_bridge.wire.family import Family

SDWAN_FAMILIES = (Family.IPV4_SDWAN, Family.IPV6_SDWAN)

_HEADER = struct.Struct("!HH")
_UNDERLAY, _GATEWAY = 1, 2
_SIZES = {_UNDERLAY: (12, 24), _GATEWAY: (8, 20)}
# The draft's prose counts the length in bits, and its example in octets.
_BIT_COUNTS = {(kind, 8 * size): size for kind, sizes in _SIZES.items() for size in sizes}


def family_of(key: RouteKey) -> Family:
    """The family that a route is sent in."""
    return Family.IPV4_SDWAN if key.node.version == 4 else Family.IPV6_SDWAN


def encode_key(key: RouteKey) -> bytes:
    """The NLRI, with its length in octets."""
    port = b"" if key.port is None else key.port.to_bytes(4)
    body = port + key.color.to_bytes(4) + key.node.packed
    return _HEADER.pack(_UNDERLAY if port else _GATEWAY, len(body)) + body


def split_keys(data: bytes) -> list[bytes]:
    """Cut a run of NLRI apart, those of unknown route types too. Raises SessionReset."""
    nlris, offset = [], 0
    while offset < len(data):
        end = offset + _HEADER.size
        if end <= len(data):
            kind, length = _HEADER.unpack_from(data, offset)
            if kind not in _SIZES and end + length > len(data) and not length % 8:
                length //= 8
            end += _BIT_COUNTS.get((kind, length), length)
        if end > len(data):
            raise SessionReset.bad_nlri("an SD-WAN NLRI is cut short")
        nlris.append(data[offset:end])
        offset = end
    return nlris


def is_known(nlri: bytes) -> bool:
    """Whether its route type is one that we read. Others are skipped."""
    return int.from_bytes(nlri[:2]) in _SIZES


def canonical(nlri: bytes) -> bytes:
    """The same NLRI with its length in octets."""
    return nlri[:2] + (len(nlri) - _HEADER.size).to_bytes(2) + nlri[4:]


@lru_cache(maxsize=16384)
def decode_key(nlri: bytes) -> RouteKey:
    """Read an NLRI of a known route type. Raises TreatAsWithdraw."""
    kind, body = int.from_bytes(nlri[:2]), nlri[_HEADER.size :]
    if len(body) not in _SIZES[kind]:
        raise TreatAsWithdraw(f"an SD-WAN NLRI of route type {kind} has {len(body)} octets")
    port = None
    if kind == _UNDERLAY:
        port, body = int.from_bytes(body[:4]), body[4:]
    return RouteKey(port, int.from_bytes(body[:4]), ip_address(body[4:]))
