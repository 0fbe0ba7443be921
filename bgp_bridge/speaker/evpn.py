"""The EVPN family. Routes of every type are held and passed on as they came."""

from bgp_bridge.speaker.families import Dialect, FamilyHandler
from bgp_bridge.speaker.marks import Mark
from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.evpn import decode_evpn, evpn_key, split_evpn, sync_communities
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.profile import Profile


class EvpnHandler(FamilyHandler):
    """RFC 7432, with the marked withdrawals of IP binding sync."""

    marks_withdrawals = True

    def __init__(self) -> None:
        super().__init__(Family.EVPN)

    def split(self, data: bytes, profile: Profile) -> list[bytes]:
        return split_evpn(data)

    def key(self, nlri: bytes) -> bytes:
        return evpn_key(nlri)

    def check(self, nlri: bytes, dialect: Dialect) -> None:
        decode_evpn(nlri)

    def mark_of(self, attributes: PathAttributes, dialect: Dialect) -> Mark:
        return sync_communities(attributes.ext_communities, dialect.codepoints)
