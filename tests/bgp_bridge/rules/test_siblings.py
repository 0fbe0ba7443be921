"""A rule that is made from one like it equals the rule compiled by itself."""

import random
from itertools import product

import pytest

from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.northbound.rule_siblings import Siblings
from bgp_bridge.northbound.rules import rule_from_data, terms_from_data
from bgp_bridge.rules.own import compile_rule
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS
from bgp_bridge.wire.family import Family

PREFIXES = {
    "ipv4": ["192.0.2.1/32", "192.0.2.2/32", "192.0.2.0/25", "192.0.2.128/25", "0.0.0.0/0"],
    "ipv6": ["::1/128", "::2/128", "2001:db8::1/128", "2001:db8::/33", "2001:db8:8000::/33"],
}
HEADERS = [
    {},
    {"protocol": ("udp",), "port": ("53",)},
    {"port": ("53",)},
    {"port": tuple(map(str, range(1000, 1200, 2)))},  # A long length field, and no FSv2.
    {"ttl": ("1",)},
    {"nrp": {"id": 1}},
    {"destination-offset": 64},
]
SETTINGS = [
    {},
    {"order": 5, "community": ("65001:1",)},
    {"actions": {"accept": True}},
    {"version": "fsv1"},
    {"route-distinguisher": "65001:1"},
]


def alone(name, entry):
    return compile_rule(name, rule_from_data(entry), terms_from_data(entry), DEFAULT_CODEPOINTS)


def outcome(compile_one, entry):
    try:
        own = compile_one(entry["name"], entry)
    except InvalidRule as error:
        return error.field, error.cause
    return own


def entry_of(name, kind, header, **settings):
    return {"name": name, "match": {kind: header}, "actions": {"discard": True}, **settings}


@pytest.mark.parametrize("kind", PREFIXES)
@pytest.mark.parametrize("header", HEADERS)
def test_siblings_equal_rules_that_were_compiled_alone(kind, header):
    siblings, rng = Siblings(alone), random.Random(1)
    ends = [None, *PREFIXES[kind]]
    for settings, source, destination in product(SETTINGS, ends[:3], ends):
        prefixes = {"destination-prefix": destination, "source-prefix": source}
        given = {leaf: text for leaf, text in prefixes.items() if text} | header
        entry = entry_of(f"r{rng.random()}", kind, given, **settings)
        assert outcome(siblings.compile, entry) == outcome(alone, entry)


def test_only_the_first_of_a_list_and_a_faulty_one_are_compiled_in_full():
    compiled = []
    siblings = Siblings(lambda name, entry: compiled.append(name) or alone(name, entry))

    def rule(name, prefix):
        return siblings.compile(name, entry_of(name, "ipv4", {"source-prefix": prefix}))

    rule("a", "192.0.2.0/25")
    (route,) = rule("b", "198.51.100.128/25").forms.among({Family.IPV4_FLOWSPEC})
    assert route.nlri == bytes([6, 2, 25, 198, 51, 100, 128])
    with pytest.raises(InvalidRule, match="host bits"):
        rule("c", "192.0.2.129/25")
    assert compiled == ["a", "c"]
