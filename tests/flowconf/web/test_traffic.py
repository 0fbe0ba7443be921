"""Rates from counters."""

import pytest

from flowconf.web.condition import Counts
from flowconf.web.traffic import Traffic


def counts(packets, sources=(None,)):
    return Counts(packets, 100 * packets, sources)


def test_a_rate_is_the_average_of_about_ten_seconds():
    traffic = Traffic()
    assert traffic.observe("r", 0, counts(1)) is None
    for time in range(2, 22, 2):
        rate = traffic.observe("r", time, counts(1 + 50 * min(time, 14)))
    assert rate == (20, 10, 20, 16000)


def test_a_reading_that_is_looked_at_again_changes_nothing():
    traffic = Traffic()
    graph = traffic.graph("r")
    traffic.observe("r", 0, counts(0))
    rates = {traffic.observe("r", 50, counts(500)) for _ in range(3)}
    assert list(graph) == list(rates) == [(50, 0, 10, 8000)]


@pytest.mark.parametrize("after", [counts(5), counts(9000, (None, "edge")), None])
def test_a_reset_or_another_node_is_not_traffic(after):
    traffic = Traffic()
    traffic.observe("r", 0, counts(10))
    assert traffic.observe("r", 2, after) is None


def test_history_is_bounded():
    traffic = Traffic()
    graph = traffic.graph("r")
    for time in range(2000):
        traffic.observe("r", time, counts(time))
    assert (graph[0].time, graph[-1].time) == (1399, 1999)
    for key in range(1000):
        traffic.graph(key)
    assert not traffic.graph("r")
