"""Seeded frames of every layout, and rules made from them so that many nearly match."""

import struct

from bgp_bridge.flow import components as c
from bgp_bridge.flow import values as v
from bgp_bridge.flow.components import COMPONENTS, TUNNELS, Form, Kind
from bgp_bridge.flow.match import Match, tunnel_match
from bgp_bridge.flow.matcher import Packet, dissect, judge

COOKIE_LENGTH = 4
_TYPES = {4: 0x0800, 6: 0x86DD}
_BLOCKS = {4: (0xC0000200, 32), 6: (0x20010DB8 << 96, 128)}
_VERSIONS = {4: Kind.IPV4, 6: Kind.IPV6}
_NOT_IN_THE_PACKET = (Form.NRP, Form.OCTETS)


class Traffic:
    """Values come from small pools, so that different frames share most of them."""

    def __init__(self, random, context):
        self.random, self.pick, self.context = random, random.choice, context

    def chance(self, probability):
        return self.random.random() < probability

    def octets(self, count):
        return bytes(self.random.choices((0, 1, 7, 0x45, 0xFF), k=count))

    def frame(self, inner=False):
        mac = [bytes([self.pick((0, 2, 3))]) + b"\0\x5e\0\x53" + self.octets(1) for _ in "ds"]
        tags = b"".join(
            struct.pack("!H", self.pick((0x8100, 0x88A8))) + self.octets(2)
            for _ in range(self.pick((0, 0, 0, 1, 1, 2)))
        )
        kind = self.pick((4, 4, 4, 4, 6, 6, 6, "mpls", "llc", "other"))
        if kind in _TYPES:
            ether_type, body = _TYPES[kind], self.ip(kind, inner)
        elif kind == "mpls":
            stack = [self.pick((16, 17, 70000)) << 12 | self.pick((0, 5)) << 9 for _ in "1234"]
            stack = stack[: self.random.randint(1, 4)]
            stack[-1] |= 0x100
            ether_type, body = self.pick((0x8847, 0x8848)), struct.pack(f"!{len(stack)}I", *stack)
        elif kind == "llc":
            ether_type, body = 46, self.pick((b"\xaa\xaa\3", b"\x42\x42\3")) + self.octets(5)
        else:
            ether_type, body = self.pick((0x894F, 0x88B5)), self.octets(8)
        return (b"".join(mac) + tags + struct.pack("!H", ether_type) + body).ljust(60, b"\0")

    def address(self, version):
        block, bits = _BLOCKS[version]
        return (block | self.pick((1, 2, 3, 9, 65, 66, 130, 200))).to_bytes(bits // 8)

    def ip(self, version, inner):
        protocol, body = self.upper(version, inner)
        addresses = self.address(version) + self.address(version)
        traffic_class, ttl = self.pick((0, 1, 46 << 2, 10 << 2 | 3)), self.pick((1, 64, 255))
        offset, more = self.pick(((0, 0),) * 6 + ((0, 1), (3, 1), (3, 0)))
        if version == 4:
            options = b"\1" * self.pick((0, 0, 0, 0, 4, 40))
            words, flags = 5 + len(options) // 4, self.pick((0, 0x4000)) | more << 13 | offset
            fixed = (0x40 | words, traffic_class, 4 * words + len(body), flags, ttl, protocol)
            header = struct.pack("!BBHxxHBBxx", *fixed) + addresses + options
            total = sum(struct.unpack(f"!{2 * words}H", header))
            return header[:10] + (0xFFFF - total % 0xFFFF).to_bytes(2) + header[12:] + body
        headers = [kind for kind in (0, 43, 60) if self.chance(0.12)]
        if offset or more or self.chance(0.05):
            headers.insert(self.random.randint(0 in headers, len(headers)), 44)
        for kind in reversed(headers):
            rest = struct.pack("!xH4x", offset << 3 | more) if kind == 44 else b"\1" + bytes(14)
            protocol, body = kind, bytes([protocol]) + rest + body
        first = 6 << 28 | traffic_class << 20 | self.pick((0, 7, 70000))
        return struct.pack("!IHBB", first, len(body), protocol, ttl) + addresses + body

    def upper(self, version, inner):
        if not inner and self.chance(0.45):
            return self.tunnel()
        protocol = self.pick((6, 6, 17, 17, 1 if version == 4 else 58, 132))
        ports = struct.pack("!HH", *self.random.choices((0, 53, 54, 80, 2048, 65535), k=2))
        if protocol != 6:
            return protocol, ports + self.octets(self.pick((4, 6, 20)))
        words, flags = self.pick((5, 5, 8)), self.pick((2, 0x12, 0x10, 0x14, 0x1C2, 0))
        header = ports + bytes(8) + (words << 12 | flags).to_bytes(2) + bytes(4 * words - 14)
        return protocol, (header + self.octets(self.pick((0, 12))))[: self.pick((8, 99, 99, 99))]

    def tunnel(self):
        def udp(port, body):
            port = port if self.chance(0.9) else 8472
            return 17, struct.pack("!HHHxx", 53, port, 8 + len(body)) + body

        version = self.pick((4, 4, 6))
        frame, packet, vni = self.frame(True), self.ip(version, True), self.octets(1) * 4
        ether_type, carried = self.pick(((0x6558, frame), (_TYPES[version], packet)))
        flags, words = self.random.randrange(16) << 12 & 0xB000, self.pick((0, 1, 63))
        options = b"".join(self.octets(1) * 4 for _ in range(flags.bit_count()))
        gpe = {0x0800: 1, 0x86DD: 2, 0x6558: 3}[ether_type]
        session = b"\0\0\1" + self.octets(1 + COOKIE_LENGTH) + frame
        control = self.pick((b"\xc8\3", b"\x80\3", b"\xc8\2")) + self.octets(10)
        geneve = struct.pack("!BBH", words, self.pick((0, 0x40)), ether_type)
        return self.pick(
            (
                udp(4789, b"\x08\0\0\0" + vni + frame),
                udp(4790, bytes([self.pick((0x0C, 0x0D, 8)), 0, 0, gpe]) + vni + carried),
                udp(6081, geneve + vni + bytes(4 * words) + carried),
                udp(1701, self.pick((b"\0\3\0\0" + session, control))),
                (115, self.pick((session, bytes(4) + control))),
                (47, struct.pack("!HH", flags, ether_type) + options + carried),
                (47, b"\x20\0\x65\x58" + vni + frame),
                (4 if version == 4 else 41, packet),
            )
        )

    def match(self, frame):
        """A match on some of the fields of a frame."""
        packet = dissect(frame)
        found = [
            kind
            for kind in TUNNELS
            if judge(Match(kind, outer=Match(Kind.L2)), packet, self.context) == ()
        ]
        if found and self.chance(0.8):
            kind = self.pick(found)
            header = packet.tunnels[kind]
            inner = header.inner and self.chance(0.7) and self.framed(header.inner, False)
            outer = self.framed(packet, False, 0.6)
            return tunnel_match(kind, self.components(kind, header), outer, inner or None)
        for kind, field in ((Kind.MPLS, "mpls.labels"), (Kind.SFC, "nsh.spi")):
            if packet.get(field) is not None and self.chance(0.7):
                return Match(kind, self.components(kind, packet))
        return self.framed(packet, True)

    def framed(self, packet, extended, share=1.0):
        kind = _VERSIONS.get(packet.get("ip.version"))
        ip = kind and Match(kind, self.components(kind, packet, extended, share))
        if packet.get("ethernet.present") and (not ip or self.chance(0.25)):
            inner = ip if self.chance(0.5) else None
            return Match(Kind.L2, self.components(Kind.L2, packet, share=share), inner)
        return ip

    def components(self, kind, packet: Packet, extended=False, share=1.0):
        found = []
        for component in COMPONENTS[kind]:
            if component.form in _NOT_IN_THE_PACKET or (component.extended and not extended):
                continue
            actual = self.actual(component, packet)
            often = 0.6 if component.is_prefix or len(COMPONENTS[kind]) < 7 else 0.17
            if self.chance(share * (often if actual is not None else 0.01)):
                found.append((component, self.value(component, actual or 0)))
        return tuple(found)

    def actual(self, component, packet):
        if component.form in (Form.PAYLOAD, Form.GROUP):
            return packet.octets
        if component is c.COOKIE:
            return packet.cookie.number(0, 8)
        stand_in = {
            c.PORT: self.pick((c.SOURCE_PORT, c.DESTINATION_PORT)),
            c.SID: c.IPV6_DESTINATION,
        }
        value = packet.get(stand_in.get(component, component).field)
        return value if isinstance(value, int | tuple) else None

    def value(self, component, actual):
        form, bits = component.form, component.bits
        if form is Form.PREFIX:
            length = self.pick((bits, bits, bits, bits - 2, bits - 7, bits - 8, 5, 0))
            shape = v.Prefix(0, length, 3 if bits == 128 and length and self.chance(0.15) else 0)
            return shape._replace(address=actual & shape.mask(bits))
        if form is Form.FLAG:
            return bool(actual)
        if form is Form.BITS:
            return self.terms(lambda: (self.random.randrange(4), self.mask(component, actual)))
        if form is Form.LABELS:
            places = (0, v.LABEL_TOP, v.LABEL_BOTTOM)
            return self.terms(lambda: (self.pick(places), self.pick(actual or (16,))))
        if form is Form.SID:
            sid = v.Sid((self.pick((48, 115)), 6, 7), ())
            return sid._replace(terms=self.terms(lambda: self.part(sid, actual)))
        if form is Form.COOKIE:
            size = self.random.randrange(4)
            return self.terms(lambda: self.near(actual >> 64 - (8 << size), 8 << size, size << 4))
        if form in (Form.PAYLOAD, Form.GROUP):
            return self.pattern(form, actual)
        if bits >= 8 and self.chance(0.1):
            many = {actual, *(self.random.randrange(256) for _ in range(30))}
            return tuple(v.Term(v.EQ, each) for each in sorted(many))
        return self.terms(lambda: self.near(actual, bits))

    def terms(self, term):
        joins = [0, *self.random.choices((0, v.AND), k=self.pick((0, 0, 1, 2)))]
        return tuple(v.Term(join | op, value) for join in joins for op, value in [term()])

    def near(self, actual, bits, selector=0):
        value = min(max(actual + self.pick((0, 0, 0, 1, -1)), 0), (1 << bits) - 1)
        return selector | self.pick((v.EQ, v.EQ, v.EQ, self.random.randrange(8))), value

    def mask(self, component, actual):
        bit = 1 << self.random.randrange(component.bits)
        return self.pick((actual, bit, actual | bit)) & component.kept

    def part(self, sid, address):
        selector = self.random.randrange(6) << 3
        first, width = sid.span(selector)
        return self.near(address >> 128 - first - width & (1 << width) - 1, width, selector)

    def pattern(self, form, octets):
        base = self.pick(sorted(octets or v.Base))
        data = getattr((octets or {}).get(base), "data", b"")
        offset, size = self.random.randint(0, len(data)), self.pick((1, 2, 2, 20))
        content, mask = data[offset:].ljust(size, b"\0")[:size], self.octets(size)
        if form is Form.GROUP:
            return v.Group(base, offset, 1, self.pick((1, 2, 3)), content, mask, b"", b"")
        return v.Payload((v.Pattern(base, offset, content, mask),))
