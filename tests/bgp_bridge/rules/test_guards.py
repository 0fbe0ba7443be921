"""What the guards refuse at commit, and what the analysis finds."""

import random
import re
from ipaddress import ip_address

import pytest

from bgp_bridge.flow.matcher import Packet, RuleTable, Verdict
from bgp_bridge.northbound.backend import Bridge
from flowconf.model import schema
from nc_server.backend import Change
from nc_server.data import apply_edit, read_edit, validate
from nc_server.errors import DataError
from tests.support.command import refusal, run
from tests.support.manual import follow
from tests.support.node import bgp, deleted, flowspec, leaves, neighbor, rule
from tests.support.packets import el, tunnel
from tests.support.tools import ROOT

NODE, PEER, VICTIM = "192.0.2.1", "192.0.2.2", "203.0.113.7/32"
SPEAKING = bgp(
    leaves(**{"as": 65001}, router_id=NODE), neighbor(PEER, 65001, port=179, local_address=NODE)
)
ACCEPT, TCP = "<accept/>", leaves(protocol="tcp")
LATER, MUCH_LATER = "2100-01-01T00:00:00Z", "2101-01-01T00:00:00Z"


class Offline:
    """A backend that takes commits and opens nothing."""

    def __init__(self, *config):
        self.bridge, self.tree = Bridge(), {}
        self.commit(*config)

    def commit(self, *config, **change):
        after = self.tree
        for part in config:
            after = apply_edit(schema(), after, read_edit(schema(), part.encode()))
        validate(schema(), after)
        self.bridge.apply(self.bridge.prepare(Change(self.tree, after, **change)))
        self.tree = after

    def guard(self, *config, **change):
        """The guard that refuses a commit, or None if it is made."""
        try:
            self.commit(*config, **change)
        except DataError as error:
            self.error = error
            assert error.app_tag.startswith("guard-"), error.message
            return error.app_tag.removeprefix("guard-")
        return None


def matching(match, actions="<discard/>", name="r", **settings):
    return el("rule", el("match", match), el("actions", actions), name=name, **settings)


def v4(**nodes):
    return el("ipv4", **nodes)


def guards(*children, **settings):
    return flowspec(el("guards", *children, **settings))


@pytest.mark.parametrize(
    ("match", "guard"),
    [
        (v4(destination_prefix="0.0.0.0/0"), "bgp-session"),
        (v4(protocol="tcp"), "bgp-session"),
        (v4(destination_prefix="192.0.2.0/24"), "bgp-session"),
        (v4(destination_prefix=f"{NODE}/32", source_port="100-200"), "bgp-session"),
        (v4(destination_prefix=f"{NODE}/32", destination_port="1024-65535"), "bgp-session"),
        (v4(source_prefix=f"{PEER}/32", tcp_flags="syn"), "bgp-session"),
        (el("l2", v4(protocol="tcp"), vlan_id=7), "bgp-session"),
        (el("l2", ether_type="ipv4"), "bgp-session"),
        (v4(destination_prefix="192.0.2.0/24", protocol="udp"), None),
        (v4(destination_prefix=f"{NODE}/32", source_port=80, destination_port=80), None),
        (v4(destination_prefix=f"{NODE}/32", source_prefix="198.51.100.0/24"), None),
        (v4(destination_prefix=VICTIM, port=179), None),
        (v4(source_prefix="198.51.0.0/16"), None),
        (v4(source_prefix="198.50.0.0/15"), "prefix-floor"),
        (v4(protocol="udp", source_port=123), "prefix-floor"),
        (el("ipv6", destination_prefix="2001:db8::/32"), None),
        (el("ipv6", destination_prefix="2001:db8::/31"), "prefix-floor"),
        (el("ipv6", source_prefix="::1/128", source_offset=96), None),
        (el("ipv6", source_prefix="::1/128", source_offset=97), "prefix-floor"),
        (el("l2", source_mac="00:00:5e:00:53:01"), None),
        (el("l2", ether_type="arp", source_mac="00:00:00:00:00:00/8"), "prefix-floor"),
        (el("l2", vlan_id=7), None),
        (el("l2", ether_type="arp", vlan_id="!=7"), "prefix-floor"),
        (el("mpls", label=100), None),
        (el("mpls", exp=1), "prefix-floor"),
        (el("sfc", spi=7), None),
        (tunnel(el("vxlan", vni=7)), None),
        (tunnel("<vxlan/>", v4(destination_prefix=VICTIM)), None),
        (tunnel("<vxlan/>"), "prefix-floor"),
    ],
)
def test_a_discard_that_matches(match, guard):
    assert Offline(SPEAKING).guard(flowspec(matching(match))) == guard


@pytest.mark.parametrize(
    ("actions", "settings", "refused"),
    [
        (el("rate-limit", packets_per_second=9), {}, True),
        (el("rate-limit", packets_per_second=9) + "<continue/>", {}, True),
        (leaves(redirect_vrf="65001:1"), {}, True),
        (leaves(redirect_ip="198.51.100.1"), {}, True),
        ("<discard/>", {"starts_at": LATER}, True),
        (ACCEPT, {}, False),
        ("<sample/>" + leaves(mark_dscp=8), {}, False),
        ("<discard/>", {"enabled": "false"}, False),
        ("<discard/>", {"expires_at": "2001-01-01T00:00:00Z"}, False),
        ("<discard/>", {"override_guards": "true"}, False),
        ("<discard/>", {"route_distinguisher": "1:1", "route_target": "1:1"}, False),
    ],
)
def test_a_rule_for_the_neighbour_that(actions, settings, refused):
    config = flowspec(rule("r", f"{PEER}/32", actions, **settings))
    assert bool(Offline(SPEAKING).guard(config)) == refused


def test_the_error_names_the_guard_and_a_packet():
    node = Offline(SPEAKING)
    node.guard(flowspec(rule("r", "192.0.2.0/24")))
    assert node.error.message == (
        "guard bgp-session: the rule drops traffic and could match a BGP connection, for example "
        f"TCP from {PEER} to {NODE} port 179; narrow the rule, or set its override-guards"
    )


def test_check_refuses_the_outages_of_2013_and_2020():
    lengths = flowspec(rule("r", VICTIM, match=leaves(packet_length="99971-99985")))
    assert "65535" in refusal("check", "-", stdin=lengths)
    wildcard = flowspec(matching(v4(destination_prefix="0.0.0.0/0")))
    assert "guard prefix-floor" in refusal("check", "-", stdin=wildcard)
    assert "port 179" in refusal("check", "-", stdin=f"<config>{SPEAKING}{wildcard}</config>")


def test_an_action_chain_that_turns_harmful_is_checked():
    def chain(action):
        return el("action-chain", el("step", action, order=1), name="c")

    user = el("rule", el("match", v4(protocol="tcp")), name="r", action_chain="c")
    node = Offline(SPEAKING, flowspec(chain("<sample/>"), user))
    assert node.guard(flowspec(chain("<discard/>"))) == "bgp-session"


def keep(to="192.0.2.0/24", match=leaves(protocol="tcp", port=179), name="keep", **settings):  # noqa: B008
    return rule(name, to, settings.pop("actions", ACCEPT), match, **{"order": 10, **settings})


def drop(**settings):
    return rule("drop", "192.0.2.0/24", order=20, **settings)


TO_PEER = el("advertise-to", neighbor=PEER)


@pytest.mark.parametrize(
    ("rules", "lifted"),
    [
        ([keep(), drop()], True),
        ([keep(f"{NODE}/32"), keep(f"{PEER}/32", name="other"), drop()], True),
        ([keep(expires_at=LATER), drop(expires_at=LATER)], True),
        ([keep(extra=TO_PEER), drop(extra=TO_PEER)], True),
        ([keep(f"{NODE}/32"), drop()], False),
        ([keep(match=leaves(destination_port=179)), drop()], False),
        ([matching(v4(port=179), ACCEPT, order=10), drop()], False),
        ([keep(order=30), drop()], False),
        ([keep(enabled="false"), drop()], False),
        ([keep(actions="<sample/><continue/>"), drop()], False),
        ([keep(expires_at=LATER), drop(expires_at=MUCH_LATER)], False),
        ([keep(starts_at=LATER), drop()], False),
        ([keep(extra=TO_PEER), drop()], False),
        ([keep(route_distinguisher="1:1", route_target="1:1"), drop()], False),
        ([keep(), drop(allow_reordering="true")], False),
        ([keep(actions="<mark-dscp>48</mark-dscp>"), drop()], False),
        ([keep(community="no-advertise"), drop()], False),
        ([keep(community="no-export"), drop(community="65001:1")], False),
        ([keep(community=["no-export", "65001:1"]), drop(community="no-export")], True),
    ],
)
def test_an_earlier_accept(rules, lifted):
    assert (Offline(SPEAKING).guard(flowspec(*rules)) is None) == lifted


@pytest.mark.parametrize(
    "edit", [deleted("rule", name="keep"), keep(expires_at=LATER), keep(order=30), keep(VICTIM)]
)
def test_taking_the_accept_away_is_checked(edit):
    node = Offline(SPEAKING, flowspec(keep(), drop()))
    assert node.guard(flowspec(edit)) == "bgp-session"
    assert "rule 'drop'" in node.error.message

    assert node.guard(flowspec(edit), may_read=lambda path: ("rule", "drop") not in path)
    assert not re.search("drop|192", f"{node.error.message}{node.error.path}")
    assert node.guard(flowspec(edit, deleted("rule", name="drop"))) is None


EDGE = el(
    "node",
    name="e",
    address="203.0.113.7",
    user="admin",
    key_file="key",
    host_key=f"SHA256:{'A' * 43}",
)


@pytest.mark.parametrize(
    ("config", "guard"),
    [
        (bgp(neighbor("203.0.113.7", 65001)), "bgp-session"),
        (bgp(el("listen", address="203.0.113.7", port=179)), "bgp-session"),
        (f'<fleet xmlns="urn:flowconf:fleet">{EDGE}</fleet>', "bgp-session"),
        (guards(management_address="203.0.113.7"), "management-address"),
        (guards(protected_prefix="203.0.0.0/8"), "protected-prefix"),
        (guards(protected_prefix="198.51.100.0/24"), None),
        (bgp(neighbor("198.51.100.1", 65001)), None),
    ],
)
def test_protecting_more_checks_the_rules_that_are_there(config, guard):
    assert Offline(SPEAKING, flowspec(rule("r", VICTIM))).guard(config) == guard


def test_protected_traffic_in_both_directions():
    node = Offline(guards(protected_prefix="198.51.100.0/24"))
    from_there = rule("r", VICTIM, match=leaves(source_prefix="198.51.100.9/32"))
    assert node.guard(flowspec(from_there)) == "protected-prefix"
    assert node.guard(flowspec(matching(v4(source_prefix=VICTIM)))) == "protected-prefix"
    assert (
        node.guard(flowspec(keep("198.51.100.0/24", ""), matching(v4(source_prefix=VICTIM))))
        is None
    )


def test_without_a_local_address_this_node_could_be_anywhere():
    node = Offline(bgp(leaves(**{"as": 65001}, router_id=NODE), neighbor(PEER, 65001, port=1790)))
    assert node.guard(flowspec(rule("r", VICTIM))) is None
    assert node.guard(flowspec(matching(v4(source_prefix=VICTIM), name="attacker"))) is None
    assert node.guard(flowspec(matching(v4(source_prefix=f"{PEER}/32"), name="from")))
    ports = leaves(source_port=5000, destination_port=1790)
    assert node.guard(flowspec(rule("to", f"{PEER}/32", match=ports)))


def test_protected_macs_and_vlans():
    mac, other = "00:00:5e:00:53:01", "00:00:5e:00:53:02"
    node = Offline(guards(protected_mac=mac, protected_vlan=7))
    assert node.guard(flowspec(matching(el("l2", source_mac=mac)))) == "protected-mac"
    assert node.guard(flowspec(matching(el("l2", vlan_id="5-9")))) == "protected-vlan"
    assert node.guard(flowspec(matching(el("l2", vlan_id=7, source_mac=other)))) is None


def test_the_floor_can_be_moved():
    wide = flowspec(matching(v4(protocol="udp")))
    assert Offline(guards(el("prefix-floor", ipv4=0))).guard(wide) is None
    node = Offline(flowspec(rule("r", "203.0.113.0/24")))
    assert node.guard(guards(el("prefix-floor", ipv4=25))) == "prefix-floor"


def test_rule_zero_of_deny_needs_an_accept_for_the_sessions():
    node, deny = Offline(SPEAKING), flowspec(el("dataplane", interface="wan", rule_zero="deny"))
    assert node.guard(deny) == "bgp-session"
    assert node.guard(deny, flowspec(keep(expires_at=LATER))) == "bgp-session"
    assert node.guard(deny, flowspec(keep())) is None
    assert node.guard(bgp(neighbor("198.51.100.1", 65001))) == "bgp-session"
    assert node.guard(flowspec(deleted("rule", name="keep"))) == "bgp-session"
    assert (
        node.guard(guards(override_rule_zero="true"), flowspec(deleted("rule", name="keep")))
        is None
    )


def test_a_stored_rule_starts_and_stops_no_other_commit():
    node = Offline()
    node.commit(SPEAKING, flowspec(matching(v4(protocol="tcp"))), restored=True)
    assert node.guard(flowspec(rule("other", VICTIM))) is None


def test_the_neighbours_of_another_controller_are_protected_too():
    peers = [Offline(SPEAKING).tree]
    assert Offline().guard(flowspec(rule("r", f"{PEER}/32")), peers=peers) == "bgp-session"


@pytest.mark.parametrize(
    ("first", "second", "found"),
    [
        ({}, {}, {"shadowed-by": "first"}),
        ({"expires_at": MUCH_LATER}, {"expires_at": LATER}, {"shadowed-by": "first"}),
        ({"expires_at": LATER}, {}, None),
        ({"order": 30}, {}, None),
        ({"match": TCP}, {}, None),
        ({"match": TCP}, {"match": leaves(tcp_flags="syn")}, {"shadowed-by": "first"}),
        ({"actions": "<sample/><continue/>"}, {}, None),
        ({"enabled": "false"}, {}, None),
        ({"extra": TO_PEER}, {}, None),
    ],
)
def test_shadowing_in_status(first, second, found):
    rules = (
        rule("first", "203.0.113.0/24", **{"order": 10, **first}),
        rule("second", VICTIM, order=20, **second),
    )
    status = Offline(SPEAKING, flowspec(*rules)).bridge.flowspec.status
    assert status.full("second").get("analysis") == found
    assert "analysis" not in status.full("first")


def test_check_warns_and_succeeds():
    limit = el("rate-limit", packets_per_second=9)
    rules = flowspec(
        rule("short", "198.51.100.1/32", match=leaves(packet_length="1-19")),
        rule("wide", "198.51.100.128/25", order=10),
        rule("hidden", "198.51.100.129/32", order=20),
        rule("meter", "203.0.113.0/24", limit, TCP, order=10),
        rule("host", VICTIM, order=20),
    )
    status, out, err = run("check", "-", stdin=rules)
    assert (status, "ok, 5 rules" in out, len(err.splitlines())) == (0, True, 3)
    assert "rule 'short' can never match: packet-length is shorter" in err
    assert "rule 'hidden' is shadowed by rule 'wide'" in err
    assert "rule 'host' is withheld for rule 'meter'" in err


def test_the_page_does_what_it_shows(tmp_path, monkeypatch):
    follow("docs/guards.md", tmp_path, monkeypatch)
    blocks = re.findall("```xml\n(.*?)```", (ROOT / "docs/guards.md").read_text(), re.S)
    assert set(Offline(SPEAKING, *blocks).tree["flowconf-flowspec:flowspec"]) == {
        "guards",
        "rollout",
    }


def test_no_set_of_rules_that_is_committed_harms_a_session():
    rng, committed = random.Random(5), 0
    ends = [int(ip_address(each)) for each in (NODE, PEER)]
    session = [
        Packet(
            {"ip.version": 4, "ip.protocol": 6, "ip.fragment": 0, "tcp.flags": flags}
            | dict(zip(("ip.source", "ip.destination"), hosts, strict=True))
            | dict(zip(("transport.source-port", "transport.destination-port"), ports, strict=True))
        )
        for hosts in (ends, ends[::-1])
        for ports in ((179, 40000), (40000, 179))
        for flags in (0x02, 0x10)
    ]
    tests = {"port": 179, "source_port": ">1023", "tcp_flags": "syn", "source_prefix": f"{NODE}/32"}
    node = Offline(SPEAKING)
    for _ in range(250):
        number = rng.randrange(5)
        match = leaves(**{name: value for name, value in tests.items() if rng.random() < 0.2})
        to = rng.choice(("192.0.2.0/24", "192.0.2.0/30", f"{NODE}/32", f"{PEER}/32"))
        actions = rng.choice((ACCEPT, "<discard/>"))
        if node.guard(flowspec(rule(f"r{number}", to, actions, match, order=1 + number))):
            continue
        rules = sorted(node.bridge.flowspec.rules.rules.values())
        table = RuleTable((own.name, own.rule) for own in rules)
        assert {table.explain(packet).verdict for packet in session} == {Verdict.ACCEPT}, rules
        committed += actions != ACCEPT
    assert committed > 20
