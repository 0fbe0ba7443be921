"""TCP MD5 and TTL security, on loopback."""

import asyncio
import socket
from ipaddress import ip_network

import pytest

from bgp_bridge.speaker import listening, sockets
from bgp_bridge.speaker.session import State
from bgp_bridge.speaker.sockets import Protection, set_md5_key
from tests.support.peers import Bird, Link
from tests.support.speaker_lab import LOCAL_AS, Lab, neighbor
from tests.support.waiting import eventually

PEER = "127.0.0.2"
KEY = Protection(md5_key=b"correct horse")


@pytest.fixture
def md5():
    with socket.socket() as probe:
        try:
            set_md5_key(probe, ip_network(PEER), b"key")
        except OSError as error:
            pytest.skip(str(error))


def with_ttl(ttl):
    return lambda sock: sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, ttl)


@pytest.mark.parametrize("we_dial", [True, False])
async def test_md5_with_bird(md5, lab, tmp_path, we_dial):
    link = Link("127.0.0.1", LOCAL_AS, port=None if we_dial else lab.port, password="correct horse")
    with Bird(tmp_path, link, address=PEER) as bird:
        dial = {"port": bird.port, "local_address": "127.0.0.1"} if we_dial else {}
        lab.set_neighbor(PEER, bird.asn, protection=KEY, **dial)
        await eventually(lambda: lab[PEER].state, equals=State.ESTABLISHED)


async def test_md5_over_ipv6(md5):
    async with Lab(address="::1") as one, Lab(router_id="192.0.2.2", address="::1") as other:
        other.set_neighbor("::1", protection=KEY)
        one.set_neighbor("::1", protection=KEY, port=other.port)
        await eventually(lambda: one["::1"].state, equals=State.ESTABLISHED)


async def test_unsigned_connection_gets_no_answer_until_the_key_is_removed(md5, lab):
    lab.set_neighbor(PEER, protection=KEY)
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(lab.connect(PEER), 0.3)
    await lab.add(PEER)


async def test_key_that_cannot_be_set_means_no_session(lab, monkeypatch):
    def unsupported(*_):
        raise OSError("TCP MD5: this kernel does not support it")

    monkeypatch.setattr(listening, "set_md5_key", unsupported)
    monkeypatch.setattr(sockets, "set_md5_key", unsupported)
    lab.set_neighbor(PEER, protection=KEY)
    lab.set_neighbor("127.0.0.1", protection=KEY, port=lab.port)
    peer = await lab.connect(PEER)
    await peer.ending()
    assert not peer.messages
    for address in (PEER, "127.0.0.1"):
        await eventually(lambda a=address: "TCP MD5" in str(lab[a].statistics.last_failure))
    await lab.add("127.0.0.3")


def test_key_is_not_in_any_repr():
    assert "horse" not in repr(neighbor(protection=KEY))


async def test_ttl_security_refuses_a_connection_from_too_far(lab):
    lab.set_neighbor(PEER, protection=Protection(max_hops=2))
    far = await lab.connect(PEER, prepare=with_ttl(253))
    await far.ending()
    assert not far.messages
    assert str(lab[PEER].statistics.last_failure).endswith("arrived with a TTL of 253")
    await lab.join(PEER, prepare=with_ttl(254))


@pytest.mark.parametrize("address", ["127.0.0.1", "::1"])
async def test_ttl_security_between_two_speakers(address):
    adjacent = Protection(max_hops=1)
    async with Lab(address=address) as one, Lab(65001, "192.0.2.2", address) as other:
        other.set_neighbor(address, protection=adjacent)
        one.set_neighbor(address, 65001, protection=adjacent, port=other.port)
        await eventually(lambda: one[address].state, equals=State.ESTABLISHED)
