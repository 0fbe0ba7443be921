"""Binding sync between whole nodes, through flowconf and GoBGP, and on the wire."""

import asyncio

import pytest
from lxml import etree
from ncclient.operations import RPCError

from tests.support import raw_peer as raw
from tests.support.manual import follow
from tests.support.node import BASE, bgp, deleted, join, leaves, neighbor
from tests.support.peers import GoBgp, Link
from tests.support.subscriptions import create, name_of
from tests.support.waiting import TIMEOUT, eventually, wait_for
from tests.support.yanglint import complaints

EVPN, NUMBER = ("evpn",), (25, 70)
CLIENT = "<route-reflector-client>true</route-reflector-client>"
IP, IPV6 = "198.51.100.10", "2001:db8::10"
MAC, OTHER_MAC = "00:00:5e:00:53:01", "00:00:5e:00:53:02"
h = bytes.fromhex
SYNC_7 = h("8f40 0000 00000007")


def evpn(*children, **settings):
    return f'<evpn xmlns="urn:flowconf:evpn">{leaves(**settings)}{"".join(children)}</evpn>'


def vlan(number, *children, **settings):
    return f"<vlan>{leaves(id=number, **settings)}{''.join(children)}</vlan>"


def binding(ip=IP, mac=MAC, **settings):
    return f"<binding>{leaves(ip_address=ip, mac_address=mac, **settings)}</binding>"


def routes(node):
    found = node.get(evpn("<received/>")).get("evpn") or {}
    return (found.get("received") or {}).get("route", [])


def states(node):
    bindings = (route for route in routes(node) if "binding" in route)
    return {(r.get("ip-address"), r["mac-address"]): r["binding"]["state"] for r in bindings}


def status(node):
    found = node.get(evpn("<vlan><binding><status/></binding></vlan>"))
    return found["evpn"]["vlan"]["binding"]["status"]


def mac_route(host, label="000064", rd="0000fde900000064"):
    return h(f"0225 {rd} {'00' * 10} 00000000 30 00005e0053{host:02x} 20 c63364{host:02x} {label}")


async def raw_neighbor(node, address):
    peer = await raw.RawPeer.connect(address, node.port, node.address)
    await peer.handshake(node.asn, address, [NUMBER])
    await peer.end_of_rib(NUMBER)
    return peer


def announce(peer, nlri, communities=SYNC_7, more=b""):
    peer.announce(nlri, raw.attributes(actions=communities, more=more), NUMBER, h("c0000209"))


def withdraw(peer, nlri, communities):
    peer.send(raw.update(raw.unreach(nlri, NUMBER) + raw.attribute(0xC0, 16, communities)))


def test_the_page_does_what_it_shows(tmp_path, monkeypatch):
    follow("docs/evpn.md", tmp_path, monkeypatch)


async def test_route_and_both_withdrawals_byte_for_byte(node):
    node.speak(neighbor("127.0.0.1", node.asn, EVPN))
    peer = await raw_neighbor(node, "127.0.0.1")
    nlri = h(f"0225 0001c0000202000a {'00' * 10} 0000000a 30 00005e005301 20 c633640a 00000a")

    async def after(*edit, **settings):
        seen = len(peer.events)
        node.commit(evpn(vlan(10, *edit), **settings))
        await peer.until(lambda: len(peer.events) > seen)
        return peer.bodies(raw.UPDATE)[-1][4:]

    await after(binding(), sync_id=7)
    assert peer.table[nlri][14][1] == h("7f000002")
    assert peer.table[nlri][16] == (0xC0, h("0002fde90000000a") + SYNC_7 + h("030c000000000008"))
    assert status(node)["neighbor"] == [{"address": "127.0.0.1", "state": "advertised"}]

    ordinary, mark = raw.unreach(nlri, NUMBER), raw.attribute(0xC0, 16, SYNC_7)
    gone = deleted("binding", ip_address=IP)
    assert await after(gone) == ordinary + mark
    await after(binding())
    assert await after(binding(advertise="false")) == ordinary
    assert status(node)["neighbor"][0]["reason"] == "advertise is false"

    await after(binding(advertise="true"))
    await after(leaves(mpls_label=100))
    assert peer.events[-1] == ("announce", nlri[:-3] + h("000641"))
    await after(leaves(route_distinguisher="65001:1"))
    await peer.until(lambda: peer.events[-1][0] == "withdraw")
    assert peer.bodies(raw.UPDATE)[-1][4:] == raw.unreach(nlri[:-3] + h("000641"), NUMBER)
    peer.close()


def test_groups_clashes_and_withdrawals_through_a_flowconf_reflector(node_at):
    sender, reflector, receiver = (node_at(f"127.0.0.{n}") for n in (2, 3, 4))
    for client in (sender, receiver):
        join(client, reflector, EVPN, listener_extra=CLIENT)
    sender.commit(evpn(vlan(10, binding()), vlan(11, binding(IPV6), sync_id=8), sync_id=7))
    both = {(IP, MAC): "not-imported", (IPV6, MAC): "not-imported"}
    wait_for(lambda: states(receiver), equals=both)

    with receiver.connect() as watcher:
        watcher.dispatch(etree.fromstring(create()))
        receiver.commit(evpn(vlan(20, sync_id=7)))
        assert states(receiver) == {**both, (IP, MAC): "imported"}
        receiver.commit(evpn(vlan(20, binding(mac=OTHER_MAC))))
        assert status(receiver)["clash"]["mac-address"] == MAC
        assert complaints("".join(map(to_text, receiver.session.get().data_ele)), "data") == ""
        receiver.commit(evpn(vlan(20, binding())))
        sender.commit(evpn(vlan(10, binding(advertise="false"))))
        wait_for(lambda: states(receiver)[IP, MAC], equals="withdrawn")
        sender.commit(evpn(vlan(10, binding(advertise="true"))))
        wait_for(lambda: states(receiver)[IP, MAC], equals="imported")
        sender.commit(evpn(vlan(10, binding(mac=OTHER_MAC))))
        wait_for(lambda: states(receiver)[IP, MAC], equals="invalid")
        told = []
        while len(told) < 7:
            event = watcher.take_notification(timeout=TIMEOUT).notification_ele
            if name_of(event) == "binding-changed":
                told.append(event.findtext(".//{*}binding/{*}state"))
    assert told == ["imported", "clash", "imported", "withdrawn", "imported", "clash", "invalid"]

    receiver.commit(evpn(retention_time=1))
    remaining = {(IP, OTHER_MAC): "clash", (IPV6, MAC): "not-imported"}
    wait_for(lambda: states(receiver), equals=remaining)
    receiver.commit(evpn(vlan(20, sync_id=8), retention_time=300))
    assert states(receiver) == {(IP, OTHER_MAC): "not-imported", (IPV6, MAC): "imported"}
    sender.commit(f'<bgp xmlns="urn:flowconf:bgp" xmlns:nc="{BASE}" nc:operation="delete"/>')
    wait_for(lambda: states(receiver), equals={(IPV6, MAC): "withdrawn"})


def to_text(element):
    return etree.tostring(element).decode() if "flowconf" in element.tag else ""


def test_gobgp_shows_our_fields_and_reflects_a_binding(node, edge, tmp_path):
    links = [Link(each.address, each.asn, EVPN, reflector_client=True) for each in (node, edge)]
    with GoBgp(tmp_path, *links) as gobgp:
        for each in (node, edge):
            each.speak(neighbor(gobgp.address, gobgp.asn, EVPN, gobgp.port, profile="gobgp"))
        edge.commit(evpn(sync_id=7))
        settings = {"vni": 10100, "route_target": "65001:100", "ethernet_tag": 0}
        multihomed = binding(IPV6, ethernet_segment="00:11:22:33:44:55:66:77:88:99")
        node.commit(
            evpn(vlan(10, binding(), multihomed, **settings), sync_id=7, next_hop="192.0.2.2")
        )
        imported = {(IP, MAC): "imported", (IPV6, MAC): "imported"}
        wait_for(lambda: states(edge), equals=imported)
        assert routes(edge)[0]["path"][0]["next-hop"] == "192.0.2.2"

        table = gobgp.received("evpn")
        name = f"[type:macadv][rd:192.0.2.2:10][etag:0][mac:{MAC}][ip:{{}}]"
        assert table.keys() == {name.format(IP), name.format(IPV6)}
        attributes = table[name.format(IPV6)]
        (fields,) = (n["value"] for n in attributes[14]["value"] if n["value"]["ip"] == IPV6)
        assert (fields["labels"], fields["esi"]) == (
            [10100],
            "ESI_ARBITRARY | 11:22:33:44:55:66:77:88:99",
        )
        target, sync, tunnel = attributes[16]["value"]
        assert (target["value"], tunnel["tunnel_type"]) == ("65001:100", 8)
        assert (sync["type"], sync["subtype"]) == (0x8F, 0x40)

        node.commit(evpn(vlan(10, deleted("binding", ip_address=IP))))
        wait_for(lambda: states(edge), equals={**imported, (IP, MAC): "withdrawn"})
        assert node.neighbor_state(gobgp.address)["established-transitions"] == "1"


def test_every_route_type_passes_from_one_gobgp_to_another(node, tmp_path):
    esi, tail = "esi ARBITRARY 11:22:33:44:55:66:77:88:99", "rd 65001:1 rt 65001:1 encap vxlan"
    typed = [
        f"a-d {esi} etag 10 label 100",
        f"macadv {MAC} {IP} etag 10 label 100",
        "multicast 192.0.2.9 etag 10 pmsi ingress-repl 100 192.0.2.9",
        f"esi 192.0.2.9 {esi}",
        "prefix 2001:db8:5::/48 gw 2001:db8::9 etag 0 label 100",
    ]
    link = Link(node.address, node.asn, EVPN)
    with (
        GoBgp(tmp_path, link) as one,
        GoBgp(tmp_path, link, address="127.0.0.5", router_id="192.0.2.105") as other,
    ):
        node.speak(*(neighbor(p.address, p.asn, EVPN, p.port, CLIENT) for p in (one, other)))
        for route in typed:
            one.add(f"{route} {tail} nexthop 192.0.2.9", "evpn")
        wait_for(lambda: len(other.received("evpn")), equals=5)
        assert sum(22 in attributes for attributes in other.received("evpn").values()) == 1
        listed = routes(node)
        assert [route["route-type"] for route in listed] == list("12345")
        assert [listed[4][leaf] for leaf in ("ip-address", "prefix-length", "gateway", "vni")] == [
            *("2001:db8:5::", "48", "2001:db8::9", "100")
        ]
        assert listed[1]["binding"]["reason"] == "the route has no sync community"
        for route in typed:
            one.delete(f"{route.replace('label 100', 'label 0')} {tail}", "evpn")
        wait_for(lambda: other.received("evpn"), equals={})


async def test_reflector_passes_unknown_types_and_heeds_only_the_sender_of_a_route(node):
    refusing = CLIENT + "<import><accept>false</accept></import>"
    extras = {"127.0.0.5": CLIENT, "127.0.0.6": refusing, "127.0.0.7": CLIENT}
    node.speak(*(neighbor(at, node.asn, EVPN, extra=extra) for at, extra in extras.items()))
    node.commit(evpn(sync_id=7))
    sender, refused, receiver = await asyncio.gather(*(raw_neighbor(node, at) for at in extras))
    unknown, malformed = h("6303 aabbcc"), h("0201 00")
    announce(sender, unknown + malformed + mac_route(1) + mac_route(2))
    announce(refused, mac_route(1) + mac_route(3))
    await receiver.holds(unknown, mac_route(1), mac_route(2))
    assert receiver.table[unknown][16] == (0xC0, SYNC_7)
    await eventually(lambda: len(routes(node)), equals=4)
    assert "refused" in routes(node)[2]["binding"]["reason"]

    withdraw(refused, mac_route(1) + mac_route(3), SYNC_7)
    await eventually(lambda: len(routes(node)), equals=3)
    # A label is no part of the key, and the ID of another group says nothing to ours.
    sender.withdraw(mac_route(1, label="000000"), NUMBER)
    withdraw(sender, mac_route(2), SYNC_7[:-1] + b"\x08")
    await receiver.holds(unknown)
    assert list(states(node).values()) == ["withdrawn", "withdrawn"]
    assert node.neighbor_state("127.0.0.5")["counters"]["treated-as-withdraw"] == "1"
    for peer in (sender, refused, receiver):
        peer.close()


SHARED = {"route_distinguisher": "65001:1", "ethernet_tag": 0}


@pytest.mark.parametrize(
    ("edit", "place", "cause"),
    [
        (evpn(vlan(10, binding())), "vlan", "needs a sync-id"),
        (evpn(vlan(4095), sync_id=7), "id", "4094"),
        (evpn(vlan(10, binding(mac="01:00:5e:00:00:01")), sync_id=7), "mac-address", "multicast"),
        (evpn(vlan(10, binding(mac="00:00:00:00:00:00")), sync_id=7), "mac-address", "zeros"),
        (evpn(vlan(10, binding("224.0.0.1")), sync_id=7), "ip-address", "one host"),
        (evpn(vlan(10, binding("::")), sync_id=7), "ip-address", "one host"),
        (evpn(next_hop="0.0.0.0"), "next-hop", "one host"),
        (evpn(vlan(10, binding(ethernet_segment="00:11")), sync_id=7), "segment", "nine more"),
        (evpn(vlan(10, route_distinguisher="70000:70000"), sync_id=7), "distinguisher", "65535"),
        (evpn(vlan(10, route_target="70000:70000"), sync_id=7), "route-target", "65535"),
        (evpn(vlan(10, **SHARED), vlan(11, **SHARED), sync_id=7), "11", "VLAN 10 has the same"),
    ],
    ids=range(11),
)
def test_bad_value_is_refused_with_its_place_and_cause(node, edit, place, cause):
    with pytest.raises(RPCError) as refusal:
        node.commit(bgp(leaves(**{"as": 65001}, router_id="192.0.2.2")), edit)
    assert place in refusal.value.path
    assert cause in " ".join(refusal.value.message.split())
