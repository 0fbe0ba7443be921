"""The attributes of own routes, which are encoded around their extended communities."""

from bgp_bridge.speaker.config import Identity
from bgp_bridge.speaker.export import Exporter, Terms
from bgp_bridge.speaker.families import standard_handlers
from bgp_bridge.speaker.policy import ExportPolicy
from bgp_bridge.speaker.rib import Rib
from bgp_bridge.speaker.routes import Announcement
from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.profile import STANDARD


def test_extended_communities_stand_in_ascending_order_among_the_attributes():
    terms = Terms(Identity(65001, 1, 1), False, True, 4096, STANDARD, ExportPolicy())
    exporter = Exporter(terms, standard_handlers(), Rib())
    for action in ("8006000000000000", "8006000047f42400"):
        attributes = PathAttributes(
            communities=(7,),
            large_communities=((1, 2, 3),),
            ext_communities=(bytes.fromhex(action),),
        )
        export = exporter.own(Announcement(Family.IPV4_FLOWSPEC, b"\2\1\0", attributes), "")
        assert export.attributes == bytes.fromhex(
            "40010100 400200 40050400000064 c0080400000007"
            f"c01008{action} c0200c000000010000000200000003"
        )
