"""Damaged documents, filters and expressions raise `DataError` and nothing else."""

import random
import re

import pytest

from nc_server import data
from nc_server.errors import DataError
from nc_server.schema import text_of, xpath_of
from tests.support.garden import SCHEMA, bed, document, tree

ROUNDS = 800
CONTENT = (
    "<tank>7</tank><path>a</path><tag>0</tag><chore><day>1</day><name>n</name></chore>"
    "<pond><frogs>1</frogs></pond><favourite>a</favourite>"
    + bed("a", "<kind>oak</kind><height>3</height><row><number>1</number></row><gate/>")
)
VALUES = (
    "<price>1.5</price><days>mon</days><blob>AQ==</blob><either>1</either><mark/><u64>1</u64>"
    "<pointer>/g:garden/g:bed[g:name='a']</pointer><select>/g:garden</select><extra><a/></extra>"
    "<moment>2026-01-01T00:00:00Z</moment><prefix>::/0</prefix>"
)
TREE = tree(CONTENT) | tree(VALUES, "values")
EDIT = (
    '<path yang:insert="after" yang:value="a">b</path><tank nc:operation="delete"/>'
    "<chore yang:insert='before' yang:key=\"[day='1'][name='n']\"><day>2</day><name/></chore>"
    + bed("a", '<row nc:operation="create"><number>2</number></row>', 'nc:operation="replace"')
)
XPATH = (
    "//bed[name='a' and derived-from(kind,'g:tree')]/row[last()]/../*[1] | deref(//favourite)/.."
    " | //*[bit-is-set(.,'mon') or enum-value(.) mod 2 = round(sum(//tag) div 0)]/text()"
    " | //extra[substring(name(..),1,2) != translate(., 'a', '')]/preceding::node()"
    " | deref(//pointer)"
)
SPARE_PARTS = ("null", "[]", "{}", "[null]", "true", "1e999", '""', "/", ".", "*", "-", "\\ud800")


def edit(text):
    data.validate(
        SCHEMA, changed := data.apply_edit(SCHEMA, TREE, data.read_edit(SCHEMA, text)), TREE
    )
    return changed


def by_subtree(text):
    return data.retrieve(SCHEMA, TREE, data.Query(subtree=data.parse_xml(text), max_depth=2))


def by_xpath(text):
    selection = data.XPathFilter(SCHEMA, text.decode(), limit=20_000)
    return data.retrieve(SCHEMA, TREE, data.Query(xpath=selection, defaults="report-all-tagged"))


@pytest.mark.parametrize(
    ("use", "text"),
    [
        (edit, document(EDIT).decode()),
        (edit, document(VALUES, "values").decode()),
        (edit, data.to_json(SCHEMA, TREE)),
        (by_subtree, document(CONTENT + "<bed><row/><place/></bed>").decode()),
        (by_xpath, XPATH),
    ],
    ids=["edit", "values", "json", "subtree", "xpath"],
)
def test_damage_is_refused_cleanly(use, text):
    chance = random.Random(1)
    tokens = re.findall(r"<(?:[\w-]+)>[^<]*</[\w-]+>|[\w.-]+|.", text)
    outcomes = set()
    for _ in range(ROUNDS):
        damaged = list(tokens)
        for _ in range(chance.randint(1, 2)):
            place = chance.randrange(len(tokens))
            damaged[place] = chance.choice(["", chance.choice(tokens), chance.choice(SPARE_PARTS)])
        try:
            result = use("".join(damaged).encode())
        except DataError as error:
            assert text_of(SCHEMA, error.path) and xpath_of(SCHEMA, error.path)
            outcomes.add(error.tag)
        else:
            data.parse_xml(f"<a>{data.to_xml(SCHEMA, result)}</a>".encode())
            data.parse_json(data.to_json(SCHEMA, result).encode())
            outcomes.add(None)
    assert None in outcomes
    assert len(outcomes) > 1
