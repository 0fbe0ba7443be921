"""Tunnel matches, from the tunnel type onward (draft-ietf-idr-flowspec-nvo3 section 2)."""

from bgp_bridge.flow.components import SESSION, TUNNELS, Kind
from bgp_bridge.flow.match import Components, Match, tunnel_match
from bgp_bridge.flow.rd import RD_SIZE
from bgp_bridge.flow.sets import intervals
from bgp_bridge.flow.values import EQ, Term
from bgp_bridge.wire.components import decode_components, encode_components
from bgp_bridge.wire.errors import Inexpressible, TreatAsWithdraw
from bgp_bridge.wire.layouts import AFI_OF_KIND, FSV1_IP, KIND_OF_AFI, TUNNEL_HEADERS, Registry
from bgp_bridge.wire.nlri_l2 import decode_l2, encode_l2
from bgp_bridge.wire.profile import Profile
from bgp_bridge.wire.reader import Reader, with_length

_HAS_RD, _HAS_INNER = 0x80, 0x40
_KINDS = {tunnel.number: kind for kind, tunnel in TUNNELS.items() if tunnel.inner}
_INNER_KINDS = {afi: kind for kind, afi in AFI_OF_KIND.items()}

# Data and control messages share a tunnel type; a zero session tells them apart (section 2.3.4.2).
_CONTROL_SESSION = (SESSION, (Term(EQ, 0),))
_L2TP = Registry(
    "an L2TPv3 header",
    {**TUNNEL_HEADERS[Kind.L2TPV3].numbers, **TUNNEL_HEADERS[Kind.L2TPV3_CONTROL].numbers},
    has_lengths=True,
)
_HEADERS = {**TUNNEL_HEADERS, Kind.L2TPV3: _L2TP, Kind.L2TPV3_CONTROL: _L2TP}


def encode_tunnel(match: Match, rd: bytes | None, profile: Profile) -> bytes:
    """Encode a tunnel match; the AFI of its outer part is that of the family."""
    assert match.outer
    tunnel, header = TUNNELS[match.kind], match.components
    if match.kind is Kind.L2TPV3_CONTROL:
        header = (_CONTROL_SESSION, *header)
    elif match.kind is Kind.L2TPV3 and _is_control(header):
        raise Inexpressible("session 0 marks L2TPv3 control messages: use l2tpv3-control")
    inner = match.inner or (Match(Kind.L2) if tunnel.always_ethernet else None)
    flags = (_HAS_RD if rd else 0) | (_HAS_INNER if inner else 0)
    parts = [tunnel.number.to_bytes(2), bytes([flags]), rd or b""]
    parts.append(_encode_part(match.outer, profile))
    parts.append(with_length(encode_components(_HEADERS[match.kind], header, profile)))
    if inner:
        parts += (AFI_OF_KIND[inner.kind].to_bytes(2), _encode_part(inner, profile))
    return b"".join(parts)


def _encode_part(part: Match, profile: Profile) -> bytes:
    if part.kind is not Kind.L2:
        return with_length(encode_components(FSV1_IP[part.kind], part.components, profile))
    return with_length(encode_l2(part, profile) if part.components or part.inner else b"")


def decode_tunnel(afi: int, data: bytes, profile: Profile) -> tuple[Match, bytes | None]:
    """Decode a tunnel match and its route distinguisher."""
    reader = Reader(data)
    number = reader.number(2, "the tunnel type")
    if number not in _KINDS:
        raise TreatAsWithdraw(f"tunnel type {number} is unknown")
    kind = _KINDS[number]
    flags = reader.number(1, "the flags octet")
    rd = reader.take(RD_SIZE, "the route distinguisher") if flags & _HAS_RD else None
    outer = _decode_part(KIND_OF_AFI[afi], reader.with_length("the outer part"), profile)
    header = decode_components(_HEADERS[kind], reader.with_length("the tunnel header"), profile)
    if kind is Kind.L2TPV3 and _is_control(header):
        kind, header = Kind.L2TPV3_CONTROL, header[1:]
    for component, _ in header:
        if component not in TUNNEL_HEADERS[kind].numbers:
            raise TreatAsWithdraw(f"{TUNNEL_HEADERS[kind].name} has no {component.name}")
    inner = None
    if flags & _HAS_INNER:
        inner_afi = reader.number(2, "the inner AFI")
        if _INNER_KINDS.get(inner_afi) not in TUNNELS[kind].inner:
            raise TreatAsWithdraw(f"{kind} cannot hold inner AFI {inner_afi}")
        inner = _decode_part(_INNER_KINDS[inner_afi], reader.with_length("the inner part"), profile)
    elif TUNNELS[kind].always_ethernet:
        raise TreatAsWithdraw(f"a {kind} rule has no inner part")
    reader.finish("the tunnel match")
    return tunnel_match(kind, header, outer, inner), rd


def _decode_part(kind: Kind, data: bytes, profile: Profile) -> Match:
    if kind is not Kind.L2:
        return Match(kind, decode_components(FSV1_IP[kind], data, profile))
    return decode_l2(data, profile) if data else Match(kind)


def _is_control(header: Components) -> bool:
    session = Match(Kind.L2TPV3, header).terms(SESSION)
    return session is not None and intervals(SESSION, session) == ((0, 0),)
