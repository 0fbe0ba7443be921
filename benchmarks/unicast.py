"""A full unicast table, and what one change to it costs while many rules depend on it."""

import statistics
from contextlib import contextmanager
from ipaddress import ip_address

from benchmarks.report import Row, cpu_time, duration, megabytes, peak_resident, wait_until_idle
from benchmarks.wire import ASN, FLOW, Wire, updates
from benchmarks.workloads import plain
from tests.support import raw_peer as raw
from tests.support.node import FSV1, Node, neighbor

CUSTOMER, CUSTOMER_AS, WATCHER = "127.0.0.10", 65100, "127.0.0.11"
_PER_PATH = 7  # Prefixes that share an AS path; about what a full table has.
_ROUNDS, _CHANGES = 8, 400


def _announcement(prefixes, *as_path):
    next_hop = raw.attribute(0x40, 3, ip_address("192.0.2.1").packed)
    return raw.update(raw.attributes(CUSTOMER_AS, *as_path, actions=b"", more=next_hop), prefixes)


def _start(node):
    node.speak(
        neighbor(CUSTOMER, CUSTOMER_AS, (*FSV1, "ipv4-unicast")),
        neighbor(WATCHER, ASN),
    )
    return Wire(CUSTOMER, node, (*FLOW, raw.UNICAST4), CUSTOMER_AS)


def _full_table(folder, count):
    first = int(ip_address("16.0.0.0")) >> 8
    # A stride spreads the prefixes out, so that few are neighbours.
    prefixes = [b"\x18" + (first + n * 5).to_bytes(3) for n in range(count)]
    table = b"".join(
        _announcement(b"".join(prefixes[n : n + _PER_PATH]), 64512 + n % 400, 100_000 + n)
        for n in range(0, count, _PER_PATH)
    )
    with Node(folder) as node, _start(node) as wire:
        before = cpu_time(node.process)
        wire.send(table)
        wait_until_idle(node.process)
        result = cpu_time(node.process) - before, peak_resident(node.process)
        families = node.neighbor_state(CUSTOMER)["family"]
        assert sum(int(family["received"]) for family in families) == count
        return result


@contextmanager
def _changer(folder, rules):
    """Gives the CPU time to withdraw or announce the route that makes one of the rules valid."""
    lone = plain(0)._replace(host=ip_address("192.0.2.7"))
    prefix = raw.prefix("192.0.2.0/24")
    with Node(folder) as node, _start(node) as wire, Wire(WATCHER, node) as watcher:
        wire.send(_announcement(raw.prefix("198.18.0.0/15")))
        wire.send(updates([*map(plain, range(rules)), lone], 200, (CUSTOMER_AS,)))
        watcher.expect(rules)
        wait_until_idle(node.process)

        def cost():
            before = cpu_time(node.process)
            for _ in range(_CHANGES // 2):
                wire.send(_announcement(prefix))
                watcher.expect(1)
                wire.send(raw.update(withdrawn=prefix))
                while watcher.read() != raw.UPDATE:
                    pass
            return (cpu_time(node.process) - before) / _CHANGES

        yield cost


def _change_costs(folder, rules):
    """Among 100 rules and among many, in turns, so that both meet the same load on the machine."""
    with _changer(folder, 100) as few, _changer(folder, rules) as many:
        rounds = [(few(), many()) for _ in range(_ROUNDS)]
    return map(statistics.mean, zip(*rounds, strict=True))


def run(folder, scale):
    routes, rules = int(1_000_000 * scale), int(100_000 * scale)
    seconds, peak = _full_table(folder, routes)
    ours = f"{megabytes(peak)} ({duration(seconds)} of CPU)"
    yield Row(f"Load {routes:,} unicast routes: peak memory", ours, "", "1 GB", peak / 1e9, 1)
    few, many = _change_costs(folder, rules)
    yield Row(
        f"One unicast change among {rules:,} rules: CPU",
        f"{many * 1000:.2f} ms",
        f"among 100: {few * 1000:.2f} ms",
        "no growth (at most 1.5x)",
        many / few,
        1.5,
    )
