"""What routers see when a node dies, restarts or takes a large load."""

import asyncio
import signal
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

from tests.support import raw_peer
from tests.support.node import deleted, flowspec, neighbor, rule
from tests.support.peers import Bird, Link
from tests.support.raw_peer import FLOW4, KEEPALIVE, UPDATE, RawPeer, numbered_rule
from tests.support.waiting import wait_for


def numbered(count, start=0):
    first = ip_address("198.18.0.0")
    return [rule(f"r{n}", f"{first + n}/32") for n in range(start, start + count)]


def in_seconds(seconds):
    return (datetime.now(UTC) + timedelta(seconds=seconds)).isoformat()


async def raw_neighbor(node, **options):
    peer = await RawPeer.connect("127.0.0.1", node.port, node.address)
    return await peer.handshake(node.asn, "192.0.2.101", **options)


async def test_after_kill_9_every_rule_is_advertised_before_end_of_rib(node):
    node.speak(neighbor("127.0.0.1", node.asn))
    node.commit(flowspec(*numbered(10_000)))
    node.commit(flowspec(deleted("rule", name="r0"), *numbered(1, start=10_000)))
    node.stop(signal.SIGKILL)
    node.start()
    peer = await raw_neighbor(node)
    await peer.end_of_rib()
    peer.close()
    assert peer.events[-1] == ("end", FLOW4)
    assert peer.table.keys() == {numbered_rule(n) for n in range(1, 10_001)}
    updates = peer.bodies(UPDATE)
    assert max(map(len, updates)) + 19 <= 4096
    assert len(updates) < 30  # 10,000 NLRI of 7 octets fill 18.


async def test_a_commit_sends_exactly_the_difference(node):
    node.speak(neighbor("127.0.0.1", node.asn))
    node.commit(flowspec(*numbered(3)))
    peer = await raw_neighbor(node)
    await peer.end_of_rib()
    peer.events.clear()

    renamed = rule("renamed", "198.18.0.0/32")
    described = rule("r1", "198.18.0.1/32", description="Nothing that routers see", order=7)
    gone = deleted("rule", name="r0") + deleted("rule", name="r2")
    node.commit(flowspec(gone, renamed, described, *numbered(1, start=3)))
    await peer.holds(*map(numbered_rule, (0, 1, 3)))
    assert peer.events == [("announce", numbered_rule(3)), ("withdraw", numbered_rule(2))]
    peer.close()


async def test_keepalives_go_out_during_a_bulk_load_with_a_hold_time_of_3(node):
    node.speak(neighbor("127.0.0.1", node.asn, hold_time=3))
    peer = await raw_neighbor(node, hold=3)
    await peer.end_of_rib()

    async def keep_alive():
        while True:
            peer.send(raw_peer.message(KEEPALIVE))
            await asyncio.sleep(0.5)

    keeper = asyncio.create_task(keep_alive())
    load = asyncio.create_task(asyncio.to_thread(node.commit, flowspec(*numbered(20_000))))
    while len(peer.table) < 20_000:
        heard = len(peer.messages)
        async with asyncio.timeout(3):  # This neighbour's hold timer.
            await peer.until(lambda heard=heard: len(peer.messages) > heard)
    await load
    keeper.cancel()
    assert node.neighbor_state("127.0.0.1")["session-state"] == "established"
    peer.close()


def test_a_rule_starts_and_expires_with_no_client_connected(node, tmp_path):
    with Bird(tmp_path, Link(node.address, node.asn)) as bird:
        node.speak(neighbor(bird.address, bird.asn, port=bird.port))
        node.commit(flowspec(rule("ends", "203.0.113.7/32")))
        wait_for(lambda: list(bird.received()), equals=["flow4 { dst 203.0.113.7/32; }"])
        moment = in_seconds(2)
        with node.connect() as client:
            edit = flowspec(
                rule("ends", "203.0.113.7/32", expires_at=moment),
                rule("starts", "203.0.113.8/32", starts_at=moment),
            )
            client.edit_config(f"<config>{edit}</config>", target="running")
        wait_for(lambda: list(bird.received()), equals=["flow4 { dst 203.0.113.8/32; }"])
    assert datetime.now(UTC) >= datetime.fromisoformat(moment)
    assert [node.status(name)["state"] for name in ("ends", "starts")] == ["expired", "active"]


def test_bird_keeps_its_filters_through_a_restart_but_for_those_that_expired(node, edge, tmp_path):
    stays, expires = "flow4 { dst 203.0.113.7/32; }", "flow4 { dst 203.0.113.8/32; }"
    signals = {node: signal.SIGKILL, edge: signal.SIGTERM}
    links = (Link(each.address, each.asn, graceful_restart=True) for each in signals)
    with Bird(tmp_path, *links) as bird:

        def tables():
            return [set(bird.received(link=number)) for number in range(2)]

        for each in signals:
            each.speak(neighbor(bird.address, bird.asn, port=bird.port, connect_retry=1))
            each.commit(flowspec(rule("stays", "203.0.113.7/32"), rule("ends", "203.0.113.8/32")))
        wait_for(tables, equals=[{stays, expires}] * 2)
        for each, how in signals.items():
            moment = in_seconds(4)
            each.commit(flowspec(rule("ends", "203.0.113.8/32", expires_at=moment)))
            each.stop(how)
        wait_for(lambda: datetime.now(UTC) > datetime.fromisoformat(moment))
        while_down = tables(), bird.established(0), bird.established(1)
        for each in signals:
            each.start()
        assert while_down == ([{stays, expires}] * 2, False, False)

        def caught_up():
            now = tables()
            assert all(stays in table for table in now)
            return now

        wait_for(caught_up, equals=[{stays}] * 2)
        assert [each.status("ends")["state"] for each in signals] == ["expired"] * 2


def test_an_unconfirmed_commit_is_withdrawn_from_the_wire(node, tmp_path):
    kept, tried = "flow4 { dst 203.0.113.7/32; }", "flow4 { dst 203.0.113.8/32; }"
    with Bird(tmp_path, Link(node.address, node.asn, graceful_restart=True)) as bird:
        node.speak(neighbor(bird.address, bird.asn, port=bird.port, connect_retry=1))
        node.commit(flowspec(rule("kept", "203.0.113.7/32")))

        def try_a_rule(**options):
            client = node.connect()
            client.edit_config(f"<config>{flowspec(rule('tried', '203.0.113.8/32'))}</config>")
            client.commit(confirmed=True, **options)
            wait_for(lambda: set(bird.received()), equals={kept, tried})
            return client

        client = try_a_rule()
        client.commit(confirmed=True, timeout="1")
        wait_for(lambda: set(bird.received()), equals={kept})

        try_a_rule()._session.close()
        wait_for(lambda: set(bird.received()), equals={kept})

        try_a_rule(persist="token")
        node.stop(signal.SIGKILL)
        node.start()
        wait_for(lambda: set(bird.received()), equals={kept})
