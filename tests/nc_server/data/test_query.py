"""Reads: filters, state, access, defaults and the parameters of NMDA."""

import json
import re
from collections.abc import Mapping

import pytest
from lxml import etree

from nc_server import data
from nc_server.data import Access, Query
from nc_server.errors import DataError
from nc_server.schema import load_schema
from tests.support.garden import FOLDER, NAMESPACE, SCHEMA, G, bed, inner_xml, tree
from tests.support.shared import shared_file

MULCH = "<mulch>1</mulch>"
WET = "<status><moisture>9</moisture></status>"
TREE = tree("<tank>5</tank><path>b</path><path>a</path>" + bed("a", MULCH) + bed("b", "<gate/>"))


class Visitors(Mapping):
    """A list of state that is too long to go through."""

    def __getitem__(self, key):
        return {"id": key, "species": "bee"}

    def __iter__(self):
        raise AssertionError("the list was iterated")

    __len__ = __iter__


def subtree(content):
    return data.parse_xml(f"<filter><garden {NAMESPACE}>{content}</garden></filter>".encode())


def xpath(text):
    return data.XPathFilter(SCHEMA, text)


def read(providers=None, readable=None, stored=TREE, **query):
    status = {"/garden:garden/bed/status": lambda name: {"moisture": 9} if name == "a" else None}
    answer = data.retrieve(SCHEMA, stored, Query(**query), providers or status, readable)
    pieces = []
    data.write_json(SCHEMA, answer, pieces.append)
    assert json.loads("".join(pieces)) == data.tree_to_json(SCHEMA, answer)
    return inner_xml(answer)


def rfc_6241(start, end):
    text = shared_file("specs/rfc/rfc6241.txt").read_text()
    return re.sub(
        r"\n(Enns, et al\.|\f|RFC 6241  ).*", "", text[text.index(start) : text.index(end)]
    )


def test_the_examples_of_rfc_6241(tmp_path):
    text = rfc_6241("\n6.4.2.  Empty Filter", "\n6.4.8.  Elements with Attr")
    (tmp_path / "users.yang").write_text(
        """module users { namespace "http://example.com/schema/1.2/config"; prefix u;
        container top { container users { list user { key name; ordered-by user;
          leaf name { type string; } leaf type { type string; } leaf full-name { type string; }
          container company-info { leaf dept { type uint8; } leaf id { type uint8; } } } } } }"""
    )
    schema = load_schema(["users"], search=[tmp_path])
    examples = re.findall(r"(<filter type.*?</filter>).*?<data>(.*?)</data>", text, re.DOTALL)
    everything = data.read_config(schema, examples[1][1].encode())
    # The text gives a second filter for all users, with no reply of its own.
    pairs = re.findall(r"<filter type.*?</filter>", text, re.DOTALL)
    replies = re.findall(r"<data>(.*?)</data>", text, re.DOTALL)
    replies.insert(2, replies[1])
    assert len(pairs) == 7
    for sieve, reply in zip(pairs, replies, strict=True):
        answer = data.retrieve(schema, everything, Query(subtree=data.parse_xml(sieve.encode())))
        assert data.to_xml(schema, answer) == re.sub(r">\s+<", "><", reply.strip())


def test_an_attribute_names_an_entry_by_its_key_as_in_rfc_6241(tmp_path):
    (tmp_path / "stats.yang").write_text(
        """module stats { namespace "http://example.com/schema/1.2/stats"; prefix t;
        container top { container interfaces { list interface { key ifName;
          leaf ifName { type string; } leaf ifInOctets { type uint32; } } } } }"""
    )
    schema = load_schema(["stats"], search=[tmp_path])
    eth0, eth1 = ({"ifName": name, "ifInOctets": 45621} for name in ("eth0", "eth1"))
    stored = data.tree_from_json(schema, {"stats:top": {"interfaces": {"interface": [eth0, eth1]}}})
    text = rfc_6241("\n6.4.8.  Elements with Attr", "\n7.  Protocol Operations")
    by_attribute, by_child = re.findall(r"<filter type.*?</filter>", text, re.DOTALL)
    for sieve in (by_attribute, by_child):
        answer = data.retrieve(schema, stored, Query(subtree=data.parse_xml(sieve.encode())))
        found = data.tree_to_json(schema, answer)
        assert found == {"stats:top": {"interfaces": {"interface": [eth0]}}}


def test_a_content_match_without_a_namespace_tries_every_module(tmp_path):
    (tmp_path / "twin.yang").write_text(
        'module twin { namespace "urn:twin"; prefix t; import garden { prefix g; }'
        "augment /g:garden { leaf tank { type uint8; } } }"
    )
    schema = load_schema(["garden", "twin"], search=[tmp_path, FOLDER])
    stored = {G: {"tank": 1, "twin:tank": 2, "season": "winter"}}
    for member, value in (("tank", 1), ("twin:tank", 2)):
        sieve = data.parse_xml(f"<f><garden><tank>{value}</tank><season/></garden></f>".encode())
        found = data.materialize(schema, data.retrieve(schema, stored, Query(subtree=sieve)))
        assert found == {G: {member: value, "season": "winter"}}


@pytest.mark.parametrize(
    ("element", "selected"),
    [("<extra/>", True), ("<extra><a>2</a></extra>", True), ('<extra a="1"/>', False)],
)
def test_anydata_is_selected_whole(element, selected):
    stored = tree("<extra><a>1</a></extra>", "values")
    sieve = data.parse_xml(f"<f><values>{element}</values></f>".encode())
    found = data.materialize(SCHEMA, data.retrieve(SCHEMA, stored, Query(subtree=sieve)))
    assert found == (stored if selected else {})


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('<bed name="a"/>', bed("a", MULCH + WET)),
        ('<bed name="a"><mulch/></bed><bed name="z"/>', bed("a", MULCH)),
        *((nothing, "") for nothing in ('<bed mulch="1"/>', '<bed name="a" odd="1"/>')),
        *((nothing, "") for nothing in ('<bed xmlns:x="urn:x" x:name="a"/>', bed("&#160;a"))),
        ('<bed><name name="a">a</name></bed>', ""),
        ("<bed><name> a </name></bed>", bed("a", MULCH + WET)),
        ("<bed><mulch/></bed>", bed("a", MULCH)),
        ("<bed><mulch>01</mulch><gate/></bed>", bed("a", MULCH)),
        ("<bed><status><moisture>9</moisture></status></bed>", bed("a", WET)),
        (bed("b", "<status/>") + "<bed><mulch/></bed>", bed("a", MULCH) + bed("b")),
        (bed("a", "<status/>") + bed("a", "<mulch/>"), bed("a", MULCH + WET)),
        ("<path>a</path><tank/>", "<tank>5</tank><path>a</path>"),
        ('<tank xmlns=""/>', "<tank>5</tank>"),
        *((nothing, "") for nothing in (bed("z"), bed("NO"), "<bed><place/></bed>", "<pond/>")),
        *((nothing, "") for nothing in ('<tank a="1"/>', '<tank xmlns="urn:x"/>', "<odd/>")),
        *((nothing, "") for nothing in ("<tank>6</tank><bed/>", "<odd>1</odd><bed/>")),
        *((nothing, "") for nothing in ("<tank><x/></tank>", "<bed>a</bed>")),
    ],
)
def test_a_subtree_filter_selects(content, expected):
    assert read(subtree=subtree(content)) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("/g:garden/garden:bed[name='a']", bed("a", MULCH + WET)),
        ("//moisture", bed("a", WET)),
        ("//bed[1] | //mulch | //gate", bed("a", MULCH + WET) + bed("b", "<gate/>")),
        ("//path[2] | //tank/text()", "<tank>5</tank><path>a</path>"),
        ("//bed/place", ""),
    ],
)
def test_an_xpath_filter_selects_with_ancestors_and_keys(text, expected):
    assert read(xpath=xpath(text)) == expected


def test_an_xpath_filter_must_select_nodes():
    with pytest.raises(DataError, match="does not select nodes"):
        read(xpath=xpath("count(/*)"))


@pytest.mark.parametrize(
    "query",
    [
        {"subtree": subtree("<visitor><id>7</id></visitor>")},
        {"subtree": subtree('<visitor id="7"/>')},
        {"xpath": xpath("/garden/visitor[id='7']")},
        {"xpath": xpath("//visitor[species='bee' and 7=id]")},
        {"path": (G, ("visitor", 7))},
    ],
)
def test_a_key_is_looked_up_and_no_other_state_is_asked_for(query):
    providers = {"/garden:garden/visitor": Visitors, "/garden:garden/bed/status": pytest.fail}
    found = read(providers, lambda node, path: Access.NODE, **query)
    assert found == "<visitor><id>7</id><species>bee</species></visitor>"


def test_state_shows_without_any_configuration():
    providers = {"/garden:garden/visitor": lambda: {2: {"id": 2}, 1: {"id": 1}}}
    assert read(providers, stored={}) == "".join(f"<visitor><id>{n}</id></visitor>" for n in (2, 1))
    assert read({"/garden:garden/visitor": dict}, stored={}) == ""


def test_a_list_without_keys_is_filtered_and_kept():
    status = {"/garden:garden/bed/status": lambda _: {"reading": [{"value": 4}, {"value": 5}]}}
    expected = bed("a", "<status><reading><value>5</value></reading></status>")
    assert read(status, xpath=xpath("//bed[1]//reading[2]")) == expected
    sieve = subtree(bed("a", "<status><reading><value>5</value></reading></status>"))
    assert read(status, subtree=sieve) == expected
    kept = data.materialize(SCHEMA, data.retrieve(SCHEMA, TREE, Query(subtree=sieve), status))
    assert kept == data.tree_from_xml(SCHEMA, sieve, state=True)


def hiding(*hidden):
    return lambda node, path: Access.NONE if path[-1] in hidden else Access.NODE


def test_what_may_not_be_read_is_invisible_to_filters_too():
    readable = hiding("mulch", ("bed", "b"), ("path", "b"), "status")
    assert read(readable=readable) == "<tank>5</tank><path>a</path>" + bed("a")
    assert read(readable=readable, subtree=subtree(f"<bed>{MULCH}</bed>" + bed("b"))) == ""
    for text in ("//bed[mulch]", "//bed[name='b']", "/*[count(bed)=2]", "//bed[contains(., '9')]"):
        assert read(xpath=xpath(text)) != ""
        assert read(readable=readable, xpath=xpath(text)) == ""
    assert read(readable=hiding("name"), subtree=subtree("<bed/>")) == ""


def test_defaults_are_reported_in_each_mode():
    sieve = subtree("<season/><tank/>" + bed("b", "<cover/><gravel/>"))
    season, rest = "<season>summer</season>", "<tank>5</tank>" + bed("b")
    assert read(subtree=sieve) == rest
    assert read(subtree=sieve, defaults="trim") == bed("b")
    assert read(subtree=sieve, defaults="report-all") == season + rest
    tag = ' xmlns:wd="urn:ietf:params:xml:ns:netconf:default:1.0" wd:default="true">'
    assert read(subtree=sieve, defaults="report-all-tagged") == season.replace(">", tag, 1) + rest


def test_a_leaf_list_without_order_is_its_default_in_any_order():
    assert read(stored=tree("<tag>2</tag><tag>1</tag>"), defaults="trim") == ""
    assert read(stored=tree("<tag>2</tag>"), defaults="trim") == "<tag>2</tag>"


def test_by_value_stored_values_and_state_are_tagged_too():
    status = {"/garden:garden/bed/status": lambda _: {"moisture": 50, "reading": [{"value": 1}]}}
    sieve = subtree("<season/><tank/>" + bed("a", "<mulch/><status/>"))
    text = read(status, subtree=sieve, defaults="report-all-tagged", tag_by_value=True)
    assert re.findall(r"<(\w+) xmlns:wd", text) == ["season", "tank", "moisture"]
    assert "<reading><value>1</value></reading>" in text


def test_configuration_and_state_can_be_read_apart():
    assert read(config=True) == inner_xml(TREE)
    assert read(config=False) == bed("a", WET)
    assert read(config=False, subtree=subtree(f"<bed>{MULCH}</bed>")) == bed("a", WET)


def test_depth_counts_from_each_selected_node():
    assert read(max_depth=1) == f"<garden {NAMESPACE}/>"
    assert read(max_depth=1, subtree=subtree("<bed/>")) == bed("a") + bed("b")
    assert read(max_depth=2, xpath=xpath("//bed[1]")) == bed("a", MULCH + "<status/>")
    assert read(max_depth=2, config=False) == bed("a")


def test_origins_are_shown_and_filtered():
    options = {"subtree": subtree("<season/><tank/><bed><status/></bed>"), "defaults": "report-all"}
    default = frozenset({"ietf-origin:default"})
    assert read(origins=default, **options) == "<season>summer</season>" + bed("a", WET)
    assert read(origins=default, negate_origins=True, **options) == "<tank>5</tank>" + bed("a", WET)
    top = etree.fromstring(read(with_origin=True, **options) + "</garden>")
    origin = "{urn:ietf:params:xml:ns:yang:ietf-origin}origin"
    assert [e.get(origin) for e in (top, *top)] == ["or:intended", "or:default", None, None]


@pytest.mark.parametrize(
    ("condition", "passes"),
    [
        ("<frost/>", True),
        ("<frost><bed>a</bed></frost>", True),
        ("<frost><bed>b</bed></frost>", False),
        ("<garden/>", False),
        ("/g:frost[degrees < -2]", True),
        ("/g:frost/degrees > 0", False),
    ],
)
def test_an_event_passes_a_filter_or_not(condition, passes):
    event = {"garden:frost": {"bed": "a", "degrees": -3}}
    is_subtree = condition.startswith("<")
    sieve = data.parse_xml(f"<f>{condition}</f>".encode()) if is_subtree else xpath(condition)
    assert data.matches(SCHEMA, event, sieve) is passes
