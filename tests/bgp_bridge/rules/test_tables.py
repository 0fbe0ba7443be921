"""The rule table's clock, and the filter table's bookkeeping."""

import random

import pytest

from bgp_bridge.northbound.rules import rule_from_data
from bgp_bridge.rules.filters import FilterObserver, FilterTable
from bgp_bridge.rules.own import Terms, compile_rule
from bgp_bridge.rules.table import RuleTable
from bgp_bridge.speaker.rib import Rib
from bgp_bridge.speaker.routes import VALID, Audience, Path, Source, Verdict, VerdictState
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS
from bgp_bridge.wire.family import Family

ROUTER = Audience("127.0.0.9", families=frozenset({Family.IPV4_FLOWSPEC}))
INVALID = Verdict(VerdictState.INVALID, "for the test")


def no_pause():
    pass


def own(name, host=1, order=10, item=None, **terms):
    entry = {
        "order": order,
        "match": {"ipv4": {"destination-prefix": f"192.0.2.{host}/32"}},
        "actions": {"discard": True},
    }
    if item:
        entry["dependent-chain"] = {"id": 1, "count": 2, "item": item}
    return compile_rule(name, rule_from_data(entry), Terms(**terms), DEFAULT_CODEPOINTS)


def change(table, *rules, deleted=()):
    changes = {rule.name: rule for rule in rules} | dict.fromkeys(deleted)
    table.apply(table.revise(changes, no_pause))


@pytest.mark.parametrize(
    ("now", "state", "deadline"),
    [(99.9, "scheduled", 100), (100, "active", 200), (200, "expired", float("inf"))],
)
def test_a_lifetime_includes_its_start_and_not_its_end(now, state, deadline):
    table = RuleTable(0)
    change(table, rule := own("a", starts_at=100, expires_at=200))
    table.advance(now)
    assert (table.state(rule), table.next_deadline()) == (state, deadline)


def test_a_step_of_the_clock_in_either_direction_reports_the_rules_it_passes():
    table, heard = RuleTable(0), []
    change(table, own("early", 1, expires_at=100), own("late", 2, expires_at=300))
    table.subscribe(lambda names: heard.append(set(names)))
    for now in (50, 100, 200, 99, 1000):
        table.advance(now)
        assert bool(table.announcements("early", ROUTER)) == (now < 100)
    assert heard == [{"early"}, {"early"}, {"early", "late"}]


def test_when_the_first_of_two_twins_expires_the_second_takes_its_place_in_fsv1():
    table, heard = RuleTable(0), []
    change(table, own("first", order=10, expires_at=100), own("second", order=20))
    assert not table.announcements("second", ROUTER)
    table.subscribe(heard.extend)
    table.advance(100)
    assert set(heard) == {"first", "second"}
    assert [route.nlri.hex() for route in table.announcements("second", ROUTER)] == [
        "060120c0000201"
    ]


class Mirror(FilterObserver):
    """Follows a filter table through nothing but its reports, as a data plane does."""

    def __init__(self, filters):
        self.filters, self.ids, self.in_force = filters, set(), set()
        filters.observe(self)

    def changed(self, ids):
        self.ids.update(ids)

    def refresh(self):
        self.filters.catch_up(no_pause)
        for filter_id in self.ids:
            entry = self.filters.get(filter_id)
            self.in_force.discard(filter_id)
            if entry and not self.filters.obstacle(entry):
                self.in_force.add(filter_id)
        self.ids.clear()
        return self.in_force


def random_change(rng, table, rib, filters, sources):
    rule = own(
        f"r{rng.randrange(5)}",
        rng.randrange(3),
        rng.choice((10, 20)),
        rng.choice((None, None, 1, 2)),
        enabled=rng.random() < 0.8,
    )
    route, source = rng.choice(rule.forms), rng.choice(sources)
    match rng.randrange(5):
        case 0:
            change(table, rule)
        case 1:
            change(table, deleted=[rule.name])
        case 2:
            rib.remove(route.family, route.nlri, source.address)
        case _:
            verdict = rng.choice((VALID, VALID, INVALID))
            rib.put(route.family, route.nlri, Path(source, route.attributes, verdict))
    filters.routes_changed(route.family, [route.nlri])


@pytest.mark.parametrize("seed", range(5))
def test_the_filter_table_after_random_changes_equals_one_built_afresh(seed):
    rng, table, rib = random.Random(seed), RuleTable(0), Rib()
    filters = FilterTable(table, rib)
    mirror = Mirror(filters)
    sources = [Source(f"127.0.0.{n}", n, 65001, external=False) for n in (1, 2)]
    for _ in range(60):
        for _ in range(rng.randrange(1, 5)):
            random_change(rng, table, rib, filters, sources)
        fresh_rules = RuleTable(0)
        fresh = FilterTable(fresh_rules, rib)
        change(fresh_rules, *table.rules.values())
        for family in (Family.IPV4_FLOWSPEC, Family.IPV4_FSV2):
            fresh.routes_changed(family, rib.nlris(family))
        fresh.catch_up(no_pause)

        assert mirror.refresh() == {entry.id for entry in fresh.in_force()}
        assert list(filters) == list(fresh)


def test_only_the_same_originators_fsv2_form_supersedes():
    rib = Rib()
    filters = FilterTable(RuleTable(0), rib)
    first, second = (Source(f"127.0.0.{n}", n, 65001, external=False) for n in (1, 2))
    fsv2, fsv1 = own("a").forms

    def receive(route, source):
        rib.put(route.family, route.nlri, Path(source, route.attributes))
        filters.routes_changed(route.family, [route.nlri])
        filters.catch_up(no_pause)
        return [entry.family for entry in filters.in_force()]

    assert receive(fsv1, first) == [fsv1.family]
    assert receive(fsv2, second) == [fsv2.family, fsv1.family]
    assert receive(fsv2, first) == [fsv2.family]
