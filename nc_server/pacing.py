"""Long synchronous work that shares one event loop.

Work started by `run_paced` runs in a greenlet. It is ordinary code that calls `pause` in its long
loops, so other tasks run only at those calls and nothing needs a lock.
"""

import asyncio
from collections.abc import Awaitable, Callable
from time import monotonic
from typing import ParamSpec, TypeVar

from greenlet import getcurrent, greenlet

P = ParamSpec("P")
T = TypeVar("T")

SLICE_SECONDS = 0.01


class _Work(greenlet):
    """A greenlet that hands what it waits for to the task that drives it."""

    deadline = 0.0


async def run_paced(function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    """Run a function in time slices. Cancellation is raised in it at a `pause` or `wait`."""
    work = _Work(function)
    work.gr_context = getcurrent().gr_context
    work.deadline = monotonic() + SLICE_SECONDS
    request = work.switch(*args, **kwargs)
    while not work.dead:
        try:
            answer = await request
        except BaseException as error:
            work.deadline = monotonic() + SLICE_SECONDS
            request = work.throw(type(error), error, error.__traceback__)
        else:
            work.deadline = monotonic() + SLICE_SECONDS
            request = work.switch(answer)
    result: T = request
    return result


def pause() -> None:
    """Let the loop run if this slice is used up. Does nothing outside `run_paced`."""
    work = getcurrent()
    if type(work) is _Work and monotonic() > work.deadline:
        wait(asyncio.sleep(0))


def wait(awaitable: Awaitable[T]) -> T:
    """Await from inside `run_paced`."""
    work = getcurrent()
    if type(work) is not _Work or work.parent is None:
        raise RuntimeError("wait() was called outside run_paced()")
    answer: T = work.parent.switch(awaitable)
    return answer
