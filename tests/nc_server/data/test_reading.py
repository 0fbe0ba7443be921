"""Documents in XML and JSON: what is taken, and how the rest is refused."""

import gc
import json
import tracemalloc
from contextlib import suppress

import pytest
from lxml import etree

from nc_server import data
from nc_server.errors import DataError
from nc_server.schema import xpath_of
from tests.support.garden import NAMESPACE, SCHEMA, G, bed, document, inner_xml, tree

TANK = f"<garden {NAMESPACE}><tank>1</tank></garden>"
BASE = 'xmlns="urn:ietf:params:xml:ns:netconf:base:1.0"'
MANY = "".join(bed(f"b{number}", "<mulch>1</mulch>") + "\n" for number in range(4000))


def refusal(text):
    with pytest.raises(DataError) as caught:
        data.read_config(SCHEMA, text if isinstance(text, bytes) else text.encode())
    return caught.value


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(
    "text",
    [
        TANK,
        f'\n<?xml version="1.0"?><!-- note -->{TANK}<values {NAMESPACE}/>',
        f"<config>{TANK}</config>",
        f"<rpc-reply {BASE}><data>{TANK}</data></rpc-reply>",
        f"<rpc {BASE}><edit-config><target/><config>{TANK}</config></edit-config></rpc>",
        '{"garden:garden": {"tank": 1}}',
        '// "note"\n{"garden:garden": /* a\n*/ {"tank": 1}}',
        '{"ietf-restconf:data": {"garden:garden": {"garden:tank": 1, "bed": []}}}',
    ],
)
def test_every_form_of_file_gives_the_same_tree(text, encoding):
    assert data.read_config(SCHEMA, text.encode(encoding)) == {G: {"tank": 1}}


@pytest.mark.parametrize(
    ("content", "tag", "path", "cause"),
    [
        (bed("a", "\n<suny/>"), "unknown-element", [("bed", "a")], "did you mean 'sunny'?"),
        ('\n<tank xmlns="urn:no"/>', "unknown-namespace", [], "urn:test:garden"),
        ('\n<tank xmlns=""/>', "unknown-element", [], "wrong namespace"),
        ("\n<bed><mulch>1</mulch></bed>", "missing-element", ["bed"], "key 'name'"),
        (
            "<bed>\n<mulch>x</mulch><name>a</name></bed>",
            "invalid-value",
            [("bed", "a"), "mulch"],
            "x",
        ),
        ("<tank>1</tank>\n<tank>1</tank>", "bad-element", ["tank"], "more than once"),
        (bed("a") + "\n" + bed("a"), "bad-element", [("bed", "a")], "more than once"),
        ("<tag>1</tag>\n<tag>01</tag>", "bad-element", [("tag", 1)], "more than once"),
        ("\n<pond><fish>1</fish><frogs>1</frogs></pond>", "bad-element", ["pond"], "exclude"),
        ("\n" + bed("a", "<fence/><gravel>1</gravel>"), "bad-element", [("bed", "a")], "exclude"),
        ("\n<pond>false</pond>", "bad-element", ["pond"], "not the text 'false'"),
        ("<pond>\n<fish>1</fish>2</pond>", "bad-element", ["pond"], "not the text '2'"),
        ("\n<tank>1<unit/></tank>", "unknown-element", ["tank"], "takes a value"),
        ("\n<visitor><id>1</id></visitor>", "unknown-element", ["visitor"], "is state"),
        ('\n<tank colour="red">1</tank>', "unknown-attribute", ["tank"], "colour"),
    ],
)
@pytest.mark.parametrize("padding", ["", MANY], ids=["short", "long"])
def test_a_refusal_names_the_place_the_line_and_the_cause(content, tag, path, cause, padding):
    more = padding.replace("<name>b", "<name>c")
    error = refusal(document(padding + content + more))
    assert (error.tag, error.path, error.line) == (tag, (G, *path), padding.count("\n") + 2)
    assert cause in error.message


def test_a_whole_configuration_takes_no_operation():
    error = refusal(document(bed("a", '<mulch nc:operation="delete"/>')))
    assert (error.tag, error.path) == ("unknown-attribute", (G, ("bed", "a"), "mulch"))


@pytest.mark.parametrize(
    ("text", "tag"),
    [
        (b'<!DOCTYPE a [<!ENTITY e "x">]><config>&e;</config>', "malformed-message"),
        (b'<?xml version="1.0"?><!-- c --> <!DOCTYPE config><config/>', "malformed-message"),
        ("<!DOCTYPE config><config/>".encode("utf-16"), "malformed-message"),
        (b"<config>&undefined;</config>", "malformed-message"),
        (b"<config><x:a/></config>", "malformed-message"),
        (b"<config><a></config>", "malformed-message"),
        (b"<config>\xff</config>", "malformed-message"),
        (b"", "malformed-message"),
        (b"<a>" * 300 + b"</a>" * 300, "too-big"),
        (b"[" * 100_000, "too-big"),
        (b'{"garden:garden": ', "malformed-message"),
        (b'{"garden": {}}', "unknown-element"),
        (b'{"garden:garden": {"tank": 1, "tank": 2}}', "bad-element"),
        (b'{"garden:garden": {"tank": "1"}}', "invalid-value"),
        (b'{"garden:garden": {"tank": true}}', "invalid-value"),
        (b'{"garden:garden": {"tank": null}}', "invalid-value"),
        (b'{"garden:garden": {"bed": {"name": "a"}}}', "bad-element"),
        (b'{"garden:garden": {"bed": [7]}}', "bad-element"),
        (b'{"garden:values": {"u64": 1}}', "invalid-value"),
        (b'{"garden:values": {"text": "\\u0000"}}', "invalid-value"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_a_broken_document_is_refused(text, tag):
    assert refusal(text).tag == tag


@pytest.mark.parametrize("start", ['<a xmlns="u{v}w">', "<a><p:b/>", '<a p:b="">'])
@pytest.mark.parametrize("padding", [0, 100_000])
def test_a_warning_does_not_hide_a_bad_name(start, padding):
    text = f'<config>\n{start}<c xmlns="relative"/>{" " * padding}</a></config>'
    with pytest.raises(DataError, match="not well-formed") as caught:
        data.parse_xml(text.encode(), schema=SCHEMA)
    assert caught.value.line == 2


def test_nesting_has_a_limit():
    assert data.parse_xml(b"<a><a><a/></a></a>", max_depth=3).tag == "a"
    with pytest.raises(DataError, match="more than 2 deep"):
        data.parse_xml(b"<a><a><a/></a></a>", max_depth=2)


def test_a_long_edit_is_converted_while_it_is_parsed():
    text = document(MANY + bed("z", "", 'nc:operation="remove"') + MANY.replace(">b", ">c"))
    config = data.parse_xml(text, schema=SCHEMA)
    assert len(config[0]) < 2000
    expected = data.edit_from_xml(SCHEMA, data.parse_xml(text))
    assert data.edit_from_xml(SCHEMA, config) == expected
    assert data.edit_from_xml(SCHEMA, config) == expected


@pytest.mark.parametrize("end", [b"", b"<"])
def test_a_long_edit_is_freed_without_the_collector(end):
    text = document(MANY) + end
    gc.disable()
    tracemalloc.start()
    try:
        with suppress(DataError):
            data.release_xml(data.parse_xml(text, schema=SCHEMA))
        held, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert held < peak / 10


def test_in_a_file_a_value_on_its_own_line_is_trimmed_and_a_string_is_no_comment():
    assert tree("<text>\n  a b\n</text>", "values") == {"garden:values": {"text": "a b"}}
    read = data.read_config(SCHEMA, rb'{"garden:values": {"text": "\"//*"}} // note')
    assert read == {"garden:values": {"text": '"//*'}}


def test_state_is_left_out_of_a_saved_reply():
    text = document(bed("a", "<status><moisture>1</moisture></status>"))
    assert data.read_config(SCHEMA, text, skip_state=True) == tree(bed("a"))


def test_the_line_of_a_later_error_is_found():
    read = tree(bed("a") + bed("b", "<mulch>1</mulch>"))
    for write in (data.to_xml, data.to_json):
        text = write(SCHEMA, read, indent=True)
        line = data.line_of(SCHEMA, text.encode(), (G, ("bed", "b"), "mulch"))
        assert "mulch" in text.splitlines()[line - 1]
        line = data.line_of(SCHEMA, text.encode(), (G, ("bed", "b"), "height"))
        assert "b" in text.splitlines()[line]


@pytest.mark.parametrize("name", ["it's", 'a "b"', "'both\"", "]/<"])
def test_an_error_path_selects_its_node(name):
    read = tree(f"<chore><day>1</day><name>{data.escape(name)}</name><note>n</note></chore>")
    path, namespaces = xpath_of(SCHEMA, (G, ("chore", (1, name)), "note"))
    found = etree.fromstring(data.to_xml(SCHEMA, read)).xpath(path, namespaces=namespaces)
    assert [element.text for element in found] == ["n"]


def test_anydata_keeps_its_content_and_prefixes():
    read = tree('<extra xmlns:p="urn:p"><a xmlns="">p:x</a><p:b/></extra>', "values")
    stored = data.tree_from_json(SCHEMA, json.loads(data.to_json(SCHEMA, read)))
    assert stored == read
    first, second = etree.fromstring(inner_xml(stored, "values"))
    assert (first.tag, first.nsmap["p"], second.tag) == ("a", "urn:p", "{urn:p}b")


@pytest.mark.parametrize(
    ("write", "whole"), [(data.write_xml, data.to_xml), (data.write_json, data.to_json)]
)
def test_a_long_tree_is_written_in_pieces(write, whole):
    read, pieces = tree(MANY + "<pond/>"), []
    write(SCHEMA, read, pieces.append)
    assert max(map(len, pieces)) < 65536 < sum(map(len, pieces))
    assert "".join(pieces) == whole(SCHEMA, read)
    assert data.read_config(SCHEMA, "".join(pieces).encode()) == read


def test_text_that_xml_cannot_carry_is_replaced():
    assert inner_xml({"garden:values": {"text": "a\0"}}, "values") == "<text>a\ufffd</text>"


@pytest.mark.parametrize(
    ("beside", "cause"),
    [
        ("<default-operation>replace</default-operation>", "take <default-operation> out"),
        ("<default-operation>none</default-operation>", "take <default-operation> out"),
        ("<test-option>test-only</test-option>", "take <test-option> out"),
        ("<config/>", "more than one configuration"),
    ],
)
def test_a_saved_request_is_refused_if_its_config_alone_would_mean_something_else(beside, cause):
    merge = "<default-operation>merge</default-operation>"
    request = f"<rpc {BASE}><edit-config><config>{TANK}</config>\n{{}}</edit-config></rpc>"
    assert data.read_config(SCHEMA, request.format(merge).encode()) == {G: {"tank": 1}}
    error = refusal(request.format(beside))
    assert (cause in error.message, error.line) == (True, 2)
