"""Bad values are refused with their place and their cause."""

import json

import pytest

from flowconf.model import schema
from nc_server.datastore.secrets import is_secret
from tests.support.command import output, refusal
from tests.support.sdwan import SDWAN, edge, group, member, node, port

KEY = "5ec2e7"
CIPHER = node(sequence=1, type="encryption", id=20)


def with_port(**more):
    return edge(1, port=[node(port(1, "10.0.0.1"), **more)])


def with_route(**more):
    return edge(1, client_route=[node(node(name="a", prefix="10.0.0.0/8"), **more)])


def exchange(**more):
    keys = node(sa_id=1, nonce="00112233", dh_group=19, public_key="aa", proposal=[CIPHER])
    return edge(1, ipsec=node(key_exchange=node(keys, **more)))


def simplified(**more):
    return edge(1, ipsec=node(simplified=[node(node(sequence=1, key_1="aa", nonce="bb"), **more)]))


def reflector(*members, **more):
    return {"reflector": node(edge=list(members), **more)}


TWINS = [node(name="a", prefix="fd00::/16"), node(name="b", prefix="FD00:0::/16")]
BULKY = node(simplified=[node(sequence=n, key_1="aa" * 237, nonce="bb") for n in range(255)])


@pytest.mark.parametrize(
    ("config", "place", "cause"),
    [
        (edge(1, node_id="192.0.2.1"), "node-id", "allow-special-endpoints"),
        (edge(1, node_id="::ffff:10.0.0.1"), "node-id", "not the address of a host"),
        (edge(1, color=[]), "color", "has no value"),
        (edge(1, gateway=[node(address="0.0.0.0")]), "gateway", "not the address of a host"),
        (with_port(id=0), "port", "1.."),
        (with_port(color=[11]), "color", "11"),
        (with_port(local_address="224.0.0.1"), "local-address", "not the address of a host"),
        (with_port(nat_type="symmetric"), "nat-type", "needs its public-address"),
        (with_port(public_address="203.0.113.1"), "public-address", "set nat-type"),
        (with_port(nat_type="unknown", public_port=1), "public-port", "needs a public-address"),
        (with_port(underlay=node(speed=0)), "speed", "1.."),
        (with_port(ipsec=BULKY), "port[id='1']", "no UPDATE holds"),
        (exchange(nonce=KEY), "nonce", "multiple of 4 octets"),
        (exchange(public_key=KEY * 83), "public-key", "at most 247 octets"),
        (exchange(public_key=KEY + "x"), "public-key", "two hex digits"),
        (exchange(proposal=[]), "proposal", "at least"),
        (exchange(proposal=[node(CIPHER, type="integrity", key_length=8)]), "key-length", "Only"),
        (simplified(key_1=KEY * 40, key_2=KEY * 40), "simplified", "241 octets"),
        (simplified(protocol="ah"), "ah-algorithm", ""),
        (with_route(prefix="10.0.0.1/8"), "prefix", "host bits"),
        (with_route(color=[11]), "color", "11"),
        (with_route(kind="vpn", label=16), "route-distinguisher", ""),
        (with_route(kind="evpn", vni=1, route_distinguisher="70000:70000"), "route-dist", "65535"),
        (with_route(route_target=["70000:70000"]), "route-target", "not a route target"),
        ({"edge": with_route()["edge"] | {"node-id": "fd00::1"}}, "[name='a']", "tunnel-form"),
        (edge(1, client_route=TWINS), "[name='b']", "client route a has the same"),
        (
            edge(1, inbound_policy=node(term=[node(sequence=1, node=["10.0.0.1/8"])])),
            "node",
            "host",
        ),
        (reflector(member(1), member(2, node_id=["10.255.0.1"])), "[name='e1']", "that of edge e2"),
        (reflector(member(1), member(2, neighbor=["127.0.0.1"])), "[name='e1']", "that of edge e2"),
        (reflector(member(1), peer_reflector=["127.0.0.1"]), "e1", "a peer reflector"),
        (reflector(member(1), group=[group("g", 2)]), "member", "e2"),
        (reflector(member(1), member(2), group=[group("g", 1, hub=["e2"])]), "hub", "e2"),
        (reflector(member(2)) | edge(1), "node-id", "none of its edges"),
    ],
)
def test_a_bad_value(config, place, cause):
    error = refusal("check", "-", stdin=json.dumps({SDWAN: config}))
    assert place in error
    assert cause in error
    assert KEY not in error


def test_the_largest_keys_and_lab_addresses_are_taken():
    for config in (
        exchange(nonce="00" * 236, public_key="aa" * 247),
        simplified(key_1="aa" * 237),
        edge(1, ipsec=node(sa_id=list(range(63)))),
        node(edge(1, node_id="192.0.2.1"), allow_special_endpoints=True),
    ):
        assert "ok" in output("check", "-", stdin=json.dumps({SDWAN: config}))


def test_key_material_is_secret_and_is_no_part_of_the_state():
    leaves = [leaf for leaf in schema().find((SDWAN,)).walk() if not leaf.children]
    material = [leaf for leaf in leaves if leaf.name in ("nonce", "public-key", "key-1", "key-2")]
    assert len(material) == 10
    assert all(leaf.config and is_secret(leaf) for leaf in material)
