"""Our NLRI as real speakers and tshark read them, and each preset against its own peer."""

import subprocess

import pytest

from bgp_bridge.flow.rd import parse_rd
from bgp_bridge.wire.errors import Inexpressible
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.nlri import FlowNlri, encode_nlri, relay_nlri
from bgp_bridge.wire.profile import PRESETS, STANDARD
from tests.support import raw_peer
from tests.support.matches import fields, match_of
from tests.support.peers import Bird, ExaBgp, Frr, GoBgp, Link
from tests.support.tools import require
from tests.support.waiting import eventually

NUMBERS = {"ipv4-flowspec": (1, 133), "ipv6-flowspec": (2, 133), "l2vpn-flowspec": (25, 134)}
PEERS = {"gobgp": GoBgp, "bird": Bird, "frr": Frr, "exabgp": ExaBgp}

# Legal NLRI that trouble at least one peer, as components that follow a destination prefix.
AWKWARD = {
    "six terms": ("ipv4", "05 0101 0102 0103 0104 0105 8106"),
    "five terms": ("ipv4", "05 0101 0102 0103 0104 8105"),
    "239 octets": ("ipv4", "05" + "0101" * 115 + "8101"),
    "300 octets": ("ipv4", "05" + "110101" * 97 + "8101"),
    "true": ("ipv4", "04 8700"),
    "false": ("ipv4", "04 0150 8000"),
    "not equal": ("ipv4", "05 1203ff d61f90"),
    "five times not equal": ("ipv4", "05 060a 4614 461e 4628 c632"),
    "wide port": ("ipv4", "05 b10000000000000050"),
    "wide protocol": ("ipv4", "03 910006"),
    "value beyond the field": ("ipv4", "0a a300018683"),
    "padding": ("ipv4", "02 19 c63364ff"),
    "reserved bits": ("ipv4", "03 c906 0b 81ee"),
    "two-octet flags": ("ipv4", "09 910102"),
    "flags beyond the field": ("ipv4", "09 91f002"),
    "offset 64": ("ipv6", "02 68 40 123456789a"),
    "offset 65": ("ipv6", "02 68 41 2468acf134"),
    "dont-fragment": ("ipv6", "0c 8003"),
    "flow label": ("ipv6", "0d a1000fffff"),
}
WITHHELD = {
    "gobgp": {"239 octets", "300 octets"},
    "bird": {"value beyond the field", "flags beyond the field", "offset 65"},
    "frr": {"six terms", "five times not equal", "239 octets", "300 octets"},
    "exabgp": {"value beyond the field", "flags beyond the field"},
}


async def session(peer, *families):
    speaker = await raw_peer.RawPeer.connect("127.0.0.2", peer.port)
    return await speaker.handshake(65002, "192.0.2.2", [NUMBERS[family] for family in families])


def awkward_nlri(number, kind, rest):
    destination = f"0120c00002{number:02x}" if kind == "ipv4" else f"01300020010db800{number:02x}"
    value = bytes.fromhex(destination + rest)
    return (
        len(value).to_bytes(1) if len(value) < 240 else (0xF000 | len(value)).to_bytes(2)
    ) + value


@pytest.mark.parametrize("name", PEERS)
async def test_a_peer_installs_all_that_its_preset_lets_through(name, tmp_path):
    sent, withheld = {"ipv4-flowspec": [], "ipv6-flowspec": []}, set()
    for number, (what, (kind, rest)) in enumerate(AWKWARD.items(), 1):
        family, nlri = Family(f"{kind}-flowspec"), awkward_nlri(number, kind, rest)
        try:
            sent[family.value].append(relay_nlri(family, nlri, STANDARD, PRESETS[name]))
        except Inexpressible:
            withheld.add(what)
    assert withheld == WITHHELD[name]
    with PEERS[name](tmp_path, Link("127.0.0.2", 65002)) as peer:
        speaker = await session(peer, *sent)
        for family, nlris in sent.items():
            for nlri in nlris:
                speaker.announce(nlri, raw_peer.attributes(65002), NUMBERS[family])
        await eventually(
            lambda: {family: len(peer.received(family)) for family in sent},
            equals={family: len(nlris) for family, nlris in sent.items()},
        )
        assert "1234:5678:9a00" in str(peer.received("ipv6-flowspec"))
        speaker.close()


async def test_gobgp_reads_our_l2vpn_rules_in_its_dialect(tmp_path):
    rules = {
        "[ether-type: ==ipv4][source-mac: 00:00:5e:00:53:01][vid: >=100&<=2000]": match_of(
            "l2", ether_type="ipv4", source_mac="00:00:5e:00:53:01", vlan_id="100-2000"
        ),
        "[llc-dsap: ==170][llc-ssap: ==170][llc-control: ==3][snap: ==794624]": match_of(
            "l2", dsap="0xaa", ssap="0xaa", llc_control="3", snap="0x00000c2000"
        ),
        "[destination-mac: 00:00:5e:00:53:02][cos: ==5][inner-vid: ==7][inner-cos: ==3]": match_of(
            "l2",
            destination_mac="00:00:5e:00:53:02",
            vlan_pcp="5",
            inner_vlan_id="7",
            inner_vlan_pcp="3",
        ),
        "[protocol: ==tcp][ether-type: ==ipv6]": match_of("l2", ipv6=fields(protocol="tcp")),
    }
    family = Family.L2VPN_FLOWSPEC
    with GoBgp(tmp_path, Link("127.0.0.2", 65002, (family.value,))) as peer:
        speaker = await session(peer, family.value)
        for match in rules.values():
            nlri = encode_nlri(family, FlowNlri(match, parse_rd("65002:1")), PRESETS["gobgp"])
            speaker.announce(nlri, raw_peer.attributes(65002), NUMBERS[family.value])
        expected = {f"[rd: 65002:1]{text}" for text in rules}
        await eventually(lambda: set(peer.received(family.value)), equals=expected)
        speaker.close()


def test_tshark_reads_the_ip_components(tmp_path):
    shared = fields(
        protocol="tcp udp",
        port="137-139",
        destination_port="8080",
        source_port=">1023",
        icmp_type="8",
        icmp_code="<=4",
        tcp_flags="syn+ack",
        packet_length="468-1500",
        dscp="46",
        fragment="=is-fragment",
    )
    rules = {
        "ipv4": match_of(
            "ipv4", destination_prefix="192.0.2.128/25", source_prefix="198.18.0.0/15", **shared
        ),
        "ipv6": match_of("ipv6", destination_prefix="2001:db8::/32", **shared),
    }
    dump = ""
    for kind, match in rules.items():
        nlri = encode_nlri(Family(f"{kind}-flowspec"), FlowNlri(match))
        reach = raw_peer.reach(nlri, NUMBERS[f"{kind}-flowspec"])
        dump += f"0000 {raw_peer.update(raw_peer.attributes() + reach).hex(' ')}\n"
    capture = tmp_path / "updates.pcap"
    subprocess.run(
        [require("text2pcap"), "-q", "-T", "179,179", "-", capture], input=dump.encode(), check=True
    )
    text = subprocess.check_output([require("tshark"), "-n", "-r", capture, "-O", "bgp"], text=True)
    filters = [
        line.strip().removeprefix("Filter: ") for line in text.splitlines() if "Filter: " in line
    ]
    read = [
        "Protocol / Next Header filter (=6 || =17)",
        "Port filter (>=137 && <=139)",
        "Destination port filter (=8080)",
        "Source port filter (>1023)",
        "ICMP type filter (=8)",
        "ICMP code filter (<=4)",
        "TCP flags filter (= AS)",
        "Packet Length filter (>=468 && <=1500)",
        "DSCP marking filter (=Expedited Forwarding)",
        "IP fragment filter (= IsF)",
    ]
    assert filters == [
        "Destination prefix filter (192.0.2.128/25)",
        "Source prefix filter (198.18.0.0/15)",
        *read,
        "Destination prefix filter (2001:db8::/32)",
        *read,
    ]
