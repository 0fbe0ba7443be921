"""The soak: `python -m tests.soak --minutes 20 --seed 1`, as root.

Nodes are killed in the first third. After that they are only cut off and frozen, so that their
memory can be judged. The logs are kept if the run fails.
"""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

from tests.soak import usage
from tests.soak.lab import Lab
from tests.soak.soak import KILLS, OUTAGES, Soak
from tests.soak.writers import fill_caches


def _rounds(soak, kinds, started, end):
    """Have rounds until `end`, and at least two."""
    for number, faults in enumerate(soak.faults(kinds)):
        if number > 1 and time.monotonic() > end:
            return
        rules = soak.round(*faults)
        what = " and ".join(f"{name} {how}" for how, name in faults)
        memory = ", ".join(f"{n} {each[-1].megabytes} MB" for n, each in soak.samples.items())
        print(f"{time.monotonic() - started:5.0f} s  {what:42} {rules:3} rules agree; {memory}")


def run(folder, seconds, seed):
    outages = [(fault,) for fault in OUTAGES]
    together = [(("partitioned", "edge"), ("killed", name)) for name in ("controller", "edge")]
    with Lab(folder) as lab, Soak(lab, seed) as soak:
        started = time.monotonic()
        _rounds(soak, [*((fault,) for fault in KILLS), *together], started, started + seconds / 3)
        fill_caches(lab)
        for samples in soak.samples.values():
            samples.clear()
        _rounds(soak, outages, started, started + seconds)
        print(f"\n{time.monotonic() - started:7.0f} seconds, with seed {seed}")
    for what, number in sorted(soak.counts().items()):
        print(f"{number:7} {what}")
    for name, samples in soak.samples.items():
        print(f"The {name}, in each quarter of the time without kills:")
        print(*(f"  {quarter}" for quarter in usage.quarters(samples)), sep="\n")
    growing = {name: usage.growing(samples) for name, samples in soak.samples.items()}
    assert not any(growing.values()), f"these keep growing: {growing}"


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.soak", description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="soak"))
    print(f"The logs are under {folder}")
    run(folder, options.minutes * 60, options.seed)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
