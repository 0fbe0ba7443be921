"""Requests on which other NETCONF servers have failed their users."""

import sys
import threading
import time
from itertools import count

import pytest

from nc_server.pacing import pause
from tests.support.subscriptions import create, edits_of
from tests.support.toy_server import TIMEOUT, box, edit_config, toy


@pytest.mark.parametrize(
    "colour",
    [
        "<colour>red</colour>",
        '<colour xmlns:x="urn:toy">x:red</colour>',
        '<x:colour xmlns:x="urn:toy" xmlns:toy="urn:other">x:red</x:colour>',
        '<colour xmlns:nc="urn:toy">nc:red</colour>',
    ],
)
def test_an_identity_is_resolved_in_xml_scope_and_sent_with_a_declared_prefix(client, colour):
    client.edit(box(toy("car", colour)))
    (found,) = client.config().iter("{*}colour")
    prefix, _, name = found.text.rpartition(":")
    assert (found.nsmap[prefix or None], name) == ("urn:toy", "red")


def test_a_declared_prefix_goes_before_the_name_of_a_module(client):
    colour = '<colour xmlns:toy="urn:other">toy:red</colour>'
    assert client.refusal(edit_config(box(toy("car", colour)))).tag == "invalid-value"


def test_an_edit_with_a_subscriber_costs_in_proportion_to_its_size(server, client, other):
    async def profile(function):
        sys.setprofile(function)

    other.call(create())
    costs = []
    for size in (100, 1000):
        calls = count()
        server.run(profile(lambda *_, calls=calls: next(calls)))
        try:
            client.edit(box("".join(toy(f"t{size}-{n}", "<size>1</size>") for n in range(size))))
            assert len(edits_of(other.notification())) == size
        finally:
            server.run(profile(None))
        costs.append(next(calls))
    assert 3 * costs[0] < costs[1] < 12 * costs[0]


def test_reads_are_answered_while_a_long_commit_runs(server, client, other, monkeypatch):
    prepare, begun, answered = server.backend.prepare, threading.Event(), threading.Event()

    def long_prepare(change):
        begun.set()
        deadline = time.monotonic() + TIMEOUT
        while not answered.is_set() and time.monotonic() < deadline:
            pause()
        return prepare(change)

    monkeypatch.setattr(server.backend, "prepare", long_prepare)
    client.request(edit_config(box(toy("car"))))
    assert begun.wait(TIMEOUT)
    assert other.toys() == []
    answered.set()
    client.reply()
    assert other.toys() == ["car"]
