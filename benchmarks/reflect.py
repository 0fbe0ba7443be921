"""Reflecting one client's rules to twenty others."""

from benchmarks.receive import compare
from benchmarks.wire import updates
from benchmarks.workloads import plain

CLIENTS = [f"127.0.0.{n}" for n in range(11, 31)]


def run(folder, scale):
    count = int(100_000 * scale)
    work = f"Reflect {count:,} to {len(CLIENTS)} neighbours"
    yield next(compare(work, folder, updates(map(plain, range(count)), 200), count, CLIENTS))
