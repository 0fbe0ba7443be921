"""Whole BGP messages, and RTR. The first octet chooses the dialect, and the second the type."""

from contextlib import suppress
from itertools import cycle

from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS
from bgp_bridge.wire.messages import MARKER
from bgp_bridge.wire.rtr import RtrError, decode_roa, split_pdus
from bgp_bridge.wire.sdwan_secrets import without_keys
from flowconf.errors import Refused
from flowconf.messages import Decoder
from tests.fuzz import attributes, nlri
from tests.fuzz.common import PROFILES, pick, show
from tests.fuzz.sdwan import tunnel_paths
from tests.support import raw_peer as raw

_RAW = 0
"""As the type: what follows is a stream, with its headers."""


def seeds():
    restart = raw.restart_capability(raw.FLOW4) + raw.capability(2) + raw.capability(6)
    whole = [
        raw.open_message(4200000000, "192.0.2.1", (raw.FLOW4, raw.UNICAST6), extra=restart),
        raw.message(raw.NOTIFICATION, b"\6\2\3bye"),
        raw.message(raw.ROUTE_REFRESH, b"\0\1\0\x85"),
        raw.update(raw.unreach(raw.numbered_rule(1))),
        raw.update(raw.unreach(b"\x70\x80\0\0" + bytes(8) + b"\xc0\0\2", (1, 128))),
        raw.update(raw.attributes(1) + raw.attribute(0x40, 3, b"\1\2\3\4"), b"\x08\x0a", b"\0"),
    ]
    for path in list(attributes.paths())[::4]:
        whole.append(raw.update(path + raw.reach(raw.numbered_rule(1))))
        whole.append(raw.update(path + raw.reach(b"\x10\x20\1", raw.UNICAST6, b"\x20" * 16)))
    evpn = raw.attributes(actions=bytes.fromhex("030c000000000008 0600000000000001"))
    for path, (family, text) in zip([evpn] * 5 + [*tunnel_paths()], cycle(nlri.OTHERS)):
        routes = bytes.fromhex(text), (family.afi, family.safi(DEFAULT_CODEPOINTS))
        whole.append(raw.update(path + raw.reach(*routes, b"\x0b\0\0\1")))
        whole.append(raw.update(path + raw.unreach(*routes)))
    yield from (b"\0" + message[len(MARKER) + 2 :] for message in whole)
    yield b"\0\0" + whole[0] + raw.message(raw.KEEPALIVE)
    yield b"\0\0" + bytes.fromhex("01040000 00000014 01181800 c0000200 0000fde9")


def feed(data):
    if len(data) < 2:
        return False
    stream = data[2:] if data[1] == _RAW else raw.message(data[1], data[2:])
    with suppress(RtrError):
        for pdu in split_pdus(stream)[0]:
            decode_roa(pdu)
    assert len(without_keys(stream)) == len(stream)
    decoder = Decoder(
        pick(PROFILES, data[0] & 127), DEFAULT_CODEPOINTS, four_octet_as=data[0] < 128
    )
    try:
        decoder.read_messages(stream)
    except Refused:
        return False
    show(decoder)
    return True
