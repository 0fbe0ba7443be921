"""NLRI that are IP prefixes: plain (RFC 4760), labelled (RFC 8277) and VPN (RFC 4364).

A route has one label, because the Multiple Labels capability is never offered.
"""

from ipaddress import IPv4Network, IPv6Network
from typing import NamedTuple

from bgp_bridge.wire.errors import ErrorCode, SessionReset, UpdateError
from bgp_bridge.wire.family import AFI_IPV4, AFI_IPV6, Family

ADDRESS_BITS = {AFI_IPV4: 32, AFI_IPV6: 128}

# Octets between the length and the prefix: the label, then the route distinguisher.
_PREAMBLE = {
    Family.IPV4_UNICAST: 0,
    Family.IPV6_UNICAST: 0,
    Family.IPV4_LABELED_UNICAST: 3,
    Family.IPV6_LABELED_UNICAST: 3,
    Family.IPV4_VPN_UNICAST: 11,
    Family.IPV6_VPN_UNICAST: 11,
}
PREFIX_FAMILIES = frozenset(_PREAMBLE)

_NO_LABEL = b"\x80\x00\x00"  # RFC 8277 section 2.4


class Prefix(NamedTuple):
    """An IP prefix, with the route distinguisher that qualifies it or else no bytes."""

    afi: int
    rd: bytes
    address: int
    length: int

    @classmethod
    def of(cls, network: IPv4Network | IPv6Network, rd: bytes = b"") -> "Prefix":
        """The prefix of a network."""
        afi = AFI_IPV4 if network.version == 4 else AFI_IPV6
        return cls(afi, rd, int(network.network_address), network.prefixlen)

    @property
    def network(self) -> IPv4Network | IPv6Network:
        """The prefix without its route distinguisher."""
        kind = IPv4Network if self.afi == AFI_IPV4 else IPv6Network
        return kind((self.address, self.length))


def split_prefixes(family: Family, data: bytes) -> list[bytes]:
    """Cut a run of NLRI apart, or raise SessionReset (RFC 7606 section 5.3)."""
    least = _PREAMBLE[family] * 8
    most = least + ADDRESS_BITS[family.afi]
    nlris = []
    offset, size = 0, len(data)
    while offset < size:
        bits = data[offset]
        end = offset + 1 + (bits + 7 >> 3)
        if end > size or not least <= bits <= most:
            raise SessionReset(
                ErrorCode.UPDATE,
                UpdateError.INVALID_NETWORK_FIELD,
                reason=f"an NLRI of {family} has the impossible length {bits}",
            )
        nlris.append(data[offset:end])
        offset = end
    return nlris


def prefix_key(family: Family, nlri: bytes) -> bytes:
    """What identifies the route, in the form that withdraws it: no label and no padding bits."""
    if spare := -nlri[0] & 7:
        nlri = nlri[:-1] + bytes([nlri[-1] >> spare << spare])
    return nlri[:1] + _NO_LABEL + nlri[4:] if _PREAMBLE[family] else nlri


def decode_prefix(family: Family, nlri: bytes) -> Prefix:
    """The prefix in an NLRI that `split_prefixes` returned."""
    preamble = _PREAMBLE[family]
    length = nlri[0] - preamble * 8
    value = int.from_bytes(nlri[1 + preamble :]) >> (-length & 7)
    address = value << ADDRESS_BITS[family.afi] - length
    return Prefix(family.afi, nlri[4 : 1 + preamble], address, length)


def decode_label(family: Family, nlri: bytes) -> int | None:
    """The MPLS label in an NLRI, if its family has one."""
    return int.from_bytes(nlri[1:4]) >> 4 if _PREAMBLE[family] else None


def encode_prefix(family: Family, prefix: Prefix, label: int = 0) -> bytes:
    """The NLRI of a prefix. `label` and the route distinguisher count where the family has them."""
    preamble = ((label << 4 | 1).to_bytes(3) + prefix.rd)[: _PREAMBLE[family]]
    address = prefix.address.to_bytes(ADDRESS_BITS[family.afi] // 8)[: prefix.length + 7 >> 3]
    return bytes([len(preamble) * 8 + prefix.length]) + preamble + address
