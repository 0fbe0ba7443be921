"""Malformed UPDATEs (RFC 7606), loops, and the route limit."""

import random
from ipaddress import ip_address

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bgp_bridge.speaker.config import LimitAction, RouteLimit
from bgp_bridge.speaker.session import State
from bgp_bridge.wire.attribute_codec import decode_attributes
from bgp_bridge.wire.attribute_reader import AttributeReader
from bgp_bridge.wire.errors import ProtocolError, SessionReset
from bgp_bridge.wire.family import Family
from tests.support import raw_peer as raw
from tests.support.raw_peer import attribute, attributes, reach, rule, update
from tests.support.speaker_lab import LOCAL_AS, ROUTER_ID
from tests.support.waiting import eventually

PEER = "127.0.0.2"
A, B, C = rule("192.0.2.0/24"), rule("198.51.100.0/24"), rule("203.0.113.0/24")
ORIGIN, EMPTY_PATH = attribute(0x40, 1, b"\0"), attribute(0x40, 2, b"")
OUR_ID = ip_address(ROUTER_ID).packed

WITHDRAWING = {
    "ORIGIN attribute is missing": EMPTY_PATH,
    "AS_PATH attribute is missing": ORIGIN,
    "undefined value 3": attribute(0x40, 1, b"\3") + EMPTY_PATH,
    "flags 0xc0": attribute(0xC0, 1, b"\0") + EMPTY_PATH,
    "malformed segment": ORIGIN + attribute(0x40, 2, b"\2\2\0\0\0\1"),
    "AS 0": attributes(0),
    "MULTI_EXIT_DISC": attributes(more=attribute(0x80, 4, b"\1")),
    "LOCAL_PREF": attributes(more=attribute(0x40, 5, b"")),
    "the COMMUNITIES": attributes(more=attribute(0xC0, 8, b"")),
    "ORIGINATOR_ID": attributes(more=attribute(0x80, 9, bytes(5))),
    "CLUSTER_LIST": attributes(more=attribute(0x80, 10, bytes(6))),
    "the EXTENDED_COMMUNITIES": attributes(actions=bytes(7)),
    "IPV6_EXTENDED": attributes(more=attribute(0xC0, 25, bytes(8))),
    "LARGE": attributes(more=attribute(0xC0, 32, bytes(8))),
    "well-known": attributes(more=attribute(0x40, 99, b"")),
    "overruns": attributes(more=b"\xc0\x08\x09\0"),
    "last attribute": attributes(more=b"\xc0"),
}


async def test_malformed_attributes_withdraw_the_route_and_keep_the_session(lab):
    peer = await lab.add(PEER)
    statistics = lab[PEER].statistics
    for count, (cause, path_attributes) in enumerate(WITHDRAWING.items(), 1):
        peer.announce(A, attributes())
        peer.announce(A, path_attributes)
        await eventually(lambda: statistics.treated_as_withdraw, equals=count)
        assert not lab.nlris()
        assert cause in statistics.last_bad_message.reason
        assert statistics.last_bad_message.message == update(reach(A) + path_attributes)
    assert lab[PEER].state is State.ESTABLISHED


async def test_unknown_component_withdraws_only_its_own_nlri(lab):
    peer = await lab.add(PEER)
    peer.announce(A + rule("10.0.0.0/8", b"\x63\x81\x01") + B, attributes())
    await lab.holds(A, B)
    assert lab[PEER].statistics.treated_as_withdraw == 1


async def test_harmless_faults_discard_the_attribute(lab):
    peer = await lab.add(PEER)
    faults = attribute(0x40, 6, b"x") + attribute(0xC0, 7, b"x") + attribute(0xC0, 16, bytes(8))
    peer.announce(A, attributes(more=faults))
    await lab.judged(A)
    assert lab.speaker.rib.best(Family.IPV4_FLOWSPEC, A).attributes.ext_communities == (
        raw.DISCARD,
    )
    assert lab[PEER].statistics.attributes_discarded == 3


async def test_odd_but_legal_routes_are_kept(lab):
    peer = await lab.add(PEER)
    wide_port = rule("10.0.0.0/8", b"\x04\xa1\0\0\0\x35")
    peer.announce(wide_port, attributes(), next_hop=bytes([192, 0, 2, 1]))
    peer.announce(A, attributes(actions=bytes.fromhex("80060000ffc00000")))  # Not a number.
    peer.announce(B, attributes(actions=bytes.fromhex("80060000bf800000")))  # Negative.
    peer.announce(A, attributes(), family=raw.FLOW6)  # Not negotiated.
    peer.send(update(attributes() + attribute(0x8F, 14, reach(C)[3:])))  # Reserved flags.
    await lab.holds(wide_port, A, B, C)
    assert lab.speaker.rib.best(Family.IPV4_FLOWSPEC, wide_port).attributes.next_hop == b""
    assert lab[PEER].statistics.updates_ignored == 1


@pytest.mark.parametrize(
    ("message", "subcode"),
    [
        (raw.message(raw.UPDATE, b"\0\x09\0\0"), 1),
        (raw.message(raw.UPDATE, b"\0\0\0\x09"), 1),
        (update(reach(A) + reach(B) + attributes()), 1),
        (update(ORIGIN + b"\xc0\x08\xf0" + reach(A)), 1),
        (update(reach(A[:-1]) + attributes()), 9),
        (update(raw.unreach(A[:-1])), 9),
        (update(attribute(0x80, 14, b"\0\1\x85\x09") + attributes()), 9),
        (update(attribute(0xC0, 14, reach(A)[3:]) + attributes()), 9),
        (update(reach(b"\x08\x0a", raw.UNICAST4, b"abc") + attributes()), 9),
        (update(withdrawn=b"\x21\1\2\3\4\5"), 10),
    ],
)
async def test_nlri_that_cannot_be_delimited_reset_the_session(lab, message, subcode):
    peer = await lab.add(PEER, offer={"extra": raw.restart_capability(raw.FLOW4)})
    peer.send(update(reach(C) + attributes()), message, update(reach(B) + attributes()))
    assert (await peer.ending())[:2] == (3, subcode)
    assert lab[PEER].statistics.last_bad_message.message == message
    assert lab[PEER].statistics.error_resets == 1
    await lab.holds()


async def test_mutated_updates_raise_only_the_protocol_error(lab):
    await lab.add("127.0.0.3", 65003, offer={"as4": False})
    await lab.add(PEER, client=True)
    more = (
        attribute(0xC0, 8, bytes(4)) + attribute(0xC0, 34, bytes(14)) + attribute(0x40, 3, OUR_ID)
    )
    body = update(reach(A + B) + attributes(65003, more=more), raw.prefix("10.0.0.0/8"))[19:]
    chance, resets = random.Random(1), 0
    for _ in range(3000):
        mutated = bytearray(body)
        for _ in range(chance.randint(1, 3)):
            mutated[chance.randrange(len(body))] = chance.choice(
                [0, 1, 2, 255, chance.randrange(256)]
            )
        try:
            lab[chance.choice([PEER, "127.0.0.3"])].peering.intake.receive(bytes(mutated))
        except SessionReset:
            resets += 1
    assert 0 < resets < 3000
    assert lab[PEER].statistics.treated_as_withdraw


async def test_looped_routes_replace_what_was_held(lab):
    peer = await lab.add(PEER)
    peer.announce(A + B + C, attributes())
    await lab.holds(A, B, C)
    peer.announce(A, attributes(65001, LOCAL_AS))
    peer.announce(B, attributes(more=attribute(0x80, 9, OUR_ID)))
    peer.announce(C, attributes(more=attribute(0x80, 10, bytes(4) + OUR_ID)))
    await lab.holds()
    assert lab[PEER].statistics.looped_routes == 3


@pytest.mark.parametrize(("enforce", "kept"), [(True, {C}), (False, {B, C})])
async def test_external_as_path_must_start_with_the_neighbor(lab, enforce, kept):
    peer = await lab.add(PEER, 65001, enforce_first_as=enforce)
    peer.announce(A, attributes())
    peer.announce(B, attributes(65002))
    peer.announce(
        C, attributes(65001, more=attribute(0x40, 5, b"bad") + attribute(0x80, 9, OUR_ID))
    )
    await lab.holds(*kept)


async def test_route_limit_resets_and_holds_the_neighbor_down(lab):
    peer = await lab.add(PEER, limit=RouteLimit(2))
    peer.announce(A + B + A, attributes())
    await lab.holds(A, B)
    peer.announce(C, attributes())
    assert await peer.ending() == (6, 1, bytes.fromhex("0001 85 00000002"))
    await lab.holds()
    assert lab[PEER].state is State.IDLE
    lab[PEER].reset()
    await lab.join(PEER)


async def test_route_limit_can_discard_and_asks_again_when_raised(lab):
    limit = RouteLimit(2, LimitAction.DISCARD)
    peer = await lab.add(PEER, limit=limit, offer={"extra": raw.capability(2)})
    peer.announce(A + B + C, attributes())
    await lab.holds(A, B)
    assert lab[PEER].statistics.routes_over_limit == 1
    lab.set_neighbor(PEER, limit=RouteLimit(3))
    await peer.until(lambda: bytes.fromhex("00010085") in peer.bodies(raw.ROUTE_REFRESH))


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 40), st.binary(min_size=1, max_size=2)), max_size=4))
def test_reader_that_remembers_the_last_attributes_agrees_with_the_decoder(changes):
    def outcome(decode, data):
        try:
            return tuple(decode(data, next_hop=b""))
        except ProtocolError as error:
            return str(error)

    reader = AttributeReader(four_octet_as=True, external=False)
    first = attributes(65001, actions=raw.DISCARD * 2, more=attribute(0x80, 4, bytes(4)))
    for place, octets in [(0, b""), *changes]:
        data = first[:place] + octets + first[place + len(octets) :]
        assert outcome(reader.decode, data) == outcome(decode_attributes, data)


async def test_a_clash_of_chain_operations_is_logged_and_the_route_kept(lab, caplog):
    fsv2 = (1, 241)
    peer = await lab.add(PEER, families=[Family.IPV4_FSV2], offer={"families": [fsv2]})
    # Step 0 says to continue on failure. The community agrees at first, and then says roll back.
    step = bytes.fromhex("ff01 03 00 0012 00000000 00000000 0001 0006 0001 00000000")
    nlris = []
    for order, mode in enumerate((1, 3, 3, 3), 1):
        nlris.append(bytes.fromhex(f"0015 {order:08x} 0000000000000000 0001 0005 0118c00002"))
        actions = raw.DISCARD + bytes.fromhex(f"8f01 00{mode:02x} {order - 1:08x}")
        peer.announce(nlris[-1], attributes(actions=actions, more=attribute(0xC0, 34, step)), fsv2)
        await lab.holds(*nlris, family=Family.IPV4_FSV2)
        logged = [line for line in caplog.messages if "chain-operation conflicts" in line]
        assert len(logged) == min(order - 1, 2)
    assert PEER in logged[0]
