"""Random configurations and edits, judged twice: by libyang, and by validation from scratch."""

import json
import random
from collections import Counter

import pytest
from lxml import etree

from nc_server import data
from nc_server.errors import DataError
from tests.support import garden
from tests.support.libyang import Libyang
from tests.support.mutation import Mutator, top_level_xml

SCHEMA = garden.SCHEMA
ROUNDS = 1000
START = garden.document(
    "<tool><name>a</name></tool><tool><name>b</name><weight>3</weight></tool>"
    "<favourite>a</favourite><favourite-row>1</favourite-row><pond><frogs>1</frogs></pond>"
    + garden.bed("a", "<kind>oak</kind><height>3</height><prop/><row><number>1</number></row>")
    + garden.bed("b", "<sunny>true</sunny><water><timer>1</timer></water><place><x>1</x></place>")
    + garden.bed("c", "<tool>b</tool><mulch>2</mulch><bricks>1</bricks><paint>a</paint>")
    + garden.bed("d", "<tool>a</tool><gate/><place><x>2</x></place>")
)
TEXTS = {
    "address": ["192.0.2.1", "2001:DB8:0:0::1", "fe80::1%eth0", "::ffff:1.2.3.4", "1.2.3.256"],
    "prefix": ["192.0.2.77/24", "2001:db8::1/32", "::/0", "10.0.0.0/33"],
    "blob": ["AQ==", "AQIDBA==", "AQIDBAU=", "AQ="],
    "mac": ["00:11:22:AA:bb:cc", "00:11"],
    "price": ["1.50", "-10", "+3.1", "1000.01", "0.001", "-0.0"],
    "secret": ["abcd", "abc"],
}


def verdict(check, *arguments):
    try:
        check(SCHEMA, *arguments)
    except DataError as error:
        return error
    return None


def read_and_validate(schema, config):
    data.validate(schema, data.tree_from_xml(schema, config))


def normal(content):
    """Sort the lists of a JSON value, and drop the module names that are optional."""
    if isinstance(content, str):
        return content.removeprefix("garden:")
    if isinstance(content, dict):
        return {name: normal(value) for name, value in sorted(content.items()) if value != {}}
    return sorted(map(normal, content), key=str) if isinstance(content, list) else content


@pytest.mark.parametrize("seed", [1])
def test_verdicts_and_output_equal_those_of_libyang(seed):
    libyang = Libyang(SCHEMA, [garden.FOLDER])
    mutator = Mutator(SCHEMA, random.Random(seed), TEXTS)
    seen = Counter()
    for turn in range(ROUNDS):
        if turn % 100 == 0:
            config = etree.fromstring(START)
        text = top_level_xml(candidate := mutator.mutated(config))
        ours = verdict(read_and_validate, candidate)
        theirs = libyang.complaint(text)
        assert (ours is None) == (theirs is None), f"{ours!r}\n{theirs}\n{text}"
        seen[ours and (ours.app_tag or ours.tag)] += 1
        if ours is None and len(candidate):
            config = candidate
            tree = data.tree_from_xml(SCHEMA, config)
            shown = data.retrieve(SCHEMA, tree, data.Query(defaults="report-all"))
            expected = json.loads(libyang.printed(text, "JSON", "All"))
            assert normal(data.tree_to_json(SCHEMA, shown)) == normal(expected), text
    assert seen[None] > ROUNDS / 5
    assert len(seen) >= 8, seen


@pytest.mark.parametrize("seed", [1])
def test_incremental_validation_equals_full_validation(seed):
    libyang = Libyang(SCHEMA, [garden.FOLDER])
    mutator = Mutator(SCHEMA, random.Random(seed), TEXTS)
    seen = Counter()
    for turn in range(ROUNDS):
        if turn % 100 == 0:
            old = data.read_config(SCHEMA, START)
        element = mutator.edit(etree.fromstring(f"<config>{data.to_xml(SCHEMA, old)}</config>"))
        try:
            new = data.apply_edit(SCHEMA, old, data.edit_from_xml(SCHEMA, element))
        except DataError:
            continue
        text = data.to_xml(SCHEMA, new)
        story = f"{data.to_xml(SCHEMA, old)}\n{etree.tostring(element)}"
        stepwise = verdict(data.validate, new, old)
        whole = verdict(data.validate, new)
        assert (stepwise is None) == (whole is None), f"{stepwise!r}\n{whole!r}\n{story}"
        # Both share remembered passes, so an outside judge is asked too.
        assert (whole is None) == (libyang.complaint(text) is None), f"{whole!r}\n{story}"
        assert whole is None or whole.tag != "unknown-element", f"a false when was left: {story}"
        seen[whole and (whole.app_tag or whole.tag)] += 1
        if whole is None:
            assert any(data.diff(SCHEMA, old, new)) == (old != new), story
            assert data.tree_from_json(SCHEMA, data.tree_to_json(SCHEMA, new)) == new
            old = new
    assert seen[None] > ROUNDS / 5
    assert len(seen) >= 6, seen
