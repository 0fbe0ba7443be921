"""Logins, access rules and event streams over RESTCONF (RFC 8040 sections 2.5 and 6)."""

import asyncio
import json
import logging
import threading

import pytest
from lxml import etree

from nc_server.backend import Realm
from nc_server.pacing import wait
from tests.support.accounts import deny, nacm, permit, user, users
from tests.support.toy_server import edit_config
from tests.support.waiting import wait_for

BOX = "/restconf/data/toy:box"
CAR = f"{BOX}/toy=car"
NO_CAR = deny(path="/t:box/t:toy[t:name='car']")


@pytest.mark.parametrize("who", [(None,), ("ann", "wrong"), ("eve",), ("admin", "")])
def test_a_login_is_needed(login, who):
    reply = login(*who).get(BOX)
    assert reply.refusal == (401, "access-denied")
    assert reply.headers["WWW-Authenticate"].startswith("Basic ")


def test_a_user_is_out_before_their_deletion_is_applied(server, login, monkeypatch):
    """A backend lifts a confinement at some point of a long commit."""
    applying, go_on = threading.Event(), threading.Event()

    def apply(_plan):
        applying.set()
        wait(asyncio.to_thread(go_on.wait, 60))

    admin = server.raw()
    with monkeypatch.context() as patch:
        patch.setattr(server.backend, "apply", apply)
        admin.request(edit_config(users(user("bob", operation="delete"))))
        wait_for(applying.is_set)
        statuses = [login(name).get(BOX).status for name in ("bob", "ann")]
        go_on.set()
        admin.reply()
    assert statuses == [401, 200]


def test_a_header_that_is_no_login(login):
    for text in ("Basic", "Basic !", "Basic é", "Basic /w==", "Bearer YW5uOng="):
        assert login(None).get(BOX, authorization=text).status == 401


def test_the_defaults_let_a_user_read_but_no_secrets(login):
    bob = login("bob")
    assert "code" not in bob.get(CAR).json["toy:toy"][0]
    assert bob.get(f"{CAR}/code").status == 404
    assert "$5$" not in bob.get("/restconf/data").text
    assert bob("DELETE", CAR).refusal == (403, "access-denied")


def test_what_is_hidden_looks_the_same_whether_or_not_it_exists(server, curl):
    server.raw().edit(nacm(NO_CAR, deny(path="/t:box/t:toy[t:name='bus']"), permit()))
    assert [entry["name"] for entry in curl.get(f"{BOX}/toy").json["toy:toy"]] == ["top"]

    def answers(name):
        path, body = f"{BOX}/toy={name}", {"toy:toy": [{"name": name}]}
        return [
            curl.get(path).status,
            curl.get(f"{path}/parts").status,
            curl("POST", BOX, body).status,
            curl("PUT", path, body, if_none_match="*").status,
            curl("PATCH", path, body).status,
            curl("DELETE", path).status,
            curl("POST", f"{path}/wind").status,
        ]

    assert answers("car") == answers("bus") == [404, 404, 403, 403, 403, 403, 403]


def test_a_rule_on_an_operation_holds_for_its_method(server, curl):
    server.raw().edit(nacm(deny(rpc_name="edit-config"), deny(rpc_name="add-toy"), permit()))
    assert curl("DELETE", CAR).status == 403
    add = curl("POST", "/restconf/operations/toy:add-toy", {"toy:input": {"name": "bus"}})
    assert add.status == 403


def test_another_sites_page_cannot_write(curl):
    assert curl("POST", f"{CAR}/wind", origin="https://other.example").status == 403
    assert curl("POST", f"{CAR}/wind", origin=curl.base).status == 200


def test_an_edit_is_audited(curl, caplog):
    with caplog.at_level(logging.INFO, "nc_server.audit"):
        curl("DELETE", CAR)
    (line,) = [record for record in caplog.records if record.name == "nc_server.audit"]
    assert (line.user, line.host, line.comment) == ("ann", "127.0.0.1", "RESTCONF DELETE")


def location(curl, encoding):
    streams = "/restconf/data/ietf-restconf-monitoring:restconf-state/streams"
    found = curl.get(f"{streams}/stream=NETCONF/access={encoding}/location").json
    return found["ietf-restconf-monitoring:location"].removeprefix(curl.base)


def test_a_stream_in_json_is_filtered_and_follows_the_rules(server, curl, login):
    server.raw().edit(nacm(NO_CAR, permit()))
    with curl.stream(location(curl, "json") + "?filter=/toy:toy-wound[wound>1]") as (_, events):
        for name in ("car", "car", "top", "top"):
            login("bob")("POST", f"{BOX}/toy={name}/wind")
        event = json.loads(wait_for(events)[0])["ietf-restconf:notification"]
    assert event.keys() == {"eventTime", "toy:toy-wound"}
    assert event["toy:toy-wound"] == {"name": "top", "wound": 2}


def test_a_line_break_in_a_name_stays_within_its_event(curl):
    curl("POST", BOX, {"toy:toy": [{"name": "a\n\nevent: b\rc"}]})
    with curl.stream(location(curl, "xml")) as (_, events):
        curl("POST", f"{BOX}/toy=a%0A%0Aevent%3A%20b%0Dc/wind")
        (event,) = wait_for(events)
    assert etree.fromstring(event).findtext("{urn:toy}toy-wound/{*}name") == "a\n\nevent: b\rc"


def test_a_stream_ends_with_its_user_or_its_reader(server, curl, login):
    with login("bob").stream(location(curl, "json")) as (process, _):
        server.raw().edit(users(user("bob", operation="delete")))
        assert process.wait(60) == 0
    with curl.stream(location(curl, "json")):
        assert server.server.watched()
    wait_for(server.server.watched, equals=False)


def test_a_stream_ends_when_its_user_changes_realm(server, curl, login, monkeypatch):
    with login("bob").stream(location(curl, "json")) as (process, events):
        monkeypatch.setattr(server.server.service.realms, "of_user", {"bob": Realm("")}.get)
        curl("DELETE", CAR)
        assert process.wait(30) == 0
        assert "confinement" in events()[-1]


def test_a_stream_is_refused(curl):
    path = location(curl, "json")
    assert curl.get(f"{path}?start-time=2026-01-01T00:00:00Z").status == 400
    assert curl.get(f"{path}?filter=[").status == 400
    assert curl.get(path, accept="application/json").status == 406
