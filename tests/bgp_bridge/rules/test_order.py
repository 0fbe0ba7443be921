"""The configured order on receivers that have none, with the packet matcher as the judge."""

import random
from collections import Counter
from itertools import product

import pytest

from bgp_bridge.flow import actions as a
from bgp_bridge.flow import matcher
from bgp_bridge.flow.action_table import canonical
from bgp_bridge.flow.algebra import covers
from bgp_bridge.flow.rule import Rule
from bgp_bridge.rules.own import Scope, Terms, compile_rule
from bgp_bridge.rules.ranking import place_of
from bgp_bridge.rules.relations import lacks_destination, meet, precedes
from bgp_bridge.rules.table import RuleTable
from bgp_bridge.speaker.routes import Audience
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.flow_route import decode_route
from bgp_bridge.wire.profile import PRESETS
from tests.support.action_vectors import rt
from tests.support.crowded import ip_match, packets
from tests.support.matches import match_of

FSV1 = frozenset({Family.IPV4_FLOWSPEC, Family.IPV6_FLOWSPEC})
FSV2 = frozenset({Family.IPV4_FSV2, Family.IPV6_FSV2})
ROUTER, EDGE = Audience("192.0.2.9", families=FSV1), Audience("192.0.2.10", families=FSV2)
FRR = Audience("192.0.2.11", families=FSV1, profile=PRESETS["frr"])

ACCEPT, DISCARD, LIMIT = (a.Accept(),), (a.Discard(),), (a.ByteRate(rate=1000.0),)
SAMPLE_ON = (a.Sample(), a.Continue())
ACTIONS = (
    *[ACCEPT, DISCARD] * 4,
    *(LIMIT, (a.MarkDscp(8),), (a.RedirectVrf(rt("1:1")),), SAMPLE_ON),
    (a.MarkDscp(10), a.Continue()),
)
TRUSTED, VICTIM = {"source_prefix": "192.0.2.0/24"}, {"destination_prefix": "203.0.113.7/32"}
SITE = {"destination_prefix": "203.0.113.0/24"}


def own(name, order, actions, match, rd=None, **terms):
    match = match_of("ipv4", **match) if isinstance(match, dict) else match
    rule = Rule(match, canonical(actions), order=order, rd=rd)
    return compile_rule(name, rule, Terms(**terms), DEFAULT_CODEPOINTS)


def change(table, *rules, deleted=()):
    changes = {rule.name: rule for rule in rules} | dict.fromkeys(deleted)
    return table.apply(table.revise(changes, lambda: None))


def table_of(*rules):
    table = RuleTable(0)
    change(table, *rules)
    return table


def random_rule(rng, version, name):
    match, terms = ip_match(rng, version), {}
    if rng.random() < 0.06:
        terms = {"version": 2}
    return own(name, rng.choice((10, 20, 30, 40, 50)), rng.choice(ACTIONS), match, **terms)


def in_order(rules):
    ranked = sorted(rules, key=lambda each: (place_of(each.rule, 2), each.name))
    return matcher.RuleTable((each.name, each.rule) for each in ranked)


def received(routes, audience, usable=lambda _: True):
    """What a neighbour makes of the octets of some routes."""
    held = {}
    for family, nlri, attributes in routes:
        assert held.setdefault((family, nlri), attributes) == attributes
    version = next(iter(audience.families)).flow_version
    rules = [decode_route(*key, held[key], audience.profile)[0] for key in held]
    return matcher.RuleTable(
        enumerate(sorted(filter(usable, rules), key=lambda r: place_of(r, version)))
    )


def fate(table, packet):
    explanation = table.explain(packet)
    return explanation.verdict, frozenset(explanation.actions)


def all_routes(table, audience):
    return [route for name in table.rules for route in table.announcements(name, audience)]


def test_fsv1_acts_as_the_configured_order_of_the_rules_that_are_sent(capsys):
    rng, count = random.Random(8), Counter()
    traffic = {version: packets(rng, version, 400) for version in (4, 6)}
    for _ in range(200):
        version, audience = rng.choice((4, 4, 6)), rng.choice((ROUTER, ROUTER, FRR))
        rules = [random_rule(rng, version, f"r{n}") for n in range(rng.randrange(2, 8))]
        table = table_of(*rules)
        sent = [each for each in rules if table.offer(each, audience).announcements]
        router, due, whole = (
            received(all_routes(table, audience), audience),
            *map(in_order, (sent, rules)),
        )
        alone = [r for each in sent for r in table.offer(each, audience).announcements]
        naive = received(alone, audience)
        for packet in rng.sample(traffic[version], 30):
            outcome = fate(router, packet)
            assert outcome == fate(due, packet), (rules, packet)
            if fate(whole, packet)[0] is matcher.Verdict.ACCEPT:
                assert outcome[0] is matcher.Verdict.ACCEPT, (rules, packet)
            count["packets saved"] += outcome != fate(naive, packet)
        for first, second in product(sent, rules):
            if inverted(first, second) and table.offer_alone(second, audience).announcements:
                count[ending(first, second, second in sent)] += 1
    saved = count.pop("packets saved")
    with capsys.disabled():
        shares = (f"{n / count.total():.0%} {name}" for name, n in count.most_common())
        print(f"\nOf {count.total()} inversions: {', '.join(shares)}")
    assert saved > 30
    assert count["repaired"] > 2 * count["withheld otherwise"]


def ending(first, second, is_sent):
    if is_sent:
        return "repaired"
    if first.treatment.continues or first.treatment.metered:
        return "behind a rate or a continue"
    return "shadowed" if covers(first.rule.match, second.rule.match) else "withheld otherwise"


def inverted(first, second):
    return (
        precedes(first, second)
        and place_of(second.rule, 1) < place_of(first.rule, 1)
        and not first.treatment.commutes(second.treatment)
        and meet(first.rule, second.rule)
    )


def test_a_receiver_that_needs_destinations_never_drops_what_is_accepted():
    rng, saved = random.Random(3), 0
    traffic = packets(rng, 4, 200)
    for _ in range(100):
        audience = rng.choice((ROUTER, EDGE))
        rules = [random_rule(rng, 4, f"r{n}") for n in range(rng.randrange(2, 6))]
        table, whole = table_of(*rules), in_order(rules)
        strict = received(all_routes(table, audience), audience, lambda r: not lacks_destination(r))
        naive = in_order(each for each in rules if not lacks_destination(each.rule))
        for packet in rng.sample(traffic, 30):
            if fate(whole, packet)[0] is matcher.Verdict.ACCEPT:
                assert fate(strict, packet)[0] is matcher.Verdict.ACCEPT, (rules, packet)
                saved += fate(naive, packet)[0] is not matcher.Verdict.ACCEPT
    assert saved > 10


@pytest.mark.parametrize("seed", range(2))
def test_a_neighbour_that_pulls_only_what_is_reported_stays_right(seed):
    rng, table = random.Random(seed), RuleTable(0)
    pulled, dirty = {ROUTER: {}, EDGE: {}}, set()
    table.subscribe(dirty.update)
    for step in range(80):
        name = f"r{rng.randrange(8)}"
        if rng.random() < 0.2:
            change(table, deleted=[name])
        else:
            rule = random_rule(rng, 4, name)
            terms = rule.terms._replace(expires_at=step + rng.randrange(1, 40))
            change(table, rule._replace(terms=terms))
        table.advance(step)
        fresh = table_of(*table.rules.values())
        fresh.advance(step)
        for audience, held in pulled.items():
            held |= {name: list(table.announcements(name, audience)) for name in sorted(dirty)}
            assert held == {name: list(fresh.announcements(name, audience)) for name in held}
        dirty.clear()


def test_the_trusted_source_gets_a_route_ahead_of_the_discard():
    accept, drop = own("trusted", 10, ACCEPT, TRUSTED), own("drop", 20, DISCARD, VICTIM)
    table = table_of(accept, drop)
    derived, itself = table.announcements("drop", ROUTER)
    # To 203.0.113.7/32 and from 192.0.2.0/24, with no action; then the discard.
    assert (derived.nlri.hex(), derived.attributes.ext_communities) == (
        "0b0120cb0071070218c00002",
        (),
    )
    assert itself.nlri.hex() == "060120cb007107"
    ((listed, corrects),) = table.derived_routes(accept, ROUTER.address)
    assert (listed.announcement, corrects) == (derived, "drop")

    (route, _) = table.announcements("drop", EDGE)
    (rule,) = decode_route(*route)
    assert (rule.order, rule.match) == (10, match_of("ipv4", **TRUSTED, **VICTIM))
    assert table.derived(accept) == {own("", 1, ACCEPT, TRUSTED | VICTIM).traffic}


def test_fsv2_needs_nothing_for_an_accept_with_a_destination():
    table = table_of(own("a", 10, ACCEPT, TRUSTED | SITE), own("drop", 20, DISCARD, VICTIM))
    assert [len(table.announcements("drop", to)) for to in (ROUTER, EDGE)] == [2, 1]


@pytest.mark.parametrize(
    ("actions", "match", "cause"),
    [
        (LIMIT, TRUSTED, "rate a second time"),
        (SAMPLE_ON, TRUSTED, "continues"),
        ((*ACCEPT, a.InterfaceSet(1, 1, a.Direction.INBOUND)), TRUSTED, "some interfaces"),
        (ACCEPT, SITE, "takes all its packets"),
        (ACCEPT, VICTIM | {"destination_port": "85"}, "would come too late"),
    ],
)
def test_without_a_sound_repair_the_later_rule_is_withheld(actions, match, cause):
    first, ports = own("first", 10, actions, match), VICTIM | {"destination_port": "80-90"}
    later = own("later", 20, DISCARD, ports)
    offer = table_of(first, later).offer(later, ROUTER)
    assert (list(offer.routes()), offer.earlier) == ([], "first")
    assert cause in offer.reasons[0] and "first" not in offer.reasons[0]

    later = own("later", 20, DISCARD, ports, allows_reordering=True)
    assert list(table_of(first, later).offer(later, ROUTER).routes()) == [later.forms[1]]


@pytest.mark.parametrize(
    ("match", "terms", "held"),
    [
        (SITE | {"ttl": "255"}, {}, True),
        (SITE | TRUSTED, {"version": 2}, True),
        (match_of("l2", vlan_id="7"), {}, True),
        (SITE | {"ttl": "255"}, {"scope": Scope(frozenset({EDGE.address}), frozenset())}, False),
        (SITE | {"ttl": "255"}, {"enabled": False}, False),
        (SITE | {"ttl": "255"}, {"rd": bytes(8)}, False),
        ({"destination_prefix": "198.51.100.0/24", "ttl": "255"}, {}, False),
    ],
)
def test_a_withheld_accept_holds_back_the_rules_behind_it(match, terms, held):
    drop = own("drop", 20, DISCARD, VICTIM, allows_reordering=True)
    offer = table_of(own("accept", 10, ACCEPT, match, **terms), drop).offer(drop, ROUTER)
    assert (not offer.routes(), "held back" in "".join(offer.reasons)) == (held, held)


def test_derived_routes_count_against_a_limit_and_room_is_handed_on():
    drops = [
        own(f"d{n}", 20, DISCARD, {"destination_prefix": f"203.0.113.{n}/32"}) for n in range(3)
    ]
    table = table_of(own("trusted", 10, ACCEPT, TRUSTED), *drops)
    table.rearrange(max_derived=2)
    assert [len(table.offer(each, ROUTER).routes()) for each in drops] == [2, 2, 0]
    assert "max-derived-routes" in table.offer(drops[2], ROUTER).reasons[0]
    assert set(change(table, deleted=["d0"])) == {"d0", "d2"}
    assert len(table.offer(drops[2], ROUTER).routes()) == 2


def test_a_new_rule_behind_an_accept_touches_no_other():
    drops = [
        own(f"d{n}", 20, DISCARD, {"destination_prefix": f"203.0.113.{n}/32"}) for n in range(50)
    ]
    table = table_of(own("trusted", 10, ACCEPT, TRUSTED | SITE), *drops[1:])
    assert len(all_routes(table, ROUTER)) == 99
    assert list(change(table, drops[0])) == ["d0"]


def test_lists_of_sources_and_of_destinations_are_not_compared():
    sources = [own(f"s{n}", 5, DISCARD, {"source_prefix": f"192.0.2.{n}/32"}) for n in range(9)]
    limit, drop = own("limit", 5, LIMIT, VICTIM), own("drop", 5, DISCARD, SITE)
    index = table_of(*sources, limit, drop).index
    assert index.rivals(limit) == index.rivals(drop) == index.followers(limit) == []


def test_a_long_line_of_rules_that_hang_on_each_other():
    def link(n):
        ports = {"destination_port": f"{n}-{n + 1}"}
        return own(
            f"r{n}", 1 + n, (a.MarkDscp(n % 2),), VICTIM | ports, version=2 if n == 0 else None
        )

    rules = [link(n) for n in range(1100)]
    assert table_of(*rules).offer(rules[-1], ROUTER).earlier == "r1098"
