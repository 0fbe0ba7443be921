"""What it costs a controller to follow 20 edges, and an edge to be followed.

The first part has real edges that enforce, each in a namespace. Twenty of those with 100,000 rules
each do not fit a small machine, so the second part has stand-ins that send the same messages.
"""

import asyncio
import threading
import time
from contextlib import AsyncExitStack, ExitStack, contextmanager
from urllib.parse import quote

from lxml import etree

from benchmarks.client import connected, edit, rpc
from benchmarks.report import (
    Row,
    cpu_time,
    duration,
    median_time,
    megabytes,
    resident,
    timed,
    wait_until_idle,
)
from benchmarks.workloads import config, plain
from tests.support import scripted_node as script
from tests.support.fleet import enlist, fleet, followed, reachable, spoke
from tests.support.namespaces import Namespace
from tests.support.node import FSV2, Node, flowspec, leaves
from tests.support.subscriptions import on_change, request, selecting
from tests.support.waiting import wait_for

EDGES = 20
_HUB = "192.0.2.2"
_PATIENCE = 1800
_QUIET_SECONDS = 6


def _numbers(client, subtree, name):
    reply = etree.fromstring(client.call(rpc(f"<get><filter>{subtree}</filter></get>")))
    return [int(leaf.text) for leaf in reply.iter(f"{{*}}{name}")]


def _installed(client, number):
    """On how many nodes one rule is."""
    status = f"<status>{fleet('<installed/>')}</status>"
    rule = f"<rule><name>{plain(number).name}</name>{status}</rule>"
    return sum(_numbers(client, flowspec(rule), "installed"))


def _wait_for_total(client, leaf, total):
    subtree = fleet(f"<node><state><{leaf}/></state></node>")
    deadline = time.monotonic() + _PATIENCE
    while (found := sum(_numbers(client, subtree, leaf))) != total:
        assert time.monotonic() < deadline, f"{found} {leaf}, not {total}"
        time.sleep(0.25)


def _cpu(node, work):
    before = cpu_time(node.process)
    work()
    return cpu_time(node.process) - before


def _real(folder, rules):
    with ExitStack() as stack:
        hub = stack.enter_context(Namespace())
        hub.ip(f"address add {_HUB} dev lo")
        edges = {}
        for number in range(EDGES):
            space = stack.enter_context(Namespace())
            node = reachable(space, folder, spoke(hub, _HUB, space, number))
            edges[f"edge-{number}"] = stack.enter_context(node)
        controller = stack.enter_context(hub.node(folder, _HUB))
        alone = resident(controller.process)
        enlist(controller, edges, FSV2)
        with hub.entered():
            client = stack.enter_context(connected(controller))

        def load():
            client.commit(edit(config(map(plain, range(rules)))))
            _wait_for_total(client, "installed", EDGES * rules)

        def add(number):
            client.commit(edit(config([plain(rules + number)])))
            deadline = time.monotonic() + 60
            while _installed(client, rules + number) < EDGES:
                assert time.monotonic() < deadline
                time.sleep(0.005)

        work = f"{EDGES} enforcing edges, {rules:,} rules"
        yield Row(f"{work}: controller's CPU for the load", duration(_cpu(controller, load)))
        idle = _cpu(controller, lambda: time.sleep(_QUIET_SECONDS)) / _QUIET_SECONDS
        yield Row(f"{work}: controller's CPU at rest", f"{idle:.1%} of a core")
        memory = megabytes(resident(controller.process))
        yield Row(f"{work}: controller's memory", memory, f"empty: {megabytes(alone)}")
        one = duration(median_time(add, 10))
        yield Row(f"{work}: one rule, commit to `installed` on all", one, "all on one machine")


def _entry(number):
    """A filter as an edge first reports it, and its id."""
    rule = plain(number)
    key = f"ipv4-fsv2:{rule.nlri().hex()}"
    body = rule.xml().partition("</name>")[2].removesuffix("</rule>")
    family = '<family xmlns:bgp="urn:flowconf:bgp">bgp:ipv4-fsv2</family>'
    state = "<installation><state>pending</state></installation>"
    return key, f"<filter><id>{key}</id>{family}<order>1000</order>{body}{state}</filter>"


@contextmanager
def _stand_ins(first):
    """Yield the nodes, and a function that makes each send a message."""
    loop, stack = asyncio.new_event_loop(), AsyncExitStack()
    threading.Thread(target=loop.run_forever, daemon=True).start()

    def call(job):
        return asyncio.run_coroutine_threadsafe(job, loop).result(_PATIENCE)

    async def push(message):
        await asyncio.gather(*(node.push(message) for node in nodes))

    nodes = [call(stack.enter_async_context(script.ScriptedNode().serving())) for _ in range(EDGES)]
    for node in nodes:
        node.first = first
    try:
        yield nodes, lambda message: call(push(message))
    finally:
        call(stack.aclose())
        loop.call_soon_threadsafe(loop.stop)


def _large(folder, rules):
    entries = dict(map(_entry, range(rules)))
    targets = (f"{quote(key)}/installation/state" for key in entries)
    installed = script.patch(
        0, *(script.edit("replace", target, "<state>installed</state>") for target in targets)
    )
    with (
        _stand_ins(script.whole(*entries.values())) as (nodes, push),
        Node(folder) as controller,
        connected(controller) as client,
    ):
        client.commit(edit(config(map(plain, range(rules)))))
        wait_until_idle(controller.process)
        alone = resident(controller.process)

        def follow():
            pins = ((node.port, node.host_key.get_fingerprint()) for node in nodes)
            listed = (
                leaves(name=f"e{p}", address="127.0.0.1", port=p, host_key=k) for p, k in pins
            )
            client.commit(edit(fleet(*(f"<node>{each}</node>" for each in listed))))
            _wait_for_total(client, "filters", EDGES * rules)

        def install():
            push(installed)
            _wait_for_total(client, "installed", EDGES * rules)

        def read(number):
            assert _installed(client, number % rules) == EDGES

        work = f"{EDGES} stand-in edges, {rules:,} rules"
        yield Row(f"{work}: controller's CPU to read them all", duration(_cpu(controller, follow)))
        changed = duration(_cpu(controller, install))
        yield Row(f"{work}: controller's CPU when every filter changes state", changed)
        memory = megabytes(resident(controller.process))
        yield Row(f"{work}: controller's memory", memory, f"with no edges: {megabytes(alone)}")
        yield Row(f"{work}: status of one rule", duration(median_time(read)))


def _followed_edge(folder, rules):
    with Node(folder) as edge, Node(folder) as controller, connected(controller) as client:
        with connected(edge) as writer:
            writer.commit(edit(config(map(plain, range(rules)))))
        wait_until_idle(edge.process)
        alone = resident(edge.process)

        def follow():
            client.commit(edit(fleet(followed("edge", edge))))
            _wait_for_total(client, "filters", rules)

        work = f"An edge with {rules:,} filters"
        yield Row(f"{work}: its CPU to be read", duration(_cpu(edge, follow)))
        memory = megabytes(resident(edge.process))
        yield Row(f"{work}: its memory while followed", memory, f"before: {megabytes(alone)}")


def _subscribed_edit(folder, rules):
    """The time from one edit to its last change at a subscriber."""
    with Node(folder) as node, connected(node) as client, node.connect() as session:
        terms = selecting(flowspec("<rule/>"), "running") + on_change()
        session.dispatch(etree.fromstring(request("establish", terms)))
        session.take_notification(timeout=_PATIENCE)
        message = edit(config(map(plain, range(rules))))

        def work():
            client.commit(message)
            wait_for(lambda: session.take_notification(block=False), timeout=_PATIENCE)

        return timed(work)


def run(folder, scale):
    few, many = (_subscribed_edit(folder, rules) for rules in (1_000, 10_000))
    work = "An edit of 10,000 rules, until a subscriber has it"
    yield Row(work, duration(many), f"1,000 rules: {duration(few)}", "at most 15x", many / few, 15)
    yield from _followed_edge(folder, int(100_000 * scale))
    yield from _large(folder, int(100_000 * scale))
    yield from _real(folder, int(1_000 * scale))
