"""Timers by name."""

import asyncio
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
