"""How soon writes resume after the writer is lost, and what a shared store adds to a commit."""

import signal
import statistics
import time

from benchmarks.client import connected, edit
from benchmarks.one_rule import adding
from benchmarks.report import Row, duration, median_time, wait_until_idle
from benchmarks.wire import ASN, Wire
from benchmarks.workloads import config, plain
from tests.support.controllers import Committer, Controller
from tests.support.node import neighbor
from tests.support.postgres import cluster
from tests.support.waiting import wait_for

AIM = 5.0
KILLS = 3


def _after_a_kill(writer, follower, first):
    """From SIGKILL to the answer to the first commit that a busy client sent after it."""
    with Committer(follower, first) as committer:
        committer.wait_for_more(5)
        lost = time.monotonic()
        writer.stop(signal.SIGKILL)
        committer.wait_for_more(3)
    writer.start()
    return next(answered for _, sent, answered in committer.acknowledged if sent > lost) - lost


def _after_a_freeze(writer, follower):
    """From SIGSTOP to the first commit that the other node takes."""
    with connected(follower) as client:
        lost = time.monotonic()
        writer.process.send_signal(signal.SIGSTOP)
        wait_for(follower.role, equals="writer")
        client.commit(edit(config([plain(9_000_000)])))
        return time.monotonic() - lost


def run(folder, scale):
    many, database = int(100_000 * scale), cluster().database()
    with (
        Controller(folder, database, "127.0.0.2") as writer,
        Controller(folder, database, "127.0.0.3") as follower,
    ):
        follower.speak(neighbor("127.0.0.1", ASN))
        with connected(writer) as client, Wire("127.0.0.1", follower) as wire:
            start = time.perf_counter()
            client.commit(edit(config(map(plain, range(many)))))
            wire.expect(many)
            bulk = time.perf_counter() - start
            wait_until_idle(follower.process)
            one = median_time(adding(client, wire, many))
        work = "edit at the writer to arrival at the follower's neighbour"
        yield Row(f"PostgreSQL, {many:,} rules: {work}", duration(bulk))
        yield Row(f"PostgreSQL, one rule among {many:,}: {work}", duration(one))
        times = []
        for kill in range(KILLS):
            times.append(_after_a_kill(writer, follower, kill * 10_000))
            writer, follower = follower, writer
        frozen = _after_a_freeze(writer, follower)
    work, target = f"Writes resume, {many:,} rules stored", f"at most {AIM:g} s"
    ours = f"{duration(statistics.median(times))}, worst of {KILLS} {duration(max(times))}"
    yield Row(f"{work}: the writer is killed", ours, "", target, max(times) / AIM, 1)
    yield Row(f"{work}: the writer is frozen", duration(frozen), "", target, frozen / AIM, 1)
