"""Whole routes: what goes to which neighbour, and what is withheld."""

from ipaddress import ip_address

import pytest

from bgp_bridge.flow import actions as a
from bgp_bridge.flow.action_table import diverts
from bgp_bridge.flow.chain import Step, run_plan
from bgp_bridge.flow.components import Kind
from bgp_bridge.flow.match import Match
from bgp_bridge.wire.attribute_codec import encode_attributes
from bgp_bridge.wire.attributes import PathAttributes, Segment, SegmentType
from bgp_bridge.wire.codepoints import CodePoints
from bgp_bridge.wire.errors import Inexpressible, TreatAsWithdraw
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.flow_relay import relay
from bgp_bridge.wire.flow_route import action_names, check_actions, decode_route, encode_rule
from bgp_bridge.wire.profile import PRESETS, STANDARD, Fsv2Layout, Profile, RedirectIpForm
from tests.support.action_vectors import TO_TEST_NET, V6, rt, rule

h = bytes.fromhex
V1, V2 = Family.IPV4_FLOWSPEC, Family.IPV4_FSV2
V1_NLRI = h("05 0118c00002")
V2_NLRI = h("0015 0000000a 0000000000000000 0001 0005 0118c00002")
NINE = ip_address("192.0.2.9")
NEXT_HOP = Profile(redirect_ip=RedirectIpForm.NEXT_HOP)
OLD = Profile(fsv2_layout=Fsv2Layout.DRAFT_2021)
IN_NLRI = Profile(fsv2_layout=Fsv2Layout.DRAFT_2021, actions_in_nlri=True)
LIMIT = Step(10, (a.PacketRate(asn=2020, rate=600.0),))
MARK = Step(20, (a.MarkDscp(10),))
LOCAL = "ff01 02 00 000d 0000000a 00000000 0007 0001 02"
SFC = a.SfcClassifier(1)


def communities(*texts, **others):
    return PathAttributes(ext_communities=tuple(map(h, texts)), **others)


def test_accept_is_nothing_in_fsv1_and_explicit_in_fsv2():
    assert encode_rule(rule(a.Accept()), V1) == (V1_NLRI, PathAttributes())
    assert encode_rule(rule(a.Accept()), V2) == (V2_NLRI, communities("8007 000000000000"))


@pytest.mark.parametrize(
    ("family", "nlri", "default"), [(V1, V1_NLRI, a.Accept()), (V2, V2_NLRI, a.Discard())]
)
def test_no_action_is_invented_but_the_default_applies(family, nlri, default):
    (got,) = decode_route(family, nlri, PathAttributes())
    assert got.actions == ()
    assert [item.action for item in got.plan()] == [default]
    assert action_names(family, nlri, PathAttributes()) == {type(default).__name__.lower()}
    with pytest.raises(Inexpressible, match="no action"):
        encode_rule(got, family)


@pytest.mark.parametrize(
    "attributes",
    [
        communities("8f77 000000000001"),
        communities("8006 0000 7fc00000"),
        PathAttributes(container=h("ff01 03 00 000c 0000000a 00000000 4001 0000")),
        PathAttributes(container=h("ff02 03 00 000d 0000000a 00000000 0007 0001 00")),
    ],
)
def test_a_route_with_only_unknown_actions_neither_drops_nor_installs(attributes):
    (got,) = decode_route(V2, V2_NLRI, attributes)
    assert run_plan(got.plan()).applied == ()
    assert relay(V2, V2_NLRI, attributes, STANDARD, STANDARD) == (V2_NLRI, attributes)


def test_route_targets_of_every_form():
    targets = tuple(sorted(map(rt, ["65001:1", "192.0.2.9:2", "65546:3", "[2001:db8::9]:4"])))
    original = rule(a.Accept(), rd=bytes(8), route_targets=targets, order=None)
    nlri, attributes = encode_rule(original, Family.IPV4_VPN_FLOWSPEC)
    assert attributes == communities(
        "0002 fde9 00000001",
        "0102 c0000209 0002",
        "0202 0001000a 0003",
        ipv6_ext_communities=(h(f"0002 {V6} 0004"),),
    )
    assert decode_route(Family.IPV4_VPN_FLOWSPEC, nlri, attributes)[0].route_targets == targets


def test_equal_actions_share_their_attributes():
    assert encode_rule(rule(a.Discard()), V2)[1] is encode_rule(rule(a.Discard(), order=5), V2)[1]


def test_a_step_is_a_container_in_attribute_34():
    _, attributes = encode_rule(rule(chain=(LIMIT,)), V2)
    expected = "c0221a ff01 03 00 0014 0000000a 00000000 000c 0008 000007e4 44160000"
    assert encode_attributes(attributes).endswith(h(expected))


def test_flags_dependency_chain_and_code_point_of_a_container():
    chain = (MARK._replace(dependency_chain=7, crosses_confederation=False),)
    points = CodePoints(action_container=2)
    nlri, attributes = encode_rule(rule(chain=chain), V2, STANDARD, points)
    assert attributes.container == h("0002 01 00 000d 00000014 00000007 0009 0001 0a")
    assert decode_route(V2, nlri, attributes, STANDARD, points)[0].chain == chain


@pytest.mark.parametrize("container", ["ff01 03", "ff01 03 00 0009 00", "ff01 03 00 0004 0000000a"])
def test_a_malformed_container_withdraws_the_route(container):
    with pytest.raises(TreatAsWithdraw):
        check_actions(V2, PathAttributes(container=h(container)))


def test_a_lone_step_can_be_said_in_fsv1():
    assert encode_rule(rule(chain=(LIMIT,)), V1)[1] == communities("800c 07e4 44160000")


@pytest.mark.parametrize(
    ("unsayable", "reason"),
    [
        (rule(chain=(LIMIT, MARK)), "order"),
        (rule(a.Sample(), chain=(LIMIT,)), "order"),
        (rule(chain=(LIMIT._replace(crosses_as=False),)), "within an AS"),
        (rule(chain=(Step(1, (a.MirrorVrf(rt("1:1")),)),)), "no mirror-vrf"),
        (rule(a.ChainOperation(a.OnFailure.CONTINUE), a.Sample()), "no chain-operation"),
        (rule(a.Copy()), "no copy"),
        (rule(a.NrpId(1)), "no nrp-id"),
        (rule(a.Tpid(outer=1)), "only for L2"),
        (rule(a.Sample(), SFC, route_targets=(rt("1:1"),)), "only action"),
        (rule(chain=(Step(1, (SFC,)),)), "route target"),
    ],
)
def test_what_fsv1_cannot_say_is_withheld(unsayable, reason):
    with pytest.raises(Inexpressible, match=reason):
        encode_rule(unsayable, V1)
    assert decode_route(V2, *encode_rule(unsayable, V2)) == (unsayable,)


def test_vlan_actions_go_with_l2_rules_but_not_to_gobgp():
    l2 = rule(a.Tpid(outer=0x88A8), rd=bytes(8))._replace(match=Match(Kind.L2, (), TO_TEST_NET))
    assert encode_rule(l2, Family.L2VPN_FLOWSPEC)[1] == communities("8f17 4000 0000 88a8")
    with pytest.raises(Inexpressible, match="does not support the tpid"):
        encode_rule(l2, Family.L2VPN_FLOWSPEC, PRESETS["gobgp"])


def test_sfc_with_another_action_is_malformed_only_in_fsv1():
    mixed = communities("800d 000001 00 0000", "8007 000000000002")
    with pytest.raises(TreatAsWithdraw, match="RFC 9015"):
        check_actions(V1, mixed)
    assert decode_route(V2, V2_NLRI, mixed)[0].actions == (a.Sample(), SFC)


def test_redirect_ip_in_both_dialects():
    redirect = rule(a.RedirectIp(NINE))
    current = communities("010c c0000209 0000")
    older = communities("0800 000000000000", next_hop=NINE.packed)
    assert encode_rule(redirect, V1)[1] == current
    assert encode_rule(redirect, V1, NEXT_HOP)[1] == older
    assert encode_rule(redirect, V2, NEXT_HOP)[1] == current
    assert relay(V1, V1_NLRI, older, STANDARD, STANDARD)[1] == current
    assert relay(V1, V1_NLRI, current, STANDARD, NEXT_HOP)[1] == older
    with pytest.raises(Inexpressible, match="one next hop"):
        encode_rule(rule(a.RedirectIp(NINE), a.MirrorIp(NINE)), V1, NEXT_HOP)


def test_an_ipv6_redirect_by_neighbour():
    redirect = rule(a.RedirectVrf(rt("[2001:db8::9]:100")))
    _, standard = encode_rule(redirect, V1)
    _, gobgp = relay(V1, V1_NLRI, standard, STANDARD, PRESETS["gobgp"])
    assert gobgp.ipv6_ext_communities == (h(f"800b {V6} 0064"),)
    assert relay(V1, V1_NLRI, gobgp, PRESETS["gobgp"], PRESETS["bird"])[1] == standard
    with pytest.raises(Inexpressible, match="loses IPv6"):
        encode_rule(redirect, V1, PRESETS["frr"])
    with pytest.raises(Inexpressible, match="loses IPv6"):
        relay(V1, V1_NLRI, standard, STANDARD, PRESETS["frr"])


def test_relay_keeps_order_reserved_bits_and_strangers():
    attributes = communities(
        "8009 ffffffffff 2e",
        "010c c0000209 fffe",
        "030b 000000000001",
        "8006 0000 bf800000",
        container=h("ff01 f3 ff 000d 0000000a 00000000 0007 0001 f2  0001 01 00 0001 aa"),
    )
    assert relay(V2, V2_NLRI, attributes, STANDARD, STANDARD, external=True)[1] == attributes


@pytest.mark.parametrize(
    "attributes",
    [
        communities("8006 000000000000", container=h(LOCAL)),
        communities("8006 000000000000", "4702 00000001 4001"),
        communities("8006 000000000000", "cf77 000000000001"),
        PathAttributes(container=h("ff02 00 00 0000")),
    ],
)
def test_a_route_whose_actions_stay_in_the_as_is_withheld_whole(attributes):
    assert relay(V2, V2_NLRI, attributes, STANDARD, STANDARD)[1] == attributes
    with pytest.raises(Inexpressible, match="AS border"):
        relay(V2, V2_NLRI, attributes, STANDARD, STANDARD, external=True)


def test_the_t_flag_binds_our_own_rules_and_those_from_outside():
    local = rule(chain=(LIMIT._replace(crosses_as=False),))
    _, attributes = encode_rule(local, V2)
    check_actions(V2, attributes)
    with pytest.raises(Inexpressible, match="step 10"):
        encode_rule(local, V2, external=True)
    with pytest.raises(TreatAsWithdraw, match="step 10"):
        check_actions(V2, attributes, external=True)


def test_the_c_flag_binds_only_between_the_members_of_a_confederation():
    kept = rule(chain=(LIMIT._replace(crosses_confederation=False),))
    _, attributes = encode_rule(kept, V2, external=True)
    assert attributes.container[:3] == h("ff01 01")
    outside = attributes._replace(as_path=(Segment(SegmentType.SEQUENCE, (65001,)),))
    check_actions(V2, outside, external=True)
    assert relay(V2, V2_NLRI, outside, STANDARD, STANDARD, external=True) == (V2_NLRI, outside)
    member = (Segment(SegmentType.CONFED_SEQUENCE, (65001,)),)
    with pytest.raises(TreatAsWithdraw, match=r"step 10 .* member AS"):
        check_actions(V2, attributes._replace(as_path=member))
    check_actions(V2, encode_rule(rule(chain=(LIMIT,)), V2)[1]._replace(as_path=member))


def test_a_non_transitive_wide_community_is_removed_at_the_border():
    attributes = communities("8006 000000000000", container=h("0001 00 00 0001 aa"))
    _, relayed = relay(V2, V2_NLRI, attributes, STANDARD, STANDARD, external=True)
    assert relayed == communities("8006 000000000000")


def test_the_2021_container_has_a_short_header_and_is_converted():
    nlri, attributes = encode_rule(rule(chain=(MARK,)), V2, OLD)
    assert attributes.container == h("ff01 03 00 0009 0014 0000 0009 0001 0a")
    assert relay(V2, nlri, attributes, OLD, STANDARD) == encode_rule(rule(chain=(MARK,)), V2)
    with pytest.raises(Inexpressible, match="16 bits"):
        encode_rule(rule(chain=(MARK._replace(dependency_chain=65536),)), V2, OLD)


def test_actions_inside_the_2021_nlri():
    original = rule(chain=(Step(20, (a.RedirectIp(NINE),)),), identifier=5)
    nlri, attributes = encode_rule(original, V2, IN_NLRI)
    assert attributes == PathAttributes()
    assert nlri == h(
        "0035 0000000a 00000005 0001 0008 0001f1 0118c00002"
        "     0000000a 00000005 0002 0015 0014 0000 0008 000d 00000000 c0000209 00000000 00"
    )
    assert decode_route(V2, nlri, attributes, OLD) == (original,)
    assert diverts(action_names(V2, nlri, attributes, OLD))
    with pytest.raises(Inexpressible):
        relay(V2, nlri, attributes, OLD, STANDARD)


def test_policy_sees_the_actions_of_communities_and_containers():
    route = encode_rule(rule(a.Sample(), chain=(LIMIT,)), V2)
    assert action_names(V2, *route) == {"sample", "rate-limit-packets"}
    assert not diverts(action_names(V2, *route))
    for action in (a.MirrorIp(NINE), a.RedirectVrf(rt("1:1")), SFC):
        assert diverts(action_names(V2, *encode_rule(rule(chain=(Step(1, (action,)),)), V2)))
