"""The server's default limits at full size, just below and far above.

The trials in `limits*.py` take minutes, so `make limits` runs them and `make test` does not.
"""

import os
import socket
from base64 import b64encode

import paramiko
import pytest

from tests.soak.capped import host
from tests.support.curl import JSON, XML
from tests.support.node import flowspec, leaves, rule
from tests.support.subscriptions import periodic, request, selecting
from tests.support.tenants import history
from tests.support.toy_server import edit_config, texts
from tests.support.waiting import wait_for

pytestmark = pytest.mark.timeout(600)

MIB = 1 << 20
FLOWSPEC = "/restconf/data/flowconf-flowspec:flowspec"
HISTORY = '<server xmlns="urn:flowconf:server"><history/></server>'


def get(content):
    return f"<get><filter><none>{content}</none></filter></get>"


def padding(mebibytes):
    return f"<!--{' ' * (MIB - 7)}-->" * mebibytes


@pytest.mark.parametrize(
    ("content", "below", "above", "cause"),
    [
        (padding, 127, 400, "max-message-size"),
        (lambda count: "<a/>" * count, 4_990_000, 25_000_000, "max-message-nodes"),
        (lambda count: "<a>" * count + "</a>" * count, 60, 2_000_000, "nested more than 64"),
    ],
    ids=["size", "nodes", "depth"],
)
def test_a_message(lab, content, below, above, cause):
    with lab.within(seconds=8, megabytes=200):
        assert cause in lab.client.refusal(get(content(above))).message
    with lab.within(seconds=10, megabytes=1000):
        lab.client.call(get(content(below)))


def test_a_restconf_body(lab):
    def patch(body, kind=JSON, **headers):
        return lab.curl("PATCH", FLOWSPEC, body, content_type=kind, accept=JSON, **headers)

    start = b'{"flowconf-flowspec:flowspec": '
    with lab.within(seconds=10, megabytes=300):
        assert patch(bytes(400 * MIB)).refusal == (413, "too-big")
        assert patch(bytes(200 * MIB), transfer_encoding="chunked").refusal == (413, "too-big")
        assert patch(start + b"[" + b"[]," * 20_000_000).refusal == (413, "too-big")
        assert patch(start + b'{"a":' * 1_000_000).refusal == (413, "too-big")
        assert patch("<a>" * 1_000_000, XML).refusal == (413, "too-big")
    with lab.within(seconds=15, megabytes=600):
        assert patch(start + b"{}}" + b" " * (127 * MIB)).status == 204
        assert patch(start + b'{"rule": [' + b"[]," * 2_400_000 + b"[]]}}").status == 400


def test_an_xpath_filter(lab):
    def select(expression):
        return f'<get><filter type="xpath" select="{expression}"/></get>'

    with lab.within(seconds=40, megabytes=50):
        assert texts(lab.client.call(select("//rule[count(//*) > 1]/name")), "name")
        assert "5000000 steps" in lab.client.refusal(select("//*[//*[//*[//*]]]")).message


@pytest.mark.parametrize("unit", ["1", " ", "a", "1-", "!=1&amp;", "é"])
def test_the_longest_value_that_is_matched(lab, unit):
    port = unit * (131_000 // len(unit.replace("&amp;", "&")))
    edit = flowspec(rule("long", "203.0.113.7/32", match=leaves(port=f"1&amp;{port}?")))
    with lab.within(seconds=3, megabytes=100):
        assert lab.client.refusal(edit_config(edit)).tag == "invalid-value"


def test_sessions(lab):
    with lab.within(seconds=20, megabytes=100):
        clients = [lab.connect() for _ in range(126)]
        for _ in range(130):
            with pytest.raises(paramiko.ChannelException, match="Resource shortage"):
                lab.connect()
        for client in clients:
            client.call(get(""))


@pytest.mark.parametrize("protocol", ["ssh", "https"])
def test_idle_connections(lab, protocol):
    port = lab.node.netconf_port if protocol == "ssh" else lab.https_port
    with lab.within(seconds=10, megabytes=100):
        for _ in range(800):
            lab.closing(socket.create_connection(("127.0.0.1", port)))
        lab.connect().call(get(""))
        assert lab.curl.get(FLOWSPEC).status == 200
    wait_for(lambda: lab.open_files() < 128 + 30)


def test_subscriptions(lab):
    subscribe = request("establish", selecting(flowspec("<rule/>")) + periodic(6000))
    with lab.within(seconds=10, megabytes=50):
        for _ in range(128):
            lab.client.call(subscribe)
        for _ in range(1000):
            assert "max-subscriptions" in lab.client.refusal(subscribe).message


def test_restconf_streams(lab):
    def stream():
        return lab.closing(lab.https("/streams/NETCONF/json").getresponse()).status

    with lab.within(seconds=20, megabytes=150):
        assert [stream() for _ in range(400)] == [200] * 128 + [409] * 272


def test_the_backlog_of_a_subscriber(lab):
    rules = (rule(n, f"198.18.0.{n}/32", description="x" * 4000) for n in range(250))
    lab.client.edit(flowspec(*rules))
    with lab.within(seconds=20, megabytes=150):
        lab.connect().call(request("establish", selecting(flowspec(), "running") + periodic(10)))
        wait_for(lambda: "dropped subscription" in lab.node.log(), timeout=300)


def test_the_history(lab):
    with lab.within(seconds=20, megabytes=30):
        for number in range(600):
            lab.client.edit(flowspec(leaves(purge_expired_after=number + 1)))
    assert len(texts(lab.client.get(HISTORY), "number")) == 200


def test_the_size_of_the_history(lab):
    def commit(times):
        """Each replaces 12.8 MB of text, which cannot be compressed to less than 9.6 MB."""
        for _ in range(times):
            noise = (b64encode(os.urandom(3072)).decode() for _ in range(3125))
            rules = (rule(n, host(n), description=text) for n, text in enumerate(noise))
            lab.client.edit(flowspec(*rules))
        return texts(lab.client.get(HISTORY), "number")

    with lab.within(seconds=120, megabytes=300):
        assert commit(26)[0] == "1"
        kept = commit(40)
    assert 25 <= len(kept) <= 256 * MIB / 9.6e6
    assert sum(file.stat().st_size for file in lab.node.state_dir.iterdir()) < 360 * MIB
    lab.client.call(history("get-commit", number=kept[-1]))
    assert "history" in lab.client.refusal(history("rollback", number=2)).message
