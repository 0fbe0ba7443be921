"""Compares what was acknowledged with what each part of the lab holds."""

import time

from tests.soak.lab import stored

_PATIENCE, _INTERVAL = 90, 0.4


def until_equal(what, probe, expected):
    """Like `wait_for` on sets, but it polls gently and reports only the difference."""
    deadline = time.monotonic() + _PATIENCE
    while (found := set(probe())) != set(expected):
        assert time.monotonic() < deadline, (
            f"{what} lacks {sorted(set(expected) - found)}, and has {sorted(found - set(expected))}"
        )
        time.sleep(_INTERVAL)


def audit(lab, writers, copyist, laggard):
    """The actors stand still. Expiring rules must go by themselves. Returns the number of rules."""
    rules = {name: mark for writer in writers for name, mark in writer.acknowledged.items()}
    marks = set(rules.values())
    with lab.client() as client:
        until_equal("running", lambda: stored(client).items(), rules.items())
        until_equal("the subscriber's copy", lambda: copyist.rules().items(), rules.items())
        until_equal("BIRD", lab.in_bird, marks)
        until_equal("the kernel", lab.in_kernel, marks)
        until_equal("the count of counters", lambda: [lab.kernel_counters()], [len(marks)])
        laggard.catch_up(marks)
        agreed = ("active", "advertised", "advertised", "installed")
        until_equal("the status", lambda: _status(lab, client), [(n, *agreed) for n in rules])
        until_equal("the count of filters", lambda: [len(client.filters())], [len(marks)])
    for name, node in lab.nodes.items():
        assert "Traceback" not in node.log(), f"the log of the {name} has a traceback"
    return len(rules)


def _status(lab, client):
    for rule in client.rules():
        sent = {neighbor.address: neighbor.state for neighbor in rule.neighbors}
        (edge,) = rule.fleet.nodes
        yield rule.name, rule.state, sent[lab.bird.address], sent[lab.edge.address], edge.state
