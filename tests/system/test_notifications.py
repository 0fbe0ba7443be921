"""Notifications and YANG-Push from real nodes, taken by ncclient and judged by libyang."""

import json
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from subprocess import PIPE
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from lxml import etree

from flowconf.model import FLOWSPEC, schema
from nc_server.data import Markup
from nc_server.events.filters import Filter
from nc_server.events.mirror import Mirror as ServerMirror
from nc_server.events.selection import DATASTORE, Selection
from tests.support.node import Node, deleted, flowspec, join, leaves, rule
from tests.support.subscriptions import (
    Mirror,
    edits_of,
    facts,
    name_of,
    on_change,
    request,
    selecting,
)
from tests.support.toy_server import texts
from tests.support.waiting import TIMEOUT, wait_for
from tests.support.yanglint import OUR_MODULES, yanglint

FILTERS = flowspec("<filters/>")


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nodes")
    with Node(folder, "127.0.0.2") as controller, Node(folder, "127.0.0.3") as edge:
        join(controller, edge)
        yield controller, edge


def take(session, wanted=lambda _: True):
    while not wanted(event := session.take_notification(timeout=TIMEOUT).notification_ele):
        pass
    return event


def lint(folder, event):
    (folder / "event.xml").write_bytes(etree.tostring(event))
    return yanglint("-t", "nc-notif", *OUR_MODULES, folder / "event.xml")


def test_a_commit_and_the_status_of_its_rule(nodes, tmp_path):
    controller, _ = nodes
    with controller.connect() as session:
        session.create_subscription()
        controller.commit(flowspec(rule("ntp", "203.0.113.7/32")))
        change = take(session, lambda event: name_of(event) == "netconf-config-change")
        ((operation, target),) = edits_of(change)
        assert (operation, target.endswith(":name='ntp']")) == ("create", True)
        assert texts(change, "session-id") == [controller.session.session_id]

        sent = take(session, lambda event: "advertised" in texts(event, "state"))
        assert (name_of(sent), sent[1].findtext("{*}name")) == ("rule-status-changed", "ntp")
        assert lint(tmp_path, sent) == ""

        controller.commit(flowspec(rule("ntp", "203.0.113.7/32", enabled="false")))
        off = take(session, lambda event: "disabled" in texts(event, "state"))
        assert name_of(off) == "rule-status-changed"
    controller.commit(flowspec(deleted("rule", name="ntp")))


def test_a_mirror_of_the_filter_table_of_an_edge_stays_true(nodes):
    controller, edge = nodes
    keys = {"filter": ["id"], "path": ["source"], "effective-action": ["position"]}
    mirror = Mirror(keys)

    def agrees(session, count):
        while notification := session.take_notification(block=False):
            mirror.take(notification.notification_ele)
        table = facts(edge.session.get(filter=("subtree", FILTERS)).data_ele, keys)
        reported = {path: text for path, text in table.items() if path[3:] != ("position",)}
        return len(table) - len(reported) == count and mirror.leaves == reported

    def rules(numbers, **settings):
        return flowspec(*(rule(f"r{n}", f"198.51.100.{n}/32", **settings) for n in numbers))

    with edge.connect() as session:
        controller.commit(rules(range(10, 20)))
        session.dispatch(etree.fromstring(request("establish", selecting(FILTERS) + on_change())))
        wait_for(lambda: agrees(session, 20))
        controller.commit(rules(range(5, 15), actions="<mark-dscp>8</mark-dscp>"))
        wait_for(lambda: agrees(session, 30))
        controller.commit(flowspec(*(deleted("rule", name=f"r{n}") for n in range(5, 20))))
        wait_for(lambda: agrees(session, 0))
        assert mirror.patches >= 2


@contextmanager
def pushed(node, selection, keys):
    """Yield a test of whether a subscriber's mirror equals a `<get>`, which it then returns."""
    mirror = Mirror(keys)

    def agreed():
        while notification := session.take_notification(block=False):
            mirror.take(notification.notification_ele)
        read = facts(node.session.get(filter=("subtree", selection)).data_ele, keys)
        return read if mirror.leaves == read else None

    with node.connect() as session:
        session.dispatch(etree.fromstring(request("establish", selecting(selection) + on_change())))
        yield agreed


def test_new_action_settings_are_pushed_for_received_filters(nodes):
    controller, edge = nodes
    selection = flowspec("<filters><filter><effective-action/></filter></filters>")
    controller.commit(flowspec(rule("two", "203.0.113.7/32", "<sample/><mark-dscp>8</mark-dscp>")))
    wait_for(lambda: len(edge.filters()), equals=2)
    with pushed(edge, selection, {"filter": ["id"], "effective-action": ["position"]}) as agreed:
        before = wait_for(agreed)
        edge.commit(
            flowspec(leaves(extended_community_order=9), leaves(fsv2_default_action="accept"))
        )
        assert wait_for(agreed) != before
    controller.commit(flowspec(deleted("rule", name="two")))


def test_a_neighbour_goes_down_and_comes_up(nodes, tmp_path):
    controller, edge = nodes
    state = f"/flowconf-bgp:bgp/neighbor[address='{controller.address}']/state/session-state"
    with edge.connect() as events, edge.connect() as push:
        only = '<neighbor-state-changed xmlns="urn:flowconf:bgp"/>'
        events.create_subscription(filter=("subtree", only))
        push.dispatch(etree.fromstring(request("establish", selecting(state) + on_change())))
        assert texts(take(push), "session-state") == ["established"]

        controller.stop(signal.SIGKILL)
        down = take(events)
        assert texts(down, "address") == [controller.address]
        assert texts(down, "session-state") != ["established"]
        assert texts(take(push), "session-state") != ["established"]

        controller.start()
        up = take(events)
        assert texts(up, "session-state") == ["established"]
        take(push, lambda update: texts(update, "session-state") == ["established"])
        assert lint(tmp_path, down) == lint(tmp_path, up) == ""


def test_watch_prints_events_as_they_come(nodes):
    _, edge = nodes
    command = [sys.executable, "-m", "flowconf", "watch", "--state-dir", edge.state_dir]

    def watching(*options):
        process = subprocess.Popen([*command, *options], stdout=PIPE, stderr=PIPE, text=True)
        stack.enter_context(process)
        stack.callback(process.kill)
        assert any("watching" in line for line in process.stderr)
        return process

    with ExitStack() as stack:
        plain, as_json = watching(), watching("--json", "--count", "2")
        edge.commit(flowspec(rule("a b", "203.0.113.1/32")))
        events = {event["name"]: event["data"] for event in map(json.loads, as_json.stdout)}
        assert as_json.wait() == 0
        assert (
            events["ietf-netconf-notifications:netconf-config-change"]["changed-by"]["username"]
            == "admin"
        )
        assert events["flowconf-flowspec:rule-status-changed"]["name"] == "a b"
        assert any('rule-status-changed name "a b" status(state active' in n for n in plain.stdout)

        edge.stop()
        stack.callback(edge.start)
        assert plain.wait(TIMEOUT) == 1
        assert plain.stderr.read().startswith("flowconf: ")


def test_a_hint_wakes_only_the_subtree_filters_that_look_there():
    def wakes(selection, *below):
        hub = SimpleNamespace(service=SimpleNamespace(schema=schema(), access=Mock()))
        chosen = Filter(Markup(etree.fromstring(f"<f>{flowspec(selection)}</f>")))
        terms = {DATASTORE: "ietf-datastores:operational"}
        mirror = ServerMirror(Selection(hub, None, terms, chosen, None), {})
        return mirror.note_state((FLOWSPEC, "filters", "filter", *below))

    states = "<filters><filter><installation><state/></installation></filter></filters>"
    assert wakes(states) and wakes(states, "installation") and not wakes(states, "path")
    first = "<filters><filter><order>1</order><match/></filter></filters>"
    assert wakes(first, "order") and wakes(first, "match", "ipv4") and not wakes(first, "path")
    assert wakes("<filters/>", "path") and not wakes("<rule/>", "path")
