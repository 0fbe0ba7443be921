"""Hellos, envelopes and errors, on the wire."""

import pytest
from lxml import etree

from tests.support.toy_server import BASE, RefusedError, box, edit_config, texts, toy

GET = '<get><filter><box xmlns="urn:toy"><count/></box></filter></get>'


def refusal_of(client, message):
    client.send(message)
    with pytest.raises(RefusedError) as refused:
        client.reply()
    return refused.value


@pytest.mark.parametrize("base", ["1.0", "1.1"])
def test_pipelined_requests_are_answered_in_order_even_after_the_end_of_input(server, base):
    client = server.raw(base=base)
    operations = [edit_config(box(toy("a"))), GET, edit_config(box(toy("b"))), GET]
    requests = [
        f'\n<?xml version="1.0"?><rpc xmlns="{BASE}" message-id="{number}">{operation}</rpc>'
        for number, operation in enumerate(operations)
    ]
    client.channel.sendall(b"".join(map(client.framed, requests)))
    client.channel.shutdown_write()
    replies = [client.reply() for _ in requests]
    assert [reply.get("message-id") for reply in replies] == ["0", "1", "2", "3"]
    assert [texts(reply, "count") for reply in replies] == [[], ["1"], [], ["2"]]


def test_a_reply_is_in_the_base_namespace_and_echoes_every_attribute(client):
    client.send(
        f'<nc:rpc xmlns:nc="{BASE}" xmlns:x="urn:x" message-id="a&amp;&quot;&#10;" x:who="me" '
        'nc:odd="1" xml:lang="en" plain=""><nc:discard-changes/></nc:rpc>'
    )
    reply = client.reply()
    assert [reply.tag, reply[0].tag] == [f"{{{BASE}}}rpc-reply", f"{{{BASE}}}ok"]
    assert dict(reply.attrib) == {
        "message-id": 'a&"\n',
        "{urn:x}who": "me",
        f"{{{BASE}}}odd": "1",
        "{http://www.w3.org/XML/1998/namespace}lang": "en",
        "plain": "",
    }


@pytest.mark.parametrize(
    ("message", "tag", "message_id"),
    [
        (f'<rpc xmlns="{BASE}"><get/></rpc>', "missing-attribute", None),
        (f'<rpc xmlns="{BASE}" message-id="7"/>', "missing-element", "7"),
        (f'<rpc xmlns="{BASE}" message-id="7"><get/><get/></rpc>', "unknown-element", "7"),
        (f'<rpc xmlns="{BASE}" message-id="7"><get></rpc>', "malformed-message", "7"),
        (f'<rpc xmlns="{BASE}" message-id="7"><sing/></rpc>', "operation-not-supported", "7"),
        (b'<rpc message-id="7"><get>\xff</get></rpc>', "malformed-message", "7"),
        ('<!DOCTYPE rpc [<!ENTITY a "b">]><rpc message-id="7"/>', "malformed-message", "7"),
        ('<rpc xmlns="urn:other" message-id="7"><get/></rpc>', "unknown-element", "7"),
        ('<rpc message-id="7" y:undeclared="1"><get/></rpc>', "malformed-message", "7"),
        ("plain text", "malformed-message", None),
        (" ", "malformed-message", None),
    ],
)
def test_a_bad_message_is_refused_and_the_session_goes_on(client, message, tag, message_id):
    refused = refusal_of(client, message)
    assert (refused.tag, refused.reply.get("message-id")) == (tag, message_id)
    assert texts(client.call(GET), "count") == ["0"]


def test_an_old_client_is_not_sent_the_tag_that_came_with_1_1(server):
    assert refusal_of(server.raw(base="1.0"), "<rpc>").tag == "operation-failed"


@pytest.mark.parametrize(
    "hello",
    [
        "<hello><capabilities><capability>urn:other</capability></capabilities></hello>",
        "<hello><capabilities><capability>urn:ietf:params:netconf:base:1.0</capability>"
        "</capabilities><session-id>4</session-id></hello>",
        '<rpc message-id="1"><get/></rpc>',
        "<hello",
    ],
)
def test_a_bad_hello_ends_the_session(server, hello):
    client = server.raw(hello=False)
    client.send(hello)
    with pytest.raises(EOFError):
        client.receive()


def test_broken_framing_ends_only_that_session(client, other, caplog):
    client.call("<lock><target><running/></target></lock>")
    client.channel.sendall(b"\n#6\n<code>s3cret</code>")
    with pytest.raises(EOFError):
        client.receive()
    assert "broke the framing" in caplog.text and "s3cret" not in caplog.text
    other.edit(box(toy("a")))


@pytest.mark.parametrize(
    ("operation", "tag"),
    [
        ("<get-config/>", "missing-element"),
        ("<get-config><source/></get-config>", "missing-element"),
        ("<get-config><source><startup/></source></get-config>", "operation-not-supported"),
        ("<get-config><source><running/><candidate/></source></get-config>", "bad-element"),
        ("<get><filter/><filter/></get>", "bad-element"),
        ("<get><fliter/></get>", "unknown-element"),
        ('<get><filter xmlns="urn:other"/></get>', "unknown-namespace"),
        ('<get><filter type="regex"/></get>', "bad-attribute"),
        ('<get><filter type="xpath"/></get>', "missing-attribute"),
        ('<get><filter type="xpath" select="/a["/></get>', "invalid-value"),
        ("<get><with-defaults>some</with-defaults></get>", "invalid-value"),
        ("<edit-config><target><running/></target></edit-config>", "missing-element"),
        (edit_config("", options="<default-operation>add</default-operation>"), "invalid-value"),
        ("<delete-config><target><running/></target></delete-config>", "operation-not-supported"),
        ("<kill-session/>", "missing-element"),
        ("<kill-session><session-id>999999</session-id></kill-session>", "invalid-value"),
        ("<commit><confirm-timeout>5</confirm-timeout></commit>", "missing-element"),
        ("<commit><confirmed/><confirm-timeout>0</confirm-timeout></commit>", "invalid-value"),
        ('<add-toy xmlns="urn:toy"/>', "missing-element"),
        (edit_config(box(toy("a", "<size>x</size>"))), "invalid-value"),
        (edit_config(box(toy('it\'s "a"', "<size>101</size>"))), "operation-failed"),
        (edit_config(box(toy("a", "<charger>c</charger>"))), "unknown-element"),
        (edit_config(box(toy("a", operation="delete"))), "data-missing"),
        (edit_config(box(toy("forbidden"))), "invalid-value"),
    ],
)
def test_a_refusal_has_its_tag_and_a_path_into_the_request(client, operation, tag):
    request = etree.fromstring(f'<rpc xmlns="{BASE}" message-id="1">{operation}</rpc>')
    refused = client.refusal(operation)
    assert refused.tag == tag
    path = refused.element.find("{*}error-path")
    prefixes = {prefix: uri for prefix, uri in path.nsmap.items() if prefix}
    if not path.text.startswith("/nc:rpc"):
        request = etree.fromstring(etree.tostring(request.find(".//{urn:toy}box")))
    # A missing node cannot be found, but its parent can.
    xpath = path.text.removesuffix("/toy:name") if tag == "missing-element" else path.text
    assert request.xpath(xpath, namespaces=prefixes)
    assert client.toys() == []


def test_a_long_reply_comes_in_chunks_cut_between_characters(server, client):
    names = [f"{number:03}" + "\u20ac\U0001f9f8" * 100 for number in range(300)]
    client.edit(box("".join(map(toy, names))))
    assert client.toys() == names
    assert all(16_384 <= len(chunk) <= 65_536 for chunk in client.chunks[:-1])
    assert len([chunk.decode() for chunk in client.chunks]) > 3
    assert texts(server.connect().get_config("running").data_ele, "name") == names


def test_a_fault_in_the_backend_is_an_error_and_not_the_end(server, client, monkeypatch, caplog):
    monkeypatch.setitem(server.server.service.providers, "/toy:box/count", lambda: 1 / 0)
    assert client.refusal(GET).tag == "operation-failed"
    assert "ZeroDivisionError" in caplog.text
    assert client.toys() == []


def test_a_reply_that_fails_halfway_is_never_passed_off_as_whole(server, client, monkeypatch):
    client.edit(box("".join(toy(f"{number:0200}") for number in range(1000))))
    providers = server.server.service.providers
    monkeypatch.setitem(providers, "/toy:box/toy/status", lambda n: {"wound": 1 // (999 - int(n))})
    with pytest.raises(EOFError):
        client.get('<box xmlns="urn:toy"/>')
