"""Values of each type, their canonical forms, and patterns."""

import itertools
from decimal import Decimal

import pytest

from nc_server.errors import DataError
from nc_server.schema import load_schema
from nc_server.schema.patterns import matcher, matches_by_libxml2
from tests.support.garden import inner_xml, tree


@pytest.mark.parametrize(
    ("leaf", "text", "value", "canonical"),
    [
        ("i8", "\n -007 ", -7, "-7"),
        ("u64", "+18446744073709551615", 2**64 - 1, "18446744073709551615"),
        ("price", "010.500", Decimal("10.5"), "10.5"),
        ("price", "100", Decimal(100), "100.0"),
        ("price", "-0.0", Decimal(0), "0.0"),
        ("flag", "false", False, "false"),
        ("text", " a&lt;&amp;&#13; ", " a<&\r ", " a&lt;&amp;&#13; "),
        ("label", " abc\n", "abc", "abc"),
        ("word", "été٣", "été٣", "été٣"),
        ("days", "sun  mon", frozenset({"mon", "sun"}), "mon sun"),
        ("blob", "AQ\nI=", b"\1\2", "AQI="),
        ("either", "-3", -3, "-3"),
        ("either", "none", "none", "none"),
        ("kind", "oak", "garden:oak", "oak"),
        ("address", "2001:DB8:0:0:0::1%Eth0", *["2001:db8::1%Eth0"] * 2),
        ("prefix", "192.0.2.77/26", *["192.0.2.64/26"] * 2),
        ("mac", "00:11:22:AA:BB:CC", *["00:11:22:aa:bb:cc"] * 2),
        ("moment", "2026-01-01T00:30:00.25+01:00", *["2025-12-31T23:30:00.25+00:00"] * 2),
        ("moment", "2016-12-31T23:59:60Z", *["2017-01-01T00:00:00+00:00"] * 2),
    ],
)
def test_a_value_has_one_form(leaf, text, value, canonical):
    read = tree(f"<{leaf}>{text}</{leaf}>", "values")
    assert read == {"garden:values": {leaf: value}}
    assert inner_xml(read, "values") == f"<{leaf}>{canonical}</{leaf}>"


@pytest.mark.parametrize(
    ("leaf", "text", "cause"),
    [
        ("i8", "128", "'128' is not in the range -128..127"),
        ("i8", "1_0", "not a whole number"),
        ("i8", "٣", "not a whole number"),
        ("i8", "0x10", "not a whole number"),
        ("u64", "9" * 5000, "not a whole number"),
        ("share", "11", "0..10 | 50 | 90..100"),
        ("price", "1.234", "more than 2 digits"),
        ("price", "1e2", "not a decimal number"),
        ("flag", "True", "neither true nor false"),
        ("mark", "false", "takes none"),
        ("label", "", "length of 1..12"),
        ("label", "xa", "must not match"),
        ("label", "a\nb", "does not match"),
        ("word", "é-", "does not match"),
        ("colour", "gren", "did you mean 'green'?"),
        ("colour", "ultra", "not one of red, green, blue"),
        ("days", "mon mon", "twice"),
        ("blob", "AQIDBAU=", "1..4"),
        ("kind", "plant", "is not one of"),
        ("kind", "moss", "urn:test:shed"),
        ("kind", "nowhere:oak", "needs a prefix"),
        ("either", "200", "-128..127"),
        ("address", "1.2.3.256", "not a valid ip-address"),
        ("moment", "2026-02-30T00:00:00Z", "that exists"),
        ("pointer", "/g:garden/g:bed", "which 'bed'"),
        ("select", "/a[", "not valid XPath"),
        ("secret", "abc", "the value does not have a length"),
    ],
)
def test_a_wrong_value_is_refused_with_its_cause(leaf, text, cause):
    with pytest.raises(DataError) as caught:
        tree(f"<{leaf}>{text}</{leaf}>", "values")
    assert (caught.value.tag, caught.value.path) == ("invalid-value", ("garden:values", leaf))
    assert cause in caught.value.message
    assert len(caught.value.message) < 300


@pytest.mark.parametrize(
    ("element", "value", "written"),
    [
        (
            '<kind xmlns:g="urn:test:shed">g:moss</kind>',
            "garden-shed:moss",
            '<kind xmlns:s="urn:test:shed">s:moss</kind>',
        ),
        ('<x:kind xmlns:x="urn:test:garden">x:oak</x:kind>', "garden:oak", "<kind>oak</kind>"),
        (
            '<pointer xmlns:x="urn:test:garden">/x:garden/x:bed[x:name="a"]</pointer>',
            "/garden:garden/bed[name='a']",
            "<pointer xmlns:g=\"urn:test:garden\">/g:garden/g:bed[g:name='a']</pointer>",
        ),
        (
            '<select xmlns:x="urn:test:garden">//x:bed</select>',
            "//garden:bed",
            '<select xmlns:garden="urn:test:garden">//garden:bed</select>',
        ),
        (
            "<select xmlns:x=\"urn:test:garden\">//*[derived-from(.,'x:tree') or .='x:y']</select>",
            "//*[derived-from(.,'garden:tree') or .='x:y']",
            '<select xmlns:garden="urn:test:garden">'
            "//*[derived-from(.,'garden:tree') or .='x:y']</select>",
        ),
    ],
)
def test_prefixes_are_resolved_in_scope_and_declared_again(element, value, written):
    read = tree(element, "values")
    assert list(read["garden:values"].values()) == [value]
    assert inner_xml(read, "values") == written


@pytest.mark.parametrize(
    "pattern",
    [
        *(r"$0$.*", r"^a|b$", r"[a-z-[b]]+", r"[^\-a]\d?", r"\w\W?", r"\s*\S", r"\i\c*"),
        *(r"[\p{Lu}\p{N}]{1,2}", r"\P{L}.", r"(a|\.){2}", r"[+-]?[\^$]", r"\p{IsBasicLatin}"),
    ],
)
def test_a_translated_pattern_agrees_with_libxml2(pattern):
    for pair in itertools.product(["", *"abZ0$^.-_+: \n"], repeat=2):
        text = "".join(pair)
        assert bool(matcher(pattern)(text)) == matches_by_libxml2(pattern, text), repr(text)


@pytest.mark.parametrize("text", ["/", "/ietf-netconf-acm:nacm/groups/group[name=$USER]"])
def test_an_access_rule_may_name_the_root_or_the_user(text):
    schema = load_schema(["ietf-netconf-acm"])
    kind = schema.find("/ietf-netconf-acm:nacm/rule-list/rule/path").type
    assert kind.parse(text, schema.modules.name_resolver(None)) == text
