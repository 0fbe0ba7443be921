"""The errors of RFC 7950 section 15, and what validation costs."""

import pytest

from nc_server import data
from nc_server.errors import DataError
from nc_server.schema import load_schema
from tests.support.garden import NAMESPACE, SCHEMA, G, bed, edited, tree

YANG = "{urn:ietf:params:xml:ns:yang:1}"
A = ("bed", "a")
X = "<place><x>1</x></place>"
TOOL = "<tool><name>t</name></tool>"
FAILED = "operation-failed"


@pytest.mark.parametrize(
    ("before", "edit", "tag", "app_tag", "path"),
    [
        (bed("b", X), bed("a", X), FAILED, "data-not-unique", None),
        ("", "".join(f"<path>{p}</path>" for p in "abcd"), FAILED, "too-many-elements", ["path"]),
        ("", bed("a", "<bricks>1</bricks>"), FAILED, "too-few-elements", [A, "paint"]),
        ("", "<pond><fish>1</fish></pond>", FAILED, "must-violation", ["pond"]),
        ("", "".join(bed(n, "<sunny>true</sunny>") for n in "abcd"), FAILED, "shade", []),
        ("", "<favourite>a</favourite>", "data-missing", "instance-required", ["favourite"]),
        ("", "<pond/>", "data-missing", "missing-choice", ["pond"]),
        (bed("a"), bed("a", "<kind>oak</kind>"), "missing-element", None, [A, "height"]),
        # The node that breaks is far from the change, and may not even be stored.
        (
            TOOL + bed("a", "<tool>t</tool>"),
            '<tool nc:operation="delete"><name>t</name></tool>',
            *("data-missing", "instance-required", [A, "tool"]),
        ),
        (
            TOOL + bed("a", "<tool>t</tool>"),
            "<tool><name>t</name><weight>9</weight></tool>",
            *(FAILED, "must-violation", [A, "tool"]),
        ),
        (
            bed("a", "<sunny>true</sunny>"),
            "<tank>1</tank>",
            *(FAILED, "must-violation", [A, "water", "litres"]),
        ),
        (
            bed("a", "<mulch>1</mulch>"),
            "<season>winter</season>",
            *(FAILED, "must-violation", [A, "mulch"]),
        ),
    ],
)
def test_a_broken_constraint_has_its_tags(before, edit, tag, app_tag, path):
    old = tree(before)
    data.validate(SCHEMA, old)
    new = edited(old, edit)
    for known in (old, None):
        with pytest.raises(DataError) as caught:
            data.validate(SCHEMA, new, known)
        error = caught.value
        assert (error.tag, error.app_tag) == (tag, app_tag)
        if path is None:
            leaves = [(*error.path, "place", name) for name in "xy"]
            assert error.info == {f"{YANG}non-unique": leaves}
        else:
            assert error.path == (G, *path)


def test_an_instance_identifier_needs_its_instance():
    old = tree(bed("a")) | tree("<pointer>/g:garden/g:bed[g:name='a']/g:sunny</pointer>", "values")
    data.validate(SCHEMA, old)
    with pytest.raises(DataError, match="does not exist"):
        data.validate(SCHEMA, data.put(SCHEMA, old, (G, A), None), old)


class Watched(dict):
    """A list entry that counts how often it is looked into."""

    looks = 0

    def get(self, *arguments):
        Watched.looks += 1
        return super().get(*arguments)

    def __iter__(self):
        Watched.looks += 1
        return super().__iter__()


def test_a_change_does_not_visit_the_other_entries(tmp_path):
    (tmp_path / "m.yang").write_text(
        """module m { yang-version 1.1; namespace "urn:m"; prefix m; container top {
        list chain { key name; leaf name { type string; } leaf steps { type uint8; } }
        list rule { key name; unique port; min-elements 1; max-elements 9999;
          must "port or chain";
          leaf name { type uint16; } leaf port { type uint16; when "../name != 9999"; }
          leaf chain { type leafref { path "/top/chain/name"; } } } } }"""
    )
    schema = load_schema(["m"], search=[tmp_path])
    rules = data.Entries((n, Watched(name=n, port=n, chain="c")) for n in range(2000))
    old = {"m:top": {"chain": data.Entries({"c": {"name": "c"}}), "rule": rules}}
    data.validate(schema, old)
    for step, entry in [
        (("rule", 5000), {"port": 5000, "chain": "c"}),
        (("rule", 7), {"port": 5001}),
        (("rule", 8), None),
        (("rule", 5002), {"port": 8}),
        (("chain", "d"), {}),
        (("chain", "c"), {"steps": 1}),
    ]:
        Watched.looks = 0
        new = data.put(schema, old, ("m:top", step), entry)
        data.validate(schema, new, old)
        assert len(list(data.diff(schema, old, new))) in (1, 2)
        assert Watched.looks < 40, step
        old = new


def call(content):
    text = f'<action xmlns="{YANG[1:-1]}"><garden {NAMESPACE}>{content}</garden></action>'
    node, path, given = data.call_from_xml(SCHEMA, data.parse_xml(text.encode()))
    running = tree(bed("a", "<row><number>1</number></row>"))
    data.validate_operation(SCHEMA, node.input, given, running, path)
    return path, given


def test_the_input_of_an_action_is_checked_where_it_is_called():
    assert call(bed("a", "<dig><depth>5</depth><row>1</row></dig>")) == (
        (G, A, "dig"),
        {"depth": 5, "row": 1},
    )
    for content, tag, leaf in [
        ("", "missing-element", "depth"),
        ("<depth>x</depth>", "invalid-value", "depth"),
        ("<depth>6</depth>", FAILED, "depth"),
        ("<depth>1</depth><row>2</row>", "data-missing", "row"),
    ]:
        with pytest.raises(DataError) as caught:
            call(bed("a", f"<dig>{content}</dig>"))
        assert (caught.value.tag, caught.value.path) == (tag, (G, A, "dig", leaf))
