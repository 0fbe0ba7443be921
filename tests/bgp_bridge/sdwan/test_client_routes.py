"""Client routes: how they are sent, what they resolve to, and when they are misaligned."""

import asyncio

from nc_server import data
from tests.support.peers import GoBgp, Link
from tests.support.raw_peer import prefix
from tests.support.sdwan import (
    ASN,
    HYBRID_COMMUNITY,
    SDWAN,
    client_update,
    edge,
    endpoint,
    group,
    member,
    node,
    port,
    sa_ids,
    sub,
    tlv,
    underlay_nlri,
    underlay_update,
    wan_port,
)
from tests.support.tools import ROOT
from tests.support.waiting import eventually, wait_for
from tests.support.yanglint import complaints

TWO, THREE = "10.255.0.2", "10.255.0.3"
MODULES = [ROOT / f"yang/flowconf-{name}.yang" for name in ("bgp", "sdwan")]
KINDS = {
    "unicast": {},
    "labeled-unicast": node(label=17),
    "vpn": node(label=18, route_distinguisher="64500:7"),
    "evpn": node(vni=5000, route_distinguisher="64500:7"),
}
CLIENT_FAMILIES = [
    *(f"ipv{n}-{kind}unicast" for n in (4, 6) for kind in ("", "labeled-", "vpn-")),
    "evpn",
]


def color(number):
    return bytes.fromhex("030b 0000") + number.to_bytes(4)


def every_kind(**more):
    common = node(route_target=["64500:1"], color=[10], **more)
    return [
        node(common, extra, name=f"{kind} {text}", prefix=text, kind=kind)
        for kind, extra in KINDS.items()
        for text in ("10.2.0.0/16", "fd02::/32")
    ]


def announce_port(peer, address, number, colour, *more):
    value = tlv(endpoint(address), wan_port(f"10.0.{address[-1]}.{number}"), *more)
    peer.send(underlay_update(underlay_nlri(number, colour, address), value))


async def test_every_family_resolves_over_both_ip_versions(start):
    families = ["ipv4-sdwan", "ipv6-sdwan", *CLIENT_FAMILIES]
    gateways = [node(address="192.0.2.10")]
    one, two = await start(1, edge(1)), await start(2)
    await one.serve(two, client=False, family=families)
    for node_id, form in ((TWO, "community"), ("fd00::2", "attribute")):
        routes = every_kind(tunnel_form=form)
        two.configure(edge(2, node_id=node_id, client_route=routes, gateway=gateways))
        way = ((1, node_id, "1", 100, "192.0.2.10"),)
        rows = (
            (r["prefix"], r.get("route-distinguisher"), r.get("label", r.get("vni")), form, way)
            for r in routes
        )
        await one.shows(
            "client-routes", "prefix route-distinguisher label tunnel-form tunnel", *rows
        )
    sent = ((("127.0.0.1", "advertised"),),)
    await two.shows("advertised-routes", "neighbor", sent)
    for site in (one, two):
        assert complaints(data.to_xml(site.schema, site.data(SDWAN)), "data", MODULES) == ""


async def test_gobgp_shows_the_fields_of_our_routes(start, tmp_path):
    site = await start(2, edge(2, client_route=every_kind()))
    link = Link(site.address, ASN, tuple(CLIENT_FAMILIES))
    gobgp = GoBgp(tmp_path, link, asn=ASN)
    await asyncio.to_thread(gobgp.start)
    try:
        dial = node(passive=False, port=gobgp.port, local_address=site.address)
        site.add_neighbor(gobgp.address, family=CLIENT_FAMILIES, **dial)

        async def received(holds):
            def tables():
                found = [gobgp.received(family) for family in CLIENT_FAMILIES]
                routes = [(n, a) for table in found for n, a in table.items() if holds(a)]
                return len(routes) == 8 and routes

            return await asyncio.to_thread(wait_for, tables)

        routes = await received(lambda attributes: True)
        evpn = "[type:Prefix][rd:64500:7][etag:0][prefix:{}]".format
        assert [name for name, _ in routes] == [
            *("10.2.0.0/16", "10.2.0.0/16", "64500:7:10.2.0.0/16"),
            *("fd02::/32", "fd02::/32", "64500:7:fd02::/32"),
            *(evpn("10.2.0.0/16"), evpn("fd02::/32")),
        ]
        labels = []
        for _, attributes in routes:
            assert attributes[16]["value"] == [
                {"type": 0, "subtype": 2, "value": "64500:1"},
                {"type": 3, "subtype": 11, "color": 10},
                {"type": 3, "subtype": 12, "tunnel_type": 25},
            ]
            reach = attributes.get(14) or attributes[3]
            assert reach["nexthop"] == TWO
            nlri = reach.get("value", [{}])[0]
            labels.append(nlri.get("labels") or nlri.get("value", {}).get("label"))
        assert labels == [None, [17], [18], None, [17], [18], 5000, 5000]

        site.configure(edge(2, client_route=every_kind(tunnel_form="attribute")))
        for _, attributes in await received(lambda attributes: 23 in attributes):
            assert attributes[23]["value"] == [{"type": 25, "value": [{"type": 6, "address": TWO}]}]
            assert len(attributes[16]["value"]) == 2
    finally:
        gobgp.stop()


async def test_the_community_wins_over_the_attribute(start):
    site = await start(1, edge(1))
    peer = await site.scripted(9)
    next_hop = tlv(sub(6, bytes(6)))
    peer.send(
        client_update("10.1.0.0/16", TWO, value=tlv(endpoint(THREE))),
        client_update("10.2.0.0/16", TWO, b"", tlv(endpoint(THREE)) + next_hop),
        client_update("10.3.0.0/16", TWO, bytes.fromhex("030c 00000000 0008")),
        client_update("10.4.0.0/16", "192.0.2.1"),
    )
    await site.shows(
        "client-routes",
        "prefix tunnel-form egress-endpoint state",
        ("10.1.0.0/16", "community", (TWO,), "accepted"),
        ("10.2.0.0/16", "attribute", (THREE, TWO), "accepted"),
        ("10.4.0.0/16", "community", None, "refused"),
    )


async def test_color_and_policy_choose_the_tunnels_and_the_best_path(start):
    term = node(sequence=1, node=[THREE], port=[2], preference=200)
    policy = node(term=[term], route_target=["64500:1"])
    site = await start(1, edge(1, inbound_policy=policy))
    first, second = await site.scripted(8), await site.scripted(9)
    for address, number, colour in ((TWO, 1, 10), (THREE, 1, 10), (THREE, 2, 10), (THREE, 3, 20)):
        announce_port(first, address, number, colour)
    communities = HYBRID_COMMUNITY + color(10) + bytes.fromhex("0002 fbf4 00000001")
    first.send(client_update("10.0.0.0/8", TWO, communities), client_update("10.9.0.0/16", TWO))
    second.send(client_update("10.0.0.0/8", THREE, communities))
    await site.shows(
        "client-routes",
        "best tunnel reason",
        (False, ((1, TWO, "1", 100),), None),
        (True, ((1, THREE, "2", 200), (1, THREE, "1", 100)), None),
        (False, None, "inbound policy: it has none of the imported route targets"),
    )


def alignment(site):
    """The cause that each route was last notified with."""
    told = (body for name, body in site.notifications if name == "alignment-changed")
    last = {body.get("prefix", body["nlri"]): body.get("misaligned") for body in told}
    return {route: fault and fault["cause"] for route, fault in last.items()}


async def test_misaligned_routes_are_flagged_and_notified_on_edge_and_reflector(start):
    members = [member(2, require_ipsec=True), member(3)]
    reflector = await start(1, {"reflector": node(edge=members, group=[group("g", 2, 3)])})
    site = await start(3, edge(3, ipsec=node(sa_id=[1])))
    await reflector.serve(site)
    peer = await reflector.scripted(2)
    peer.send(client_update("10.1.0.0/16", TWO, HYBRID_COMMUNITY + color(10)))
    for each in (reflector, site):
        await eventually(lambda e=each: alignment(e), equals={"10.1.0.0/16": "no-underlay"})

    announce_port(peer, TWO, 1, 10, sa_ids(1))
    announce_port(peer, TWO, 2, 20)
    stray = underlay_nlri(3, 30, TWO)
    peer.send(
        underlay_update(stray, tlv(endpoint("10.9.9.9"), wan_port("10.0.2.3"), sa_ids(1))),
        client_update("10.2.0.0/16", TWO, HYBRID_COMMUNITY + color(20)),
        client_update("10.3.0.0/16", TWO, HYBRID_COMMUNITY + color(30)),
        client_update("10.4.0.0/16", TWO, b"", tlv(endpoint(TWO), sa_ids(2))),
        client_update("10.5.0.0/16", TWO, b"", tlv(endpoint(TWO), wan_port("10.0.9.9"))),
    )
    common = {
        stray.hex(): "egress-endpoint",
        "10.3.0.0/16": "color",
        "10.4.0.0/16": "security-association",
        "10.5.0.0/16": "port",
    }
    on_reflector = common | {underlay_nlri(2, 20, TWO).hex(): "security-association"}
    for each, wanted in (
        (reflector, on_reflector),
        (site, common | {"10.2.0.0/16": "no-eligible-tunnel"}),
    ):
        await eventually(lambda e=each: {k: v for k, v in alignment(e).items() if v}, equals=wanted)
        routes = each.table("client-routes") + each.table("underlay-routes")
        flagged = {
            r.get("prefix", r["nlri"]): r["misaligned"]["cause"]
            for r in routes
            if "misaligned" in r
        }
        assert flagged == wanted
    assert site.rows("tunnels", "remote-port") == {("1",), ("2",)}

    site.configure(edge(3, port=[port(1, "10.0.3.1", ipsec=node(sa_id=[1])), port(2, "10.0.3.2")]))
    await eventually(lambda: alignment(site)["10.2.0.0/16"], equals=None)
    peer.close()
    await eventually(lambda: set(alignment(site).values()), equals={None})


async def test_client_routes_change_by_what_was_edited(start):
    def routes(**prefixes):
        listed = [node(name=name, prefix=text) for name, text in prefixes.items()]
        return edge(2, client_route=listed)

    site = await start(2, routes(a="10.1.0.0/16", b="10.2.0.0/16"))
    peer = await site.scripted(9)
    one, two, three = (prefix(f"10.{n}.0.0/16") for n in (1, 2, 3))
    await peer.holds(one, two)
    peer.events.clear()
    site.configure(routes(a="10.2.0.0/16", b="10.1.0.0/16"))
    site.configure(routes(a="10.2.0.0/16", c="10.3.0.0/16"))
    await peer.holds(two, three)
    assert [event for event in peer.events if event[0] != "end"] == [
        ("announce", three),
        ("withdraw", one),
    ]
    site.configure({})
    await peer.holds()
    assert site.table("advertised-routes") == []


async def test_no_update_is_longer_than_the_session_allows(start):
    keys = [node(sequence=n, key_1="aa" * 200, nonce="bb") for n in range(20)]
    ports = [port(1, "10.0.2.1", ipsec=node(simplified=keys)), port(2, "10.0.2.2")]
    routes = [node(name=f"r{n}", prefix=f"10.{n >> 8}.{n & 255}.0/24") for n in range(1500)]
    site = await start(2, edge(2, port=ports, client_route=routes))
    peer = await site.scripted(9)
    await peer.until(lambda: sum(kind == "end" for kind, _ in peer.events) == 3)
    assert (len(peer.table), peer.events[-1][0]) == (1500, "end")
    assert [nlri for nlri, _, _ in peer.underlay] == [underlay_nlri(2, 10, TWO)]
    assert max(len(body) for _, body in peer.messages) <= 4096 - 19
    (delivery,) = site.table("advertised-routes")[0]["neighbor"]
    assert (delivery["state"], delivery["reason"][-24:]) == ("withheld", "this session allows 4096")


async def test_routes_are_stale_while_their_sender_restarts(start):
    one, two = await start(1, edge(1)), await start(2, edge(2, client_route=every_kind()[:1]))
    await one.serve(two, client=False)
    await one.shows("client-routes", "stale best", (None, True))
    await two.bridge.bgp.speaker.stop()
    await one.shows("client-routes", "stale best", (True, True))
    assert one.rows("remote-edges", "stale") == one.rows("underlay-routes", "stale") == {(True,)}
