"""The commands that change a node: rule, apply, confirm and rollback."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.command import output, refusal
from tests.support.node import flowspec, leaves, neighbor, rule
from tests.support.peers import GoBgp, Link
from tests.support.waiting import wait_for

TO = "203.0.113.7/32"
NTP = ("--to", "203.0.113.7", "--protocol", "udp", "--source-port", "123")


def web(*ports, name="web"):
    """A rule without the `operation` attribute, as people write it in files."""
    match = f"<ipv4>{leaves(destination_prefix=TO, destination_port=ports)}</ipv4>"
    return f"<rule><name>{name}</name><match>{match}</match><actions><discard/></actions></rule>"


def apply(*rules, options=()):
    return output("apply", "-", *options, stdin=flowspec(*rules))


def test_a_rule_from_flags(client):
    added = json.loads(output("rule", "add", *NTP, "--rate", "10Mbit", "--for", "30m", "--json"))
    assert added["name"] == f"to-{TO}-protocol-udp-source-port-123"
    assert added["actions"] == {"rate-limit": {"bits-per-second": "10000000"}}
    left = datetime.fromisoformat(added["expires-at"]) - datetime.now(UTC)
    assert timedelta(minutes=25) < left <= timedelta(minutes=30, seconds=1)
    assert [entry["name"] for entry in json.loads(output("rule", "list", "--json"))] == [
        added["name"]
    ]
    deleted = json.loads(output("rule", "delete", added["name"], "--json"))
    assert deleted == {"deleted": [added["name"]]}
    assert client.rule_names() == []


def test_a_name_in_use_needs_replace(client):
    output("rule", "add", "a", *NTP, "--discard")
    again = ("rule", "add", "a", "--to", TO, "--port", "80,443", "--port", "8080", "--discard")
    assert "add --replace" in refusal(*again)
    output(*again, "--replace")
    wanted = {"destination-prefix": TO, "port": ["80", "443", "8080"]}
    assert client.rules("a")[0].data["match"] == {"ipv4": wanted}


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (["--discard"], 2, "say what to match"),
        (NTP, 2, "say what to do"),
        ([*NTP, "--to", "203.0.113.8", "--discard"], 2, "one --to"),
        ([*NTP, "--from", "2001:db8::1", "--discard"], 1, "either IPv4 or IPv6"),
        ([*NTP, "--rate", "10M"], 1, "with its unit"),
        ([*NTP, "--rate", "10Mb"], 1, "with its unit"),
        ([*NTP, "--discard", "--for", "soon"], 1, "not a duration"),
        ([*NTP, "--discard", "--port", ""], 1, "port"),
        (["--to", "", "--port", "80", "--discard"], 1, "destination-prefix"),
        (["--to", TO, "--protocol", "udpp", "--discard"], 1, "did you mean 'udp'"),
        ([*NTP, "--discard", "--redirect-vrf", "64500:1"], 1, "redirect"),
        (["--too", TO], 2, "--to"),
    ],
)
def test_wrong_flags_change_nothing(client, options, status, cause):
    assert cause in refusal("rule", "add", *options, status=status)
    assert client.rule_names() == []


def test_a_guard_objects_until_it_is_overridden(client):
    wide = ("rule", "add", "wide", "--protocol", "udp", "--discard")
    assert "guard" in refusal(*wide)
    output(*wide, "--override-guards")
    assert client.rule_names() == ["wide"]


def test_deleting_is_whole_or_not_at_all(client):
    apply(web(80))
    assert "no rule 'absent'" in refusal("rule", "delete", "web", "absent")
    assert client.rule_names() == ["web"]
    output("rule", "delete", "web", "absent", "--missing-ok")
    assert client.rule_names() == []


def test_names_and_comments_stay_text(client):
    name = "<a href='x'>\"]&\x9b31m"
    shown = output("rule", "add", name, *NTP, "--discard", "--comment", "one\ntwo\x9b")
    assert client.rule_names() == [name]
    assert "\x9b" not in shown + output("history") + output("show", "config")
    assert "one\\ntwo\\x9b" in output("history")
    output("rule", "delete", name)


def test_apply_never_adds_a_files_ports_to_those_of_the_node(client):
    apply(web(80), web(53, name="dns"))
    apply(web(443))
    assert client.rules("web")[0].data["match"]["ipv4"]["destination-port"] == ["443"]
    apply("<rule><name>web</name><enabled>false</enabled></rule>")
    assert {each.name: each.state for each in client.rules()} == {
        "web": "disabled",
        "dns": "active",
    }
    apply(web(443), options=["--replace"])
    assert {each.name: each.state for each in client.rules()} == {"web": "active"}


def test_a_refusal_by_the_node_points_into_the_file(client):
    apply(web(80))
    message = refusal(
        "apply", "-", stdin=flowspec(web(53, name="dns"), "\n\n", web(80, name="twin"))
    )
    assert message.startswith("flowconf: <stdin>:3: ")
    assert "'web'" in message
    assert client.rule_names() == ["web"]


@pytest.mark.parametrize("options", [[], ["--json"], ["--state"]])
def test_a_saved_configuration_applies(client, options):
    apply(web(80, 443), rule("six", "2001:db8::/32"))
    before, saved = client.get(config=True), output("show", "config", *options)
    output("rule", "delete", "web", "six")
    output("apply", "-", stdin=saved)
    assert client.get(config=True) == before


def test_a_dry_run_shows_the_updates_that_a_router_then_gets(node, client, tmp_path):
    with GoBgp(tmp_path, Link(node.address, node.asn)) as router:
        node.speak(neighbor(router.address, router.asn, port=router.port))
        node.wait_established(router.address)
        apply(web(53, name="dns"))
        preview = json.loads(apply(web(80), options=["--replace", "--dry-run", "--json"]))
        (updates,) = preview["neighbors"]
        assert [route["nlri"] for route in updates["announce"]] == ["090120cb007107058150"]
        assert [route["nlri"] for route in updates["withdraw"]] == ["090120cb007107058135"]
        assert sorted(change["operation"] for change in preview["changes"]) == ["create", "delete"]
        assert client.rule_names() == ["dns"]
        apply(web(80), options=["--replace"])
        wanted = [f"[destination: {TO}][destination-port: ==80]"]
        wait_for(lambda: list(router.received()), equals=wanted)
        assert "established" in output("show", "neighbours")
        assert "destination-port 80" in output("show", "filters")


def test_a_commit_that_is_not_confirmed_goes(client):
    apply(web(80), options=["--confirm", "10m"])
    assert "confirm" in refusal("rule", "add", *NTP, "--discard")
    assert json.loads(output("confirm", "--cancel", "--json")) == {"confirmed": False}
    assert client.rule_names() == []
    apply(web(80), options=["--confirm", "1s"])
    wait_for(client.rule_names, equals=[])
    assert "no commit waits" in refusal("confirm")


def test_rollback_undoes_the_latest_commit(client):
    apply(web(80))
    output("rule", "delete", "web", "--comment", "By mistake")
    assert json.loads(output("history", "--json"))[-1]["comment"] == "By mistake"
    output("rollback")
    assert client.rule_names() == ["web"]
    assert "999999" in refusal("rollback", 999999)
