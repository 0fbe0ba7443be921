"""The EVPN IP prefix route (RFC 9136 section 3.1), which carries SD-WAN client routes."""

from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network

_ROUTE_TYPE = 5
_NO_SEGMENT_OR_TAG = bytes(14)
_LENGTH_AT = 24
_ADDRESS_SIZES = {36: 4, 60: 16}


def encode_ip_prefix(rd: bytes, prefix: IPv4Network | IPv6Network, label: int) -> bytes:
    """The NLRI, with no Ethernet segment, tag or gateway."""
    address = prefix.network_address.packed
    body = rd + _NO_SEGMENT_OR_TAG + bytes([prefix.prefixlen]) + address + bytes(len(address))
    return bytes([_ROUTE_TYPE, len(body) + 3]) + body + label.to_bytes(3)


def decode_ip_prefix(nlri: bytes) -> tuple[IPv4Network | IPv6Network, int] | None:
    """The prefix and the label field, or None for any other EVPN route."""
    size = _ADDRESS_SIZES.get(len(nlri))
    if nlri[0] != _ROUTE_TYPE or size is None or nlri[_LENGTH_AT] > 8 * size:
        return None
    address = ip_address(nlri[_LENGTH_AT + 1 :][:size])
    return ip_network(f"{address}/{nlri[_LENGTH_AT]}", strict=False), int.from_bytes(nlri[-3:])
