"""Subscribers and BGP neighbours: those that keep up, that come and go, and that stall."""

import asyncio
import socket
import struct

from lxml import etree

from tests.soak.actor import Actor
from tests.soak.lab import ASN, FLAPPING, FLOWSPEC, STALLED, Mark
from tests.support import raw_peer
from tests.support.node import flowspec
from tests.support.raw_peer import RawPeer
from tests.support.subscriptions import Mirror, create, on_change, periodic, request, selecting


def _subscription(selection, terms, datastore="operational"):
    return request("establish", selecting(flowspec(selection), datastore) + terms)


class Copyist(Actor):
    """Keeps a copy of running's rules from an on-change subscription."""

    def attach(self, connections):
        self._client = connections.enter_context(self.lab.client())
        self._mirror = Mirror({"rule": ["name"]})
        self._client.send(_subscription("<rule/>", on_change(10), "running"))

    def step(self):
        while notification := self._client.netconf.take_notification(block=False):
            self._mirror.take(etree.fromstring(notification.notification_xml.encode()))
            self.counts["updates mirrored"] += 1

    def rules(self):
        self.step()
        entries = {}
        for (_, entry, *path), text in self._mirror.leaves.items():
            entries.setdefault(entry, {})[path[-1] if path else None] = text
        return {
            each["name"]: Mark(
                each["destination-prefix"].removesuffix("/32"),
                int(each["destination-port"]),
                int(each["mark-dscp"]),
            )
            for each in entries.values()
        }


class Visitor(Actor):
    """Subscribes or reads, and goes away without a word."""

    pause = 4.0

    def step(self):
        self.random.choice((self._subscribe, self._subscribe, self._stream, self._read))()
        self.counts["visits"] += 1

    def _subscribe(self):
        requests = (
            create(),
            _subscription("<filters/>", on_change()),
            _subscription("<rule><name/></rule>", periodic(50)),
        )
        with self.lab.client() as client:
            client.send(self.random.choice(requests))
            client.netconf.take_notification(timeout=1)
            client.netconf._session.close()

    def _stream(self):
        with self.lab.https("GET", "/streams/NETCONF/json", Accept="text/event-stream") as reply:
            assert reply.status == 200, reply.read()

    def _read(self):
        path = self.random.choice(("/metrics", f"/restconf/data/{FLOWSPEC}/rule?fields=name"))
        with self.lab.https("GET", path) as reply:
            assert reply.status in (200, 404), reply.read()
            reply.read()


class Sleeper(Actor):
    """Subscribes to all events and reads none, until it has been dropped. Then it starts again."""

    pause = 5.0

    def attach(self, connections):
        self._connections = connections
        client = connections.enter_context(self.lab.client())
        client.send(create())
        # With no window given back, the node can soon send nothing more.
        client.netconf._session._channel.in_window_threshold = 1 << 62
        self._netconf = client.netconf
        self._drops = self._dropped()

    def _dropped(self):
        return self.lab.controller.log().count("dropped subscription")

    def step(self):
        while self._netconf.take_notification(block=False):
            pass
        if self._dropped() > self._drops:
            self.counts["stalled subscribers dropped"] += 1
            self._connections.close()
            self.attach(self._connections)


async def _neighbor(lab, address, **options):
    def small_buffer(sock):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)

    node = lab.controller
    peer = await RawPeer.connect(address, node.port, node.address, small_buffer)
    try:
        return await peer.handshake(ASN, address, **options)
    except AssertionError as error:
        peer.close()
        raise ConnectionResetError(error) from None


class Flapper(Actor):
    """A neighbour that announces routes, new ones each time, and ends its session at once."""

    pause = 3.0

    def step(self):
        asyncio.run(self._flap())
        self.counts["flaps"] += 1

    async def _flap(self):
        restarting = raw_peer.restart_capability(raw_peer.FLOW4, time=2)
        peer = await _neighbor(self.lab, FLAPPING, extra=self.random.choice((b"", restarting)))
        routes = b"".join(map(raw_peer.numbered_rule, self.random.sample(range(1 << 17), 20)))
        peer.announce(routes, raw_peer.attributes())
        cease = raw_peer.message(raw_peer.NOTIFICATION, b"\x06\x04")
        peer.send(self.random.choice((b"", cease, cease[:10], bytes(19))))
        peer.writer.write_eof()
        await peer.ending()


class Laggard(Actor):
    """A neighbour that reads only when it is audited."""

    def attach(self, connections):
        self._loop = asyncio.new_event_loop()
        connections.callback(self._loop.close)
        self._peer = self._loop.run_until_complete(_neighbor(self.lab, STALLED, hold=0))
        connections.callback(self._loop.run_until_complete, _closing(self._peer))

    def step(self):
        """Its event loop does not run, so nothing is read."""

    def catch_up(self, marks):
        def table():
            return {nlri: found[16][1] for nlri, found in self._peer.table.items()}

        wanted = {
            raw_peer.rule(f"{host}/32", b"\x03\x81\x11\x05\x91" + port.to_bytes(2)): (
                struct.pack("!H5xB", 0x8009, dscp)
            )
            for host, port, dscp in marks
        }
        self._loop.run_until_complete(self._peer.until(lambda: table() == wanted))
        self._peer.messages.clear()
        self._peer.events.clear()


async def _closing(peer):
    peer.writer.transport.abort()
