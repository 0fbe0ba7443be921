"""One packet out of a box, to show to an operator."""

from collections.abc import Iterator
from ipaddress import IPv4Address, IPv6Address

from bgp_bridge.flow import components as c
from bgp_bridge.flow.boxes import ABSENT, Box, Ranges
from bgp_bridge.flow.prefixes import format_prefix
from bgp_bridge.flow.regions import VERSION
from bgp_bridge.flow.values import Prefix

_PROTOCOLS = {c.TCP: "TCP", c.UDP: "UDP", c.ICMP: "ICMP", c.ICMPV6: "ICMPv6"}
_MACS = (c.SOURCE_MAC.field, c.DESTINATION_MAC.field)
_ENDS = (
    ("from", c.IPV4_SOURCE.field, c.SOURCE_PORT.field),
    ("to", c.IPV4_DESTINATION.field, c.DESTINATION_PORT.field),
)


def example_of(box: Box) -> dict[str, int]:
    """A value for each field that a box limits and the packet has.

    Tests that are not looked into, such as those on a SID, are left out.
    """
    fields = {name: values.sample() for name, values in box.items() if "?" not in name}
    for name, value in fields.items():
        # Zero is seldom a telling example.
        if value == 0 and isinstance(values := box[name], Ranges) and values.intervals[0][1]:
            fields[name] = 1
    return {name: value for name, value in fields.items() if value != ABSENT}


def format_example(box: Box) -> str:
    """Such as `TCP from 192.0.2.1 to 192.0.2.2 port 179`."""
    fields = example_of(box)
    version = fields.pop(VERSION, None)
    words = ["a frame"]
    if version:
        del fields[c.ETHER_TYPE.field]
        words = list(_ip_words(version, fields))
    if not fields.get(c.IPV4_FRAGMENT.field):
        fields.pop(c.IPV4_FRAGMENT.field, None)
    rest = ", ".join(f"{name} {_value(name, value)}" for name, value in fields.items())
    return " ".join(words) + (f" with {rest}" if rest else "")


def _ip_words(version: int, fields: dict[str, int]) -> Iterator[str]:
    """Take the protocol, addresses and ports out of `fields`."""
    protocol = fields.pop(c.PROTOCOL.field, None)
    if protocol is None:
        yield f"IPv{version}"
    else:
        yield _PROTOCOLS.get(protocol, f"protocol {protocol}")
    address = IPv4Address if version == 4 else IPv6Address
    for word, host, port in _ENDS:
        yield f"{word} {address(fields.pop(host)) if host in fields else 'any address'}"
        if port in fields:
            yield f"port {fields.pop(port)}"


def _value(name: str, value: int) -> str:
    return format_prefix(Prefix(value, 48), 48) if name in _MACS else str(value)
