"""The event stream, by create-subscription and by establish-subscription."""

from datetime import UTC, datetime, timedelta

import pytest
from lxml import etree

from tests.support.subscriptions import SN, create, edits_of, name_of, request, wind
from tests.support.toy_server import BASE, box, texts, toy
from tests.support.waiting import wait_for

STREAM = "<stream>NETCONF</stream>"
WOUND = '<toy-wound xmlns="urn:toy"/>'
ONLY_WOUND = f"{STREAM}<stream-subtree-filter>{WOUND}</stream-subtree-filter>"
SUBSCRIPTIONS = f'<subscriptions xmlns="{SN}"/>'


def named_filter(content, operation="replace"):
    entry = f'<stream-filter nc:operation="{operation}"><name>f</name>{content}</stream-filter>'
    return f'<filters xmlns="{SN}" xmlns:nc="{BASE}">{entry}</filters>'


def test_ncclient_subscribes_and_goes_on_making_requests(server, lint):
    session = server.connect()
    assert ":notification" in session.server_capabilities
    assert ":interleave" in session.server_capabilities
    session.create_subscription()
    session.edit_config(f"<config>{box(toy('ball'))}</config>", target="running")
    change = session.take_notification(timeout=30).notification_ele
    assert name_of(change) == "netconf-config-change"
    assert texts(change, "username") == ["admin"]
    assert texts(change, "session-id") == [session.session_id]
    assert edits_of(change) == [("create", "/toy:box/toy:toy[toy:name='ball']")]
    moment = datetime.fromisoformat(change.findtext("{*}eventTime"))
    assert abs(datetime.now(UTC) - moment) < timedelta(minutes=1)
    session.dispatch(etree.fromstring(wind("ball", 3)))
    wound = session.take_notification(timeout=30).notification_ele
    assert (name_of(wound), texts(wound, "wound")) == ("toy-wound", ["3"])
    assert lint(change, wound, data=box(toy("ball"))) == ""


@pytest.mark.parametrize(
    "condition",
    [
        ("subtree", '<toy-wound xmlns="urn:toy"><name>b</name></toy-wound>'),
        ("xpath", ({"t": "urn:toy"}, "/t:toy-wound[t:name='b']")),
        ("xpath", "/toy:toy-wound/name = 'b'"),
    ],
)
def test_a_filter_passes_whole_events(server, writer, condition):
    session = server.connect()
    session.create_subscription(filter=condition)
    writer.edit(box(toy("a") + toy("b")))
    writer.call(wind("a"))
    writer.call(wind("b", 7))
    first = session.take_notification(timeout=30).notification_ele
    assert (texts(first, "name"), texts(first, "wound")) == (["b"], ["7"])


def test_streams_are_discovered_both_ways(client):
    classic = client.get('<netconf xmlns="urn:ietf:params:xml:ns:netmod:notification"/>')
    assert (texts(classic, "name"), texts(classic, "replaySupport")) == (["NETCONF"], ["false"])
    assert texts(client.get(f'<streams xmlns="{SN}"/>'), "name") == ["NETCONF"]


def test_sessions_and_confirmed_commits_are_reported(server, client, writer, lint):
    client.call(create())
    victim = server.raw()
    victim.edit(box(toy("a")), "candidate")
    victim.call("<commit><confirmed/><confirm-timeout>99</confirm-timeout></commit>")
    writer.call(f"<kill-session><session-id>{victim.session_id}</session-id></kill-session>")
    events = [client.notification() for _ in range(6)]
    start, _, trial, undone, cancel, end = events
    assert (name_of(start), texts(start, "source-host")) == ("netconf-session-start", ["127.0.0.1"])
    assert (texts(trial, "confirm-event"), texts(trial, "timeout")) == (["start"], ["99"])
    assert undone.find(".//{*}changed-by/{*}server") is not None
    assert edits_of(undone) == [("delete", "/toy:box/toy:toy[toy:name='a']")]
    assert texts(cancel, "confirm-event") == ["cancel"]
    assert texts(end, "termination-reason") == ["killed"]
    assert texts(end, "killed-by") == [str(writer.session_id)]
    assert lint(*events, data=box(toy("a"))) == ""


def test_a_commit_that_times_out_names_nobody(client, writer, lint):
    client.call(create('<filter select="//confirm-event = \'timeout\'" type="xpath"/>'))
    writer.call("<commit><confirmed/><confirm-timeout>1</confirm-timeout></commit>")
    event = client.notification()
    assert [etree.QName(leaf).localname for leaf in event[1]] == ["confirm-event"]
    assert lint(event) == ""


@pytest.mark.parametrize(
    ("content", "tag"),
    [
        ("<stream>syslog</stream>", "invalid-value"),
        ("<startTime>2020-01-01T00:00:00Z</startTime>", "operation-failed"),
        ("<stopTime>2020-01-01T00:00:00Z</stopTime>", "missing-element"),
        ('<filter type="xpath" select="/a["/>', "invalid-value"),
    ],
)
def test_a_refused_subscription_leaves_the_session_free(client, content, tag):
    refused = client.refusal(create(content))
    assert (refused.tag, texts(refused.element, "error-type")) == (tag, ["protocol"])
    client.call(create())


def test_a_session_uses_one_kind_of_subscription(client, writer, establish):
    writer.call(create())
    refused = writer.refusal(create())
    assert (refused.tag, texts(refused.element, "error-type")) == ("operation-failed", ["protocol"])
    assert writer.refusal(request("establish", STREAM)).tag == "operation-not-supported"
    establish(STREAM)
    assert client.refusal(create()).tag == "operation-not-supported"


def test_a_dynamic_subscription_is_listed_modified_and_deleted(client, writer, establish):
    number = establish(ONLY_WOUND)
    writer.edit(box(toy("a")))
    writer.call(wind("a"))
    assert name_of(client.notification()) == "toy-wound"
    listed = writer.get(SUBSCRIPTIONS)
    assert (texts(listed, "id"), texts(listed, "state")) == ([number], ["active"])
    assert texts(listed, "sent-event-records") == texts(listed, "excluded-event-records") == ["1"]
    assert listed.find(".//{*}stream-subtree-filter/{urn:toy}toy-wound") is not None
    assert len(writer.config(subtree=SUBSCRIPTIONS)) == 0

    changes = "<stream-xpath-filter>/netconf-config-change</stream-xpath-filter>"
    client.call(request("modify", f"<id>{number}</id>{changes}"))
    writer.call(wind("a"))
    writer.edit(box(toy("b")))
    assert name_of(client.notification()) == "netconf-config-change"

    client.call(request("delete", f"<id>{number}</id>"))
    writer.edit(box(toy("c")))
    assert len(client.get(SUBSCRIPTIONS)) == 0
    assert client.notifications == []


def test_another_session_can_only_kill(client, writer, establish, lint):
    number = establish(STREAM)
    for name in ("modify", "delete"):
        error = writer.refusal(request(name, f"<id>{number}</id>")).element
        assert texts(error, "error-type") == ["application"]
        assert texts(error, "error-app-tag") == [
            "ietf-subscribed-notifications:no-such-subscription"
        ]
    writer.call(request("kill", f"<id>{number}</id>"))
    last = client.notification()
    assert (name_of(last), texts(last, "id")) == ("subscription-terminated", [number])
    assert texts(last, "reason")[0].endswith("no-such-subscription")
    assert lint(last) == ""


def test_a_subscription_ends_with_its_session_or_at_its_stop_time(
    server, client, writer, establish
):
    stop = (datetime.now(UTC) + timedelta(seconds=2)).isoformat()
    establish(f"{STREAM}<stop-time>{stop}</stop-time>")
    writer.call(request("establish", STREAM))
    assert server.server.watched()
    writer.close()
    wait_for(server.server.watched, equals=False)
    assert datetime.now(UTC).isoformat() >= stop


def test_a_subscription_follows_its_configured_filter(client, writer, establish):
    writer.edit(box(toy("a") + toy("b")))
    writer.edit(named_filter(f"<stream-subtree-filter>{WOUND}</stream-subtree-filter>"))
    establish(f"{STREAM}<stream-filter-name>f</stream-filter-name>")
    writer.call(wind("a"))
    assert texts(client.notification(), "name") == ["a"]

    writer.edit(named_filter("<stream-xpath-filter>/toy-wound[name='b']</stream-xpath-filter>"))
    modified = client.notification()
    assert texts(modified, "stream-xpath-filter") == ["/toy-wound[name='b']"]
    writer.call(wind("a"))
    writer.call(wind("b"))
    assert texts(client.notification(), "name") == ["b"]

    writer.edit(named_filter("", "delete"))
    assert texts(client.notification(), "reason")[0].endswith("filter-unavailable")


def test_subscriptions_cannot_be_configured(writer):
    entry = "<subscription><id>1</id><receivers><receiver><name>r</name></receiver></receivers>"
    target = '<datastore xmlns="urn:ietf:params:xml:ns:yang:ietf-yang-push">ds:running</datastore>'
    config = f'<subscriptions xmlns="{SN}">{entry}{target}</subscription></subscriptions>'
    error = writer.refusal(
        f"<edit-config><target><running/></target><config>{config}</config></edit-config>"
    )
    assert error.tag == "operation-not-supported"
