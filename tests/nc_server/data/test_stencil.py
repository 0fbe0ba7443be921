"""An entry late in a long list is read exactly as it is when it stands alone."""

import random

import pytest
from lxml import etree

from nc_server import data
from nc_server.data.xml_reader import XmlReader
from nc_server.errors import DataError
from tests.support.garden import SCHEMA, G, bed, document, tree
from tests.support.mutation import ODD_TEXTS, Mutator

FULL = (
    '<kind xmlns:x="urn:test:shed">x:moss</kind><sunny>false</sunny><prop/> <mulch>0</mulch>'
    "<place>\n<x>1</x><y>2</y></place><paint>a</paint><bricks>1</bricks><paint>b</paint>"
)
TEXTS = (*ODD_TEXTS, " 1", "a\n", "b", "<", "&", "\r", "x:moss", "oak", " ")


def outcome(entries):
    try:
        read = data.tree_from_xml(SCHEMA, data.parse_xml(document("".join(entries))))
    except DataError as error:
        return error.tag, error.path, error.message
    return read[G]["bed"]["last"]


def test_a_stencil_agrees_with_the_ordinary_reader():
    chance = random.Random(1)
    mutator = Mutator(SCHEMA, chance)
    refused = 0
    for turn in range(200):
        config = etree.fromstring(document(bed("first", FULL)))
        config = mutator.mutated(config) if turn % 2 else config
        entry = config.find("{*}garden/{*}bed[{*}name='first']")
        if entry is None:
            continue
        model = etree.tostring(entry, encoding="unicode")
        entry.find("{*}name").text = "last"
        if isinstance(outcome([etree.tostring(entry, encoding="unicode")]), tuple):
            continue
        changed = chance.choice([e for e in entry.iterdescendants() if e.text != "last"])
        setattr(changed, chance.choice(["text", "text", "tail"]), chance.choice(TEXTS))
        last = etree.tostring(entry, encoding="unicode")
        alone = outcome([last])
        assert outcome([*(model.replace("first", f"n{n}") for n in range(20)), last]) == alone
        refused += isinstance(alone, tuple)
    assert 20 < refused < 150


def test_most_entries_of_a_long_list_skip_the_ordinary_reader(monkeypatch):
    calls, body = [], XmlReader.body
    monkeypatch.setattr(XmlReader, "body", lambda *given: calls.append(1) or body(*given))
    beds = tree("".join(bed(f"n{n}", FULL) for n in range(500)))[G]["bed"]
    assert len(calls) < 100
    assert beds["n499"] == {**beds["n0"], "name": "n499"}
    assert beds["n499"]["place"] is beds["n498"]["place"]


def test_a_repeated_value_is_still_refused():
    beds = [bed(f"n{n}", FULL) for n in range(30)]
    with pytest.raises(DataError, match="more than once"):
        tree("".join(beds) + bed("last", FULL.replace(">b<", ">a<")))
