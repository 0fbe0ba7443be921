"""Mutated examples get the same verdict from our engine as from libyang, on our own modules."""

import random
from collections import Counter, defaultdict

import pytest
from lxml import etree

from flowconf import model
from nc_server import data
from nc_server.errors import DataError
from tests.support.libyang import Libyang
from tests.support.mutation import Mutator, top_level_xml
from tests.support.tools import ROOT

ROUNDS = 600


@pytest.fixture(scope="module")
def schema():
    return model.schema()


@pytest.fixture(scope="module")
def examples(schema):
    """Return each example that holds only these modules, as a ``<config>``."""
    files = sorted((ROOT / "examples").glob("*/*.xml"))
    configs = [data.config_element(file.read_bytes()) for file in files]
    known = {node.tag for node in schema.root.children.values()}
    return [config for config in configs if all(child.tag in known for child in config)]


def refusal(schema, config):
    try:
        data.validate(schema, data.tree_from_xml(schema, config))
    except DataError as error:
        return error
    return None


def test_verdicts_equal_those_of_libyang(schema, examples):
    texts = defaultdict(list)
    for element in (each for config in examples for each in config.iter() if not len(each)):
        texts[etree.QName(element).localname].append(element.text or "")
    for name in ("protocol", "port", "source-port", "destination-port", "packet-length"):
        texts[name] += ["9-1", "1-9", "70000", "icmp", ">=5&<9"]
    chance, libyang = random.Random(1), Libyang(schema)
    mutator, seen = Mutator(schema, chance, texts), Counter()
    for turn in range(ROUNDS):
        if turn % 20 == 0:
            config = chance.choice(examples)
        candidate = mutator.mutated(config)
        text = top_level_xml(candidate)
        ours, theirs = refusal(schema, candidate), libyang.complaint(text)
        assert (ours is None) == (theirs is None), f"{ours!r}\n{theirs}\n{text}"
        seen[ours and ours.tag] += 1
        config = config if ours else candidate
    assert seen[None] > ROUNDS / 10
    assert len(seen) >= 5, seen
