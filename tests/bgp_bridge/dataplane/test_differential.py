"""The kernel against the packet matcher. FLOWCONF_SEEDS=100 tries more rule sets."""

import os
import socket
from collections import Counter
from random import Random

from bgp_bridge.flow import actions as a
from bgp_bridge.flow.action_table import canonical
from bgp_bridge.flow.components import COMPONENTS, TUNNELS, Kind
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.matcher import Context, RuleTable, Verdict, dissect, judge
from bgp_bridge.flow.rule import Rule
from bgp_bridge.flow.values import Prefix
from tests.support import packets
from tests.support.rig import VRFS
from tests.support.traffic import COOKIE_LENGTH, Traffic

SEEDS = range(int(os.environ.get("FLOWCONF_SEEDS", 4)))
CONTEXT = Context(interface_groups=frozenset(), l2tp_cookie_length=COOKIE_LENGTH)
COUNT = (a.Continue(),)
TREATMENTS = [
    (a.Discard(),),
    (a.Accept(),),
    (a.Sample(),),
    (a.PacketRate(rate=1e6),),
    *((a.MarkDscp(dscp),) for dscp in (0, 46, 63)),
    *((a.RedirectVrf(target),) for target in VRFS),
]


async def installed(rig, rules, **settings):
    """Load rules, and return the table of those that the data plane takes whole."""
    translations = await rig.load(rules, l2tp_cookie_length=COOKIE_LENGTH, **settings)
    return RuleTable(
        (place, rule) for place, rule in enumerate(rules) if translations[place].template
    )


def expected_hits(table, explanation):
    return [table.entries[hit.place][0] for hit in explanation.hits if not hit.unjudged]


def compare_hits(rig, table, frame):
    """With rules that all continue, each is judged by itself. Returns those that matched."""
    fate, expected = rig.send(frame), expected_hits(table, table.explain(dissect(frame), CONTEXT))
    if fate.unreadable:
        expected = [place for place in expected if place in fate.hits]
    rules = dict(table.entries)
    wrong = {place: rules[place].match for place in set(fate.hits) ^ set(expected)}
    assert fate.hits == expected, f"{frame.hex()}: {wrong}"
    return [rules[place].match for place in expected]


async def test_every_component_with_its_near_misses_under_up_to_two_tags(rig):
    rules = [Rule(packets.parse_match(case.match), COUNT) for case in packets.CASES]
    table = await installed(rig, rules)
    assert [
        rule.match.components[0][0].name
        for rule in rules
        if rule not in dict(table.entries).values()
    ] == ["nrp"]
    frames = {bytes(frame): None for case in packets.CASES for frame in case.hits + case.misses}
    matched = set()
    for frame in frames:
        for tags in (b"", b"\x81\0\0\x14", b"\x88\xa8\0\x0a\x81\0\0\x14"):
            tagged = (frame[:12] + tags + frame[12:]).ljust(60, b"\xee")
            matched.update(compare_hits(rig, table, tagged))
    assert matched == {rule.match for _, rule in table.entries}
    check_listing(rig)


def check_listing(rig):
    """An operator who saves the host's ruleset must be able to load it again."""
    listing = rig.space.run("nft", "list table netdev flowconf")
    rig.space.run("nft", "--check", "-f", "-", stdin=listing)


async def test_generated_matches(rig):
    seen = set()
    for seed in SEEDS:
        traffic = Traffic(Random(seed), CONTEXT)
        frames = [traffic.frame() for _ in range(120)]
        table = await installed(rig, [Rule(traffic.match(frame), COUNT) for frame in frames])
        assert len(table.entries) > 100
        for frame in frames:
            for match in compare_hits(rig, table, frame):
                seen.update(part.kind for part in match.parts())
                seen.update(item[0] for part in match.parts() for item in part.components)
    check_listing(rig)
    assert seen >= {*TUNNELS, Kind.MPLS, *COMPONENTS[Kind.IPV6][:6]}


def nested_prefixes(traffic):
    """A match that overlaps many others, so that the order of the rules matters."""
    version, kind, bits = traffic.pick(
        ((4, Kind.IPV4, 32), (4, Kind.IPV4, 32), (6, Kind.IPV6, 128))
    )
    components = []
    for component in COMPONENTS[kind][:2]:
        if traffic.chance(0.9 if component.number == 1 else 0.3):
            length = bits - traffic.pick((0, 0, 0, 0, 2, 6, 8))
            address = int.from_bytes(traffic.address(version)) & Prefix(0, length).mask(bits)
            components.append((component, Prefix(address, length)))
    return Match(kind, tuple(components))


def generated_rule(traffic, frames):
    frame = traffic.pick(frames)
    match = nested_prefixes(traffic) if traffic.chance(0.8) else traffic.match(frame)
    actions = traffic.pick(TREATMENTS if match.ip else TREATMENTS[:4])
    broad = sum(judge(match, dissect(other), CONTEXT) == () for other in frames[:10]) > 2
    if broad and actions == (a.Discard(),):
        actions = (a.Sample(),)
    return Rule(match, canonical(actions + COUNT * (broad or traffic.chance(0.7))))


async def test_generated_rule_sets_as_they_change(rig):
    verdicts = Counter()
    for seed in SEEDS:
        traffic = Traffic(Random(seed), CONTEXT)
        frames = [traffic.frame() for _ in range(100)]
        rules = [generated_rule(traffic, frames) for _ in range(traffic.pick((30, 90)))]
        for deny in (False, True):
            rules[traffic.random.randrange(len(rules))] = generated_rule(traffic, frames)
            table = await installed(rig, rules, deny_by_default=deny)
            for frame in frames:
                explanation = table.explain(dissect(frame), CONTEXT._replace(deny_by_default=deny))
                fate = rig.send(frame)
                if not fate.unreadable:
                    assert fate.hits == expected_hits(table, explanation), (seed, frame.hex())
                    compare_fate(frame, fate, explanation)
                    verdicts[explanation.verdict] += 1
    check_listing(rig)
    assert min(verdicts[verdict] for verdict in Verdict) > 10


def compare_fate(frame, fate, explanation):
    assert (fate.frame is None) == (explanation.verdict is Verdict.DISCARD), frame.hex()
    if fate.frame is None:
        return
    done = {type(action): action for action in explanation.actions}
    redirect, arrived = done.get(a.RedirectVrf), dissect(frame)
    assert fate.table == (redirect and VRFS[redirect.target].table), frame.hex()
    if a.MarkDscp in done and arrived.get("inner-vlan.id") is None:
        assert dissect(fate.frame).get("ip.dscp") == done[a.MarkDscp].dscp, frame.hex()
    else:
        assert fate.frame[1:] == frame[1:]


async def test_payload_ends_with_the_packet_whatever_its_headers(rig):
    patterns = [
        packets.el("payload", base="transport-payload", offset=0, content="00", mask=mask)
        for mask in ("00", "ff")
    ]
    matches = [packets.el(kind, pattern) for kind in ("ipv4", "ipv6") for pattern in patterns]
    table = await installed(rig, [Rule(packets.parse_match(each), COUNT) for each in matches])
    options = packets.v4(options=[packets.IPOption_Router_Alert()])
    for header in (options, packets.v6() / packets.IPv6ExtHdrDestOpt()):
        for payload in ("", "00"):
            frame = bytes(header / packets.udp() / packets.raw(payload)).ljust(60, b"\0")
            assert len(compare_hits(rig, table, frame)) == (2 if payload else 0)
    cut_short = bytes(packets.v4(proto=6) / packets.udp()).ljust(60, b"\0")
    assert compare_hits(rig, table, cut_short) == []


async def test_a_tunnel_needs_its_header(rig):
    match = packets.parse_match(packets.tunnel("<vxlan/>", outer="<ipv6/>"))
    table = await installed(rig, [Rule(match, COUNT)])
    bare = packets.v6() / packets.IPv6ExtHdrDestOpt() / packets.udp(dport=4789)
    assert compare_hits(rig, table, bytes(bare)) == []
    assert compare_hits(rig, table, bytes(bare / packets.raw("08000000"))) == [match]


async def test_padding_is_not_read_for_a_header_that_is_cut_short_behind_options(rig):
    tests = {
        1: ("icmp_type", "icmp_code"),
        6: ("source_port", "destination_port", "tcp_flags"),
    }
    matches = [
        packets.el("ipv4", **{name: "!syn" if name == "tcp_flags" else 0})
        for names in tests.values()
        for name in names
    ]
    table = await installed(rig, [Rule(packets.parse_match(each), COUNT) for each in matches])
    for protocol, names in tests.items():
        for alerts in (0, 1, 10):
            header = packets.v4(proto=protocol, options=[packets.IPOption_Router_Alert()] * alerts)
            frames = (bytes(header / packets.raw("00" * size)) + bytes(30) for size in range(21))
            hits = [len(compare_hits(rig, table, frame)) for frame in frames]
            assert (hits[0], hits[-1]) == (0, len(names))


async def test_ip_inside_pppoe_is_not_taken_for_ip(rig):
    """Newer kernels report the inner protocol of such a frame."""
    matches = [
        packets.el("ipv4", destination_prefix="0.0.0.0/1"),
        packets.el("ipv4", destination_prefix="128.0.0.0/1"),
        packets.el("ipv4", protocol="udp"),
        packets.el("l2", ether_type="pppoe-session"),
    ]
    rules = [Rule(packets.parse_match(each), (a.MarkDscp(46),)) for each in matches]
    await installed(rig, rules, deny_by_default=True)
    plain = bytes(packets.v4() / packets.udp())
    session = b"\x88\x64\x11\0\0\1" + (len(plain) - 12).to_bytes(2) + b"\0\x21"
    for tags in (b"", b"\x81\0\0\x14", b"\x88\xa8\0\x0a\x81\0\0\x14"):
        frame = (plain[:12] + tags + session + plain[14:]).ljust(60, b"\0")
        fate = rig.send(frame)
        assert (fate.hits, fate.frame) == ([3], frame)


async def test_a_second_tag_is_never_read_as_the_header_of_a_cut_packet(rig):
    """The tag starts as IPv4 does, and the source stands where the destination would be."""
    matches = [
        packets.el("ipv4", destination_prefix="192.0.2.1/32"),
        packets.el("ipv4", ttl=0),
    ]
    await installed(rig, [Rule(packets.parse_match(each), COUNT) for each in matches])
    cut = bytes(packets.v4(src="192.0.2.1", dst="192.0.2.2", id=0, len=1000) / packets.udp())
    frame = (cut[:12] + b"\x88\xa8\0\x0a\x81\0\x45\0" + cut[12:]).ljust(60, b"\0")
    assert rig.send(frame).hits == []


async def test_a_link_that_is_not_ethernet_is_filtered_once(rig):
    matches = [
        packets.el("ipv4", destination_prefix="127.0.0.1/32", protocol="udp"),
        packets.el("ipv4", protocol="udp"),
        packets.el("ipv4", protocol="tcp"),
    ]
    rules = [Rule(packets.parse_match(each), COUNT) for each in matches]
    await installed(rig, rules, interface="lo")
    with rig.space.socket(socket.AF_INET, socket.SOCK_DGRAM) as echo:
        echo.bind(("127.0.0.1", 0))
        echo.sendto(b"x", echo.getsockname())
        assert echo.recv(1) == b"x"
    assert rig.counted() == {0: 1, 1: 1, 2: 0, None: 0}
