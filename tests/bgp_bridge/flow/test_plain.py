"""The short cut for common matches must agree with the full check and the full rewriting."""

from itertools import product

from bgp_bridge.flow import canonical, checks
from bgp_bridge.flow.plain import is_plain
from bgp_bridge.northbound.match import match_from_data

PREFIXES = [None, "0.0.0.0/0", "192.0.2.0/24"]
PROTOCOLS = [None, ("udp",), ("icmp",), ("6-17",), ("tcp", "udp"), ("!=6",)]
PORTS = [
    None,
    *[(entry,) for entry in ("0", "65535", "65536w", "1-65534", "0-9", "9-65535", "9-9", ">9")],
    *[(entry,) for entry in (">=9&<=8", ">=1&<=9&!=5", ">=1&<=65536w", "true", "false")],
    ("53", "54"),
    (">=1", "<=9"),
]
OTHERS = [
    {},
    {"icmp-type": ("8",)},
    {"tcp-flags": ("syn",)},
    {"packet-length": ("0-65535",)},
    {"packet-length": ("468-1500",)},
    {"fragment": ("is-fragment",)},
    {"ttl": ("1",)},
]


def matches():
    for prefix, protocol, port, other in product(PREFIXES, PROTOCOLS, PORTS, OTHERS):
        given = {"destination-prefix": prefix, "protocol": protocol, "source-port": port, **other}
        header = {name: value for name, value in given.items() if value}
        yield match_from_data({"ipv4": header}, lenient=True)


def test_a_plain_match_passes_every_check_and_is_canonical(monkeypatch):
    for module in (canonical, checks):
        monkeypatch.setattr(module, "is_plain", lambda _: False)
    plain = list(filter(is_plain, matches()))
    assert len(plain) > 30
    for match in plain:
        checks.check_match(match)
        assert canonical.canonical(match) == match
