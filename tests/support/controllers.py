"""Redundant controllers as real processes, and a client that commits to them all the while."""

import itertools
import threading
import time

from flowconf.client import Client, Rule, load_settings
from flowconf.errors import FlowconfError
from tests.support.node import Node
from tests.support.waiting import wait_for

_STATE = '<redundancy xmlns="urn:flowconf:redundancy"><state/></redundancy>'


class Controller(Node):
    """A node on a shared store."""

    def __init__(self, folder, database, address):
        super().__init__(folder, address, options=("--store", database.url))

    def role(self):
        return self.get(_STATE)["redundancy"]["state"]["role"]

    def client(self, **settings):
        return Client(load_settings(state_dir=self.state_dir, **settings))


def prefix_of(number):
    return f"10.0.{number >> 8}.{number & 255}/32"


class Committer(threading.Thread):
    """Adds one rule after another through a node. A context manager.

    `acknowledged` has the number of each rule with the times at which it was sent and answered.
    """

    def __init__(self, node, first=0, pause=0.0):
        super().__init__(daemon=True)
        self.acknowledged = []
        self.errors = []
        self._client = node.client()
        self._numbers = itertools.count(first)
        self._pause = pause
        self._done = threading.Event()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self.join()
        self._client.close()

    def run(self):
        while not self._done.wait(self._pause):
            number, sent = next(self._numbers), time.monotonic()
            match = {"ipv4": {"destination-prefix": prefix_of(number)}}
            try:
                self._client.add_rule(Rule(f"busy{number}", match, {"discard": [None]}))
            except FlowconfError as error:
                self.errors.append(error)
            else:
                self.acknowledged.append((number, sent, time.monotonic()))

    def wait_for_more(self, count):
        wanted = len(self.acknowledged) + count
        wait_for(lambda: len(self.acknowledged) >= wanted)
