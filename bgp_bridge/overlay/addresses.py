"""Addresses of either IP version, as node IDs and tunnel endpoints."""

from ipaddress import IPv4Address, IPv6Address, ip_network

Address = IPv4Address | IPv6Address
Blocks = dict[int, list[tuple[int, int]]]
"""For each IP version, the first and the last address of some networks."""


def _blocks(*prefixes: str) -> Blocks:
    blocks: Blocks = {4: [], 6: []}
    for network in map(ip_network, prefixes):
        blocks[network.version].append((int(network[0]), int(network[-1])))
    return blocks


# The blocks of RFC 6890 that are no destination or cannot be forwarded, and multicast.
_SPECIAL = _blocks(
    *("0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "192.0.0.0/24", "192.0.2.0/24"),
    *("198.51.100.0/24", "203.0.113.0/24", "224.0.0.0/4", "240.0.0.0/4"),
    *("::/127", "::ffff:0:0/96", "2001::/23", "2001:db8::/32", "fe80::/10", "ff00::/8"),
)
# Forwardable blocks that lie within those: DS-Lite, Teredo and benchmarking.
_EXCEPTIONS = _blocks("192.0.0.0/29", "2001::/32", "2001:2::/48")


def is_special(address: Address) -> bool:
    """Whether it cannot be an egress endpoint unless that is allowed (RFC 9012 section 3.1)."""
    return _is_within(address, _SPECIAL) and not _is_within(address, _EXCEPTIONS)


def _is_within(address: Address, blocks: Blocks) -> bool:
    number = int(address)
    return any(first <= number <= last for first, last in blocks[address.version])


def rank(address: Address) -> tuple[int, int]:
    """A sort key for addresses of both versions."""
    return address.version, int(address)
