"""Corners of RFC 7950 that the garden lacks, each in a module of its own, beside libyang."""

import json

import pytest

from nc_server import data
from nc_server.errors import DataError
from nc_server.schema import load_schema
from tests.support.yanglint import yanglint

STATE_CHOICE = """choice x { config false; default a;
  leaf a { type int8; default 1; } case b { choice y { leaf b { type int8; } } } }
  leaf z { type int8; }"""
CASE_NAMED_AS_A_CONTAINER = """list l { key k; unique "x/a/v"; leaf k { type int8; }
  container a { leaf w { type int8; } } choice x { case a { leaf v { type int8; } } } }"""
UNIQUE_IN_A_SHORT_CASE = """list l { key k; unique "x/a/a/v"; leaf k { type int8; }
  choice x { container a { leaf v { type int8; } } } }"""
DEFAULTS = """leaf a { type union { type uint8; type string; } default 0x10; }
  leaf b { type union { type uint8; type string; } default 0x100; }
  leaf r { type leafref { path ../z; require-instance false; } default 010; }
  leaf s { type string; default 010; }
  leaf z { type int8; default -0x10; }"""
REFINED = """grouping g { leaf-list a { type int8; default 1; default 2; } }
  uses g { refine a { default 3; } }"""
REFINED_TWICE = """grouping g { leaf-list a { type int8; default 1; default 2; } }
  grouping h { uses g { refine a { default 3; } } } uses h { refine a { default 4; } }"""
OWN_VALUE = """leaf a { when "enum-value(.) != 1"; type enumeration { enum x; } }"""


def files(folder, body, content):
    (folder / "other.yang").write_text(
        'module other { namespace "urn:o"; prefix o; identity base; identity i { base base; } }'
    )
    module, document = folder / "m.yang", folder / "data.xml"
    module.write_text(
        'module m { yang-version 1.1; namespace "urn:m"; prefix m; import other { prefix o; }'
        f"container c {{ {body} }} }}"
    )
    document.write_text(f'<c xmlns="urn:m" xmlns:o="urn:o">{content}</c>')
    return module, document


def with_defaults(folder, document):
    schema = load_schema(["m"], search=[folder])
    tree = data.read_config(schema, document.read_bytes())
    data.validate(schema, tree)
    return data.tree_to_json(schema, data.retrieve(schema, tree, data.Query(defaults="report-all")))


@pytest.mark.parametrize(
    ("body", "content", "expected"),
    [
        (STATE_CHOICE, "<z>1</z>", {"z": 1}),
        (DEFAULTS, "", {"a": 16, "b": "0x100", "r": 8, "s": "010", "z": -16}),
        (REFINED, "", {"a": [3]}),
        (OWN_VALUE, "<a>x</a>", {"a": "x"}),
    ],
    ids=["state choice", "defaults", "refined", "own value"],
)
def test_we_read_what_libyang_reads(tmp_path, body, content, expected):
    module, document = files(tmp_path, body, content)
    assert with_defaults(tmp_path, document) == {"m:c": expected}
    theirs = tmp_path / "theirs.json"
    options = ("-p", tmp_path, "-t", "config", "-f", "json", "-d", "all", "-o", theirs)
    assert yanglint(*options, module, document) == ""
    assert json.loads(theirs.read_text()) == {"m:c": expected}


@pytest.mark.parametrize(
    ("body", "content", "cause"),
    [
        (STATE_CHOICE, "<a>1</a>", "is state"),
        (STATE_CHOICE, "<b>1</b>", "is state"),
        (CASE_NAMED_AS_A_CONTAINER, "<l><k>1</k><v>1</v></l><l><k>2</k><v>1</v></l>", "same v"),
        (
            UNIQUE_IN_A_SHORT_CASE,
            "<l><k>1</k><a><v>1</v></a></l><l><k>2</k><a><v>1</v></a></l>",
            "same a/v",
        ),
        ("leaf a { type identityref { base o:base; } }", "<a>o:i</a>", "is not one of"),
        ("leaf a { type bits { bit x; bit y; } }", "<a>x&#160;y</a>", "is not one of"),
        ("leaf a { type binary; }", "<a>QQ&#160;==</a>", "not base64"),
    ],
    ids=["state", "inner state", "unique", "short case", "imported identity", "bits", "binary"],
)
def test_we_refuse_what_libyang_refuses(tmp_path, body, content, cause):
    module, document = files(tmp_path, body, content)
    with pytest.raises(DataError, match=cause):
        with_defaults(tmp_path, document)
    assert yanglint("-p", tmp_path, "-t", "config", module) == ""
    assert yanglint("-p", tmp_path, "-t", "config", module, document) != ""


def test_the_outer_of_two_refines_holds(tmp_path):
    """It refines what the inner one made. libyang 2.1 takes the inner."""
    _, document = files(tmp_path, REFINED_TWICE, "")
    assert with_defaults(tmp_path, document) == {"m:c": {"a": [4]}}


def test_a_domain_name_is_kept_in_lower_case(tmp_path):
    """RFC 6991 says so. libyang 2.1 does not do it."""
    (tmp_path / "m.yang").write_text(
        'module m { namespace "urn:m"; prefix m; import ietf-inet-types { prefix i; }'
        "leaf a { type i:host; } }"
    )
    schema = load_schema(["m"], search=[tmp_path])
    assert data.read_config(schema, b'{"m:a": "Edge.EXAMPLE"}') == {"m:a": "edge.example"}
