"""What subscribers are not shown."""

import pytest
from lxml import etree

from tests.support.subscriptions import (
    SN,
    create,
    edits_of,
    name_of,
    on_change,
    periodic,
    request,
    selecting,
    wind,
)
from tests.support.toy_server import box, texts, toy

GUEST = (
    '<system xmlns="urn:ietf:params:xml:ns:yang:ietf-system"><authentication><user>'
    "<name>guest</name><password>$0$open sesame</password></user></authentication></system>"
)
HIDE_B = """<path xmlns:t="urn:toy">/t:box/t:toy[t:name='b']</path>"""


def denying(what):
    rule = f"<name>r</name>{what}<access-operations>read</access-operations><action>deny</action>"
    return (
        '<nacm xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm"><groups><group><name>g</name>'
        "<user-name>guest</user-name></group></groups>"
        f"<rule-list><name>l</name><group>g</group><rule>{rule}</rule></rule-list></nacm>"
    )


@pytest.fixture
def guest(server, writer):
    writer.edit(GUEST + box(toy("a") + toy("b")))
    return server.raw(user="guest", password="open sesame")


def test_a_rule_hides_a_notification(guest, writer):
    writer.edit(denying("<notification-name>toy-wound</notification-name>"))
    guest.call(create())
    writer.call(wind("a"))
    writer.edit(box(toy("c")))
    assert name_of(guest.notification()) == "netconf-config-change"


def test_events_about_unreadable_data_are_hidden(guest, writer):
    writer.edit(denying(HIDE_B))
    guest.call(create())
    writer.call(wind("b"))
    writer.edit(box(toy("b", "<size>2</size>")))
    writer.edit(box(toy("a", "<size>3</size>") + toy("b", "<size>3</size>")))
    assert edits_of(guest.notification()) == [("create", "/toy:box/toy:toy[toy:name='a']/toy:size")]


def test_on_change_follows_the_rights(guest, writer):
    guest.call(request("establish", selecting("/toy:box/toy") + on_change()))
    assert texts(guest.notification(), "name") == ["a", "b"]
    writer.edit(denying(HIDE_B))
    assert edits_of(guest.notification()) == [("delete", "/toy:box/toy=b")]
    writer.call(wind("b"))
    writer.call(wind("a"))
    assert edits_of(guest.notification()) == [("replace", "/toy:box/toy=a/status/wound")]


def test_a_configured_filter_is_for_those_who_may_read_it(guest, writer):
    entry = "<name>f</name><stream-xpath-filter>/toy:toy-wound</stream-xpath-filter>"
    writer.edit(f'<filters xmlns="{SN}"><stream-filter>{entry}</stream-filter></filters>')
    terms = "<stream>NETCONF</stream><stream-filter-name>f</stream-filter-name>"
    guest.call(request("establish", terms))
    writer.edit(denying(f'<path xmlns:sn="{SN}">/sn:filters</path>'))
    assert "there is no filter 'f'" in guest.refusal(request("establish", terms)).message
    assert texts(guest.notification(), "reason")[0].endswith("filter-unavailable")


def test_killing_takes_a_permission(guest, establish):
    number = establish("<stream>NETCONF</stream>")
    assert guest.refusal(request("kill", f"<id>{number}</id>")).tag == "access-denied"


@pytest.mark.parametrize("trigger", [periodic(100_000), on_change()])
def test_not_even_admin_is_sent_secrets(client, writer, establish, trigger):
    writer.edit(GUEST + box(toy("a", "<code>1234</code>")))
    establish(selecting("/*", "running") + trigger)
    update = client.notification()
    assert sorted(texts(update, "name")) == ["a", "guest"]
    assert texts(update, "code") == texts(update, "password") == []
    establish(selecting("/toy:box/toy[code = '1234']") + trigger)
    assert texts(client.notification(), "name") == []


def test_a_changed_secret_is_not_sent(client, writer, establish):
    establish(selecting("/*", "running") + on_change())
    establish("<stream>NETCONF</stream>")
    client.notification()
    writer.edit(GUEST + box(toy("a", "<code>s3cret</code>")))
    for _ in range(2):
        text = etree.tostring(client.notification(), encoding="unicode")
        assert ("guest" in text, "s3cret" in text, "$" in text) == (True, False, False)
