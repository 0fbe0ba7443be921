"""A BGP neighbour on a blocking socket that does as little as it can, so as not to be measured."""

import socket
import struct
import threading
from itertools import groupby

from tests.support import raw_peer as raw
from tests.support.waiting import wait_for

ASN = 65001
FLOW = (raw.FLOW4, raw.FLOW6)
_KEEPALIVE_SECONDS = 15
_MP_REACH = 14


class Wire:
    """An iBGP session from `source` to a node or a peer. `announced` counts NLRI received."""

    def __init__(self, source, speaker, families=FLOW, asn=ASN):
        self.announced = 0
        self.ends_of_rib = 0
        router_id = "192.0.2." + source.rsplit(".", 1)[1]
        greeting = raw.open_message(asn, router_id, families)
        wait_for(lambda: self._open(source, speaker, greeting + raw.message(raw.KEEPALIVE)))
        self._sending, self._closed = threading.Lock(), threading.Event()
        threading.Thread(target=self._keep_alive, daemon=True).start()

    def _keep_alive(self):
        while not self._closed.wait(_KEEPALIVE_SECONDS):
            self.send(raw.message(raw.KEEPALIVE))

    def send(self, data):
        with self._sending:
            self._socket.sendall(data)

    def _open(self, source, speaker, greeting):
        try:
            self._socket = socket.create_connection(
                (speaker.address, speaker.port), 600, (source, 0)
            )
            self._stream = self._socket.makefile("rb", 1 << 18)
            self._socket.sendall(greeting)
            while self.read() != raw.KEEPALIVE:
                pass
        except ConnectionError:
            return False
        return True

    def read(self):
        """Read one message, and return its type."""
        header = self._stream.read(19)
        if len(header) < 19 or header[18] == raw.NOTIFICATION:
            raise ConnectionError(f"the session ended: {(header + self._stream.read())[18:].hex()}")
        body = self._stream.read(int.from_bytes(header[16:18]) - 19)
        if header[18] == raw.UPDATE:
            self._count(body)
        return header[18]

    def _count(self, body):
        end = 4 + int.from_bytes(body[:2])
        last = end + int.from_bytes(body[end - 2 : end])
        while end < last:
            code, start = body[end + 1], end + (4 if body[end] & 0x10 else 3)
            end = start + int.from_bytes(body[end + 2 : start])
            if code == _MP_REACH:
                position = start + 5 + body[start + 3]
                while position < end:
                    position += 1 + body[position]
                    self.announced += 1
                return
        self.ends_of_rib += len(body) <= 11

    def expect(self, count):
        """Read until this many more NLRI have been announced."""
        wanted = self.announced + count
        while self.announced < wanted:
            self.read()

    def close(self):
        self._closed.set()
        self._stream.close()
        self._socket.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


def updates(samples, per_update, as_path=()):
    """The UPDATEs that announce these rules, as one run of bytes."""
    local_pref = b"" if as_path else raw.attribute(0x40, 5, struct.pack("!I", 100))
    messages = []
    for (family, community), alike in groupby(samples, lambda s: (s.family, s.community())):
        nlris = [sample.nlri() for sample in alike]
        attributes = raw.attributes(*as_path, actions=community, more=local_pref)
        for start in range(0, len(nlris), per_update):
            reach = raw.reach(b"".join(nlris[start : start + per_update]), family)
            messages.append(raw.update(reach + attributes))
    return b"".join(messages)
