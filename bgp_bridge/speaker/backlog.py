"""The keys that a neighbour has yet to be brought up to date on."""

from collections.abc import Callable, Hashable, Iterable
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)

LIMIT = 250_000


class Backlog(Generic[K]):
    """A queue without repeats and of bounded size.

    However much changes while a neighbour does not read, past LIMIT keys only the fact is kept,
    and `everything` is asked for all keys when the neighbour is ready again.
    """

    def __init__(self, everything: Callable[[], Iterable[K]]) -> None:
        self._everything = everything
        self.is_everything = False
        self._new: dict[K, None] = {}
        self._taken: list[K] = []

    def __bool__(self) -> bool:
        return bool(self.is_everything or self._new or self._taken)

    def __len__(self) -> int:
        return len(self._new) + len(self._taken)

    def add(self, keys: Iterable[K]) -> None:
        """These keys changed."""
        if not self.is_everything:
            self._new.update(dict.fromkeys(keys))
            if len(self._new) > LIMIT:
                self.add_all()

    def add_all(self) -> None:
        """Any key may have changed."""
        self.is_everything, self._new, self._taken = True, {}, []

    def take(self, most: int | None = None) -> list[K]:
        """Remove and return the oldest keys."""
        if self.is_everything:
            self.is_everything, self._new = False, dict.fromkeys(self._everything())
        if not self._taken:
            self._new, self._taken = {}, list(reversed(self._new))
        start = max(len(self._taken) - most, 0) if most else 0
        keys = self._taken[start:]
        del self._taken[start:]
        keys.reverse()
        return keys
