"""Actions as extended communities and as sub-TLVs."""

import contextlib
from ipaddress import ip_address

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bgp_bridge.flow import actions as a
from bgp_bridge.flow.action_table import KINDS, canonical
from bgp_bridge.flow.chain import Step, run_plan
from bgp_bridge.flow.conflicts import conflicts
from bgp_bridge.wire.action_communities import (
    decode_communities,
    encode_communities,
    with_communities,
)
from bgp_bridge.wire.action_tlvs import decode_tlvs, encode_tlvs
from bgp_bridge.wire.attribute_codec import decode_attributes
from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS, CodePoints
from bgp_bridge.wire.errors import Inexpressible, TreatAsWithdraw
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.flow_relay import relay
from bgp_bridge.wire.flow_route import check_actions, decode_route, encode_rule
from bgp_bridge.wire.profile import PRESETS, STANDARD, Fsv2Layout, Profile, RedirectIpForm
from bgp_bridge.wire.update import split_update
from tests.support.action_vectors import IN_COMMUNITIES, IN_STEPS, V6, VECTORS, rt, rule
from tests.support.shared import vectors

CURRENT, OLD = Fsv2Layout.IP_BASIC_00, Fsv2Layout.DRAFT_2021
h = bytes.fromhex
seeded = settings(derandomize=True, deadline=None, max_examples=200)


def read(*communities, version=1, next_hop="", codepoints=DEFAULT_CODEPOINTS):
    attributes = with_communities(PathAttributes(next_hop=h(next_hop)), map(h, communities))
    return decode_communities(attributes, version, codepoints)


def write(*actions, version=2, codepoints=DEFAULT_CODEPOINTS):
    attributes = encode_communities(actions, version, STANDARD, codepoints)
    return [*attributes.ext_communities, *attributes.ipv6_ext_communities]


def test_every_kind_of_action_has_a_vector():
    assert {type(v.action) for v in VECTORS} == {kind.value for kind in KINDS} - {a.Unknown}


@pytest.mark.parametrize("vector", IN_COMMUNITIES, ids=lambda v: v.community)
def test_community(vector):
    assert write(vector.action) == [h(vector.community)]
    assert read(vector.community, version=2) == (vector.action,)


@pytest.mark.parametrize("vector", IN_STEPS, ids=lambda v: v.sub_tlv)
def test_sub_tlv(vector):
    assert encode_tlvs([vector.action], CURRENT) == h(vector.sub_tlv)
    assert decode_tlvs(h(vector.sub_tlv), CURRENT) == (vector.action,)


def test_an_action_is_refused_in_a_form_that_it_lacks():
    for vector in VECTORS:
        if not vector.community:
            with pytest.raises(Inexpressible):
                write(vector.action)
        if not vector.sub_tlv:
            with pytest.raises(Inexpressible):
                encode_tlvs([vector.action], CURRENT)
    with pytest.raises(Inexpressible, match="65546 does not fit in 16 bits"):
        write(a.ByteRate(asn=65546, rate=1.0))


def test_flags_share_one_traffic_action():
    assert write(a.Continue(), a.Sample()) == [h("8007 000000000003")]
    assert encode_tlvs([a.Continue(), a.Sample(), a.Copy()], CURRENT) == h("0007 0001 07")


# What the operator typed into GoBGP, BIRD or ExaBGP, by the name of the capture.
NINE, NINE_V6 = ip_address("192.0.2.9"), ip_address("2001:db8::9")
TYPED = {
    "accept": (),
    "discard": (a.Discard(),),
    "rate-bytes": (a.ByteRate(rate=9600),),
    "rate-bytes-as": (a.ByteRate(asn=65001, rate=1250000.5),),
    "rate-packets": (a.PacketRate(rate=1000),),
    "sample": (a.Sample(),),
    "terminal": (a.Continue(),),
    "sample-terminal": (a.Continue(), a.Sample()),
    "redirect-as2": (a.RedirectVrf(rt("65001:100")),),
    "redirect-ipv4": (a.RedirectVrf(rt("192.0.2.9:100")),),
    "redirect-ipv4-raw": (a.RedirectVrf(rt("192.0.2.9:100")),),
    "redirect-as4": (a.RedirectVrf(rt("1.10:100")),),
    "redirect-ipv6": (a.RedirectVrf(rt("[2001:db8::9]:100")),),
    "redirect-ip-ietf": (a.RedirectIp(NINE),),
    "redirect-ip6-ietf": (a.RedirectIp(NINE_V6),),
    "redirect-ip-simpson": (a.RedirectIp(NINE),),
    "redirect-ip6-simpson": (a.RedirectIp(NINE_V6),),
    "copy-ip-simpson": (a.MirrorIp(NINE),),
    "mark": (a.MarkDscp(46),),
    "multi": (a.ByteRate(rate=9600), a.Sample(), a.MarkDscp(10)),
}
MISSENT = {
    "gobgp-act-redirect-as4-plain": (a.RedirectVrf(rt("65535:100")),),
    "bird-act-redirect-ip-simpson": (a.Unknown(a.Carrier.COMMUNITY, 0x0800, bytes(6)),),
}


def captured_attributes(record):
    update = split_update(h(record["update_hex"])[19:])
    return decode_attributes(update.attributes, next_hop=update.announced[0].next_hop).attributes


def test_actions_captured_from_three_speakers():
    records = [record for record in vectors("captured") if "communities_hex" in record]
    assert len(records) > 40
    for record in records:
        family, sent = Family(record["family"]), captured_attributes(record)
        (got,) = decode_route(family, h(record["nlri_hex"]), sent)
        expected = MISSENT.get(record["id"]) or TYPED[record["id"].partition("-act-")[2]]
        assert got.actions == expected, record["id"]
        if record["id"] in MISSENT:
            continue
        dialect = PRESETS[record["id"].split("-")[0]]
        if "simpson" in record["id"]:
            dialect = Profile(redirect_ip=RedirectIpForm.NEXT_HOP)
        _, ours = encode_rule(got._replace(actions=expected or (a.Accept(),)), family, dialect)
        assert sorted(ours.ext_communities) == sorted(sent.ext_communities), record["id"]
        assert ours.ipv6_ext_communities == sent.ipv6_ext_communities, record["id"]
        assert ours.next_hop == sent.next_hop, record["id"]


def test_interface_sets_as_the_exabgp_suite_reads_them():
    directions = {"input": "INBOUND", "output": "OUTBOUND", "input-output": "BOTH"}
    stated = [
        community
        for record in vectors("public")
        if isinstance(record.get("expected"), dict)
        for community in record["expected"].get("attribute", {}).get("extended-community", ())
        if community["string"].startswith("interface-set")
    ]
    assert len(stated) >= 6
    for community in stated:
        _, direction, asn, group = community["string"].split(":")
        (got,) = read(f"{community['value']:016x}")
        assert (got.asn, got.group) == (int(asn), int(group))
        assert got.direction.name == directions[direction]


@pytest.mark.parametrize("number", ["8006", "800c"])
@pytest.mark.parametrize("rate", ["00000000", "80000000", "bf800000", "ff800000"])
def test_a_zero_or_negative_rate_discards(number, rate):
    assert read(f"{number} fde9 {rate}") == (a.Discard(),)


@pytest.mark.parametrize("rate", ["7fc00000", "ffc00000", "7f800001"])
def test_a_rate_that_is_not_a_number_is_unknown(rate):
    assert read(f"8006 0000 {rate}") == (a.Unknown(a.Carrier.COMMUNITY, 0x8006, h(f"0000{rate}")),)


def test_reserved_bits_are_ignored():
    assert read("8007 ffffffffff fe") == (a.Sample(),)
    assert read("8009 ffffffffff ee") == (a.MarkDscp(46),)
    assert read("8f17 3fff 8100 88a8") == (a.Tpid(),)


def test_only_fsv2_reads_the_copy_and_drop_bits():
    assert read("8007 00000000000c", version=1) == (a.Accept(),)
    assert read("8007 00000000000c", version=2) == (a.Discard(), a.Copy())


@pytest.mark.parametrize(
    ("next_hop", "address"),
    [
        ("0000000000000000 c0000209", NINE),
        (f"0000000000000000 {V6}", NINE_V6),
        (f"{V6} fe800000000000000000000000000001", NINE_V6),
    ],
)
def test_the_next_hop_of_an_old_redirect_in_its_longer_forms(next_hop, address):
    assert read("0800 000000000000", next_hop=next_hop) == (a.RedirectIp(address),)


def test_fsv2_has_no_next_hop_to_redirect_to():
    (got,) = read("0800 000000000000", next_hop="c0000209", version=2)
    assert isinstance(got, a.Unknown)


def test_communities_with_another_purpose_are_not_actions():
    others = ["0002 fde900000064", "030b 000000000001", "4300 000000000001", "8f40 000000000001"]
    assert read(*others, f"0002 {V6} 0001") == ()
    for unread in ("8001 000100000000", "8f77 000000000001", "010c 000000000000", f"0001{V6}0000"):
        assert [type(action) for action in read(unread)] == [a.Unknown]


def test_code_points_move_a_community():
    moved = CodePoints(vlan_community=0x8E01)
    pop = a.Vlan(a.VlanOperation.POP)
    assert write(pop, codepoints=moved) == [h("8e01 8000 0000 0000")]
    assert read("8e01 8000 0000 0000", codepoints=moved) == (pop,)
    assert read("080a 8000 0000 0000", codepoints=moved) == (pop,)
    assert isinstance(read("8f16 8000 0000 0000", codepoints=moved)[0], a.Unknown)


def test_an_interface_set_with_no_direction_is_malformed():
    for number in ("0702", "4702"):
        attributes = PathAttributes(ext_communities=(h(f"{number} 0000fde9 000a"),))
        with pytest.raises(TreatAsWithdraw):
            check_actions(Family.IPV4_FLOWSPEC, attributes)


@pytest.mark.parametrize(
    ("tlv", "action"),
    [
        ("0008 000c 00000000 c0000209 00000000", a.RedirectIp(NINE)),
        (f"000d 0016 00000000 {V6} 0000", a.RedirectIp(NINE_V6)),
        (f"000d 0018 00000000 {V6} 0000 01 ff", a.MirrorIp(NINE_V6)),
        ("4001 0002 abcd", a.Unknown(a.Carrier.SUB_TLV, 0x4001, h("abcd"))),
        ("0001 0006 00 09 00000000", a.Unknown(a.Carrier.SUB_TLV, 1, h("000900000000"))),
    ],
)
def test_sub_tlvs_that_we_read_but_never_originate(tlv, action):
    assert decode_tlvs(h(tlv), CURRENT) == (action,)


@pytest.mark.parametrize(
    "tlv", ["00", "0009 0002 2e", "0009 0002 2e00", "0007 0000", "0008 0001 00"]
)
def test_malformed_sub_tlvs(tlv):
    with pytest.raises(TreatAsWithdraw):
        decode_tlvs(h(tlv), CURRENT)


def test_the_2021_chain_operation_starts_with_its_failure_type():
    operation = a.ChainOperation(a.OnFailure.CONTINUE)
    assert encode_tlvs([operation], OLD) == h("0001 0005 01 00000000")
    assert decode_tlvs(h("0001 0001 01"), OLD) == (operation,)


def sets_of(rows, min_size):
    actions = st.sampled_from([row.action for row in rows])
    return st.lists(actions, min_size=min_size, max_size=5).map(canonical)


steps = st.builds(
    Step, st.integers(0, 65534), sets_of(IN_STEPS, 1), st.integers(0, 2**32 - 1), st.booleans()
)
chains = st.lists(steps, max_size=3, unique_by=lambda step: step.order).map(sorted).map(tuple)
rules = st.builds(
    lambda actions, chain: rule(*canonical((*actions, a.Sample())), chain=chain),
    sets_of(IN_COMMUNITIES, 0),
    chains,
)


@seeded
@given(rules)
def test_decode_inverts_encode(original):
    assert decode_route(Family.IPV4_FSV2, *encode_rule(original, Family.IPV4_FSV2)) == (original,)


def mutated(octets, changes, cut):
    data = bytearray(octets)
    for position, value in changes if data else ():
        data[position % len(data)] = value
    return bytes(data[: len(data) - cut])


@settings(seeded, max_examples=400)
@given(
    rules,
    st.lists(st.tuples(st.integers(0, 255), st.integers(0, 255)), min_size=1, max_size=3),
    st.sampled_from([0, 0, 0, 1, 5]),
)
def test_mutated_octets_raise_only_the_protocol_error(original, changes, cut):
    nlri, attributes = encode_rule(original, Family.IPV4_FSV2)
    attributes = attributes._replace(
        ext_communities=tuple(mutated(each, changes, 0) for each in attributes.ext_communities),
        container=mutated(attributes.container or b"", changes, cut),
    )
    try:
        check_actions(Family.IPV4_FSV2, attributes)
    except TreatAsWithdraw:
        return
    (got,) = decode_route(Family.IPV4_FSV2, nlri, attributes)
    assert len(run_plan(got.plan()).results) == len(got.plan())
    conflicts(got.actions, got.chain)
    assert relay(Family.IPV4_FSV2, nlri, attributes, STANDARD, STANDARD)[0] == nlri
    with contextlib.suppress(Inexpressible):
        relay(Family.IPV4_FSV2, nlri, attributes, STANDARD, Profile(fsv2_layout=OLD), external=True)
