"""Every harness takes its seeds, and some seeded damage to them."""

import importlib
import random

import pytest

from tests.fuzz import HARNESSES
from tests.fuzz.findings import FINDINGS

ROUNDS = 150


@pytest.mark.parametrize("name", HARNESSES)
def test_only_the_documented_error_comes_out(name):
    harness = importlib.import_module(f"tests.fuzz.{name}")
    seeds, chance = list(harness.seeds()), random.Random(1)
    taken = [harness.feed(seed) for seed in seeds]
    assert any(taken)
    for _ in range(ROUNDS):
        data = bytearray(chance.choice(seeds))
        place = chance.randrange(len(data))
        data[place : place + chance.randint(0, 2)] = chance.randbytes(chance.randint(0, 2))
        taken.append(harness.feed(bytes(data)))
    assert not all(taken)


@pytest.mark.parametrize(("name", "data"), FINDINGS.values(), ids=FINDINGS)
def test_an_input_that_once_broke_a_harness(name, data):
    assert importlib.import_module(f"tests.fuzz.{name}").feed(data) in (True, False)
