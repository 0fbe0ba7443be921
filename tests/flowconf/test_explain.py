"""`flowconf explain`, for described packets and captures, against a file and against a node."""

import json

import pytest
from scapy.utils import wrpcap, wrpcapng

from flowconf import explanation
from tests.support import packets as p
from tests.support.command import output, refusal
from tests.support.node import flowspec, rule
from tests.support.packets import el

NTP = "<protocol>udp</protocol><source-port>123</source-port>"
TO = ("--to", "192.0.2.1")


def sampled(name, match):
    return el("rule", el("match", match), el("actions", "<sample/>"), name=name)


RULES = flowspec(
    rule("watch", "192.0.2.0/24", "<sample/><continue/>", order=1),
    rule("ntp", "192.0.2.1/32", match=NTP, order=2),
    rule("off", "192.0.2.1/32", enabled="false", order=1),
    sampled("pool", el("sfc", pool_id=5)),
    sampled("exit", el("mpls", label="after:top:200")),
    sampled("tenant", p.tunnel(el("vxlan", vni=5), p.TO_INNER, el("ipv6", dscp=1))),
)
FRAMES = [p.v4() / p.udp(123), p.v4() / p.udp(53), p.v4() / p.udp(123), p.v6() / p.udp(), p.STACK]


@pytest.fixture
def from_file(tmp_path):
    (tmp_path / "rules.xml").write_text(RULES)
    return "explain", "--config", tmp_path / "rules.xml"


@pytest.fixture(params=["file", "node"])
def explain(request):
    if request.param == "file":
        return request.getfixturevalue("from_file")
    request.getfixturevalue("node").commit(RULES)
    return ("explain",)


def rows(*arguments):
    return [" ".join(line.split()) for line in output(*arguments).splitlines() if line]


def hits(*arguments):
    (result,) = json.loads(output(*arguments, "--json"))["result"]
    return [(hit["rule"], *hit.get("unjudged", ())) for hit in result.get("hit", ())]


def test_a_described_packet(explain):
    *table, verdict = rows(*explain, *TO, "--protocol", "udp", "--source-port", "ntp")
    assert [row.split()[:3] for row in table[1:]] == [["1", "watch", "yes"], ["2", "ntp", "yes"]]
    assert verdict == "Verdict: discard (sample then discard)."
    *table, verdict = rows(*explain, *TO, "--protocol", "udp")
    assert table[-1] == "2 ntp possible discard source-port"
    assert verdict == "Verdict: accept (sample), by default, unless a possible hit matches."
    missed = rows(*explain, "--to", "192.0.3.1", "--set", "rule-zero=deny")
    assert missed == ["No rule matches.", "Verdict: discard, by default."]


def test_what_no_packet_holds_is_given_beside_it(explain):
    nsh, labelled = (
        ("--field", "spi=77"),
        ("--field", "mpls-label=100", "--field", "mpls-label=200"),
    )
    for packet, settings, expected in [
        (nsh, ["service-path/77/rd-type=1", "service-path/77/pool-id=5"], [("pool",)]),
        (nsh, ["service-path/77/pool-id=6", "service-path/78/pool-id=5"], []),
        (nsh, ["service-path/78/pool-id=5"], [("pool", "pool-id")]),
        (labelled, ["label-operation/100/pop=true"], [("exit",)]),
        (labelled, ["label-operation/100/pop=false"], []),
        (labelled, ["label-operation/100/out-label=200"], [("exit",)]),
        (labelled, [], [("exit", "label")]),
    ]:
        assert hits(*explain, *packet, *(f"--set={each}" for each in settings)) == expected


def test_a_described_tunnel(from_file):
    outer = (*from_file, "--to", "2001:db8::1", "--dscp", "1", "--field", "tunnel/type=vxlan")
    inner = ("--field", "tunnel/inner/destination=10.0.0.1")
    assert hits(*outer, *inner, "--field", "tunnel/vni=5") == [("tenant",)]
    assert hits(*outer, *inner, "--field", "tunnel/vni=6") == []
    assert hits(*outer, *inner) == [("tenant", "vxlan/vni")]


@pytest.mark.parametrize("write", [wrpcap, wrpcapng])
def test_a_capture_is_counted_by_rule_across_requests(explain, write, tmp_path, monkeypatch):
    monkeypatch.setattr(explanation, "_BATCH_FRAMES", 2)
    write(str(tmp_path / "capture"), FRAMES)
    printed = rows(*explain, tmp_path / "capture", "--each")
    assert printed[1:6] == [
        "1 discard watch, ntp -",
        "2 accept watch -",
        "3 discard watch, ntp -",
        "4 accept - -",
        "5 accept - exit",
    ]
    assert printed[7:10] == ["1 watch 3 126 - -", "2 ntp 2 84 - -", "3 exit 0 0 1 label"]
    assert printed[11:] == ["accept 3 1", "discard 2 -"]
    assert rows(*explain, tmp_path / "capture") == printed[6:]


@pytest.mark.parametrize(
    ("arguments", "cause", "status"),
    [
        ((), "--to", 2),
        ((*TO, "capture.pcap"), "capture", 2),
        ((*TO, "--to", "192.0.2.2"), "one destination", 2),
        (("--field", "vlan=1"), "did you mean 'vlan-id'", 2),
        ((*TO, "--set", "service-path/pool-id=5"), "service-path/KEY/pool-id", 2),
        ((*TO, "--set", "service-path/7/pool-id=1-5"), "one value", 1),
        ((*TO, "--set", "service-path/x/pool-id=5"), "spi", 1),
        (("--to", "192.0.2.0/24"), "destination", 1),
        ((*TO, "--from", "::1"), "both IPv4 and IPv6", 1),
        ((*TO, "--protocol", "icmp", "--source-port", "1"), "no transport header", 1),
        (("absent.pcap",), "absent.pcap: No such file", 1),
    ],
)
def test_what_is_refused(from_file, arguments, cause, status):
    assert cause in refusal(*from_file, *arguments, status=status)
