"""Samples what the nodes hold of the machine, and judges whether it grows."""

from statistics import median
from typing import NamedTuple

import psutil

# The allocator takes memory a megabyte at a time, and caches fill up to their bounds.
_MOST_GROWTH_MB = 3
_MOST_MORE_FILES = 3


class Sample(NamedTuple):
    megabytes: float
    files: int


def sample(node):
    process = psutil.Process(node.process.pid)
    return Sample(round(process.memory_info().rss / 1e6, 1), process.num_fds())


def quarters(samples):
    """The median of each quarter of at least four samples."""
    size = len(samples)
    parts = (samples[size * number // 4 : size * (number + 1) // 4] for number in range(4))
    return [Sample(*map(median, zip(*part, strict=True))) for part in parts]


def is_flat(samples):
    """Whether the last quarter needs no more than the second. The first one warms up."""
    _, early, _, late = quarters(samples)
    return (
        late.megabytes - early.megabytes <= _MOST_GROWTH_MB
        and late.files - early.files <= _MOST_MORE_FILES
    )
