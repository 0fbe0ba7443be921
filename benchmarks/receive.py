"""Receiving rules from a neighbour."""

import threading
from contextlib import ExitStack, contextmanager

from benchmarks.report import Row, cpu_time, duration, megabytes, peak_resident, wait_until_idle
from benchmarks.wire import ASN, Wire, updates
from benchmarks.workloads import plain, varied
from tests.support.node import Node, neighbor
from tests.support.peers import Bird, GoBgp, Link

SENDER = "127.0.0.10"


@contextmanager
def _flowconf(folder, addresses):
    with Node(folder) as node:
        node.speak(
            *(neighbor(address, ASN, route_reflector_client="true") for address in addresses)
        )

        def held():
            families = node.neighbor_state(SENDER)["family"]
            return sum(int(family["received"]) for family in families)

        yield node, held


@contextmanager
def _gobgp(folder, addresses):
    links = [Link(address, ASN, reflector_client=True) for address in addresses]
    with GoBgp(folder, *links) as gobgp:
        yield (
            gobgp,
            lambda: sum(
                family["state"].get("received", 0) for family in gobgp.neighbor_state()["afi_safis"]
            ),
        )


@contextmanager
def _bird(folder, addresses):
    links = [Link(each, ASN, reflector_client=True) for each in addresses]
    with Bird(folder, *links) as bird:
        yield (
            bird,
            lambda: sum(
                int(bird.cli(f"show route table {table} count").splitlines()[-1].split()[0])
                for table in ("f4", "f6")
            ),
        )


def _measure(start, folder, data, count, clients):
    """CPU time and peak memory of a speaker that is sent `data` and passes it to `clients`."""
    with start(folder, [SENDER, *clients]) as (speaker, held), ExitStack() as wires:
        sender, *sinks = (wires.enter_context(Wire(a, speaker)) for a in (SENDER, *clients))
        wait_until_idle(speaker.process)
        before = cpu_time(speaker.process)
        readers = [threading.Thread(target=sink.expect, args=(count,)) for sink in sinks]
        for reader in readers:
            reader.start()
        sender.send(data)
        for reader in readers:
            reader.join()
        wait_until_idle(speaker.process)
        result = cpu_time(speaker.process) - before, peak_resident(speaker.process)
        assert held() == count
        assert all(sink.announced >= count for sink in sinks)
        return result


def compare(work, folder, data, count, clients=()):
    """The rows for one kind of input."""
    ours, gobgp, bird = (
        _measure(start, folder, data, count, clients) for start in (_flowconf, _gobgp, _bird)
    )
    for index, (what, show, limit) in enumerate(
        [("CPU", duration, 0.5), ("peak memory", megabytes, 1)]
    ):
        yield Row(
            f"{work}: {what}",
            show(ours[index]),
            f"GoBGP {show(gobgp[index])}; BIRD {show(bird[index])}",
            f"at most {limit}x GoBGP",
            ours[index] / gobgp[index],
            limit,
        )


def run(folder, scale):
    count = int(100_000 * scale)
    for work, sample, per_update in (
        ("200 an UPDATE", plain, 200),
        ("one an UPDATE", plain, 1),
        ("varied, one an UPDATE", varied, 1),
    ):
        data = updates(map(sample, range(count)), per_update)
        yield from compare(f"Receive {count:,}, {work}", folder, data, count)
