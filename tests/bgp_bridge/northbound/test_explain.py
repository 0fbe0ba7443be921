"""The explain RPC: described packets, frames, and a real node."""

from base64 import b64encode

import pytest
import xmltodict
from lxml import etree
from ncclient.operations import RPCError

from bgp_bridge.flow import actions as a
from bgp_bridge.flow.matcher import RuleTable, judge
from bgp_bridge.flow.rule import Rule
from bgp_bridge.northbound.described_packet import packet_from_data
from bgp_bridge.northbound.explain import FilterName, explain
from flowconf.model import schema
from nc_server.data import call_from_xml
from nc_server.errors import DataError
from tests.support import packets as p
from tests.support.node import Node, deleted, flowspec, rule
from tests.support.packets import el, parse_match
from tests.support.yanglint import OUR_MODULES, yanglint

TO = {"destination": "192.0.2.1"}
VXLAN = el("tunnel", el("inner", destination="10.0.0.1"), type="vxlan", vni=5000)


def call(*content):
    return f'<explain xmlns="urn:flowconf:explain">{"".join(content)}</explain>'


def request(*content):
    return call_from_xml(schema(), etree.fromstring(call(*content)))[2]


def frame(number, packet):
    return el("frame", number=number, data=b64encode(bytes(packet)).decode())


@pytest.mark.parametrize(
    ("match", "packet", "expected"),
    [
        (el("ipv4", port=53), el("packet", **TO, source_port="dns"), ()),
        (el("ipv4", port=53), el("packet", **TO, source_port=54), ("port",)),
        (el("ipv4", port=53), el("packet", **TO, protocol="icmp"), None),
        (el("ipv4", port=53), el("packet", **TO, fragment="last"), None),
        (el("ipv4", protocol="udp"), el("packet", **TO, source_port=53), ("protocol",)),
        (el("ipv4", protocol="tcp"), el("packet", tcp_flags="syn"), ("ipv4",)),
        (el("ipv4", tcp_flags="syn&!ack"), el("packet", **TO, tcp_flags="syn"), ()),
        (el("ipv4", tcp_flags="syn&!ack"), el("packet", **TO, tcp_flags="syn+ack"), None),
        (el("ipv4", fragment="is-fragment"), el("packet", **TO, source_port=53), None),
        (el("ipv4", fragment="any-fragment"), el("packet", **TO, source_port=53), ("fragment",)),
        (el("ipv4", fragment="any-fragment"), el("packet", **TO, fragment="none"), None),
        (el("ipv4", fragment="dont-fragment"), el("packet", **TO, dont_fragment="true"), ()),
        (el("ipv6", icmp_type=128), el("packet", source="::1", icmp_type="echo-request"), ()),
        (el("ipv6", el("nrp", id=9)), el("packet", nrp_id=9), ()),
        ("<ipv6/>", el("packet", **TO), None),
        ("<ipv4/>", el("packet", ether_type="arp"), None),
        (el("l2", ether_type="ipv4", vlan_id=7), el("packet", **TO, vlan_id=7), ()),
        (el("l2", vlan_dei="true"), el("packet", vlan_dei="false"), None),
        (el("l2", source_mac_bits="local"), el("packet", source_mac="02:00:00:00:00:01"), ()),
        (el("l2", dsap=1), el("packet", **TO), None),
        (el("l2", ether_type="!=ipv4"), el("packet", dsap="0x42"), None),
        (el("mpls", label="bottom:2", exp=1), el("packet", mpls_label=[1, 2]), ("exp",)),
        (el("sfc", spi=7), el("packet", spi=7), ()),
        (
            el("ipv4", el("payload", base="transport-payload", offset=0, content="4745")),
            el("packet", **TO, payload="474554"),
            (),
        ),
        (p.tunnel(el("vxlan", vni=5000), p.TO_INNER), el("packet", VXLAN, **TO), ()),
        (p.tunnel(el("geneve", vni=5000)), el("packet", VXLAN, **TO), None),
        (p.tunnel("<vxlan/>"), el("packet", **TO, protocol="udp"), ("vxlan",)),
        (p.tunnel("<vxlan/>"), el("packet", **TO, protocol="udp", destination_port=53), None),
        (p.tunnel("<vxlan/>"), el("packet", **TO, destination_port=53), None),
        (p.tunnel("<gre/>"), el("packet", **TO, protocol="tcp"), None),
        (
            p.tunnel(el("gre", key=7), p.TO_INNER),
            el(
                "packet", el("tunnel", el("inner", destination="10.0.0.1"), type="gre", key=7), **TO
            ),
            (),
        ),
        (
            p.tunnel(el("l2tpv3", cookie="0xdead")),
            el("packet", el("tunnel", type="l2tpv3", cookie="deadbeef"), **TO),
            (),
        ),
    ],
)
def test_a_described_packet(match, packet, expected):
    assert judge(parse_match(match), packet_from_data(request(packet)["packet"])) == expected


@pytest.mark.parametrize(
    ("packet", "cause", "place"),
    [
        (el("packet", **TO, source="::1"), "both IPv4 and IPv6", ()),
        (el("packet", protocol="icmp", source_port=1), "no transport header", ()),
        (el("packet", fragment="last", source_port=1), "later fragment", ()),
        (el("packet", **TO, ether_type="arp"), "not that of IP", ()),
        (el("packet", **TO, mpls_label=1), "one header", ()),
        (el("packet", VXLAN, protocol="tcp"), "another protocol", ()),
        (el("packet", source_port="1-5"), "one value", ("source-port",)),
        (el("packet", tcp_flags="syn|ack"), "one value", ("tcp-flags",)),
        (el("packet", ttl=256), "too large", ("ttl",)),
        (el("packet", el("tunnel", type="gre", vni=1)), "gre has no vni", ("tunnel", "vni")),
    ],
)
def test_an_impossible_packet_is_refused(packet, cause, place):
    with pytest.raises(DataError, match=cause) as refusal:
        explain(request(packet), RuleTable([]))
    assert refusal.value.path == ("flowconf-explain:explain", "packet", *place)


def table_of(*matches):
    rules = (Rule(parse_match(match), (a.Discard(),)) for match in matches)
    return RuleTable((FilterName(f"f{n}", f"r{n}"), each) for n, each in enumerate(rules))


def test_possible_hits_are_capped_and_the_certain_one_is_kept():
    table = table_of(*[el("ipv4", ttl=1)] * 105, "<ipv4/>")
    result = explain(request(el("packet", **TO)), table)["result"][1]
    assert list(result["hit"]) == [*range(1, 101), 106]
    assert (result["more-possible-hits"], result["certain"]) == (5, False)


def test_a_filter_that_the_caller_may_not_read_shows_only_its_position():
    output = explain(request(el("packet", **TO)), table_of("<ipv4/>"), lambda _path: False)
    assert output["result"][1]["verdict"] == "discard"
    assert output["result"][1]["hit"] == {1: {"position": 1}}
    assert "f0" not in str(output) and "r0" not in str(output)


def test_the_context_of_a_packet():
    scoped = (a.InterfaceSet(65001, 7, a.Direction.OUTBOUND), a.Accept())
    table = RuleTable([(FilterName("f"), Rule(parse_match("<ipv4/>"), scoped))])
    common = (el("packet", **TO), "<direction>outbound</direction><rule-zero>deny</rule-zero>")
    for group, by_default in (("65001:7", False), ("7", False), ("8", True)):
        output = explain(request(*common, el("interface", group=group)), table)
        assert output["result"][1]["by-default"] == by_default
        assert output["result"][1]["verdict"] == "accept"  # Rule zero is for arriving packets.


def test_a_node_explains_its_own_table(tmp_path):
    def ask(*content):
        reply = node.session.dispatch(etree.fromstring(call(*content))).xml
        (tmp_path / "request.xml").write_text(
            f'<rpc message-id="1" xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">'
            f"{call(*content)}</rpc>"
        )
        (tmp_path / "reply.xml").write_text(reply)
        lists = ("result", "hit", "filter-total", "verdict-total")
        return next(iter(xmltodict.parse(reply, force_list=lists, xml_attribs=False).values()))

    ntp = el("packet", **TO, protocol="udp", source_port=123)
    with Node(tmp_path) as node:
        node.commit(
            flowspec(
                rule("watch", "192.0.2.0/24", "<sample/><continue/>", order=1),
                rule("short", "192.0.2.1/32", match="<packet-length>20</packet-length>", order=2),
                rule("ntp", "192.0.2.1/32", match="<source-port>123</source-port>", order=3),
                rule("off", "192.0.2.1/32", enabled="false", order=1),
            )
        )
        (result,) = ask(ntp)["result"]
        assert [(hit["rule"], hit.get("unjudged")) for hit in result["hit"]] == [
            ("watch", None),
            ("short", "packet-length"),
            ("ntp", None),
        ]
        assert (result["verdict"], result["certain"]) == ("discard", "false")
        files = ("-R", tmp_path / "request.xml", *OUR_MODULES, tmp_path / "reply.xml")
        assert yanglint("-t", "nc-reply", *files) == ""

        frames = [frame(n, p.v4() / p.udp(port)) for n, port in enumerate((123, 123, 53), 1)]
        totals = ask(*frames, "<totals-only>true</totals-only>")
        assert "result" not in totals
        assert [(t["rule"], t["packets"], t["bytes"]) for t in totals["filter-total"]] == [
            ("watch", "3", "126"),
            ("ntp", "2", "84"),
        ]
        assert {t["verdict"]: t["packets"] for t in totals["verdict-total"]} == {
            "accept": "1",
            "discard": "2",
        }

        node.commit(flowspec(deleted("rule", name="ntp")))
        assert ask(ntp)["result"][0]["verdict"] == "accept"
        with pytest.raises(RPCError, match="too large"):
            ask(el("packet", ttl=256))
