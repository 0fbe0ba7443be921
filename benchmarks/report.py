"""Rows of the result table, and the clocks behind them."""

import statistics
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import psutil


@dataclass(frozen=True)
class Row:
    """One measurement. `ratio` is ours over the reference, and the target is its `limit`."""

    work: str
    ours: str
    beside: str = ""
    target: str = ""
    ratio: float | None = None
    limit: float | None = None

    def __str__(self):
        result = ""
        if self.ratio is not None:
            result = f"{self.ratio:.2f}x, {'met' if self.ratio <= self.limit else 'MISSED'}"
        return f"| {self.work} | {self.ours} | {self.beside} | {self.target} | {result} |"


def duration(seconds):
    return f"{seconds * 1000:.1f} ms" if seconds < 0.1 else f"{seconds:.2f} s"


def megabytes(size):
    return f"{size / 1e6:.0f} MB"


def timed(work):
    """The wall time of a call."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def median_time(work, samples=60):
    """The median wall time of `work(n)`, after five calls to warm up."""
    return median_times([work], samples)[0]


def median_times(works, samples=60):
    """Like `median_time` for several, in turns, so that all meet the same state of the machine."""
    rounds = [[timed(partial(work, n)) for work in works] for n in range(samples + 5)]
    return [statistics.median(times) for times in zip(*rounds[5:], strict=True)]


def cpu_time(process):
    """User and system time so far of a process and its threads."""
    times = psutil.Process(process.pid).cpu_times()
    return times.user + times.system


def wait_until_idle(process, quiet=0.5):
    """Wait until a process uses next to no CPU for a while."""
    while True:
        before = cpu_time(process)
        time.sleep(quiet)
        if cpu_time(process) - before < 0.05 * quiet:
            return


def resident(process):
    return psutil.Process(process.pid).memory_info().rss


def peak_resident(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024
