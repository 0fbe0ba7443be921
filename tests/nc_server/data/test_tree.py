"""The persistent list, against a dict as its model."""

import random

import pytest

from nc_server.data import Entries, get_at


@pytest.mark.parametrize("ordered", [False, True])
def test_entries_behave_as_a_dict_that_is_never_changed(ordered):
    chance = random.Random(1)
    entries, model = Entries(ordered=ordered), {}
    for _ in range(150):
        changes = {
            chance.randrange(400): chance.choice([None, {"v": 1}, {"v": 2}]) for _ in "12345"
        }
        old, before = entries, dict(model)
        entries = old.updated(changes)
        model = {key: entry for key, entry in (model | changes).items() if entry}
        assert list(entries.items()) == (list if ordered else sorted)(model.items())
        assert (len(entries), dict(old)) == (len(model), before)
        expected = {k: (before.get(k), new) for k, new in changes.items() if before.get(k) != new}
        assert {key: (was, now) for key, was, now in entries.diff(old)} == expected
        assert (entries == old) == (not expected)
    assert len(entries) > 128


def test_order_counts_only_where_the_user_gives_it():
    pairs = [("b", {}), (1, {}), ("a", {})]
    assert list(Entries(pairs)) == [1, "a", "b"]
    assert Entries(pairs) == Entries(pairs[::-1])
    assert Entries(pairs, ordered=True) != Entries(pairs[::-1], ordered=True)


def test_get_at_finds_entries_and_values():
    tree = {"list": Entries({"k": {"values": (0, 1)}})}
    assert get_at(tree, (("list", "k"), ("values", 0))) == 0
    assert get_at(tree, (("list", "k"), ("values", 2))) is None
    assert get_at(tree, (("list", "other"), "values")) is None
