"""IPv4, IPv6 and MAC prefixes as text."""

import re
from socket import AF_INET, AF_INET6, inet_ntoa, inet_ntop, inet_pton

from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.values import Prefix

_MAC_BITS = 48
_FAMILIES = {32: AF_INET, 128: AF_INET6}
_EXAMPLES = {32: "192.0.2.0/24", 128: "2001:db8::/32", _MAC_BITS: "00:00:5e:00:53:01"}
_MAC = re.compile(r"[0-9a-fA-F]{2}(?:[:-][0-9a-fA-F]{2}){5}")


def parse_prefix(text: str, bits: int) -> Prefix:
    """Read a prefix of an address that is `bits` wide. Without a length it is one address."""
    address, slash, length_text = text.partition("/")
    try:
        family = _FAMILIES.get(bits)
        value = int.from_bytes(inet_pton(family, address) if family else _mac_octets(address))
        length = int(length_text) if slash else bits
        if not 0 <= length <= bits:
            raise ValueError(text)
    except (OSError, ValueError):
        raise InvalidRule(f"{text!r} is not a prefix such as {_EXAMPLES[bits]}") from None
    host = value & (1 << bits - length) - 1
    if host:
        network, single = Prefix(value ^ host, length), Prefix(value, bits)
        raise InvalidRule(
            f"{text} has host bits set: write {format_prefix(network, bits)} for the network, "
            f"or {format_prefix(single, bits)} for the one address"
        )
    return Prefix(value, length)


def _mac_octets(address: str) -> bytes:
    if not _MAC.fullmatch(address):
        raise ValueError(address)
    return bytes.fromhex(re.sub("[:-]", "", address))


def format_prefix(prefix: Prefix, bits: int) -> str:
    """Return a prefix without its offset. A whole MAC address goes without its length."""
    if bits == _MAC_BITS:
        address = prefix.address.to_bytes(bits // 8).hex(":")
        return address if prefix.length == bits else f"{address}/{prefix.length}"
    if bits == 32:
        return f"{inet_ntoa(prefix.address.to_bytes(4))}/{prefix.length}"
    return f"{inet_ntop(AF_INET6, prefix.address.to_bytes(16))}/{prefix.length}"
