"""The text of operator lists, prefixes and route distinguishers."""

import pytest

from bgp_bridge.flow import components as table
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.octets import pack_terms
from bgp_bridge.flow.rd import format_rd, parse_rd
from bgp_bridge.flow.spelling import format_terms, parse_terms


@pytest.mark.parametrize(
    ("component", "written", "octets", "printed"),
    [
        (table.PORT, ["53", "=54", "==0x37"], "0135 0136 8137", "53 54 55"),
        (table.PORT, ["NTP"], "817b", "123"),
        (table.PORT, [" >= 1 & <= 2 ", "3 - 4"], "0301 4502 0303 c504", "1-2 3-4"),
        (table.PORT, [">=9&<=2"], "0309 c502", ">=9&<=2"),
        (table.PORT, [">1023&!=8080"], "1203ff d61f90", ">1023&!=8080"),
        (table.PORT, ["!=5&1-9"], "0605 4301 c509", "!=5&1-9"),
        (table.PORT, ["TRUE", "false:7"], "0700 8007", "true false:7"),
        (table.PORT, ["80", "=80"], "0150 8150", "80 80#2"),
        (table.PORT, ["<70000w"], "a400011170", "<70000w"),
        (table.PROTOCOL, ["TCP", "!=17", ">6", "200"], "0106 0611 0206 81c8", "tcp !=udp >6 200"),
        (table.ICMP_TYPE, ["Echo-Request"], "8108", "8"),
        (table.ICMPV6_TYPE, ["echo-request"], "8180", "128"),
        (table.DSCP, ["EF", "af41", "cs1"], "012e 0122 8108", "46 34 8"),
        (table.TCP_FLAGS, ["SYN", "=syn"], "0002 8102", "syn =syn"),
        (table.TCP_FLAGS, ["ack+syn", "syn|rst"], "0112 8006", "syn+ack syn|rst"),
        (table.TCP_FLAGS, ["syn&!ack", "!syn+fin"], "0002 4210 8303", "syn&!ack !fin+syn"),
        (table.TCP_FLAGS, ["0x12", "0x300|fin"], "0112 900301", "syn+ack fin|0x100|0x200"),
        (table.TCP_FLAGS, ["0x0", "!=0"], "0000 8300", "0x00 !=0x00"),
        (table.IPV4_FRAGMENT, ["any-fragment"], "8006", "any-fragment"),
        (table.IPV4_FRAGMENT, ["!any-fragment"], "8206", "not-a-fragment"),
        (table.IPV4_FRAGMENT, ["!not-a-fragment"], "8006", "any-fragment"),
        (
            table.IPV6_FRAGMENT,
            ["any-fragment|last-fragment"],
            "800e",
            "is-fragment|first-fragment|last-fragment",
        ),
    ],
)
def test_spellings(component, written, octets, printed):
    terms = parse_terms(component, written)
    assert pack_terms(component, terms, 1) == bytes.fromhex(octets)
    assert format_terms(component, terms) == tuple(printed.split())
    assert parse_terms(component, printed.split()) == terms


@pytest.mark.parametrize(
    ("component", "written", "cause"),
    [
        (table.PORT, "2048-1024", "reversed: write 1024-2048"),
        (table.PORT, "65536", "too large for the field: the most is 65535"),
        (table.PACKET_LENGTH, "99971-99985", "99971 is too large"),
        (table.PORT, "9" * 5000, "neither a number"),
        (table.PORT, "-1", "neither a number"),
        (table.PORT, "\N{ARABIC-INDIC DIGIT FIVE}", "neither a number"),
        (table.PORT, "1&", "a value is missing"),
        (table.PORT, "", "a value is missing"),
        (table.PROTOCOL, "upd", "did you mean 'udp'"),
        (table.DSCP, "64", "the most is 63"),
        (table.DSCP, "64w", "the most is 63"),
        (table.VNI, "16777216", "the most is 16777215"),
        (table.TCP_FLAGS, "syn+ack|rst", "both all"),
        (table.TCP_FLAGS, "0x1000", "too large"),
        (table.IPV6_FRAGMENT, "dont-fragment", "IPv6 has no dont-fragment"),
        (table.IPV6_FRAGMENT, "0x01", "reserved"),
        (table.IPV4_FRAGMENT, "any-fragment+dont-fragment", "neither a number"),
        (table.COOKIE, "0xabcdef", "2, 4, 8 or 16"),
        (table.COOKIE, "12", "2, 4, 8 or 16"),
        (table.MPLS_LABEL, "middle:5", "middle:"),
        (table.MPLS_LABEL, "1048576", "the most is 1048575"),
    ],
)
def test_faults(component, written, cause):
    with pytest.raises(InvalidRule, match=cause):
        parse_terms(component, [written])


@pytest.mark.parametrize(
    ("written", "octets", "printed"),
    [
        ("65001:100", "0000 fde9 00000064", "65001:100"),
        ("0:1:4294967295", "0000 0001 ffffffff", "1:4294967295"),
        ("192.0.2.1:100", "0001 c0000201 0064", "192.0.2.1:100"),
        ("65546:100", "0002 0001000a 0064", "65546:100"),
        ("1.10:100", "0002 0001000a 0064", "65546:100"),
        ("2:7:100", "0002 00000007 0064", "2:7:100"),
        ("0x00090000000000FF", "0009 0000000000ff", "0x00090000000000ff"),
    ],
)
def test_route_distinguishers(written, octets, printed):
    assert parse_rd(written) == parse_rd(printed) == bytes.fromhex(octets)
    assert format_rd(bytes.fromhex(octets)) == printed


@pytest.mark.parametrize(
    "written",
    ["65546:65536", "1:4294967296", "192.0.2.256:1", "1.65536:1", "0:70000:1", "1:5:5", "5", ".:1"],
)
def test_a_bad_route_distinguisher_is_never_cut_to_fit(written):
    with pytest.raises(InvalidRule, match="not a route distinguisher"):
        parse_rd(written)
