"""Reads the table's names and counters, and hears who changes it.

This goes by netlink, because nft reads the whole ruleset to answer any question.
"""

import socket
import struct

from bgp_bridge.dataplane import netlink
from bgp_bridge.dataplane.ruleset import TABLE
from bgp_bridge.dataplane.script import Inventory

_SUBSYSTEM = 10 << 8
_GET_TABLE, _GET_CHAIN, _GET_SET, _GET_GENERATION, _GET_OBJECT = (
    _SUBSYSTEM | number for number in (1, 4, 10, 16, 19)
)
_NETDEV = bytes([5, 0, 0, 0])
_TABLE_NAME = TABLE.encode() + b"\0"
_OURS = _NETDEV + netlink.packed({1: _TABLE_NAME})
"""Every message names its table by attribute 1."""

_CHAIN_NAME, _NAME, _OBJECT_TYPE, _OBJECT_DATA = 3, 2, 3, 4
_COUNTER, _LIMIT = (1).to_bytes(4), (4).to_bytes(4)
_BYTES, _PACKETS = 1, 2
_GROUP = 7
_SOL_NETLINK, _JOIN, _LEAVE = 270, 1, 2
_ROOM = 1 << 26


class Observer:
    """Raises OSError without the privilege, or if the kernel has no nftables."""

    def __init__(self) -> None:
        self._channel = netlink.Channel(netlink.NETFILTER)
        try:
            self.generation()
            self.changes: socket.socket = netlink.listen(netlink.NETFILTER, 1 << _GROUP - 1, _ROOM)
        except OSError:
            self._channel.close()
            raise
        self.writers: set[int] = set()
        """The process IDs of those who changed the table, until the caller clears it."""
        self.lost = False
        """Some changes went unheard."""

    def close(self) -> None:
        """Let go of the sockets."""
        self._channel.close()
        self.changes.close()

    def generation(self) -> int:
        """A number that grows by one with each transaction, on any table."""
        (body,) = self._channel.ask(_GET_GENERATION, bytes(4))
        return int.from_bytes(netlink.attributes(body, 4)[1])

    def subscribe(self, wanted: bool) -> None:
        """Say whether changes are to be announced."""
        self.changes.setsockopt(_SOL_NETLINK, _JOIN if wanted else _LEAVE, _GROUP)

    def hear(self) -> None:
        """Take in the changes that were announced."""
        for datagram in netlink.waiting(self.changes):
            if datagram is None:
                self.lost = True
            elif _TABLE_NAME in datagram:
                for message in netlink.messages(datagram):
                    # Port 0 is the kernel itself, reporting that an interface came or went.
                    if not message.port or message.port in self.writers:
                        break
                    if _is_ours(message.body):
                        self.writers.add(message.port)

    def has_table(self) -> bool:
        """Whether the table exists."""
        try:
            return bool(self._channel.ask(_GET_TABLE, _OURS))
        except FileNotFoundError:
            return False

    def inventory(self) -> Inventory:
        """The names in the table, less the anonymous ones that go with their rules."""
        if not self.has_table():
            return Inventory()
        chains, sets, objects = (
            [
                netlink.attributes(body, 4)
                for body in self._channel.ask(request, _OURS, netlink.DUMP)
                if _is_ours(body)
            ]
            for request in (_GET_CHAIN, _GET_SET, _GET_OBJECT)
        )

        def names(found: list[dict[int, bytes]], attribute: int = _NAME) -> set[str]:
            given = (each[attribute][:-1].decode(errors="replace") for each in found)
            return {name for name in given if not name.startswith("__")}

        return Inventory(
            names(chains, _CHAIN_NAME),
            names(sets),
            names([each for each in objects if each[_OBJECT_TYPE] == _COUNTER]),
            names([each for each in objects if each[_OBJECT_TYPE] == _LIMIT]),
        )

    def count(self, counter: str) -> tuple[int, int] | None:
        """The packets and bytes of a counter, if it is there."""
        which = netlink.packed({_NAME: counter.encode() + b"\0", _OBJECT_TYPE: _COUNTER})
        try:
            (body,) = self._channel.ask(_GET_OBJECT, _OURS + which)
        except FileNotFoundError:
            return None
        values = netlink.attributes(netlink.attributes(body, 4)[_OBJECT_DATA])
        return struct.unpack("!QQ", values[_PACKETS] + values[_BYTES])


def _is_ours(body: bytes) -> bool:
    return body[:1] == _NETDEV[:1] and netlink.attributes(body, 4).get(1) == _TABLE_NAME
