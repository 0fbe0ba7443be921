"""Clients that change rules, and know what the datastore must hold of them."""

import json
from datetime import UTC, datetime, timedelta
from itertools import count, islice

from flowconf.client import Rule
from tests.soak.actor import Actor
from tests.soak.lab import FLOWSPEC, Mark, stored
from tests.support.node import BASE, deleted, flowspec, leaves, rule

# Writers share these hosts, and so the chains of the kernel. Each has ports of its own.
_HOSTS = [f"203.0.113.{number}" for number in range(2, 62)]
_PORTS_EACH = 10_000
_RULES_EACH = 30
_DSCPS = 63
_LARGEST_CACHE, _BATCH = 8192, 4 * _DSCPS


class Author(Actor):
    """Its rules have its name in theirs. No name comes twice, so that leaks add up."""

    def __init__(self, name, lab, seed, place):
        super().__init__(name, lab, seed)
        self._first_port = 2000 + place * _PORTS_EACH
        self._numbers = count()

    def new_rule(self):
        number = next(self._numbers)
        port = self._first_port + number % _PORTS_EACH
        mark = Mark(self.random.choice(_HOSTS), port, self.random.randrange(1, 64))
        return f"{self.name}-{number}", mark

    def own(self, rules):
        return {name: mark for name, mark in rules.items() if name.startswith(f"{self.name}-")}


class Writer(Author):
    """Adds, changes and deletes. After a kill, the write in flight must be whole or absent."""

    acknowledged = in_flight = None

    def attach(self, connections):
        self.client = connections.enter_context(self.lab.client())
        found = self.own(stored(self.client))
        if self.in_flight is not None:
            self.counts["writes in flight at a kill"] += 1
        if found != self.in_flight:
            expected = self.acknowledged or {}
            assert found == expected, f"lost or invented: {found.items() ^ expected.items()}"
        self.acknowledged, self.in_flight = found, None

    def step(self):
        changes = self.choose()
        merged = self.acknowledged | changes
        self.in_flight = {name: mark for name, mark in merged.items() if mark}
        self.write(changes)
        self.acknowledged, self.in_flight = self.in_flight, None
        self.counts[f"writes by {self.name}"] += 1

    def choose(self):
        return dict(self.change() for _ in range(self.random.choice((1, 1, 2, 6))))

    def change(self):
        """A name, and its new rule or None."""
        if self.random.uniform(0, 2 * _RULES_EACH) >= len(self.acknowledged):
            return self.new_rule()
        name = self.random.choice(sorted(self.acknowledged))
        old = self.acknowledged[name]
        return name, self.random.choice((None, None, old._replace(dscp=old.dscp % 63 + 1)))


def _edit(target, changes):
    entries = (
        rule(
            name,
            f"{mark.host}/32",
            leaves(mark_dscp=mark.dscp),
            leaves(protocol="udp", destination_port=mark.port),
        )
        if mark
        else deleted("rule", name=name)
        for name, mark in changes.items()
    )
    config = f"<config>{flowspec(*entries)}</config>"
    return f'<edit-config xmlns="{BASE}"><target><{target}/></target>{config}</edit-config>'


def fill_caches(lab):
    """Pass more different rules through both nodes than their caches keep.

    At the writers' pace that would take hours, and look like a leak. Some caches fill only when a
    status is read, and one only with rules that have an UPDATE to themselves.
    """
    with lab.client() as client:
        old = {}
        for first in range(50_000, 50_000 + _LARGEST_CACHE, _BATCH):
            ports = range(first, first + _BATCH)
            new = {f"filler-{n}": Mark(_HOSTS[n % len(_HOSTS)], n, n % _DSCPS + 1) for n in ports}
            client.send(_edit("running", dict.fromkeys(old)))
            for start in range(0, _BATCH, _DSCPS):
                client.send(_edit("running", dict(islice(new.items(), start, start + _DSCPS))))
            client.wait_installed(f"filler-{ports[-1]}", timeout=120)
            client.rules()
            client.filters()
            old = new
        client.send(_edit("running", dict.fromkeys(old)))


class RunningWriter(Writer):
    def write(self, changes):
        self.client.send(_edit("running", changes))


class CandidateWriter(Writer):
    def write(self, changes):
        with self.client.candidate():
            self.client.send(_edit("candidate", changes))
            self.client.send(f'<commit xmlns="{BASE}"/>')


class RestconfWriter(Writer):
    def choose(self):
        return dict([self.change()])

    def write(self, changes):
        ((name, mark),) = changes.items()
        body = mark and json.dumps({"flowconf-flowspec:rule": [{"name": name, **mark.members()}]})
        path = f"/restconf/data/{FLOWSPEC}/rule={name}"
        with self.lab.https("PUT" if mark else "DELETE", path, body) as reply:
            assert reply.status == (204 if name in self.acknowledged else 201), reply.read()


class Detector(Author):
    """Adds rules that last a few seconds, and leaves it to the node to end and purge them."""

    pause = 2.0

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self._ends = {}

    def attach(self, connections):
        self.client = connections.enter_context(self.lab.client())
        found = stored(self.client)
        self._forget_ended()
        assert self._ends.keys() <= found.keys(), f"lost: {self._ends.keys() - found.keys()}"

    def step(self):
        name, mark = self.new_rule()
        duration = timedelta(seconds=self.random.randint(1, self.lab.longest_lifetime))
        self._ends[name] = self.client.add_rule_for(Rule(name, **mark.members()), duration)
        self.counts["expiring rules"] += 1
        self._forget_ended()

    def _forget_ended(self):
        now = datetime.now(UTC)
        self._ends = {name: end for name, end in self._ends.items() if end > now}
