"""Loading modules: features, the cache, and what stops a module from loading."""

import subprocess
import sys

import pytest

from nc_server.errors import SchemaError
from nc_server.schema import Kind, load_schema, parse_path, resource_of, text_of, xpath_of
from tests.support.garden import FOLDER, SCHEMA, G
from tests.support.tools import ROOT


def load(folder, body, features=None):
    (folder / "m.yang").write_text(
        f'module m {{ yang-version 1.1; namespace "urn:m"; prefix m;\n{body} }}'
    )
    return load_schema(["m"], features, [folder])


def test_features_decide_which_nodes_exist():
    values = SCHEMA.find("/garden:values").children
    assert "heater" in values
    assert "lamp" not in values
    lit = load_schema(["garden"], {"garden": ["heating", "lighting"]}, [FOLDER])
    assert lit.find("/garden:values/lamp").kind is Kind.LEAF
    assert "garden-shed:shed" not in lit.find("/garden:garden").children


def test_defaults_follow_choices_and_inner_containers():
    node = SCHEMA.find("/garden:garden/bed")
    assert node.with_defaults({"name": "a"})["gravel"] == 1
    fenced = node.with_defaults({"name": "a", "gate": True})
    assert "gravel" not in fenced
    assert (fenced["fence"], fenced["place"]) == ({"posts": 4}, {"y": 0})
    assert SCHEMA.find("/garden:values/heater").default == 16


def test_extensions_are_exposed():
    assert SCHEMA.find("/garden:values/secret").extensions == {"ietf-netconf-acm:default-deny-all"}


def test_a_deviation_is_applied_and_listed(tmp_path):
    (tmp_path / "less.yang").write_text(
        'module less { yang-version 1.1; namespace "urn:less"; prefix l;'
        "import garden { prefix g; } deviation /g:garden/g:pond { deviate not-supported; }"
        "deviation /g:garden/g:tank { deviate replace { default 9; } } }"
    )
    schema = load_schema(["garden", "less"], search=[tmp_path, FOLDER])
    assert "pond" not in schema.find("/garden:garden").children
    assert schema.find("/garden:garden/tank").default == 9
    assert schema.modules["garden"].deviations == ("less",)


def test_a_submodule_is_part_of_its_module(tmp_path):
    (tmp_path / "part.yang").write_text(
        "submodule part { yang-version 1.1; belongs-to m { prefix p; } identity i;"
        "identity j { base p:i; } leaf a { type identityref { base i; } default p:j; } }"
    )
    schema = load(tmp_path, "include part;")
    assert schema.find("/m:a").default == "m:j"
    assert [module.name for module in schema.modules["m"].submodules] == ["part"]


@pytest.mark.parametrize(
    ("body", "features", "cause"),
    [
        ("leaf a { type nothing; }", None, r"m\.yang:2.*nothing"),
        ("import absent { prefix a; }", None, "absent"),
        ('leaf a { type string; must "shout(.)"; }', None, "shout"),
        ('leaf a { type string; must "count(1)"; }', None, r"m\.yang:2.*needs a node-set"),
        ("leaf a { type union { type empty; type boolean; } }", None, "only one of boolean"),
        ("leaf a { type union { type int8; type boolean; } }", None, "only one of boolean"),
        (
            "leaf a { type union { type leafref { path ../b; } type int8; } }"
            "leaf b { type union { type leafref { path ../a; } type int8; } }",
            None,
            "in a circle",
        ),
        ("feature f;", {"m": ["g"]}, "no feature g"),
        ("feature f; feature g { if-feature f; }", {"m": ["g"]}, "needs another"),
        (
            "import ietf-yang-schema-mount { prefix s; } container c { s:mount-point p; }",
            None,
            "mount-point is not enforced",
        ),
        (
            "import ietf-interfaces { prefix i; } leaf a { type i:interface-ref; }",
            None,
            "not implemented",
        ),
    ],
)
def test_a_module_that_cannot_be_enforced_does_not_load(tmp_path, body, features, cause):
    with pytest.raises(SchemaError, match=cause):
        load(tmp_path, body, features)


def test_the_cache_spares_pyang_until_a_source_or_the_file_changes(tmp_path):
    script = (
        "import sys, pathlib; from nc_server.schema import load_schema;"
        "schema = load_schema(['m'], search=[pathlib.Path(sys.argv[1])]);"
        "print(*schema.root.children, 'pyang' in sys.modules)"
    )

    def run():
        command = [sys.executable, "-c", script, tmp_path]
        environment = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
        return subprocess.check_output(command, env=environment, cwd=ROOT, text=True).split()

    load(tmp_path, "leaf a { type string; }")
    assert [run(), run()] == [["m:a", "True"], ["m:a", "False"]]
    (cached,) = (tmp_path / "cache" / "nc_server").iterdir()
    cached.write_bytes(cached.read_bytes()[:-9])
    assert run() == ["m:a", "True"]
    load(tmp_path, "leaf b { type string; }")
    assert run() == ["m:b", "True"]


def test_a_path_has_three_spellings():
    path = (G, ("chore", (3, "a/b c")), "note")
    text = "/garden:garden/chore[day='3'][name='a/b c']/note"
    assert text_of(SCHEMA, path) == text
    assert parse_path(SCHEMA, text) == path
    assert resource_of(SCHEMA, path) == "/garden:garden/chore=3,a%2Fb%20c/note"
    assert xpath_of(SCHEMA, (G, "garden-shed:shed")) == (
        "/g:garden/s:shed",
        {"g": "urn:test:garden", "s": "urn:test:shed"},
    )


def test_keys_may_be_left_out_only_of_a_partial_path():
    text = "/garden:garden/chore[day=3]"
    assert parse_path(SCHEMA, text, partial=True) == (G, ("chore", (3, None)))
    with pytest.raises(ValueError, match="which 'chore'"):
        parse_path(SCHEMA, text)


@pytest.mark.parametrize(
    ("predicate", "cause"),
    [
        ("[day=9007199254740993]", "must be in quotes"),
        ("[garden-shed:day=3]", "not one of its keys"),
    ],
)
def test_a_path_does_not_guess_which_entry_is_meant(predicate, cause):
    with pytest.raises(ValueError, match=cause):
        parse_path(SCHEMA, f"/garden:garden/chore{predicate}", partial=True)


def test_a_key_may_be_a_number_without_quotes():
    path = parse_path(SCHEMA, "/garden:garden/chore[garden:day=30][name=0.1]")
    assert path == (G, ("chore", (30, "0.1")))
