"""Waits for a condition, so that no test depends on how fast the machine is."""

import asyncio
import time

TIMEOUT = 45
_INTERVAL = 0.03
_TRUTHY = object()


def _polls(probe, equals, timeout):
    """Yield after each miss; return the value that satisfied the condition."""
    deadline = time.monotonic() + timeout
    while True:
        value = probe()
        if value if equals is _TRUTHY else value == equals:
            return value
        if time.monotonic() > deadline:
            wanted = "a true value" if equals is _TRUTHY else repr(equals)
            raise AssertionError(f"after {timeout} s, wanted {wanted} but last saw {value!r}")
        yield


def wait_for(probe, *, equals=_TRUTHY, timeout=TIMEOUT):
    """Call `probe` until its result is true, or equals `equals`, and return that result."""
    polls = _polls(probe, equals, timeout)
    try:
        while True:
            next(polls)
            time.sleep(_INTERVAL)
    except StopIteration as done:
        return done.value


async def eventually(probe, *, equals=_TRUTHY, timeout=TIMEOUT):
    """`wait_for`, for tests whose event loop must keep running."""
    polls = _polls(probe, equals, timeout)
    try:
        while True:
            next(polls)
            await asyncio.sleep(_INTERVAL)
    except StopIteration as done:
        return done.value
