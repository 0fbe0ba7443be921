"""Limits, logins, and clients that misbehave."""

import asyncio
import socket
import stat
import threading
from contextlib import suppress

import paramiko
import pytest

from nc_server.netconf import ssh
from tests.support.toy_server import BASE, RefusedError, box, edit_config, texts, toy
from tests.support.waiting import wait_for


def limit(name, value):
    return f'<server xmlns="urn:flowconf:server"><limits><{name}>{value}</{name}></limits></server>'


def many(count, padding=""):
    return box("".join(toy(f"{padding}{number}") for number in range(count)))


def test_a_message_is_refused_as_soon_as_it_is_too_long(client):
    client.edit(limit("max-message-size", 4096))
    client.edit(box(toy("a" * 3800)))
    start = f'<rpc xmlns="{BASE}" message-id="9"><get>{" " * 5000}'.encode()
    client.channel.sendall(b"\n#%d\n%s" % (len(start) + 100_000, start))
    with pytest.raises(RefusedError, match=r"too-big: .*max-message-size") as refused:
        client.reply()
    assert refused.value.reply.get("message-id") == "9"
    client.channel.sendall(b" " * 100_000 + b"\n##\n")
    assert len(client.toys()) == 1


def test_too_many_nodes(client):
    client.edit(limit("max-message-nodes", 100))
    client.edit(many(40))
    assert "max-message-nodes" in client.refusal(edit_config(many(50))).message


@pytest.mark.parametrize("levels", [6, 100_000])
def test_too_deep(client, levels):
    client.edit(limit("max-message-depth", 8))
    client.get("<a>" * 5 + "</a>" * 5)
    nested = "<a>" * levels + "</a>" * levels
    assert client.refusal(f"<get><filter>{nested}</filter></get>").tag == "too-big"


def test_a_costly_xpath(client):
    def get(xpath):
        return f'<get><filter xmlns:t="urn:toy" type="xpath" select="{xpath}"/></get>'

    client.edit(many(300) + limit("max-xpath-steps", 100))
    assert texts(client.call(get("/t:box/t:toy[t:name='7']")), "name") == ["7"]
    assert client.refusal(get("//*[count(//*) > 1]")).tag == "resource-denied"


def test_too_many_sessions(server, client, other):
    client.edit(limit("max-sessions", 2))
    with pytest.raises(paramiko.ChannelException, match="Resource shortage"):
        server.raw()
    other.call("<close-session/>")
    with pytest.raises(EOFError):
        other.receive()
    assert server.raw().toys() == []


def test_idle_connections_cannot_shut_the_door(server, client):
    idlers = []
    for number in range(7):
        if number == 6:
            client.edit(limit("max-idle-connections", 4))
        idlers.append(socket.create_connection(("127.0.0.1", server.port), timeout=30))
        assert idlers[-1].recv(4) == b"SSH-"
    for oldest in idlers[:3]:
        while oldest.recv(4096):
            pass
    assert server.raw().toys() == client.toys() == []
    for idler in idlers:
        idler.close()


def test_silent_clients_are_dropped(server, client):
    client.call("<lock><target><running/></target></lock>")
    client.edit(limit("idle-timeout", 1))
    with pytest.raises(EOFError):
        client.receive()
    wait_for(lambda: server.server.service.running_lock.holder is None)


def test_a_client_that_does_not_log_in_is_dropped(server, client):
    client.edit(limit("hello-timeout", 1))
    with socket.create_connection(("127.0.0.1", server.port), timeout=30) as idler:
        received = b"".join(iter(lambda: idler.recv(4096), b""))
    assert received.startswith(b"SSH-")


def test_a_client_that_does_not_read_holds_up_nobody_and_is_not_buffered_for(
    server, client, other, monkeypatch
):
    client.edit(many(2000, "x" * 4000))
    asked = []
    monkeypatch.setitem(server.server.service.providers, "/toy:box/toy/status", asked.append)
    client.request('<get><filter><box xmlns="urn:toy"/></filter></get>')
    wait_for(lambda: asked)
    for _ in range(50):
        other.edit(box("<lid/>"))
    assert len(asked) < 1500
    assert len(texts(client.reply(), "name")) == len(asked) == 2000


def test_a_huge_window_does_not_stand_in_for_reading(server, client, other, monkeypatch):
    client.edit(many(2000, "x" * 4000))
    asked = []
    monkeypatch.setitem(server.server.service.providers, "/toy:box/toy/status", asked.append)
    monkeypatch.setattr(client.transport, "default_window_size", 2**31 - 1)
    client.transport.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
    made = ssh._Channel.connection_made

    def with_a_small_socket(self, chan):
        chan.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 16)
        made(self, chan)

    monkeypatch.setattr(ssh._Channel, "connection_made", with_a_small_socket)
    channel, thawed = client.transport.open_session(), threading.Event()
    channel.invoke_subsystem("netconf")
    hello = "<capabilities><capability>urn:ietf:params:netconf:base:1.0</capability></capabilities>"
    read = client.transport.packetizer.read_message
    monkeypatch.setattr(
        client.transport.packetizer, "read_message", lambda: thawed.wait(60) and read()
    )
    channel.sendall(f'<hello xmlns="{BASE}">{hello}</hello>]]>]]>')
    get = '<get><filter><box xmlns="urn:toy"/></filter></get>'
    channel.sendall(f'<rpc xmlns="{BASE}" message-id="1">{get}</rpc>]]>]]>')
    wait_for(lambda: asked)
    for _ in range(100):
        other.edit(box("<lid/>"))
    while_frozen = len(asked)
    thawed.set()
    wait_for(lambda: len(asked), equals=2000)
    assert while_frozen < 1500


def test_an_ended_session_counts_until_its_replies_are_taken(server, client):
    client.edit(many(25, "x" * 4000) + limit("max-sessions", 2))
    channel = client.transport.open_session(window_size=1 << 15)
    channel.invoke_subsystem("netconf")
    hello = "<capabilities><capability>urn:ietf:params:netconf:base:1.0</capability></capabilities>"
    channel.sendall(f'<hello xmlns="{BASE}">{hello}</hello>]]>]]>')
    wait_for(lambda: len(server.server.endpoint.sessions), equals=2)
    for operation in ("<get-config><source><running/></source></get-config>", "<close-session/>"):
        channel.sendall(f'<rpc xmlns="{BASE}" message-id="1">{operation}</rpc>]]>]]>')
    wait_for(lambda: len(server.server.endpoint.sessions), equals=1)
    with pytest.raises(paramiko.ChannelException):
        client.transport.open_session()
    assert channel.makefile().read().endswith(b"<ok/></rpc-reply>]]>]]>")

    def opens():
        with suppress(paramiko.ChannelException):
            return client.transport.open_session()

    wait_for(opens)


def test_a_client_that_sends_faster_than_it_is_served_is_not_buffered_for(server, monkeypatch):
    read, queued = ssh._Channel.read, []

    async def slow_read(channel):
        await asyncio.sleep(0.1)
        queued.append(sum(len(data) for data, _ in channel._channel._recv_buf))
        return await read(channel)

    monkeypatch.setattr(ssh._Channel, "read", slow_read)
    client = server.raw()
    for _ in range(16):
        client.request(f"<discard-changes/>{' ' * (1 << 20)}")
    for _ in range(16):
        client.reply()
    assert max(queued) <= 2 << 20


def test_only_the_admin_key_opens_a_new_server(server):
    for name in ("admin_key", "host_key"):
        assert stat.S_IMODE((server.state_dir / name).stat().st_mode) == 0o600
    wrong = [{"key": server.state_dir / "host_key"}, {"user": "root"}, {"password": "admin"}]
    for options in wrong:
        with pytest.raises(paramiko.AuthenticationException):
            server.raw(**options)


def test_ssh_offers_netconf_and_nothing_else(server, client):
    key = client.transport.get_remote_server_key().get_base64()
    assert key in (server.state_dir / "host_key.pub").read_text()
    requests = [lambda c: c.invoke_shell(), lambda c: c.exec_command("true")]
    for request in [*requests, lambda c: c.invoke_subsystem("sftp")]:
        with pytest.raises(paramiko.SSHException):
            request(client.transport.open_session())
    with pytest.raises(paramiko.ChannelException):
        client.transport.open_channel("direct-tcpip", ("127.0.0.1", server.port), ("127.0.0.1", 1))
