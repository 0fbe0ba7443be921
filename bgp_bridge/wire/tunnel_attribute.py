"""The Tunnel Encapsulation attribute, with the error handling of RFC 9012 section 13.

Only TLVs of the SD-WAN hybrid tunnel are looked into. Others are passed on as they came.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from bgp_bridge.overlay.addresses import Address, is_special
from bgp_bridge.overlay.ipsec import Offer
from bgp_bridge.overlay.sdwan import HybridTunnel, Port
from bgp_bridge.wire import sdwan_sub_tlvs as sub
from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.codepoints import CodePoints
from bgp_bridge.wire.errors import Inexpressible, TreatAsWithdraw
from bgp_bridge.wire.reader import Reader
from bgp_bridge.wire.sdwan_sub_tlvs import SubType, split_sub_tlvs, sub_tlv

HYBRID = 25

_MOST_OCTETS = 65_000  # Leaves an extended message room for the rest of its UPDATE.
_DECODERS: dict[int, Callable[[bytes], Any]] = {
    SubType.COLOR: sub.decode_color,
    SubType.SA_IDS: sub.decode_sa_ids,
    SubType.EXTENDED_PORT: sub.decode_port,
    SubType.REKEY: sub.decode_rekey,
    SubType.PUBLIC_KEY: sub.decode_public_key,
    SubType.PROPOSAL: sub.decode_proposal,
    SubType.SIMPLIFIED_SA: sub.decode_simplified,
}


class TunnelAttribute(NamedTuple):
    """A received attribute."""

    tunnels: tuple[HybridTunnel, ...] = ()
    kept: bytes = b""
    """What is passed on: all but the void TLVs."""
    ignored: tuple[str, ...] = ()
    """Why each TLV or sub-TLV that is not used was left out."""
    has_hybrid: bool = False
    """Whether it had a hybrid TLV, if only a void one."""


def encode_tunnels(tunnels: Iterable[HybridTunnel], codepoints: CodePoints) -> bytes:
    """The value of the attribute. Raises Inexpressible."""
    values = [b"".join(_sub_tlvs(tunnel, codepoints)) for tunnel in tunnels]
    if (size := sum(4 + len(value) for value in values)) > _MOST_OCTETS:
        raise Inexpressible(f"its route would take {size} octets, which no UPDATE holds")
    return b"".join(_tlv(HYBRID, value) for value in values)


def _tlv(kind: int, value: bytes) -> bytes:
    return kind.to_bytes(2) + len(value).to_bytes(2) + value


def _sub_tlvs(tunnel: HybridTunnel, codepoints: CodePoints) -> Iterator[bytes]:
    yield sub_tlv(SubType.EGRESS_ENDPOINT, sub.encode_endpoint(tunnel.endpoint))
    for port in tunnel.ports:
        for encapsulation in port.encapsulations:
            yield sub_tlv(SubType.EXTENDED_PORT, sub.encode_port(port, encapsulation))
    ipsec = tunnel.ipsec
    if ipsec.sa_ids:
        yield sub_tlv(SubType.SA_IDS, sub.encode_sa_ids(ipsec.sa_ids))
    lists: tuple[tuple[int, Iterable[bytes]], ...] = (
        (SubType.REKEY, map(sub.encode_rekey, ipsec.rekeys)),
        (SubType.PUBLIC_KEY, map(sub.encode_public_key, ipsec.public_keys)),
        (SubType.PROPOSAL, map(sub.encode_proposal, ipsec.proposals)),
        (SubType.SIMPLIFIED_SA, map(sub.encode_simplified, ipsec.simplified)),
        (codepoints.associated_gateway_sub_tlv, map(sub.encode_gateway, tunnel.gateways)),
    )
    yield from (sub_tlv(kind, value) for kind, values in lists for value in values)


def _tlvs(data: bytes) -> Iterator[tuple[int, bytes]]:
    reader = Reader(data)
    while reader:
        yield reader.number(2, "a tunnel TLV"), reader.with_short("a tunnel TLV")


def _endpoint(value: bytes, allow_special: bool) -> Address | str | None:
    """The first egress endpoint of a hybrid TLV, or why it is void. Raises TreatAsWithdraw."""
    found = [value[a:b] for kind, a, b in split_sub_tlvs(value) if kind == SubType.EGRESS_ENDPOINT]
    if not found:
        return "it has no egress endpoint"
    try:
        endpoint = sub.decode_endpoint(found[0])
    except TreatAsWithdraw as error:
        return f"its egress endpoint is malformed: {error}"
    if endpoint and not allow_special and is_special(endpoint):
        return f"its egress endpoint {endpoint} is a special-purpose address"
    return endpoint


def check_tunnel_attribute(attributes: PathAttributes) -> None:
    """Raise TreatAsWithdraw if a route's attribute cannot be framed, or has no valid TLV."""
    if attributes.tunnel_encapsulation is None:
        return
    faults = [
        _endpoint(value, allow_special=True) if kind == HYBRID else None
        for kind, value in _tlvs(attributes.tunnel_encapsulation)
    ]
    if all(isinstance(fault, str) for fault in faults):
        cause = faults[0] if faults else "it is empty"
        raise TreatAsWithdraw(f"the Tunnel Encapsulation attribute has no valid TLV: {cause}")


@lru_cache(maxsize=8192)
def decode_tunnels(data: bytes, gateway_type: int, allow_special: bool) -> TunnelAttribute:
    """Read the value of the attribute. Raises TreatAsWithdraw if it cannot be framed."""
    tunnels, kept, has_hybrid = [], [], False
    ignored: list[str] = []
    for position, (kind, value) in enumerate(_tlvs(data), 1):
        if kind == HYBRID:
            has_hybrid = True
            endpoint = _endpoint(value, allow_special)
            if isinstance(endpoint, str):
                ignored.append(f"TLV {position}: {endpoint}")
                continue
            tunnel, faults = _tunnel(endpoint, value, gateway_type)
            tunnels.append(tunnel)
            ignored += (f"TLV {position}, {fault}" for fault in faults)
        else:
            ignored.append(f"TLV {position}: tunnel type {kind} is not SD-WAN")
        kept.append(_tlv(kind, value))
    whole = b"".join(kept)
    reasons = tuple(dict.fromkeys(ignored))
    return TunnelAttribute(tuple(tunnels), data if whole == data else whole, reasons, has_hybrid)


def _tunnel(
    endpoint: Address | None, value: bytes, gateway_type: int
) -> tuple[HybridTunnel, list[str]]:
    found: defaultdict[int, list[Any]] = defaultdict(list)
    faults = []
    for kind, start, end in split_sub_tlvs(value):
        decode = sub.decode_gateway if kind == gateway_type else _DECODERS.get(kind)
        if decode:
            try:
                found[kind].append(decode(value[start:end]))
            except TreatAsWithdraw as error:
                faults.append(f"sub-TLV {kind}: {error}")
        elif kind != SubType.EGRESS_ENDPOINT:
            faults.append(f"sub-TLV {kind}: it is not known")
    ipsec = Offer(
        tuple(dict.fromkeys(sa_id for each in found[SubType.SA_IDS] for sa_id in each)),
        tuple(found[SubType.REKEY]),
        tuple(found[SubType.PUBLIC_KEY]),
        tuple(found[SubType.PROPOSAL]),
        tuple(found[SubType.SIMPLIFIED_SA]),
    )
    ports, gateways = _joined(found[SubType.EXTENDED_PORT]), tuple(found[gateway_type])
    colors = () if gateway_type == SubType.COLOR else tuple(found[SubType.COLOR])
    return HybridTunnel(endpoint, ports, ipsec, gateways, colors), faults


def _joined(copies: list[Port]) -> tuple[Port, ...]:
    """Copies of a port that differ only in encapsulation are one port that takes them all."""
    if len(copies) < 2:
        return tuple(copies)
    ports: dict[Port, Port] = {}
    for copy in copies:
        bare = copy._replace(encapsulations=())
        kinds = (*ports.get(bare, bare).encapsulations, *copy.encapsulations)
        ports[bare] = bare._replace(encapsulations=tuple(dict.fromkeys(kinds)))
    return tuple(ports.values())
