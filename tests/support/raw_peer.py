"""A scripted BGP neighbour on a plain socket. It shares no code with the speaker."""

import asyncio
import socket
import struct
from ipaddress import ip_address, ip_network

from tests.support.waiting import TIMEOUT

OPEN, UPDATE, NOTIFICATION, KEEPALIVE, ROUTE_REFRESH = range(1, 6)
FLOW4, FLOW6, UNICAST4, UNICAST6 = (1, 133), (2, 133), (1, 1), (2, 1)
DISCARD = bytes.fromhex("8006000000000000")


def message(kind, body=b""):
    return b"\xff" * 16 + struct.pack("!HB", 19 + len(body), kind) + body


def capability(code, value=b""):
    return bytes([code, len(value)]) + value


def restart_capability(*families, time=120, restarted=False, preserved=True):
    tuples = b"".join(struct.pack("!HBB", *family, preserved << 7) for family in families)
    return capability(64, struct.pack("!H", restarted << 15 | time) + tuples)


def open_message(asn, router_id, families=(FLOW4,), hold=90, as4=True, extra=b"", version=4):
    offered = b"".join(capability(1, struct.pack("!HxB", *family)) for family in families)
    offered += (capability(65, asn.to_bytes(4)) if as4 else b"") + extra
    parameters = capability(2, offered) if offered else b""
    short_as = asn if asn < 65536 else 23456
    fixed = struct.pack("!BHH4s", version, short_as, hold, ip_address(router_id).packed)
    return message(OPEN, fixed + bytes([len(parameters)]) + parameters)


def attribute(flags, code, value):
    if len(value) > 255:
        return struct.pack("!BBH", flags | 0x10, code, len(value)) + value
    return bytes([flags, code, len(value)]) + value


def attributes(*as_path, actions=DISCARD, more=b""):
    """ORIGIN, an AS_PATH of one sequence, extended communities, and whatever else is given."""
    sequence = struct.pack(f"!BB{len(as_path)}I", 2, len(as_path), *as_path) if as_path else b""
    mandatory = attribute(0x40, 1, b"\0") + attribute(0x40, 2, sequence)
    return mandatory + (attribute(0xC0, 16, actions) if actions else b"") + more


def update(path_attributes=b"", nlri=b"", withdrawn=b""):
    body = len(withdrawn).to_bytes(2) + withdrawn + len(path_attributes).to_bytes(2)
    return message(UPDATE, body + path_attributes + nlri)


def reach(nlri, family=FLOW4, next_hop=b""):
    header = struct.pack("!HBB", *family, len(next_hop))
    return attribute(0x80, 14, header + next_hop + b"\0" + nlri)


def unreach(nlri=b"", family=FLOW4):
    return attribute(0x80, 15, struct.pack("!HB", *family) + nlri)


def prefix(text):
    network = ip_network(text)
    size = (network.prefixlen + 7) // 8
    return bytes([network.prefixlen]) + network.network_address.packed[:size]


def rule(destination, rest=b""):
    """The NLRI of an IPv4 rule: a destination prefix, then any further components."""
    value = b"\x01" + prefix(destination) + rest
    return (bytes([len(value)]) if len(value) < 240 else (0xF000 | len(value)).to_bytes(2)) + value


def numbered_rule(number):
    return rule(f"{ip_address('198.18.0.0') + number}/32")


def split_attributes(data):
    """Type code -> (flags without the length bit, value)."""
    found = {}
    while data:
        start = 4 if data[0] & 0x10 else 3
        end = start + int.from_bytes(data[2:start])
        found[data[1]] = data[0] & ~0x10, data[start:end]
        data = data[end:]
    return found


def split_nlri(family, data):
    nlris = []
    while data:
        if family[1] in (1, 4, 128):
            size = 1 + (data[0] + 7) // 8
        elif family[1] == 70:
            size = 2 + data[1]
        elif family[1] in (241, 242):
            size = 2 + int.from_bytes(data[:2])
        else:
            size = 1 + data[0] if data[0] < 240 else 2 + (int.from_bytes(data[:2]) & 0xFFF)
        nlris.append(data[:size])
        data = data[size:]
    return nlris


class RawPeer:
    """One connection. `until` reads, and keeps `table` and `events` up to date."""

    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer
        self.table = {}  # NLRI -> its attributes, as `split_attributes` gives them
        self.events = []  # ("announce" | "withdraw", NLRI) or ("end", family)
        self.messages = []  # (type, body)
        self.closed = False

    @classmethod
    async def connect(cls, source, port, target="127.0.0.1", prepare=None):
        sock = socket.socket(socket.AF_INET6 if ":" in source else socket.AF_INET)
        try:
            sock.setblocking(False)
            sock.bind((source, 0))
            if prepare:
                prepare(sock)
            await asyncio.get_running_loop().sock_connect(sock, (target, port))
        except BaseException:
            sock.close()
            raise
        return cls(*await asyncio.open_connection(sock=sock))

    async def handshake(self, *args, **options):
        self.send(open_message(*args, **options), message(KEEPALIVE))
        await self.until(lambda: self.bodies(KEEPALIVE))
        return self

    def send(self, *messages):
        self.writer.write(b"".join(messages))

    def announce(self, nlri, path_attributes, family=FLOW4, next_hop=b""):
        self.send(update(reach(nlri, family, next_hop) + path_attributes))

    def withdraw(self, nlri, family=FLOW4):
        self.send(update(unreach(nlri, family)))

    def route(self, text, *as_path, more=b""):
        """Announce an IPv4 unicast route."""
        next_hop = attribute(0x40, 3, ip_address("192.0.2.1").packed)
        self.send(update(attributes(*as_path, actions=b"", more=next_hop + more), prefix(text)))

    def bodies(self, kind):
        return [body for each, body in self.messages if each == kind]

    def capabilities(self):
        """From the speaker's OPEN: a list of (code, value)."""
        data, found = self.bodies(OPEN)[0][12:], []
        while data:
            found.append((data[0], data[2 : 2 + data[1]]))
            data = data[2 + data[1] :]
        return found

    async def until(self, condition):
        async with asyncio.timeout(TIMEOUT):
            while not condition():
                assert not self.closed, f"closed after {self.messages[-1:]}"
                await self._read()

    async def holds(self, *nlris):
        """Read until the table has exactly these NLRI."""
        wanted = set(nlris)
        await self.until(lambda: self.table.keys() == wanted)

    async def end_of_rib(self, family=FLOW4):
        await self.until(lambda: ("end", family) in self.events[-30:])

    async def ending(self):
        """Read to the end. Return the NOTIFICATION as (code, subcode, data), or None."""
        await self.until(lambda: self.closed)
        self.close()
        return next(((body[0], body[1], body[2:]) for body in self.bodies(NOTIFICATION)), None)

    def close(self):
        self.writer.close()

    async def _read(self):
        try:
            header = await self.reader.readexactly(19)
            body = await self.reader.readexactly(int.from_bytes(header[16:18]) - 19)
        except (asyncio.IncompleteReadError, ConnectionError):
            self.closed = True
            return
        self.messages.append((header[18], body))
        if header[18] == UPDATE:
            self._apply(body)

    def _apply(self, body):
        start = 4 + int.from_bytes(body[:2])
        end = start + int.from_bytes(body[start - 2 : start])
        found = split_attributes(body[start:end])
        family, gone, new = UNICAST4, body[2 : start - 2], body[end:]
        if 15 in found:
            family, gone = struct.unpack_from("!HB", found[15][1]), found[15][1][3:]
        if 14 in found:
            value = found[14][1]
            family, new = struct.unpack_from("!HB", value), value[5 + value[3] :]
            found[14] = found[14][0], value[4 : 4 + value[3]]  # Just the next hop.
        if not gone and not new:
            self.events.append(("end", family))
        for nlri in split_nlri(family, gone):
            self.table.pop(nlri, None)
            self.events.append(("withdraw", nlri))
        for nlri in split_nlri(family, new):
            self.table[nlri] = found
            self.events.append(("announce", nlri))
