import asyncio

import pytest

from nc_server.access.throttle import Throttle


class Guesser:
    """Makes attempts on a clock that moves only by sleeping, and notes when each is checked."""

    def __init__(self):
        self.now = 0.0
        self.checked = []
        self.throttle = Throttle(clock=lambda: self.now, sleep=self._sleep)

    async def _sleep(self, seconds):
        until = self.now + seconds
        await asyncio.sleep(0)
        self.now = max(self.now, until)

    async def attempt(self, host="192.0.2.1", right=False):
        async def check():
            self.checked.append(self.now)
            await asyncio.sleep(0)
            return right

        return await self.throttle.attempt(host, check)


@pytest.fixture
def guesser():
    return Guesser()


async def test_the_pause_doubles_up_to_a_limit(guesser):
    for _ in range(8):
        assert not await guesser.attempt()
    assert guesser.checked == [0, 0.5, 1.5, 3.5, 7.5, 15.5, 31.5, 47.5]


async def test_parallel_attempts_are_no_faster(guesser):
    await asyncio.gather(*(guesser.attempt() for _ in range(4)))
    assert guesser.checked == [0, 0.5, 1.5, 3.5]


async def test_hanging_up_during_the_check_counts_as_a_failure(guesser):
    attempt = asyncio.create_task(guesser.attempt())
    await asyncio.sleep(0)
    attempt.cancel()
    assert await guesser.attempt(right=True)
    assert guesser.checked == [0, 0.5]


async def test_a_right_password_is_not_slowed_and_forgives_nothing(guesser):
    assert all(await asyncio.gather(*(guesser.attempt(right=True) for _ in range(20))))
    assert guesser.now == 0
    for right in (False, True, False):
        await guesser.attempt(right=right)
    assert guesser.now == 1.5


async def test_failures_are_forgotten(guesser):
    for _ in range(5):
        await guesser.attempt()
    guesser.now = 1000
    await guesser.attempt()
    assert guesser.now == 1000.5


@pytest.mark.parametrize(
    ("first", "second", "total"),
    [
        ("192.0.2.1", "192.0.2.2", 1),
        ("2001:db8::1", "2001:db8:0:1::1", 1),
        ("2001:db8::1", "2001:db8::2", 1.5),
        ("::ffff:192.0.2.1", "192.0.2.1", 1.5),
        ("::ffff:192.0.2.1", "::ffff:192.0.2.2", 1),
    ],
)
async def test_a_source_is_an_ipv4_address_or_an_ipv6_network(guesser, first, second, total):
    await guesser.attempt(first)
    await guesser.attempt(second)
    assert guesser.now == total


async def test_memory_is_bounded(guesser):
    await asyncio.gather(*(guesser.attempt() for _ in range(200)))
    assert len(guesser.checked) == 64
    for number in range(5000):
        await guesser.attempt(f"10.0.{number // 256}.{number % 256}")
    assert len(guesser.throttle) == 4096
