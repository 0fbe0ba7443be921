"""Caches of what neighbours send, bounded by size as well as by their number of entries."""

from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from functools import _lru_cache_wrapper as Cached

T = TypeVar("T")

OCTETS_AN_ENTRY = 256


def sized_cache(
    entries: int, octets: Callable[..., int]
) -> Callable[[Callable[..., T]], "Cached[T]"]:
    """`lru_cache` for arguments that may be long. A hit costs just the same.

    `octets` takes the same arguments, and tells about how long they are on the wire. The cache
    starts afresh whenever it has taken in more than `OCTETS_AN_ENTRY` for each of its `entries`.
    """
    budget = entries * OCTETS_AN_ENTRY

    def decorate(function: Callable[..., T]) -> "Cached[T]":
        taken = 0

        def miss(*arguments: Any) -> T:
            nonlocal taken
            result, size = function(*arguments), octets(*arguments)
            taken += size
            if taken > budget:
                cached.cache_clear()
                taken = size
            return result

        miss.__doc__ = function.__doc__
        cached = lru_cache(entries)(miss)
        return cached

    return decorate
