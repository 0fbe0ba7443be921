"""What a neighbour's long attributes leave behind once their routes are gone."""

import gc
import tracemalloc

import pytest

from bgp_bridge.caching import OCTETS_AN_ENTRY, sized_cache
from bgp_bridge.wire.attribute_codec import decode_attributes
from bgp_bridge.wire.sizes import attributes_size
from tests.support import raw_peer as raw
from tests.support.raw_peer import attribute, attributes, numbered_rule

EXTENDED_MESSAGES = {"extra": raw.capability(6)}


def test_a_cache_keeps_short_arguments_and_few_long_ones():
    cached = sized_cache(100, len)(bytes.hex)
    short = [bytes([number]) * OCTETS_AN_ENTRY for number in range(100)]
    assert list(map(cached, short * 3)) == [each.hex() for each in short * 3]
    assert cached.cache_info().hits == 200
    for number in range(100):
        cached(bytes([number]) * 25 * OCTETS_AN_ENTRY)
        assert cached.cache_info().currsize == number % 4 + 1


@pytest.mark.parametrize("code", [2, 8, 10, 16, 23, 25, 32, 34, 99])
def test_every_attribute_of_any_length_counts(code):
    flags = {2: 0x40, 10: 0x80}.get(code, 0xC0)
    data = attribute(flags, code, b"\2\1\0\0\0\1" * 1000) + attributes(actions=None)
    assert 6000 <= attributes_size(decode_attributes(data).attributes) <= len(data)


async def test_withdrawn_routes_leave_little_behind(lab):
    sender = await lab.add("127.0.0.2", offer=EXTENDED_MESSAGES, client=True)
    takes_them = await lab.add("127.0.0.3", offer=EXTENDED_MESSAGES)
    await lab.add("127.0.0.4")  # They are too long for this one.
    tracemalloc.start()
    try:
        for number in range(300):  # 18 MB
            nlri = numbered_rule(number)
            sender.announce(nlri, attributes(more=attribute(0xC0, 99, number.to_bytes(60_000))))
            await takes_them.holds(nlri)
            sender.withdraw(nlri)
            await takes_them.holds()
            takes_them.messages.clear()
        lab["127.0.0.3"].suspects.clear()  # It has the last writes, whatever their size.
        gc.collect()
        kept, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept < 6_000_000
