"""Network namespaces, and nodes, peers and packets inside them.

The namespaces have no names: each lasts while this process, or one started in it, holds it. So
nothing is left behind, and nothing here can change the host's own network.
"""

import ctypes
import os
import socket
import struct
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from functools import wraps
from typing import NamedTuple

from tests.support.node import Node, flowspec, leaves
from tests.support.tools import missing, require
from tests.support.waiting import wait_for

_CLONE_NEWNET = 0x40000000
_CURRENT = "/proc/thread-self/ns/net"
_SO_RCVBUFFORCE, _IP_PKTINFO = 33, 8
_ALL_PROTOCOLS, _SOL_PACKET, _AUXDATA, _IGNORE_OUTGOING, _HAS_VLAN = 3, 263, 8, 23, 0x10
_libc = ctypes.CDLL(None, use_errno=True)


def _set_namespace(descriptor):
    if _libc.setns(descriptor, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "setns failed")


@contextmanager
def _returning():
    home = os.open(_CURRENT, os.O_RDONLY)
    try:
        yield
    finally:
        if os.fstat(home).st_ino != os.stat(_CURRENT).st_ino:  # noqa: PTH116
            _set_namespace(home)
        os.close(home)


def _make_room(receiver):
    with suppress(PermissionError):  # In a user namespace.
        receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 1 << 26)


def dataplane(*interfaces, extra="", **settings):
    """The configuration that makes a node enforce on these interfaces."""
    return flowspec(f"<dataplane>{leaves(interface=interfaces, **settings)}{extra}</dataplane>")


class Namespace:
    """A new network namespace with its loopback up. A context manager."""

    def __init__(self):
        require("ip")
        with _returning():
            if _libc.unshare(_CLONE_NEWNET):
                missing("network namespaces need root")
            self._descriptor = os.open(_CURRENT, os.O_RDONLY)
        self.path = f"/proc/{os.getpid()}/fd/{self._descriptor}"
        self.prefix = (require("nsenter"), f"--net={self.path}")
        self.ip("link set lo up")
        self.sysctl("ipv6/conf/default/accept_dad", 0)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        os.close(self._descriptor)

    @contextmanager
    def entered(self):
        """Sockets, threads and processes that this thread makes meanwhile belong inside."""
        with _returning():
            _set_namespace(self._descriptor)
            yield self

    def run(self, program, *arguments, stdin=None):
        """Run a program inside, and return what it prints."""
        command = [require(program), *arguments]
        with self.entered():
            done = subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=300)
        assert not done.returncode, f"{command} gave {done.returncode}: {done.stderr}"
        return done.stdout

    def ip(self, *commands):
        return self.run("ip", "-batch", "-", stdin="\n".join(commands))

    def nft(self, commands):
        return self.run("nft", "-f", "-", stdin=commands)

    def sysctl(self, name, value):
        """Set something under /proc/sys/net."""
        with self.entered(), open(f"/proc/sys/net/{name}", "w") as file:  # noqa: PTH123
            file.write(str(value))

    def socket(self, *arguments):
        with self.entered():
            return socket.socket(*arguments)

    def join(self, name, other, other_name, addresses=(), other_addresses=()):
        """Join two namespaces by a veth pair."""
        self.ip(f"link add {name} type veth peer name {other_name} netns {other.path}")
        ends = ((self, name, addresses), (other, other_name, other_addresses))
        for space, device, own in ends:
            space.ip(*(f"address add {each} dev {device}" for each in own), f"link set {device} up")
        for space, device, _ in ends:
            wait_for(lambda s=space, d=device: "state UP" in s.ip(f"link show {d}"))

    def house(self, program):
        """Make a `Node` or a peer, not yet started, run inside and be driven there."""

        def inside(method):
            @wraps(method)
            def call(*arguments, **keywords):
                with self.entered():
                    return method(*arguments, **keywords)

            return call

        for name in ("start", "connect", "control"):
            if hasattr(program, name):
                setattr(program, name, inside(getattr(program, name)))
        return program

    def node(self, folder, address="127.0.0.2", **keywords):
        """A `Node` inside. Its NETCONF port is on the namespace's own loopback."""
        return self.house(Node(folder, address, **keywords))


class Tap:
    """Sends whole frames out of an interface, and reads those that arrive. A context manager.

    With `ether_type` it reads only frames of that type, and only those that the filters passed.
    """

    def __init__(self, space, device, ether_type=_ALL_PROTOCOLS):
        self._socket = space.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        _make_room(self._socket)
        self._socket.setsockopt(_SOL_PACKET, _AUXDATA, 1)
        self._socket.setsockopt(_SOL_PACKET, _IGNORE_OUTGOING, 1)
        with space.entered():
            self._socket.bind((device, ether_type))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._socket.close()

    def send(self, frame, count=1):
        data = bytes(frame)
        for _ in range(count):
            self._socket.send(data)

    def frames(self):
        """The frames that arrived since the last call, with their VLAN tags."""
        found = []
        with suppress(BlockingIOError):
            while True:
                frame, ((_, _, about),), _, _ = self._socket.recvmsg(9999, 64, socket.MSG_DONTWAIT)
                status, control, tpid = struct.unpack("I12xHH", about)
                tag = struct.pack("!HH", tpid, control) if status & _HAS_VLAN else b""
                found.append(frame[:12] + tag + frame[12:])
        return found


class Arrival(NamedTuple):
    """How a datagram reached its receiver."""

    interface: str
    dscp: int


class Network:
    """A sender and a receiver, with an edge that routes between them. A context manager.

        sender eth0 --- wan  edge  lan --- eth0 receiver
                             mgmt --- eth0 controller

    The edge's `scrub` also leads to the receiver, whose end is `eth1`, and routing table
    `SCRUB_TABLE` sends everything that way. The receiver answers to all of 203.0.113.0/24.
    """

    SENDER, SENDER6 = "198.51.100.2", "2001:db8:1::2"
    RECEIVER, RECEIVER6 = "203.0.113.7", "2001:db8:2::7"
    EDGE, CONTROLLER = "192.0.2.1", "192.0.2.2"
    SCRUB_NEXT_HOP, SCRUB_TABLE = "192.0.2.130", 107

    def __init__(self):
        with ExitStack() as stack:
            spaces = [stack.enter_context(Namespace()) for _ in range(4)]
            self.sender, self.edge, self.receiver, self.controller = spaces
            self._wire()
            self._stack = stack.pop_all()

    def _wire(self):
        edge = self.edge
        edge.sysctl("ipv4/ip_forward", 1)
        edge.sysctl("ipv6/conf/all/forwarding", 1)
        for scope in ("all", "default"):
            self.receiver.sysctl(f"ipv4/conf/{scope}/rp_filter", 0)
        senders = (f"{self.SENDER}/24", f"{self.SENDER6}/64")
        edge.join("wan", self.sender, "eth0", ("198.51.100.1/24", "2001:db8:1::1/64"), senders)
        for name, far_name, near, far in (("lan", "eth0", 65, 66), ("scrub", "eth1", 129, 130)):
            ends = ((f"192.0.2.{n}/26", f"2001:db8:{near}::{n}/64") for n in (near, far))
            edge.join(name, self.receiver, far_name, *ends)
        edge.join("mgmt", self.controller, "eth0", [f"{self.EDGE}/26"], [f"{self.CONTROLLER}/26"])
        self.sender.ip("route add default via 198.51.100.1", "route add ::/0 via 2001:db8:1::1")
        edge.ip(
            "route add 203.0.113.0/24 via 192.0.2.66",
            "route add 2001:db8:2::/48 via 2001:db8:65::66",
            f"route add default via {self.SCRUB_NEXT_HOP} table {self.SCRUB_TABLE}",
            f"route add ::/0 via 2001:db8:129::130 table {self.SCRUB_TABLE}",
        )
        self.receiver.ip(
            "address add 203.0.113.1/24 dev lo",
            f"address add {self.RECEIVER6}/128 dev lo",
            "route add default via 192.0.2.65",
            "route add ::/0 via 2001:db8:65::65",
        )
        # With fixed neighbours no packet waits for ARP or neighbour discovery, or needs them.
        for space, device, far, far_device, addresses in (
            (self.sender, "eth0", edge, "wan", ("198.51.100.1", "2001:db8:1::1")),
            (edge, "lan", self.receiver, "eth0", ("192.0.2.66", "2001:db8:65::66")),
            (edge, "scrub", self.receiver, "eth1", (self.SCRUB_NEXT_HOP, "2001:db8:129::130")),
        ):
            mac = far.run("ip", "-brief", "link", "show", far_device).split()[2]
            space.ip(*(f"neighbor replace {each} lladdr {mac} dev {device}" for each in addresses))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stack.close()

    def send(self, count=10, to=RECEIVER, port=9000, size=100, source_port=0):
        """Send UDP datagrams of `size` payload octets; return an `Arrival` for each that came.

        A veth pair delivers within the call that sends, so there is nothing to wait for.
        """
        return exchange(self.sender, self.receiver, count, to, port, size, source_port)


def exchange(sender, receiver, count, to, port=9000, size=100, source_port=0):
    """Send UDP from one namespace, and return an `Arrival` for each datagram that another got."""
    six = ":" in to
    family, level = (socket.AF_INET6, socket.IPPROTO_IPV6) if six else (socket.AF_INET, 0)
    arrivals = []
    with (
        sender.socket(family, socket.SOCK_DGRAM) as out,
        receiver.socket(family, socket.SOCK_DGRAM) as sink,
    ):
        _make_room(sink)
        sink.setsockopt(level, socket.IPV6_RECVTCLASS if six else socket.IP_RECVTOS, 1)
        sink.setsockopt(level, socket.IPV6_RECVPKTINFO if six else _IP_PKTINFO, 1)
        sink.bind(("", port))
        out.bind(("", source_port))
        for _ in range(count):
            out.sendto(bytes(size), (to, port))
        with receiver.entered(), suppress(BlockingIOError):
            while True:
                _, about, _, _ = sink.recvmsg(1, 128, socket.MSG_DONTWAIT)
                traffic_class, place = sorted((data for _, _, data in about), key=len)
                (index,) = struct.unpack_from("i", place, 16 if six else 0)
                dscp = int.from_bytes(traffic_class, sys.byteorder) >> 2
                arrivals.append(Arrival(socket.if_indextoname(index), dscp))
    return arrivals
