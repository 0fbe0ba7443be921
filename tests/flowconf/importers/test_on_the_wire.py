"""An imported rule means what the original tool sends for it."""

import json

import pytest

from flowconf.commands.dialect import dialect
from flowconf.importers import READERS, Collection, detect
from flowconf.importers.names import EXABGP, GOBGP
from flowconf.messages import Decoder
from flowconf.model import FLOWSPEC, offline_schema
from nc_server.data import tree_to_json
from tests.support.command import output
from tests.support.importing import imported
from tests.support.node import neighbor
from tests.support.peers import Bird, ExaBgp, GoBgp, Link
from tests.support.shared import vectors
from tests.support.tools import ROOT
from tests.support.waiting import wait_for

ROUTE = ("match", "route-distinguisher", "route-target")


def meaning(rule):
    """In FSv1, accept is the lack of any action."""
    actions = {k: v for k, v in rule.get("actions", {}).items() if k != "accept"}
    return json.dumps([*map(rule.get, ROUTE), actions], sort_keys=True)


def announcements():
    starts = ("gobgp global rib", "route flow", "announce flow")
    return [
        vector
        for vector in vectors("captured")
        if vector["input"].startswith(starts)
        and "flowspec" in vector["family"]
        and " del " not in vector["input"]
        and not vector["nlri_hex"].startswith("0000")
    ]


def test_captured_routes_are_imported_as_they_were_sent_or_reported():
    compared = 0
    for vector in announcements():
        found = Collection()
        READERS[detect(vector["input"])](vector["input"], found)
        if found.problems:
            # Besides the peers' own faults: ports with ICMP, a rule that matches nothing, IP in L2.
            refused = ("icmp type 8", "icmp type 1;", "icmp-type =", "port false", "tcp vid")
            assert vector["verdict"] == "wrong" or any(word in vector["input"] for word in refused)
            continue
        profile = "gobgp" if vector["sender"].startswith("GoBGP") else "standard"
        sent = Decoder(*dialect(profile, ()), four_octet_as=True)
        sent.read_messages(bytes.fromhex(vector["update_hex"]))
        ours, theirs = (
            {meaning(rule) for rule in tree_to_json(offline_schema(), tree)[FLOWSPEC]["rule"]}
            for tree in ({FLOWSPEC: {"rule": found.rules()}}, sent.tree(False))
        )
        assert theirs <= ours, vector["input"]
        compared += 1
    assert compared > 150


def agrees(client, rules):
    wait_for(lambda: len(client.filters()), equals=len(rules))
    assert sorted(meaning(each.data) for each in client.filters()) == sorted(map(meaning, rules))


def named(table, *components):
    """Each name of a table, with a destination of its own."""
    pairs = [(component, name) for component in components for name in table[component]]
    return [(f"198.18.0.{n}/32", component, name) for n, (component, name) in enumerate(pairs)]


def test_exabgp_configuration_and_every_name(node, client, tmp_path):
    tests = named(EXABGP, "protocol", "port", "icmp-type", "icmp-code", "tcp-flags", "fragment")
    routes = [
        f"match {{ destination {to}; {part} {name}; }} then {{ discard; }}"
        for to, part, name in tests
    ]
    routes += [
        "match { destination 192.0.2.1/32; port 1; port >5&<9; } then { action sample; mark 9; }",
        "next-hop 192.0.2.9; match { destination 192.0.2.2/32; } then { redirect-to-nexthop; }",
        "match { destination 192.0.2.3/32; } then { rate-limit 0; }",
        "match { destination 192.0.2.4/32; } then { extended-community [ redirect:64500:7 ]; }",
        "match { destination 192.0.2.5/32; } scope { interface-set [ transitive:input:64500:3"
        " non-transitive:output:64500:4 ]; } then { discard; }",
    ]
    flow = "".join(
        f"route r{n} {{\n{body}\n}}\n".replace("; ", ";\n") for n, body in enumerate(routes)
    )
    flat = "announce {\nipv4 {\nflow destination-ipv4 192.0.2.6/32 port =80 rate-limit 9600;\n}\n}"
    node.speak(neighbor("127.0.0.1", 65001))
    link = Link(node.address, node.asn, port=node.port, extra=f"flow {{\n{flow}}}\n{flat}")
    with ExaBgp(tmp_path, link) as peer:
        rules = imported((peer.folder / "exabgp.conf").read_text())
        assert len(rules) == len(routes) + 1
        agrees(client, rules)


def test_gobgp_commands_and_every_name(node, client, tmp_path):
    tests = named(GOBGP, "protocol", "tcp-flags", "fragment")
    routes = [
        f"match destination {to} {part} {name if name[1:] else name.upper()} then discard"
        for to, part, name in tests
    ]
    routes += [
        "match destination 192.0.2.1 port 80 '>= 1000' '& <2000' then rate-limit 0.5 as 7",
        "match destination 192.0.2.2 tcp-flags '=!SA' '&!R' then action terminal-sample",
        "match destination 192.0.2.3 then discard",
        "match destination 192.0.2.3 then mark 4",
    ]
    commands = [f"global rib -a ipv4-flowspec add {route}" for route in routes]
    commands.append(f"global rib del -a ipv4-flowspec {routes[0].removesuffix(' then discard')}")
    node.speak(neighbor("127.0.0.1", 65001))
    with GoBgp(tmp_path, Link(node.address, node.asn, port=node.port)) as peer:
        for command in commands:
            peer.cli(command)
        rules = imported("".join(f"gobgp {command}\n" for command in commands))
        assert len(rules) == len(routes) - 2
        wanted = sorted(map(meaning, rules))
        wait_for(lambda: sorted(meaning(each.data) for each in client.filters()), equals=wanted)


def test_bird_configuration(node, client, tmp_path):
    drop = "{ bgp_ext_community.add((generic, 0x80060000, 0)); }"
    components = [
        "port 1,3..5 || > 7 && < 10 || 20",
        "tcp flags 0x02/0x02, 0/0x10",
        "tcp flags 0x01/0x01 || 0x02/0x12 && !0/0x60",
        "fragment !is_fragment, !first_fragment",
        "fragment dont_fragment && !last_fragment || is_fragment",
        "proto = 17; dport 0x35 /* DNS */",
    ]
    routes = [
        f"flow4 {{ dst 192.0.2.{n}/32; {text}; }} {drop}" for n, text in enumerate(components)
    ]
    routes.append(
        "flow4 { dst 192.0.2.99/32; } { bgp_ext_community.add((generic, 0x80070000, 2));"
        " bgp_ext_community = add(bgp_ext_community, (generic, 0x80090000, 10)); }"
    )
    node.speak(neighbor("127.0.0.1", 65001))
    with Bird(tmp_path, Link(node.address, node.asn, port=node.port)) as peer:
        peer.originate(*routes)
        rules = imported((peer.folder / "bird.conf").read_text())
        assert len(rules) == len(routes)
        agrees(client, rules)


@pytest.mark.parametrize("example", ["exabgp.conf", "gobgp.sh", "bird.conf", "junos.txt"])
def test_an_example_is_imported_and_applied(node, client, example):
    output("apply", "-", stdin=output("import", ROOT / "examples/import" / example))
    limited = next(rule.data for rule in client.rules() if "ipv4" in rule.data["match"])
    assert limited["match"]["ipv4"] == {
        "destination-prefix": "203.0.113.7/32",
        "protocol": ["udp"],
        "source-port": ["123"],
        "packet-length": ["468-1500"],
    }
    assert limited["actions"] == {"rate-limit": {"bytes-per-second": "1250000"}}
