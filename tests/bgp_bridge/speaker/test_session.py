"""The state machine alone: bytes and the time in, outputs out."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bgp_bridge.speaker.session import OPEN_WAIT, Closed, Progress, Send, Session, State, Updates
from bgp_bridge.wire.open import Open
from tests.support import raw_peer as raw

KEEPALIVE = raw.message(raw.KEEPALIVE)
LOCAL = Open(65000, 90, 0xC0000264, (raw.FLOW4, raw.UNICAST4), four_octet_as=True)


def their_open(asn=65001, router_id="192.0.2.1", **options):
    return raw.open_message(asn, router_id, **options)


def started(peer_as=65001, **options):
    session = Session(LOCAL, peer_as, **options)
    list(session.start(0))
    return session


def established(hold=90):
    session = started()
    list(session.receive(their_open(hold=hold) + KEEPALIVE, 0))
    assert session.state is State.ESTABLISHED
    return session


def notification(outputs):
    *_, sent, closed = outputs
    assert isinstance(closed, Closed)
    assert sent.message[18] == raw.NOTIFICATION
    return sent.message[19], sent.message[20], sent.message[21:]


def test_handshake_fed_one_octet_at_a_time():
    session = started()
    data = their_open() + KEEPALIVE + raw.update()
    outputs = [output for octet in data for output in session.receive(bytes([octet]), 0)]
    assert outputs == [Progress.OPENED, Send(KEEPALIVE), Progress.ESTABLISHED, Updates([bytes(4)])]
    assert session.agreement.families == {raw.FLOW4}


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"GET / HTTP/1.1\r\nHost: a\r\n", (1, 1, b"")),
        (b"\xff" * 16 + b"\x00\x12\x04", (1, 2, b"\x00\x12")),
        (b"\xff" * 16 + b"\x10\x01\x02", (1, 2, b"\x10\x01")),
        (raw.message(raw.KEEPALIVE, b"x"), (1, 2, b"\x00\x14")),
        (raw.message(9), (1, 3, b"\x09")),
        (their_open(version=3), (2, 1, b"\x00\x04")),
        (their_open(asn=65002), (2, 2, b"")),
        (their_open(router_id="0.0.0.0"), (2, 3, b"")),
        (raw.message(raw.OPEN, their_open()[19:28] + b"\x03\x01\x01\x00"), (2, 4, b"")),
        (their_open(hold=2), (2, 6, b"")),
        (their_open(families=[raw.FLOW6]), (2, 7, bytes.fromhex("010400010085 010400010001"))),
        (their_open(extra=b"\x40\x09\x00"), (2, 0, b"")),
        (their_open(extra=raw.capability(1, b"\0")), (2, 0, b"")),
        (KEEPALIVE, (5, 1, b"")),
        (their_open() + raw.update(), (5, 2, b"")),
        (their_open() + KEEPALIVE + their_open(), (5, 3, b"")),
    ],
)
def test_bad_message_gets_its_notification(data, expected):
    session = started()
    assert notification(list(session.receive(data, 0))) == expected
    assert session.state is State.IDLE
    assert not list(session.receive(KEEPALIVE, 0))


def test_own_router_id_is_refused_only_within_the_as():
    same_as = started(peer_as=65000)
    assert notification(list(same_as.receive(their_open(65000, "192.0.2.100"), 0)))[:2] == (2, 3)
    assert Progress.OPENED in started().receive(their_open(65001, "192.0.2.100"), 0)


def test_unknown_capabilities_are_ignored_and_none_at_all_means_ipv4_unicast():
    session = started()
    list(session.receive(their_open(families=(), as4=False, extra=raw.capability(200, b"ab")), 0))
    assert session.agreement.families == {raw.UNICAST4}


def test_updates_before_a_bad_header_are_still_delivered():
    outputs = list(established().receive(raw.update() + bytes(19), 1))
    assert outputs[0] == Updates([bytes(4)])
    assert notification(outputs)[:2] == (1, 1)


def test_keepalives_go_at_a_third_of_the_lower_hold_time_and_messages_reset_it():
    session = established(hold=9)
    assert session.deadline == 3
    assert list(session.tick(3)) == [Send(KEEPALIVE)]
    list(session.receive(raw.update(), 5))
    assert list(session.tick(13.9)) == [Send(KEEPALIVE)]
    assert session.deadline == 14
    assert notification(list(session.tick(14))) == (4, 0, b"")


def test_silent_neighbor_is_given_up_before_its_open():
    assert notification(list(started().tick(OPEN_WAIT))) == (4, 0, b"")


def test_hold_time_of_zero_stops_the_timers_unless_the_profile_forbids_it():
    assert established(hold=0).deadline == math.inf
    refusal = started(zero_hold_time=False).receive(their_open(hold=0), 0)
    assert notification(list(refusal))[:2] == (2, 6)


def test_notification_is_not_answered():
    (closed,) = established().receive(raw.message(raw.NOTIFICATION, b"\x06\x02\x03bye"), 0)
    assert closed.by_neighbor
    assert closed.notification.communication == "bye"


def test_session_closed_for_a_collision_sends_no_keepalive():
    session = started()
    outputs = session.receive(their_open() + KEEPALIVE, 0)
    assert next(outputs) is Progress.OPENED
    list(session.close("collision"))
    assert not list(outputs)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.lists(st.tuples(st.integers(16, 69), st.integers(0, 255)), max_size=4))
def test_mutated_handshake_raises_nothing(changes):
    data = bytearray(their_open(extra=raw.restart_capability(raw.FLOW4)) + KEEPALIVE)
    for position, value in changes:
        data[position] = value
    session = started()
    closed = [output for output in session.receive(bytes(data), 0) if isinstance(output, Closed)]
    assert len(closed) == (session.state is State.IDLE)


@pytest.mark.parametrize(
    "header",
    [bytes(16) + b"\x00\x13\x04", b"\xff" * 16 + b"\x00\x14\x04", b"\xff" * 16 + b"\x00\x20\x63"],
    ids=["marker", "length", "type"],
)
def test_nothing_behind_a_bad_header_is_kept(header):
    *_, closed = established().receive(KEEPALIVE + header + b"an IPsec key, perhaps", 1)
    assert closed.bad_message == header
