"""An edge is followed over real SSH, while it sends what a sound node would not."""

import asyncio
from functools import partial
from itertools import pairwise
from time import monotonic

import pytest

from bgp_bridge.fleet.edge import Edge, Timing
from bgp_bridge.fleet.holdings import Index
from bgp_bridge.fleet.reader import Refused, Unreachable
from bgp_bridge.flow import actions as a
from bgp_bridge.northbound.fleet.config import Login
from bgp_bridge.northbound.fleet.reader import connect
from bgp_bridge.northbound.fleet.reports import Decoder
from flowconf.model import schema
from tests.support.scripted_node import ScriptedNode, edit, filters, notification, patch, whole
from tests.support.waiting import eventually

QUICK = Timing(interval=0.02, first_retry=0.01, last_retry=0.04, refused_retry=0.04)
RATE = "<rate-limit><packets-per-second>9</packets-per-second></rate-limit>"


def entry(number, actions="<discard/>", state="installed", more=""):
    return (
        f'<filter><id>f:{number}</id><family xmlns:b="urn:flowconf:bgp">b:ipv4-fsv2</family>'
        f"<order>1</order><match><ipv4><destination-prefix>192.0.2.{number}/32"
        f"</destination-prefix>{more}</ipv4></match><actions>{actions}</actions>"
        f"<installation><state>{state}</state></installation></filter>"
    )


def counted(number, packets):
    counters = f"<packets>{packets}</packets><bytes>{packets}00</bytes>"
    return f"<filter><id>f:{number}</id><installation>{counters}</installation></filter>"


class Lab:
    """Follows a scripted node, and notes every state that a reader could have seen."""

    def __init__(self, node, folder):
        self.node, self.folder = node, folder
        self.index, self.decoder = Index(), Decoder(schema())
        self.reasons, self.seen, self.tasks = [], [], []

    def follow(self, user="admin", host_key=None, key_file=None, timeout=45):
        pinned = frozenset([host_key or self.node.host_key.get_fingerprint()])
        login = Login("127.0.0.1", self.node.port, user, pinned, None, key_file)
        edge = Edge("edge", self.index, self, QUICK)
        opener = partial(connect, login, timeout, self.folder, self.decoder)
        self.tasks.append(asyncio.create_task(edge.follow(opener)))
        return edge

    async def connected(self, *entries):
        self.node.first = whole(*entries)
        edge = self.follow()
        await eventually(lambda: edge.connection, equals="connected")
        return edge

    def connection_changed(self, edge):
        self.reasons += [edge.reason] if edge.reason else []

    def reports_changed(self, edge, reports):
        self.seen.append(table(edge))


def table(edge):
    return {
        key: (report.rule and report.rule.actions, report.installation.state)
        for key, report in edge.holdings.reports.items()
    }


@pytest.fixture
async def lab(tmp_path, caplog):
    async with ScriptedNode().serving() as node:
        lab = Lab(node, tmp_path)
        yield lab
        for task in lab.tasks:
            task.cancel()
        await asyncio.gather(*lab.tasks, return_exceptions=True)
    assert not [record for record in caplog.get_records("call") if record.exc_info]


async def test_new_actions_are_never_seen_with_the_old_state(lab):
    edge = await lab.connected(entry(1, RATE))
    others = [edit("create", f"f%3A{n}", entry(n)) for n in range(2, 250)]
    await lab.node.push(
        patch(
            0,
            edit("delete", "f%3A1/actions/rate-limit"),
            edit("create", "f%3A1/actions/discard", "<discard/>"),
            *others,
            edit("replace", "f%3A1/installation/state", "<state>pending</state>"),
        )
    )
    await eventually(lambda: len(table(edge)), equals=249)
    assert {seen["f:1"] for seen in lab.seen} == {
        ((a.PacketRate(asn=0, rate=9),), "installed"),
        ((a.Discard(),), "pending"),
    }


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (patch(1, edit("delete", "f%3A1")), "an update was lost"),
        (patch(0, more="<incomplete-update/>"), "an update was incomplete"),
        (patch(0, edit("move", "f%3A1")), "it sent a change that is not understood: 'move'"),
        (patch(0, edit("replace", "f%3A9/order", "<order>2</order>")), "it changed a filter"),
        (whole(), "it broke off the subscription: push-update"),
        (
            notification("<subscription-suspended><reason>sn:x</reason></subscription-suspended>"),
            "it broke off the subscription: subscription-suspended x",
        ),
        (b"<notification><unclosed></notification>", "it sent a malformed message"),
        (b"", "it sent a malformed message"),
        (b"<a>" + b"<b>%s</b>" % (b"x" * 2**20) * 17, "it sent a message of more than"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_any_doubt_makes_it_read_the_table_again(lab, message, reason):
    edge = await lab.connected(entry(1), entry(2))
    lab.node.first = whole(entry(2, state="failed"), entry(3))
    sending = asyncio.create_task(lab.node.push(message))
    await eventually(
        lambda: (edge.connection, set(table(edge))), equals=("connected", {"f:2", "f:3"})
    )
    await asyncio.gather(sending, return_exceptions=True)
    assert [text[: len(reason)] for text in lab.reasons] == [reason]
    assert (table(edge)["f:2"][1], len(lab.index)) == ("failed", 2)


async def test_a_filter_of_a_newer_model_is_taken_for_no_rule(lab):
    edge = await lab.connected(entry(1, more="<colour>red</colour>"), entry(2), entry(3))
    await lab.node.push(
        patch(
            0,
            edit("replace", "f%3A1/installation/state", "<state>installed</state>"),
            edit("create", "f%3A2/actions/paint", "<paint/>"),
        )
    )
    unread = (None, "not-enforced")
    expected = {"f:1": unread, "f:2": unread, "f:3": ((a.Discard(),), "installed")}
    await eventually(lambda: table(edge), equals=expected)
    assert lab.reasons == []


async def test_counters_are_shown_only_once_read(lab):
    lab.node.data = filters(counted(1, 7))
    edge = await lab.connected(entry(1), entry(2))

    def counters():
        return {key: edge.counters(report) for key, report in edge.holdings.reports.items()}

    await eventually(counters, equals={"f:1": (7, 700), "f:2": (0, 0)})
    at_arrival = []
    lab.reports_changed = lambda *_: at_arrival.append(counters()["f:3"])
    lab.node.data = filters(counted(1, 7), counted(3, 5))
    await lab.node.push(patch(0, edit("create", "f%3A3", entry(3))))
    await eventually(lambda: counters().get("f:3"), equals=(5, 500))
    assert at_arrival == [None]


async def test_nodes_share_equal_reports_and_leave_nothing_behind(lab):
    first, second = await lab.connected(entry(1)), await lab.connected(entry(1))
    assert first.holdings.reports["f:1"] is second.holdings.reports["f:1"]
    await lab.node.push(
        patch(0, edit("replace", "f%3A1/installation/state", "<state>failed</state>"))
    )
    await eventually(lambda: table(second)["f:1"][1], equals="failed")
    assert table(first)["f:1"][1] == "installed"
    await first.replace({})
    assert len(lab.index) == 1
    await second.replace({})
    assert len(lab.index) == 0


async def test_a_fast_node_is_held_back_and_not_buffered(lab):
    padded = entry(1).replace("<order>", f"{' ' * 16_000}<order>")
    lab.node.first = whole(*[padded] * 600)
    read, ahead, decode = [], [], lab.decoder.entry

    def watching(element):
        read.append(len(padded))
        ahead.append(lab.node.written - sum(read))
        return decode(element)

    lab.decoder.entry = watching
    edge = lab.follow()
    await eventually(lambda: edge.connection, equals="connected")
    assert (len(read), max(ahead) < 3_000_000) == (600, True)


async def test_no_login_is_tried_at_another_host_key(lab):
    edge = lab.follow(host_key="SHA256:" + "A" * 43)
    offered = lab.node.host_key.get_fingerprint()
    await eventually(lambda: edge.reason, equals=f"its host key is {offered}, not the pinned one")
    assert (edge.connection, edge.heard_at, lab.node.logins) == ("unreachable", None, 0)


@pytest.mark.parametrize(
    ("login", "reason"),
    [
        ({"user": "nobody"}, "it refused the login of 'nobody' with the key SHA256:"),
        ({"key_file": "missing"}, "cannot use its key: No such file or directory"),
        ({"key_file": "."}, "cannot use its key: it is not a regular file"),
        ({"key_file": "notes"}, "cannot use its key: this is not a private SSH key"),
    ],
)
async def test_a_bad_login_is_explained(lab, login, reason):
    (lab.folder / "notes").write_text("not a key")
    edge = lab.follow(**login)
    assert (await eventually(lambda: edge.reason)).startswith(reason)


async def test_a_port_that_stays_silent_times_out(lab):
    callers = []
    async with await asyncio.start_server(lambda _, w: callers.append(w), "127.0.0.1") as silent:
        lab.node.port = silent.sockets[0].getsockname()[1]
        edge = lab.follow(timeout=0.1)
        await eventually(lambda: edge.reason, equals="it has not answered in 0.1 s")
        for caller in callers:
            caller.close()


async def test_the_wait_between_attempts_grows(lab):
    attempts = []

    def refuse():
        attempts.append(monotonic())
        raise (Refused if len(attempts) == 6 else Unreachable)("no")

    edge = Edge("edge", Index(), lab, Timing(first_retry=0.01, last_retry=0.08, refused_retry=0.3))
    lab.tasks.append(asyncio.create_task(edge.follow(refuse)))
    await eventually(lambda: len(attempts) > 6)
    waits = [later - earlier for earlier, later in pairwise(attempts)]
    least = (0.01, 0.02, 0.04, 0.08, 0.08, 0.3)
    assert all(wait >= 0.74 * each for wait, each in zip(waits, least, strict=False))
    assert lab.reasons == ["no"]
