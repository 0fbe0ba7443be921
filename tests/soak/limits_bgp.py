"""The limits on what neighbours send and are sent, at full size."""

import asyncio
import struct
from contextlib import suppress
from ipaddress import ip_address

import pytest

from tests.soak.capped import host
from tests.support import raw_peer
from tests.support.node import bgp, deleted, flowspec, leaves, neighbor, rule
from tests.support.raw_peer import RawPeer
from tests.support.toy_server import edit_config, texts
from tests.support.waiting import eventually, wait_for

pytestmark = pytest.mark.timeout(600)

PEER = "127.0.0.20"
EVPN = (25, 70)


def received(lab):
    state = lab.client.get(bgp("<neighbor><state><family/></state></neighbor>"))
    return sum(map(int, texts(state, "received")))


async def dial(lab, settings="", family="ipv4-flowspec", **options):
    node = lab.node
    node.speak(neighbor(PEER, node.asn, family, extra=settings))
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


async def test_derived_routes(lab):
    def add(numbers):
        lab.client.edit(flowspec(*(rule(n, host(n), order=20) for n in numbers)))

    peer = await dial(lab)
    trusted = "<match><ipv4><source-prefix>192.0.2.0/24</source-prefix></ipv4></match>"
    accept = f"<rule>{leaves(name='trusted', order=10)}{trusted}<actions><accept/></actions></rule>"
    lab.client.edit(flowspec(accept))
    # Each other rule, `standing` too, is sent with a route that keeps the accept ahead of it.
    with lab.within(seconds=20, megabytes=150):
        add(range(9_999))
        await peer.until(lambda: len(peer.table) == 1 + 2 * 10_000)
    with lab.within(seconds=60, megabytes=400):
        add(range(9_999, 50_000))
        await eventually(lambda: int(lab.node.neighbor_state(PEER)["queued-changes"]), equals=0)
        assert "max-derived-routes" in lab.node.delivery("49999", PEER)["reason"]
    with lab.within(seconds=5, megabytes=50):
        seen = len(peer.events)
        assert len(peer.table) == 1 + 2 * 10_000
        lab.client.edit(flowspec(deleted("rule", name=0)))
        await peer.until(lambda: len(peer.events) == seen + 4)
    assert len(peer.table) == 1 + 2 * 10_000


async def test_the_neighbours_of_a_range(lab):
    async def is_let_in(number):
        address = str(ip_address("127.1.0.1") + number)
        peer = lab.closing(await RawPeer.connect(address, node.port, node.address))
        peer.send(raw_peer.open_message(node.asn, address, hold=0))
        peer.send(raw_peer.message(raw_peer.KEEPALIVE))
        await peer.until(lambda: peer.table or peer.closed)
        return not peer.closed

    node = lab.node
    group = f"<neighbor-group>{leaves(name='edges', peer_as=node.asn)}</neighbor-group>"
    edges = f"<neighbor-range>{leaves(prefix='127.1.0.0/16', group='edges')}</neighbor-range>"
    node.speak(group, edges)
    with lab.within(seconds=40, megabytes=200):
        assert [await is_let_in(n) for n in range(4000)] == [True] * 1024 + [False] * 2976
        listed = lab.client.get(bgp("<dynamic-neighbor><address/></dynamic-neighbor>"))
    assert len(texts(listed, "address")) == 1024
    assert lab.open_files() < 1024 + 30


def evpn(content):
    return f'<evpn xmlns="urn:flowconf:evpn">{content}</evpn>'


async def test_retained_bindings(lab):
    def route(number):
        mac, address = b"\x30\x02\0" + number.to_bytes(4), b"\x20\x0a" + number.to_bytes(3)
        return b"\x02\x25" + bytes(8 + 10 + 4) + mac + address + bytes(3)

    def state(number):
        key = f"<id>{route(number).hex()}</id>"
        found = lab.client.get(evpn(f"<received><route>{key}<binding/></route></received>"))
        return texts(found, "state")

    async def come_and_go(start, end):
        for first in range(start, end, 10_000):
            numbers = range(first, first + 10_000)
            lots = [b"".join(map(route, numbers[n : n + 100])) for n in range(0, 10_000, 100)]
            for lot in lots:
                peer.announce(lot, raw_peer.attributes(actions=sync_id), EVPN, b"\xc0\0\2\x09")
            await eventually(lambda last=numbers[-1]: state(last), equals=["imported"])
            for lot in lots:
                peer.withdraw(lot, EVPN)
            await eventually(lambda last=numbers[-1]: state(last), equals=["withdrawn"])

    sync_id = bytes.fromhex("8f40 0000 00000007")
    peer = await dial(lab, family="evpn", families=[EVPN])
    lab.client.edit(evpn(leaves(sync_id=7, retention_time=604_800)))
    with lab.within(seconds=30, megabytes=150):
        await come_and_go(0, 100_000)
    assert state(0) == ["withdrawn"]
    with lab.within(seconds=60, megabytes=50):
        await come_and_go(100_000, 400_000)
        await eventually(lambda: (state(299_999), state(300_000)), equals=([], ["withdrawn"]))
    with lab.within(seconds=10, megabytes=20):
        lab.client.edit(evpn(leaves(retention_time=0)))
        await eventually(lambda: state(399_999), equals=[])


@pytest.mark.parametrize("count", [4_000_000, 40_000_000])
async def test_the_roas_of_a_cache(lab, count):
    async def answer(reader, writer):
        server.close()
        lab.closing(writer)
        await reader.readexactly(8)
        writer.write(struct.pack("!BBHI", 1, 3, 7, 8))
        roa = struct.Struct("!BBHIBBBxII").pack
        with suppress(ConnectionError):
            for first in range(0, count, 10_000):
                numbers = range(first, first + 10_000)
                writer.write(b"".join(roa(1, 4, 0, 20, 1, 32, 32, n, 64500) for n in numbers))
                await writer.drain()
            writer.write(struct.pack("!BBHIIIII", 1, 7, 7, 24, 5, 3600, 600, 7200))

    def state(leaf):
        return "".join(texts(lab.client.get(bgp("<rpki/>")), leaf))

    server = await asyncio.start_server(answer, "127.0.0.1", 0)
    address, port = server.sockets[0].getsockname()
    with lab.within(seconds=120, megabytes=2000):
        lab.node.speak(f"<rpki><cache>{leaves(address=address, port=port)}</cache></rpki>")
        if count <= 4_000_000:
            await eventually(lambda: state("roas"), equals=str(count), timeout=400)
        else:
            await eventually(lambda: "more than 4000000 ROAs" in lab.node.log(), timeout=400)
            assert state("roas") == "0"


def sdwan_edge(colors=1, ports=1, gateways=0, sas=0, targets=0, endpoints=1):
    def addresses(count):
        return [ip_address("10.1.0.1") + number for number in range(count)]

    client = leaves(
        name="lan",
        prefix="10.2.0.0/16",
        tunnel_form="attribute",
        egress_endpoint=addresses(endpoints),
        route_target=[f"64500:{number}" for number in range(targets)],
    )
    parts = (
        leaves(node_id="10.255.0.1", color=list(range(1, colors + 1))),
        f"<ipsec>{leaves(sa_id=list(range(1, sas + 1)))}</ipsec>",
        *(
            f"<port>{leaves(id=n, local_address=a)}</port>"
            for n, a in enumerate(addresses(ports), 1)
        ),
        *(f"<gateway>{leaves(address=a)}</gateway>" for a in addresses(gateways)),
        f"<client-route>{client}</client-route>",
    )
    return f'<sdwan xmlns="urn:flowconf:sdwan"><edge>{"".join(parts)}</edge></sdwan>'


async def test_the_largest_sdwan_edge(lab):
    def states():
        own = '<sdwan xmlns="urn:flowconf:sdwan"><advertised-routes/></sdwan>'
        return texts(lab.client.get(own), "state")

    most = {"colors": 64, "ports": 128, "gateways": 64, "sas": 63, "targets": 256, "endpoints": 16}
    with lab.within(seconds=20, megabytes=150):
        for name, count in most.items():
            for too_many in (count + 1, 20_000):
                refusal = lab.client.refusal(edit_config(sdwan_edge(**{name: too_many})))
                assert f"at most {count}" in refusal.message
    families = [(1, 74), raw_peer.UNICAST4]
    await dial(lab, family=("ipv4-sdwan", "ipv4-unicast"), families=families)
    with lab.within(seconds=20, megabytes=100):
        lab.client.edit(sdwan_edge(**most))
        # Each colour has the routes of its ports, of the SAs and of the gateways.
        await eventually(states, equals=["advertised"] * (64 * (128 + 2) + 1))
