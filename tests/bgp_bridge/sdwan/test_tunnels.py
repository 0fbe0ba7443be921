"""The tunnel table, from the point of view of both ends."""

from ipaddress import ip_address

import pytest

from bgp_bridge.northbound.sdwan.edge import edge_from_data
from bgp_bridge.overlay.remote import Ranked, RemoteEdge
from bgp_bridge.overlay.sdwan import EdgeRoute
from bgp_bridge.overlay.tunnels import Eligible, tunnel_between
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS
from bgp_bridge.wire.tunnel_attribute import decode_tunnels, encode_tunnels
from tests.support.sdwan import (
    SDWAN,
    edge,
    endpoint,
    node,
    port,
    sa_ids,
    sub,
    tlv,
    tree_of,
    underlay_nlri,
    underlay_update,
    wan_port,
)
from tests.support.waiting import eventually

NATS = ["none", "static", "full-cone", "restricted-cone", "port-restricted-cone", "symmetric"]
# Who must send first: rows are the local NAT, columns the remote one, in the order above.
INITIATORS = """
    either either either remote remote remote
    either either either remote remote remote
    either either either remote remote remote
    local  local  local  both   both   both
    local  local  local  both   both   -
    local  local  local  both   -      -
"""


def table(local, remote):
    """Each tunnel of an edge to another, whose routes have been over the wire."""
    ours, theirs = (
        edge_from_data(tree_of({SDWAN: c})[SDWAN]["edge"], True) for c in (local, remote)
    )
    routes = []
    for key, tunnels in theirs.routes():
        read = decode_tunnels(encode_tunnels(tunnels, DEFAULT_CODEPOINTS), 253, True)
        routes.append(Ranked(EdgeRoute(key, read.tunnels), 100))
    ends = RemoteEdge.of(theirs.node, routes).ports.values()
    return {
        (start.id, end.name): tunnel_between(ours, start, theirs.node, end)
        for start in ours.tunnel_ends
        for end in ends
    }


def both_ways(first, second, **more):
    """The tunnel between two edges of one port each, as each of them sees it."""
    one, two = (
        edge(n, port=[node(port(1, f"10.0.{n}.1"), settings)], **more)
        for n, settings in ((1, first), (2, second))
    )
    return table(one, two)[1, "1"], table(two, one)[1, "1"]


def behind(nat, number):
    outside = node(public_address=f"203.0.113.{number}", public_port=60000 + number)
    return node(outside if nat != "none" else {}, nat_type=nat, local_port=4500)


@pytest.mark.parametrize("row", range(len(NATS)), ids=NATS)
def test_every_pair_of_nats(row):
    for remote, wanted in zip(NATS, INITIATORS.split("\n")[row + 1].split(), strict=True):
        tunnel, _ = both_ways(behind(NATS[row], 1), behind(remote, 2))
        if wanted == "-":
            assert tunnel.cause == "nat"
            continue
        target = {"none": ("10.0.2.1", 4500), "symmetric": ("203.0.113.2", None)}
        address, number = target.get(remote, ("203.0.113.2", 60002))
        assert (tunnel.initiator, tunnel.remote) == (wanted, (ip_address(address), number))


def test_an_unknown_nat_with_no_public_address_reaches_only_an_open_port():
    unknown = node(nat_type="unknown")
    outward, inward = both_ways(unknown, {})
    assert (outward.initiator, inward.remote) == ("local", (None, None))
    assert {tunnel.cause for tunnel in both_ways(unknown, behind("restricted-cone", 2))} == {"nat"}


def exchange(*proposals, group=19):
    listed = [node(each, sequence=n) for n, each in enumerate(proposals)]
    keys = node(sa_id=7, nonce="00112233", dh_group=group, public_key="aa", proposal=listed)
    return node(ipsec=node(key_exchange=keys))


def cipher(number, bits=None):
    return node({"key-length": bits} if bits else {}, type="encryption", id=number)


def simple(*suites):
    listed = [node(each, sequence=n, key_1="aa", nonce="bb") for n, each in enumerate(suites)]
    return node(ipsec=node(simplified=listed))


def ids(*numbers):
    return node(ipsec=node(sa_id=list(numbers)))


SHA = node(type="integrity", id=12)


@pytest.mark.parametrize(
    ("first", "second", "cause", "reason"),
    [
        (behind("symmetric", 1), behind("symmetric", 2), "nat", "both ports are behind symmetric"),
        ({}, node(local_address="fd00::1"), "address-family", "local end is IPv4"),
        (node(routing_domain=1), node(routing_domain=2), "routing-domain", "1 does not reach 2"),
        ({}, node(encapsulation=["vxlan"]), "encapsulation", "local gre, remote vxlan"),
        (ids(1), {}, "ipsec", "only the local port"),
        (ids(1, 2), ids(3), "ipsec", "no common SA identifier: local 1, 2, remote 3"),
        (ids(1), simple({}), "ipsec", "no complete form"),
        (simple({}), simple(node(mode="transport")), "ipsec", "no common transform"),
        (simple({}), simple(node(esp_algorithm=20)), "ipsec", "no common transform"),
        (
            exchange(cipher(12), SHA),
            exchange(cipher(12)),
            "ipsec",
            "integrity: local 12, remote no",
        ),
        (exchange(cipher(20)), exchange(cipher(20), group=31), "ipsec", "Diffie-Hellman group"),
    ],
)
def test_both_ends_find_the_same_obstacle(first, second, cause, reason):
    ours, theirs = both_ways(first, second)
    assert (ours.cause, theirs.cause) == (cause, cause)
    assert reason in ours.reason


def test_both_ends_choose_by_the_order_of_the_lower_node_id():
    kinds = ["vxlan", "gre"]
    ends = both_ways(
        node(ids(5, 2, 1), encapsulation=kinds), node(ids(1, 2), encapsulation=kinds[::-1])
    )
    assert {(end.encapsulation.name, end.sa.sa_id) for end in ends} == {("VXLAN", 2)}
    ends = both_ways(
        exchange(cipher(20, 256), cipher(12), SHA), exchange(SHA, cipher(12), cipher(20, 256))
    )
    assert {tuple(map(str, end.sa.transforms)) for end in ends} == {("20/256", "12")}
    ah = node(protocol="ah", ah_algorithm=5)
    assert {end.sa.suite for end in both_ways(simple(ah, {}), simple({}, ah))} == {(1, 1, 5, 0)}


def test_a_later_form_serves_where_an_earlier_one_does_not_match():
    first, second = ({"ipsec": ids(n)["ipsec"] | simple({})["ipsec"]} for n in (1, 2))
    assert {end.sa.form for end in both_ways(first, second)} == {"simplified"}


def test_routing_domains_and_private_transport():
    domains = node(routing_domain=1), node(routing_domain=2)
    hub, spoke = both_ways(*domains, reachable_routing_domain=[2])
    assert (type(hub), spoke.cause) == (Eligible, "routing-domain")
    mpls = node(transport_network=5, private_transport=True)
    assert both_ways(mpls, {})[0].cause == "transport-network"
    assert {end.sa.form for end in both_ways(mpls, mpls)} == {"none"}


@pytest.mark.parametrize(("mode", "names"), [("per-port", "1 2"), ("per-node", "0.1 0.2")])
def test_ports_inherit_the_sas_of_their_edge_in_every_color(mode, names):
    ports = [port(1, "10.0.2.1"), node(port(2, "10.0.2.2", color=[20]), ids(2))]
    remote = edge(2, advertise=mode, color=[10, 20], port=ports, **ids(1))
    found = table(edge(1, **ids(1, 2)), remote)
    assert {name: tunnel.sa.sa_id for (_, name), tunnel in found.items()} == dict(
        zip(names.split(), (1, 2), strict=True)
    )


def test_a_tunnel_between_node_ids_needs_ipsec():
    ((key, tunnel),) = table(edge(1, port=[], **ids(1)), edge(2, port=[], **ids(1))).items()
    assert (key, str(tunnel.remote.address), tunnel.sa.sa_id) == ((0, "0"), "10.255.0.2", 1)
    assert table(edge(1), edge(2, port=[]))[1, "0"].cause == "encapsulation"
    assert (
        table(edge(1, **ids(1)), edge(2, port=[port(1, "10.0.0.1", enabled=False)], **ids(1))) == {}
    )


async def test_the_mismatch_of_section_10_2_2_yields_no_tunnel(start):
    def cpe(number, address, bits):
        wan = node(port(2, address, underlay={}), exchange(cipher(1, bits)))
        return edge(number, node_id=f"{number}.{number}.{number}.{number}", port=[wan])

    one, two = await start(1, cpe(1, "192.10.0.10", 128)), await start(2, cpe(2, "192.0.0.1", 256))
    await one.serve(two, client=False)
    reason = "no common transform for encryption: local 1/{}, remote 1/{}"
    await one.shows("tunnels", "state reason", ("ineligible", reason.format(128, 256)))
    await two.shows("tunnels", "state reason", ("ineligible", reason.format(256, 128)))
    two.configure(cpe(2, "192.0.0.1", 128))
    await one.shows("tunnels", "state remote-endpoint", ("eligible", ("192.0.0.1",)))
    assert one.table("tunnels")[0]["security-association"] == node(
        form="key-exchange", sa_id=7, dh_group=19, rekey_counter="0", transform=[cipher(1, 128)]
    )


async def test_inbound_policy_accepts_and_ranks_by_port_color_and_node(start):
    terms = [
        node(sequence=1, port=[3], action="refuse"),
        node(sequence=2, color=[20], node=["10.255.0.0/24"], preference=200),
        node(sequence=3, node=["10.255.0.2"], preference=50),
    ]
    site = await start(1, edge(1, inbound_policy=node(default_action="refuse", term=terms)))
    peer = await site.scripted(9)
    for number, color, last in ((1, 10, 2), (2, 20, 2), (3, 20, 2), (1, 10, 3), (1, 10, 1)):
        address = f"10.255.0.{last}"
        value = tlv(endpoint(address), wan_port(f"10.0.{last}.{number}"))
        peer.send(underlay_update(underlay_nlri(number, color, address), value))
    await site.shows(
        "underlay-routes",
        "node-id port state preference reason",
        ("10.255.0.2", 1, "accepted", 50, None),
        ("10.255.0.2", 2, "accepted", 200, None),
        ("10.255.0.2", 3, "refused", None, "inbound policy: term 1 refuses it"),
        ("10.255.0.3", 1, "refused", None, "inbound policy: no term accepts it"),
        ("10.255.0.1", 1, "refused", None, "it has the node ID of this edge"),
    )
    assert site.rows("tunnels", "remote-port", "preference") == {("1", 50), ("2", 200)}
    await site.knows(2)
    site.configure(edge(1))
    await site.knows(2, 3)
    assert len(site.table("tunnels")) == 4


async def test_refusing_part_of_an_edge_opens_nothing_else(start):
    def refusing(number, **more):
        term = node(sequence=1, port=[number], action="refuse")
        return edge(1, inbound_policy=node(term=[term]), **more)

    site = await start(1, refusing(0))
    peer, end = await site.scripted(9), endpoint("10.255.0.2")
    peer.send(
        underlay_update(underlay_nlri(0, 10, "10.255.0.2"), tlv(end, sa_ids(1))),
        underlay_update(underlay_nlri(1, 10, "10.255.0.2"), tlv(end, wan_port("10.0.2.1"))),
    )
    await site.shows("tunnels", "remote-port reason", ("1", "only the remote port uses IPsec"))
    site.configure(refusing(1, **ids(1)))
    assert site.table("tunnels") == []


async def test_gateways_fail_over_on_withdrawal(start):
    site = await start(1, edge(1))
    peer = await site.scripted(9)

    def nlri(color):
        return bytes([0, 2, 0, 8, 0, 0, 0, color, 10, 255, 0, 2])

    def offer(color, *pairs):
        gateways = (sub(253, bytes([priority, 0, 1, 192, 0, 2, last])) for last, priority in pairs)
        peer.send(underlay_update(nlri(color), tlv(endpoint("10.255.0.2"), *gateways)))

    async def prefers(last, previous):
        now, before = (n and f"192.0.2.{n}" for n in (last, previous))
        await site.shows("remote-edges", "preferred-gateway", *([(now,)] if now else []))
        named = node(node_id="10.255.0.2", preferred_gateway=now, previous_gateway=before)
        told = ("gateway-changed", {name: value for name, value in named.items() if value})
        await eventually(lambda: site.notifications[-1:], equals=[told])

    offer(10, (1, 0), (3, 200), (2, 200))
    await prefers(2, None)
    offer(20, (4, 1))
    order = (("192.0.2.2", 200, (10,)), ("192.0.2.3", 200, (10,)), ("192.0.2.4", 1, (20,)))
    await site.shows("remote-edges", "gateway", ((*order, ("192.0.2.1", 0, (10,))),))
    offer(10, (1, 0))
    await prefers(4, 2)
    peer.withdraw(nlri(20), (1, 74))
    await prefers(1, 4)
    peer.close()
    await prefers(None, 1)
