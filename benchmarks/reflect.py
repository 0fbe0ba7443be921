"""Reflecting one client's rules to twenty others."""

import math
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack

from benchmarks.report import Row, cpu_time, duration, wait_until_idle
from benchmarks.speakers import SENDER, bird, flowconf, gobgp
from benchmarks.wire import Wire, updates
from benchmarks.workloads import plain, varied

CLIENTS = [f"127.0.0.{n}" for n in range(11, 31)]
_LIMIT = 0.5
# GoBGP needs minutes, so it is stopped at this multiple of our time, when the result is settled.
_PATIENCE = 3


def _measure(start, folder, data, count, budget=math.inf):
    """The CPU time that a speaker used, and the share of the routes that it delivered in it."""
    with (
        start(folder, [SENDER, *CLIENTS]) as (speaker, _),
        ExitStack() as wires,
        ThreadPoolExecutor(len(CLIENTS) + 1) as threads,
    ):
        sender, *sinks = (wires.enter_context(Wire(a, speaker)) for a in (SENDER, *CLIENTS))
        wait_until_idle(speaker.process, 0.25)
        before = cpu_time(speaker.process)
        jobs = [threads.submit(sink.expect, count) for sink in sinks]
        jobs.append(threads.submit(sender.send, data))
        while wait(jobs, 0.1).not_done and cpu_time(speaker.process) - before < budget:
            pass
        seconds = cpu_time(speaker.process) - before
        share = sum(min(sink.announced, count) for sink in sinks) / (count * len(sinks))
        assert share == 1 or seconds >= budget, [job.exception() for job in jobs]
        speaker.process.kill()  # Which ends the jobs that still wait for it.
        return seconds, share


def run(folder, scale):
    count = int(100_000 * scale)
    for work, sample in (("200 an UPDATE", plain), ("varied", varied)):
        data = updates(map(sample, range(count)), 200)
        ours, _ = _measure(flowconf, folder, data, count)
        theirs, share = _measure(gobgp, folder, data, count, _PATIENCE * ours)
        birds, _ = _measure(bird, folder, data, count)
        unfinished = (
            f" for {share:.0%} of it (stopped, so the ratio is a bound)" if share < 1 else ""
        )
        yield Row(
            f"Reflect {count:,} to {len(CLIENTS)} neighbours, {work}: CPU",
            duration(ours),
            f"GoBGP {duration(theirs)}{unfinished}; BIRD {duration(birds)}",
            f"at most {_LIMIT}x GoBGP",
            ours / theirs,
            _LIMIT,
        )
