"""The collector's settings, tried in a process of their own."""

import subprocess
import sys
from textwrap import indent

SCRIPT = """
import asyncio, gc, weakref
from flowconf import collector

class Cycle:
    def __init__(self):
        self.itself = self

def old_garbage(count):
    cycles = [Cycle() for _ in range(count)]
    gc.collect(1)
    return weakref.ref(cycles[0])

async def a_look():
    for _ in range(3):
        await asyncio.sleep(0)

async def main():
    collector._LOOK_SECONDS = 0
    with collector.starting():
        assert not gc.isenabled()
{}
asyncio.run(main())
"""


def run(steps):
    subprocess.run([sys.executable, "-c", SCRIPT.format(indent(steps, "    "))], check=True)


def test_a_growing_heap_is_aged_early_and_later_garbage_is_still_freed():
    run("""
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
""")


def test_old_garbage_is_freed_and_an_idle_heap_is_left_alone():
    run("""
gone = old_garbage(5000)
await a_look()
assert gone() is None
before = gc.get_stats()[2]
await a_look()
assert gc.get_stats()[2] == before
""")


def test_a_large_heap_is_walked_only_when_it_has_crept_up_by_a_quarter():
    run("""
rules = [object() for _ in range(1_200_000)]
await a_look()
gone = old_garbage(20_000)
await a_look()
assert gone() is not None
for _ in range(25):
    old_garbage(20_000)
    await a_look()
assert gone() is None
""")
