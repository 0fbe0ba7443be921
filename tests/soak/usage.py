"""Samples what the nodes hold of the machine, and judges whether it grows."""

from statistics import median
from typing import NamedTuple

import psutil

from tests.soak import weighed


class Sample(NamedTuple):
    megabytes: float
    """The size of the process."""
    files: int
    blocks: int
    """Python's small objects."""
    allocated: float
    """The megabytes in use for larger objects, and by libraries."""

    def __str__(self):
        in_use = f"{self.blocks} blocks and {self.allocated:.1f} MB in use"
        return f"{self.megabytes:.1f} MB, {self.files:.0f} files, {in_use}"


# The process takes memory a megabyte at a time, and the number of rules and sessions varies.
_MOST_GROWTH = Sample(megabytes=3, files=3, blocks=10_000, allocated=1.5)
_LATEST = 40


def weigh(node):
    """Have a node that is not started yet note its use of memory."""
    node.command[node.command.index("flowconf")] = weighed.__name__


def sample(node):
    """What is in use is the least of the last ten seconds, as garbage comes and goes."""
    process = psutil.Process(node.process.pid)
    lines = (node.folder / weighed.FILE).read_text().split("\n")[:-1][-_LATEST:]
    blocks, octets = map(min, zip(*(map(int, line.split()) for line in lines), strict=True))
    return Sample(
        round(process.memory_info().rss / 1e6, 1), process.num_fds(), blocks, octets / 1e6
    )


def quarters(samples):
    """Of each quarter of at least four samples, the median size and the least that was in use."""

    def joined(part):
        megabytes, files, blocks, allocated = zip(*part, strict=True)
        return Sample(median(megabytes), median(files), min(blocks), min(allocated))

    size = len(samples)
    return [joined(samples[size * number // 4 : size * (number + 1) // 4]) for number in range(4)]


def growing(samples):
    """What the last quarter needs more of than the second. The first one warms up."""
    _, early, _, late = quarters(samples)
    figures = zip(Sample._fields, early, late, _MOST_GROWTH, strict=True)
    return [name for name, before, after, most in figures if after - before > most]
