"""Each default limit at full size, just below and far above: `pytest tests/soak/limits.py`.

They take minutes, so `make soak` runs them and `make test` does not.
"""

import socket
import ssl
from base64 import b64encode
from http.client import HTTPSConnection

import paramiko
import pytest

from tests.soak.capped import capped
from tests.support import raw_peer
from tests.support.accounts import PASSWORD
from tests.support.curl import JSON, XML
from tests.support.node import bgp, flowspec, leaves, neighbor, rule
from tests.support.raw_peer import RawPeer
from tests.support.subscriptions import periodic, request, selecting
from tests.support.toy_server import edit_config, texts
from tests.support.waiting import eventually, wait_for

pytestmark = pytest.mark.timeout(600)

MIB = 1 << 20
FLOWSPEC = "/restconf/data/flowconf-flowspec:flowspec"
PEER = "127.0.0.20"


@pytest.fixture
async def lab(tmp_path):
    """It is asynchronous so that peers are closed while their event loop still runs."""
    with capped(tmp_path) as started:
        yield started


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
    trust = ssl.create_default_context(cafile=lab.node.state_dir / "tls_certificate.pem")
    login = f"Basic {b64encode(f'ann:{PASSWORD}'.encode()).decode()}"

    def stream():
        link = lab.closing(HTTPSConnection("127.0.0.1", lab.https_port, context=trust))
        link.request("GET", "/streams/NETCONF/json", headers={"Authorization": login})
        return lab.closing(link.getresponse()).status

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
    history = lab.client.get('<server xmlns="urn:flowconf:server"><history/></server>')
    assert len(texts(history, "number")) == 200


def received(lab):
    state = lab.client.get(bgp("<neighbor><state><family/></state></neighbor>"))
    return sum(map(int, texts(state, "received")))


async def dial(lab, settings="", **options):
    node = lab.node
    node.speak(neighbor(PEER, node.asn, extra=settings))
    peer = await RawPeer.connect(PEER, node.port, node.address)
    return await lab.closing(peer).handshake(node.asn, "192.0.2.20", hold=0, **options)


def routes(first, count):
    return b"".join(map(raw_peer.numbered_rule, range(first, first + count)))


@pytest.mark.parametrize(("offer", "most"), [(b"", 4096), (raw_peer.capability(6), 65535)])
async def test_a_bgp_message(lab, offer, most):
    peer = await dial(lab, leaves(extended_messages=str(bool(offer)).lower()), extra=offer)
    count = (most - 100) // 7
    start = raw_peer.reach(routes(0, count)) + raw_peer.attributes()
    filler = raw_peer.attribute(0x80, 250, bytes(most - len(raw_peer.update(start)) - 3))
    with lab.within(seconds=5, megabytes=50):
        peer.send(raw_peer.update(start + filler))
        await peer.writer.drain()
        wait_for(lambda: received(lab), equals=count)
        if not offer:
            peer.send(raw_peer.message(raw_peer.UPDATE, bytes(65535 - 19)))
            assert (await peer.ending())[:2] == (1, 2)


async def test_a_route_limit(lab):
    limit = leaves(maximum=10_000, action="discard")
    peer = await dial(lab, f"<route-limit>{limit}</route-limit>")
    with lab.within(seconds=20, megabytes=40):
        for first in range(0, 500_000, 500):
            peer.announce(routes(first, 500), raw_peer.attributes())
            await peer.writer.drain()
        peer.withdraw(routes(0, 1))
        await eventually(lambda: received(lab), equals=9_999)


@pytest.mark.parametrize(("count", "state"), [(900, "advertised"), (100_000, "withheld")])
async def test_the_communities_of_a_rule(lab, count, state):
    await dial(lab)
    communities = [f"{64512 + (number >> 16)}:{number & 0xFFFF}" for number in range(count)]
    with lab.within(seconds=10, megabytes=150):
        lab.client.edit(flowspec(rule("tagged", "203.0.113.7/32", community=communities)))
        wait_for(lambda: lab.node.delivery("tagged", PEER)["state"], equals=state)
