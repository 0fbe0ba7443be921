"""Narrowing down the routes that reset a neighbour."""

from types import SimpleNamespace

from bgp_bridge.speaker.export import Export
from bgp_bridge.speaker.suspects import Suspects
from bgp_bridge.wire.family import Family


def test_suspects_are_tried_in_lots_and_overtake_no_route():
    routes = [Export(Family.IPV4_FLOWSPEC, bytes([n]), bytes([n]), b"", b"") for n in range(40)]
    suspects, doubted = Suspects(), routes[3:32:2]
    for _ in range(2):
        suspects.sending(doubted)
        suspects.session_ended(SimpleNamespace(by_neighbor=True, notification=None), ())
    lots, rest = suspects.in_lots(routes)
    assert [route for lot in (*lots, rest) for route in lot] == routes
    assert [sum(route in doubted for route in lot) for lot in lots] == [2] * 7 + [1]
    assert rest == routes[32:]
    assert suspects.in_lots(routes[32:]) == ([], routes[32:])
