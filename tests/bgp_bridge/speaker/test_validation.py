"""Validation of received rules against unicast routes, and import policy."""

from ipaddress import ip_address, ip_network

import pytest

from bgp_bridge.speaker.config import ValidationConfig
from bgp_bridge.speaker.judging import Case
from bgp_bridge.speaker.policy import ImportPolicy, PrefixList, RouteFilter
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.prefixes import Prefix
from tests.support import raw_peer as raw
from tests.support.raw_peer import attribute, attributes, rule
from tests.support.waiting import eventually

ONE, TWO, INSIDE = "127.0.0.2", "127.0.0.3", "127.0.0.4"
A, B = rule("192.0.2.0/24"), rule("203.0.113.0/24")
ANY_UDP = bytes.fromhex("03 038111")
REDIRECT = bytes.fromhex("8008fde900000064")
OFF = ValidationConfig(enabled=False)


def prefixes(*texts):
    return PrefixList(Prefix.of(ip_network(text)) for text in texts)


async def test_rule_follows_its_unicast_route_and_only_valid_ones_are_passed_on(lab):
    customer, inside = await lab.add(ONE, 65001), await lab.add(INSIDE)
    customer.announce(A + B, attributes(65001))
    await lab.judged(A, "invalid: no unicast route covers its destination")
    customer.route("192.0.0.0/16", 65001)
    await inside.holds(A, raw.prefix("192.0.0.0/16"))
    assert lab.verdict(B).startswith("invalid")
    customer.send(raw.update(withdrawn=raw.prefix("192.0.0.0/16")))
    await inside.holds()
    assert lab.verdict(A).startswith("invalid")


async def test_rule_for_the_prefix_of_another_neighbor_is_invalid(lab):
    one, two = await lab.add(ONE, 65001), await lab.add(TWO, 65002)
    one.route("0.0.0.0/0", 65001)
    one.announce(B, attributes(65001))
    await lab.judged(B)
    two.route("203.0.112.0/23", 65002)
    await lab.judged(B, "unicast route 203.0.112.0/23 is from 127.0.0.3")
    lab.set_neighbor(ONE, 65001, validation=ValidationConfig(check_originator=False))
    await lab.judged(B, "left-most AS")
    relaxed = ValidationConfig(check_originator=False, check_leftmost_as=False)
    lab.set_neighbor(ONE, 65001, validation=relaxed)
    await lab.judged(B)


async def test_more_specific_route_from_another_as_invalidates(lab):
    one, two = await lab.add(ONE, 65001), await lab.add(TWO, 65002)
    one.route("192.0.2.0/24", 65001)
    one.route("192.0.2.0/25", 65001, 65009)
    two.route("192.0.3.0/25", 65002)
    one.announce(A, attributes(65001))
    await lab.judged(A)
    two.route("192.0.2.255/32", 65002)
    await lab.judged(A, "condition c")
    lab.set_neighbor(ONE, 65001, validation=ValidationConfig(check_more_specifics=False))
    await lab.judged(A)
    lab.set_neighbor(ONE, 65001)
    await lab.judged(A, "condition c")
    two.close()
    await lab.judged(A)


async def test_local_rule_needs_no_unicast_route_but_a_destination(lab):
    peer = await lab.add(INSIDE)
    peer.announce(A + ANY_UDP, attributes())
    await lab.judged(ANY_UDP, "condition a")
    assert lab.verdict(A) == "valid"
    strict = ValidationConfig(require_destination=False, trust_local_origin=False)
    lab.set_neighbor(INSIDE, validation=strict)
    await lab.judged(ANY_UDP)
    await lab.judged(A, "condition b")
    lab.set_neighbor(INSIDE, validation=OFF)
    await lab.judged(A)


async def test_rules_held_before_any_unicast_session_are_revalidated(lab):
    inside = await lab.add(INSIDE, families=[Family.IPV4_FLOWSPEC])
    inside.announce(A, attributes(65001, more=attribute(0x80, 9, ip_address(TWO).packed)))
    await lab.judged(A, "condition b")
    border = await lab.add(TWO)
    border.route("192.0.2.0/24", 65001)
    await lab.judged(A)


async def test_trusted_as_needs_no_unicast_route_inside_the_as(lab):
    peer = await lab.add(INSIDE, validation=ValidationConfig(trusted_as=frozenset({65001})))
    peer.announce(A, attributes(65001))
    peer.announce(B, attributes(65001, 65002))
    await lab.judged(B, "condition b")
    assert lab.verdict(A) == "valid"


async def test_ipv6_and_vpn_rules_are_validated_in_their_own_tables(lab):
    families = [Family.IPV6_FLOWSPEC, Family.IPV6_UNICAST, Family.IPV4_VPN_FLOWSPEC]
    families += [Family.IPV4_VPN_UNICAST, Family.IPV4_UNICAST]
    offer = {"families": [(2, 133), (2, 1), (1, 134), (1, 128), (1, 1)]}
    peer = await lab.add(ONE, 65001, families=families, offer=offer)
    path, route_path = attributes(65001), attributes(65001, actions=b"")
    ipv6, offset = bytes.fromhex("09 01300020010db80001"), bytes.fromhex("05 0130200001")
    red, blue = (bytes.fromhex(f"0d 0000fde90000000{n} 0118c00002") for n in (1, 2))
    peer.announce(ipv6 + offset, path, (2, 133))
    peer.announce(red + blue, path, (1, 134))
    peer.route("192.0.2.0/24", 65001)
    peer.announce(raw.prefix("2001:db8::/32"), route_path, (2, 1), bytes(16))
    vpn_route = bytes.fromhex("70 000641 0000fde900000001 c00002")
    peer.announce(vpn_route, route_path, (1, 128), bytes(12))
    await lab.judged(red, family=Family.IPV4_VPN_FLOWSPEC)
    await lab.judged(ipv6, family=Family.IPV6_FLOWSPEC)
    assert "condition b" in lab.verdict(blue, Family.IPV4_VPN_FLOWSPEC)
    assert "condition a" in lab.verdict(offset, Family.IPV6_FLOWSPEC)
    peer.withdraw(bytes.fromhex("70 800000 0000fde900000001 c00002"), (1, 128))
    await lab.judged(red, "condition b", Family.IPV4_VPN_FLOWSPEC)


@pytest.mark.parametrize(
    ("as_path", "settings", "verdict"),
    [
        ((), ValidationConfig(), "valid"),
        ((65001,), ValidationConfig(), "no IP destination"),
        ((65001,), ValidationConfig(accept_non_ip=True), "valid"),
    ],
)
async def test_l2_rule_is_valid_only_from_a_trusted_as(lab, as_path, settings, verdict):
    offer = {"families": [(6, 133)]}
    peer = await lab.add(INSIDE, families=[Family.L2_FLOWSPEC], validation=settings, offer=offer)
    vlan_100 = bytes.fromhex("08 0000 05 0803910064")
    peer.announce(vlan_100, attributes(*as_path), (6, 133))
    await lab.judged(vlan_100, verdict, Family.L2_FLOWSPEC)


async def test_unicast_change_revalidates_only_the_rules_that_it_touches(lab, monkeypatch):
    peer = await lab.add(ONE, 65001)
    wide = rule("198.18.0.0/15")
    peer.announce(wide + b"".join(map(raw.numbered_rule, range(500))), attributes(65001))
    await eventually(lambda: len(lab.nlris()), equals=501)
    judged, judge = [], Case.path

    def spy(case, key, nlri):
        judged.append(key)
        return judge(case, key, nlri)

    monkeypatch.setattr(Case, "path", spy)
    peer.route("198.18.0.4/31", 65001)
    await lab.judged(raw.numbered_rule(4))
    touched = {wide, raw.numbered_rule(4), raw.numbered_rule(5)}
    assert set(judged) == {raw.prefix("198.18.0.4/31"), *touched}


async def test_external_redirect_is_refused_whole_unless_policy_lists_it(lab):
    peer, inside = await lab.add(ONE, 65001, validation=OFF), await lab.add(INSIDE)
    peer.announce(A, attributes(65001, actions=bytes.fromhex("80060000447a0000") + REDIRECT))
    peer.announce(B, attributes(65001))
    await inside.holds(B)
    assert lab.verdict(A).startswith("refused: import policy: it redirects")
    allowed = RouteFilter(allowed_actions=frozenset({"redirect-vrf", "rate-limit-bytes"}))
    lab.set_neighbor(ONE, 65001, validation=OFF, import_policy=ImportPolicy(filter=allowed))
    await inside.holds(A)
    assert lab.verdict(B) == "refused: import policy: the action discard is not allowed"


@pytest.mark.parametrize(
    ("conditions", "nlri", "verdict"),
    [
        (RouteFilter(allowed_prefixes=prefixes("192.0.0.0/16")), A, "valid"),
        (RouteFilter(allowed_prefixes=prefixes("192.0.2.0/25", "::/0")), A, "not within"),
        (RouteFilter(allowed_prefixes=prefixes("0.0.0.0/0")), ANY_UDP, "no destination"),
        (RouteFilter(denied_prefixes=prefixes("192.0.2.1/32")), A, "overlaps a denied"),
        (RouteFilter(denied_prefixes=prefixes("192.0.2.1/32")), B, "valid"),
        (RouteFilter(denied_prefixes=prefixes("192.0.2.1/32")), ANY_UDP, "no destination"),
        (RouteFilter(required_communities=frozenset({0x10002, (1, 2, 3)})), A, "valid"),
        (RouteFilter(required_communities=frozenset({(1, 2, 3)})), A, "none of the required"),
        (RouteFilter(denied_communities=frozenset({0x10002})), A, "community 1:2 is denied"),
    ],
)
async def test_import_filter(lab, conditions, nlri, verdict):
    peer = await lab.add(INSIDE, validation=OFF, import_policy=ImportPolicy(filter=conditions))
    peer.announce(nlri, attributes(more=attribute(0xC0, 8, b"\0\1\0\2")))
    await lab.judged(nlri, verdict)


async def test_refused_unicast_route_validates_nothing(lab):
    policy = ImportPolicy(filter=RouteFilter(denied_communities=frozenset({1})))
    peer = await lab.add(ONE, 65001, import_policy=policy)
    peer.route("192.0.2.0/24", 65001, more=attribute(0xC0, 8, (1).to_bytes(4)))
    peer.announce(A, attributes(65001))
    await lab.judged(A, "condition b")
    lab.set_neighbor(ONE, 65001)
    await lab.judged(A)
