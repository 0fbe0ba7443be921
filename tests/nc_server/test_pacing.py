"""Paced work shares the loop, and behaves like any awaited call."""

import asyncio

import pytest

from nc_server.pacing import pause, run_paced, wait


async def test_the_loop_runs_during_long_work():
    done = asyncio.Event()
    asyncio.get_running_loop().call_later(0.001, done.set)

    def work(answer):
        while not done.is_set():
            pause()
        return answer

    assert await run_paced(work, answer=42) == 42


async def test_results_and_errors_cross_wait():
    async def fails():
        raise KeyError("inner")

    def work():
        try:
            wait(fails())
        except KeyError:
            raise ValueError(wait(asyncio.sleep(0, "outer"))) from None

    with pytest.raises(ValueError, match="outer"):
        await run_paced(work)


async def test_cancellation_unwinds_the_work():
    events = []

    def work():
        try:
            while True:
                pause()
        finally:
            events.append("unwound")

    task = asyncio.create_task(run_paced(work))
    await asyncio.sleep(0)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert events == ["unwound"]


async def test_wait_is_refused_outside_paced_work():
    pause()
    with pytest.raises(RuntimeError):
        wait(asyncio.get_running_loop().create_future())
