"""Two controllers on one PostgreSQL database, both neighbours of BIRD."""

import re
import signal
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import psutil
import pytest

from flowconf.client import DISCARD, Rule, ip_match
from flowconf.errors import Refused
from tests.support.command import output, refusal
from tests.support.controllers import Committer, Controller, prefix_of
from tests.support.manual import follow
from tests.support.node import BASE, bgp, flowspec, leaves, neighbor, rule
from tests.support.peers import Bird, Link
from tests.support.postgres import PASSWORD, cluster
from tests.support.waiting import wait_for

# With graceful restart, BIRD would keep the rules of a dead node whatever the other did.
NO_GRACE = "<graceful-restart><enabled>false</enabled></graceful-restart>"
NO_RULES = f'<flowspec xmlns="urn:flowconf:flowspec" xmlns:nc="{BASE}" nc:operation="remove"/>'


def takeover_time(seconds):
    time = leaves(takeover_time=seconds)
    return f'<redundancy xmlns="urn:flowconf:redundancy">{time}</redundancy>'


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder, database = tmp_path_factory.mktemp("controllers"), cluster().database()
    with ExitStack() as stack:
        nodes = [stack.enter_context(Controller(folder, database, f"127.0.0.{n}")) for n in (2, 3)]
        bird = stack.enter_context(Bird(folder, *(Link(n.address, n.asn) for n in nodes)))
        for node in nodes:
            node.speak(neighbor(bird.address, bird.asn, port=bird.port, extra=NO_GRACE))
        yield SimpleNamespace(nodes=nodes, bird=bird, database=database)
        for node in nodes:
            assert PASSWORD not in node.log()


def roles(lab):
    """The writer and the follower, once there is one of each."""
    wait_for(lambda: sorted(node.role() for node in lab.nodes), equals=["follower", "writer"])
    return sorted(lab.nodes, key=Controller.role, reverse=True)


@pytest.fixture
def pair(lab):
    writer, follower = roles(lab)
    writer.commit(takeover_time(60), NO_RULES)
    for node in lab.nodes:
        node.wait_established(lab.bird.address)
    wait_for(lambda: in_bird(lab), equals=set())
    return writer, follower


def in_bird(lab, node=None):
    """The destinations that BIRD has, from one node or from any."""
    source = f" protocol peer{lab.nodes.index(node)}" if node else ""
    return set(re.findall(r"dst ([\d./]+);", lab.bird.cli(f"show route table f4{source}")))


def withdrawals(lab, node):
    shown = lab.bird.cli(f"show protocols all peer{lab.nodes.index(node)}")
    return int(re.search(r"Import withdraws: +(\d+)", shown)[1])


def test_the_commands_follow_the_writer_and_leave_its_settings_alone(lab, pair, tmp_path):
    writer, follower = pair
    here, file = ("--state-dir", follower.state_dir), tmp_path / "file.xml"
    own = bgp(leaves(router_id=follower.router_id))
    file.write_text(f"<config>{own}{flowspec(rule('trial', '192.0.2.2/32'))}</config>")
    output("rule", "add", "one", "--to", "192.0.2.1", "--discard", *here)
    output("apply", file, "--confirm", "5m", *here)
    output("confirm", *here)
    assert "pending-commit" not in str(writer.get('<server xmlns="urn:flowconf:server"/>'))
    for node in pair:
        assert node.get(bgp("<router-id/>"))["bgp"]["router-id"] == node.router_id
        wait_for(lambda n=node: in_bird(lab, n), equals={"192.0.2.1/32", "192.0.2.2/32"})
    with follower.client() as client:
        client.rollback()
        assert client.rule_names() == ["one"]
        with pytest.raises(Refused, match=f"the writer is node .* at .*:{writer.netconf_port}"):
            client.send(f'<lock xmlns="{BASE}"><target><running/></target></lock>')
    both = bgp(leaves(router_id="192.0.2.99")) + flowspec(rule("two", "192.0.2.3/32"))
    file.write_text(f"<config>{both}</config>")
    assert "send them one after the other" in refusal("apply", file, *here)


def test_each_controller_tries_a_rule_itself_even_one_that_it_was_away_for(lab, pair):
    writer, follower = pair
    canaries = f"<canaries>{leaves(neighbor=lab.bird.address)}</canaries>"
    writer.commit(flowspec(rule("old", "192.0.2.1/32")))
    writer.commit(flowspec(f"<rollout>{canaries}{leaves(soak_time=600)}</rollout>"))
    wait_for((follower.state_dir / "rollout.db").exists)
    writer.commit(flowspec(rule("seen", "192.0.2.2/32")))
    wait_for(lambda: "192.0.2.2/32" in in_bird(lab, follower))
    follower.stop(signal.SIGKILL)
    writer.commit(flowspec(rule("missed", "192.0.2.3/32")))
    follower.start()

    def stages(node):
        names = ("old", "seen", "missed")
        return [node.status(name).get("rollout", {}).get("state") for name in names]

    for node in pair:
        wait_for(lambda n=node: stages(n), equals=[None, "soaking", "soaking"])


def test_the_set_up_of_the_manual(tmp_path, monkeypatch):
    monkeypatch.setenv("FLOWCONF_STORE", cluster().database().url)
    follow("docs/redundancy.md", tmp_path, monkeypatch)


def test_the_password_leaves_the_list_of_processes(lab):
    for node in lab.nodes:
        assert PASSWORD in " ".join(map(str, node.command))
        shown = " ".join(psutil.Process(node.process.pid).cmdline())
        assert "serve" in shown and PASSWORD not in shown


def test_killing_the_writer_loses_nothing_and_withdraws_nothing(lab, pair):
    writer, follower = pair
    withdrawn = withdrawals(lab, follower)
    with Committer(follower, pause=0.01) as committer:
        committer.wait_for_more(10)
        advertised = {prefix_of(number) for number, *_ in committer.acknowledged}
        wait_for(lambda: advertised <= in_bird(lab, writer) & in_bird(lab, follower))
        writer.stop(signal.SIGKILL)
        wanted = len(committer.acknowledged) + 10

        def resumed():
            assert advertised <= in_bird(lab)
            return len(committer.acknowledged) >= wanted and not in_bird(lab, writer)

        wait_for(resumed)
    assert len(committer.errors) <= 1, "only the commit in flight may fail"
    acknowledged = {prefix_of(number) for number, *_ in committer.acknowledged}
    assert withdrawals(lab, follower) == withdrawn
    writer.start()
    for node in pair:
        wait_for(lambda n=node: acknowledged <= in_bird(lab, n))
    assert roles(lab) == [follower, writer]


def test_a_frozen_writer_is_replaced_and_commits_nothing_stale(lab, pair):
    writer, follower = pair
    writer.commit(takeover_time(2), flowspec(rule("contested", "192.0.2.1/32")))
    stale = writer.connect()
    stale.async_mode = True
    writer.process.send_signal(signal.SIGSTOP)
    try:
        change = flowspec(rule("contested", "192.0.2.66/32"))
        request = stale.edit_config(f"<config>{change}</config>", target="running")
        wait_for(follower.role, equals="writer")
        follower.commit(takeover_time(60), flowspec(rule("contested", "192.0.2.2/32")))
    finally:
        writer.process.send_signal(signal.SIGCONT)
    wait_for(request.event.is_set)
    assert "the writer is node" in request.reply.error.message
    for node in pair:
        wait_for(lambda n=node: in_bird(lab, n), equals={"192.0.2.2/32"})
    assert lab.database.sql("SELECT count(*) FROM entry WHERE value ~ '2.66/32'") == [(0,)]
    assert roles(lab) == [follower, writer]


def test_rules_hold_and_expire_while_the_database_is_down(lab, pair):
    _, follower = pair
    with follower.client() as client:
        expiry = datetime.now(UTC) + timedelta(seconds=4)
        client.add_rule(
            Rule("lasting", ip_match("192.0.2.1"), DISCARD),
            Rule("brief", ip_match("192.0.2.2"), DISCARD, expires_at=expiry),
        )
        lab.database.cluster.crash()
        try:
            for node in pair:
                wait_for(node.role, equals="offline")
            with pytest.raises(Refused, match=r"cannot reach the store postgresql:.*nothing was"):
                client.delete_rule("lasting")
            for node in pair:
                wait_for(lambda n=node: in_bird(lab, n), equals={"192.0.2.1/32"})
            assert follower.status("brief")["state"] == "expired"
        finally:
            lab.database.cluster.start()
        roles(lab)
        client.delete_rule("lasting")
    wait_for(lambda: in_bird(lab), equals=set())
