"""Dialling, listening, collisions, and changes of configuration."""

import asyncio
import socket
from contextlib import asynccontextmanager
from ipaddress import ip_network
from itertools import pairwise

import pytest

from bgp_bridge.speaker import listening
from bgp_bridge.speaker.config import NeighborRange
from bgp_bridge.speaker.session import State
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.profile import PRESETS
from tests.support import raw_peer as raw
from tests.support.ports import free_port
from tests.support.raw_peer import RawPeer, rule
from tests.support.speaker_lab import LOCAL_AS, Lab, neighbor, own
from tests.support.waiting import eventually

PEER = "127.0.0.2"
A = rule("192.0.2.0/24")
KEEPALIVE = raw.message(raw.KEEPALIVE)


@asynccontextmanager
async def dialled(lab, **settings):
    """Make PEER a neighbour that is dialled, and yield a queue of its connections."""
    port, connections = free_port(), asyncio.Queue()

    def accept(reader, writer):
        lab.peers.append(RawPeer(reader, writer))
        connections.put_nowait(lab.peers[-1])

    server = await asyncio.start_server(accept, PEER, port)
    lab.set_neighbor(PEER, port=port, **settings)
    yield connections
    server.close()


async def test_open_byte_for_byte(lab):
    peer = await lab.add(PEER, families=[Family.IPV4_FSV2, Family.IPV4_FLOWSPEC], hold_time=30)
    assert peer.bodies(raw.OPEN)[0] == bytes.fromhex(
        "04 fde8 001e c0000264 26 0224"
        "010400010085 0104000100f1"  # FSv1 and FSv2
        "0200 0600"  # route refresh, extended messages
        "400a 8078 00018580 0001f180"  # restarted, 120 s, forwarding preserved
        "41040000fde8 ef00"
    )


async def test_dials_from_the_local_address(lab):
    async with dialled(lab, local_address="127.0.0.9") as connections:
        peer = await (await connections.get()).handshake(LOCAL_AS, PEER)
        assert peer.writer.get_extra_info("peername")[0] == "127.0.0.9"
        await eventually(lambda: lab[PEER].state, equals=State.ESTABLISHED)


async def test_two_speakers_meet_over_ipv6():
    async with Lab(address="::1") as one, Lab(65001, "192.0.2.2", "::1") as other:
        one.originate({"a": [own(A)]})
        other.set_neighbor("::1", LOCAL_AS)
        one.set_neighbor("::1", 65001, port=other.port)
        await other.holds(A)


async def test_two_speakers_that_dial_each_other_keep_one_session():
    async with Lab() as one, Lab(router_id="192.0.2.2", address=PEER) as other:
        one.originate({"a": [own(A)]})
        one.set_neighbor(PEER, port=other.port, local_address="127.0.0.1")
        other.set_neighbor("127.0.0.1", port=one.port, local_address=PEER)
        await other.holds(A)
        ends = one[PEER], other["127.0.0.1"]
        await eventually(
            lambda: {end.peering and end.peering.connection.inbound for end in ends},
            equals={True, False},
        )


@pytest.mark.parametrize(("router_id", "survivor"), [("192.0.2.200", 0), ("192.0.2.1", 1)])
async def test_collision_keeps_the_connection_of_the_higher_router_id(lab, router_id, survivor):
    async with dialled(lab) as connections:
        ours = await connections.get()
        pair = [await lab.connect(PEER), ours]
        for peer in pair:
            peer.send(raw.open_message(LOCAL_AS, router_id))
        assert await pair[1 - survivor].ending() == (6, 7, b"")
        pair[survivor].send(KEEPALIVE)
        await pair[survivor].end_of_rib()


async def test_second_connection_does_not_displace_an_established_session(lab):
    first = await lab.add(PEER)
    second = await lab.connect(PEER)
    second.send(raw.open_message(LOCAL_AS, PEER))
    assert await second.ending() == (6, 7, b"")
    lab.originate({"a": [own(A)]})
    await first.holds(A)


async def test_retries_back_off(lab):
    times = []
    async with dialled(lab) as connections:
        for _ in range(3):
            peer = await connections.get()
            times.append(asyncio.get_running_loop().time())
            peer.close()
    first, second = (later - earlier for earlier, later in pairwise(times))
    assert first >= 0.37
    assert second >= 0.74


async def test_refused_dial_shows_its_cause(lab):
    lab.set_neighbor(PEER, port=free_port())
    await eventually(
        lambda: str(lab[PEER].statistics.last_failure), equals="cannot connect: Connection refused"
    )


async def test_hold_timer_ends_a_silent_session(lab):
    peer = await lab.add(PEER, hold_time=3)
    peer.announce(A, raw.attributes())
    assert await peer.ending() == (4, 0, b"")
    await lab.holds()


async def test_profile_without_zero_hold_time_never_offers_it(lab):
    peer = await lab.add(PEER, hold_time=0, profile=PRESETS["gobgp"])
    assert peer.bodies(raw.OPEN)[0][3:5] == (90).to_bytes(2)


async def test_stranger_and_garbage_harm_no_other_neighbor(lab):
    good = await lab.add(PEER)
    stranger = await lab.connect("127.0.0.77")
    assert await stranger.ending() is None
    assert not stranger.messages
    bad = await lab.add("127.0.0.3")
    bad.send(bytes(5000))
    assert await bad.ending() == (1, 1, b"")
    lab.originate({"a": [own(A)]})
    await good.holds(A)


async def test_only_the_changed_neighbor_restarts(lab):
    changed, removed, kept = [await lab.add(f"127.0.0.{n}") for n in (2, 3, 4)]
    lab.configure(neighbors={PEER: neighbor(hold_time=30), "127.0.0.4": neighbor(connect_retry=5)})
    assert await changed.ending() == (6, 6, b"")
    assert await removed.ending() == (6, 3, b"")
    lab.originate({"a": [own(A)]})
    await kept.holds(A)
    assert lab.speaker.neighbors().keys() == {PEER, "127.0.0.4"}


async def test_disabling_and_resetting_send_the_operators_message(lab):
    peer = await lab.add(PEER)
    lab[PEER].reset("é" * 200)
    assert await peer.ending() == (6, 4, b"\xfe" + "é".encode() * 127)
    peer = await lab.join(PEER)
    lab.set_neighbor(PEER, enabled=False, shutdown_message="back at 3")
    assert await peer.ending() == (6, 2, b"\x09back at 3")
    assert lab[PEER].state is State.IDLE
    refused = await lab.connect(PEER)
    await refused.ending()
    assert not refused.messages


async def test_received_shutdown_message_stays_one_line_of_text(lab):
    peer = await lab.add(PEER)
    peer.send(raw.message(raw.NOTIFICATION, b"\x06\x02\x05a\nb\x00\xff"))
    failure = await eventually(lambda: lab[PEER].statistics.last_failure)
    assert str(failure) == 'received cease, administrative shutdown (6/2): "a\ufffdb\ufffd\ufffd"'


async def test_address_in_use_is_shown_and_retried(lab, monkeypatch):
    monkeypatch.setattr(listening, "_RETRY", 0.05)
    lab.port = free_port()
    endpoint = ("127.0.0.1", lab.port)
    with socket.create_server(endpoint):
        lab.configure(listen=(endpoint,))
        assert lab.speaker.listening[endpoint].error == "Address already in use"
    await eventually(lambda: lab.speaker.listening[endpoint].error, equals=None)
    await lab.add(PEER)


async def test_removing_the_configuration_closes_everything(lab):
    peer = await lab.add(PEER)
    lab.speaker.configure(None)
    assert await peer.ending() == (6, 3, b"")
    with pytest.raises(ConnectionRefusedError):
        await lab.connect(PEER)


async def test_range_admits_neighbors_up_to_its_limit_and_forgets_them(lab):
    edges = NeighborRange(ip_network("127.0.5.0/24"), neighbor(group="edges"), max_neighbors=1)
    lab.configure(ranges=(edges,))
    first = await lab.join("127.0.5.1")
    assert lab["127.0.5.1"].audience.group == "edges"
    one_too_many = await lab.connect("127.0.5.2")
    await one_too_many.ending()
    assert not one_too_many.messages
    first.close()
    await eventually(lambda: not lab.speaker.neighbors())
    second = await lab.join("127.0.5.2")
    lab.configure(ranges=())
    assert await second.ending() == (6, 3, b"")
