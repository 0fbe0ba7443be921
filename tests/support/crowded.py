"""IP matches and packets drawn from so few values that they often overlap."""

from ipaddress import ip_address

from bgp_bridge.flow.matcher import Packet
from tests.support.matches import match_of

_DESTINATIONS = {
    4: ("203.0.113.0/24", "203.0.113.0/25", "203.0.113.7/32", "203.0.113.200/32", "203.0.0.0/16"),
    6: ("2001:db8::/32", "2001:db8::/64", "2001:db8::7/128", "2001:db8:1::/48"),
}
_SOURCES = {
    4: ("192.0.2.0/24", "192.0.2.128/25", "192.0.2.1/32", "198.51.100.0/24"),
    6: ("3fff::/32", "3fff::/64", "3fff::1/128"),
}
_TO = {
    4: ("203.0.113.7", "203.0.113.7", "203.0.113.8", "203.0.113.200", "203.0.1.1", "10.0.0.1"),
    6: ("2001:db8::7", "2001:db8::7", "2001:db8::8", "2001:db8:1::7", "2001:db9::7"),
}
_FROM = {
    4: ("192.0.2.1", "192.0.2.2", "192.0.2.129", "198.51.100.1", "10.0.0.2"),
    6: ("3fff::1", "3fff::2", "3fff:0:1::1", "3ffe::1"),
}
_PORTS = ("53", "123", "53 123", "50-130", ">=100", "!=53")
_OTHERS = {
    "protocol": (0.4, ("udp", "tcp", "tcp udp", "!=1")),
    "port": (0.12, _PORTS),
    "destination_port": (0.25, _PORTS),
    "source_port": (0.2, _PORTS),
    "tcp_flags": (0.1, ("syn", "syn&!ack", "ack", "syn|rst")),
    "packet_length": (0.15, ("<=100", "100-1000", ">=500")),
    "fragment": (0.08, ("not-a-fragment", "any-fragment", "is-fragment")),
}


def ip_match(rng, version):
    """A match with at least one component. It may contradict itself."""
    choices = {
        "destination_prefix": (0.75, _DESTINATIONS[version]),
        "source_prefix": (0.4, _SOURCES[version]),
        **_OTHERS,
    }
    nodes = {name: rng.choice(of) for name, (share, of) in choices.items() if rng.random() < share}
    if version == 6 and rng.random() < 0.1:
        nodes |= {"source_prefix": "::1/128", "source_offset": rng.choice((32, 64, 96))}
    return match_of(f"ipv{version}", **nodes) if nodes else ip_match(rng, version)


def packets(rng, version, count):
    """Packets of which every field is known."""
    return [Packet(_fields(rng, version)) for _ in range(count)]


def _fields(rng, version):
    protocol, fragment = rng.choice((6, 6, 17, 17, 1)), rng.choice((0, 0, 0, 0, 4, 2))
    fields = {
        "ip.version": version,
        "ip.destination": int(ip_address(rng.choice(_TO[version]))),
        "ip.source": int(ip_address(rng.choice(_FROM[version]))),
        "ip.protocol": protocol,
        "ip.fragment": fragment,
        "ip.length": rng.choice((80, 100, 400, 700, 1400)),
        "ip.ttl": rng.choice((1, 64)),
    }
    if protocol != 1 and fragment != 2:
        for end in ("source", "destination"):
            fields[f"transport.{end}-port"] = rng.choice((53, 123, 80, 7, 40000))
        if protocol == 6:
            fields["tcp.flags"] = rng.choice((0x02, 0x12, 0x10, 0x04))
    return fields
