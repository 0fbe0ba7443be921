"""What cannot be carried over exactly is reported by line; the rest of each syntax is read."""

import pytest

from tests.support.command import refusal
from tests.support.importing import imported, problems

TO = "203.0.113.7/32"


def exabgp(match="", then="discard;", start="announce"):
    return f"{start} flow route {{ match {{ destination {TO}; {match} }} then {{ {then} }} }}"


def gobgp(match="", then="discard"):
    return f"gobgp global rib -a ipv4-flowspec add match destination {TO} {match} then {then}"


def bird(match="", then=""):
    return f"route flow4 {{ dst {TO}; {match} }} {{ {then} }};"


def junos(*parts, name="r"):
    return "\n".join(f"set routing-options flow route {name} {part}" for part in parts)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (exabgp("source-prot =1;"), "did you mean 'source-port'"),
        (exabgp("port [ ];"), "the list is empty"),
        (exabgp("port;"), "missing after 'port'"),
        (exabgp("port =70000;"), "70000"),
        (exabgp("port =gopher;"), "write the number"),
        (exabgp("packet-length [ >=99971&<=99985 ];"), "99971"),
        (exabgp("source 10.0.0.1/8;"), "host bits"),
        (exabgp("source 2001:db8::/32;"), "does not belong in an ipv4 rule"),
        (exabgp("destination 192.0.2.0/24;"), "one destination-prefix"),
        (exabgp("next-header udp;"), "ExaBGP sends this as an IPv4 rule"),
        (exabgp(then="discard; redirect 64500:1;"), "redirect"),
        (exabgp(then="rate-limit 2000000000000;"), "write the rate meant"),
        (exabgp(then="mark 64;"), "mark-dscp"),
        (exabgp(then="redirect-to-nexthop;"), "no action that we know"),
        (exabgp(then="extended-community [ origin:1:1 ];"), "'origin' cannot be imported"),
        (exabgp(then="extended-community [ target:65546:1 ];"), "as an IPv4 address"),
        (exabgp(start="withdraw"), "no earlier line"),
        ("announce flow route { then { discard; } }", "match"),
        ("announce flow route { match { source 192.0.2.0/24; }", "never closed"),
        (gobgp("port true"), "sends it as false"),
        (gobgp("fragment not-a-fragment"), "matches nothing"),
        (gobgp("tcp-flags SYN"), "'Y' is no flag"),
        (gobgp("port 80-90"), "'80-90' is not a number"),
        (gobgp("port $PORT"), "the shell would change"),
        (gobgp("port 1 port 2"), "one port"),
        (gobgp("label 5"), "no flow-label"),
        (gobgp(then="redirect 65546:100"), "or 1.10:100"),
        (gobgp(then="discard med 5"), "'med' cannot be imported"),
        ("gobgp global rib add 192.0.2.0/24", "not a family of flow rules"),
        (bird("port ABUSED;"), "'abused' is not a number"),
        (bird("port (1 + 2);"), "'(' is not a number"),
        (bird("port 1 2;"), "'2' is not understood"),
        (bird("tcp flags !0x02/0x12;"), "not a test that BIRD takes"),
        (bird(then="bgp_med = 1;"), "'bgp_med' cannot be imported"),
        (bird(then="if 1 = 1 then { reject; }"), "a block"),
        (bird(then="bgp_ext_community.add((ro, 1, 1));"), "only (generic"),
        (bird() + " filter f { bgp_ext_community.add((rt, 1, 1)); }", "state them on each route"),
        (bird() + ' include "more.conf";', "included files are not read"),
        (f"protocol static {{ disabled; {bird()} }}", "a protocol is disabled"),
        ("route flow6 { dst 2001:db8::/32; label 65536; };", "low 16 bits"),
        ("route flow6 { dst 2001:db8::/32 offset 3; };", "multiple of 8"),
        (junos('match tcp-flags "syn & !ack"'), "only single flags"),
        (junos("match fragment not-a-fragment"), "only single flags"),
        (junos("match port 90-80"), "can never match"),
        (junos("no-install"), "'no-install' cannot be imported"),
        (junos("then community absent"), "policy-options community absent"),
        ("set routing-options flow interface-group 1", "'interface-group' cannot be imported"),
        ("set routing-instances a routing-options flow route r then discard", "routing-instances"),
        ("routing-options { flow {", "display set"),
        ("set routing-options rib red.inet6.0 flow route r then discard", "not understood"),
        (gobgp("port 80 >1000"), "the shell would take '>'"),
        (gobgp("port 80#1 protocol udp"), "'#1' is not a test"),
        (exabgp(then="redirect [ 192.0.2.1 192.0.2.2 ];"), "one target"),
        ("neighbor 192.0.2.1 { peer-as 1 flow { route { match { port 1; } } } }", "';' missing"),
        ("group g { neighbor 192.0.2.1 { flow { route { match { port 1; } } } } }", "not in a"),
        ("neighbor 192.0.2.1 { announce { ipv4 { flow port 1; flwo port 2; } } }", "not in a"),
        ("template { neighbor a { inherit b; } } neighbor ::1 { inherit a; flow { } }", "inherits"),
        (bird("dport 1; proto 6; dport 2;"), "one destination-port"),
        (f"protocol static {{ flow4 {bird()} }}", "';' missing"),
        (bird() + bird().replace("flow4", "flow"), "misspelt"),
        (bird() + " /* " + bird("port 1;"), "never closed"),
        (f"route flow4 {{ dst {TO}; }} drop {{ bgp_community.add((1, 1)); }};", "no destination"),
        (f"template static t {{ {bird()} }}", "template"),
        (f"protocol static {{ flow4 {{ import none; }}; {bird()} }}", "import filter"),
    ],
)
def test_a_fault_is_reported_with_its_line(text, cause):
    found = problems(f"# A comment\n\n{text}\n")
    assert list(found) == [3]
    assert cause in found[3]


def test_every_faulty_line_is_reported_and_nothing_is_printed():
    text = f"flow {{\n route a {{\n match {{\n source x;\n destination {TO};\n dscp 64;\n prot 6;"
    assert list(problems(text + "\n}}\n route b { match { port y; } } }")) == [4, 7, 9]


def test_api_lines_are_taken_in_order():
    lines = [exabgp("port =1;"), exabgp("port =2;"), exabgp("port =1;", "rate-limit 9 packets;")]
    lines.append(f"withdraw flow route destination {TO} port =2")
    (rule,) = imported("\n".join(lines))
    assert rule["match"]["ipv4"]["port"] == ["1"]
    assert rule["actions"] == {"rate-limit": {"packets-per-second": "9"}}
    assert list(problems("\n".join([*lines, "announce route 192.0.2.0/24"]))) == [5]


def test_a_rule_for_some_neighbours_reaches_no_other():
    def route(port):
        return f"flow {{ route r {{ match {{ port ={port}; }} then {{ discard; }} }} }}"

    rules = imported(
        f"template {{ neighbor common {{ {route(1)} }} }}"
        f"neighbor 192.0.2.1 {{ inherit common; {route(2)} }}"
        "neighbor 192.0.2.2 { inherit [ common ]; }"
    )
    assert [(rule["name"], rule.get("advertise-to")) for rule in rules] == [
        ("r", None),
        ("r-2", {"neighbor": ["192.0.2.1"]}),
    ]
    both = exabgp(start="neighbor 192.0.2.1, neighbor 192.0.2.2 announce")
    (rule,) = imported(f"{both}\n{exabgp(start='neighbor 192.0.2.1 withdraw')}")
    assert rule["advertise-to"] == {"neighbor": ["192.0.2.2"]}


def test_the_rules_of_two_gobgp_daemons_are_not_merged():
    options = ("-u 192.0.2.1", "--host=192.0.2.1", "-u 192.0.2.2", "")
    lines = [f"{gobgp(f'port {n}')} {option}" for n, option in enumerate(options)]
    assert list(problems("\n".join(lines))) == [3, 4]


def test_communities_are_kept():
    tagged = [
        exabgp(then="discard; community [ 64500:1 no-export ]; large-community 1:2:3;"),
        gobgp(then="discard community 64500:1,no-export large-community 1:2:3"),
        junos(f"match destination {TO}", "then discard", "then community c")
        + "\nset policy-options community c members [ 64500:1 no-export large:1:2:3 ]",
    ]
    for text in tagged:
        (rule,) = imported(text)
        assert (rule["community"], rule["large-community"]) == (["64500:1", "no-export"], ["1:2:3"])


def test_the_same_match_with_other_actions_is_a_conflict():
    drop = "bgp_ext_community.add((generic, 0x80060000, 0));"
    assert "line 1 has the same match" in problems(f"{bird()}\n{bird(then=drop)}")[2]


def test_junos():
    text = "\n".join(
        [
            "set system host-name edge",
            "set routing-options flow term-order standard",
            junos(f"match destination {TO}", "match protocol [ tcp udp ]", name='"a b"'),
            junos("match source 192.0.2.0/24 then discard", name="gone"),
            junos("match destination-port http", "match destination-port 8000-8080", name='"a b"'),
            junos("then rate-limit 8k", "then next-term", "then sample", name='"a b"'),
            "delete routing-options flow route gone",
            "set routing-options rib inet6.0 flow route six match destination 2001:db8::/32",
            "set routing-options rib inet6.0 flow route six match fragment is-fragment",
            "set routing-options rib inet6.0 flow route six then routing-instance target:100L:7",
            "deactivate routing-options rib inet6.0 flow route six",
        ]
    )
    ipv4 = {"protocol": ["tcp", "udp"], "destination-port": ["80", "8000-8080"]}
    rate = {"rate-limit": {"bytes-per-second": "1000"}}
    assert imported(text) == [
        {
            "name": "a b",
            "match": {"ipv4": {"destination-prefix": TO, **ipv4}},
            "actions": {**rate, "sample": [None], "continue": [None]},
        },
        {
            "name": "six",
            "enabled": False,
            "match": {"ipv6": {"destination-prefix": "2001:db8::/32", "fragment": ["is-fragment"]}},
            "actions": {"redirect-vrf": "2:100:7"},
        },
    ]


UDP = junos("match protocol udp")


@pytest.mark.parametrize(
    "line",
    [
        f"\x1b[31m{UDP}\x1b[0m",
        UDP.replace("routing-options", "\x1b[31mrouting-options\x1b[0m"),
        f"admin@edge# {UDP}",
        f"---(more)--- {UDP}",
        f"+ {UDP}",
        UDP.replace("options", "option"),
        UDP.replace("flow", "flwo"),
        UDP.replace("routing-options flow ", ""),
        "set match protocol udp",
        "protocol udp",
        "deactivate routing-options",
        "delete policy-options community c",
        "wildcard delete routing-options flow route r.*",
        "rollback 1",
    ],
)
def test_no_junos_line_that_may_bear_on_a_route_is_passed_over(line):
    assert list(problems(f"{junos(f'match destination {TO}', 'then discard')}\n{line}")) == [3]


@pytest.mark.parametrize(
    "before",
    [
        "# Saved in C:\\",
        "admin@edge> show configuration | display set\n{master:0}",
        'set interfaces ge-0/0/0 description "no flow route here"',
    ],
)
def test_what_surrounds_junos_lines_hides_none(before):
    rest = junos(f"match destination {TO}").replace("flow", "rib inet.0 flow")
    (rule,) = imported(f"{before}\n{UDP}\n{rest}")
    assert rule["match"] == {"ipv4": {"destination-prefix": TO, "protocol": ["udp"]}}


def test_a_shell_comment_ends_with_its_line():
    assert len(imported(f"{gobgp('port 1')} # a > b \\\n{gobgp('port 2')}")) == 2


def test_options_for_a_list_never_pass_unused():
    assert "whole rules" in refusal("import", "-", "--protocol", "udp", stdin=exabgp(), status=2)
