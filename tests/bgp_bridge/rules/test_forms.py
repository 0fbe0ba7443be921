"""A rule's routes in each version, of which the FSv2 one is encoded late."""

import pytest

from bgp_bridge.northbound.rules import rule_from_data
from bgp_bridge.rules import own
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS
from bgp_bridge.wire.family import Family

FSV1, FSV2 = Family.IPV4_FLOWSPEC, Family.IPV4_FSV2


def forms(version=None, **components):
    match = {"ipv4": {"destination-prefix": "192.0.2.1/32", **components}}
    rule = rule_from_data({"match": match, "actions": {"discard": True}})
    return own.Forms(rule, own.Terms(version=version), DEFAULT_CODEPOINTS)


@pytest.mark.parametrize(
    ("given", "families"),
    [
        ({}, [FSV2, FSV1]),
        ({"version": 1}, [FSV1]),
        ({"version": 2}, [FSV2]),
        ({"ttl": ("1",)}, [FSV2]),
        # 100 terms of three octets are more than a component of FSv2 holds.
        ({"port": tuple(map(str, range(1000, 1200, 2)))}, [FSV1]),
    ],
)
def test_a_neighbour_gets_the_versions_that_say_the_rule(given, families):
    assert [route.family for route in forms(**given)] == families
    for negotiated in ({FSV1}, {FSV2}, {FSV1, FSV2}, set()):
        found = [route.family for route in forms(**given).among(negotiated)]
        assert found == [family for family in families if family in negotiated]


def test_fsv2_is_encoded_once_and_only_when_asked_for(monkeypatch):
    encoded, encode = [], own.announcement_of

    def counting(rule, tags, family, audience):
        encoded.append(family)
        return encode(rule, tags, family, audience)

    monkeypatch.setattr(own, "announcement_of", counting)
    compiled = forms()
    compiled.among({FSV1})
    assert encoded == [FSV1]
    assert compiled.among({FSV2}) == compiled.among({FSV2})
    assert encoded == [FSV1, FSV2]
