"""The speaker against GoBGP, BIRD, FRR and ExaBGP."""

import pytest

from bgp_bridge.speaker.policy import ExportPolicy, Routes
from bgp_bridge.wire.family import Family
from tests.support import raw_peer as raw
from tests.support.peers import Bird, ExaBgp, Frr, GoBgp, Link
from tests.support.raw_peer import rule
from tests.support.speaker_lab import LOCAL_AS, Lab, own
from tests.support.waiting import eventually

US = "127.0.0.1"
A, B = rule("192.0.2.0/24"), rule("203.0.113.0/24")
BIRD_DISCARD = "{ bgp_ext_community.add((generic, 0x80060000, 0x0)); }"


def dial(lab, daemon, **settings):
    lab.set_neighbor(daemon.address, daemon.asn, port=daemon.port, local_address=US, **settings)


@pytest.mark.parametrize("kind", [GoBgp, Bird, Frr, ExaBgp])
@pytest.mark.parametrize(("we_dial", "peer_as"), [(True, 65001), (False, 4_200_000_000)])
async def test_rules_come_and_go(tmp_path, kind, we_dial, peer_as):
    we_dial |= kind is GoBgp  # It waits five seconds or more before it dials.
    async with Lab(asn=4_200_000_000) as lab:
        lab.originate({"a": [own(A)], "b": [own(B)]})
        lab.set_neighbor("127.0.0.2", peer_as)
        link = Link(US, 4_200_000_000, port=None if we_dial else lab.port)
        with kind(tmp_path, link, address="127.0.0.2", asn=peer_as) as daemon:
            if we_dial:
                dial(lab, daemon)
            await eventually(lambda: len(daemon.received()), equals=2)
            lab.originate({"a": []})
            await eventually(lambda: len(daemon.received()), equals=1)
            assert "203.0.113.0/24" in str(daemon.received())
            assert lab["127.0.0.2"].statistics.established_transitions == 1
            # FRR sends our own rules back over eBGP.
            assert not lab.nlris()


async def test_unicast_families_pass_between_two_gobgp(lab, tmp_path):
    routes = {
        "ipv4-unicast": "10.1.0.0/17 nexthop 192.0.2.1",
        "ipv6-unicast": "2001:db8:1::/49 nexthop 2001:db8::1",
        "ipv4-labeled-unicast": "10.2.0.0/17 100 nexthop 192.0.2.1",
        "ipv6-labeled-unicast": "2001:db8:2::/49 100 nexthop 2001:db8::1",
        "ipv4-vpn-unicast": "10.3.0.0/17 label 100 rd 65001:1 rt 65001:1 nexthop 192.0.2.1",
        "ipv6-vpn-unicast": "2001:db8:3::/49 label 100 rd 65001:1 rt 65001:1 nexthop 2001:db8::1",
    }
    link = Link(US, LOCAL_AS, tuple(routes))
    with (
        GoBgp(tmp_path, link, address="127.0.0.2") as sender,
        GoBgp(tmp_path, link, address="127.0.0.3", asn=65002) as receiver,
    ):
        for daemon in (sender, receiver):
            dial(lab, daemon, families=map(Family, routes), export_policy=ExportPolicy(Routes.ALL))
        for family, route in routes.items():
            sender.add(route, family)
        for family, route in routes.items():
            ((name, found),) = (await eventually(lambda f=family: receiver.received(f))).items()
            assert route.split()[0] in name
            assert found[2]["as_paths"][0]["asns"] == [LOCAL_AS, 65001]
            assert (found.get(3) or found[14])["nexthop"] == route.split()[-1]
        lab.set_neighbor(sender.address, enabled=False)
        await eventually(lambda: not any(map(receiver.received, routes)))


async def test_we_keep_the_rules_of_a_killed_bird(lab, tmp_path):
    link = Link(US, LOCAL_AS, graceful_restart=True)
    with Bird(tmp_path, link, address="127.0.0.2", asn=LOCAL_AS) as bird:
        bird.originate(f"flow4 {{ dst 192.0.2.0/24; }} {BIRD_DISCARD}")
        dial(lab, bird)
        await lab.judged(A)
    await eventually(lambda: lab.speaker.rib.best(Family.IPV4_FLOWSPEC, A).stale)


async def test_frr_takes_extended_messages_and_a_shutdown_message(lab, tmp_path):
    with Frr(tmp_path, Link(US, LOCAL_AS), address="127.0.0.2") as frr:
        lab.originate({n: [own(raw.numbered_rule(n))] for n in range(2000)})
        lab.originate({"long": [own(A, communities=tuple(range(1, 1500)))]})
        dial(lab, frr)

        def accepted():
            families = frr.neighbor_state()["addressFamilyInfo"]
            return families["ipv4Flowspec"]["acceptedPrefixCounter"]

        await eventually(accepted, equals=2001)
        lab.originate({n: [] for n in range(2000)})
        await eventually(accepted, equals=1)
        assert lab[frr.address].statistics.established_transitions == 1
        dial(lab, frr, enabled=False, shutdown_message="maintenance")
        await eventually(
            lambda: frr.neighbor_state().get("lastShutdownDescription"), equals="maintenance"
        )


async def test_rule_that_resets_frr_becomes_the_suspect(lab, tmp_path):
    six_ports = rule("192.0.2.0/24", bytes.fromhex("04 0101 0103 0105 0107 0109 810b"))
    with Frr(tmp_path, Link(US, LOCAL_AS), address="127.0.0.2") as frr:
        harmless = [(n, [own(raw.numbered_rule(n))]) for n in range(15)]
        lab.originate(dict([*harmless[:3], ("six", [own(six_ports)]), *harmless[3:]]))
        dial(lab, frr, connect_retry=1)
        suspects = lab[frr.address].suspects
        # FRR's NOTIFICATION quotes nothing, so it takes several sessions to single the rule out.
        await eventually(lambda: [suspect.key for suspect in suspects.routes], equals=["six"])
        lab.originate({"six": []})
        await eventually(lambda: len(frr.received()), equals=15)
