"""Properties of the NLRI codecs over generated rules and damaged octets."""

import contextlib
import random

from hypothesis import given
from hypothesis import strategies as st

from bgp_bridge.flow.canonical import canonical
from bgp_bridge.flow.checks import why_never_matches
from bgp_bridge.flow.components import IP_KINDS, Kind
from bgp_bridge.flow.match import DependentChain
from bgp_bridge.northbound.match import match_from_data, match_to_data
from bgp_bridge.wire.errors import Inexpressible, ProtocolError, TreatAsWithdraw
from bgp_bridge.wire.nlri import (
    FlowNlri,
    decode_nlri,
    destinations_of,
    encode_nlri,
    families_for,
    relay_nlri,
    split_nlri,
)
from bgp_bridge.wire.nlri_scan import suits_any_dialect
from bgp_bridge.wire.profile import PRESETS, STANDARD, Fsv2Layout, Profile
from tests.support.matches import MATCHES, seeded

PROFILES = (*PRESETS.values(), Profile(fsv2_layout=Fsv2Layout.DRAFT_2021))
RULES = st.builds(
    FlowNlri,
    MATCHES,
    st.none() | st.binary(min_size=8, max_size=8),
    st.integers(0, 2**32 - 1),
    st.sampled_from([None, None, None, DependentChain(5, 3, 3)]),
    identifier=st.just(0),
    actions=st.just(()),
    extended=st.just(False),
)


def encodings(rule, profile):
    for family in filter(None, families_for(rule.match, rule.rd)):
        with contextlib.suppress(Inexpressible):
            yield family, encode_nlri(family, rule, profile)


@seeded
@given(RULES)
def test_decoding_inverts_encoding_and_every_dialect_keeps_the_meaning(rule):
    assert match_from_data(match_to_data(rule.match), lenient=True) == rule.match
    standard = list(encodings(rule, STANDARD))
    assert standard
    for family, nlri in standard:
        expected = rule if family.flow_version == 2 else rule._replace(order=None)
        assert decode_nlri(family, nlri) == (expected,)
        assert decode_nlri(family, nlri)[0].precedence() == expected.precedence()
    for profile in PROFILES:
        for family, nlri in encodings(rule, profile):
            (read,) = decode_nlri(family, nlri, profile)
            assert canonical(read.match) == canonical(rule.match)


def damaged(nlri, chance):
    octets = bytearray(nlri)
    for _ in range(chance.randint(1, 2)):
        place = chance.randrange(len(octets))
        if chance.random() < 0.6:
            octets[place] ^= 1 << chance.randrange(8)
        else:
            octets[place : place + chance.randint(0, 2)] = chance.randbytes(chance.randint(1, 2))
    return bytes(octets)


def outcome(read, *arguments):
    try:
        return read(*arguments)
    except TreatAsWithdraw:
        return None


def check_received(family, nlri, profile, target):
    rules = outcome(decode_nlri, family, nlri, profile)
    destinations = outcome(destinations_of, family, nlri, profile)
    assert (rules is None) == (destinations is None)
    if rules is None:
        return
    for rule, destination in zip(rules, destinations, strict=True):
        assert match_from_data(match_to_data(rule.match), lenient=True) == rule.match
        assert rule.precedence()
        assert why_never_matches(rule.match) != ""
        prefix = rule.match.destination
        if rule.match.kind in IP_KINDS and not (prefix and prefix.offset):
            assert destination == (family.afi, rule.rd, prefix)
    if suits_any_dialect(family, nlri, target):
        assert decode_nlri(family, encode_nlri(family, rules[0], target), target) == rules
    with contextlib.suppress(Inexpressible):
        relayed = relay_nlri(family, nlri, profile, target)
        if any(rule.match.kind is Kind.UNKNOWN for rule in rules):
            assert relayed == nlri
            return
        passed_on = decode_nlri(family, relayed, target)
        assert [canonical(r.match) for r in passed_on] == [canonical(r.match) for r in rules]


@seeded
@given(RULES, st.sampled_from(PROFILES), st.integers())
def test_damaged_octets_raise_only_protocol_errors_and_what_survives_is_usable(rule, profile, seed):
    chance = random.Random(seed)
    for family, nlri in encodings(rule, profile):
        for _ in range(30):
            try:
                pieces = split_nlri(family, damaged(nlri, chance), profile)
            except ProtocolError:
                continue
            for piece in pieces:
                check_received(family, piece, profile, chance.choice(PROFILES))
