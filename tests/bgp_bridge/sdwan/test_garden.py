"""The reflector as a walled garden, and its handling of errors."""

import pytest

from nc_server.backend import Change
from nc_server.data.tree import set_at
from nc_server.errors import DataError
from tests.support import raw_peer as raw
from tests.support.certificates import issue
from tests.support.sdwan import (
    ASN,
    HYBRID_COMMUNITY,
    SDWAN,
    SDWAN4,
    client_update,
    edge,
    endpoint,
    group,
    member,
    node,
    sa_ids,
    sub,
    tlv,
    underlay_nlri,
    underlay_update,
    wan_port,
)
from tests.support.waiting import eventually

TWO, THREE = "10.255.0.2", "10.255.0.3"
GOOD = tlv(endpoint(TWO), wan_port("10.0.2.1"))
TARGET_1, TARGET_2 = (bytes.fromhex(f"0002 fbf4 0000000{n}") for n in (1, 2))


def garden(*groups, members=None, **more):
    members = members or [member(n, route_target=["64500:1"]) for n in (2, 3, 4)]
    return {"reflector": node(edge=members, group=list(groups), **more)}


def with_route(number, prefix=None, **more):
    route = node(name="lan", prefix=prefix or f"10.{number}.0.0/16", **more)
    return edge(number, client_route=[route])


async def deployment(start, config, *edges):
    reflector = await start(1, config)
    sites = [await start(number, each) for number, each in enumerate(edges, 2)]
    for site in sites:
        await reflector.serve(site)
    return reflector, *sites


async def pair(start, config=None):
    """A reflector, with a scripted sender and receiver."""
    reflector = await start(1, garden(group("g", 2, 3)) if config is None else config)
    return reflector, await reflector.scripted(2), await reflector.scripted(3)


async def nothing_but_a_marker(reflector, sender, receiver):
    """An ordinary route, sent last and by no edge, is all that reaches the receiver."""
    (await reflector.scripted(8)).route("172.16.0.0/12")
    await receiver.holds(raw.prefix("172.16.0.0/12"))
    assert (receiver.underlay, sender.closed) == ([], False)
    assert [event for event in receiver.events if event[0] != "end"] == [
        ("announce", raw.prefix("172.16.0.0/12"))
    ]


@pytest.mark.parametrize("config", [{}, {"reflector": {}}, garden(), edge(1)])
async def test_by_default_nothing_passes(start, config):
    reflector, sender, receiver = await pair(start, config)
    await receiver.next(count=int("edge" in config))  # Its own route.
    sender.send(underlay_update(underlay_nlri(1, 10, TWO), GOOD), client_update("10.2.0.0/16", TWO))
    await reflector.shows("client-routes", "prefix", ("10.2.0.0/16",))
    await nothing_but_a_marker(reflector, sender, receiver)


async def test_a_change_of_groups_sends_routes_and_withdrawals(start):
    config = garden(group("a", 2, 3), group("b", 4))
    reflector, two, three, four = await deployment(start, config, *map(with_route, (2, 3, 4)))
    await reflector.shows(
        "remote-edges", "name group", ("e2", ("a",)), ("e3", ("a",)), ("e4", ("b",))
    )
    await two.knows(3)
    await three.shows("client-routes", "prefix", ("10.2.0.0/16",))
    assert four.table("underlay-routes") == four.table("client-routes") == []

    reflector.configure(garden(group("a", 2), group("b", 3, 4)))
    await four.knows(3)
    await two.knows()
    await two.shows("client-routes", "prefix")
    await three.shows("client-routes", "prefix", ("10.4.0.0/16",))

    reflector.configure(garden(group("all", 2, 3, 4, hub=["e2"])))
    await two.knows(3, 4)
    await three.knows(2)
    await four.knows(2)

    reflector.configure({})
    for site in (two, three, four):
        await site.knows()
        await site.shows("client-routes", "prefix")


async def test_a_group_can_be_for_some_vpns_only(start):
    routes = [
        node(name=f"r{n}", prefix=f"10.{n}.0.0/16", route_target=[f"64500:{n}"]) for n in (1, 2)
    ]
    members = [member(2, route_target=["64500:1", "64500:2"]), member(3)]
    config = garden(group("pay", 2, 3), members=members)
    reflector, _, three = await deployment(start, config, edge(2, client_route=routes), edge(3))
    await three.shows("client-routes", "prefix", ("10.1.0.0/16",), ("10.2.0.0/16",))
    reflector.configure(garden(group("pay", 2, 3, route_target=["64500:2"]), members=members))
    await three.shows("client-routes", "prefix", ("10.2.0.0/16",))
    await three.knows(2)


async def test_two_groups_can_use_one_prefix(start):
    config = garden(group("a", 2, 3), group("b", 4, 5), members=[*map(member, (2, 3, 4, 5))])
    edges = with_route(2, "10.0.0.0/8"), edge(3), with_route(4, "10.0.0.0/8"), edge(5)
    _, _, three, _, five = await deployment(start, config, *edges)
    await three.shows("client-routes", "egress-endpoint", ((TWO,),))
    await five.shows("client-routes", "egress-endpoint", (("10.255.0.4",),))


async def test_what_is_not_the_senders_is_refused_and_listed(start):
    reflector, sender, receiver = await pair(start)
    sender.send(
        underlay_update(underlay_nlri(1, 10, THREE), tlv(endpoint(THREE))),
        underlay_update(underlay_nlri(1, 10, TWO), tlv(endpoint(THREE))),
        client_update("10.1.0.0/16", THREE),
        client_update("10.2.0.0/16", TWO, HYBRID_COMMUNITY + TARGET_1 + TARGET_2),
        client_update("10.3.0.0/16", TWO, b"", GOOD + tlv(endpoint(THREE))),
        client_update("10.4.0.0/16", TWO, value=tlv(endpoint(THREE))),
        client_update("10.5.0.0/16", "10.9.9.9", TARGET_2),
        client_update("10.6.0.0/16", THREE, b""),
    )
    (await reflector.scripted(7)).send(client_update("10.7.0.0/16", TWO))
    foreign = "walled garden: {} does not belong to edge e2".format
    node_id, target = foreign(f"node ID {THREE}"), foreign("route target 64500:2")
    stranger = "walled garden: 127.0.0.7 is not the neighbor of any edge"
    reasons = (node_id, target, node_id, node_id, target, node_id, stranger)
    refused = ((f"10.{n}.0.0/16", "refused", reason) for n, reason in enumerate(reasons, 1))
    await reflector.shows("client-routes", "prefix state reason", *refused)
    assert reflector.rows("underlay-routes", "state", "reason") == {("refused", node_id)}
    assert reflector.table("remote-edges") == []
    await nothing_but_a_marker(reflector, sender, receiver)

    members = [member(2, route_target=["64500:1", "64500:2"]), member(3)]
    reflector.configure(garden(group("g", 2, 3), members=members))
    await receiver.holds(*map(raw.prefix, ("172.16.0.0/12", "10.2.0.0/16", "10.5.0.0/16")))


async def test_a_route_distinguisher_can_be_reserved(start):
    config = garden(members=[member(2, route_distinguisher=["1:1"])])
    vpn = with_route(2, kind="vpn", route_distinguisher="1:2", label=16)
    reflector, _ = await deployment(start, config, vpn)
    reason = "walled garden: route distinguisher 1:2 does not belong to edge e2"
    await reflector.shows("client-routes", "reason", (reason,))


def without_session(number):
    return {name: value for name, value in member(number).items() if name != "neighbor"}


async def test_two_reflectors_keep_one_garden(start):
    def config(peer, *local):
        members = [member(n) if n in local else without_session(n) for n in (2, 3, 4)]
        return garden(group("a", 2, 3), members=members, peer_reflector=[peer])

    first, _ = await deployment(start, config("127.0.0.9", 2), with_route(2))
    second = await start(9, config("127.0.0.1", 3, 4))
    three, four = await start(3, edge(3)), await start(4, edge(4))
    await second.serve(four)
    await second.serve(three)
    await first.serve(second, client=False)
    await first.knows(2, 3, 4)
    await three.shows("client-routes", "prefix best", ("10.2.0.0/16", True))
    assert four.table("underlay-routes") == four.table("client-routes") == []


async def test_a_peer_reflector_gets_no_route_that_it_could_not_confine(start):
    reflector, sender, peer = await pair(
        start, garden(members=[member(2)], peer_reflector=["127.0.0.3"])
    )
    sender.send(
        client_update("10.1.0.0/16", "10.9.9.9", b""), client_update("10.2.0.0/16", TWO, b"")
    )
    await peer.holds(raw.prefix("10.2.0.0/16"))
    assert reflector.rows("client-routes", "state") == {("accepted",)}
    assert ("announce", raw.prefix("10.1.0.0/16")) not in peer.events


async def test_a_reflector_that_is_an_edge_too_keeps_to_its_group(start):
    members = [without_session(1), member(2), member(3)]
    config = garden(group("a", 1, 2), members=members) | edge(1)
    hub, two, three = await deployment(start, config, edge(2), edge(3))
    await hub.knows(2, 3)
    await two.knows(1)
    assert hub.rows("tunnels", "remote-node") == {(TWO,)}
    withheld = ("127.0.0.3", "withheld", "walled garden: no group lets the neighbor learn it")
    await hub.shows("advertised-routes", "neighbor", ((("127.0.0.2", "advertised"), withheld),))
    assert three.table("underlay-routes") == []
    hub.configure(garden(group("a", 1, 3), members=members) | edge(1))
    await two.knows()
    await three.knows(1)


async def test_a_roaming_edge_is_known_by_its_certificate(start):
    authority = issue("authority", authority=True)

    def config(name):
        return garden(members=[member(2, neighbor=[name])])

    reflector, roaming = await start(1, config("other.example")), await start(2, edge(2))
    for site, name in ((reflector, "rr.example"), (roaming, "shop.example")):
        own = issue(name, by=authority)
        pems = node(
            certificate=own.pem, private_key=own.key_pem, trusted_certificates=authority.pem
        )
        site.bgp["tls"] = {leaf: pem.decode() for leaf, pem in pems.items()}
    tls = node(enabled=True, peer_name=["*.example"])
    anywhere = node(name="anywhere", peer_as=ASN, family=["ipv4-sdwan"], tls=tls)
    reflector.bgp["neighbor-group"] = [anywhere]
    reflector.bgp["neighbor-range"] = [node(prefix="127.0.0.0/24", group="anywhere")]
    reflector.configure()
    dial = node(passive=False, port=reflector.port, local_address="127.0.0.77")
    roaming.add_neighbor(reflector.address, tls=tls, **dial)
    await reflector.shows("underlay-routes", "state", ("refused",))
    reflector.configure(config("Shop.example"))
    await reflector.knows(2)


async def test_routes_cross_an_as_border_only_where_that_is_allowed(start):
    site = await start(1, edge(1))
    peer = await site.scripted(2, asn=64999)
    peer.send(underlay_update(underlay_nlri(1, 10, TWO), GOOD, 64999))
    reason = "SD-WAN routes cross an AS border only at an external-neighbor"
    await site.shows("underlay-routes", "reason", (reason,))
    assert site.rows("advertised-routes", "neighbor") == {((("127.0.0.2", "withheld", reason),),)}
    site.configure(node(edge(1), external_neighbor=["127.0.0.2"]))
    await site.knows(2)
    assert (await peer.next())[0][0] == underlay_nlri(1, 10, "10.255.0.1")


async def test_bad_sub_tlvs_pass_but_void_tlvs_and_unknown_route_types_do_not(start):
    reflector, sender, receiver = await pair(start)
    nlri = underlay_nlri(1, 10, TWO, length=96)
    reserved = sub(6, bytes.fromhex("12345678 0001 0aff0002"))
    kept = tlv(reserved, wan_port("10.0.2.1", nat=9), sub(200, b"?")) + tlv(b"any", kind=999)
    special = tlv(endpoint("192.0.2.1"))
    sender.send(underlay_update(bytes.fromhex("0009 0001 ff") + nlri, special + tlv() + kept))
    assert await receiver.next() == [(nlri, b"", kept)]
    assert reflector.table("underlay-routes")[0]["ignored"] == [
        "TLV 1: its egress endpoint 192.0.2.1 is a special-purpose address",
        "TLV 2: it has no egress endpoint",
        "TLV 3, sub-TLV 65: NAT type 9 is not defined",
        "TLV 3, sub-TLV 200: it is not known",
        "TLV 4: tunnel type 999 is not SD-WAN",
    ]
    reflector.configure(node(reflector.sdwan, allow_special_endpoints=True))
    assert await receiver.next() == [(nlri, b"", special + kept)]

    sender.send(client_update("10.2.0.0/16", TWO, b"", tlv(sa_ids(1)) + GOOD))
    await receiver.holds(raw.prefix("10.2.0.0/16"))
    assert receiver.table[raw.prefix("10.2.0.0/16")][23][1] == GOOD
    sender.send(client_update("10.2.0.0/16", TWO, b"", GOOD[:-1]))
    await receiver.holds()
    assert reflector.table("client-routes") == []

    sender.withdraw(underlay_nlri(1, 10, TWO), SDWAN4)
    assert await receiver.next() == [(b"", nlri, b"")]


async def test_what_is_treated_as_withdrawn_or_refused_keeps_the_session(start, caplog):
    reflector, sender, receiver = await pair(start)
    nlri, key = underlay_nlri(1, 10, TWO), sub(68, bytes(4) + b"\x5e\xc2\xe7" * 4 + bytes(4))
    for value, flags, listed in [
        (tlv(key, endpoint(TWO), b"\x41\x16\x00"), 0xC0, []),
        (tlv(endpoint(TWO), key[:-1]), 0xC0, []),
        (GOOD + b"\x00", 0xC0, []),
        (b"", 0xC0, []),
        (GOOD, 0x80, []),
        (None, 0xC0, ["it has no SD-WAN hybrid tunnel"]),
        (tlv(endpoint("127.0.0.1")), 0xC0, ["no tunnel TLV is valid"]),
        (tlv(key), 0xC0, []),
    ]:
        sender.send(underlay_update(nlri, GOOD))
        assert await receiver.next() == [(nlri, b"", GOOD)]
        sender.send(underlay_update(nlri, value, flags=flags))
        assert await receiver.next() == [(b"", nlri, b"")]
        reasons = [route["reason"] for route in reflector.table("underlay-routes")]
        assert [reason.partition(":")[0] for reason in reasons] == listed
    statistics = reflector.bridge.bgp.speaker.neighbors()["127.0.0.2"].statistics
    assert (statistics.treated_as_withdraw, statistics.error_resets) == (6, 0)
    shown = caplog.text + statistics.last_bad_message.message.hex()
    assert (nlri.hex() in caplog.text, "5ec2e7" in shown) == (True, False)

    sender.send(underlay_update(nlri[:-1], tlv(endpoint(TWO), key)))
    assert (await sender.ending())[:2] == (3, 9)
    await eventually(lambda: statistics.error_resets)
    assert "5ec2e7" not in statistics.last_bad_message.message.hex()


async def test_an_edit_of_one_edge_is_checked_against_the_others_and_takes_effect(start):
    reflector, sender, _ = await pair(start)
    sender.send(underlay_update(underlay_nlri(1, 10, TWO), GOOD))
    await reflector.knows(2)

    def edited(name, leaf, value):
        before, path = reflector.running, (SDWAN, "reflector", ("edge", name), leaf)
        return reflector.bridge.prepare(Change(before, set_at(before, path, value)))

    for name in ("e2", "e4"):
        with pytest.raises(DataError, match=f"{THREE} is that of edge e3 too"):
            edited(name, "node-id", (THREE,))
    reflector.bridge.apply(edited("e2", "require-ipsec", True))
    _, told = (await eventually(lambda: reflector.notifications))[-1]
    assert told["misaligned"]["reason"] == f"port 1 of {TWO} has no IPsec SA"
