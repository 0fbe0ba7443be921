"""The NLRI of every family. The first two octets choose the family and the dialect."""

import struct
from contextlib import suppress

from bgp_bridge.flow.canonical import canonical
from bgp_bridge.flow.checks import why_never_matches
from bgp_bridge.flow.precedence import precedence_key
from bgp_bridge.northbound.match import match_from_data, match_to_data
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS
from bgp_bridge.wire.errors import Inexpressible, SessionReset, TreatAsWithdraw
from bgp_bridge.wire.evpn import evpn_key, split_evpn
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.flow_route import encode_rule_nlri
from bgp_bridge.wire.nlri import (
    check_nlri,
    decode_nlri,
    destinations_of,
    families_for,
    relay_nlri,
    split_nlri,
)
from bgp_bridge.wire.prefixes import prefix_key, split_prefixes
from bgp_bridge.wire.profile import PRESETS
from bgp_bridge.wire.sdwan_route import CLIENT_FAMILIES, decode_destination
from flowconf.errors import Refused
from flowconf.messages import Decoder
from tests.fuzz.common import PROFILES, example_rules, pick, show

FAMILIES = list(Family)
_RD, _ESI, _V6 = "0000fde900000064", "00" * 10, "20010db8" + "00" * 12
OTHERS = (
    (Family.EVPN, f"0119 {_RD} {_ESI} 0000000a 000641"),
    (Family.EVPN, f"0228 {_RD} {_ESI} 00000000 30 00005e005301 20 c000020a 000640 000641"),
    (Family.EVPN, f"0311 {_RD} 0000000a 20 c000020a 0423 {_RD} {_ESI} 80 {_V6}"),
    (Family.EVPN, f"0522 {_RD} {_ESI} 00000000 18 c6336400 c000020a 000064"),
    (Family.EVPN, f"053a {_RD} {_ESI} 00000000 20 {_V6} {_V6} 000064"),
    (Family.IPV4_SDWAN, "0001 000c 00000001 00000002 c0000201 0002 0040 00000002 c0000201"),
    (Family.IPV6_SDWAN, f"0001 0018 00000001 00000002 {_V6} 0002 0014 00000002 {_V6}"),
    (Family.IPV4_VPN_UNICAST, f"70 000641 {_RD} c00002"),
)
"""NLRI that hold no flow rule."""
_REPEATS = (
    (Family.IPV4_FSV2, 1, "0119c0000200 0118c00002 03028106 03028111"),
    (Family.IPV6_FSV2, 1, "01400800000000000001 01200020010db8"),
    (Family.IPV6_FSV2, 2, "02 01200820010d"),
)


def seeds():
    for family, text in OTHERS:
        yield bytes([FAMILIES.index(family), 0]) + bytes.fromhex(text)
    for family, kind, text in _REPEATS:
        value = bytes.fromhex(text)
        tlv = struct.pack("!IQHH", 1, 0, kind, len(value)) + value
        yield bytes([FAMILIES.index(family), 0]) + len(tlv).to_bytes(2) + tlv
    for rule in example_rules():
        for family in filter(None, families_for(rule.match, rule.rd)):
            for number in (0, 1, len(PRESETS)):
                with suppress(Inexpressible):
                    nlri = encode_rule_nlri(rule, family, PROFILES[number])
                    yield bytes([FAMILIES.index(family), number]) + nlri


def _meaning(family, nlri, profile):
    return [(canonical(rule.match), rule.rd) for rule in decode_nlri(family, nlri, profile)]


def _flow_rule(family, nlri, profile):
    try:
        check_nlri(family, nlri, profile)
    except TreatAsWithdraw:
        with suppress(TreatAsWithdraw):
            decode_nlri(family, nlri, profile)
            raise AssertionError("the quick check refuses what the decoder takes") from None
        return
    rules = decode_nlri(family, nlri, profile)
    for rule, destination in zip(rules, destinations_of(family, nlri, profile), strict=True):
        assert destination.rd == rule.rd
        assert destination.prefix in (None, (rule.match.outer or rule.match).destination)
        precedence_key(rule.match, family.flow_version, rule.rd)
        why_never_matches(rule.match)
        spelt = match_from_data(match_to_data(rule.match), lenient=True)
        assert canonical(spelt) == canonical(rule.match)
    for target in PROFILES:
        with suppress(Inexpressible):
            relayed = relay_nlri(family, nlri, profile, target)
            assert _meaning(family, relayed, target) == _meaning(family, nlri, profile)


def _client_routes(family, data):
    """The key of a route names the same destination."""
    is_evpn = family is Family.EVPN
    for nlri in split_evpn(data) if is_evpn else split_prefixes(family, data):
        key = evpn_key(nlri) if is_evpn else prefix_key(family, nlri)
        with suppress(TreatAsWithdraw):
            assert decode_destination(family, nlri)[:2] == decode_destination(family, key)[:2]


def feed(data):
    if len(data) < 3:
        return False
    family, profile = pick(FAMILIES, data[0]), pick(PROFILES, data[1])
    with suppress(SessionReset):
        for nlri in split_nlri(family, data[2:], profile) if family.flow_version else ():
            _flow_rule(family, nlri, profile)
        if family in CLIENT_FAMILIES:
            _client_routes(family, data[2:])
    decoder = Decoder(profile, DEFAULT_CODEPOINTS)
    try:
        decoder.read_nlri(family, data[2:])
    except Refused:
        return False
    show(decoder)
    return True
