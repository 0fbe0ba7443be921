"""A speaker on loopback, with a table of own routes and scripted neighbours."""

from dataclasses import fields, replace
from ipaddress import ip_address

from bgp_bridge.speaker.config import Identity, NeighborConfig, SessionConfig, SpeakerConfig
from bgp_bridge.speaker.routes import Announcement
from bgp_bridge.speaker.speaker import Speaker
from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.family import Family
from tests.support.ports import free_port
from tests.support.raw_peer import DISCARD, FLOW4, RawPeer
from tests.support.waiting import eventually

LOCAL_AS = 65000
ROUTER_ID = "192.0.2.100"
_SESSION_FIELDS = {field.name for field in fields(SessionConfig)}
_FAMILIES = frozenset({Family.IPV4_FLOWSPEC, Family.IPV4_UNICAST})


def neighbor(peer_as=LOCAL_AS, **settings):
    """A neighbour that is passive unless it has a port. Session settings may be mixed in."""
    session = {name: settings.pop(name) for name in _SESSION_FIELDS & settings.keys()}
    session["families"] = frozenset(session.get("families", _FAMILIES))
    return NeighborConfig(
        SessionConfig(peer_as, **session), passive="port" not in session, **settings
    )


def own(nlri, action=DISCARD, family=Family.IPV4_FLOWSPEC, **more):
    return Announcement(family, nlri, PathAttributes(ext_communities=(action,), **more))


class Table(dict):
    """An originator: key -> announcements."""

    __hash__ = object.__hash__

    def announcements(self, key, audience):
        return self.get(key, ())


class Lab:
    """Use it with `async with`."""

    def __init__(self, asn=LOCAL_AS, router_id=ROUTER_ID, address="127.0.0.1"):
        self.address, self.port = address, free_port()
        number = int(ip_address(router_id))
        self.config = SpeakerConfig(Identity(asn, number, number), ((address, self.port),))
        self.table = Table()
        self.peers = []
        self._new_speaker()

    def _new_speaker(self):
        self.speaker = Speaker()
        self.speaker.add_originator(self.table)
        self.speaker.configure(self.config)

    async def __aenter__(self):
        await self.speaker.start()
        return self

    async def __aexit__(self, *_):
        for peer in self.peers:
            peer.close()
        await self.speaker.stop()

    async def restart(self):
        await self.speaker.stop()
        self._new_speaker()
        await self.speaker.start()

    def configure(self, **changes):
        self.config = replace(self.config, **changes)
        self.speaker.configure(self.config)

    def set_neighbor(self, address, peer_as=LOCAL_AS, **settings):
        self.configure(neighbors={**self.config.neighbors, address: neighbor(peer_as, **settings)})

    def originate(self, entries):
        """Change own routes: key -> announcements, or none to delete."""
        self.table.update(entries)
        for key in [key for key, announcements in entries.items() if not announcements]:
            del self.table[key]
        self.speaker.refresh(self.table, entries)

    def __getitem__(self, address):
        return self.speaker.neighbors()[address]

    async def connect(self, address, **options):
        self.peers.append(await RawPeer.connect(address, self.port, self.address, **options))
        return self.peers[-1]

    async def join(self, address, families=(FLOW4, (1, 1)), prepare=None, **options):
        """Establish a session from a configured neighbour, whose router ID is its address."""
        known = self.speaker.neighbors().get(address)
        before = known.statistics.established_transitions if known else 0
        peer = await self.connect(address, prepare=prepare)
        asn = known.config.session.peer_as if known else LOCAL_AS
        router_id = "192.0.2.6" if ":" in address else address
        await peer.handshake(asn, router_id, families, **options)
        await eventually(lambda: self[address].statistics.established_transitions > before)
        return peer

    async def add(self, address, peer_as=LOCAL_AS, offer=None, **settings):
        """Configure a neighbour and establish a session from it. `offer` shapes its OPEN."""
        self.set_neighbor(address, peer_as, **settings)
        return await self.join(address, **offer or {})

    def verdict(self, nlri, family=Family.IPV4_FLOWSPEC):
        """The first path's verdict as text, or None if there is no path."""
        for path in self.speaker.rib.paths(family, nlri):
            return ": ".join(filter(None, path.verdict))
        return None

    async def judged(self, nlri, text="valid", family=Family.IPV4_FLOWSPEC):
        """Wait until a route is valid, or until its verdict holds `text`."""

        def probe():
            verdict = self.verdict(nlri, family)
            return text if text != "valid" and text in (verdict or "") else verdict

        await eventually(probe, equals=text)

    def nlris(self, family=Family.IPV4_FLOWSPEC):
        return set(self.speaker.rib.nlris(family))

    async def holds(self, *nlris, family=Family.IPV4_FLOWSPEC):
        await eventually(lambda: self.nlris(family), equals=set(nlris))
