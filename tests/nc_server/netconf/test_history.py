import json
import logging

import pytest

from nc_server.data import Access
from nc_server.datastore.access import AccessControl
from tests.support.toy_server import ToyServer, box, texts, toy

SERVER = 'xmlns="urn:flowconf:server"'


@pytest.fixture
def server(tmp_path):
    with ToyServer(tmp_path) as server:
        yield server


def rpc(name, number=None):
    return f"<{name} {SERVER}>{'' if number is None else f'<number>{number}</number>'}</{name}>"


def changes(reply):
    return [
        (
            change.findtext("{*}operation"),
            change.findtext("{*}path"),
            json.loads(change.findtext("{*}before", "null")),
            json.loads(change.findtext("{*}after", "null")),
        )
        for change in reply.iter("{*}change")
    ]


def history(client):
    return client.get(f"<server {SERVER}><history><commit/></history></server>")


def test_each_change_is_listed_and_logged_once(client, caplog):
    caplog.set_level(logging.INFO, "nc_server.audit")
    client.edit(box(toy("a")), options=f"<comment {SERVER}>first\nline &lt;</comment>")
    client.edit(box(toy("a")))
    client.edit(box(toy("b")), "candidate")
    client.call("<commit><comment>second</comment></commit>")
    listed = history(client)
    assert texts(listed, "number") == ["1", "2"]
    assert texts(listed, "user") == ["admin", "admin"]
    assert texts(listed, "comment") == ["first\nline <", "second"]
    lines = [record for record in caplog.records if record.name == "nc_server.audit"]
    assert [(r.commit, r.user, r.session, r.host, r.comment) for r in lines] == [
        (1, "admin", client.session_id, "127.0.0.1", "first\nline <"),
        (2, "admin", client.session_id, "127.0.0.1", "second"),
    ]


def test_differences_and_rolling_back(server, client):
    client.edit(box(toy("a", "<size>2</size>") + toy("b")))
    first = server.applied()
    client.edit(box(toy("a", "<size>3</size>") + toy("b", operation="delete")))
    client.edit(box("<lid/>"))
    assert changes(client.call(rpc("get-commit", 2))) == [
        ("replace", "/toy:box/toy[name='a']/size", 2, 3),
        ("delete", "/toy:box/toy[name='b']", {"name": "b"}, None),
    ]
    assert changes(client.call(rpc("get-commit"))) == [("create", "/toy:box/lid", None, {})]
    assert changes(client.call(rpc("compare", 2))) == [("delete", "/toy:box/lid", {}, None)]
    assert changes(client.call(rpc("compare"))) == []
    client.edit(box(toy("a", "<tag>x</tag>")), "candidate")
    tag = "/toy:box/toy[name='a']/tag[.='x']"
    assert changes(client.call(rpc("compare"))) == [("create", tag, None, "x")]
    client.call(rpc("rollback", 1))
    assert server.applied() == first
    client.call(rpc("rollback"))
    assert server.applied("lid") == {}
    client.call(rpc("rollback", 0))
    assert server.applied() is None
    assert texts(history(client), "comment")[-1] == "Rolled back to commit 0"


def test_retention_is_bounded_by_count_and_by_size(client):
    client.edit(f"<server {SERVER}><history><max-commits>3</max-commits></history></server>")
    for name in "abcd":
        client.edit(box(toy(name)))
    assert texts(history(client), "number") == ["3", "4", "5"]
    for gone in (rpc("get-commit", 2), rpc("rollback", 1), rpc("compare", 6)):
        assert client.refusal(gone).tag == "invalid-value"
    client.call(rpc("rollback", 2))
    assert client.toys() == ["a"]
    client.edit(f"<server {SERVER}><history><max-size>1</max-size></history></server>")
    assert texts(history(client), "number") == ["7"]


def test_secrets_stay_out_of_the_history(server, client):
    client.edit(box(toy("a", "<code>first-secret</code>") + toy("b", "<code>b-secret</code>")))
    changed = toy("a", "<code>second-secret</code><size>2</size>")
    client.edit(box(changed + toy("b", operation="delete")))
    shown = [changes(client.call(rpc("get-commit", number))) for number in (1, 2)]
    assert [len(commit) for commit in shown] == [2, 2]
    assert "secret" not in str(shown)
    missing = texts(client.call(rpc("rollback", 1)), "missing-secret")
    assert missing == ["/toy:box/toy[name='b']/code"]
    assert server.applied("toy") == {
        "a": {"name": "a", "code": "second-secret"},
        "b": {"name": "b"},
    }
    undo = server.server.service.running.journal._store.snapshot().undo
    assert len(undo) == 3
    assert "secret" not in repr(undo)


class Blinkers(AccessControl):
    """Hides prices, and whatever is named or of the kind "hidden"."""

    def readable(self, client):
        def access(node, path):
            hidden = node.name == "price" or "hidden" in str(path[-1])
            return Access.NONE if hidden else Access.NODE

        return access


def test_differences_leave_out_what_the_caller_may_not_read(server, client):
    parts = "".join(f"<part><kind>{k}</kind><number>1</number></part>" for k in ("hidden", "seen"))
    client.edit(box(toy("a", f"<price>1</price><parts>{parts}</parts>") + toy("hidden")))
    client.edit(box(toy("a", "<price>2</price>") + toy("hidden", "<size>2</size>")))
    server.server.service.access = Blinkers()
    seen = {"name": "a", "parts": {"part": [{"kind": "seen", "number": 1}]}}
    assert changes(client.call(rpc("get-commit", 1))) == [
        ("create", "/toy:box/toy[name='a']", None, seen)
    ]
    assert changes(client.call(rpc("get-commit", 2))) == []
