"""YANG-Push, periodic and on change."""

import random
from datetime import UTC, datetime
from itertools import pairwise
from xml.sax.saxutils import escape

import pytest
from lxml import etree

from tests.support.subscriptions import (
    DS,
    SN,
    YP,
    Mirror,
    edits_of,
    facts,
    name_of,
    on_change,
    periodic,
    request,
    selecting,
    wind,
)
from tests.support.toy_server import BASE, RefusedError, box, texts, toy
from tests.support.waiting import wait_for

BOX = '<box xmlns="urn:toy"/>'
NO_SYNC = "<yp:sync-on-start>false</yp:sync-on-start>"
KEYS = {"toy": ["name"], "queue": ["name"], "part": ["kind", "number"], "tag": []}


def time_of(notification):
    return datetime.fromisoformat(notification.findtext("{*}eventTime")).timestamp()


def test_periodic_updates_come_to_ncclient(server, writer, lint):
    writer.edit(box(toy("a")))
    session = server.connect()
    terms = selecting("/toy:box/toy/status") + periodic(20)
    reply = session.dispatch(etree.fromstring(request("establish", terms)))
    number = etree.fromstring(reply.xml.encode()).findtext(f"{{{SN}}}id")
    updates = [session.take_notification(timeout=30).notification_ele for _ in range(3)]
    assert [(texts(u, "id"), texts(u, "wound")) for u in updates] == [([number], ["0"])] * 3
    assert lint(*updates) == ""


def test_the_anchor_time_sets_the_phase_and_nothing_selected_is_still_sent(client, establish):
    anchor = datetime.now(UTC).timestamp() + 3600.7
    text = datetime.fromtimestamp(anchor, UTC).isoformat()
    establish(selecting(BOX, "running") + periodic(100, f"<yp:anchor-time>{text}</yp:anchor-time>"))
    update = client.notification()
    assert time_of(update) >= anchor - 3600.01
    assert len(update.find(".//{*}datastore-contents")) == 0


def test_modify_keeps_what_it_does_not_name(client, writer, establish):
    writer.edit(box("<label>x</label>" + toy("a")))
    number = establish(selecting("/toy:box/label") + periodic(1_000_000))
    assert texts(client.notification(), "label") == ["x"]
    assert client.refusal(request("modify", f"<id>{number}</id>{periodic(1)}"))
    assert client.refusal(request("modify", f"<id>{number}</id>{on_change()}"))
    client.call(request("modify", f"<id>{number}</id>{periodic(10)}"))
    for update in (client.notification(), client.notification()):
        assert (texts(update, "label"), texts(update, "name")) == (["x"], [])


def test_on_change_starts_whole_and_then_sends_differences(client, writer, establish, lint):
    writer.edit(box(toy("a")))
    number = establish(selecting("/toy:box/toy") + on_change())
    updates = [client.notification()]
    assert (name_of(updates[0]), texts(updates[0], "size")) == ("push-update", ["1"])
    for action, edits in [
        (lambda: writer.call(wind("a", 5)), [("replace", "/toy:box/toy=a/status/wound")]),
        (lambda: writer.edit(box(toy("b/c"))), [("create", "/toy:box/toy=b%2Fc")]),
        (lambda: writer.edit(box(toy("a", operation="delete"))), [("delete", "/toy:box/toy=a")]),
    ]:
        action()
        updates.append(client.notification())
        assert edits_of(updates[-1]) == edits
    assert [texts(update, "patch-id") for update in updates[1:]] == [["0"], ["1"], ["2"]]
    assert texts(updates[1], "wound") == ["5"]
    assert lint(*updates) == ""

    client.call(request("resync", f"<yp:id>{number}</yp:id>"))
    assert texts(client.notification(), "name") == ["b/c"]
    writer.call(wind("b/c"))
    assert texts(client.notification(), "patch-id") == ["0"]


def test_a_hint_without_a_change_sends_nothing(server, client, writer, establish):
    writer.edit(box(toy("a")))
    establish(selecting("/toy:box/toy") + on_change(more=NO_SYNC))

    async def hint():
        for path in [(), ("toy:box",), ("toy:box", ("toy", "never"), "status")]:
            server.server.state_changed(path)

    server.run(hint())
    writer.call(wind("a"))
    assert edits_of(client.notification()) == [("replace", "/toy:box/toy=a/status/wound")]


def test_dampening_joins_changes_and_shows_those_that_were_undone(client, writer, establish):
    writer.edit(box(toy("a") + "<label>x</label>"))
    number = establish(selecting(BOX, "running") + on_change(1_000_000))
    client.notification()
    for config in [
        toy("a", "<size>2</size>"),
        toy("a", "<size>3</size>") + toy("b") + "<label>y</label>",
        toy("b", operation="delete") + "<label>x</label>",
    ]:
        writer.edit(box(config))
    client.call(request("modify", f"<id>{number}</id>{on_change(30)}"))
    assert client.notifications == []
    update = client.notification()
    assert sorted(edits_of(update)) == [
        ("create", "/toy:box/toy=a/size"),
        ("delete", "/toy:box/toy=b"),
        ("replace", "/toy:box/label"),
    ]
    assert (texts(update, "size"), texts(update, "label")) == (["3"], ["x"])
    times = [time_of(update)]
    for label in "pq":
        writer.edit(box(f"<label>{label}</label>"))
        times.append(time_of(client.notification()))
    assert all(later - earlier >= 0.29 for earlier, later in pairwise(times))


def test_excluded_changes_are_left_out(client, writer, establish):
    excluded = "<yp:excluded-change>create</yp:excluded-change>"
    establish(selecting(BOX, "running") + on_change(more=NO_SYNC + excluded))
    writer.edit(box(toy("a")))
    writer.edit(box(toy("a", operation="delete")))
    assert edits_of(client.notification()) == [("delete", "/toy:box/toy=a")]


def test_places_in_an_ordered_list(client, writer, establish, lint):
    establish(selecting("/toy:box/queue", "running") + on_change(more=NO_SYNC))
    writer.edit(box("<queue><name>a</name></queue><queue><name>b</name></queue>"))
    inserted = client.notification()
    assert edits_of(inserted) == [("insert", "/toy:box/queue=a"), ("insert", "/toy:box/queue=b")]
    assert texts(inserted, "where") == ["first", "after"]
    assert texts(inserted, "point") == ["/toy:box/queue=a"]
    first = 'xmlns:y="urn:ietf:params:xml:ns:yang:1" y:insert="first"'
    writer.edit(box(f"<queue {first}><name>b</name></queue>"))
    moved = client.notification()
    assert (edits_of(moved), texts(moved, "where")) == ([("move", "/toy:box/queue=b")], ["first"])
    assert lint(inserted, moved) == ""


@pytest.mark.parametrize("more", ["", NO_SYNC])
def test_a_new_filter_does_not_report_deletions(client, writer, establish, more):
    writer.edit(box(toy("a") + toy("b")))
    number = establish(selecting("/toy:box/toy[name='a']") + on_change(more=more))
    client.call(request("modify", f"<id>{number}</id>" + selecting("/toy:box/toy[name='b']")))
    writer.call(wind("a"))
    writer.call(wind("b"))
    if not more:
        assert [texts(client.notification(), "name") for _ in range(2)] == [["a"], ["b"]]
    assert edits_of(client.notification()) == [("replace", "/toy:box/toy=b/status/wound")]


def test_a_configured_selection_filter_is_followed(client, writer, establish, lint):
    def configure(xpath):
        spec = f"<filter-id>f</filter-id><datastore-xpath-filter>{xpath}</datastore-xpath-filter>"
        entry = f'<selection-filter xmlns="{YP}">{spec}</selection-filter>'
        writer.edit(f'<filters xmlns="{SN}">{entry}</filters>')

    writer.edit(box("<label>x</label>" + toy("a")))
    configure("/toy:box/toy:label")
    reference = "<yp:selection-filter-ref>f</yp:selection-filter-ref>"
    establish(f"<yp:datastore>ds:running</yp:datastore>{reference}{on_change()}")
    assert texts(client.notification(), "label") == ["x"]
    configure("/toy:box/toy:toy")
    modified = client.notification()
    assert (name_of(modified), lint(modified)) == ("subscription-modified", "")
    assert texts(client.notification(), "name") == ["a"]


@pytest.mark.parametrize(
    ("terms", "tag", "identity"),
    [
        (
            selecting(BOX, "candidate") + periodic(100),
            "invalid-value",
            "datastore-not-subscribable",
        ),
        (selecting(BOX) + periodic(0), "invalid-value", "period-unsupported"),
        (selecting("/toy:box[") + periodic(100), "invalid-value", "filter-unsupported"),
        (selecting("1 + 1") + periodic(100), "invalid-value", "filter-unsupported"),
        (selecting("1 + 1") + on_change(), "invalid-value", "filter-unsupported"),
        (
            selecting("/ietf-netconf-monitoring:netconf-state/statistics") + on_change(),
            "operation-not-supported",
            "on-change-unsupported",
        ),
        (
            "<stream>NETCONF</stream><stream-filter-name>none</stream-filter-name>",
            "invalid-value",
            "filter-unsupported",
        ),
        (
            "<stream>NETCONF</stream><replay-start-time>2020-01-01T00:00:00Z</replay-start-time>",
            "operation-not-supported",
            "replay-unsupported",
        ),
        (
            "<stream>NETCONF</stream><encoding>encode-json</encoding>",
            "invalid-value",
            "encoding-unsupported",
        ),
        ("<stream>NETCONF</stream><dscp>10</dscp>", "invalid-value", "dscp-unavailable"),
        (
            "<stream>NETCONF</stream><stop-time>2020-01-01T00:00:00Z</stop-time>",
            "invalid-value",
            "",
        ),
        ("<stream>NETCONF</stream>" + periodic(100), "invalid-value", ""),
        ("<stream>other</stream>", "invalid-value", ""),
        (selecting(BOX), "missing-element", ""),
        (selecting(BOX) + "<yp:periodic/>", "missing-element", ""),
        ("", "missing-element", ""),
    ],
)
def test_refusals(server, client, terms, tag, identity):
    error = client.refusal(request("establish", terms))
    assert error.tag == tag
    assert error.element.findtext("{*}error-app-tag", "").rpartition(":")[2] == identity
    assert not server.server.watched()


def test_a_refused_period_comes_with_a_hint(client, establish):
    error = client.refusal(request("establish", selecting(BOX) + periodic(1))).element
    hint = (
        f"{{*}}error-info/{{{YP}}}establish-subscription-datastore-error-info/{{{YP}}}period-hint"
    )
    assert establish(selecting(BOX) + periodic(error.findtext(hint)))


def test_resync_needs_an_on_change_subscription_that_syncs(client, establish):
    for number, identity in [
        (0, "no-such-subscription-resync"),
        (establish(selecting(BOX) + on_change(more=NO_SYNC)), "on-change-sync-unsupported"),
        (establish(selecting(BOX) + periodic(100_000)), "on-change-sync-unsupported"),
    ]:
        error = client.refusal(request("resync", f"<yp:id>{number}</yp:id>")).element
        assert texts(error, "error-app-tag") == [f"ietf-yang-push:{identity}"]


def random_change(chance):
    name, number = chance.choice("abcd"), chance.randrange(1, 4)
    remove = ' nc:operation="remove"'
    part = f"<kind>k</kind><number>{number}</number>"
    configs = [
        toy(name, f"<size>{number}</size>"),
        toy(name, f"<size{remove}/><tag>t{number}</tag>"),
        toy(name, f"<parts><part>{part}</part></parts>"),
        toy(name, f"<parts><part{remove}>{part}</part></parts>"),
        toy(name, operation="remove"),
        toy(name, operation="replace"),
        f"<label>l{number}</label><capacity>{number}</capacity>",
        f"<label{remove}/><capacity{remove}/>",
        f"<lid><hinges>{number}</hinges></lid>",
        f"<lid{remove}/>",
        f"<queue{chance.choice(['', remove])}><name>{name}</name></queue>",
    ]
    if chance.random() < 0.2:
        return wind(name)
    config = box(chance.choice(configs))
    return f"<edit-config><target><running/></target><config>{config}</config></edit-config>"


SELECTIONS = [
    "/toy:box/toy | /toy:box/lid | /toy:box/capacity | /toy:box/queue",
    "/toy:box/toy[size > 1]/status",
    "/toy:box/toy[status/wound > 0 and parts/part]",
    "/toy:box[label = 'l1']/toy/size",
    "/toy:box/toy[size = ../capacity]",
    "/toy:box/toy[2]",
    "//part[number != 2] | //hinges",
    '<box xmlns="urn:toy"><toy><size>2</size></toy><lid><hinges/></lid></box>',
    '<box xmlns="urn:toy"><label>l2</label><toy><tag/></toy></box>',
    '<box xmlns="urn:toy"><toy><name>a</name><parts/></toy><label/></box>',
]


@pytest.mark.parametrize("dampening", [0, 5])
def test_mirrors_equal_what_get_data_returns(client, writer, establish, dampening):
    mirrors = {establish(selecting(s) + on_change(dampening)): Mirror(KEYS) for s in SELECTIONS}

    def retrieved(selection):
        kind, text = ("subtree", selection) if selection[0] == "<" else ("xpath", escape(selection))
        reply = writer.call(
            f'<get-data xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-nmda" xmlns:ds="{DS}">'
            f"<datastore>ds:operational</datastore><{kind}-filter>{text}</{kind}-filter></get-data>"
        )
        return facts(reply[0], KEYS)

    def mirrored():
        client.call(f'<discard-changes xmlns="{BASE}"/>')
        while client.notifications:
            update = client.notification()
            mirrors[update[1].findtext("{*}id")].take(update)
        return [mirror.leaves for mirror in mirrors.values()]

    chance = random.Random(dampening)
    for _ in range(20):
        for _ in range(chance.randrange(1, 8)):
            try:
                writer.call(random_change(chance))
            except RefusedError as error:
                assert error.tag == "data-missing"
        wait_for(mirrored, equals=[retrieved(selection) for selection in SELECTIONS])
    assert all(mirror.patches for mirror in mirrors.values())
