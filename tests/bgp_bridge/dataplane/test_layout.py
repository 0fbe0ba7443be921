"""However filters come and go, a packet meets those for its addresses in match order."""

import re
from random import Random

import pytest

from bgp_bridge.dataplane.compiler import DESTINATION, SOURCE, Compiled, Key, Template
from bgp_bridge.dataplane.ruleset import Builder
from bgp_bridge.dataplane.script import Script
from bgp_bridge.dataplane.settings import Settings, Site

SITE = Site(Settings(frozenset({"wan"})), {"wan": 2})
TEXT = Template(('counter name "$" drop',), (), (), (), (), None)
_LOOKUP = re.compile(r"@nh,(96|128),32 & (\w+) (?:vmap @(\w+)|== (\w+) jump (\w+))")


def compiled(order, key):
    name = f"f{order}"
    return Compiled(order, b"", name, name, key, TEXT)


def host(number):
    return Key(DESTINATION, 32, 32, number)


def walked(ruleset, addresses, chain="inbound"):
    """The filters that an untagged IPv4 packet meets, by reading the chains as the kernel would."""
    for piece in ruleset.chains[chain].pieces:
        if isinstance(piece, Compiled):
            yield piece
        elif piece.startswith("jump "):
            yield from walked(ruleset, addresses, piece.split()[1])
        elif piece.startswith("meta protocol 0x800-") and (found := _LOOKUP.search(piece)):
            offset, mask, lookup, value, target = found.groups()
            elements = ruleset.maps[lookup].elements if lookup else {int(value, 16): target}
            address = addresses[SOURCE if offset == "96" else DESTINATION] & int(mask, 16)
            if address in elements:
                yield from walked(ruleset, addresses, elements[address])


def fits(key, addresses):
    return key is None or (addresses[key.field] ^ key.address) >> 32 - key.length == 0


@pytest.mark.parametrize("seed", range(4))
def test_match_order_holds_through_changes(seed):
    random, builder, filters = Random(seed), Builder(lambda: None), {}
    for order in random.sample(range(10_000), 150):
        length = random.choice((32, 32, 32, 30, 28))
        field = SOURCE if random.random() < 0.1 * seed else DESTINATION
        key = Key(field, 32, length, random.randrange(32) >> 32 - length << 32 - length)
        new = compiled(order, None if random.random() < 0.05 * seed else key)
        filters = filters | {new.id: new}
        if random.random() < 0.4:
            del filters[random.choice(list(filters))]
        ruleset = builder.build(filters, SITE)
        for _ in range(4):
            addresses = random.randrange(32), random.randrange(32)
            expected = sorted(each for each in filters.values() if fits(each.key, addresses))
            assert list(walked(ruleset, addresses)) == expected


def many_hosts():
    orders = Random(1).sample(range(10, 10_000), 1000)
    return {f"f{order}": compiled(order, host(n)) for n, order in enumerate(orders)}


def test_an_order_each_costs_one_lookup():
    ruleset = Builder(lambda: None).build(many_hosts(), SITE)
    assert [len(each.elements) for each in ruleset.maps.values()] == [1000]


@pytest.mark.parametrize("key", [host(5000), host(7), Key(DESTINATION, 32, 16, 0), None])
def test_a_filter_put_before_a_thousand_leaves_their_rules_alone(key):
    builder, filters = Builder(lambda: None), many_hosts()
    before = builder.build(filters, SITE)
    after = builder.build(filters | {"f1": compiled(1, key)}, SITE)
    for old, new in ((before, after), (after, before)):
        script = "".join(each.text for each in Script(old, new, {}, lambda: None).commands())
        assert 0 < script.count("\n") < 30 and len(script) < 8000
