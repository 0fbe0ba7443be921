"""The algebra of matches and their index, with the packet matcher as the judge."""

import random
from itertools import combinations

import pytest

from bgp_bridge.flow.algebra import could_overlap, covers, intersect
from bgp_bridge.flow.boxes import meet, uncovered
from bgp_bridge.flow.example import example_of, format_example
from bgp_bridge.flow.match_index import MatchIndex
from bgp_bridge.flow.matcher import Description, describe, dissect, judge
from bgp_bridge.flow.regions import region_of
from tests.support.crowded import ip_match, packets
from tests.support.matches import match_of
from tests.support.packets import CASES, parse_match


def taken(match, frames):
    return frozenset(n for n, frame in enumerate(frames) if judge(match, frame) == ())


def check_pairs(matches, frames):
    """Returns how many pairs were disjoint, nested, and had an intersection written."""
    hits = {match: taken(match, frames) for match in matches}
    disjoint = nested = written = 0
    for first, second in combinations(hits, 2):
        common = hits[first] & hits[second]
        if not could_overlap(first, second):
            assert not common, (first, second)
            disjoint += 1
            continue
        for wide, narrow in ((first, second), (second, first)):
            if covers(wide, narrow):
                assert hits[narrow] <= hits[wide], (wide, narrow)
                nested += 1
        if (pieces := intersect(first, second)) is not None:
            either = hits[first] | hits[second]
            found = {n for n in either for piece in pieces if judge(piece, frames[n]) == ()}
            assert found == common, (first, second)
            written += 1
    return disjoint, nested, written


def test_every_kind_of_match_against_real_frames():
    frames = [dissect(bytes(frame)) for case in CASES for frame in (*case.hits, *case.misses)]
    matches = [parse_match(case.match) for case in CASES]
    disjoint, nested, written = check_pairs(matches, frames)
    assert disjoint > 1000 and nested >= 3 and written > 500


@pytest.mark.parametrize("version", [4, 6])
def test_crowded_ip_matches(version):
    rng = random.Random(version)
    matches = [ip_match(rng, version) for _ in range(40)]
    assert all(count > 20 for count in check_pairs(matches, packets(rng, version, 150)))


def test_an_example_lies_in_both_matches_and_outside_the_covers():
    rng, shown = random.Random(1), 0
    frames = packets(rng, 4, 100)
    for _ in range(200):
        first, second, *others = (ip_match(rng, 4) for _ in range(5))
        box = uncovered(meet(region_of(first), region_of(second)), map(region_of, others))
        if box is None:
            left = taken(first, frames) & taken(second, frames)
            assert left <= frozenset().union(*(taken(other, frames) for other in others))
            continue
        fields = example_of(box)
        if fields.get("tcp.flags", 0) < 4096:
            packet = describe(Description(fields))
            assert judge(first, packet) == judge(second, packet) == ()
            assert all(judge(other, packet) != () for other in others)
            shown += 1
    assert shown > 50


def v4(**nodes):
    return match_of("ipv4", **nodes)


@pytest.mark.parametrize(
    ("first", "second", "overlap", "covered"),
    [
        (v4(protocol="tcp"), v4(port="179"), True, False),
        (v4(protocol="tcp udp"), v4(port="179"), True, True),
        (v4(port="53"), v4(port="80"), True, False),
        (v4(port="53"), v4(source_port="53"), True, True),
        (v4(icmp_type="8"), v4(port="53"), False, False),
        (v4(fragment="is-fragment"), v4(port="53"), False, False),
        (v4(tcp_flags="syn"), v4(tcp_flags="syn&!ack"), True, True),
        (v4(dscp=">=0"), v4(protocol="udp"), True, True),
        (v4(destination_port=">=0"), v4(protocol="udp"), True, False),
        (v4(protocol="udp"), match_of("ipv6", protocol="udp"), False, False),
        (match_of("l2", vlan_id="7"), v4(protocol="udp"), True, False),
        (match_of("l2", ether_type="arp"), v4(protocol="udp"), False, False),
        (match_of("mpls", label="top:1"), match_of("mpls", label="top:2"), False, False),
        (match_of("mpls", label="1"), match_of("mpls", label="2"), True, False),
    ],
)
def test_worked_pairs(first, second, overlap, covered):
    assert (could_overlap(first, second), covers(first, second)) == (overlap, covered)


def test_prefixes_with_a_gap_between_them_have_no_written_intersection():
    low = match_of("ipv6", source_prefix="::1/128", source_offset=64)
    assert intersect(low, match_of("ipv6", source_prefix="2001:db8::/32")) is None
    assert intersect(low, match_of("ipv6", source_prefix="2001:db8::/64")) == [
        match_of("ipv6", source_prefix="2001:db8::1/128")
    ]


def test_an_example_in_words():
    (box,) = region_of(v4(destination_prefix="192.0.2.1/32", protocol="tcp", source_port="179"))
    assert format_example(box) == "TCP from any address port 179 to 192.0.2.1"


def test_the_index_misses_nothing_as_matches_come_and_go():
    rng = random.Random(2)
    matches = [ip_match(rng, rng.choice((4, 4, 6))) for _ in range(250)]
    matches += [parse_match(case.match) for case in CASES]
    index, held = MatchIndex(matches.__getitem__), set()
    for step in range(1200):
        number = rng.randrange(len(matches))
        (index.remove if number in held else index.add)(number)
        held ^= {number}
        if step % 12 == 0:
            match = rng.choice(matches)
            found = index.overlapping(match)
            assert len(found) == len(set(found)) and set(found) <= held
            assert {n for n in held if could_overlap(match, matches[n])} <= set(found)
    for number in held:
        index.remove(number)
    assert not index


@pytest.mark.parametrize("field", ["destination_prefix", "source_prefix", "destination_port"])
def test_the_index_tells_rules_apart_by(field):
    def match(n):
        value = str(n) if "port" in field else f"10.0.{n >> 8}.{n & 255}/32"
        return v4(**{"destination_prefix": "192.0.2.1/32", field: value})

    index = MatchIndex(match)
    for number in range(500):
        index.add(number)
    assert index.overlapping(match(77)) == index.covering(match(77)) == [77]
