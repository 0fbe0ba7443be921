"""Time slices, so that long work leaves room for keepalives and for other neighbours."""

import asyncio
from collections.abc import Iterator, Sequence
from time import monotonic
from typing import TypeVar

T = TypeVar("T")

_TURN = 0.02
_CHUNK = 128


def chunks(items: Sequence[T]) -> Iterator[Sequence[T]]:
    """Runs of `items` short enough to work through between two pauses."""
    return (items[start : start + _CHUNK] for start in range(0, len(items), _CHUNK))


class Slices:
    """Shares one turn of the event loop among all the tasks that have long work."""

    def __init__(self) -> None:
        self._deadline = 0.0
        self._waiting = 0

    async def pause(self) -> None:
        """Let the loop run if the caller's slice is used up."""
        if monotonic() < self._deadline:
            return
        self._waiting += 1
        try:
            await asyncio.sleep(0)
            self._deadline = monotonic() + _TURN / self._waiting
        finally:
            self._waiting -= 1
