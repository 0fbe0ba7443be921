"""The garbage collector's settings in a node.

Rules are millions of long-lived objects in no cycles, which a collection only walks over. With
Python's thresholds, those walks take a large part of a bulk load and stall the loop.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_YOUNG = 10_000
_STEADY = (_YOUNG, 100, 5000)
_GROWING = (_YOUNG, 0, 5000)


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


def _adapt(phase: str, info: dict[str, int]) -> None:
    """While next to nothing is garbage, age objects at once: in short steps, still in the cache.

    Otherwise keep them young for long, so that those of a session are freed when it has ended.
    """
    if phase == "stop":
        gc.set_threshold(*(_GROWING if info["collected"] < _YOUNG // 100 else _STEADY))
