"""A node with default limits, under caps on memory and processor time, and a bystander."""

import ssl
import threading
from base64 import b64encode
from contextlib import ExitStack, contextmanager
from http.client import HTTPSConnection
from ipaddress import ip_address

import psutil

from tests.support.accounts import PASSWORD, SHA256_HASH, nacm, permit, user, users
from tests.support.curl import Curl, restconf
from tests.support.node import Node, flowspec, rule
from tests.support.ports import free_port
from tests.support.tools import require
from tests.support.toy_server import RawClient

_SERVICE_FILES = 16384
"""`LimitNOFILE` of the systemd unit."""
_CAPS = (f"--as={3 << 30}", "--cpu=150", f"--nofile=1024:{_SERVICE_FILES}")
_LONGEST_STALL = 2.0
"""Processor seconds, so that a busy machine does not matter. The shortest hold time is 3 s."""


def host(number, first="198.18.0.0"):
    return f"{ip_address(first) + number}/32"


@contextmanager
def capped(folder):
    with ExitStack() as stack:
        node = stack.enter_context(Node(folder, prefix=(require("prlimit"), *_CAPS)))
        yield Capped(node, stack)


class Capped:
    """It has the rule `standing`, and RESTCONF. `client` and `curl` may do anything."""

    def __init__(self, node, stack):
        self.node, self._stack = node, stack
        self._process = psutil.Process(node.process.pid)
        self.client, self._bystander = self.connect(), self.connect()
        self.https_port = free_port()
        login = users(user("ann", SHA256_HASH)) + nacm(permit()) + restconf(self.https_port)
        self.client.edit(login + flowspec(rule("standing", "203.0.113.1/32")))
        self.curl = Curl(self.https_port, node.state_dir)

    def connect(self, **login):
        login = login or {"key": self.node.state_dir / "admin_key"}
        client = RawClient(self.node.netconf_port, **login)
        client.channel.settimeout(600)
        return self.closing(client)

    def https(self, path, login=f"ann:{PASSWORD}", source="127.0.0.1"):
        """Send a GET on a new connection, and return that without waiting for the reply."""
        trust = ssl.create_default_context(cafile=self.node.state_dir / "tls_certificate.pem")
        link = HTTPSConnection(
            "127.0.0.1", self.https_port, source_address=(source, 0), context=trust
        )
        headers = {"Authorization": f"Basic {b64encode(login.encode()).decode()}"}
        self.closing(link).request("GET", path, headers=headers)
        return link

    def closing(self, thing):
        self._stack.callback(thing.close)
        return thing

    def open_files(self):
        return self._process.num_fds()

    def _seconds(self):
        return sum(self._process.cpu_times()[:2])

    def _serves(self):
        found = self._bystander.config("running", flowspec("<rule><name>standing</name></rule>"))
        assert found.findtext(".//{*}destination-prefix") == "203.0.113.1/32"

    @contextmanager
    def within(self, seconds, megabytes):
        """What is done inside may cost the node this much, and must not hold up the bystander."""
        stalls, sizes, done = [0], [self._process.memory_info().rss], threading.Event()

        def ask():
            while not done.wait(0.1):
                before = self._seconds()
                self._serves()
                stalls.append(self._seconds() - before)

        def weigh():
            while not done.wait(0.02):
                sizes.append(self._process.memory_info().rss)

        started = self._seconds()
        threads = [threading.Thread(target=job, daemon=True) for job in (ask, weigh)]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            done.set()
            for thread in threads:
                thread.join()
            spent, grown = self._seconds() - started, (max(sizes) - sizes[0]) / 1e6
            print(f"{spent:.1f} s, {grown:.0f} MB more, longest stall {max(stalls):.1f} s")
        self._serves()
        assert spent <= seconds
        assert grown <= megabytes
        assert max(stalls) <= _LONGEST_STALL
