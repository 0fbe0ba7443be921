"""Flow specification NLRI of every family. The octets of an NLRI include its length field."""

from bgp_bridge.flow.components import IP_KINDS, Kind
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.rd import RD_SIZE
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS, CodePoints
from bgp_bridge.wire.errors import Inexpressible, SessionReset, TreatAsWithdraw
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.flow_nlri import Destination, FlowNlri
from bgp_bridge.wire.layouts import AFI_OF_KIND, KIND_OF_AFI
from bgp_bridge.wire.nlri_relay import relay_nlri
from bgp_bridge.wire.nlri_scan import SCANNERS
from bgp_bridge.wire.nlri_v1 import TUNNEL_FAMILIES, decode_v1, encode_v1, in_gobgp_layout, value_of
from bgp_bridge.wire.nlri_v2 import decode_v2, encode_v2
from bgp_bridge.wire.profile import STANDARD, Profile
from bgp_bridge.wire.reader import LONG_LENGTH, MAX_LENGTH, Reader

__all__ = [
    "Destination",
    "FlowNlri",
    "check_nlri",
    "decode_nlri",
    "destinations_of",
    "encode_nlri",
    "families_for",
    "relay_nlri",
    "split_nlri",
]

_MIN_L2_LENGTH = 4
_FAMILIES = {
    (family.flow_version, KIND_OF_AFI[family.afi], family.is_vpn): family
    for family in Family
    if family.flow_version and family not in TUNNEL_FAMILIES
}
_PLAIN_FAMILIES = {
    (kind, is_vpn): (
        _FAMILIES.get((2, Kind.IPV4 if kind is Kind.MPLS else kind, is_vpn)),
        _FAMILIES.get((1, kind, is_vpn)),
    )
    for kind in Kind
    for is_vpn in (False, True)
}
_TUNNEL_FAMILY_OF = {KIND_OF_AFI[family.afi]: family for family in TUNNEL_FAMILIES}


def families_for(match: Match, rd: bytes | None) -> tuple[Family | None, Family | None]:
    """Return the FSv2 family and the FSv1 family of a match, or None where it has none."""
    is_vpn = rd is not None
    if match.outer:
        kind = match.outer.kind
        return _FAMILIES[2, kind, is_vpn], _TUNNEL_FAMILY_OF[kind]
    return _PLAIN_FAMILIES[match.kind, is_vpn]


def encode_nlri(
    family: Family,
    rule: FlowNlri,
    profile: Profile = STANDARD,
    codepoints: CodePoints = DEFAULT_CODEPOINTS,
) -> bytes:
    """Encode a rule in a neighbour's dialect, or raise Inexpressible. FSv1 leaves out the order."""
    families = families_for(rule.match, rule.rd)
    if family not in families and not _also_fits(family, rule):
        fitting = " or ".join(str(other) for other in families if other) or "an FSv2 family"
        raise Inexpressible(f"{family} cannot carry this rule, which belongs in {fitting}")
    if rule.match.is_empty:
        raise Inexpressible("an NLRI needs at least one component")
    if family.flow_version == 1:
        return encode_v1(family, rule, profile)
    return encode_v2(family, rule, profile, codepoints)


def _also_fits(family: Family, rule: FlowNlri) -> bool:
    """MPLS has no AFI of its own and goes under either IP version; an unknown filter under any."""
    if family.flow_version != 2:
        return False
    if rule.match.kind is Kind.MPLS:
        return KIND_OF_AFI[family.afi] in IP_KINDS and family.is_vpn == (rule.rd is not None)
    return rule.match.kind is Kind.UNKNOWN and rule.rd is None


def decode_nlri(
    family: Family,
    nlri: bytes,
    profile: Profile = STANDARD,
    codepoints: CodePoints = DEFAULT_CODEPOINTS,
) -> tuple[FlowNlri, ...]:
    """Decode one NLRI, or raise TreatAsWithdraw. Only in FSv2 can it hold several rules."""
    if family.flow_version == 1:
        return (decode_v1(family, nlri, profile),)
    return decode_v2(family, nlri, profile, codepoints)


def check_nlri(
    family: Family,
    nlri: bytes,
    profile: Profile = STANDARD,
    codepoints: CodePoints = DEFAULT_CODEPOINTS,
) -> None:
    """Raise TreatAsWithdraw exactly when `decode_nlri` would, at a fraction of its cost."""
    scanner = SCANNERS.get(family)
    if not (scanner and scanner.start(nlri, profile, codepoints)):
        decode_nlri(family, nlri, profile, codepoints)


def destinations_of(
    family: Family,
    nlri: bytes,
    profile: Profile = STANDARD,
    codepoints: CodePoints = DEFAULT_CODEPOINTS,
) -> tuple[Destination, ...]:
    """Return the destination of each rule in an NLRI. It makes the check of `check_nlri` too."""
    scanner = SCANNERS.get(family)
    if scanner and (start := scanner.start(nlri, profile, codepoints)):
        return (scanner.destination(nlri, start),)
    return tuple(map(_destination, decode_nlri(family, nlri, profile, codepoints)))


def _destination(rule: FlowNlri) -> Destination:
    part = rule.match.outer or rule.match
    if part.kind not in IP_KINDS:
        return Destination(None, rule.rd, None)
    prefix = part.destination
    return Destination(
        AFI_OF_KIND[part.kind], rule.rd, None if prefix and prefix.offset else prefix
    )


def split_nlri(family: Family, data: bytes, profile: Profile = STANDARD) -> list[bytes]:
    """Cut the NLRI field of an attribute into NLRI, or raise SessionReset."""
    has_short = family.flow_version == 2 or family in TUNNEL_FAMILIES
    found = []
    position, size = 0, len(data)
    while position < size:
        length = data[position]
        if has_short or length >= LONG_LENGTH:
            length = int.from_bytes(data[position : position + 2])
            end = position + 2 + (length if has_short else length & MAX_LENGTH)
        elif not length and data.startswith(b"\0\0", position):
            # GoBGP garbles long NLRI so. What follows is the middle of a rule, and a piece of it
            # could pass for a wider rule: keep it together, as one malformed NLRI.
            end = size
        else:
            end = position + 1 + length
        if end > size:
            raise SessionReset.bad_nlri(f"an NLRI of {family} runs past the end of its attribute")
        found.append(data[position:end])
        position = end
    is_l2 = not has_short and KIND_OF_AFI[family.afi] is Kind.L2
    if is_l2 and not in_gobgp_layout(family, profile):
        for nlri in found:
            _check_l2_lengths(family, nlri)
    return found


def _check_l2_lengths(family: Family, nlri: bytes) -> None:
    """These faults close the session (draft-ietf-idr-flowspec-l2vpn-21 section 2)."""
    rd_size = RD_SIZE if family.is_vpn else 0
    try:
        reader = Reader(value_of(family, nlri))
        if len(reader.data) < rd_size + _MIN_L2_LENGTH:
            raise TreatAsWithdraw("the NLRI is shorter than the minimum")
        reader.take(rd_size + 2, "the L3-AFI")
        reader.with_length("the L2 part")
    except TreatAsWithdraw as error:
        raise SessionReset.bad_nlri(f"{family}: {error}") from None
