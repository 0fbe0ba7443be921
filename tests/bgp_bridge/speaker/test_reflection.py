"""Choosing the best path and passing it on."""

from ipaddress import ip_address
from itertools import permutations

import pytest

from bgp_bridge.speaker import export
from bgp_bridge.speaker.config import ValidationConfig
from bgp_bridge.speaker.policy import ExportPolicy, ImportPolicy, Routes
from bgp_bridge.speaker.rib import select
from bgp_bridge.speaker.routes import Path, Source, Verdict, VerdictState
from bgp_bridge.wire.attributes import Origin, PathAttributes, Segment, SegmentType
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.profile import PRESETS
from tests.support import raw_peer as raw
from tests.support.raw_peer import attribute, attributes, rule
from tests.support.speaker_lab import ROUTER_ID, own
from tests.support.waiting import eventually

ONE, TWO, THREE, FOUR = (f"127.0.0.{n}" for n in range(2, 6))
A, B, C = rule("192.0.2.0/24"), rule("198.51.100.0/24"), rule("203.0.113.0/24")
LIMIT = bytes.fromhex("80060000447a0000")
ALL = ExportPolicy(Routes.ALL)
OFF = ValidationConfig(enabled=False)


def path(*numbers, address=ONE, router_id=5, external=False, **values):
    as_path = (Segment(SegmentType.SEQUENCE, numbers),) if numbers else ()
    return Path(Source(address, router_id, 1, external), PathAttributes(as_path=as_path, **values))


@pytest.mark.parametrize(
    "ranked",
    [
        [path(local_pref=1), path(local_pref=900).judged(Verdict(VerdictState.INVALID, "no"))],
        [path(1, 2, local_pref=101), path()],
        [path(1, origin=Origin.INCOMPLETE), path(1, 2)],
        [path(1, med=9), path(1, origin=Origin.EGP)],
        [path(1), path(1, med=1, external=True)],
        [path(1, med=9, external=True), path(2)],
        [path(originator_id=1, cluster_list=(1, 2)), path(router_id=2)],
        [path(address=TWO), path(cluster_list=(1,))],
        [path(address="127.0.0.9"), path(address="127.0.0.10")],
        # MED removes the path with the lowest router ID, although it loses to no other by itself.
        [path(2, router_id=2), path(1, med=1, router_id=3), path(1, med=2, router_id=1)],
    ],
)
def test_best_path_whatever_the_order_of_arrival(ranked):
    assert {select(order) for order in permutations(ranked)} == {ranked[0]}


async def test_who_gets_what_from_clients_and_others(lab):
    client, plain, other = await lab.add(ONE, client=True), await lab.add(TWO), await lab.add(THREE)
    outside = await lab.add(FOUR, 65004)
    plain.announce(B, attributes())
    await client.holds(B)
    client.announce(A, attributes())
    await lab.holds(A, B)
    lab.originate({"c": [own(C)]})
    await client.holds(B, C)
    await plain.holds(A, C)
    await other.holds(A, C)
    await outside.holds(C)
    lab.set_neighbor(TWO, client=True)
    lab.set_neighbor(FOUR, 65004, export_policy=ALL)
    await other.holds(A, B, C)
    await outside.holds(A, B, C)


async def test_reflected_route_keeps_its_attributes_and_gains_ours(lab):
    sender, receiver = await lab.add(ONE, client=True), await lab.add(TWO)
    more = attribute(0x80, 4, bytes(4)) + attribute(0xE0, 8, bytes(4))
    more += (
        attribute(0x80, 10, b"\1\1\1\1") + attribute(0xC0, 200, b"kept") + attribute(0x80, 201, b"")
    )
    sender.announce(A, attributes(more=more))
    await receiver.holds(A)
    assert receiver.table[A] == {
        14: (0x80, b""),
        1: (0x40, b"\0"),
        2: (0x40, b""),
        4: (0x80, bytes(4)),
        5: (0x40, (100).to_bytes(4)),
        8: (0xE0, bytes(4)),
        9: (0x80, ip_address(ONE).packed),
        10: (0x80, ip_address(ROUTER_ID).packed + b"\1\1\1\1"),
        16: (0xC0, raw.DISCARD),
        200: (0xE0, b"kept"),
    }


async def test_unknown_fsv2_filter_type_passes_through(lab):
    settings = {"families": [Family.IPV4_FSV2], "offer": {"families": [(1, 241)]}, "client": True}
    sender, receiver = await lab.add(ONE, **settings), await lab.add(TWO, **settings)
    nlri = bytes.fromhex("0013 00000064 0000000000000000 7777 0003 aabbcc")
    sender.announce(nlri, attributes(), (1, 241))
    await receiver.holds(nlri)


async def test_at_the_as_border_internal_attributes_go_but_never_an_action(lab):
    inside, outside = await lab.add(ONE), await lab.add(TWO, 65002, export_policy=ALL)
    bandwidth, interface_set = bytes.fromhex("4300000000000001"), bytes.fromhex("47020000fde84001")
    internal = attribute(0x80, 4, bytes(4)) + attribute(0x80, 9, b"\1\1\1\1")
    inside.announce(B, attributes(actions=raw.DISCARD + interface_set))
    inside.announce(A, attributes(actions=raw.DISCARD + bandwidth, more=internal))
    await outside.holds(A)
    assert outside.table[A].keys() == {14, 1, 2, 16}
    assert outside.table[A][16][1] == raw.DISCARD
    assert "AS border" in lab[TWO].peering.offers.inexpressible[Family.IPV4_FLOWSPEC, B]


async def test_well_known_communities(lab):
    sender, inside = await lab.add(ONE, client=True), await lab.add(TWO)
    outside = await lab.add(THREE, 65003, export_policy=ALL)
    for nlri, community in ((A, 0xFFFFFF01), (B, 0xFFFFFF02), (C, 0xFFFFFF03)):
        sender.announce(nlri, attributes(more=attribute(0xC0, 8, community.to_bytes(4))))
    last = rule("10.0.0.0/8")
    sender.announce(last, attributes())
    await inside.holds(A, C, last)
    await outside.holds(last)


async def test_next_best_path_takes_over_without_a_withdrawal_and_an_own_route_wins(lab):
    preferred = await lab.add(ONE, client=True, import_policy=ImportPolicy(local_pref=200))
    second, receiver = await lab.add(TWO, client=True), await lab.add(THREE)
    second.announce(A, attributes(actions=LIMIT))
    await receiver.holds(A)
    preferred.announce(A, attributes())
    await receiver.until(lambda: receiver.table[A][5][1] == (200).to_bytes(4))
    lab.originate({"a": [own(A)]})
    await receiver.until(lambda: 9 not in receiver.table[A])
    preferred.close()
    lab.originate({"a": []})
    await receiver.until(lambda: receiver.table[A][16][1] == LIMIT)
    assert ("withdraw", A) not in receiver.events


async def test_label_is_passed_on_and_is_not_part_of_the_key(lab):
    settings = {"families": [Family.IPV4_LABELED_UNICAST], "offer": {"families": [(1, 4)]}}
    sender, receiver = await lab.add(ONE, client=True, **settings), await lab.add(TWO, **settings)
    first, second = bytes.fromhex("20 000641 0a"), bytes.fromhex("20 000651 0a")
    sender.announce(first, attributes(actions=b""), (1, 4), b"\1\2\3\4")
    await receiver.holds(first)
    sender.announce(second, attributes(actions=b""), (1, 4), b"\1\2\3\4")
    await receiver.until(lambda: second in receiver.table)
    assert receiver.table[second][14][1] == b"\1\2\3\4"
    assert len(lab.nlris(Family.IPV4_LABELED_UNICAST)) == 1
    sender.withdraw(first, (1, 4))
    await lab.holds(family=Family.IPV4_LABELED_UNICAST)


async def test_as4_path_from_a_two_octet_neighbor_is_merged(lab):
    old = await lab.add(ONE, 65001, validation=OFF, offer={"as4": False})
    receiver = await lab.add(TWO)
    paths = attribute(0x40, 2, bytes.fromhex("0202 fde9 5ba0"))
    paths += attribute(0xC0, 17, bytes.fromhex("0201 fa56ea00"))
    old.announce(A, attribute(0x40, 1, b"\0") + paths)
    await receiver.holds(A)
    assert receiver.table[A][2][1] == bytes.fromhex("0201 0000fde9 0201 fa56ea00")
    assert 17 not in receiver.table[A]


async def test_relayed_route_is_translated_or_withheld_by_the_profile(lab):
    settings = {"families": [Family.IPV6_FLOWSPEC], "offer": {"families": [raw.FLOW6]}}
    lenient = ValidationConfig(require_destination=False)
    sender = await lab.add(ONE, client=True, validation=lenient, **settings)
    frr = await lab.add(TWO, profile=PRESETS["frr"], **settings)
    offset, from_bit_zero = bytes.fromhex("05 0230200001"), bytes.fromhex("09 023020000000000001")
    six_ports = bytes.fromhex("0d 04 0101 0103 0105 0107 0109 810b")
    sender.announce(six_ports + offset, attributes(), raw.FLOW6)
    await frr.holds(from_bit_zero)
    assert lab[TWO].peering.offers.inexpressible.keys() == {(Family.IPV6_FLOWSPEC, six_ports)}
    sender.withdraw(six_ports + offset, raw.FLOW6)
    await frr.holds()
    assert not lab[TWO].peering.offers.inexpressible


async def test_route_is_encoded_once_for_twenty_neighbors(lab, monkeypatch):
    calls, encode = [], export.encode_attributes

    def spy(path_attributes, **options):
        calls.append(path_attributes)
        return encode(path_attributes, **options)

    monkeypatch.setattr(export, "encode_attributes", spy)
    addresses = [f"127.0.1.{n}" for n in range(1, 21)]
    for address in addresses:
        lab.set_neighbor(address, client=True)
    receivers = [await lab.join(address) for address in addresses]
    (await lab.add(ONE)).announce(A + B, attributes())
    for receiver in receivers:
        await receiver.holds(A, B)
    assert len(calls) == 1


async def test_added_check_refuses_and_withholds_and_can_change_its_mind(lab):
    class Check:
        refused, withheld = A, B

        def families(self):
            return [Family.IPV4_FLOWSPEC]

        def amend(self, family, attributes, source):
            return attributes

        def refuse(self, family, nlri, path):
            return "not here" if nlri == self.refused else None

        def withhold(self, family, nlri, path, audience):
            return "not there" if nlri == self.withheld else None

    sender, receiver = await lab.add(ONE, client=True), await lab.add(TWO)
    sender.announce(A + B + C, attributes())
    await receiver.holds(A, B, C)
    lab.speaker.add_check(check := Check())
    await receiver.holds(C)
    assert lab.verdict(A) == "refused: not here"
    check.refused, check.withheld = None, C
    lab.speaker.recheck([Family.IPV4_FLOWSPEC])
    await receiver.holds(A, B)


async def test_neighbor_that_resets_twice_after_the_same_rule_names_it(lab):
    lab.originate({"harmless": [own(B, LIMIT)], "poison": [own(A)]})
    lab.set_neighbor(ONE)
    for named in ([], ["poison"]):
        peer = await lab.join(ONE)
        await peer.holds(A, B)
        peer.send(raw.message(raw.NOTIFICATION, b"\x03\x09" + raw.reach(A)))
        await eventually(lambda: lab[ONE].peering is None)
        assert [suspect.key for suspect in lab[ONE].suspects.routes] == named
    peer = await lab.join(ONE)
    peer.send(raw.message(raw.NOTIFICATION, b"\x06\x02"))
    await eventually(lambda: not lab[ONE].suspects.routes)
