"""The NLRI of every family. The first two octets choose the family and the dialect."""

from contextlib import suppress

from bgp_bridge.flow.canonical import canonical
from bgp_bridge.flow.checks import why_never_matches
from bgp_bridge.flow.precedence import precedence_key
from bgp_bridge.northbound.match import match_from_data, match_to_data
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS
from bgp_bridge.wire.errors import Inexpressible, SessionReset, TreatAsWithdraw
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.flow_route import encode_rule_nlri
from bgp_bridge.wire.nlri import check_nlri, decode_nlri, families_for, relay_nlri, split_nlri
from flowconf.errors import Refused
from flowconf.messages import Decoder
from tests.fuzz.common import PROFILES, example_rules, pick, show

FAMILIES = list(Family)
_OTHERS = {
    Family.EVPN: "0225 0000fde900000064" + "00" * 14 + "30 00005e005301 20 c000020a 000640",
    Family.IPV4_SDWAN: "0001 000c 00000001 00000002 c0000201",
    Family.IPV6_SDWAN: "0002 0018 00000001 00000002 20010db8" + "00" * 12,
    Family.IPV4_VPN_UNICAST: "70 000641 0000fde900000064 c00002",
}


def seeds():
    for family, text in _OTHERS.items():
        yield bytes([FAMILIES.index(family), 0]) + bytes.fromhex(text)
    for rule in example_rules():
        for family in filter(None, families_for(rule.match, rule.rd)):
            for number in (0, 1, len(PROFILES) - 1):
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
    for rule in decode_nlri(family, nlri, profile):
        precedence_key(rule.match, family.flow_version, rule.rd)
        why_never_matches(rule.match)
        spelt = match_from_data(match_to_data(rule.match), lenient=True)
        assert canonical(spelt) == canonical(rule.match)
    for target in PROFILES:
        with suppress(Inexpressible):
            relayed = relay_nlri(family, nlri, profile, target)
            assert _meaning(family, relayed, target) == _meaning(family, nlri, profile)


def feed(data):
    if len(data) < 3:
        return False
    family, profile = pick(FAMILIES, data[0]), pick(PROFILES, data[1])
    with suppress(SessionReset):
        for nlri in split_nlri(family, data[2:], profile) if family.flow_version else ():
            _flow_rule(family, nlri, profile)
    decoder = Decoder(profile, DEFAULT_CODEPOINTS)
    try:
        decoder.read_nlri(family, data[2:])
    except Refused:
        return False
    show(decoder)
    return True
