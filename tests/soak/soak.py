"""Rounds of load, a fault, more load and an audit."""

import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from random import Random

from tests.soak import readers, usage, writers
from tests.soak.actor import still
from tests.soak.audit import audit, until_equal
from tests.soak.lab import HOLD_TIME

KILLS = [("killed", name) for name in ("controller", "edge", "controller", "edge", "bird")]
OUTAGES = [(how, name) for how in ("partitioned", "frozen") for name in ("edge", "bird")]


class Soak:
    """A context manager. `scale` multiplies the length of each round, and of each pause.

    The seed fixes the faults and each actor's choices, though not how they interleave.
    """

    def __init__(self, lab, seed, scale=1.0):
        self.lab, self._scale = lab, scale
        self._random = Random(seed)
        self._counts = Counter()
        self.samples = {name: [] for name in lab.nodes}
        self._writers = [
            writers.RunningWriter("running", lab, seed, 0),
            writers.CandidateWriter("candidate", lab, seed, 1),
            writers.RestconfWriter("restconf", lab, seed, 2),
        ]
        self._copyist = readers.Copyist("copyist", lab, seed)
        self._laggard = readers.Laggard("laggard", lab, seed)
        self._actors = [
            *self._writers,
            writers.Detector("detector", lab, seed, 3),
            self._copyist,
            self._laggard,
            readers.Visitor("visitor", lab, seed),
            readers.Sleeper("sleeper", lab, seed),
            readers.Flapper("flapper", lab, seed),
        ]

    def __enter__(self):
        with ExitStack() as stack:
            for actor in self._actors:
                actor.pause *= self._scale
                actor.start()
                stack.callback(actor.end)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def counts(self):
        return sum((actor.counts for actor in self._actors), self._counts)

    def faults(self, kinds):
        """These without end, each once before any comes again."""
        while True:
            yield from self._random.sample(kinds, len(kinds))

    def round(self, *faults):
        """Have these faults at once. Returns the number of rules that all then agree on."""
        self._load(8, 16)
        with ExitStack() as stack:
            for how, name in faults:
                self._counts[f"{name} {how}"] += 1
                stack.enter_context(self._fault(how, name))
            seconds = self._load(0, 2 * HOLD_TIME if faults[0] in OUTAGES else 3)
            if seconds > HOLD_TIME + 2 and faults[0][1] == "edge" and self.lab.serving:
                with self.lab.client() as client:
                    until_equal("the status of a lost edge", lambda: _on_edge(client), ["unknown"])
        self._load(4, 8)
        with still(self._actors):
            self._counts["audits"] += 1
            return audit(self.lab, self._writers, self._copyist, self._laggard)

    @contextmanager
    def _fault(self, how, name):
        if name == "controller":
            self._await_a_write()
        with getattr(self.lab, how)(getattr(self.lab, name)):
            yield

    def _await_a_write(self):
        """So that the kill falls before, in or just after its commit."""
        deadline = time.monotonic() + 5
        while time.monotonic() < deadline and not any(w.in_flight for w in self._writers):
            time.sleep(0.001)
        time.sleep(self._random.uniform(0, 0.015))

    def _load(self, least, most):
        seconds = self._random.uniform(least, most) * self._scale
        time.sleep(seconds)
        for name, node in self.lab.nodes.items():
            if node.process.poll() is None:
                self.samples[name].append(usage.sample(node))
        return seconds


def _on_edge(client):
    return {rule.fleet.nodes[0].state for rule in client.rules() if rule.state == "active"}
