"""A small file must not stand for endless work, and a large value is refused before it is read."""

import pytest

from tests.support.command import output, refusal
from tests.support.node import flowspec, leaves, rule


def merges(doublings):
    lines = (f"    - &a{n + 1} {{<<: [*a{n}, *a{n}]}}\n" for n in range(doublings))
    return "flowspec:\n  <<:\n    - &a0 {purge-expired-after: 5}\n" + "".join(lines)


def test_merges_of_merges():
    assert "ok" in output("check", "-", stdin=merges(10))
    assert "more than 10,000,000 names and values" in refusal("check", "-", stdin=merges(60))


def test_aliases_of_a_long_text():
    rules = "    - {name: a, description: *long}\n" * 5000
    text = f"flowspec:\n  rule:\n    - {{name: a, description: &long {'x' * 100_000}}}\n{rules}"
    assert "more than 128 MiB" in refusal("check", "-", stdin=text)


def test_an_alias_inside_itself():
    assert "*a is inside" in refusal("check", "-", stdin="flowspec: &a {<<: [*a, *a]}")


@pytest.mark.parametrize(("levels", "too_deep"), [(63, False), (64, True), (100_000, True)])
def test_nesting(levels, too_deep):
    text = f"flowspec: {'[' * levels}{']' * levels}"
    assert ("nest" in refusal("check", "-", stdin=text)) is too_deep


def ports(*entries):
    return flowspec(rule("many", "203.0.113.7/32", match=leaves(destination_port=entries)))


def test_the_longest_value_that_meets_a_pattern():
    assert "is longer than" not in refusal("check", "-", stdin=ports("1" * 131_072))
    for size in (131_073, 5_000_000):
        assert "longer than 131072 characters" in refusal("check", "-", stdin=ports("1" * size))


def test_more_tests_than_any_route_holds():
    def unequal(first, count):
        return "&amp;".join(f"!={number}" for number in range(first, first + count))

    assert "ok" in output("check", "-", stdin=ports(unequal(1000, 1360)))
    assert "FSv1 allows 4095" in refusal("check", "-", stdin=ports(unequal(1000, 1365)))
    entries = (unequal(first, 9000) for first in range(6))
    assert "more than 32767 tests" in refusal("check", "-", stdin=ports(*entries))
