"""XPath 1.0 against libxml2 on the same data, and the functions of YANG 1.1."""

import math

import pytest
from lxml import etree

from nc_server import data
from nc_server.data.xpath_functions import FUNCTIONS
from nc_server.errors import DataError
from nc_server.schema.xpath import SIGNATURES
from tests.support.garden import SCHEMA, bed, tree

TREE = tree(
    "<tank>7</tank><favourite>b</favourite><path>z</path><path>y</path><path>x</path>"
    + bed("a", "<kind>oak</kind><height>3</height><row><number>1</number></row>")
    + bed("b", "<mulch>2</mulch><row><number>2</number></row><row><number>10</number></row>")
    + bed("c", "<mulch>3</mulch><gate/>")
    + "<chore><day>2</day><name>m</name></chore><chore><day>1</day><name>n</name></chore>"
)
EXPRESSIONS = """
/garden/bed[2]/name ; //bed[last()] ; //row[1] ; (//row)[2] ; //number | //name | //tank
//bed[name='b' or name='a'] ; //bed[name='b'][1] ; //bed[2][name='a'] ; //bed[name!='b']
//bed[name=/garden/favourite]/row ; //bed[name=../favourite] ; //bed[name='a' and mulch]
//bed[name='b' and position()=2] ; //bed[name='c' or mulch=2] ; //row[number=10.0] ; //bed[name=1]
//row[number=true()] ; //chore[name='n'][day=1] ; //chore[day=1 or day=2] ; //bed[name=name]
//row/.. ; //number/ancestor::* ; //row/ancestor-or-self::*[2] ; //gate/preceding::name[1]
//path[2]/following-sibling::*[2] ; //path/preceding-sibling::path[1] ; //height/following::row
/garden/descendant::name ; //*[not(*)] ; /garden/*/self::path ; //path/text() ; //bed/node()[2]
//@x ; //comment() ; //bed[row/number > 5] ; //path[. = 'y'] ; //*//number ; /garden/./tank/..
count(//*) ; sum(//number) ; string(//bed[2]) ; local-name(//bed/*[3]) ; number(//name)
//mulch = //height ; //mulch != //mulch ; //mulch < //number ; //mulch >= 4 ; 3 > //mulch
//none = //none ; //none != 1 ; //gate = true() ; //gate = '' ; '1' = 1.0 ; true() = 'x'
'2' < '10' ; 1 + 2 * 3 - 4 ; 7 div 2 ; -7 mod 3 ; 1 div 0 ; -1 div 0 ; 0 div 0 ; 5 mod 0 ; --2
2*//tank ; 3 > 2 > 1 ; 0 div 0 != 0 div 0 ; boolean(0 div 0) ; boolean('0') ; 1 or 0 and 0 ; .5 + 1.
string(1 div 4) ; round(2.5) ; round(-2.5) ; floor(-1.5) ; ceiling(1.1) ; string(1 div 0)
string(0 div 0) ; string(-0) ; substring('12345', 1.5, 2.6) ; substring('12345', 0, 3)
substring('12345', 0 div 0, 3) ; substring('12345', -42, 1 div 0)
substring('12345', -1 div 0, 1 div 0) ; substring('12345', 4) ; substring-before('a/b', '/')
substring-after('a/b', '/') ; substring-after('ab', '') ; number(' 1 ')
translate('--aaa--', 'abc-', 'ABC') ; normalize-space('  a  b ') ; concat('a', 1, true())
1 div round(-0.2) ; 1 div ceiling(-0.5) ; round(4503599627370497) ; //bed[string(mulch)][2]
string-length('abc') ; starts-with('abc', 'ab') ; contains('abc', 'x') ; //name[string-length() = 1]
"""


def evaluate(text, node=TREE, **options):
    return data.XPathFilter(SCHEMA, text, **options).evaluate(node)


@pytest.mark.parametrize("text", EXPRESSIONS.strip().replace("\n", " ; ").split(" ; "))
def test_an_expression_gives_what_libxml2_gives(text):
    document = etree.fromstring(data.to_xml(SCHEMA, TREE).replace(' xmlns="urn:test:garden"', ""))
    ours, theirs = evaluate(text), document.xpath(text)
    if isinstance(ours, list):
        strings = (data.XPathFilter(SCHEMA, f"string(({text})[{n + 1}])") for n in range(len(ours)))
        ours = [
            (c.node.name, s.evaluate(TREE).replace("garden:", ""))
            for c, s in zip(ours, strings, strict=True)
        ]
        theirs = [
            (e.getparent().tag, e) if isinstance(e, str) else (e.tag, "".join(e.itertext()))
            for e in theirs
        ]
    assert ours == theirs or (math.isnan(ours) and math.isnan(theirs))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("derived-from(//kind, 'g:tree')", True),
        ("derived-from(//kind, 'garden:oak')", False),
        ("derived-from-or-self(//kind, 'oak')", True),
        ("//kind = 'g:oak' and //kind = 'oak' and //kind != 'g:herb'", True),
        ("//address = '2001:DB8:0::1'", True),
        ("enum-value(//colour)", 8),
        ("bit-is-set(//days, 'tue') and not(bit-is-set(//days, 'mon'))", True),
        ("re-match('ab1', '\\p{L}+\\d') and not(re-match('ab1', 'b'))", True),
        ("number(deref(//favourite)/../mulch)", 2),
        ("number(deref(//pointer))", 7),
        ("count(current()/*)", 2),
    ],
)
def test_the_functions_of_yang(text, expected):
    values = tree(
        "<colour>blue</colour><days>tue</days><address>2001:db8::1</address>"
        "<pointer>/g:garden/g:tank</pointer>",
        "values",
    )
    assert evaluate(text, TREE | values) == expected


@pytest.mark.parametrize(
    "text",
    [
        *(
            "",
            "/garden/",
            "//",
            "bed[",
            "a b",
            "x:bed",
            "shout()",
            "count()",
            "$v",
            "'open",
            "1 |2",
        ),
        *(
            "count(1)",
            "'a'/b",
            "1[1]",
            "sideways::a",
            "(" * 500 + "1" + ")" * 500,
            "1+" * 9000 + "1",
        ),
        "re-match('a', '(')",
    ],
    ids=lambda text: text[:20],
)
def test_a_wrong_expression_is_refused(text):
    with pytest.raises(DataError) as caught:
        evaluate(text)
    assert caught.value.tag == "invalid-value"


@pytest.mark.parametrize(
    "text", ["//*[//*[//*[//*[//*]]]]", f"re-match('{'a' * 40}', '(a|a*)*(a|a*)*b')"]
)
def test_a_costly_expression_is_stopped(text):
    with pytest.raises(DataError) as caught:
        evaluate(text, limit=5000)
    assert caught.value.tag in ("resource-denied", "invalid-value")


def test_every_function_that_is_parsed_can_be_called():
    assert SIGNATURES.keys() == {*FUNCTIONS, "deref"}


def test_the_number_just_below_a_half_rounds_down():
    assert evaluate("round(0.49999999999999994)") == 0
