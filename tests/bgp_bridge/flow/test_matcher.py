"""The packet matcher: single matches against frames, then whole tables."""

from ipaddress import ip_address

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.layers.inet import TCP
from scapy.layers.l2 import CookedLinux, CookedLinuxV2
from scapy.packet import Raw

from bgp_bridge.flow import actions as a
from bgp_bridge.flow import components as c
from bgp_bridge.flow.action_table import canonical
from bgp_bridge.flow.chain import Step
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.matcher import Context, Link, RuleTable, Verdict, dissect, judge
from bgp_bridge.flow.matcher import table as table_module
from bgp_bridge.flow.rule import Rule
from bgp_bridge.flow.values import Prefix
from tests.support import packets as p
from tests.support.action_vectors import rt
from tests.support.packets import CASES, el, parse_match

MATCHES = [parse_match(case.match) for case in CASES]
FRAMES = [bytes(frame) for case in CASES for frame in (*case.hits, *case.misses)]
# The components that test a path's routes: as a rule spells it, a hit, and a near miss.
NOT_IN_PACKETS = {
    c.SFC_RD_TYPE: ("0", 0, 1),
    c.SFC_RD_VALUE: ("0xfde800000001", 0xFDE800000001, 0xFDE800000002),
    c.SFC_POOL: ("5-9", 9, 10),
    c.SFC_LABELS: ("0x0000006400000007", 100 << 32 | 7, 7 << 32 | 100),
    c.SFC_ATTRIBUTE: ("0102", b"\1\2", b"\1\2\3"),
}


def judged(xml, frame, link=Link.ETHERNET, **context):
    return judge(parse_match(xml), dissect(bytes(frame), link), Context(**context))


@pytest.mark.parametrize(("case", "match"), list(zip(CASES, MATCHES, strict=True)))
def test_a_hit_and_a_near_miss(case, match):
    assert case.hits and case.misses
    for frames, expected in ((case.hits, ()), (case.misses, None)):
        for frame in frames:
            assert judge(match, dissect(bytes(frame))) == expected, (case.match, frame)


def test_every_component_has_a_case():
    def rows(kind, components):
        shared_by_both = kind in c.IP_KINDS
        return {(None if shared_by_both else kind, component) for component in components}

    parts = [part for match in MATCHES for part in match.parts()]
    tested = set().union(*(rows(part.kind, dict(part.components)) for part in parts))
    every = set().union(
        *(rows(kind, own - NOT_IN_PACKETS.keys()) for kind, own in c.COMPONENTS.items())
    )
    assert {kind for kind, _ in every - tested} == {c.Kind.UNKNOWN}


@pytest.mark.parametrize("component", NOT_IN_PACKETS, ids=repr)
def test_a_hit_and_a_near_miss_by_the_routes_of_a_service_path(component):
    text, hit, miss = NOT_IN_PACKETS[component]
    match = el("sfc", **{component.name: text})
    paths = {1: {component.field: hit}, 2: {component.field: miss}, 3: {}}
    frames = [*(p.ether(type=0x894F) / p.NSH(spi=spi) for spi in (1, 2, 3, 4)), p.v4()]
    found = [judged(match, frame, service_paths=paths) for frame in frames]
    assert found == [(), None, (component.name,), (component.name,), None]


@pytest.mark.parametrize(
    ("label", "hit", "miss"),
    [
        ("after:top:200", (), (100,)),
        ("after:top:7&top:100", (7,), (8, 7)),
        ("after:7", (8, 7), (8,)),
        ("after:100", (8, 100), (8,)),
    ],
)
def test_a_hit_and_a_near_miss_after_the_label_operation(label, hit, miss):
    match = el("mpls", label=label)
    assert judged(match, p.STACK, label_operations={100: hit}) == ()
    assert judged(match, p.STACK, label_operations={100: miss}) is None
    assert judged(match, p.STACK, label_operations={200: hit}) == ("label",)


def test_no_label_is_left_after_the_last_is_popped():
    match, frame = el("mpls", label="after:bottom:100"), p.ether() / p.MPLS(label=100)
    assert judged(match, frame, label_operations={100: (100,)}) == ()
    assert judged(match, frame, label_operations={100: ()}) is None


def test_a_cut_frame_is_never_judged_wrongly():
    for case, match in zip(CASES, MATCHES, strict=True):
        for frames, wrong in ((case.hits, None), (case.misses, ())):
            for frame in map(bytes, frames):
                for size in range(len(frame)):
                    assert judge(match, dissect(frame[:size])) != wrong, (case.match, size)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.sampled_from(FRAMES),
    st.lists(st.tuples(st.integers(12, 70), st.integers(0, 255)), max_size=4),
    st.sampled_from([Link.ETHERNET] * 3 + list(Link)),
)
def test_the_index_finds_what_a_walk_of_every_rule_finds(frame, changes, link):
    data = bytearray(frame)
    for position, value in changes:
        data[position % len(data)] = value
    packet = dissect(bytes(data), link)
    table = RuleTable((n, Rule(match, (a.Continue(),))) for n, match in enumerate(MATCHES))
    walked = [(n, found) for n, m in enumerate(MATCHES) if (found := judge(m, packet)) is not None]
    assert [(hit.place, hit.unjudged) for hit in table.explain(packet).hits] == walked


def test_what_a_frame_cannot_tell_is_named():
    nsh = p.ether(type=0x894F) / p.NSH(spi=77)
    assert judged(el("sfc", pool_id=1, spi=77), nsh) == ("pool-id",)
    assert judged(el("sfc", pool_id=1, spi=78), nsh) is None
    assert judged(el("mpls", label="after:100"), p.STACK) == ("label",)
    cut = bytes(p.v4() / TCP(flags="S"))[:40]
    assert judged(el("ipv4", destination_port=80, tcp_flags="syn"), cut) == ("tcp-flags",)
    assert judged(el("ipv4", packet_length=40, port=80), p.v4(len=0) / TCP()) == ("packet-length",)


def test_l2tp_needs_the_length_of_its_cookie():
    match, frame = (
        p.tunnel("<l2tpv3/>", p.TO_INNER),
        p.l2tp("00000007 deadbeef") / p.ether() / p.INNER,
    )
    assert judged(match, frame) == ("inner/ipv4", "inner/destination-prefix")
    assert judged(match, frame, l2tp_cookie_length=4) == ()
    assert judged(match, frame, l2tp_cookie_length=8) is None


def test_a_group_with_a_direction():
    group = el("group", base="ip-header", offset=9, type="apn", direction="outbound", value="11")
    assert judged(el("ipv4", group), p.v4() / p.udp()) is None
    assert judged(el("ipv4", group), p.v4() / p.udp(), direction=a.Direction.OUTBOUND) == ()


SENDER = bytes.fromhex("00005e005301")


@pytest.mark.parametrize(
    ("link", "header", "source_mac"),
    [
        (Link.RAW_IP, Raw(), ("l2", "source-mac")),
        (Link.LINUX_COOKED, CookedLinux(lladdrtype=1, src=SENDER, proto=0x0800), ()),
        (Link.LINUX_COOKED_V2, CookedLinuxV2(lladdrtype=1, src=SENDER, proto=0x0800), ()),
    ],
)
def test_captures_without_the_ethernet_header(link, header, source_mac):
    frame = bytes(header) + bytes(p.ip4() / p.udp(53))
    assert judged(el("ipv4", source_port=53), frame, link) == ()
    assert judged(el("l2", source_mac=p.MAC_A), frame, link) == source_mac
    assert "vlan-id" in judged(el("l2", vlan_id=1), frame, link)
    assert judged(el("l2", ether_type="ipv6"), frame, link) is None


ANY = Match(c.Kind.IPV4)
PACKET = dissect(bytes(p.v4() / p.udp()))
GO_ON, SAMPLE, DISCARD, LIMIT = a.Continue(), a.Sample(), a.Discard(), a.PacketRate(rate=5.0)
VRF, TO_IP = a.RedirectVrf(rt("1:1")), a.RedirectIp(ip_address("192.0.2.9"))


def does(*actions, **fields):
    return Rule(ANY, canonical(actions), **{"order": 1, **fields})


def explained(*rules, packet=PACKET, **context):
    return RuleTable(enumerate(rules)).explain(packet, Context(**context))


def places(explanation):
    return [hit.place for hit in explanation.hits]


def test_the_first_rule_without_continue_is_the_last():
    found = explained(does(SAMPLE, GO_ON), does(a.Accept()), does(DISCARD))
    assert (places(found), found.actions, found.verdict) == ([0, 1], (SAMPLE,), Verdict.ACCEPT)
    assert found.certain and not found.by_default


def test_interfering_actions_of_several_rules():
    first = does(a.MarkDscp(1), VRF, LIMIT, GO_ON)
    second = does(a.MarkDscp(2), TO_IP, a.PacketRate(rate=9.0), GO_ON)
    found = explained(first, second)
    assert found.actions == (VRF, a.MarkDscp(1), LIMIT, a.PacketRate(rate=9.0))
    assert found.verdict is Verdict.REDIRECT
    found = explained(first, does(DISCARD, GO_ON), second)
    assert (places(found), found.verdict) == ([0, 1], Verdict.DISCARD)
    assert VRF not in found.actions
    assert explained(does(LIMIT)).verdict is Verdict.RATE_LIMIT


def test_a_discard_spares_the_actions_of_its_own_order_only():
    assert explained(does(DISCARD, SAMPLE)).actions == (SAMPLE, DISCARD)
    assert explained(does(SAMPLE, chain=(Step(1, (DISCARD,)),))).actions == (DISCARD,)


def test_a_rule_with_no_action_follows_its_version():
    assert explained(does()).verdict is Verdict.DISCARD
    assert explained(does(order=None), does()).verdict is Verdict.ACCEPT


def test_a_rule_of_which_nothing_is_left_is_passed_over():
    unknown = does(a.Unknown(a.Carrier.COMMUNITY, 0x8F77, bytes(6)))
    assert places(explained(unknown, does(DISCARD))) == [1]
    table = RuleTable(enumerate([does(VRF), does(LIMIT)]), succeeds=lambda item: item.action != VRF)
    assert places(table.explain(PACKET)) == [1]


def test_rule_zero_denies_only_ip_packets_that_reach_it():
    found = explained(does(SAMPLE, GO_ON), deny_by_default=True)
    assert (found.actions, found.by_default) == ((SAMPLE, DISCARD), True)
    assert explained(does(SAMPLE), deny_by_default=True).verdict is Verdict.ACCEPT
    assert explained(packet=dissect(bytes(p.STP)), deny_by_default=True).verdict is Verdict.ACCEPT


def test_interface_sets():
    rule = does(DISCARD, a.InterfaceSet(65001, 7, a.Direction.INBOUND))
    for groups, hit in (({(65001, 7)}, [0]), ({(None, 7)}, [0]), ({(65002, 7)}, []), (set(), [])):
        assert places(explained(rule, interface_groups=frozenset(groups))) == hit
    assert places(explained(rule, direction=a.Direction.OUTBOUND)) == []
    unsure = explained(rule)
    assert unsure.hits[0].unjudged == ("interface-set",)
    assert (unsure.verdict, unsure.certain) == (Verdict.ACCEPT, False)


def test_vpn_rules_and_plain_rules_keep_apart():
    rules = (does(GO_ON), does(GO_ON, rd=bytes(8), route_targets=(rt("1:1"), rt("1:2"))))
    assert places(explained(*rules)) == [0]
    assert places(explained(*rules, route_targets=frozenset({rt("1:2")}))) == [1]
    assert places(explained(*rules, route_targets=frozenset({rt("1:3")}))) == []


@pytest.mark.parametrize(
    ("component", "address"), [(c.IPV4_DESTINATION, "192.0.2.1"), (c.IPV4_SOURCE, "198.51.100.1")]
)
def test_a_packet_meets_only_the_rules_for_its_addresses(component, address, monkeypatch):
    met = []
    monkeypatch.setattr(table_module, "judge", lambda *args: met.append(args) or judge(*args))
    first = int(ip_address(address)) - 1500
    matches = (ANY.replacing(component, Prefix(first + n, 32)) for n in range(2000))
    assert places(explained(*(Rule(match, (DISCARD,)) for match in matches))) == [1500]
    assert len(met) == 1
