"""The collector's settings, tried in a process of their own."""

import subprocess
import sys

SCRIPT = """
import gc, weakref
from flowconf import collector

class Cycle:
    def __init__(self):
        self.itself = self

with collector.starting():
    assert not gc.isenabled()
kept = [Cycle() for _ in range(100_000)]
assert len(gc.get_objects(2)) > 50_000, "what stays is aged early"

for _ in range(30_000):
    Cycle()
session = Cycle()
gone = weakref.ref(session)
for _ in range(100_000):
    Cycle()
del session
for _ in range(1_100_000):
    Cycle()
assert gone() is None, "what outlives some collections is still freed"
"""


def test_a_growing_heap_is_aged_early_and_later_garbage_is_still_freed():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
