"""Running a node: metrics, health, logs, signals and the systemd unit."""

import json
import logging
import re
import socket
import subprocess
import sys

import pytest
from prometheus_client.parser import text_string_to_metric_families

from flowconf.logs import LogFormat, StructuredFormatter
from tests.support.accounts import SHA256_HASH, deny, nacm, user, users
from tests.support.curl import Curl, restconf
from tests.support.fleet import fleet, followed
from tests.support.manual import follow
from tests.support.namespaces import Network, dataplane
from tests.support.node import FSV2, Node, deleted, flowspec, join, neighbor, rule
from tests.support.ports import free_port
from tests.support.tools import ROOT, require
from tests.support.waiting import wait_for

NO_RESTART = "<graceful-restart><enabled>false</enabled></graceful-restart>"
UNIT = ROOT / "examples" / "flowconf.service"


def scrape(curl):
    families = text_string_to_metric_families(curl.get("/metrics").text)
    return {
        (sample.name.removeprefix("flowconf_"), *sorted(sample.labels.values())): sample.value
        for family in families
        for sample in family.samples
    }


def test_metrics_tell_the_state_and_do_not_grow_with_the_rules(site, edge, login):
    curl = login("bob")
    join(edge, site, FSV2)
    site.commit(fleet(followed("edge-1", edge)))
    edge.commit(flowspec(rule("theirs", "192.0.2.0/24")))
    wait_for(lambda: scrape(curl).get(("received_filters", "valid")), equals=1)
    wait_for(lambda: scrape(curl).get(("node_installed_filters", "edge-1")), equals=0)
    before = scrape(curl)
    rules = (rule(f"r{n}", f"10.0.0.{n}/32", enabled=str(n > 9).lower()) for n in range(100))
    site.commit(flowspec(*rules))
    wait_for(lambda: scrape(curl)["rules", "active"], equals=90)
    wait_for(lambda: scrape(curl)["bgp_routes", "127.0.0.3", "advertised", "ipv4-fsv2"], equals=90)
    after = scrape(curl)
    assert after.keys() == before.keys()
    assert after["rules", "disabled"] == 10
    assert after["commits_total",] == before["commits_total",] + 1
    assert after["bgp_session_up", "127.0.0.3"] == after["node_connected", "edge-1"] == 1
    manual = (ROOT / "docs/operations.md").read_text()
    assert [
        name for name, *_ in after if "process_" not in name and f"`{name}`" not in manual
    ] == []
    edge.clear()
    wait_for(lambda: scrape(curl)["bgp_session_up", "127.0.0.3"], equals=0)


def test_counted_packets_reach_the_metrics_and_the_graph(tmp_path):
    with Network() as net, net.edge.entered(), Node(tmp_path) as node:
        node.commit(restconf(8443), users(user("ann", SHA256_HASH)), dataplane("wan"))
        node.commit(flowspec(rule("flood", f"{net.RECEIVER}/32")))
        curl = Curl(8443, node.state_dir)

        def row():
            return curl.get("/dashboard/api/rules").json["rows"][0]

        wait_for(lambda: row()["counts"], equals={"packets": 0, "bytes": 0})
        assert net.send(50, size=100) == []
        rate = wait_for(lambda: (found := row()["rate"]) and found["packets"] and found)
        assert rate["bits"] / rate["packets"] == pytest.approx(8 * 128)
        assert row()["graph"]
        wait_for(lambda: scrape(curl).get(("matched_bytes_total",)), equals=50 * 128)
        node.commit(flowspec(deleted("rule", name="flood")))
        wait_for(lambda: scrape(curl)["installations", "installed"], equals=0)
        assert scrape(curl)["matched_packets_total",] == 50


def test_health_needs_no_login_and_names_only_checks(site, login):
    def health():
        reply = login(None).get("/health")
        assert "127." not in reply.text
        faults = [name for name, state in reply.json["checks"].items() if state != "ok"]
        return reply.status, reply.json["status"], faults

    wait_for(health, equals=(200, "ok", []))
    with socket.create_server((site.address, site.port)):
        site.speak(neighbor("127.0.0.9", 65001))
        wait_for(health, equals=(503, "failing", ["bgp-listen", "neighbors"]))
        (alert,) = login("ann").get("/dashboard/api/summary").json["alerts"]
        assert f"port {site.port}" in alert
    wait_for(health, equals=(200, "degraded", ["neighbors"]))


def test_health_notices_a_store_that_cannot_be_written(site, login):
    def store_check():
        reply = login(None).get("/health")
        return reply.status, reply.json["checks"]["store"]

    site.commit(nacm(deny(module_name="flowconf-server"), members=("bob",)))
    store, moved = site.state_dir / "store.db", site.state_dir / "moved"
    store.rename(moved)
    try:
        wait_for(store_check, equals=(503, "failing"))
        (alert,) = login("ann").get("/dashboard/api/summary").json["alerts"]
        assert "store.db: it was deleted or replaced" in alert
        assert scrape(login("bob"))["health_check_ok", "store"] == 0
    finally:
        moved.rename(store)
    wait_for(store_check, equals=(200, "ok"))


@pytest.mark.parametrize(
    "text", ["a b", 'a" user=root', "a\nlevel=error", "\x1b[2J", "é\u2028", ""]
)
def test_a_value_cannot_break_out_of_its_field(text):
    record = logging.makeLogRecord({"name": "n", "levelname": "INFO", "msg": "m", "comment": text})
    line, as_json = (StructuredFormatter(style).format(record) for style in LogFormat)
    assert all(each.isascii() and each.isprintable() for each in (line, as_json))
    assert json.loads(line.partition(" comment=")[2]) == json.loads(as_json)["comment"] == text


def test_a_node_from_ready_to_sigterm(tmp_path, edge, monkeypatch):
    """It tells systemd, audits each commit at any log level, and takes leave of everybody."""
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(60)
        with Node(tmp_path, options=("--log-format", "json", "--log-level", "error")) as node:
            assert systemd.recv(100) == b"READY=1"
            node.commit(restconf(port := free_port()), users(user("ann", SHA256_HASH)))
            join(node, edge, dialler_extra=NO_RESTART)
            with Curl(port, node.state_dir).stream("/streams/NETCONF/json") as (reader, _):
                assert node.stop() == 0
                assert reader.wait(60) == 0
    error = wait_for(lambda: edge.neighbor_state(node.address).get("last-error"))
    assert (error["direction"], error["code"]) == ("received", "6")
    lines = [json.loads(line) for line in node.log().splitlines()]
    audited = [(line["logger"], line["commit"], line["user"], line["host"]) for line in lines]
    assert audited == [("nc_server.audit", number, "admin", "127.0.0.1") for number in (1, 2)]


def test_the_unit_is_sound_and_hardened(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/flowconf", sys.prefix))
    analyze = require("systemd-analyze")
    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0, verified.stderr
    assert UNIT.name not in verified.stderr
    command = [analyze, "security", "--offline=true", "--threshold=17", unit]
    rated = subprocess.run(command, capture_output=True, text=True)
    assert rated.returncode == 0, rated.stdout


def test_the_manual_of_restconf(tmp_path, monkeypatch):
    text = (ROOT / "docs/restconf.md").read_text().replace("8443", str(free_port()))
    (tmp_path / "page.md").write_text(text)
    for content, name in re.findall(r"^```\w+\n(# (\S+)\n.*?)^```", text, re.M | re.S):
        (tmp_path / name).write_text(content)
    follow(tmp_path / "page.md", tmp_path, monkeypatch)
