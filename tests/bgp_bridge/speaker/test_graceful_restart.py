"""Graceful restart (RFC 4724) in both roles."""

import pytest

from bgp_bridge.speaker.routes import Listener
from bgp_bridge.wire.family import Family
from tests.support import raw_peer as raw
from tests.support.raw_peer import attributes, restart_capability, rule
from tests.support.speaker_lab import own
from tests.support.waiting import eventually

ONE, TWO = "127.0.0.2", "127.0.0.3"
A, B, C = rule("192.0.2.0/24"), rule("198.51.100.0/24"), rule("203.0.113.0/24")
CAPABLE = {"extra": restart_capability(raw.FLOW4)}
END_OF_RIB = raw.update(raw.unreach())


def stale(lab):
    return {n for n in lab.nlris() if lab.speaker.rib.paths(Family.IPV4_FLOWSPEC, n)[0].stale}


async def restarting(lab, offer=CAPABLE, **settings):
    """A neighbour that sent A and B, and then vanished."""
    peer = await lab.add(ONE, offer=offer, client=True, **settings)
    peer.announce(A + B, attributes())
    peer.route("10.0.0.0/8")
    await lab.holds(raw.prefix("10.0.0.0/8"), family=Family.IPV4_UNICAST)
    peer.close()
    await eventually(lambda: stale(lab), equals={A, B})


async def test_stale_routes_last_until_end_of_rib_and_others_see_only_the_difference(lab):
    complete = []

    class Recorder(Listener):
        def end_of_rib(self, address, family):
            complete.append((address, lab.nlris(family)))

    lab.speaker.subscribe(Recorder())
    watcher = await lab.add(TWO, families=[Family.IPV4_FLOWSPEC])
    await restarting(lab)
    await lab.holds(family=Family.IPV4_UNICAST)  # Not in its capability.
    await watcher.holds(A, B)
    watcher.events.clear()
    peer = await lab.join(ONE, **CAPABLE)
    peer.announce(A, attributes())
    await eventually(lambda: stale(lab), equals={B})
    peer.send(END_OF_RIB)
    await watcher.holds(A)
    assert [event for event in watcher.events if event[0] != "end"] == [("withdraw", B)]
    await eventually(lambda: complete, equals=[(ONE, {A})])


async def test_stale_routes_go_after_the_restart_time(lab):
    await restarting(lab, {"extra": restart_capability(raw.FLOW4, time=1)})
    await lab.holds()


async def test_stale_routes_go_if_no_end_of_rib_comes(lab):
    await restarting(lab, stale_time=0.2)
    await lab.join(ONE, **CAPABLE)
    await lab.holds()


@pytest.mark.parametrize(
    "extra", [b"", restart_capability(), restart_capability(raw.FLOW4, preserved=False)]
)
async def test_stale_routes_go_at_once_if_nothing_was_preserved(lab, extra):
    await restarting(lab)
    await lab.join(ONE, extra=extra)
    await lab.holds()


async def test_second_restart_drops_what_was_already_stale(lab):
    await restarting(lab)
    peer = await lab.join(ONE, **CAPABLE)
    peer.announce(B + C, attributes())
    await lab.holds(A, B, C)
    peer.close()
    await lab.holds(B, C)


async def test_stale_routes_go_with_their_neighbor(lab):
    await restarting(lab)
    lab.configure(neighbors={})
    await lab.holds()


@pytest.mark.parametrize(("enabled", "last"), [(True, raw.message(3, b"\6\2")), (False, b"")])
async def test_nothing_is_kept_after_a_notification_or_when_disabled(lab, enabled, last):
    peer = await lab.add(ONE, offer=CAPABLE, graceful_restart=enabled)
    peer.announce(A, attributes())
    await lab.holds(A)
    peer.send(last)
    peer.close()
    await lab.holds()


async def test_neighbor_that_restarted_unnoticed_takes_its_session_over(lab):
    old = await lab.add(ONE, offer=CAPABLE)
    old.announce(A, attributes())
    await lab.holds(A)
    await lab.join(ONE, **CAPABLE)
    assert await old.ending() is None
    assert stale(lab) == {A}


async def test_stopping_sends_a_notification_only_without_graceful_restart(lab):
    capable, plain = await lab.add(ONE, offer=CAPABLE), await lab.add(TWO)
    await lab.speaker.stop()
    assert await capable.ending() is None
    assert await plain.ending() == (6, 2, b"")


async def test_changed_session_setting_restarts_gracefully(lab):
    peer = await lab.add(ONE, offer=CAPABLE)
    peer.announce(A, attributes())
    await lab.holds(A)
    lab.set_neighbor(ONE, hold_time=30)
    assert await peer.ending() is None
    assert stale(lab) == {A}
    again = await lab.join(ONE, **CAPABLE)
    assert not dict(again.capabilities())[64][0] & 0x80


async def test_controller_does_not_wait_for_a_router_that_is_down(lab):
    lab.set_neighbor(ONE)
    lab.set_neighbor(TWO)
    lab.originate({"a": [own(A)]})
    await lab.restart()
    peer = await lab.join(ONE, **CAPABLE)
    await peer.end_of_rib()
    assert peer.events[0] == ("announce", A)


async def test_reflector_holds_end_of_rib_until_its_clients_have_sent_theirs(lab):
    for address in (ONE, TWO):
        lab.set_neighbor(address, client=True, families=[Family.IPV4_FLOWSPEC])
    lab.originate({"a": [own(A)]})
    await lab.restart()
    edge = await lab.join(TWO, **CAPABLE)
    await edge.holds(A)
    controller = await lab.join(ONE, **CAPABLE)
    controller.announce(B, attributes())
    await edge.holds(A, B)
    controller.announce(C, attributes())
    controller.send(END_OF_RIB)
    await edge.end_of_rib()
    assert edge.events == [("announce", A), ("announce", B), ("announce", C), ("end", raw.FLOW4)]


async def test_deferral_has_a_time_limit(lab):
    for address in (ONE, TWO):
        lab.set_neighbor(address, client=True)
    lab.configure(deferral_time=0.3)
    await lab.restart()
    await (await lab.join(TWO, **CAPABLE)).end_of_rib()
