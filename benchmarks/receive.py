"""Receiving rules from a neighbour."""

from benchmarks.report import Row, cpu_time, duration, megabytes, peak_resident, wait_until_idle
from benchmarks.speakers import SENDER, bird, flowconf, gobgp
from benchmarks.wire import Wire, updates
from benchmarks.workloads import plain, varied


def _measure(start, folder, data, count):
    """CPU time and peak memory of a speaker that is sent `data`."""
    with start(folder, [SENDER]) as (speaker, held), Wire(SENDER, speaker) as sender:
        wait_until_idle(speaker.process, 0.25)
        before = cpu_time(speaker.process)
        sender.send(data)
        for _ in range(10):
            wait_until_idle(speaker.process)
            result = cpu_time(speaker.process) - before, peak_resident(speaker.process)
            if held() == count:  # On a busy machine, a speaker can look idle before it is done.
                return result
        raise AssertionError(f"{start.__name__} holds {held()} of {count} rules")


def run(folder, scale):
    count = int(100_000 * scale)
    for work, sample, per_update in (
        ("200 an UPDATE", plain, 200),
        ("one an UPDATE", plain, 1),
        ("varied, one an UPDATE", varied, 1),
    ):
        data = updates(map(sample, range(count)), per_update)
        results = [_measure(start, folder, data, count) for start in (flowconf, gobgp, bird)]
        measures = (("CPU", duration, 0.5), ("peak memory", megabytes, 1))
        for (what, show, limit), ours, theirs, birds in zip(measures, *results, strict=True):
            yield Row(
                f"Receive {count:,}, {work}: {what}",
                show(ours),
                f"GoBGP {show(theirs)}; BIRD {show(birds)}",
                f"at most {limit}x GoBGP",
                ours / theirs,
                limit,
            )
