"""SAFI 74 as a family of the speaker."""

from bgp_bridge.speaker.families import Dialect, FamilyHandler
from bgp_bridge.wire.profile import Profile
from bgp_bridge.wire.sdwan_nlri import canonical, decode_key, is_known, split_keys


class SdwanHandler(FamilyHandler):
    """Underlay and gateway routes. Other route types are skipped."""

    def split(self, data: bytes, profile: Profile) -> list[bytes]:
        return [nlri for nlri in split_keys(data) if is_known(nlri)]

    def key(self, nlri: bytes) -> bytes:
        return canonical(nlri)

    def check(self, nlri: bytes, dialect: Dialect) -> None:
        decode_key(nlri)

    def destinations(self, nlri: bytes, dialect: Dialect) -> tuple[()]:
        self.check(nlri, dialect)
        return ()
