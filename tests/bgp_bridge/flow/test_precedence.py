"""The sort key, against the drafts' rules and a pairwise reading of RFC 8955 and RFC 8956."""

from itertools import pairwise, permutations, zip_longest

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgp_bridge.flow.octets import pack_terms
from bgp_bridge.flow.precedence import precedence_key
from bgp_bridge.flow.values import Prefix
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.nlri import decode_nlri
from tests.support.matches import BASIC_IP_MATCHES, MATCHES, fields, match_of, seeded

RD = bytes(8)
TO = fields(destination_prefix="192.0.2.0/24")


def tunnel(outer=None, inner=None, **header):
    sides = {"outer": outer or {"ipv4": {}}, "inner": inner or {}}
    return match_of("tunnel", geneve=fields(**header), **sides)


def v4(**nodes):
    return match_of("ipv4", **nodes)


IP, EXTENDED = v4(protocol="tcp"), v4(**TO, ttl="1")
L2, MPLS, SFC = match_of("l2", vlan_id="1"), match_of("mpls", exp="1"), match_of("sfc", spi="1")

BEST_FIRST = {
    "IPv4": (
        1,
        v4(destination_prefix="10.1.0.0/16", port="1"),
        v4(destination_prefix="10.1.0.0/16"),
        v4(destination_prefix="10.255.0.0/16"),
        v4(destination_prefix="10.0.0.0/8"),
        v4(destination_prefix="11.1.0.0/16"),
        v4(destination_prefix="0.0.0.0/0"),
        v4(source_prefix="10.0.0.1/32"),
        v4(protocol="tcp udp"),
        v4(protocol="tcp"),
        v4(port="255"),
        v4(port=">1"),
        v4(port="256"),
    ),
    "the lower IPv6 offset": (
        1,
        match_of("ipv6", source_prefix="ff00::/8"),
        match_of("ipv6", source_prefix="::1/128", source_offset=64),
        match_of("ipv6", source_prefix="::/128", source_offset=65),
    ),
    "L2": (
        1,
        match_of("l2", ether_type="arp"),
        match_of("l2", source_mac="00:00:5e:00:53:01", ipv4=TO),
        match_of("l2", source_mac="00:00:5e:00:53:01", ipv4=fields(protocol="tcp")),
        match_of("l2", source_mac="00:00:5e:00:53:01"),
        match_of("l2", source_mac="00:00:5e:00:00:00/24"),
        match_of("l2", ipv4=TO),
    ),
    "tunnels": (
        1,
        tunnel(outer={"l2": {}}),
        tunnel(outer={"ipv4": TO}),
        tunnel(vni="1"),
        tunnel(inner={"l2": {}}),
        tunnel(inner={"ipv4": TO}),
        tunnel(inner={"ipv4": {}}),
        tunnel(),
    ),
    "kinds in FSv1": (1, tunnel(), L2, IP),
    "filter types in FSv2": (2, IP, EXTENDED, MPLS, L2, SFC, tunnel()),
}


@pytest.mark.parametrize("name", BEST_FIRST)
def test_order(name):
    version, *matches = BEST_FIRST[name]
    for better, worse in pairwise(matches):
        assert precedence_key(better, version) < precedence_key(worse, version), (better, worse)


def test_a_tunnel_rule_with_a_route_distinguisher_comes_first():
    assert precedence_key(tunnel(), 1, RD) < precedence_key(tunnel(outer={"l2": {}}), 1)


@pytest.mark.parametrize("version", [1, 2])
def test_the_value_of_a_route_distinguisher_only_breaks_ties(version):
    low, high = (number.to_bytes(8) for number in (1, 2))
    host, network = v4(destination_prefix="192.0.2.1/32"), v4(destination_prefix="192.0.2.0/24")
    keys = [precedence_key(m, version, rd) for m in (host, network) for rd in (low, high)]
    assert keys == sorted(set(keys))


def test_a_rule_sent_as_extended_ranks_as_extended():
    assert precedence_key(IP, 2) < precedence_key(v4(**TO), 2, extended=True)


def test_a_received_rule_is_ranked_by_the_octets_that_were_sent():
    (wide,) = decode_nlri(Family.IPV4_FLOWSPEC, bytes.fromhex("04 04 910050"))
    assert wide.match == v4(port="80")
    assert precedence_key(v4(port="80"), 1) < precedence_key(v4(port="90"), 1) < wide.precedence()


def first_wins(first, second):
    """Compare component by component, as RFC 8956 section 4 says."""
    for a, b in zip_longest(first.components, second.components):
        if not a or not b:
            return not b
        if a[0].number != b[0].number:
            return a[0].number < b[0].number
        if a[1] == b[1]:
            continue
        if not isinstance(a[1], Prefix):
            x, y = pack_terms(*a, 1), pack_terms(*b, 1)
            common = min(len(x), len(y))
            return len(x) > len(y) if x[:common] == y[:common] else x < y
        x, y = a[1], b[1]
        if x.offset != y.offset:
            return x.offset < y.offset
        spare = a[0].bits - min(x.length, y.length)
        overlap = x.address >> spare == y.address >> spare
        return x.length > y.length if overlap else x.address < y.address
    return False


@seeded
@given(st.lists(BASIC_IP_MATCHES, min_size=2, max_size=5))
def test_the_key_agrees_with_pairwise_comparison(matches):
    matches += [match._replace(components=match.components[:1]) for match in matches]
    for a, b in permutations(matches, 2):
        if a.kind is b.kind:
            assert (precedence_key(a, 1) < precedence_key(b, 1)) == first_wins(a, b)


@seeded
@given(st.lists(MATCHES, min_size=2, max_size=4), st.sampled_from([1, 2]))
def test_the_order_is_total_because_only_equal_matches_share_a_key(matches, version):
    matches += [match._replace(inner=None) for match in matches]
    matches += [match._replace(components=match.components[:-1]) for match in matches]
    assert len({precedence_key(match, version) for match in matches}) == len(set(matches))
