"""The sub-TLVs of the SD-WAN hybrid tunnel, each encoder beside its decoder.

A decoder raises TreatAsWithdraw for a malformed value, and its caller then ignores that sub-TLV.
"""

import struct
from collections.abc import Iterator
from enum import IntEnum
from ipaddress import ip_address
from typing import TypeVar

from bgp_bridge.overlay.addresses import Address
from bgp_bridge.overlay.ipsec import (
    IpsecProtocol,
    Mode,
    PublicKey,
    Rekey,
    SimplifiedSa,
    Suite,
    Transform,
    TransformType,
)
from bgp_bridge.overlay.sdwan import Encapsulation, Gateway, Nat, Port, Underlay
from bgp_bridge.wire.errors import Inexpressible, TreatAsWithdraw
from bgp_bridge.wire.family import AFI_IPV4, AFI_IPV6
from bgp_bridge.wire.reader import Reader

E = TypeVar("E", bound=IntEnum)


class SubType(IntEnum):
    """The assigned types. That of the gateway is a configured code point."""

    COLOR = 4
    EGRESS_ENDPOINT = 6
    SA_IDS = 64
    EXTENDED_PORT = 65
    UNDERLAY = 66
    REKEY = 67
    PUBLIC_KEY = 68
    PROPOSAL = 69
    SIMPLIFIED_SA = 70


COLOR_COMMUNITY = b"\x03\x0b"

_LONG_FROM = 128
_ADDRESS_SIZES = {AFI_IPV4: 4, AFI_IPV6: 16}
_LOCAL_IPV6, _PUBLIC_IPV6 = 0x80, 0x40
_INITIAL_CONTACT = 0x80
_FIXED_ATTRIBUTE = 0x8000
_PORT = struct.Struct("!xBBBBB")
_UNDERLAY = struct.Struct("!2xBBH")
_REKEY = struct.Struct("!BHBQI")
_PROPOSAL = struct.Struct("!HBxH2x")
_SIMPLIFIED = struct.Struct("!2xBBBBI")


def sub_tlv(kind: int, value: bytes) -> bytes:
    """Frame a value (RFC 9012 section 2). Raises Inexpressible."""
    if kind < _LONG_FROM and len(value) > 0xFF:
        raise Inexpressible(f"its sub-TLV would take {len(value)} octets, and one holds 255")
    return bytes([kind]) + len(value).to_bytes(1 + (kind >= _LONG_FROM)) + value


def split_sub_tlvs(data: bytes) -> Iterator[tuple[int, int, int]]:
    """The type of each sub-TLV, and where its value starts and ends. Raises TreatAsWithdraw."""
    end = 0
    while end < len(data):
        kind = data[end]
        start = end + 2 + (kind >= _LONG_FROM)
        end = start + int.from_bytes(data[end + 1 : start])
        if end > len(data):
            raise TreatAsWithdraw(f"tunnel sub-TLV {kind} overruns the TLV that holds it")
        yield kind, start, end


def _member(kind: type[E], number: int, what: str) -> E:
    try:
        return kind(number)
    except ValueError:
        raise TreatAsWithdraw(f"{what} {number} is not defined") from None


def _with_afi(address: Address) -> bytes:
    return (AFI_IPV4 if address.version == 4 else AFI_IPV6).to_bytes(2) + address.packed


def _after_afi(value: bytes) -> Address:
    afi, address = int.from_bytes(value[:2]), value[2:]
    if len(address) != _ADDRESS_SIZES.get(afi):
        raise TreatAsWithdraw(f"it has {len(address)} octets of address for AFI {afi}")
    return ip_address(address)


def encode_endpoint(address: Address | None) -> bytes:
    """Reserved(4), AFI(2), address. AFI 0 stands for the next hop."""
    return bytes(4) + (_with_afi(address) if address else bytes(2))


def decode_endpoint(value: bytes) -> Address | None:
    """The reverse of `encode_endpoint`."""
    return None if value[4:] == bytes(2) else _after_afi(value[4:])


def encode_color(color: int) -> bytes:
    """The Color extended community, which is the value of the Color sub-TLV too."""
    return COLOR_COMMUNITY + color.to_bytes(6)


def decode_color(value: bytes) -> int:
    """The reverse of `encode_color`."""
    if len(value) != 8 or not value.startswith(COLOR_COMMUNITY):
        raise TreatAsWithdraw("it is not a Color extended community")
    return int.from_bytes(value[4:])


def encode_gateway(gateway: Gateway) -> bytes:
    """Priority(1), AFI(2), address."""
    return bytes([gateway.priority]) + _with_afi(gateway.address)


def decode_gateway(value: bytes) -> Gateway:
    """The reverse of `encode_gateway`."""
    return Gateway(_after_afi(value[1:]), value[0])


def encode_port(port: Port, encapsulation: Encapsulation) -> bytes:
    """A port with one of its encapsulations, which is all that a sub-TLV holds."""
    local = port.local_address.packed
    public = port.public_address.packed if port.public_address else bytes(len(local))
    flags = _LOCAL_IPV6 * (len(local) > 4) | _PUBLIC_IPV6 * (len(public) > 4)
    nested = sub_tlv(SubType.UNDERLAY, _UNDERLAY.pack(*port.underlay)) if port.underlay else b""
    fixed = _PORT.pack(flags, port.nat, encapsulation, port.transport_network, port.routing_domain)
    ends = local + port.local_port.to_bytes(4) + public + port.public_port.to_bytes(4)
    return fixed + ends + nested


def decode_port(value: bytes) -> Port:
    """The reverse of `encode_port`. A fault in a nested sub-TLV is a fault of the port."""
    reader = Reader(value)
    flags, nat, encapsulation, network, domain = _PORT.unpack(reader.take(_PORT.size, "it"))
    local = reader.take(16 if flags & _LOCAL_IPV6 else 4, "the local address")
    local_port = reader.number(4, "the local port")
    public = reader.take(16 if flags & _PUBLIC_IPV6 else 4, "the public address")
    public_port = reader.number(4, "the public port")
    if max(local_port, public_port) > 0xFFFF:
        raise TreatAsWithdraw(f"{max(local_port, public_port)} is not a UDP port")
    nested = reader.rest()
    underlays = [
        _decode_underlay(nested[start:end])
        for kind, start, end in split_sub_tlvs(nested)
        if kind == SubType.UNDERLAY
    ]
    mapped = nat != Nat.NONE and any(public)
    return Port(
        ip_address(local),
        local_port,
        _member(Nat, nat, "NAT type"),
        ip_address(public) if mapped else None,
        public_port if mapped else 0,
        (_member(Encapsulation, encapsulation, "encapsulation"),),
        network,
        domain,
        underlays[0] if underlays else None,
    )


def _decode_underlay(value: bytes) -> Underlay:
    if len(value) != _UNDERLAY.size:
        raise TreatAsWithdraw(f"its underlay sub-TLV has {len(value)} octets")
    underlay = Underlay(*_UNDERLAY.unpack(value))
    if not all(underlay):
        raise TreatAsWithdraw("its connection type, port type or speed is 0")
    return underlay


def encode_sa_ids(identifiers: tuple[int, ...]) -> bytes:
    """Reserved(2), then four octets for each SA."""
    return struct.pack(f"!2x{len(identifiers)}I", *identifiers)


def decode_sa_ids(value: bytes) -> tuple[int, ...]:
    """The reverse of `encode_sa_ids`."""
    if len(value) < 6 or len(value) % 4 != 2:
        raise TreatAsWithdraw(f"{len(value)} octets are not a list of SA identifiers")
    return struct.unpack(f"!2x{len(value) // 4}I", value)


def encode_rekey(rekey: Rekey) -> bytes:
    """ID length(1), nonce length(2), flags(1), counter(8), SA ID(4), nonce."""
    flags = _INITIAL_CONTACT * rekey.initial_contact
    return _REKEY.pack(4, len(rekey.nonce), flags, rekey.counter, rekey.sa_id) + rekey.nonce


def decode_rekey(value: bytes) -> Rekey:
    """The reverse of `encode_rekey`."""
    reader = Reader(value)
    id_size, nonce_size, flags, counter, sa_id = _REKEY.unpack(reader.take(_REKEY.size, "it"))
    if id_size != 4:
        raise TreatAsWithdraw(f"its SA identifier has {id_size} octets")
    nonce = reader.rest()
    if len(nonce) != nonce_size or nonce_size % 4:
        raise TreatAsWithdraw("its nonce is not of the stated length, or not a multiple of 4")
    return Rekey(sa_id, counter, nonce, bool(flags & _INITIAL_CONTACT))


def encode_public_key(key: PublicKey) -> bytes:
    """Group(2), reserved(2), key, lifetime(4)."""
    return key.dh_group.to_bytes(2) + bytes(2) + key.key + key.lifetime.to_bytes(4)


def decode_public_key(value: bytes) -> PublicKey:
    """The reverse of `encode_public_key`."""
    if len(value) <= 8:
        raise TreatAsWithdraw("it holds no key")
    return PublicKey(int.from_bytes(value[:2]), value[4:-4], int.from_bytes(value[-4:]))


def encode_proposal(transform: Transform) -> bytes:
    """Attributes length(2), type(1), reserved(1), ID(2), reserved(2), attributes."""
    attributes = transform.attributes
    return _PROPOSAL.pack(len(attributes), transform.type, transform.id) + attributes


def decode_proposal(value: bytes) -> Transform:
    """The reverse of `encode_proposal`."""
    reader = Reader(value)
    size, kind, number = _PROPOSAL.unpack(reader.take(_PROPOSAL.size, "it"))
    if len(value) != _PROPOSAL.size + size:
        raise TreatAsWithdraw("its attributes are not of the stated length")
    while reader:  # RFC 7296 section 3.3.5
        fixed = reader.number(2, "an attribute") & _FIXED_ATTRIBUTE
        reader.take(2 if fixed else reader.number(2, "an attribute"), "an attribute")
    transform_type = _member(TransformType, kind, "transform type")
    return Transform(transform_type, number, value[_PROPOSAL.size :])


def encode_simplified(sa: SimplifiedSa) -> bytes:
    """Reserved(1), flags(1), the suite(4), counter(4), two keys and a nonce, lifetime(4)."""
    counted = b"".join(bytes([len(part)]) + part for part in (sa.key_1, sa.key_2, sa.nonce))
    return _SIMPLIFIED.pack(*sa.suite, sa.rekey_counter) + counted + sa.lifetime.to_bytes(4)


def decode_simplified(value: bytes) -> SimplifiedSa:
    """The reverse of `encode_simplified`."""
    reader = Reader(value)
    number, mode, ah, esp, counter = _SIMPLIFIED.unpack(reader.take(_SIMPLIFIED.size, "it"))
    key_1, key_2, nonce = (
        reader.take(reader.number(1, what), what) for what in ("key 1", "key 2", "the nonce")
    )
    lifetime = reader.number(4, "the lifetime")
    reader.finish("the lifetime")
    protocol = _member(IpsecProtocol, number, "transform")
    ah, esp = ah * (protocol is not IpsecProtocol.ESP), esp * (protocol is not IpsecProtocol.AH)
    suite = Suite(protocol, _member(Mode, mode, "mode"), ah, esp)
    return SimplifiedSa(suite, counter, key_1, key_2, nonce, lifetime)
