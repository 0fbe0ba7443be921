"""Timers by name, and the waits between attempts."""

import asyncio
import random
from collections.abc import Callable


class Timers:
    """At most one timer under each name. A name is `in` it while its timer runs."""

    def __init__(self) -> None:
        self._running: dict[str, asyncio.TimerHandle] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._running

    def start(self, name: str, seconds: float, action: Callable[[], None]) -> None:
        """Start a timer, or start it afresh."""

        def fire() -> None:
            del self._running[name]
            action()

        self.cancel(name)
        self._running[name] = asyncio.get_running_loop().call_later(seconds, fire)

    def cancel(self, *names: str) -> None:
        """Stop those of these timers that run."""
        for name in names:
            if timer := self._running.pop(name, None):
                timer.cancel()


class Backoff:
    """Waits that double from `first` on, in seconds. With `at_once`, a wait of 0 comes before."""

    def __init__(self, first: float, *, at_once: bool = False) -> None:
        self._first = first
        self._start = self._delay = 0.0 if at_once else first

    def reset(self) -> None:
        """Begin again, as after a success."""
        self._delay = self._start

    def next_wait(self, longest: float, least: float = 0.0) -> float:
        """Jitter keeps two speakers from colliding again and again (RFC 4271 section 10)."""
        delay, self._delay = self._delay, min(max(self._first, 2 * self._delay), longest)
        return max(delay, least) * random.uniform(0.75, 1)
