"""The settings, state and actions of flowconf-bgp, through NETCONF."""

import pytest
from lxml import etree
from ncclient.operations import RPCError

from tests.support import raw_peer as raw
from tests.support.node import bgp, destinations, flowspec, leaves, neighbor, rule
from tests.support.ports import free_port
from tests.support.waiting import eventually
from tests.support.yanglint import complaints

PEER, CUSTOMER_AS = "127.0.0.9", 65100
FAMILIES = ("ipv4-flowspec", "ipv4-unicast")
REFRESH = raw.capability(2)
h = bytes.fromhex


async def join(node, asn=None, address=PEER, **offer):
    peer = await raw.RawPeer.connect(address, node.port, node.address)
    await peer.handshake(asn or node.asn, address, [raw.FLOW4, raw.UNICAST4], **offer)
    await peer.end_of_rib()
    return peer


def within(name, /, *children, **values):
    return f"<{name}>{leaves(**values)}{''.join(children)}</{name}>"


def act(node, entries, action, **values):
    entry = within(entries, within(action, **values), address=PEER)
    node.call(f'<action xmlns="urn:ietf:params:xml:ns:yang:1">{bgp(entry)}</action>')


def reasons(node):
    filters = node.filters()
    verdicts = (entry["validation"].get("reason", "valid") for entry in filters)
    return dict(zip(destinations(filters), verdicts, strict=True))


async def test_a_member_takes_its_groups_policy_and_overrides_single_leaves(node):
    imported = within(
        "import",
        allowed_prefix="203.0.113.0/24",
        denied_community="1:2:3",
        allowed_action="discard",
        add_community="no-export",
        local_preference=50,
    )
    exported = within("export", denied_prefix="198.51.100.0/24", add_community="65001:7")
    group = within("neighbor-group", imported, exported, name="customers", hold_time=30)
    own = within("import", local_preference=70)
    node.speak(group, neighbor(PEER, CUSTOMER_AS, FAMILIES, extra=own, group="customers"))
    node.commit(flowspec(rule("sent", "192.0.2.200/32"), rule("kept", "198.51.100.1/32")))
    peer = await join(node, CUSTOMER_AS)
    assert {nlri: found[8][1] for nlri, found in peer.table.items()} == {
        raw.rule("192.0.2.200/32"): h("fde90007")
    }
    assert "denied prefix" in node.delivery("kept", PEER)["reason"]

    large = raw.attribute(0xC0, 32, h("00000001 00000002 00000003"))
    for to, attributes in {
        "203.0.113.1/32": raw.attributes(CUSTOMER_AS),
        "203.0.113.2/32": raw.attributes(CUSTOMER_AS, more=large),
        "203.0.113.3/32": raw.attributes(CUSTOMER_AS, actions=h("8006 0000 447a0000")),
        "198.18.0.1/32": raw.attributes(CUSTOMER_AS),
    }.items():
        peer.announce(raw.rule(to), attributes)
    await eventually(lambda: len(reasons(node)), equals=6)
    found = reasons(node)
    assert "no unicast route" in found["203.0.113.1/32"]
    assert "community 1:2:3 is denied" in found["203.0.113.2/32"]
    assert "rate-limit-bytes is not allowed" in found["203.0.113.3/32"]
    assert "not within an allowed prefix" in found["198.18.0.1/32"]

    relaxed = within("validation", check_originator="false", check_leftmost_as="false")
    node.commit(bgp(within("neighbor-group", relaxed, name="customers")))
    await eventually(lambda: reasons(node)["203.0.113.1/32"], equals="valid")
    (path,) = next(f for f in node.filters() if destinations([f]) == ["203.0.113.1/32"])["path"]
    assert path["local-preference"] == "70"
    assert path["community"] in ("no-export", "65535:65281")
    state = node.neighbor_state(PEER)
    assert (state["hold-time"], state["established-transitions"]) == ("30", "1")
    peer.close()


async def test_state_shows_faults_and_is_valid_by_libyang(node):
    group = within("neighbor-group", name="any", peer_as=node.asn, family=FAMILIES)
    cache = within("rpki", within("cache", address="127.0.0.1", port=free_port()))
    node.speak(group, cache, within("neighbor-range", prefix="127.0.0.8/30", group="any"))
    peer = await raw.RawPeer.connect(PEER, node.port, node.address)
    await peer.handshake(node.asn, PEER, extra=raw.restart_capability(raw.FLOW4))
    for number, rate in enumerate(("7fc00000", "bf800000", "7f800000")):  # NaN, -1, infinity
        peer.announce(raw.numbered_rule(number), raw.attributes(actions=h(f"80060000{rate}")))
    bad = raw.update(raw.reach(raw.numbered_rule(9)) + raw.attributes(actions=bytes(7)))
    peer.send(bad)

    def state():
        found = node.get(bgp("<dynamic-neighbor/>")).get("bgp") or {}
        return found.get("dynamic-neighbor", {}).get("state", {})

    message = await eventually(lambda: state().get("last-bad-message"))
    assert (message["handling"], message["message"]) == ("treat-as-withdraw", bad.hex())
    assert state()["counters"]["treated-as-withdraw"] == "1"
    assert state()["family"]["received"] == "3"
    ours = [each for each in node.session.get().data_ele if "flowconf" in each.tag]
    assert complaints("".join(etree.tostring(each).decode() for each in ours), "data") == ""

    act(node, "dynamic-neighbor", "reset", message="moving")
    assert await peer.ending() == (6, 4, b"\x06moving")
    await eventually(state, equals={})
    assert node.filters() == []


async def test_refresh_asks_for_routes_or_sends_them_again(node):
    node.speak(neighbor(PEER, node.asn, FAMILIES[:1]))
    node.commit(flowspec(rule("a", "203.0.113.7/32")))
    with pytest.raises(RPCError, match="no session"):
        act(node, "neighbor", "refresh")
    peer = await join(node, extra=REFRESH)
    act(node, "neighbor", "refresh")
    act(node, "neighbor", "refresh", direction="out")
    await peer.until(lambda: peer.events.count(("announce", raw.rule("203.0.113.7/32"))) == 2)
    assert peer.bodies(raw.ROUTE_REFRESH) == [h("0001 00 85")]
    peer.close()


KEYED = within("neighbor-group", name="keyed", peer_as=65001, md5_key="secret")


@pytest.mark.parametrize(
    ("children", "cause"),
    [
        (neighbor("0.0.0.0", 65001), "cannot be the address"),
        (neighbor(PEER, 65001, local_address="::1"), "not an IPv4 address"),
        (neighbor(PEER, CUSTOMER_AS, route_reflector_client="true"), "external neighbor"),
        (neighbor(PEER, 65001, md5_key="é" * 41), "longer than 80"),
        (neighbor(PEER, 65001, extra=within("import", allowed_prefix="10.0.0.1/8")), "host bits"),
        (within("neighbor", address=PEER, passive="true"), "peer-as"),
        (
            KEYED
            + within("neighbor-range", prefix="127.0.0.8/30", group="keyed")
            + neighbor(PEER, 65001),
            "needs an MD5 key",
        ),
    ],
    ids=range(7),
)
def test_bad_settings_are_refused_with_the_cause(node, children, cause):
    with pytest.raises(RPCError, match=cause) as refusal:
        node.speak(children)
    assert "neighbor" in refusal.value.path
