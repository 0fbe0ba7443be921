"""SD-WAN nodes in the test's own process, and their routes spelt out field by field."""

import json
import struct
from contextlib import AsyncExitStack, asynccontextmanager
from ipaddress import ip_address

from bgp_bridge.northbound.backend import Bridge
from flowconf.model import schema
from nc_server import data
from nc_server.backend import Change
from tests.support import raw_peer as raw
from tests.support.ports import free_port
from tests.support.waiting import eventually

ASN = 64500
SDWAN, BGP = "flowconf-sdwan:sdwan", "flowconf-bgp:bgp"
SDWAN4 = (1, 74)
FAMILIES = ["ipv4-sdwan", "ipv6-sdwan", "ipv4-unicast", "ipv6-unicast", "ipv4-vpn-unicast", "evpn"]
HYBRID_COMMUNITY = bytes.fromhex("030c 00000000 0019")


def node(*parts, **members):
    """RFC 7951 data, with dashes for underscores."""
    named = {name.replace("_", "-"): value for name, value in members.items()}
    return {name: value for part in (*parts, named) for name, value in part.items()}


def port(number, address, **more):
    return node(id=number, local_address=address, **more)


def edge(number, **more):
    """The edge with node ID 10.255.0.N, color 10 and one port."""
    ports = [port(1, f"198.51.100.{number}")]
    return {"edge": node(node(node_id=f"10.255.0.{number}", color=[10], port=ports), **more)}


def member(number, **more):
    """What a reflector knows of edge N, which peers from 127.0.0.N."""
    known = node(neighbor=[f"127.0.0.{number}"], node_id=[f"10.255.0.{number}"])
    return node(known, name=f"e{number}", **more)


def group(name, *numbers, **more):
    return node(name=name, member=[f"e{number}" for number in numbers], **more)


def neighbor(address, **more):
    return node(node(address=address, peer_as=ASN, family=FAMILIES, passive=True), **more)


def tree_of(document):
    tree = data.read_config(schema(), json.dumps(document).encode())
    data.validate(schema(), tree)
    return tree


class Site:
    """The bridge of a node at 127.0.0.N, with this object as its server."""

    def __init__(self, number, folder):
        self.address, self.port = f"127.0.0.{number}", free_port()
        self.bridge, self.schema, self.state_dir = Bridge(), schema(), folder
        self.running, self.sdwan, self.notifications = data.EMPTY, {}, []
        self.peers = []
        listen = [{"address": self.address, "port": self.port}]
        self.bgp = node({"as": ASN}, router_id=f"10.255.0.{number}", listen=listen, neighbor=[])

    def notify(self, name, body, subject=()):
        if name.startswith("flowconf-sdwan:"):
            self.notifications.append((name.partition(":")[2], body()))

    def state_changed(self, path):
        pass

    def watched(self):
        return False

    def configure(self, sdwan=None):
        """Commit a whole configuration."""
        sdwan = self.sdwan if sdwan is None else sdwan
        tree = tree_of({BGP: self.bgp, SDWAN: sdwan})
        self.bridge.apply(self.bridge.prepare(Change(self.running, tree)))
        self.running, self.sdwan = tree, sdwan

    def add_neighbor(self, address, **more):
        self.bgp["neighbor"].append(neighbor(address, **more))
        self.configure()

    async def established(self, address):
        await eventually(lambda: self.bridge.bgp.speaker.neighbors()[address].peering)

    async def serve(self, other, client=True, **more):
        """Let another site dial this one."""
        self.add_neighbor(other.address, route_reflector_client=client, **more)
        other.add_neighbor(
            self.address, passive=False, port=self.port, local_address=other.address, **more
        )
        await other.established(self.address)

    async def scripted(self, number, asn=ASN, families=(SDWAN4, (2, 74), raw.UNICAST4)):
        """A session from a scripted reflector client at 127.0.0.N."""
        address = f"127.0.0.{number}"
        self.add_neighbor(address, peer_as=asn, route_reflector_client=asn == ASN)
        peer = await Scripted.connect(address, self.port, self.address)
        self.peers.append(peer)
        await peer.handshake(asn, address, families)
        await self.established(address)
        return peer

    async def stop(self):
        for peer in self.peers:
            peer.close()
        await self.bridge.stop()

    def data(self, *path):
        query = data.Query(path=path)
        return data.retrieve(self.schema, self.running, query, self.bridge.state())

    def table(self, name):
        """The entries of one of the containers of state."""
        found = data.tree_to_json(self.schema, self.data(SDWAN, name)).get(SDWAN, {})
        return next(iter(found.get(name, {}).values()), [])

    def rows(self, name, *leaves):
        """Some leaves of each entry, as a set of tuples."""
        return {tuple(_frozen(entry.get(leaf)) for leaf in leaves) for entry in self.table(name)}

    async def shows(self, name, leaves, *rows):
        await eventually(lambda: self.rows(name, *leaves.split()), equals=set(rows))

    async def knows(self, *numbers):
        await self.shows("remote-edges", "node-id", *((f"10.255.0.{n}",) for n in numbers))


def _frozen(value):
    if isinstance(value, dict):
        return tuple(map(_frozen, value.values()))
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


@asynccontextmanager
async def sites(folder):
    """Gives a function that starts a site."""
    async with AsyncExitStack() as stack:

        async def start(number, sdwan=None):
            site = Site(number, folder)
            site.configure(sdwan)
            await site.bridge.start(site)
            stack.push_async_callback(site.stop)
            return site

        yield start


def sub(kind, value):
    return bytes([kind]) + len(value).to_bytes(2 if kind > 127 else 1) + value


def tlv(*subs, kind=25):
    return struct.pack("!HH", kind, len(b"".join(subs))) + b"".join(subs)


def endpoint(address):
    packed = ip_address(address).packed
    return sub(6, struct.pack("!IH", 0, 1 if len(packed) == 4 else 2) + packed)


def wan_port(address, nat=1):
    return sub(65, bytes([0, 0, nat, 1, 0, 0]) + ip_address(address).packed + bytes(12))


def sa_ids(*numbers):
    return sub(64, bytes(2) + b"".join(number.to_bytes(4) for number in numbers))


def underlay_nlri(port_id, color, node_id, length=12):
    return struct.pack("!HHII", 1, length, port_id, color) + ip_address(node_id).packed


def underlay_update(nlri, value, *as_path, flags=0xC0):
    """An UPDATE of SAFI 74 with this Tunnel Encapsulation attribute."""
    tunnels = b"" if value is None else raw.attribute(flags, 23, value)
    rest = raw.attributes(*as_path, actions=b"", more=tunnels)
    return raw.update(raw.reach(nlri, SDWAN4, bytes([10, 255, 0, 9])) + rest)


def client_update(prefix, next_hop, communities=HYBRID_COMMUNITY, value=None):
    more = raw.attribute(0x40, 3, ip_address(next_hop).packed)
    more += b"" if value is None else raw.attribute(0xC0, 23, value)
    return raw.update(raw.attributes(actions=communities, more=more), raw.prefix(prefix))


class Scripted(raw.RawPeer):
    """Keeps each UPDATE of SAFI 74, but End-of-RIB, as (announced, withdrawn, attribute 23)."""

    def __init__(self, reader, writer):
        super().__init__(reader, writer)
        self.underlay = []

    def _apply(self, body):
        start = 4 + int.from_bytes(body[:2])
        found = raw.split_attributes(body[start:][: int.from_bytes(body[start - 2 : start])])
        reach, unreach, value = (found.get(code, (0, b""))[1] for code in (14, 15, 23))
        if (reach or unreach)[2:3] != b"\x4a" or not (reach or unreach[3:]):
            super()._apply(body)
        else:
            self.underlay.append((reach and reach[5 + reach[3] :], unreach[3:], value))

    async def next(self, count=1):
        """Wait for this many UPDATEs of SAFI 74, and take all that have come."""
        await self.until(lambda: len(self.underlay) >= count)
        taken, self.underlay = self.underlay, []
        return taken
