"""What an edge sends, against octets worked out field by field from the drafts' figures."""

import json
import random
import subprocess

import pytest

from bgp_bridge.wire.errors import ProtocolError
from bgp_bridge.wire.sdwan_nlri import decode_key, is_known, split_keys
from bgp_bridge.wire.sdwan_secrets import without_keys
from bgp_bridge.wire.tunnel_attribute import decode_tunnels
from tests.support import raw_peer as raw
from tests.support.command import output, refusal
from tests.support.sdwan import endpoint, node, port, sub, tlv, underlay_nlri, underlay_update
from tests.support.tools import ROOT, require
from tests.support.yanglint import complaints

h = bytes.fromhex

END = "06 0a 00000000 0001 02020202"
NLRI = "0001 000c {:08x} {:08x} 02020202"
#       type length reserved flags NAT encap network domain  local port   public   port
B2 = "41 16 00 00 01 01 00 00 c0000001 00000000 00000000 00000000"
B3 = "41 16 00 00 01 01 00 00 aa000001 00000000 00000000 00000000"
#            reserved flags ESP tunnel AH ESP counter  key 1  key 2 nonce  lifetime
SIMPLE = "46 17 00 00 02 01 00 0c {:08x} 02 a1a2 01 b1 03 c1c2c3 00000e10"
FULL_PORT = (
    "41 {} 00 {} 05 {} 07 09 {} 00001194 {} 0000ee48"  # 4500 inside, 61000 outside
    " 42 06 0000 03 04 0002"  # LTE, cellular, 2 Gbit/s
)
REKEY = "43 18 04 0008 80 0000000100000002 00000007 0102030405060708"
KEY = "44 0c 001f 0000 d1d2d3d4 00015180"
PROPOSALS = "45 0c 0004 01 00 0014 0000 800e0100  45 08 0000 05 00 0001 0000"
EXCHANGE = node(
    sa_id=7,
    rekey_counter=str(2**32 + 2),
    initial_contact=True,
    nonce="0102030405060708",
    dh_group=31,
    public_key="d1d2d3d4",
    lifetime=86400,
    proposal=[
        node(sequence=2, type="extended-sequence-numbers", id=1),
        node(sequence=1, type="encryption", id=20, key_length=256),
    ],
)


def hybrid(*parts):
    return tlv(h(" ".join(parts)))


def simplified(counter):
    return node(sequence=counter, rekey_counter=counter, key_1="a1a2", key_2="b1", nonce="c1c2c3")


def cpe2(**more):
    return {"edge": node(node(node_id="2.2.2.2", color=[1]), **more)}


async def sent(start, config, count):
    peer = await (await start(2, config)).scripted(9)
    return {nlri: value for nlri, _, value in await peer.next(count)}


async def test_updates_per_port_of_section_3_3_2_1(start):
    ports = [
        port(2, "192.0.0.1", ipsec=node(sa_id=[1, 2])),
        port(3, "170.0.0.1", ipsec=node(simplified=[simplified(3), simplified(4)])),
    ]
    assert await sent(start, cpe2(port=ports), 2) == {
        h(NLRI.format(2, 1)): h(f"0019 0030 {END} {B2} 40 0a 0000 00000001 00000002"),
        h(NLRI.format(3, 1)): h(f"0019 0056 {END} {B3} {SIMPLE.format(3)} {SIMPLE.format(4)}"),
    }


async def test_update_per_node_of_section_3_3_2_2(start):
    assert await sent(start, cpe2(ipsec=node(sa_id=[1, 2, 3, 4])), 1) == {
        h(NLRI.format(0, 1)): h(f"0019 0020 {END} 40 12 0000 00000001 00000002 00000003 00000004")
    }


async def test_all_ports_go_in_one_route_per_node(start):
    ports = [port(2, "192.0.0.1"), port(3, "170.0.0.1", ipsec=node(sa_id=[5]))]
    config = cpe2(advertise="per-node", port=ports, ipsec=node(sa_id=[1]))
    whole, third = hybrid(END, "40 06 0000 00000001"), hybrid(END, B3, "40 06 0000 00000005")
    assert await sent(start, config, 1) == {h(NLRI.format(0, 1)): whole + hybrid(END, B2) + third}


@pytest.mark.parametrize("colors", [[1], [1, 2, 3]])
async def test_rotation_of_section_8_is_one_update(start, colors):
    config = cpe2(color=colors, port=[port(2, "192.0.0.1"), port(3, "170.0.0.1")])
    site = await start(2, {"edge": config["edge"] | {"ipsec": node(sa_id=[1, 2])}})
    peer = await site.scripted(9)
    await peer.next(3)
    config["edge"]["ipsec"] = node(sa_id=[20, 30])
    site.configure(config)
    nlris = h("".join(NLRI.format(0, color) for color in colors))
    assert await peer.next() == [(nlris, b"", hybrid(END, "40 0a 0000 00000014 0000001e"))]
    # The next UPDATE is that of the next change, so the rotation had no second one.
    config["edge"]["port"][1]["enabled"] = False
    site.configure(config)
    ((announced, withdrawn, _),) = await peer.next()
    assert not announced
    assert sorted(split_keys(withdrawn)) == [h(NLRI.format(3, color)) for color in colors]


def full_port(local, public, **more):
    link = node(connection="lte", port_type="cellular", speed=2)
    nat = node(nat_type="port-restricted-cone", public_address=public, public_port=61000)
    where = node(local_port=4500, transport_network=7, routing_domain=9)
    return node(port(1, local, underlay=link, **more), nat, where)


async def test_every_field_of_a_port_and_of_a_key_exchange(start):
    ipsec = node(key_exchange=EXCHANGE)
    ports = [full_port("10.0.0.1", "203.0.113.1", encapsulation=["vxlan", "gre"], ipsec=ipsec)]
    copies = [FULL_PORT.format("1e", "00", kind, "0a000001", "cb007101") for kind in ("02", "01")]
    assert await sent(start, cpe2(port=ports), 1) == {
        h(NLRI.format(1, 1)): hybrid(END, *copies, REKEY, KEY, PROPOSALS)
    }


async def test_ipv6_and_gateways(start):
    one, two = ("fd00" + "00" * 13 + last for last in ("01", "02"))
    gateways = [node(address="192.0.2.10", priority=200), node(address="fd00::2", priority=0)]
    config = cpe2(node_id="fd00::1", port=[full_port("fd00::2", "203.0.113.1")], gateway=gateways)
    end = f"06 16 00000000 0002 {one}"
    assert await sent(start, config, 2) == {
        h(f"0001 0018 00000001 00000001 {one}"): hybrid(
            end, FULL_PORT.format("2a", "80", "01", two, "cb007101")
        ),
        h(f"0002 0014 00000001 {one}"): hybrid(
            end, "fd 0007 c8 0001 c000020a", f"fd 0013 00 0002 {two}"
        ),
    }


async def test_the_gateway_sub_tlv_follows_its_code_point(start):
    site = await start(2, cpe2(gateway=[node(address="192.0.2.10")]))
    site.bgp["code-points"] = {"associated-gateway-sub-tlv": 126}
    values = [value for _, _, value in await (await site.scripted(9)).next(2)]
    assert hybrid(END, "7e 07 64 0001 c000020a") in values


RICH = hybrid(
    END, FULL_PORT.format("1e", "00", "02", "0a000001", "cb007101"), "40 06 0000 00000014"
) + hybrid(END, REKEY, KEY, PROPOSALS, SIMPLE.format(3), "fd 0007 c8 0001 c000020a")
MESSAGE = underlay_update(h(NLRI.format(2, 1) + "0009 0002 ffff 0002 0008 00000001 02020202"), RICH)


def test_decode_shows_the_fields():
    found = json.loads(output("decode", "--json", MESSAGE.hex()))
    update = found["flowconf-messages:messages"]["message"][0]["update"]
    assert [route.get("sdwan") for route in update["announced"]] == [
        node(type="underlay", port=2, color=1, node_id="2.2.2.2"),
        None,
        node(type="gateway", color=1, node_id="2.2.2.2"),
    ]
    first, second = update["attributes"]["sdwan"]["hybrid-tunnel"]
    nat = node(nat_type="port-restricted-cone", public_address="203.0.113.1", public_port=61000)
    link = node(connection="lte", port_type="cellular", speed=2, encapsulation=["vxlan"])
    where = node(local_address="10.0.0.1", local_port=4500, transport_network=7, routing_domain=9)
    assert first == node(
        egress_endpoint="2.2.2.2", wan_port=[node(nat, link, where)], ipsec=node(sa_id=[20])
    )
    assert second["gateway"] == [node(address="192.0.2.10", priority=200)]
    assert second["ipsec"] == node(
        rekey=[node(sa_id=7, counter=str(2**32 + 2), initial_contact=True)],
        public_key=[node(dh_group=31, lifetime=86400)],
        proposal=[
            node(type="encryption", id=20, key_length=256),
            node(type="extended-sequence-numbers", id=1),
        ],
        simplified=[
            node(protocol="esp", mode="tunnel", esp_algorithm=12, rekey_counter=3, lifetime=3600)
        ],
    )
    assert (
        complaints(output("decode", MESSAGE.hex()), "get", [ROOT / "yang/flowconf-messages.yang"])
        == ""
    )


def test_decode_takes_bare_nlri_and_names_a_fault():
    assert "<port>2</port>" in output("decode", "--family", "ipv4-sdwan", NLRI.format(2, 1))
    assert "has 3 octets" in refusal("decode", "--family", "ipv4-sdwan", "0001 0003 000000")
    void = underlay_update(h(NLRI.format(2, 1)), hybrid(B2))
    assert "no egress endpoint" in refusal("decode", void.hex())


async def test_tshark_frames_what_we_send(start, tmp_path):
    ipsec = node(sa_id=[1], key_exchange=EXCHANGE, simplified=[simplified(3)])
    ports = [full_port("10.0.0.1", "203.0.113.1", ipsec=ipsec)]
    values = await sent(start, cpe2(port=ports, gateway=[node(address="192.0.2.10")]), 2)
    # tshark does not know SAFI 74, so the attribute is put on a unicast route.
    attributes = raw.attributes(
        actions=b"", more=raw.attribute(0xC0, 23, b"".join(values.values()))
    )
    fields = tshark(raw.update(attributes, raw.prefix("10.0.0.0/8")), tmp_path)
    assert fields == ["25,25", "6,65,64,67,68,69,69,70,6,253", "10,30,6,24,12,12,8,23,10,7", ""]


def tshark(message, folder):
    capture, dump = folder / "update.pcap", f"0000 {message.hex(' ')}\n".encode()
    subprocess.run([require("text2pcap"), "-q", "-T", "179,179", "-", capture], input=dump)
    names = ("tlv_type", "subtlv_type", "tlv_sublen")
    fields = [*(f"bgp.update.encaps_tunnel_{name}" for name in names), "_ws.malformed"]
    command = [require("tshark"), "-n", "-r", capture, "-Tfields", *(f"-e{f}" for f in fields)]
    return subprocess.check_output(command, text=True).rstrip("\n").split("\t")


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (B2.replace("00 00 01 01", "00 00 08 01"), "NAT type 8"),
        (B2.replace("00 00 01 01", "00 00 01 03"), "encapsulation 3"),
        (B2.replace("00 00 01 01", "00 80 01 01"), "cut short"),
        (B2.replace("c0000001 00000000", "c0000001 00010000"), "65536 is not a UDP port"),
        (B2.replace("41 16", "41 1e") + "42 06 0000 01 01 0000", "speed is 0"),
        (B2.replace("41 16", "41 18") + "42 06", "overruns"),
        ("40 05 0000 000001", "not a list of SA identifiers"),
        ("40 02 0000", "not a list of SA identifiers"),
        (REKEY.replace("04 0008", "08 0008"), "SA identifier has 8"),
        (REKEY.replace("04 0008", "04 0004"), "nonce"),
        ("44 08 001f 0000 00015180", "no key"),
        ("45 08 0000 02 00 0005 0000", "transform type 2"),
        ("45 0c 0004 01 00 0014 0000 000e0100", "attribute is cut short"),
        (SIMPLE.format(1).replace("02 01 00 0c", "04 01 00 0c"), "transform 4"),
        (SIMPLE.format(1).replace("02 01 00 0c", "02 03 00 0c"), "mode 3"),
        (SIMPLE.format(1).replace("03 c1c2c3", "02 c1c2c3"), "left over"),
        ("fd 0007 c8 0002 c000020a", "AFI 2"),
        ("fd 0000", "AFI 0"),
        ("c8 0001 00", "not known"),
    ],
)
def test_a_bad_sub_tlv_is_ignored_and_kept(bad, cause):
    value = hybrid(END, bad, B3)
    found = decode_tunnels(value, 253, False)
    assert found.tunnels == decode_tunnels(hybrid(END, B3), 253, False).tunnels
    assert found.kept == value
    (reason,) = found.ignored
    assert cause in reason


@pytest.mark.parametrize(
    "bad",
    [
        b"",
        sub(6, h("00000000 0001 020202")),
        sub(6, h("00000000 0000 02020202")),
        sub(6, h("00000000 0003 02020202")),
        *map(endpoint, ("127.0.0.1", "192.0.2.1", "0.0.0.0", "224.0.0.1", "fe80::1", "::1")),
    ],
)
def test_a_bad_endpoint_voids_its_tlv(bad):
    others = tlv(b"\xff", kind=8) + hybrid(END, B3)
    found = decode_tunnels(tlv(bad, h(B2)) + others, 253, False)
    assert (len(found.tunnels), found.kept) == (1, others)


def test_the_first_of_several_endpoints_counts():
    value = tlv(endpoint("192.0.0.1"), endpoint("127.0.0.1"))
    found = decode_tunnels(value, 253, False)
    assert (str(found.tunnels[0].endpoint), found.kept) == ("192.0.0.1", value)


def test_lengths_in_bits_are_read_too():
    known = underlay_nlri(1, 2, "2.2.2.2", length=96)
    assert split_keys(known + h("0009 0010 ffff")) == [known, h("0009 0010 ffff")]
    assert decode_key(known) == decode_key(underlay_nlri(1, 2, "2.2.2.2"))


def test_garbage_raises_only_protocol_errors():
    chance, outcomes = random.Random(1), set()
    for _ in range(4000):
        data = bytearray(chance.choice((RICH, MESSAGE, h(NLRI.format(1, 1)))))
        for _ in range(chance.randint(1, 3)):
            data[chance.randrange(len(data))] = chance.choice((0, 1, 255, chance.randrange(256)))
        data = bytes(data[: chance.choice((None, None, chance.randrange(len(data))))])
        assert len(without_keys(data)) == len(data)
        for read in (
            lambda data=data: decode_tunnels(data, 253, False),
            lambda data=data: [decode_key(n) for n in split_keys(data) if is_known(n)],
        ):
            try:
                outcomes.add(type(read()).__name__)
            except ProtocolError as error:
                outcomes.add(type(error).__name__)
    assert outcomes == {"TunnelAttribute", "list", "TreatAsWithdraw", "SessionReset"}
