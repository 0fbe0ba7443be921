"""The RTR client and validation with ROAs, against StayRTR."""

import json
import subprocess
from contextlib import contextmanager

import pytest

from bgp_bridge.speaker.config import ValidationConfig
from bgp_bridge.speaker.rtr import Replica
from bgp_bridge.wire.errors import ProtocolError
from bgp_bridge.wire.rtr import RtrCode, RtrError, split_pdus
from tests.support.ports import free_port
from tests.support.raw_peer import attributes, rule
from tests.support.tools import require
from tests.support.waiting import eventually

CUSTOMER = "127.0.0.2"
A, B, C = rule("192.0.2.7/32"), rule("198.51.100.7/32"), rule("203.0.113.7/32")


def publish(path, *roas):
    entries = [{"prefix": p, "maxLength": length, "asn": asn} for p, length, asn in roas]
    draft = path.with_suffix(".new")
    draft.write_text(json.dumps({"metadata": {"vrps": len(entries)}, "roas": entries}))
    draft.replace(path)


@contextmanager
def stayrtr(path, port, version):
    command = [require("stayrtr"), "-cache", path, "-bind", f"127.0.0.1:{port}", "-metrics.addr="]
    command += ["-checktime=false", "-refresh", "1", "-protocol", str(version)]
    with (
        path.with_suffix(".log").open("a") as log,
        subprocess.Popen(command, stderr=log) as process,
    ):
        try:
            yield
        finally:
            process.kill()


async def test_rules_follow_the_roas_of_stayrtr(lab, tmp_path):
    path, cache = tmp_path / "roas.json", ("127.0.0.1", free_port())
    ipv6 = ("2001:db8::/32", 48, 65001)
    publish(path, ("192.0.2.0/24", 24, 65009), ("198.51.100.0/23", 23, 65001), ipv6)
    peer = await lab.add(CUSTOMER, 65001)
    for route in ("192.0.2.0/24", "198.51.100.0/24", "203.0.113.0/24"):
        peer.route(route, 65001)
    peer.announce(A + B + C, attributes(65001))
    await lab.judged(A)
    with stayrtr(path, cache[1], 2):
        lab.configure(rpki_caches=(cache,))
        client = lab.speaker.rpki_caches[cache]
        await lab.judged(A, "the ROA for 192.0.2.0/24 does not allow its origin, AS 65001")
        await lab.judged(B, "198.51.100.0/24 is invalid by ROA")
        assert lab.verdict(C) == "valid"
        assert len(client.replica.roas) == 3
        publish(path, ("192.0.2.0/24", 24, 65001), ("198.51.100.0/23", 23, 65001))
        await lab.judged(A)
        assert len(client.replica.roas) == 2
    await eventually(lambda: client.error)
    assert "ROA" in lab.verdict(B)
    lab.set_neighbor(CUSTOMER, 65001, validation=ValidationConfig(check_roa=False))
    await lab.judged(B)
    lab.set_neighbor(CUSTOMER, 65001)
    await lab.judged(B, "ROA")
    publish(path, ("203.0.113.0/24", 24, 0))
    with stayrtr(path, cache[1], 1):
        await lab.judged(C, "ROA")
        await lab.judged(B)
    lab.configure(rpki_caches=())
    await lab.judged(C)


async def test_cache_of_version_0(lab, tmp_path):
    path, cache = tmp_path / "roas.json", ("127.0.0.1", free_port())
    publish(path, ("192.0.2.0/24", 24, 65001))
    with stayrtr(path, cache[1], 0):
        lab.configure(rpki_caches=(cache,))
        replica = lab.speaker.rpki_caches[cache].replica
        await eventually(lambda: len(replica.roas), equals=1)
    assert replica.version == 0


async def test_cache_whose_data_expired_is_not_synchronized(lab, tmp_path):
    path, cache = tmp_path / "roas.json", ("127.0.0.1", free_port())
    publish(path, ("192.0.2.0/24", 24, 65001))
    with stayrtr(path, cache[1], 1):
        lab.configure(rpki_caches=(cache,))
        client = lab.speaker.rpki_caches[cache]
        await eventually(lambda: client.synchronized)
        client.replica.expire()
        assert (client.synchronized, client.error) == (False, "its data expired")


RESPONSE = "0103 0007 00000008"
ANNOUNCE = "0104 0000 00000014 01181800 c0000200 0000fde9"
WITHDRAW = "0104 0000 00000014 00181800 c0000200 0000fde9"
END = "0107 0007 00000018 00000005 00000e10 00000258 00001c20"


def feed(replica, *pdus):
    answers = map(replica.receive, split_pdus(bytes.fromhex(" ".join(pdus)))[0])
    return [answer.encode().hex() for answer in answers if answer]


def connected(changes):
    replica = Replica(lambda added, removed: changes.append((len(added), len(removed))))
    assert replica.connected().encode().hex() == "0102000000000008"
    return replica


def test_changes_count_only_at_end_of_data_and_a_reset_replaces_the_data():
    replica = connected(changes := [])
    feed(replica, RESPONSE, ANNOUNCE)
    assert not changes
    assert feed(replica, END, "0100 0007 0000000c 00000006") == ["010100070000000c00000005"]
    assert feed(replica, "0108 0000 00000008") == ["0102000000000008"]
    feed(replica, RESPONSE, END)
    assert changes == [(1, 0), (0, 1)]


@pytest.mark.parametrize(
    ("pdus", "code"),
    [
        ([ANNOUNCE], RtrCode.CORRUPT_DATA),
        ([RESPONSE, "0104 0000 ffffffff"], RtrCode.CORRUPT_DATA),
        ([RESPONSE, ANNOUNCE.replace("1818", "1817")], RtrCode.CORRUPT_DATA),
        ([RESPONSE, "0107 0007 00000008"], RtrCode.CORRUPT_DATA),
        ([RESPONSE, ANNOUNCE, ANNOUNCE], RtrCode.DUPLICATE_ANNOUNCEMENT),
        ([RESPONSE, WITHDRAW], RtrCode.UNKNOWN_WITHDRAWAL),
        ([RESPONSE, "0163 0000 00000008"], RtrCode.UNSUPPORTED_TYPE),
        ([RESPONSE, "00" + ANNOUNCE[2:]], RtrCode.UNEXPECTED_VERSION),
    ],
)
def test_fault_of_the_cache_changes_nothing(pdus, code):
    replica = connected(changes := [])
    with pytest.raises(RtrError) as caught:
        feed(replica, *pdus)
    assert caught.value.code == code
    assert not changes


def test_error_report_is_put_in_words():
    with pytest.raises(ProtocolError, match="the cache reports: no data available"):
        feed(connected([]), "010a 0002 00000010 00000000 00000000")


@pytest.mark.parametrize("arrived", [0, 1, 2])
def test_changes_to_expired_data_are_not_taken_for_the_whole(arrived):
    replica = connected([])
    feed(replica, RESPONSE, ANNOUNCE, END)
    replica.query()
    answer = [RESPONSE, ANNOUNCE.replace("c0000200", "c6336400"), END]
    feed(replica, *answer[:arrived])
    replica.expire()
    with pytest.raises(ProtocolError, match="expired"):
        feed(replica, *answer[arrived:])
    assert not replica.roas
    assert replica.connected().encode().hex() == "0102000000000008"
    feed(replica, *answer)
    assert len(replica.roas) == 1


def test_data_is_refreshed_before_it_expires():
    replica = connected([])
    feed(replica, RESPONSE, "0107 0007 00000018 00000005 00015180 00000258 00000258")
    assert (replica.refresh_interval, replica.expire_interval) == (540, 600)


def test_roas_are_bounded_in_one_answer_and_over_several(monkeypatch):
    monkeypatch.setattr("bgp_bridge.speaker.rtr.MOST_ROAS", 1)
    other = ANNOUNCE.replace("c0000200", "c6336400")
    with pytest.raises(ProtocolError, match="more than 1 ROAs"):
        feed(connected([]), RESPONSE, ANNOUNCE, other)
    replica = connected(changes := [])
    feed(replica, RESPONSE, ANNOUNCE, END)
    replica.query()
    with pytest.raises(ProtocolError, match="more than 1 ROAs"):
        feed(replica, RESPONSE, other, END)
    assert changes == [(1, 0)]


def test_a_cache_reset_does_not_answer_a_reset_query():
    with pytest.raises(ProtocolError, match="in answer to a Reset Query"):
        feed(connected([]), "0108 0000 00000008")
