"""The order in which rules of the same user order are tried, as a key that sorts best first.

Within one header the order is that of RFC 8955 section 5.1 and RFC 8956 section 4. Between kinds,
FSv2 goes by filter type (draft-hares-idr-fsv2-ip-basic-00 section 4.2.1), while FSv1 puts tunnels
first (draft-ietf-idr-flowspec-nvo3 section 3), then L2 (draft-ietf-idr-flowspec-l2vpn-21 section
2.2), then IP.
"""

from bgp_bridge.flow.components import FILTER_TYPE, FRAME_KINDS, TUNNELS, Component, Kind
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.octets import pack_value
from bgp_bridge.flow.values import Prefix, ReceivedTerms

_IP_BASIC, _EXTENDED_IP = 1, 2
_FSV2_RANKS = {Kind.MPLS: 3, Kind.L2: 4, Kind.SFC: 5, **dict.fromkeys(TUNNELS, 6)}
_FSV1_RANKS = {**dict.fromkeys(TUNNELS, 0), Kind.L2: 1}
_FSV1_LAST = 2
_KIND = {kind: bytes([rank]) for rank, kind in enumerate(dict.fromkeys((*FRAME_KINDS, *Kind)))}
_ABSENT = b"\xff"  # Above every component number and kind: what has more comes first.
_END_OF_STRING = b"\xff\xff"


def precedence_key(
    match: Match, version: int, rd: bytes | None = None, extended: bool = False
) -> bytes:
    """Return a key by which the rule that is tried first sorts first.

    `extended` says that the rule travels as an Extended IP filter even if no component needs that.
    Rules that can never meet the same packet are ordered too, so different rules never tie.
    """
    if version == 1:
        rank = _FSV1_RANKS.get(match.kind, _FSV1_LAST)
    elif match.kind is Kind.UNKNOWN:
        filter_type = match.get(FILTER_TYPE)
        assert isinstance(filter_type, int)
        rank = filter_type
    else:
        ip_rank = _EXTENDED_IP if extended or match.is_extended else _IP_BASIC
        rank = _FSV2_RANKS.get(match.kind, ip_rank)
    # A VRF may import rules of several route distinguishers, so their values only break ties.
    return rank.to_bytes(2) + (b"\0" if rd else _ABSENT) + _key(match, version) + (rd or b"")


def _key(match: Match, version: int) -> bytes:
    parts = [_KIND[match.kind]]
    if match.outer:
        version = 1  # A tunnel rule keeps its FSv1 encoding inside FSv2.
        parts.append(_key(match.outer, version))
    for component, value in match.components:
        parts.append(bytes([component.number]))
        if isinstance(value, Prefix):
            parts.append(prefix_key(component, value))
        elif isinstance(value, ReceivedTerms):
            parts.append(string_key(value.octets))
        else:
            parts.append(string_key(pack_value(component, value, version)))
    parts += (_ABSENT, _key(match.inner, version) if match.inner else _ABSENT)
    return b"".join(parts)


def prefix_key(component: Component, prefix: Prefix) -> bytes:
    """Return a key that sorts by offset, then by last address, then the longer prefix first."""
    address, length, offset = prefix
    spare = component.bits - length
    last = address | (1 << spare) - 1
    return ((offset << component.bits | last) << 8 | spare).to_bytes(component.bits // 8 + 2)


def string_key(octets: bytes) -> bytes:
    """Return a key that sorts like `memcmp`, except that a string follows its extensions."""
    return octets.replace(b"\xff", b"\xff\0") + _END_OF_STRING
