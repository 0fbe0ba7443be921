"""The routing rules that send redirected packets, known by their mark, to their tables."""

import errno
import socket
import struct
from collections.abc import Collection
from contextlib import closing
from typing import NamedTuple

from bgp_bridge.dataplane import netlink
from bgp_bridge.dataplane.statements import REDIRECTED, TABLE_BITS

CHANGES = 0x1 | 0x80 | 1 << 19 - 1
"""The netlink groups of links, IPv4 rules and IPv6 rules."""

_NEW, _DELETE, _GET = 32, 33, 34
_HEADER = struct.Struct("=B6xB4x")
_PRIORITY, _MARK, _TABLE, _MASK, _PROTOCOL = 6, 10, 15, 16, 21
_LOOK_UP, _BLACKHOLE = 1, 6
_PRIORITIES = {_LOOK_UP: 900, _BLACKHOLE: 901}  # After local addresses, and before any VRF.
_WORD = struct.Struct("=I")
_SIGNATURE = {_PROTOCOL: bytes([186]), _MASK: _WORD.pack(REDIRECTED | TABLE_BITS)}
"""What tells our rules from all others: the protocol "bgp", and this mask."""


class _Rule(NamedTuple):
    family: int
    action: int
    table: int

    def body(self) -> bytes:
        words = {_PRIORITY: _PRIORITIES[self.action], _MARK: REDIRECTED | self.table}
        if self.action == _LOOK_UP:
            words[_TABLE] = self.table
        values = {kind: _WORD.pack(word) for kind, word in words.items()} | _SIGNATURE
        return _HEADER.pack(self.family, self.action) + netlink.packed(values)


def keep_rules(tables: Collection[int]) -> None:
    """Make our routing rules those for exactly these tables. Raises OSError.

    As in a VRF, a packet for which its table has no route does not go on to the main one.
    """
    wanted = [
        _Rule(family, action, table)
        for family in (socket.AF_INET, socket.AF_INET6)
        for table in sorted(tables)
        for action in _PRIORITIES
    ]
    with closing(netlink.Channel(netlink.ROUTE)) as channel:
        present = set()
        for body in channel.ask(_GET, bytes(_HEADER.size), netlink.DUMP):
            values = netlink.attributes(body, _HEADER.size)
            family, action = _HEADER.unpack_from(body)
            if values.items() >= _SIGNATURE.items() and _MARK in values and action in _PRIORITIES:
                present.add(_Rule(family, action, _WORD.unpack(values[_MARK])[0] & TABLE_BITS))
        for rule in present.difference(wanted):
            channel.ask(_DELETE, rule.body(), netlink.ACKNOWLEDGE)
        for rule in (rule for rule in wanted if rule not in present):
            try:
                channel.ask(_NEW, rule.body(), netlink.ACKNOWLEDGE | netlink.CREATE)
            except OSError as error:
                if error.errno != errno.EAFNOSUPPORT:  # A host without IPv6.
                    raise
