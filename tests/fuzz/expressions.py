"""Match expressions, one entry to a line, and the other spellings of values."""

from contextlib import suppress

from bgp_bridge.flow.components import COMPONENTS, LIST_FORMS, SID
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.octets import pack_value, unpack_value
from bgp_bridge.flow.prefixes import format_prefix, parse_prefix
from bgp_bridge.flow.rd import format_rd, parse_rd
from bgp_bridge.flow.route_target import RouteTarget
from bgp_bridge.flow.spelling import format_terms, parse_terms
from bgp_bridge.flow.values import Sid
from flowconf.errors import Refused
from flowconf.quantities import parse_duration, parse_rate
from tests.fuzz.common import pick

_EVERY = dict.fromkeys(component for kind in COMPONENTS.values() for component in kind)
_LISTS = [component for component in _EVERY if component.form in LIST_FORMS or component is SID]
_TEXTS = (
    *("5\n1-7\n>=2&!=3\ntrue:1\n5#2\n99971w", "udp\nntp\nipv6\n0x11", "syn+ack&!fin|0x100\n=syn"),
    *("any-fragment\n!=last-fragment", "after:top:10&bottom:7", "function:0x10-0x1f\nsid:>1"),
    *("0x0001-0x00ff", "192.0.2.0/24", "2001:db8::/32", "00:00:5e:00:00:00/24", "2:1.10:7"),
    *("[2001:db8::1]:7", "1.5Mbit", "1h30m"),
)


def seeds():
    return (bytes([n]) + text.encode() for n in range(len(_LISTS)) for text in _TEXTS[n % 2 :: 2])


def _other_spellings(text):
    for bits in (32, 48, 128):
        with suppress(InvalidRule):
            prefix = parse_prefix(text, bits)
            assert parse_prefix(format_prefix(prefix, bits), bits) == prefix
    with suppress(InvalidRule):
        rd = parse_rd(text)
        assert parse_rd(format_rd(rd)) == rd
    with suppress(ValueError):
        RouteTarget.parse(text)
    for parse in (parse_rate, parse_duration):
        with suppress(Refused):
            parse(text)


def feed(data):
    if not data:
        return False
    component, text = pick(_LISTS, data[0]), data[1:].decode(errors="replace")
    _other_spellings(text)
    sid = Sid((48, 12, 8), ()) if component is SID else None
    try:
        terms = parse_terms(component, text.split("\n"), sid)
    except InvalidRule:
        return False
    assert parse_terms(component, format_terms(component, terms, sid), sid) == terms
    value = sid._replace(terms=terms) if sid else terms
    for version in (1, 2):
        assert unpack_value(component, pack_value(component, value, version), version) == value
    return True
