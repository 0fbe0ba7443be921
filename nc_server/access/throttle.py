"""Slows down the guessing of passwords, by the address that it comes from."""

import asyncio
import ipaddress
from collections import OrderedDict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from time import monotonic

_LONGEST_DOUBLING = 5
_FORGOTTEN_AFTER = 600.0
_MOST_WAITING = 64
_MOST_SOURCES = 4096


@dataclass(slots=True)
class _Source:
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    waiting: int = 0
    failures: int = 0
    not_before: float = float("-inf")


class Throttle:
    """Lets each source make one attempt at a time, with a pause after each failure.

    The pause starts at `first_delay` seconds and doubles up to 32 times that. It comes before the
    next check as well as before the refusal, so neither parallel connections nor hanging up early
    get round it. A success does not shorten it: one known password must not help to guess others.
    """

    def __init__(
        self,
        first_delay: float = 0.5,
        clock: Callable[[], float] = monotonic,
        sleep: Callable[[float], Awaitable[None]] = asyncio.sleep,
    ) -> None:
        self._first_delay = first_delay
        self._clock = clock
        self._sleep = sleep
        self._sources: OrderedDict[str, _Source] = OrderedDict()

    def __len__(self) -> int:
        """Return the number of sources that are remembered."""
        return len(self._sources)

    async def attempt(self, host: str, check: Callable[[], Awaitable[bool]]) -> bool:
        """Run a check in the host's turn. With too many waiting, refuse without checking."""
        source = self._source(_network_of(host))
        if source.waiting >= _MOST_WAITING:
            await self._sleep(self._first_delay)
            return False
        source.waiting += 1
        try:
            async with source.turn:
                await self._pause(source)
                if await self._checked(source, check):
                    return True
                await self._pause(source)
                return False
        finally:
            source.waiting -= 1

    async def _checked(self, source: _Source, check: Callable[[], Awaitable[bool]]) -> bool:
        passed = False
        try:
            passed = await check()
        finally:
            if not passed:
                if self._clock() > source.not_before + _FORGOTTEN_AFTER:
                    source.failures = 0
                delay = self._first_delay * 2 ** min(source.failures, _LONGEST_DOUBLING)
                source.failures += 1
                source.not_before = self._clock() + delay
        return passed

    async def _pause(self, source: _Source) -> None:
        if (left := source.not_before - self._clock()) > 0:
            await self._sleep(left)

    def _source(self, name: str) -> _Source:
        source = self._sources.setdefault(name, _Source())
        self._sources.move_to_end(name)
        if len(self._sources) > _MOST_SOURCES:
            self._sources.popitem(last=False)
        return source


def _network_of(host: str) -> str:
    """Return an IPv4 address, or the /64 of an IPv6 one: a single host may use all of that."""
    try:
        address = ipaddress.IPv6Address(host)
    except ValueError:
        return host
    return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))
