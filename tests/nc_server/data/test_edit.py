"""The operations of an edit, and the difference that they make."""

import pytest

from nc_server import data
from nc_server.errors import DataError
from tests.support.garden import SCHEMA, G, bed, edited, inner_xml, tree

MULCH = "<mulch>1</mulch>"
OAK = "<kind>oak</kind><height>3</height><prop/>"


def op(name):
    return f'nc:operation="{name}"'


def paths(*names):
    return "".join(f"<path>{name}</path>" for name in names)


def chore(name, attributes=""):
    return f"<chore {attributes}><day>1</day><name>{name}</name></chore>"


@pytest.mark.parametrize(
    ("before", "edit", "after"),
    [
        (bed("a", MULCH), bed("a", "<gate/>") + bed("b"), bed("a", MULCH + "<gate/>") + bed("b")),
        (bed("a", MULCH), bed("a", "<gate/>", op("replace")), bed("a", "<gate/>")),
        ("", bed("a", MULCH, op("create")), bed("a", MULCH)),
        (bed("a") + bed("b"), bed("a", "<mulch/>", op("delete")), bed("b")),
        (bed("a"), bed("a", "", 'operation="delete"'), ""),
        (bed("a"), bed("b", "", op("remove")), bed("a")),
        (bed("a", MULCH), bed("a", f"<mulch {op('delete')}/>"), bed("a")),
        (bed("a", MULCH), bed("a", "", op("delete")) + bed("a", "", op("create")), bed("a")),
        (bed("a", "<place><x>1</x></place>"), bed("a", f"<place {op('replace')}/>"), bed("a")),
        ("", f"<tank {op('create')}>5</tank>", "<tank>5</tank>"),
        ("<pond><fish>1</fish></pond>", f"<pond><fish {op('delete')}/></pond>", "<pond/>"),
        ("", "<pond/>", "<pond/>"),
        (paths("b", "a"), paths("c", "a"), paths("b", "a", "c")),
        (paths("b", "a"), f"<path {op('delete')}>b</path>", paths("a")),
        (
            bed("a", MULCH + "<place><x>1</x></place><gate/>"),
            bed(
                "a", f"<place {op('merge')}><y>2</y></place><mulch {op('delete')}/>", op("replace")
            ),
            bed("a", "<place><x>1</x><y>2</y></place>"),
        ),
        # Other cases go, whether or not the edit says so.
        (bed("a", "<gravel>2</gravel>"), bed("a", "<gate/>"), bed("a", "<gate/>")),
        (
            bed("a", "<gravel>2</gravel>"),
            bed("a", f"<gate/><gravel {op('delete')}/>"),
            bed("a", "<gate/>"),
        ),
        # So do nodes whose condition turns false, near and far, and those that hung on them.
        (bed("a", OAK), bed("a", "<kind>herb</kind>"), bed("a", "<kind>herb</kind>")),
        (bed("a", "<gate/>"), "<season>winter</season>", "<season>winter</season>" + bed("a")),
        (
            "<tank>1</tank>",
            '<tank xmlns:d="urn:ietf:params:xml:ns:netconf:default:1.0" d:default="true">5</tank>',
            "",
        ),
    ],
)
def test_an_edit_gives(before, edit, after):
    assert edited(tree(before), edit) == tree(after)


@pytest.mark.parametrize(
    ("before", "edit", "tag", "path"),
    [
        (bed("a"), bed("a", "", op("create")), "data-exists", [("bed", "a")]),
        (paths("a"), f"<path {op('create')}>a</path>", "data-exists", [("path", "a")]),
        (bed("a"), bed("b", "", op("delete")), "data-missing", [("bed", "b")]),
        ("", f"<tank {op('delete')}/>", "data-missing", ["tank"]),
        ("", bed("a", "", op("erase")), "bad-attribute", [("bed", "a")]),
        ("", f"<bed {op('delete')}/>", "missing-element", ["bed"]),
        (
            bed("a"),
            f"<bed><name {op('delete')}>a</name></bed>",
            "bad-attribute",
            [("bed", "a"), "name"],
        ),
        ("", bed("a", "", op("merge")) * 2, "bad-element", [("bed", "a")]),
        ("", bed("a", f"<gate/><gravel {op('merge')}>1</gravel>"), "bad-element", [("bed", "a")]),
        ("", bed("a", "<prop/>"), "unknown-element", [("bed", "a"), "prop"]),
        (
            bed("a", OAK),
            bed("a", "<height>1</height><prop/>"),
            "unknown-element",
            [("bed", "a"), "prop"],
        ),
        ("", bed("a", "", 'yang:insert="first"'), "bad-attribute", [("bed", "a")]),
        ("", '<path yang:insert="after">a</path>', "missing-attribute", ["path"]),
        (
            "",
            chore("a", 'yang:insert="after" yang:key="[day=\'1\']"'),
            "bad-attribute",
            [("chore", (1, "a"))],
        ),
    ],
)
def test_an_edit_is_refused(before, edit, tag, path):
    with pytest.raises(DataError) as caught:
        edited(tree(before), edit)
    assert (caught.value.tag, caught.value.path) == (tag, (G, *path))


def test_default_operation_replace_drops_all_else():
    before = tree(bed("a") + paths("a", "b")) | tree("<i8>1</i8>", "values")
    assert edited(before, bed("b") + paths("b", "a"), "replace") == tree(bed("b") + paths("b", "a"))


def test_default_operation_none_only_leads_the_way():
    before = tree(bed("a", MULCH))
    after = edited(
        before, bed("a", f"<mulch>9</mulch><place><x {op('create')}>1</x></place>"), "none"
    )
    assert after == tree(bed("a", MULCH + "<place><x>1</x></place>"))
    for edit in (bed("b"), bed("b", f"<gate {op('create')}/>")):
        with pytest.raises(DataError) as caught:
            edited(before, edit, "none")
        assert caught.value.tag == "data-missing"


@pytest.mark.parametrize(
    ("name", "insert", "point", "order"),
    [
        ("n", "first", "", "nabc"),
        ("a", "last", "", "bca"),
        ("n", "after", "a", "anbc"),
        ("c", "before", "b", "acb"),
        ("a", "after", "b", "bac"),
        ("b", "before", "b", "abc"),
        ("b", "after", "b", "abc"),
    ],
)
def test_insert_places_an_entry(name, insert, point, order):
    place = f'yang:insert="{insert}" '
    value = point and f'yang:value="{point}"'
    key = point and f"yang:key=\"[g:day='1'][name='{point}']\""
    before = tree(paths(*"abc") + "".join(map(chore, "abc")))
    after = edited(before, f"<path {place}{value}>{name}</path>{chore(name, place + key)}")
    assert after[G]["path"] == tuple(order)
    assert [name for _, name in after[G]["chore"]] == list(order)
    moves = [change for change in data.diff(SCHEMA, before, after) if change.node.name == "chore"]
    assert len(moves) == (order != "abc")
    assert replayed(before, after) == after


def test_insert_beside_a_missing_entry_is_refused():
    with pytest.raises(DataError) as caught:
        edited(tree(paths("a")), '<path yang:insert="before" yang:value="z">a</path>')
    assert (caught.value.tag, caught.value.app_tag) == ("bad-attribute", "missing-instance")


def test_replace_takes_the_order_of_the_edit():
    before = tree("".join(map(chore, "abc")))
    for edit in ("".join(map(chore, "cba")), chore("c") + chore("b", op("merge")) + chore("a")):
        assert [name for _, name in edited(before, edit, "replace")[G]["chore"]] == list("cba")


@pytest.mark.parametrize("operation", ["merge", "replace"])
def test_what_did_not_change_is_the_same_object(operation):
    same = bed("a", OAK) + paths("a") + chore("a") + "<pond/>"
    before = tree(same)
    assert edited(before, same, operation) is before
    assert edited(before, same + bed("b"), operation)[G]["bed"]["a"] is before[G]["bed"]["a"]


def test_a_lenient_edit_does_not_mind_what_exists():
    edit = bed("a", MULCH, op("create")) + bed("b", "", op("delete"))
    assert edited(tree(bed("a")), edit, lenient=True) == tree(bed("a", MULCH))


def test_put_keeps_the_normal_form():
    place = (G, ("bed", "a"), "place", "x")
    made = data.put(SCHEMA, {}, place, 1)
    assert inner_xml(made) == bed("a", "<place><x>1</x></place>")
    assert data.put(SCHEMA, made, place, None) == tree(bed("a"))
    assert data.put(SCHEMA, made, place[:2], None) == {}
    assert data.put(SCHEMA, made, (G, "path"), ("b", "a"))[G]["path"] == ("b", "a")
    with pytest.raises(DataError, match="only when"):
        data.put(SCHEMA, made, (G, "bed"), {"b": {"name": "b", "prop": True}})
    with pytest.raises(DataError, match="cannot be changed"):
        data.put(SCHEMA, made, (G, ("bed", "a"), "name"), "b")


def replayed(old, new):
    for change in data.diff(SCHEMA, old, new):
        operation = "merge" if change.operation == "move" else change.operation
        placed = change.node.user_ordered and change.new is not None
        insert = ("first" if change.after is None else "after") if placed else None
        edit = data.edit_at(SCHEMA, change.path, operation, change.new, insert, change.after)
        old = data.apply_edit(SCHEMA, old, edit)
    return old


def test_a_difference_names_the_top_most_changes():
    old = tree(bed("a", MULCH + "<gravel>1</gravel>") + bed("b", MULCH) + "<tag>1</tag>")
    new = tree(bed("a", "<mulch>2</mulch><fence><posts>1</posts></fence>") + "<tag>2</tag><pond/>")
    changes = list(data.diff(SCHEMA, old, new))
    assert [(change.operation, *change.path[1:]) for change in changes] == [
        ("delete", ("tag", 1)),
        ("create", ("tag", 2)),
        ("delete", ("bed", "a"), "gravel"),
        ("replace", ("bed", "a"), "mulch"),
        ("create", ("bed", "a"), "fence", "posts"),
        ("delete", ("bed", "b")),
        ("create", "pond"),
    ]
    value = changes[3].fragment()
    assert data.to_json(SCHEMA, value.node, value.parent) == '{"garden:mulch":2}'
    assert replayed(old, new) == new
