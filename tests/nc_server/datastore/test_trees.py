"""Rows and the candidate's merge, on generated configurations."""

from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nc_server.data import EMPTY, Markup, get_at, parse_xml, put, read_config, to_xml
from nc_server.datastore.candidate import Candidate
from nc_server.datastore.rows import new_rows, row_changes, undo_text, undone, with_rows
from nc_server.datastore.secrets import HIDDEN, map_secrets
from nc_server.datastore.store import Row
from nc_server.datastore.values import decode, encode
from nc_server.schema import load_schema
from tests.support.toy_server import YANG, box, toy

SCHEMA = load_schema(["toy"], {}, [YANG])
NAMES = st.sampled_from(["a", "b", 'tab\t"line"\n\u2028', ",NaN,"])


@st.composite
def changes(draw):
    entry = ("toy:box", ("toy", draw(NAMES)))
    part = (*entry, "parts", ("part", (draw(NAMES), draw(st.integers(0, 1)))))
    path, value = draw(
        st.sampled_from(
            [
                (("toy:box", "label"), draw(NAMES)),
                (("toy:box", "lid"), {}),
                (("toy:box", ("queue", draw(NAMES))), {}),
                (entry, {}),
                ((*entry, "size"), draw(st.integers(0, 2))),
                ((*entry, "price"), Decimal("1.5")),
                ((*entry, "code"), draw(NAMES)),
                ((*entry, "spring"), True),
                ((*entry, "battery"), 1),
                ((*entry, "tag"), (draw(NAMES),)),
                (part, {}),
                ((*part, "picture"), b"\x00\xff"),
                ((*part, "marks"), frozenset({"worn", "spare"})),
            ]
        )
    )
    return path, draw(st.sampled_from([value, value, None]))


EDITS = st.lists(changes(), max_size=6)


def edited(tree, edits):
    for path, value in edits:
        tree = put(SCHEMA, tree, path, value)
    return tree


def masked(tree):
    return map_secrets(SCHEMA.root, tree, lambda _path, _value: HIDDEN)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.lists(EDITS, max_size=4))
def test_rows_rebuild_each_tree_and_undo_texts_the_one_before(commits):
    table, before = {}, EMPTY
    for edits in commits:
        after = edited(before, edits)
        changed = row_changes(SCHEMA, before, after)
        table |= {row[:2]: row.value for row in new_rows(changed)}
        rows = [Row(*place, value) for place, value in table.items() if value is not None]
        assert with_rows(SCHEMA, EMPTY, rows) == after
        assert undone(SCHEMA, after, undo_text(changed, with_secrets=True)) == before
        assert masked(undone(SCHEMA, after, undo_text(changed, with_secrets=False))) == masked(
            before
        )
        before = after


def test_one_changed_entry_is_one_row_in_the_documented_format():
    before = tree_of("".join(toy(number) for number in range(500)))
    path = ("toy:box", ("toy", "7"), "parts", ("part", ("wheel", 1)))
    first = put(SCHEMA, before, path, {})
    second = put(SCHEMA, first, (*path, "picture"), b"hi")
    assert new_rows(row_changes(SCHEMA, first, second)) == [
        Row(
            '["toy:box",["toy","7"],"parts","part"]',
            '["wheel",1]',
            '{"kind":"wheel","number":1,"picture":{"$binary":"aGk="}}',
        )
    ]


def test_decoding_shares_what_is_the_same_and_not_what_is_merely_equal():
    values = [{"a": {"b": value}, "c": (value,)} for value in (1, True, Decimal(1), 1)]
    decoded = decode([encode(value) for value in values])
    assert repr(decoded) == repr(values)
    assert decoded[0]["a"] is decoded[3]["a"]


def test_anydata_keeps_the_prefixes_that_its_text_uses():
    markup = Markup(parse_xml(b'<a xmlns:t="urn:toy"><filter>\n<b>t:red</b></filter></a>')[0])
    (decoded,) = decode([encode({"filter": markup})])
    assert decoded == {"filter": markup}
    assert decoded["filter"].element[0].nsmap == {"t": "urn:toy"}


def tree_of(content):
    return read_config(SCHEMA, box(content).encode())


def merged(base, ours, theirs):
    candidate = Candidate(SCHEMA)
    candidate.set(base, ours)
    return candidate.over(theirs)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(EDITS, EDITS, EDITS)
def test_a_merge_is_sound_and_takes_each_entry_from_the_side_that_changed_it(start, mine, yours):
    base = edited(EMPTY, start)
    ours, theirs = edited(base, mine), edited(base, yours)
    result = merged(base, ours, theirs)
    assert read_config(SCHEMA, f"<config>{to_xml(SCHEMA, result)}</config>".encode()) == result
    for path, _ in start + mine + yours:
        old, left, right, new = (get_at(tree, path[:2]) for tree in (base, ours, theirs, result))
        if old in (left, right):
            assert new == (right if left == old else left)


@pytest.mark.parametrize(
    ("base", "ours", "theirs", "expected"),
    [
        ("", "<size>2</size>", "<price>1</price>", "<size>2</size><price>1</price>"),
        ("", "<size>2</size>", "<size>3</size>", "<size>2</size>"),
        ("", "<spring/>", "<battery>1</battery>", "<spring/>"),
        ("<tag>a</tag>", "<tag>b</tag>", "<tag>a</tag><tag>c</tag>", "<tag>c</tag><tag>b</tag>"),
        ("<tag>a</tag>", "<tag>a</tag><size>2</size>", None, "<tag>a</tag><size>2</size>"),
        (None, "<size>2</size>", "<price>1</price>", "<size>2</size>"),
        ("", None, "<size>3</size>", None),
    ],
)
def test_when_both_sides_changed_one_entry(base, ours, theirs, expected):
    def tree(content):
        return tree_of("" if content is None else toy("x", content))

    assert merged(tree(base), tree(ours), tree(theirs)) == tree(expected)


def test_the_order_of_the_candidate_holds_and_new_entries_follow():
    base, ours, theirs, expected = (
        tree_of("".join(f"<queue><name>{name}</name></queue>" for name in names))
        for names in ("abc", "cab", "dac", "cad")
    )
    assert merged(base, ours, theirs) == expected
