"""The two sets of rules, each as XML, as FSv1 bytes and as BIRD's static routes."""

import struct
from ipaddress import ip_address
from typing import NamedTuple

from tests.support.raw_peer import FLOW4, FLOW6

_FIRST_IPV4, _FIRST_IPV6 = ip_address("198.18.0.0"), ip_address("2001:db8::")


class Sample(NamedTuple):
    """A rule for one host and one destination port, with a byte rate."""

    name: str
    host: object
    port: int
    rate: int
    protocol: int = 17
    source_port: int | None = None
    lengths: tuple | None = None

    @property
    def family(self):
        return FLOW4 if self.host.version == 4 else FLOW6

    def xml(self):
        kind = f"ipv{self.host.version}"
        more = f"<source-port>{self.source_port}</source-port>" if self.source_port else ""
        more += "<packet-length>{}-{}</packet-length>".format(*self.lengths) if self.lengths else ""
        return (
            f"<rule><name>{self.name}</name><match><{kind}>"
            f"<destination-prefix>{self.host}/{self.host.max_prefixlen}</destination-prefix>"
            f"<protocol>{'udp' if self.protocol == 17 else 'tcp'}</protocol>"
            f"<destination-port>{self.port}</destination-port>{more}</{kind}></match><actions>"
            f"<rate-limit><bytes-per-second>{self.rate}</bytes-per-second></rate-limit>"
            "</actions></rule>"
        )

    def nlri(self):
        value = (b"\1\x20" if self.host.version == 4 else b"\1\x80\0") + self.host.packed
        value += struct.pack("!BBBBBH", 3, 0x81, self.protocol, 5, 0x91, self.port)
        if self.source_port:
            value += struct.pack("!BBH", 6, 0x91, self.source_port)
        if self.lengths:
            value += struct.pack("!BBHBH", 10, 0x13, self.lengths[0], 0xD5, self.lengths[1])
        return bytes([len(value)]) + value

    def community(self):
        return struct.pack("!HHf", 0x8006, 0, self.rate)

    def bird(self):
        head = (
            "flow4 { dst %s/32; proto"
            if self.host.version == 4
            else "flow6 { dst %s/128; next header"
        )
        more = f" sport {self.source_port};" if self.source_port else ""
        more += " length {}..{};".format(*self.lengths) if self.lengths else ""
        action = f"bgp_ext_community.add((generic, 0x80060000, 0x{self.community()[4:].hex()}));"
        return f"{head % self.host} {self.protocol}; dport {self.port};{more} }} {{ {action} }}"


def plain(number):
    """A destination /32, UDP, one port and a byte rate."""
    return Sample(f"r{number}", _FIRST_IPV4 + number, 1024 + number % 1000, 125_000)


def varied(number):
    """Both families and several components, with no two matches or rates alike."""
    low = 256 + number % 997
    return Sample(
        f"v{number}",
        (_FIRST_IPV4 if number % 2 else _FIRST_IPV6) + number,
        256 + number * 7 % 65_003,
        1000 + number,
        17 if number % 3 else 6,
        256 + number * 13 % 64_997,
        (low, low + 1 + number % 1009),
    )


def config(samples):
    rules = "".join(sample.xml() for sample in samples)
    return f'<flowspec xmlns="urn:flowconf:flowspec">{rules}</flowspec>'
