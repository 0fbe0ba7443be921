"""Own routes on the wire: exact differences, packing, order and delivery status."""

import asyncio
import socket

import pytest

from bgp_bridge.speaker import backlog
from bgp_bridge.speaker.policy import ExportPolicy, PrefixList, RouteFilter, Routes
from bgp_bridge.speaker.routes import Announcement, Listener
from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.prefixes import Prefix
from tests.support import raw_peer as raw
from tests.support.raw_peer import numbered_rule, rule
from tests.support.speaker_lab import Lab, own
from tests.support.waiting import eventually

A, B, C = rule("192.0.2.0/24"), rule("198.51.100.0/24"), rule("203.0.113.0/24")
LIMIT = bytes.fromhex("80060000447a0000")
PEER = "127.0.0.2"


def delivery(lab, key, address=PEER):
    return lab[address].delivery(lab.table, key, lab.table[key][0])


def long_rule(number, terms):
    return rule(
        f"10.{number >> 8}.{number & 255}.0/24", b"\x04" + b"\x11\x10\x00" * terms + b"\x81\x01"
    )


def small_window(sock):
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)


async def test_update_to_an_internal_neighbor_byte_for_byte(lab):
    lab.originate({"a": [own(A)]})
    peer = await lab.add(PEER)
    await peer.end_of_rib()
    assert peer.bodies(raw.UPDATE)[0] == bytes.fromhex(
        "0000 0027"
        "800e0b 0001 85 00 00 050118c00002"  # MP_REACH_NLRI comes first
        "400101 00  400200  400504 00000064"
        "c01008 8006000000000000"
    )
    assert peer.events[:2] == [("announce", A), ("end", raw.FLOW4)]


async def test_external_neighbor_gets_our_as_and_no_local_preference(lab):
    lab.originate({"a": [own(A, local_pref=200, communities=(0xFFFFFF01,))]})
    peer = await lab.add(PEER, 65001)
    await peer.holds(A)
    assert peer.table[A][2] == (0x40, bytes.fromhex("02010000fde8"))
    assert peer.table[A].keys() == {14, 1, 2, 8, 16}


async def test_two_octet_neighbor_gets_as_trans_and_as4_path():
    async with Lab(asn=4_200_000_000) as lab:
        lab.originate({"a": [own(A)]})
        peer = await lab.add(PEER, 65001, offer={"as4": False})
        await peer.holds(A)
    assert peer.bodies(raw.OPEN)[0][1:3] == (23456).to_bytes(2)
    assert peer.table[A][2][1] == bytes.fromhex("02015ba0")
    assert peer.table[A][17] == (0xC0, bytes.fromhex("0201fa56ea00"))


async def test_only_the_difference_is_sent_and_announcements_go_first(lab):
    lab.originate({"a": [own(A)], "b": [own(B)]})
    peer = await lab.add(PEER, families=[Family.IPV4_FLOWSPEC])
    await peer.end_of_rib()
    peer.events.clear()
    lab.originate({"a": [], "b": [own(B)], "c": [own(C)]})
    await peer.holds(B, C)
    assert peer.events == [("announce", C), ("withdraw", A)]
    assert peer.bodies(raw.UPDATE)[-1] == raw.update(raw.unreach(A))[19:]


@pytest.mark.parametrize("order", [("old", "new"), ("new", "old")])
async def test_nlri_that_moves_between_entries_is_not_withdrawn(lab, order):
    lab.originate({"old": [own(A)]})
    peer = await lab.add(PEER, families=[Family.IPV4_FLOWSPEC])
    await peer.end_of_rib()
    peer.events.clear()
    change = {"old": [], "new": [own(A, LIMIT)]}
    lab.originate({key: change[key] for key in order})
    await peer.until(lambda: peer.events)
    lab.originate({"b": [own(B)]})
    await peer.holds(A, B)
    assert peer.events == [("announce", A), ("announce", B)]
    assert peer.table[A][16][1] == LIMIT


async def test_routes_of_one_entry_keep_their_order_and_leave_in_reverse(lab):
    peer = await lab.add(PEER, families=[Family.IPV4_FLOWSPEC])
    await peer.end_of_rib()
    peer.events.clear()
    lab.originate({"other": [own(C)], "pair": [own(A, LIMIT), own(B)]})
    await peer.holds(A, B, C)
    lab.originate({"pair": []})
    await peer.holds(C)
    assert [event for event in peer.events if event[1] != C] == [
        ("announce", A),
        ("announce", B),
        ("withdraw", B),
        ("withdraw", A),
    ]


async def test_route_that_two_entries_share_goes_at_the_earlier_of_its_places(lab):
    peer = await lab.add(PEER)
    await peer.end_of_rib()
    first, shared, last = (own(numbered_rule(n), LIMIT if n else raw.DISCARD) for n in range(3))
    lab.originate({"a": [shared, first], "b": [own(A), own(B), shared, last]})
    await peer.holds(A, B, *map(numbered_rule, range(3)))
    order = [nlri for _, nlri in peer.events]
    assert order.index(shared.nlri) < order.index(first.nlri) < order.index(last.nlri)


async def test_second_claim_on_an_nlri_is_reported_and_the_first_comes_back(lab):
    peer = await lab.add(PEER)
    lab.originate({"first": [own(A)], "second": [own(A, LIMIT)]})
    await peer.holds(A)
    assert delivery(lab, "first") == ("withheld", "another own route has the same NLRI")
    lab.originate({"second": []})
    await peer.until(lambda: peer.table[A][16][1] == raw.DISCARD)
    assert ("withdraw", A) not in peer.events


@pytest.mark.parametrize(("extra", "longest"), [(b"", 4096), (b"\x06\x00", 4200)])
async def test_ten_thousand_rules_are_packed_within_the_negotiated_size(lab, extra, longest):
    actions = (raw.DISCARD, LIMIT)
    lab.originate({n: [own(numbered_rule(n), actions[n % 2])] for n in range(10_000)})
    peer = await lab.add(PEER, offer={"extra": extra})
    await peer.end_of_rib()
    assert len(peer.table) == 10_000
    sizes = [19 + len(body) for body in peer.bodies(raw.UPDATE)]
    assert 4000 < max(sizes) <= longest
    assert len(sizes) <= 26
    lab.originate({n: [] for n in range(10_000)})
    await peer.until(lambda: not peer.table)
    assert max(19 + len(body) for body in peer.bodies(raw.UPDATE)) <= longest


async def test_route_that_no_update_can_hold_is_withheld(lab):
    lab.originate({"long": [own(long_rule(0, 1355))], "a": [own(A)]})
    peer = await lab.add(PEER)
    await peer.end_of_rib()
    assert peer.table.keys() == {A}
    assert delivery(lab, "long").state == "withheld"
    assert "this session allows 4096" in delivery(lab, "long").reason


async def test_delivery_goes_from_down_through_pending_to_advertised(lab):
    heard = []

    class Recorder(Listener):
        def delivered(self, address, originator, keys):
            heard.extend((address, key, delivery(lab, key).state) for key in keys)

    lab.speaker.subscribe(Recorder())
    lab.set_neighbor(PEER)
    lab.originate({"a": [own(A)]})
    assert delivery(lab, "a").state == "down"
    await lab.join(PEER)
    await eventually(lambda: heard, equals=[(PEER, "a", "advertised")])
    lab.originate({"a": [own(A, LIMIT)]})
    assert delivery(lab, "a").state == "pending"
    await eventually(lambda: delivery(lab, "a").state, equals="advertised")


async def test_neighbor_that_does_not_read_delays_nobody_and_holds_little(lab, monkeypatch):
    monkeypatch.setattr(backlog, "LIMIT", 500)
    slow = await lab.add(PEER, offer={"prepare": small_window})
    fast = await lab.add("127.0.0.3")
    # More than the kernel's buffers take.
    lab.originate({n: [own(long_rule(n, 1300))] for n in range(2500)})
    await fast.until(lambda: len(fast.table) == 2500)
    assert delivery(lab, 2499).state == "pending"
    assert lab[PEER].peering.outbox.backlog == 2500
    for number in range(2000):
        lab.originate({f"brief-{number}": [own(numbered_rule(number))]})
        lab.originate({f"brief-{number}": []})
    assert sum(map(len, lab[PEER].peering.outbox._own.values())) <= 500
    assert lab[PEER].peering.outbox.backlog >= 2500
    lab.originate({n: [] for n in range(2500)} | {"a": [own(A)]})
    await slow.holds(A)
    assert not any(nlri == numbered_rule(7) for _, nlri in slow.events)


async def test_keepalives_go_out_during_a_long_refresh(lab, monkeypatch):
    peer = await lab.add(PEER, hold_time=3)
    loop = asyncio.get_running_loop()
    pulled = []

    def slowly(key, audience):
        pulled.append(key)
        busy_until = loop.time() + 0.0002
        while loop.time() < busy_until:
            pass
        return ()

    monkeypatch.setattr(lab.table, "announcements", slowly, raising=False)
    lab.speaker.refresh(lab.table, range(200_000))
    await peer.until(lambda: len(peer.bodies(raw.KEEPALIVE)) == 2)
    assert 0 < len(pulled) < 200_000


async def test_route_refresh_sends_the_family_again(lab):
    lab.originate({"a": [own(A)]})
    peer = await lab.add(PEER)
    await peer.end_of_rib()
    peer.table.clear()
    peer.send(raw.message(raw.ROUTE_REFRESH, bytes.fromhex("00020085")))  # Not negotiated.
    peer.send(raw.message(raw.ROUTE_REFRESH, bytes.fromhex("00010085")))
    await peer.holds(A)


async def test_export_policy_changes_in_place_and_gives_the_reason(lab):
    lab.originate({"a": [own(A)], "b": [own(B)], "c": [own(C, LIMIT)]})
    peer = await lab.add(PEER)
    await peer.holds(A, B, C)
    conditions = RouteFilter(
        denied_prefixes=PrefixList([Prefix(1, b"", 0xC0000280, 25)]),
        allowed_actions=frozenset({"discard"}),
    )
    lab.set_neighbor(PEER, export_policy=ExportPolicy(None, conditions, (7, (1, 2, 3))))
    await peer.holds(B)
    assert peer.table[B][8][1] == (7).to_bytes(4)
    assert peer.table[B][32][1] == bytes.fromhex("000000010000000200000003")
    assert delivery(lab, "a").reason == "export policy: 192.0.2.0/24 overlaps a denied prefix"
    assert "rate-limit-bytes is not allowed" in delivery(lab, "c").reason
    lab.set_neighbor(PEER, export_policy=ExportPolicy(Routes.NONE))
    await peer.holds()
    assert lab[PEER].statistics.established_transitions == 1


async def test_own_unicast_routes_get_the_local_address_and_lose_their_label_when_withdrawn(lab):
    families = [Family.IPV4_UNICAST, Family.IPV4_VPN_UNICAST]
    plain, vpn = raw.prefix("10.0.0.0/8"), bytes.fromhex("60 000641 0000fde800000001 0a")
    lab.originate(
        {
            f: [Announcement(f, n, PathAttributes())]
            for f, n in zip(families, (plain, vpn), strict=True)
        }
    )
    peer = await lab.add(PEER, families=families, offer={"families": [(1, 1), (1, 128)]})
    await peer.holds(plain, vpn)
    assert peer.table[plain][3][1] == bytes([127, 0, 0, 1])
    assert peer.table[vpn][14][1] == bytes(8) + bytes([127, 0, 0, 1])
    lab.originate({Family.IPV4_VPN_UNICAST: []})
    await peer.until(
        lambda: ("withdraw", bytes.fromhex("60 800000 0000fde800000001 0a")) in peer.events
    )


async def test_entry_is_withdrawing_until_the_withdrawal_is_written(lab):
    heard = []

    class Recorder(Listener):
        def delivered(self, address, originator, keys):
            heard.extend((key, lab[PEER].withdrawing(lab.table, key)) for key in keys)

    lab.originate({"a": [own(A)]})
    peer = await lab.add(PEER)
    await peer.holds(A)
    assert not lab[PEER].withdrawing(lab.table, "a")
    lab.speaker.subscribe(Recorder())
    lab.originate({"a": []})
    assert lab[PEER].withdrawing(lab.table, "a")
    await peer.holds()
    await eventually(lambda: heard, equals=[("a", False)])
