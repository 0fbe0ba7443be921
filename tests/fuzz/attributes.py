"""Path attributes, with the actions and tunnels in them. The first octet chooses the dialect."""

from contextlib import suppress

from bgp_bridge.flow.chain import Step
from bgp_bridge.flow.rule import Rule
from bgp_bridge.northbound.actions import effective_actions_to_data
from bgp_bridge.wire.attribute_codec import decode_attributes, encode_attributes
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS
from bgp_bridge.wire.errors import Inexpressible, ProtocolError
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.flow_relay import relay
from bgp_bridge.wire.flow_route import check_actions, decode_route, encode_rule, encode_rule_nlri
from bgp_bridge.wire.sdwan_route import read_signal
from bgp_bridge.wire.tunnel_attribute import check_tunnel_attribute
from flowconf.messages_sdwan import sdwan_attributes
from tests.fuzz.common import PROFILES, example_rules, pick
from tests.fuzz.sdwan import tunnel_paths
from tests.support import raw_peer as raw
from tests.support.action_vectors import IN_COMMUNITIES, IN_STEPS, TO_TEST_NET

_RULE = Rule(TO_TEST_NET, order=1)
_NEXT_HOP = bytes([192, 0, 2, 1])
_TWO_OCTET_PATH = bytes.fromhex(
    "40010100 40020c 0301fde8 0203fde95ba05ba0 c00706 5ba0c0000201"
    " c0110a 0202 00010001 00010002 c01208 00010001 c0000201"
)


def paths():
    """Attributes of each kind."""
    rules = [rule for rule in example_rules() if rule.chain]
    rules += (_RULE._replace(actions=(vector.action,)) for vector in IN_COMMUNITIES)
    rules += (_RULE._replace(chain=(Step(1, (vector.action,)),)) for vector in IN_STEPS)
    for rule in rules:
        with suppress(Inexpressible):
            yield encode_attributes(encode_rule(rule, Family.IPV4_FSV2)[1])
    sizes = {4: 4, 5: 4, 6: 0, 7: 8, 8: 4, 9: 4, 10: 8, 18: 8, 32: 12}
    others = b"".join(raw.attribute(0xC0, code, b"\1" * size) for code, size in sizes.items())
    yield raw.attributes(1, 2, more=others + raw.attribute(0xC0, 17, b"\2\1\0\1\0\1"))
    yield raw.attributes(actions=bytes.fromhex("0800000000000000"))
    yield from tunnel_paths()


def seeds():
    yield from (b"\0" + path for path in paths())
    yield b"\x80" + _TWO_OCTET_PATH


def _actions(family, attributes, profile):
    try:
        check_actions(family, attributes, profile, DEFAULT_CODEPOINTS, external=False)
    except ProtocolError:
        return
    nlri = encode_rule_nlri(_RULE, family, profile)
    (rule,) = decode_route(family, nlri, attributes, profile)
    effective_actions_to_data(rule)
    for target, external in [*((each, False) for each in PROFILES), (profile, True)]:
        with suppress(Inexpressible):
            relayed = relay(family, nlri, attributes, profile, target, external=external)
            (passed,) = decode_route(family, *relayed, target)
            assert (passed.actions, passed.chain) == (rule.actions, rule.chain)


def feed(data):
    if not data:
        return False
    wide = data[0] < 128
    try:
        attributes, _ = decode_attributes(data[1:], four_octet_as=wide, next_hop=_NEXT_HOP)
    except ProtocolError:
        return False
    decode_attributes(
        encode_attributes(attributes, four_octet_as=wide), four_octet_as=wide, next_hop=_NEXT_HOP
    )
    for family in (Family.IPV4_FLOWSPEC, Family.IPV4_FSV2):
        _actions(family, attributes, pick(PROFILES, data[0] & 127))
    with suppress(ProtocolError):
        sdwan_attributes(attributes, DEFAULT_CODEPOINTS)
    try:
        check_tunnel_attribute(attributes)
    except ProtocolError:
        return False
    read_signal(attributes, DEFAULT_CODEPOINTS.associated_gateway_sub_tlv, allow_special=False)
    return True
