"""A controller follows real edges. Their kernel is a stand-in, so that it can give any answer.

`near` is a neighbour in both versions. It reflects to `far`, which speaks FSv1 alone.
"""

import asyncio
import json
import re
import threading
import time

import pytest
from lxml import etree

from bgp_bridge.northbound.backend import Bridge
from flowconf.client import Document, NotInstalled, connect
from flowconf.locations import ADDRESS_FILE
from nc_server.server import Server
from tests.support.action_vectors import IN_COMMUNITIES
from tests.support.command import output, refusal
from tests.support.fleet import fleet, followed, on_nodes
from tests.support.node import FSV1, FSV2, Node, bgp, deleted, flowspec, join, leaves, rule
from tests.support.tools import ROOT
from tests.support.waiting import TIMEOUT, wait_for
from tests.support.yanglint import OUR_MODULES, complaints, yanglint

KINDS = ("ipv4-vpn", "ipv6-vpn", "l2", "l2vpn")
ALL_FSV1 = (*FSV1, *(f"{k}-flowspec" for k in (*KINDS, "ipv4-tunnel", "ipv6-tunnel", "l2-tunnel")))
ALL_FSV2 = (*FSV2, *(f"{kind}-fsv2" for kind in (*KINDS, "sfc", "sfc-vpn")))
CLIENT = "<route-reflector-client>true</route-reflector-client>"
MARK = "<mark-dscp>8</mark-dscp>"
EVERYWHERE = {"far": "installed", "near": "installed"}
TARGET = "203.0.113.7/32"


class InProcess(Node):
    """A node on a loop of this process, whose filters all have the state `answer`."""

    loop = None

    def start(self):
        self.bridge = Bridge()
        self.answer = {"state": "installed", "packets": 0, "bytes": 0}
        self.server = Server(self.bridge, self.state_dir, ("127.0.0.1", self.netconf_port))
        self._run(self.server.start())
        (self.state_dir / ADDRESS_FILE).write_text(f"127.0.0.1:{self.netconf_port}\n")
        return self

    def stop(self):
        self._session = None
        self._run(self.server.stop())

    def installation(self, entry):
        return {"state": "failed", "reason": "no room"} if entry.id == self.failing else self.answer

    def enforce(self, state="installed", reason=None, packets=0, failing=None):
        async def tell():
            self.failing = failing
            counters = {"packets": packets, "bytes": 100 * packets}
            self.answer = {"state": state} | ({"reason": reason} if reason else counters)
            self.bridge.flowspec.filter_state.enforcer = self
            self.bridge.flowspec.events.changed([f.id for f in self.bridge.flowspec.filters])

        self._run(tell())

    def _run(self, job):
        return asyncio.run_coroutine_threadsafe(job, self.loop).result(120)


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    InProcess.loop = loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    folder = tmp_path_factory.mktemp("fleet")
    controller, near, far = nodes = [InProcess(folder, f"127.0.0.{n}").start() for n in (2, 3, 4)]
    join(controller, near, ALL_FSV1 + ALL_FSV2, listener_extra=CLIENT)
    join(far, near, ALL_FSV1, listener_extra=CLIENT)
    yield nodes
    for node in nodes:
        node.stop()
    loop.call_soon_threadsafe(loop.stop)
    thread.join()


@pytest.fixture
def controller(network, monkeypatch, caplog):
    controller, near, far = network
    monkeypatch.setenv("FLOWCONF_STATE_DIR", str(controller.state_dir))
    near.enforce()
    far.enforce()
    nodes = followed("near", near, via=near.address), followed("far", far)
    controller.commit(fleet(leaves(counter_interval=1), *nodes))
    yield controller
    remove = 'xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0" nc:operation="remove"'
    controller.commit(f'<flowspec xmlns="urn:flowconf:flowspec" {remove}/>')
    wait_for(lambda: near.filters() + far.filters(), equals=[])
    assert not [record for record in caplog.get_records("call") if record.exc_info]


@pytest.fixture
def client(controller):
    with connect(state_dir=controller.state_dir) as client:
        yield client


def words(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_states_reasons_and_counters_add_up_under_the_rule(network, controller, client):
    _, near, far = network
    controller.commit(flowspec(rule("ntp", TARGET)))
    assert client.wait_installed("ntp", timeout=TIMEOUT) == ["ntp"]
    near.enforce(packets=3)
    far.enforce(packets=4)
    counters = {"far": (4, 400), "near": (3, 300)}
    wait_for(lambda: on_nodes(client, "ntp", "packets", "bytes"), equals=counters)
    status = client.rules("ntp")[0].fleet
    assert (status.summary, status.packets, status.bytes) == ("installed on 2 of 2", 7, 700)
    assert "2 of 2 nodes 7 700" in words(output("show", "rules"))[1]

    far.enforce("failed", "VLAN push is not supported")
    summary = "installed on 1 of 2; far: VLAN push is not supported"
    wait_for(lambda: client.rules("ntp")[0].fleet.summary, equals=summary)
    status = client.rules("ntp")[0].fleet
    assert (status.totals, status.packets) == ({"installed": 1, "failed": 1}, 3)
    assert words(output("show", "rules", "ntp"))[-2:] == [
        "ntp far failed - - VLAN push is not supported",
        "ntp near installed 3 300 -",
    ]
    rows = [line.split() for line in output("show", "nodes").splitlines()[1:]]
    assert [(row[0], row[2], *row[-3:]) for row in rows] == [
        ("far", "connected", "1", "0", "1"),
        ("near", "connected", "2", "1", "0"),
    ]
    ours = (top for top in controller.session.get().data_ele if "urn:flowconf:" in top.tag)
    assert complaints("".join(etree.tostring(top).decode() for top in ours), "data") == ""


def test_apply_waits_and_says_where_not(network, controller):
    _, near, far = network
    file = flowspec(rule("ntp", TARGET), rule("off", "203.0.113.8/32", enabled="false"))
    assert output("apply", "-", "--wait", stdin=file).splitlines()[1:] == [
        "Installed everywhere: 1 rule.",
        "Not active, and installed nowhere: 1 rule.",
    ]
    far.enforce("failed", "no room")
    add = ("rule", "add", "dns", "--to", "203.0.113.9", "--discard")
    # Each node has given its answer, so this does not take the hour.
    assert refusal(*add, "--wait-timeout", "1h") == (
        "flowconf: committed, but not in effect. rule 'dns': installed on 1 of 2; far: no room\n"
    )
    far.enforce()
    near.enforce("pending", "the kernel is slow")
    changed = flowspec(rule("ntp", TARGET, MARK))
    assert "rule 'ntp': installed on " in refusal("apply", "-", "--wait-timeout=1", stdin=changed)
    near.enforce()
    assert json.loads(output("apply", "-", "--wait", "--json", stdin=changed))["installed"] == [
        "ntp"
    ]
    assert "nothing to --wait" in refusal("apply", "-", "--wait", "--dry-run", stdin=file, status=2)


def test_apply_waits_through_a_trial(network, controller, client):
    _, near, far = network
    canary = InProcess(controller.folder, "127.0.0.5").start()
    try:
        join(controller, canary)
        trial = f"<rollout><canaries>{leaves(neighbor=canary.address)}</canaries>{{}}</rollout>"
        controller.commit(
            fleet(followed("far", far, via=near.address)),
            flowspec(trial.format(leaves(soak_time=3))),
        )
        # Every node has `withheld` for longer than a final answer is waited out.
        began, file = time.monotonic(), flowspec(rule("ntp", TARGET))
        assert "Installed everywhere" in output("apply", "-", "--wait-timeout=2m", stdin=file)
        assert time.monotonic() - began >= 3

        controller.commit(flowspec(trial.format(leaves(soak_time=600))))
        controller.commit(file := flowspec(rule("dns", "203.0.113.9/32")))
        wait_for(lambda: controller.status("dns")["rollout"]["state"], equals="soaking")
    finally:
        canary.stop()
    assert "the rule is held" in refusal("apply", "-", "--wait-timeout=1h", stdin=file)
    controller.commit(
        flowspec(deleted("rollout")), bgp(deleted("neighbor", address=canary.address))
    )


def test_the_snippets_of_the_manual(network, controller, client, tmp_path, monkeypatch, capsys):
    _, _, far = network
    page = (ROOT / "docs" / "fleet.md").read_text()
    script, program = (
        re.search(f"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("sh", "python")
    )
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rules.xml").write_text(flowspec(rule("ntp", TARGET)))
    for command in script.split("&&"):
        output(*command.split()[1:])
    far.enforce("failed", reason := "VLAN push is not supported")
    wait_for(lambda: on_nodes(client, "ntp")["far"], equals="failed")
    exec(program, {"node": client, "NotInstalled": NotInstalled})
    problems, on_far, on_near, connections = capsys.readouterr().out.splitlines()
    assert problems == str({"ntp": f"installed on 1 of 2; far: {reason}"})
    assert (on_far, on_near.split()[:2]) == (f"far failed {reason} None", ["near", "installed"])
    assert connections == str([("far", "connected"), ("near", "connected")])


def test_waiting_on_a_node_with_no_edges_and_no_data_plane_fails(network, controller):
    controller.commit(fleet(deleted("node", name="near"), deleted("node", name="far")))
    error = refusal("apply", "-", "--wait", stdin=flowspec(rule("ntp", TARGET)))
    assert "no edge node is configured, and this node has no data plane" in error
    assert output("show", "nodes") == "No edge nodes.\n"


def test_every_example_is_found_on_the_node_that_can_take_it(controller, client):
    for example in sorted((ROOT / "examples" / "rules").glob("*.xml")):
        client.apply(example, replace=True)

        def lacking():
            active = (each for each in client.rules() if each.state == "active")
            found = {each.name: each.fleet.nodes[1] for each in active}
            assert found
            return {name: near for name, near in found.items() if near.state != "installed"}

        wait_for(lacking, equals={})


def test_each_change_of_actions_is_followed(controller, client):
    """The edge sends only the leaves that differ, so each must be put in its place."""
    alone = ("<chain-operation", "<interface-set", "<unknown", "<sfc-classifier")
    actions = [vector.xml for vector in IN_COMMUNITIES if not vector.xml.startswith(alone)]
    assert len(actions) > 10
    for xml in (*actions, "<accept/>", f"<sample/>{MARK}"):
        client.apply(Document(flowspec(rule("ntp", TARGET, xml))))
        wait_for(lambda: on_nodes(client, "ntp")["near"], equals="installed")
    assert {node.connection for node in client.nodes()} == {"connected"}


def test_an_edge_that_keeps_other_actions_is_not_counted(network, controller, client):
    _, _, far = network
    far.commit(flowspec(rule("mine", TARGET, version="fsv1")))
    controller.commit(flowspec(rule("ntp", TARGET, version="fsv2")))
    wait_for(lambda: on_nodes(client, "ntp"), equals=EVERYWHERE)
    controller.commit(flowspec(rule("ntp", TARGET, MARK, version="fsv2")))
    assert on_nodes(client, "ntp")["far"] == "different"
    wait_for(lambda: on_nodes(client, "ntp")["near"], equals="installed")
    far.commit(flowspec(deleted("rule", name="mine")))
    wait_for(lambda: on_nodes(client, "ntp")["far"], equals="absent")


def test_derived_routes_add_to_the_counters_of_their_rule(network, controller, client):
    _, _, far = network
    trusted = "<source-prefix>198.51.100.0/24</source-prefix>"
    first = rule("trusted", "203.0.113.0/24", "<accept/>", trusted, order=10)
    controller.commit(flowspec(first, rule("flood", TARGET, order=20)))
    far.enforce(packets=5)
    # The edge that has only FSv1 holds the accept twice: as it is, and narrowed to the target.
    wait_for(
        lambda: on_nodes(client, "trusted", "state", "packets")["far"], equals=("installed", 10)
    )
    wait_for(lambda: on_nodes(client, "flood", "state", "packets")["far"], equals=("installed", 5))


def test_a_derived_route_that_fails_raises_a_notification_of_its_rule(network, controller, client):
    _, _, far = network
    trusted = "<source-prefix>198.51.100.0/24</source-prefix>"
    first = rule("trusted", "203.0.113.0/24", "<accept/>", trusted, order=10)
    controller.commit(flowspec(first, rule("flood", TARGET, order=20)))
    client.wait_installed("trusted", "flood", timeout=TIMEOUT)
    (derived,) = (f["id"] for f in far.filters() if f["nlri"].startswith("0b0120cb007107"))
    with controller.connect() as session:
        session.create_subscription()
        far.enforce(failing=derived)
        while "derived from it is failed" not in (
            event := session.take_notification(timeout=TIMEOUT).notification_xml
        ):
            pass
    assert ">trusted<" in event


def test_limited_and_withheld_rules(network, controller, client):
    _, near, far = network
    other = '<neighbor xmlns="urn:flowconf:bgp">{}</neighbor>'.format(
        leaves(address="127.0.0.9", peer_as=65001, passive="true", family=FSV1)
    )
    limit = "<advertise-to><neighbor>127.0.0.9</neighbor></advertise-to>"
    controller.commit(
        f'<bgp xmlns="urn:flowconf:bgp">{other}</bgp>', flowspec(rule("ntp", TARGET, extra=limit))
    )
    wait_for(lambda: on_nodes(client, "ntp"), equals={"far": "absent", "near": "out-of-scope"})
    assert client.rules("ntp")[0].fleet.summary.endswith("set the node's 'via'")
    controller.commit(fleet(followed("far", far, via=near.address)))
    with pytest.raises(NotInstalled, match="it is meant for no edge node"):
        client.wait_installed("ntp", timeout=0)

    twins = (rule(f"r{n}", TARGET, order=n, version="fsv1") for n in (1, 2))
    controller.commit(flowspec(deleted("rule", name="ntp"), *twins))
    wait_for(lambda: on_nodes(client, "r1"), equals=EVERYWHERE)
    assert on_nodes(client, "r2") == {"far": "withheld", "near": "withheld"}


def test_a_node_out_of_reach_is_unknown_and_is_read_anew(network, controller, client, tmp_path):
    _, _, far = network
    controller.commit(flowspec(rule("ntp", TARGET), rule("dns", "203.0.113.9/32")))
    client.wait_installed("ntp", "dns", timeout=TIMEOUT)

    def take(session, *texts):
        while True:
            event = session.take_notification(timeout=TIMEOUT).notification_xml
            if all(text in event for text in texts):
                (tmp_path / "event.xml").write_text(event)
                assert yanglint("-t", "nc-notif", *OUR_MODULES, tmp_path / "event.xml") == ""
                return

    with controller.connect() as session:
        session.create_subscription()
        far.stop()
        try:
            take(session, "node-state-changed", ">far<", ">unreachable<")
            take(session, "rule-status-changed", ">ntp<", "installed on 1 of 2; far: unknown (")
            controller.commit(flowspec(rule("dns", "203.0.113.9/32", MARK)))
            fields = ("state", "last_state", "packets", "reason")
            last = ("unknown", "installed", None, "cannot connect: Connection refused")
            wait_for(lambda: on_nodes(client, "ntp", *fields)["far"], equals=last)
            assert on_nodes(client, "dns", "last_state")["far"] == ("different",)
            wait_for(lambda: on_nodes(client, "ntp", "age")["far"] >= (1,))
        finally:
            far.start()
        # It has come back without its data plane.
        take(session, "node-state-changed", ">far<", ">connected<")
        wait_for(lambda: on_nodes(client, "dns")["far"], equals="not-enforced")
        far.enforce()
        take(session, "rule-status-changed", ">dns<", "installed on 2 of 2")


def test_keys_are_checked_and_stay_secret(network, controller, client):
    _, near, far = network
    secret = (far.state_dir / "admin_key").read_text()
    for settings, cause in (
        ({"key_file": None, "private_key": secret[:200]}, "not a private SSH key"),
        ({"host_key": "SHA256:short"}, "a host key is"),
        ({"host_key": "ssh-rsa AAAAC3NzaC1lZDI1NTE5"}, "a host key is"),
        ({"host_key": None}, "host-key"),
        ({"port": near.netconf_port}, "port"),
    ):
        error = refusal("apply", "-", stdin=fleet(followed("far", far, **settings)))
        assert cause in error
        assert secret.splitlines()[1] not in error

    def connection():
        return {node.name: node.connection for node in client.nodes()}["far"]

    indented = secret.replace("\n", "\n    ")
    controller.commit(fleet(followed("far", far, key_file=None, private_key=indented)))
    wait_for(connection, equals="connected")
    told = f"{client.changes()}{output('show', 'nodes', '--json')}"
    assert "key-file" in told
    assert secret.splitlines()[2] not in told

    controller.commit(fleet(followed("far", far, enabled="false")))
    assert connection() == "disabled"


def test_the_example_lets_the_controller_in_with_its_own_key_and_only_to_read(
    network, controller, client
):
    _, _, far = network
    controller.commit(fleet(followed("far", far, user="controller", key_file=None)))
    wait_for(lambda: "refused the login of 'controller'" in (client.nodes()[0].reason or ""))
    key = client.get("/flowconf-fleet:fleet/public-key")["flowconf-fleet:fleet"]["public-key"]
    account = etree.parse(ROOT / "examples" / "fleet" / "edge-account.xml").getroot()
    account.find(".//{*}key-data").text = key.split()[1]
    far.commit(*(etree.tostring(top).decode() for top in account.iterchildren(etree.Element)))
    action = fleet("<node><name>far</name><reconnect/></node>")
    controller.call(f'<action xmlns="urn:ietf:params:xml:ns:yang:1">{action}</action>')
    controller.commit(flowspec(rule("ntp", TARGET)))
    far.enforce(packets=2)
    wait_for(lambda: on_nodes(client, "ntp", "state", "packets")["far"], equals=("installed", 2))

    login = {"user": "controller", "key": controller.state_dir / "fleet_key"}
    assert login["key"].stat().st_mode & 0o777 == 0o600
    error = refusal(
        *("apply", "-", "--state-dir", far.state_dir, *(f"--{k}={v}" for k, v in login.items())),
        stdin=flowspec(rule("x", TARGET)),
    )
    assert "denied" in error or "may not" in error


def test_the_example_and_the_manual_are_valid():
    example = (ROOT / "examples" / "fleet" / "controller.xml").read_text()
    shown = re.search("```xml\n(.*?)```", (ROOT / "docs" / "fleet.md").read_text(), re.S)[1]
    for xml in (example, shown):
        output("check", "-", stdin=xml)
        assert complaints(xml) == ""
