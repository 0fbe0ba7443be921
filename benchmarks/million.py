"""Whether time and memory grow linearly up to 1,000,000 rules. It needs about 4 GB."""

from benchmarks.bulk import flowconf_load
from benchmarks.report import Row, duration, megabytes, resident
from benchmarks.workloads import plain
from tests.support.node import Node


def _load(folder, count):
    """The load, and the memory that it added."""
    with Node(folder) as node:
        empty = resident(node.process)
        load = flowconf_load(node, [plain(n) for n in range(count)])
    return load, load.resident - empty


def run(folder, scale):
    count = int(1_000_000 * scale)
    (tenth, tenth_added), (whole, added) = _load(folder, count // 10), _load(folder, count)
    yield Row(
        f"Load {count:,} rules, to the last NLRI",
        duration(whole.seconds),
        f"a tenth as many: {duration(tenth.seconds)}",
        "at most 11x",
        whole.seconds / tenth.seconds,
        11,
    )
    yield Row(
        f"Memory added by {count:,} rules",
        f"{megabytes(added)} (peak of the node {megabytes(whole.peak)})",
        f"a tenth as many: {megabytes(tenth_added)}",
        "at most 11x",
        added / tenth_added,
        11,
    )
