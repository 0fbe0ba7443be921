"""What the status says, and what packets do, when a filter or the host is not as it should be."""

import ctypes
import subprocess
import sys
from contextlib import asynccontextmanager

import pytest
from scapy.contrib.mpls import MPLS
from scapy.layers.l2 import Dot1AD, Dot1Q

from bgp_bridge.northbound.dataplane import JOURNAL, Dataplane
from bgp_bridge.northbound.flowspec import Flowspec
from bgp_bridge.speaker.speaker import Speaker
from flowconf.model import schema
from nc_server.backend import Change
from nc_server.data import read_config
from tests.support import packets as p
from tests.support.node import flowspec
from tests.support.packets import el
from tests.support.tools import ROOT, require
from tests.support.waiting import eventually

HOST = el("ipv4", destination_prefix="192.0.2.1/32")
TAGGED = el("l2", HOST, vlan_id=20)
FRAME = p.ether() / Dot1Q(vlan=20) / p.ip4() / p.udp()
PUSH = el("vlan", first_operation="push", first_vlan_id=7)
DISCARD = "<discard/>"


def rule(name, match, actions="", *more, **settings):
    body = (el("match", match), el("actions", actions), *more)
    return el("rule", *body, name=name, **settings)


class Edge:
    """The two parts that enforce own rules, and the little that they need of a server."""

    def __init__(self, folder):
        self.state_dir, self.notified, self._tree = folder, [], {}
        speaker = Speaker()
        self.rules = Flowspec(speaker, lambda _: None)
        self.plane = Dataplane(speaker, self.rules)

    def watched(self):
        return True

    def state_changed(self, path):
        pass

    def notify(self, name, body, subject=()):
        self.notified.append(body())

    def configure(self, *children, interface="in", extra="", **settings):
        xml = flowspec(*children, el("dataplane", extra, interface=interface, **settings))
        change = Change(self._tree, read_config(schema(), xml.encode()))
        for apply in [part.prepare(change) for part in (self.rules, self.plane)]:
            apply()
        self._tree = change.after

    def shown(self, name):
        return self.rules.status.full(name)["installation"]

    async def settled(self, **states):
        await eventually(
            lambda: {name: self.shown(name)["state"] for name in states}, equals=states
        )
        return [self.shown(name) for name in states]

    def state(self):
        (provider,) = self.plane.state().values()
        return provider()


@asynccontextmanager
async def running(folder, *children, **settings):
    edge = Edge(folder)
    edge.configure(*children, **settings)
    for part in (edge.rules, edge.plane):
        await part.start(edge)
    try:
        yield edge
    finally:
        for part in (edge.rules, edge.plane):
            await part.stop()


@pytest.fixture
async def wire(rig):
    """The rig's interfaces, with the table left to the node."""
    rig.release()

    def passed(frame):
        rig.sender.send(frame)
        return next(iter(rig.receiver.frames()), None)

    rig.passed = passed
    return rig


@pytest.mark.parametrize(
    ("mode", "state", "results", "dscp"),
    [
        ("stop", "partial", ["applied", "failed", "skipped"], 10),
        ("continue", "partial", ["applied", "failed", "applied"], 20),
        ("roll-back", "failed", ["rolled-back", "failed", "skipped"], 0),
    ],
)
async def test_the_failure_mode_decides_the_rest(wire, tmp_path, mode, state, results, dscp):
    steps = (
        el("chain-operation", on_failure=mode),
        "<mark-dscp>10</mark-dscp>",
        PUSH,
        "<mark-dscp>20</mark-dscp>",
    )
    chain = el(
        "action-chain", *(el("step", each, order=n) for n, each in enumerate(steps)), name="c"
    )
    async with running(tmp_path, chain, rule("r", TAGGED, action_chain="c")) as edge:
        (shown,) = await edge.settled(r=state)
        assert shown["reason"] == shown["action"][3]["reason"] == "VLAN push is not supported"
        assert [step["result"] for step in shown["action"].values()][1:] == results
        await eventually(lambda: edge.state().get("installed-filters"), equals=int(dscp > 0))
        assert wire.passed(FRAME) == bytes(
            p.ether() / Dot1Q(vlan=20) / p.ip4(tos=dscp << 2) / p.udp()
        )


async def test_tags_and_labels_are_rewritten_and_frames_copied(wire, tmp_path):
    def tags(outer, inner):
        return p.ether() / outer / inner / p.ip4()

    def labelled(link, **top):
        return link / MPLS(s=0, ttl=9, **top) / MPLS(label=99) / p.ip4()

    retag = el(
        "vlan",
        first_operation="rewrite-outer",
        first_pcp=5,
        second_operation="rewrite-inner",
        second_vlan_id=300,
        second_dei="true",
    )
    swap = el("mpls-label", order=1, operation="swap", label=2000, exp=5)
    async with running(
        tmp_path,
        rule("vlan", el("l2", vlan_id=1), retag),
        rule("tpid", el("l2", vlan_id=2), el("tpid", outer=0x88A8) + "<copy/>"),
        rule("swap", el("mpls", label="top:16"), swap),
        rule("goes", el("l2", vlan_id=3), retag + "<continue/>"),
        copy_interface="copy",
    ) as edge:
        await edge.settled(vlan="installed", tpid="installed", swap="installed", goes="failed")
        rewritten = tags(Dot1Q(vlan=1, prio=5), Dot1Q(vlan=300, dei=1))
        assert wire.passed(tags(Dot1Q(vlan=1), Dot1Q(vlan=9, prio=1))) == bytes(rewritten)
        original = tags(Dot1Q(vlan=2), Dot1Q(vlan=9))
        assert wire.passed(original) == bytes(tags(Dot1AD(vlan=2), Dot1Q(vlan=9)))
        assert wire.copies.frames() == [bytes(original)]
        for link in (p.ether(), p.ether() / Dot1Q(vlan=9), p.ether() / Dot1AD(vlan=9) / Dot1Q()):
            assert wire.passed(labelled(link, label=16)) == bytes(labelled(link, label=2000, cos=5))


NRP = el("ipv6", el("nrp", id=9), destination_prefix="2001:db8:2::/64")
TOO_FAR = el(
    "ipv6",
    el("payload", base="ip-payload", offset=65500, content="01"),
    destination_prefix="2001:db8:2::/64",
)


@pytest.mark.parametrize(
    ("match", "reason"),
    [(NRP, "cannot find an NRP ID"), (TOO_FAR, "nftables refused it: Numerical")],
)
async def test_a_bad_rule_blocks_no_other_unless_it_is_an_accept(wire, tmp_path, match, reason):
    def rules(actions):
        return (
            rule("before", el("ipv6", destination_prefix="2001:db8:2::2/128"), DISCARD, order=1),
            rule("bad", match, actions, order=2),
            rule("over", el("ipv6", destination_prefix="2001:db8:2::/48"), DISCARD, order=3),
            rule("apart", HOST, DISCARD, order=4),
        )

    others = {"before": "installed", "apart": "installed"}
    async with running(tmp_path, *rules(DISCARD)) as edge:
        bad, *_ = await edge.settled(bad="failed", over="installed", **others)
        assert reason in bad["reason"] and wire.passed(p.v6()) is None
        edge.configure(*rules("<accept/>"))
        held, *_ = await edge.settled(over="failed", bad="failed", **others)
        assert "an earlier accept that overlaps it cannot be installed" in held["reason"]
        await eventually(lambda: wire.passed(p.v6()))
        edge.configure(*rules(DISCARD))
        await edge.settled(over="installed")
        edge.configure(*rules("<mark-dscp>8</mark-dscp>"))
        await edge.settled(over="failed", bad="failed", **others)
        edge.configure(*rules("<accept/>")[::2])
        await edge.settled(over="installed")
        assert wire.passed(p.v6()) is None


async def test_new_actions_are_pending_until_the_kernel_has_them(wire, tmp_path):
    def limited(rate):
        return rule("r", HOST, el("rate-limit", packets_per_second=rate))

    def passing():
        return sum(bool(wire.passed(p.v4())) for _ in range(10))

    async with running(tmp_path, limited(0.01)) as edge:
        await edge.settled(r="installed")
        assert passing() == 1
        edge.configure(limited(1000))
        assert edge.shown("r")["state"] == "pending"
        await edge.settled(r="installed")
        assert (passing(), edge.shown("r")["packets"]) == (10, 20)
        edge.configure(limited("2e9"))
        await edge.settled(r="failed")
        await eventually(
            lambda: edge.notified[-1]["status"]["installation"]["state"], equals="failed"
        )


async def test_a_dependent_chain_waits_for_all_its_rules(wire, tmp_path):
    members = [
        rule(name, el("ipv4", destination_prefix=f"192.0.2.{item}/32"), DISCARD, place)
        for item, name in enumerate("ab", 1)
        for place in [el("dependent-chain", id=1, count=2, item=item)]
    ]
    async with running(tmp_path, *members) as edge:
        await edge.settled(a="installed", b="installed")
        assert wire.passed(p.v4()) is None
        edge.configure(members[0])
        await edge.settled(a="pending")
        await eventually(lambda: wire.passed(p.v4()))


async def test_rule_zero_and_unreadable_packets(wire, tmp_path):
    deep = p.ether() / Dot1Q() / Dot1Q() / Dot1Q() / p.ip4(dst="192.0.2.9")
    frames, accept = (p.v4(), p.v4(dst="192.0.2.9"), p.STP, deep), rule("r", HOST, "<accept/>")
    async with running(tmp_path, accept, rule_zero="deny") as edge:
        await edge.settled(r="installed")
        assert [bool(wire.passed(frame)) for frame in frames] == [True, False, True, True]
        edge.configure(accept, unreadable_packets="deny")
        await edge.settled(r="installed")
        assert [bool(wire.passed(frame)) for frame in frames] == [True, True, True, False]
        assert edge.state()["unreadable"]["packets"] == 2


async def test_a_missing_interface_fails_and_recovers(wire, tmp_path):
    async with running(tmp_path, rule("r", HOST, DISCARD), interface=["in", "late"]) as edge:
        for _ in range(2):
            (shown,) = await edge.settled(r="failed")
            assert shown["reason"] == "interface late does not exist; it is in force on in"
            assert wire.passed(p.v4()) is None
            wire.space.ip("link add late type veth peer name far")
            await edge.settled(r="installed")
            assert 'device "late"' in wire.space.run("nft", "list table netdev flowconf")
            wire.space.ip("link delete late")
        assert edge.state()["repairs"] == 0


async def test_a_missing_nft_fails_and_recovers(wire, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    async with running(tmp_path, rule("r", HOST, DISCARD)) as edge:
        (shown,) = await edge.settled(r="failed")
        assert (
            shown["reason"] == edge.state()["fault"] == "nft is not on the PATH: install nftables"
        )
        (tmp_path / "nft").symlink_to(require("nft"))
        await edge.settled(r="installed")
        assert wire.passed(p.v4()) is None


def set_net_admin(effective):
    """Switch this thread's CAP_NET_ADMIN off or on."""
    libc, header, sets = (
        ctypes.CDLL(None),
        (ctypes.c_uint32 * 2)(0x20080522),
        (ctypes.c_uint32 * 6)(),
    )
    assert libc.capget(header, sets) == 0
    sets[0] = sets[0] & ~(1 << 12) | effective << 12
    assert libc.capset(header, sets) == 0


async def test_a_missing_privilege_fails_and_recovers(wire, tmp_path):
    async with running(tmp_path, rule("r", HOST, DISCARD)) as edge:
        set_net_admin(False)
        try:
            assert "CAP_NET_ADMIN" in (await edge.settled(r="failed"))[0]["reason"]
        finally:
            set_net_admin(True)
        await edge.settled(r="installed")


async def test_a_second_node_leaves_the_table_to_the_first(wire, tmp_path_factory):
    async with running(tmp_path_factory.mktemp("a"), rule("r", HOST, DISCARD)) as first:
        await first.settled(r="installed")
        async with running(tmp_path_factory.mktemp("b"), rule("r", HOST, "<accept/>")) as second:
            assert "another flowconf" in (await second.settled(r="failed"))[0]["reason"]
            assert wire.passed(p.v4()) is None


async def test_a_strange_table_is_replaced(wire, tmp_path):
    wire.space.nft(
        "table netdev flowconf { flags dormant; chain inbound { drop; };"
        ' chain x { type filter hook ingress device "in" priority 0; policy drop; }; }'
    )
    async with running(tmp_path, rule("r", HOST, DISCARD)) as edge:
        await edge.settled(r="installed")
        assert (wire.passed(p.v4()), bool(wire.passed(p.v6()))) == (None, True)
        wire.space.nft("add table netdev flowconf { flags dormant; }")
        await eventually(lambda: edge.state()["repairs"], equals=1)
        await edge.settled(r="installed")
        assert wire.passed(p.v4()) is None


async def test_retained_filters_go_at_the_timer_and_the_table_with_the_configuration(
    wire, tmp_path
):
    async with running(tmp_path, rule("r", HOST, DISCARD)) as edge:
        await edge.settled(r="installed")
    # A line as for a received filter, and one that a crash cut short.
    (tmp_path / JOURNAL).write_text(
        '["x", 1, "", "f_x", null, [["drop"], [], [], [], [], null]]\n["y", 1'
    )
    edge = Edge(tmp_path)
    edge.configure(restart_time=600)
    edge.plane._relearned = lambda: False
    await edge.plane.start(edge)
    await eventually(lambda: wire.passed(p.v6()), equals=None)
    edge.configure(restart_time=1)
    await eventually(lambda: wire.passed(p.v6()))
    await edge.plane.stop()
    async with running(tmp_path, interface=None):
        await eventually(lambda: not (tmp_path / JOURNAL).exists())
    assert wire.space.run("nft", "list tables") == "table netdev witness\n"


_UNPRIVILEGED = """
import asyncio
from bgp_bridge.dataplane.compiler import Compiled, Key, Template
from bgp_bridge.dataplane.kernel import Kernel
from bgp_bridge.dataplane.ruleset import Builder
from bgp_bridge.dataplane.settings import Settings, Site
from nc_server import pacing

async def main():
    text = Template(('counter name "$" drop',), (), (), (), (), None)
    names = enumerate(f"f{n}" for n in range(1500))
    filters = {name: Compiled(n, b"", name, name, Key(0, 32, 32, n), text) for n, name in names}
    ruleset = Builder(pacing.pause).build(filters, Site(Settings(frozenset({"lo"})), {"lo": 1}))
    kernel = Kernel(pacing, print)
    print(await kernel.load(ruleset), kernel.loaded is ruleset, kernel.count("f1499"))

asyncio.run(main())
"""


def test_a_user_namespace_takes_a_large_table_in_parts():
    command = [require("unshare"), "--user", "--map-root-user", "--net", sys.executable]
    done = subprocess.run([*command, "-c", _UNPRIVILEGED], cwd=ROOT, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("{} True (0, 0)\n", "")


async def test_a_change_that_hides_behind_a_large_load_is_undone(wire, tmp_path, monkeypatch):
    wrapper, once = tmp_path / "nft", tmp_path / "once"
    nft = require("nft")
    wrapper.write_text(
        f'#!/bin/sh\n{nft} "$@" || exit\n'
        f"[ -e {once} ] || {{ : > {once}; {nft} flush table netdev flowconf; }}\n"
    )
    wrapper.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr("bgp_bridge.dataplane.kernel._MOST_ANNOUNCED", 0)
    async with running(tmp_path, rule("r", HOST, DISCARD)) as edge:
        await edge.settled(r="installed")
        assert once.exists() and wire.passed(p.v4()) is None
