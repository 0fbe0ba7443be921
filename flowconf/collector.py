"""The garbage collector's settings in a node.

Rules are millions of long-lived objects in no cycles, which a collection only walks over. With
Python's thresholds, those walks take a large part of a bulk load and stall the loop. With ours,
the cycles of a session that lasted a while would wait for weeks, so a timer looks out for them.
"""

import asyncio
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_YOUNG = 10_000
_STEADY = (_YOUNG, 100, 5000)
_GROWING = (_YOUNG, 0, 5000)

_LOOK_SECONDS = 30.0
# These count the allocator's blocks, of which an object has one or two.
_SMALL_HEAP = 1_000_000
_SMALL_CREEP = 2_000
_BULK = 200_000


@contextmanager
def starting() -> Iterator[None]:
    """Collect nothing during start-up, and never walk what it leaves: code, schema and rules."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(*_STEADY)
        if _adapt not in gc.callbacks:
            gc.callbacks.append(_adapt)
        gc.enable()
    _Sweeper().look()


def _adapt(phase: str, info: dict[str, int]) -> None:
    """While next to nothing is garbage, age objects at once: in short steps, still in the cache.

    Otherwise keep them young for long, so that those of a session are freed when it has ended.
    """
    if phase == "stop" and info["generation"] < 2:
        gc.set_threshold(*(_GROWING if info["collected"] < _YOUNG // 100 else _STEADY))


class _Sweeper:
    """Collects everything when the heap has crept up. A jump is taken for a load of rules.

    A small heap is walked in a moment. A large one stalls the loop, so it must grow by a quarter.
    """

    def __init__(self) -> None:
        self._frozen = self._blocks = sys.getallocatedblocks()
        self._creep = 0

    def look(self) -> None:
        """Look now, and again from time to time for as long as the loop runs."""
        blocks = sys.getallocatedblocks()
        if blocks - self._blocks < _BULK:
            self._creep = max(self._creep + blocks - self._blocks, 0)
        self._blocks = blocks
        if self._creep > (_SMALL_CREEP if blocks - self._frozen < _SMALL_HEAP else blocks // 4):
            gc.collect()
            self._blocks, self._creep = sys.getallocatedblocks(), 0
        asyncio.get_running_loop().call_later(_LOOK_SECONDS, self.look)
