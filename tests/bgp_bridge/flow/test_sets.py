"""Operator lists as sets, against a term-by-term reading of RFC 8955 section 4.2.1."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bgp_bridge.flow import components as table
from bgp_bridge.flow.canonical import canonical
from bgp_bridge.flow.sets import (
    FRAGMENT_STATES,
    contains,
    intervals,
    masked_values,
    terms_for_intervals,
    terms_for_table,
    truth_table,
)
from bgp_bridge.flow.spelling import parse_terms
from tests.support.matches import MATCHES, fields, match_of, seeded, values_of


def evaluate(terms, passes):
    matched, clause = False, False
    for op, value in terms:
        if op & 0x40:
            clause = clause and passes(op, value)
        else:
            matched, clause = matched or clause, passes(op, value)
    return bool(matched or clause)


def number_matches(terms, data):
    return evaluate(
        terms,
        lambda op, v: (op & 4 and data < v) or (op & 2 and data > v) or (op & 1 and data == v),
    )


def bits_match(terms, data):
    return evaluate(
        terms, lambda op, v: (data & v == v if op & 1 else data & v != 0) != op >> 1 & 1
    )


@seeded
@given(values_of(table.DSCP))
def test_a_numeric_list_is_its_intervals(terms):
    values = intervals(table.DSCP, terms)
    rebuilt = terms_for_intervals(table.DSCP, values)
    for data in range(64):
        assert (
            number_matches(terms, data) == contains(values, data) == number_matches(rebuilt, data)
        )


@seeded
@given(
    st.sampled_from([table.IPV4_FRAGMENT, table.IPV6_FRAGMENT, table.GPE_FLAGS]).flatmap(
        lambda component: st.tuples(st.just(component), values_of(component))
    )
)
def test_a_bitmask_list_is_its_truth_table(case):
    component, terms = case
    matching = truth_table(component, terms)
    rebuilt = terms_for_table(component, matching)
    alternatives = masked_values(component, matching)
    for data in FRAGMENT_STATES.get(component, range(256)):
        hits = sum(data & mask == value for mask, value in alternatives)
        assert bits_match(terms, data) == matching >> data & 1 == hits == bits_match(rebuilt, data)


def test_a_short_cookie_tests_the_leading_octets():
    terms = parse_terms(table.COOKIE, ["0xdeadbeef"])
    assert intervals(table.COOKIE, terms) == ((0xDEADBEEF_00000000, 0xDEADBEEF_FFFFFFFF),)


@pytest.mark.parametrize(
    ("kind", "first", "second"),
    [
        ("ipv4", {"port": "82 80 81"}, {"port": ">79&<83"}),
        ("ipv4", {"port": "true"}, {"port": ">=0", "protocol": "udp tcp"}),
        ("ipv4", {"port": "!=80"}, {"port": "<80 >80"}),
        ("ipv4", {"tcp_flags": "syn"}, {"tcp_flags": "=syn", "protocol": "tcp"}),
        ("ipv4", {"tcp_flags": "syn|rst"}, {"tcp_flags": "rst syn"}),
        ("ipv4", {"fragment": "is-fragment last-fragment"}, {"fragment": "is-fragment"}),
        ("ipv6", {"source_prefix": "::/0", "dscp": "true", "ttl": "1"}, {"ttl": "1"}),
        ("mpls", {"label": "5 top:1&2"}, {"label": "2&top:1 5"}),
        ("l2", {"ipv4": fields(dscp="1")}, {"ether_type": "ipv4", "ipv4": fields(dscp="1")}),
        ("l2", {"ipv6": {}}, {"ether_type": "ipv6"}),
    ],
)
def test_spellings_of_one_meaning_have_one_canonical_form(kind, first, second):
    assert canonical(match_of(kind, **first)) == canonical(match_of(kind, **second))


@pytest.mark.parametrize(
    ("kind", "first", "second"),
    [
        ("ipv4", {"port": "true", "dscp": "1"}, {"dscp": "1"}),
        ("ipv4", {"port": "80"}, {"port": "80", "protocol": "tcp"}),
        ("ipv4", {"tcp_flags": "syn+ack"}, {"tcp_flags": "syn|ack"}),
        ("l2", {"vlan_id": "true"}, {}),
    ],
)
def test_different_meanings_stay_different(kind, first, second):
    assert canonical(match_of(kind, **first)) != canonical(match_of(kind, **second))


@seeded
@given(MATCHES)
def test_the_canonical_form_is_its_own(match):
    assert canonical(canonical(match)) == canonical(match)
