"""Kills a server at random points during commits. FLOWCONF_CRASHES sets how many times."""

import os
import random
import threading
from contextlib import suppress

import paramiko
import pytest

from tests.support.toy_server import ToyProcess, box, toy

CRASHES = int(os.environ.get("FLOWCONF_CRASHES", "4"))


class Writer:
    """Commits random changes, and knows what the store may hold at each instant."""

    def __init__(self, dice):
        self.dice = dice
        self.acknowledged = {}
        self.in_flight = None
        self.commits = 0

    def commit(self, client):
        self.commits += 1
        names = self.dice.sample(range(600), self.dice.choice([1, 3, 300]))
        tags = {str(name): self.dice.choice([str(self.commits), None]) for name in names}
        edit = box(
            "".join(
                toy(name, f"<tag>{tag}</tag>", "replace") if tag else toy(name, operation="remove")
                for name, tag in tags.items()
            )
        )
        wanted = {name: tag for name, tag in (self.acknowledged | tags).items() if tag}
        way = self.dice.choice(["running", "candidate", "confirmed"])
        if way != "running":
            client.edit(edit, "candidate")
        if way == "confirmed":
            client.call("<commit><confirmed/><persist>p</persist></commit>")
        self.in_flight = wanted
        if way == "running":
            client.edit(edit)
        else:
            token = "<persist-id>p</persist-id>" if way == "confirmed" else ""
            client.call(f"<commit>{token}</commit>")
        self.acknowledged, self.in_flight = wanted, None


def stored(client):
    entries = client.config().iter("{*}toy")
    return {entry.findtext("{*}name"): entry.findtext("{*}tag") for entry in entries}


@pytest.mark.timeout(60 * (CRASHES + 1))
def test_the_store_holds_the_last_acknowledged_commit_or_the_one_in_flight(tmp_path, url):
    dice = random.Random(6241)
    writer = Writer(random.Random(6242))
    for crashes in range(CRASHES + 1):
        with ToyProcess(tmp_path, url) as server:
            client = server.raw()
            found = stored(client)
            assert found in (writer.acknowledged, writer.in_flight), f"after {crashes} crashes"
            writer.acknowledged = found
            writer.commit(client)
            killer = threading.Timer(dice.uniform(0, 0.25), server.process.kill)
            killer.start()
            with suppress(EOFError, OSError, paramiko.SSHException):
                while True:
                    writer.commit(client)
            killer.join()
