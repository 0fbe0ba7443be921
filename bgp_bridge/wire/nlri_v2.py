"""NLRI of the FSv2 families, in whichever revision the neighbour's profile names."""

from bgp_bridge.flow.components import FILTER_TYPE, FILTER_VALUE, IP_KINDS, TUNNELS, Kind
from bgp_bridge.flow.match import DependentChain, Match
from bgp_bridge.flow.rd import RD_SIZE
from bgp_bridge.wire.codepoints import CodePoints
from bgp_bridge.wire.components import Unreadable, decode_components, encode_components
from bgp_bridge.wire.errors import Inexpressible, TreatAsWithdraw
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.flow_nlri import FlowNlri
from bgp_bridge.wire.layouts import KIND_OF_AFI, REVISIONS, Filter, Revision
from bgp_bridge.wire.nlri_l2 import decode_l2, encode_l2
from bgp_bridge.wire.nlri_tunnel import decode_tunnel, encode_tunnel
from bgp_bridge.wire.profile import Profile
from bgp_bridge.wire.reader import Reader, with_short

_EXTENDED_VERSION = 1
_CHAIN_VERSION = 1
_MAX_VALUE = 0xFFFF
_FILTER_OF_KIND = {
    Kind.MPLS: Filter.MPLS,
    Kind.L2: Filter.L2,
    Kind.SFC: Filter.SFC,
    **dict.fromkeys(TUNNELS, Filter.TUNNEL),
}
_FAMILY_KINDS = {
    Filter.IP_BASIC: IP_KINDS,
    Filter.EXTENDED_IP: IP_KINDS,
    Filter.MPLS: IP_KINDS,
    Filter.L2: (Kind.L2,),
    Filter.SFC: (Kind.SFC,),
    Filter.TUNNEL: (*IP_KINDS, Kind.L2),
}


def family_field(family: Family, codepoints: CodePoints) -> bytes:
    """Return the AFI and SAFI as a filter repeats them."""
    return (family.afi << 8 | family.safi(codepoints)).to_bytes(3)


def encode_v2(family: Family, rule: FlowNlri, profile: Profile, codepoints: CodePoints) -> bytes:
    """Encode a rule whose kind and route distinguisher fit the family."""
    revision = REVISIONS[profile.fsv2_layout]
    if rule.order is None:
        raise Inexpressible("an FSv2 rule needs an order")
    if rule.dependency and not revision.has_dependency:
        raise Inexpressible(f"{revision.name} has no dependent filter chains")
    if rule.actions and Filter.ACTIONS not in revision.types:
        raise Inexpressible(f"{revision.name} has no actions inside the NLRI")
    second = _chain_field(rule.dependency) if revision.has_dependency else rule.identifier
    tlvs = [_encode_filter(family, rule, revision, profile, codepoints)]
    tlvs += ((revision.types[Filter.ACTIONS], value) for value in rule.actions)
    parts = []
    for number, value in tlvs:
        # An overlong value is refused just below, with the length of the whole.
        length = min(len(value), _MAX_VALUE)
        parts.append(revision.header.pack(rule.order, second, number, length) + value)
    return with_short(b"".join(parts))


def _chain_field(chain: DependentChain | None) -> int:
    return _CHAIN_VERSION << 56 | chain.id << 32 | chain.size << 16 | chain.item if chain else 0


def _encode_filter(
    family: Family, rule: FlowNlri, revision: Revision, profile: Profile, codepoints: CodePoints
) -> tuple[int, bytes]:
    """Return the type and the value of the TLV that holds a rule's match."""
    match = rule.match
    if match.kind is Kind.UNKNOWN:
        number, value = match.get(FILTER_TYPE), match.get(FILTER_VALUE)
        assert isinstance(number, int) and isinstance(value, bytes)
        return number, value
    # The basic filter type ignores the chain field, so a member of a chain is extended too.
    extended = revision.extended and (rule.extended or rule.dependency or match.is_extended)
    kind = _FILTER_OF_KIND.get(match.kind, Filter.EXTENDED_IP if extended else Filter.IP_BASIC)
    if kind not in revision.types:
        raise Inexpressible(f"{revision.name} has no {match.kind} filter")
    if kind is Filter.TUNNEL:
        value = encode_tunnel(match, None, profile)
    elif kind is Filter.L2:
        value = encode_l2(match, profile, revision)
    elif kind is Filter.EXTENDED_IP:
        value = encode_components(revision.extended[match.kind], match.components, profile)
        value = bytes([_EXTENDED_VERSION]) + value
    else:
        value = encode_components(revision.basic[match.kind], match.components, profile)
    if rule.rd or kind in revision.with_family:
        value = family_field(family, codepoints) + (rule.rd or b"") + value
    return revision.types[kind], value


def decode_v2(
    family: Family, nlri: bytes, profile: Profile, codepoints: CodePoints
) -> tuple[FlowNlri, ...]:
    """Decode one NLRI: a rule for each filter TLV."""
    revision = REVISIONS[profile.fsv2_layout]
    whole = Reader(nlri)
    reader = Reader(whole.with_short("the NLRI"))
    whole.finish("the NLRI")
    rules: list[FlowNlri] = []
    while reader or not rules:
        header = reader.take(revision.header.size, "a TLV header")
        order, second, number, length = revision.header.unpack(header)
        value = reader.take(length, "a TLV")
        kind = revision.filters.get(number)
        if kind is Filter.ACTIONS:
            _attach_actions(rules, order, second, value)
            continue
        try:
            rule = _decode_filter(family, kind, value, profile, codepoints)
            rules.append(_with_header(rule, kind, revision, order, second))
        except Unreadable:
            unknown = Match(Kind.UNKNOWN, ((FILTER_TYPE, number), (FILTER_VALUE, value)))
            identifier = 0 if revision.has_dependency else second
            rules.append(FlowNlri(unknown, None, order, identifier=identifier))
    return tuple(rules)


def _attach_actions(rules: list[FlowNlri], order: int, identifier: int, value: bytes) -> None:
    """Give an action TLV to the latest filter with its order and identifier, else to the latest."""
    if not rules:
        raise TreatAsWithdraw("an action TLV comes before any filter")
    named = [
        i for i, rule in enumerate(rules) if (rule.order, rule.identifier) == (order, identifier)
    ]
    index = named[-1] if named else -1
    rules[index] = rules[index]._replace(actions=(*rules[index].actions, value))


def _with_header(
    rule: FlowNlri, kind: Filter | None, revision: Revision, order: int, second: int
) -> FlowNlri:
    if not revision.has_dependency:
        return FlowNlri(rule.match, rule.rd, order, identifier=second)
    chain = _decode_chain(second) if second and kind is not Filter.IP_BASIC else None
    extended = kind is Filter.EXTENDED_IP and not chain and not rule.match.is_extended
    return FlowNlri(rule.match, rule.rd, order, chain, extended=extended)


def _decode_chain(field: int) -> DependentChain:
    version = field >> 56
    chain = DependentChain(field >> 32 & 0xFFFFFF, field >> 16 & 0xFFFF, field & 0xFFFF)
    if version > _CHAIN_VERSION:
        raise Unreadable
    if not version or not chain.id or not 1 <= chain.item <= chain.size:
        raise TreatAsWithdraw(f"the dependent filter chain {field:016x} is malformed")
    return chain


def _decode_filter(
    family: Family, kind: Filter | None, value: bytes, profile: Profile, codepoints: CodePoints
) -> FlowNlri:
    """Decode the match and route distinguisher in the value of a filter TLV."""
    if kind is None:
        raise Unreadable
    revision = REVISIONS[profile.fsv2_layout]
    if KIND_OF_AFI[family.afi] not in _FAMILY_KINDS[kind]:
        raise TreatAsWithdraw(f"filter type {revision.types[kind]} does not belong in {family}")
    reader = Reader(value)
    has_family = family.is_vpn or kind in revision.with_family
    if has_family and reader.take(3, "the AFI and SAFI") != family_field(family, codepoints):
        raise TreatAsWithdraw(f"the AFI and SAFI inside the filter are not those of {family}")
    rd = reader.take(RD_SIZE, "the route distinguisher") if family.is_vpn else None
    match = _decode_match(family, kind, reader, revision, profile)
    if match.is_empty:
        raise TreatAsWithdraw("the filter has no component")
    return FlowNlri(match, rd)


def _decode_match(
    family: Family, kind: Filter, reader: Reader, revision: Revision, profile: Profile
) -> Match:
    if kind is Filter.TUNNEL:
        match, rd = decode_tunnel(family.afi, reader.rest(), profile)
        if rd:
            raise TreatAsWithdraw("a tunnel filter has its D flag set")
        return match
    if kind is Filter.L2:
        return decode_l2(reader.rest(), profile, revision)
    registries = revision.basic
    if kind is Filter.EXTENDED_IP:
        version = reader.number(1, "the version of the extended filter")
        if version > _EXTENDED_VERSION:
            raise Unreadable
        if version:
            registries = revision.extended
    header = Kind.MPLS if kind is Filter.MPLS else KIND_OF_AFI[family.afi]
    return Match(header, decode_components(registries[header], reader.rest(), profile))
