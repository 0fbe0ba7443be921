"""`flowconf encode` and `flowconf decode`, with octets worked out from the specifications."""

import json

import pytest

from tests.support.command import output, refusal, run
from tests.support.tools import ROOT

OLD = ("--set", "fsv2-layout=draft-2021")
HTTPS = {"destination-prefix": "192.0.2.0/24", "protocol": ["tcp"], "destination-port": ["443"]}
COMPONENTS = "0118c00002 03028106 05039101bb"
L2 = {"ether-type": ["ipv4"], "source-mac": "00:11:22:33:44:55", "vlan-id": ["100"]}
L2VPN = {"route-distinguisher": "65000:2", "match": {"l2": L2}}
VXLAN = {
    "outer": {"ipv4": {"destination-prefix": "192.0.2.1/32"}},
    "vxlan": {"vni": ["5000"]},
    "inner": {"ipv4": {"protocol": ["tcp"]}},
}
MARKER = "ff" * 16
KEEPALIVE = f"{MARKER} 0013 04"


def plain(octets):
    return octets.replace(" ", "")


def configuration(*rules, **more):
    named = [{"name": f"r{n}", **rule} for n, rule in enumerate(rules, 1)]
    return json.dumps({"flowconf-flowspec:flowspec": {"rule": named, **more}})


def decoded(*arguments):
    return json.loads(output("decode", "--json", *arguments))


def only_rule(*arguments):
    (rule,) = decoded(*arguments)["flowconf-flowspec:flowspec"]["rule"]
    del rule["name"]
    return rule


@pytest.mark.parametrize(
    ("family", "options", "rule", "octets"),
    [
        ("ipv4-flowspec", (), {"match": {"ipv4": HTTPS}}, "0c 0118c00002 038106 059101bb"),
        (
            "ipv4-flowspec",
            (),
            {"match": {"ipv4": {"destination-port": ["8080-8888"]}}},
            "07 05 13 1f90 d5 22b8",
        ),
        (
            "ipv6-flowspec",
            (),
            {"match": {"ipv6": {"source-prefix": "::1:1234:5678:9800:0/104", "source-offset": 60}}},
            "09 02 68 3c 112345678980",
        ),
        (
            "ipv4-fsv2",
            (),
            {"order": 10, "match": {"ipv4": HTTPS}},
            f"001e 0000000a 0000000000000000 0001 000e {COMPONENTS}",
        ),
        (
            "ipv4-fsv2",
            OLD,
            {"order": 10, "identifier": 7, "match": {"ipv4": HTTPS}},
            f"001d 0000000a 00000007 0001 0011 0001f1 {COMPONENTS}",
        ),
        (
            "ipv4-fsv2",
            (*OLD, "--set", "fsv2-safi=250"),
            {"order": 10, "match": {"ipv4": HTTPS}},
            f"001d 0000000a 00000000 0001 0011 0001fa {COMPONENTS}",
        ),
        (
            "l2vpn-flowspec",
            (),
            L2VPN,
            "1d 0000fde800000002 0000 12 0103910800 0230001122334455 0803910064",
        ),
        (
            "l2vpn-flowspec",
            ("--profile", "gobgp"),
            L2VPN,
            "17 0000fde800000002 0e910800 0f06001122334455 158164",
        ),
        (
            "ipv4-tunnel-flowspec",
            (),
            {"match": {"tunnel": VXLAN}},
            "0018 0008 40 06 0120c0000201 07 0105a100138800 0001 03 038106",
        ),
    ],
)
def test_an_nlri_both_ways(family, options, rule, octets):
    options = ("--family", family, *options)
    printed = output("encode", *options, "-", stdin=configuration(rule))
    assert printed == f"r1 {family} {plain(octets)}\n"
    assert only_rule(*options, *octets.split()) == rule


@pytest.mark.parametrize(
    ("options", "step"),
    [
        ((), "c0221a ff01 03 00 0014 0000000a 00000000"),
        (OLD, "c02216 ff01 03 00 0010 000a 0000"),
        ((*OLD, "--set", "actions-in-nlri=true"), "0000000a 00000000 0002 0010 000a 0000"),
    ],
)
def test_an_update_holds_the_action_chain(options, step):
    steps = [{"order": 10, "rate-limit": {"packets-per-second": "600", "as": 2020}}]
    rule = {"order": 10, "match": {"ipv4": HTTPS}, "action-chain": "slow"}
    file = configuration(rule, **{"action-chain": [{"name": "slow", "step": steps}]})
    printed = output(
        "encode", "--update", "--json", "--family", "ipv4-fsv2", *options, "-", stdin=file
    )
    ((_, _, update),) = (line.values() for line in json.loads(printed))
    assert update.startswith(f"{MARKER}{len(update) // 2:04x}02")
    assert plain(f"{step} 000c 0008 000007e4 44160000") in update
    (chain,) = decoded(*options, update)["flowconf-flowspec:flowspec"]["action-chain"]
    assert chain["step"] == steps


@pytest.mark.parametrize("file", sorted(ROOT.glob("examples/rules/*.xml")), ids=lambda f: f.stem)
def test_what_decode_prints_encodes_to_the_same_updates(file):
    lines = [line.split() for line in output("encode", "--update", file).splitlines()]
    assert lines
    for family in {family for _, family, _ in lines}:
        updates = [update for _, each, update in lines if each == family]
        rules = output("decode", "-", stdin="\n".join(updates))
        again = output("encode", "--update", "--family", family, "-", stdin=rules)
        assert again.split()[2::3] == updates


def test_a_rule_that_cannot_be_said_is_named_and_the_others_are_printed():
    file = configuration({"match": {"ipv4": HTTPS}}, {"match": {"ipv4": {**HTTPS, "ttl": ["1"]}}})
    every = output("encode", "-", stdin=file).split()
    assert every[1::3] == ["ipv4-fsv2", "ipv4-flowspec", "ipv4-fsv2"]
    for options in (("--family", "ipv4-flowspec"), ("--family", "ipv4-fsv2", *OLD)):
        status, out, err = run("encode", *options, "-", stdin=file)
        assert (status, out.split()[::3]) == (1, ["r1"])
        assert "r2" in err and "has no ttl component" in err


def test_a_withdrawn_rule_is_disabled_and_other_messages_are_listed():
    withdrawal = f"{MARKER} 0023 02 0000 000c 800f09 0001 85 05 0118c00002"
    tree = decoded(KEEPALIVE, withdrawal)
    (rule,) = tree["flowconf-flowspec:flowspec"]["rule"]
    assert rule["enabled"] is False and "actions" not in rule
    first, second = tree["flowconf-messages:messages"]["message"]
    assert "keepalive" in first
    assert second["update"]["withdrawn"][0]["rule"] == [rule["name"]]


@pytest.mark.parametrize("text", ["05:01:18:C0:00:02", "0x05, 0x01, 0x18c00002", "0501\n18c00002"])
def test_hex_as_other_tools_print_it(text):
    match = only_rule("--family", "ipv4-flowspec", text)["match"]
    assert match == {"ipv4": {"destination-prefix": "192.0.2.0/24"}}


@pytest.mark.parametrize(
    ("arguments", "cause", "status"),
    [
        (("050118c00002",), "give --family", 1),
        (("--family", "ipv4-flowspec", "080118c00002 638101"), "no component type 99", 1),
        (("--family", "ipv4-flowspec", "060118c00002"), "runs past the end", 1),
        (("--family", "ipv4-flowspec", "05zz"), "not a hex digit", 1),
        (("--family", "ipv4-flowspec", "050"), "each octet needs two", 1),
        (
            ("--family", "ipv4-fsv2", f"001d 0000000a 00000000 0001 0011 0001f1 {COMPONENTS}"),
            "TLV",
            1,
        ),
        ((KEEPALIVE, MARKER), "message 2: it is cut short", 1),
        (("--family", "ipv4-flowspek", "00"), "did you mean 'ipv4-flowspec'", 2),
        (("--profile", "gobpg", KEEPALIVE), "did you mean 'gobgp'", 2),
        (("--set", "fsv2-layout=2021", KEEPALIVE), "draft-2021", 2),
        (("--set", "fsv2-safi=133", KEEPALIVE), "fsv2-safi", 2),
    ],
)
def test_what_decode_refuses(arguments, cause, status):
    assert cause in refusal("decode", *arguments, status=status)
