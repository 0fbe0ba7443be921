"""A rule that takes the shortcut equals the rule compiled the ordinary way."""

import random
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgp_bridge.flow.action_checks import check_rule_actions
from bgp_bridge.flow.canonical import canonical
from bgp_bridge.flow.chain import DEFAULT_SETTINGS
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.rule import Rule
from bgp_bridge.northbound.match import match_to_data
from bgp_bridge.northbound.rule_shortcut import Shortcut
from bgp_bridge.northbound.rules import rule_from_data, terms_from_data
from bgp_bridge.rules import own as own_module
from bgp_bridge.rules.own import compile_rule, traffic_of
from bgp_bridge.rules.ranking import place_of
from bgp_bridge.rules.table import RuleTable
from bgp_bridge.speaker.routes import Audience
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS
from bgp_bridge.wire.family import Family
from tests.support.matches import BASIC_IP_MATCHES, MATCHES, seeded

PREFIXES = {
    "ipv4": ["192.0.2.1/32", "37.0.0.0/8", "192.0.2.128/25", "192.0.2.129/25", "0.0.0.0/0"],
    "ipv6": ["::1/128", "2001:db8::1/128", "2001:db8:8000::/33", "2001:db8::1/64", "::/0"],
}
NUMBERS = [
    *("0", "1", "37", "255", "256", "65535", "65536", "007", "٣", "dns", "0x10", "", "-"),
    *("0-9", "1-9", "9-1", "9-9", "255-256", "9-65534", "9-65535", "1-2-3", "1 - 2", ">9", "!=9"),
]
HEADERS = [
    {},
    {"port": tuple(map(str, range(1000, 1200, 2)))},  # A long length field, and no FSv2.
    *({"port": tuple(map(str, range(1000, 1000 + 2 * n, 2)))} for n in range(66, 80)),
    {"protocol": ("tcp",), "tcp-flags": ("syn&!ack",)},
    {"protocol": ("udp",), "tcp-flags": ("syn",)},
    {"protocol": ("37",), "dscp": ("37",)},  # The octet of a percent sign.
    {"ttl": ("1",)},
    {"nrp": {"id": 1}},
    {"destination-offset": 64},
]
SETTINGS = [
    {},
    {"order": 5, "community": ("65001:1",), "expires-at": "2030-01-01T00:00:00Z"},
    {"actions": {"accept": True}},
    {"actions": {"accept": True, "sample": True}},
    {"actions": {}},
    {"actions": {"rate-limit": {"bytes-per-second": 16_777_217}}},
    {"actions": {"rate-limit": {"bits-per-second": 1, "as": 65001}}},
    {"actions": {"rate-limit": {"packets-per-second": 10}}},
    {"actions": {"rate-limit": {"packets-per-second": "infinity"}}},
    {"actions": {"rate-limit": {"bytes-per-second": 0}}},
    {"actions": {"redirect-ip": "0.0.0.0"}},
    {"version": "fsv1"},
    {"version": "fsv2"},
    {"route-distinguisher": "65001:1"},
    {"route-target": ("65001:1",)},
    {"identifier": 7},
    {"dependent-chain": {"id": 1, "count": 2, "item": 1}},
]


def ordinary(name, entry):
    rule = rule_from_data(entry)
    check_rule_actions(rule)
    return compile_rule(name, rule, terms_from_data(entry), DEFAULT_CODEPOINTS)


def shortcut(compile_one=ordinary):
    return Shortcut(compile_one, DEFAULT_SETTINGS, DEFAULT_CODEPOINTS).compile


def outcome(compile_one, entry):
    try:
        own = compile_one("r", entry)
    except InvalidRule as error:
        return error.field, error.cause
    return own, own.rule, place_of(own.rule, 1), place_of(own.rule, 2)


def entry_of(kind, header, **settings):
    return {"match": {kind: header}, "actions": {"discard": True}, **settings}


def assert_same(entries):
    compile_one = shortcut()
    for entry in entries:
        assert outcome(compile_one, entry) == outcome(ordinary, entry), entry


@pytest.mark.parametrize("kind", PREFIXES)
def test_any_prefixes_before_any_other_components(kind):
    ends = [None, *PREFIXES[kind]]
    headers = (
        {leaf: text for leaf, text in (("source-prefix", s), ("destination-prefix", d)) if text}
        | header
        for header, s, d in product(HEADERS, ends[::2], ends)
    )
    assert_same(entry_of(kind, header) for header in headers)


@pytest.mark.parametrize("kind", PREFIXES)
def test_any_actions_and_settings(kind):
    headers = [{"destination-prefix": prefix, "dscp": ("1",)} for prefix in PREFIXES[kind]]
    assert_same(entry_of(kind, h, **settings) for settings, h in product(SETTINGS, headers))


@pytest.mark.parametrize("protocol", [(), ("udp",), ("icmp",), ("tcp", "udp")])
def test_any_numbers_after_plain_ones(protocol):
    rng = random.Random(1)
    header = {"destination-prefix": "192.0.2.1/32", "protocol": protocol}
    lists = [(), *((n,) for n in NUMBERS), *(tuple(rng.sample(NUMBERS, 2)) for _ in range(5))]
    pairs = [(("53",), ("9",)), *product(lists, lists)]
    assert_same(
        entry_of("ipv4", header | {"source-port": port, "packet-length": length})
        for port, length in pairs
    )


@seeded
@given(BASIC_IP_MATCHES, st.booleans())
def test_any_match_that_a_neighbour_could_send(match, as_source):
    ((kind, header),) = match_to_data(match).items()
    leaf = "source-prefix" if as_source else "destination-prefix"
    assert_same(entry_of(kind, header | {leaf: prefix}) for prefix in PREFIXES[kind][:3])


@seeded
@given(st.lists(MATCHES, min_size=2, max_size=4))
def test_traffic_is_equal_just_where_the_canonical_matches_are(matches):
    matches += [canonical(each) for each in matches]
    for first, second in product(matches, matches):
        same = traffic_of(Rule(first)) == traffic_of(Rule(second))
        assert same == (canonical(first) == canonical(second))


def test_the_two_ip_versions_are_other_traffic_with_the_same_octets():
    v4, v6 = (ordinary("r", entry_of(kind, {"dscp": ("1",)})) for kind in PREFIXES)
    assert v4.forms[-1].nlri == v6.forms[-1].nlri
    assert v4.traffic != v6.traffic


def test_a_list_is_filed_and_offered_without_the_ordinary_way_or_a_parsed_match(monkeypatch):
    monkeypatch.setattr(own_module, "decode_v1", None)
    compile_one, table = shortcut(compile_one=None), RuleTable(0)
    header = {"protocol": ("udp",), "destination-port": ("53",)}
    changes = {
        name: compile_one(name, entry_of("ipv4", header | {"destination-prefix": name}, order=n))
        for n, name in enumerate(("192.0.2.0/25", "198.51.100.128/25"))
    }
    table.apply(table.revise(changes, lambda: None))
    audience = Audience("192.0.2.1", families=frozenset({Family.IPV4_FLOWSPEC}))
    (route,) = table.announcements("198.51.100.128/25", audience)
    assert route.nlri == bytes([12, 1, 25, 198, 51, 100, 128, 3, 0x81, 17, 5, 0x81, 53])
