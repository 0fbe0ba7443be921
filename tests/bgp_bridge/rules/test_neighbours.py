"""Staged rollout, guards on received rules and derived routes, with scripted neighbours."""

import asyncio

import pytest
from lxml import etree

from tests.support import raw_peer
from tests.support.node import bgp, deleted, flowspec, leaves, neighbor, rule
from tests.support.packets import el
from tests.support.ports import free_port
from tests.support.raw_peer import RawPeer
from tests.support.toy_server import edit_config, texts
from tests.support.waiting import eventually
from tests.support.yanglint import complaints

NODE, CANARY, OTHER = "127.0.0.2", "127.0.0.11", "127.0.0.12"
VICTIM = "203.0.113.7/32"
DROP = raw_peer.rule(VICTIM)
ROLLOUT = flowspec(el("rollout", el("canaries", neighbor=CANARY), soak_time=600))
TRUSTED = el(
    "rule",
    el("match", el("ipv4", source_prefix="192.0.2.0/24")),
    el("actions", "<accept/>"),
    name="trusted",
    order=10,
)
FROM_TRUSTED, DERIVED = bytes.fromhex("050218c00002"), bytes.fromhex("0b0120cb0071070218c00002")


@pytest.fixture
async def connect(admin):
    port, peers = free_port(), []
    own = leaves(**{"as": 65001}, router_id="192.0.2.1") + el("listen", address=NODE, port=port)
    admin.edit(bgp(own, neighbor(CANARY, 65001), neighbor(OTHER, 65001)))

    async def connect(address):
        peers.append(peer := await RawPeer.connect(address, port, NODE))
        await peer.handshake(65001, f"192.0.2.{address.rpartition('.')[2]}")
        await peer.end_of_rib()
        return peer

    yield connect
    for peer in peers:
        peer.close()


def status(client, name="a"):
    return client.get(flowspec(el("rule", "<status/>", name=name))).find(".//{*}status")


def stage(client):
    return status(client).findtext("{*}rollout/{*}state")


def resume(client, **options):
    action = flowspec(el("rule", el("resume-rollout", **options), name="a"))
    client.call(f'<action xmlns="urn:ietf:params:xml:ns:yang:1">{action}</action>')


async def test_a_rule_goes_to_the_rest_once_the_canary_has_stayed_up(connect, admin, clock):
    other = await connect(OTHER)
    admin.edit(ROLLOUT)
    admin.edit(flowspec(rule("a", VICTIM)))
    assert f"canary {CANARY} is down" in texts(status(admin), "reason")
    clock.elapsed += 601
    canary = await connect(CANARY)
    await canary.holds(DROP)
    await eventually(lambda: stage(admin), equals="soaking")
    assert "the canaries try the rule first" in texts(status(admin), "reason")
    assert not other.table

    clock.elapsed += 601
    await other.holds(DROP)
    admin.edit(flowspec(rule("a", VICTIM, expires_at="2100-01-01T00:00:00Z")))
    assert stage(admin) is None
    admin.edit(flowspec(rule("a", VICTIM, match=leaves(protocol="udp"))))
    await eventually(lambda: stage(admin), equals="soaking")
    await other.holds()


async def test_a_rule_is_held_when_the_canary_falls_and_across_a_restart(
    server, connect, admin, clock
):
    admin.edit(flowspec(rule("old", "203.0.113.8/32")))
    admin.edit(ROLLOUT)
    canary = await connect(CANARY)
    admin.edit(flowspec(rule("a", VICTIM)))
    old = raw_peer.rule("203.0.113.8/32")
    await canary.holds(old, DROP)
    canary.close()
    await eventually(lambda: stage(admin), equals="held")
    clock.elapsed += 601

    server.restart()
    admin, canary, other = server.raw(), await connect(CANARY), await connect(OTHER)
    assert len(canary.table) == len(other.table) == 1
    assert f"canary {CANARY} went down during its trial" in texts(status(admin), "reason")
    resume(admin)
    await canary.holds(old, DROP)
    await eventually(lambda: stage(admin), equals="soaking")
    resume(admin, skip_canaries="true")
    await other.holds(old, DROP)
    server.restart()
    await (await connect(OTHER)).holds(old, DROP)
    assert stage(server.raw()) is None


@pytest.mark.parametrize("earlier", [None, "203.0.113.9/32"], ids=["added", "changed"])
async def test_a_crash_just_after_the_store_releases_nothing(server, connect, admin, earlier):
    admin.edit(flowspec(rule("old", "203.0.113.8/32"), rule("a", earlier) if earlier else ""))
    admin.edit(ROLLOUT)
    file = server.state_dir / "rollout.db"
    before_the_commit = file.read_bytes()
    admin.edit(flowspec(rule("a", VICTIM)))
    resume(admin, skip_canaries="true")
    server.restart(lambda: file.write_bytes(before_the_commit))
    assert list((await connect(OTHER)).table) == [raw_peer.rule("203.0.113.8/32")]
    assert stage(server.raw()) == "waiting"


async def test_a_node_with_no_record_of_trials_tries_every_rule(server, connect, admin):
    admin.edit(flowspec(rule("a", VICTIM)))
    admin.edit(ROLLOUT)
    server.restart((server.state_dir / "rollout.db").unlink)
    assert not (await connect(OTHER)).table
    await (await connect(CANARY)).holds(DROP)


async def test_a_rule_waits_for_a_canary_that_is_yet_to_connect_from_a_range(connect, admin):
    group = el("neighbor-group", name="trial", peer_as=65001)
    admin.edit(bgp(group, el("neighbor-range", prefix="127.0.1.0/24", group="trial")))
    admin.edit(flowspec(el("rollout", el("canaries", neighbor_group="trial"))))
    reach = el("advertise-to", neighbor=OTHER, neighbor_group="trial")
    admin.edit(flowspec(rule("a", VICTIM, extra=reach)))
    assert not (await connect(OTHER)).table
    assert "none of the rule's neighbours on this node is a canary" in texts(
        status(admin), "reason"
    )


async def test_a_rule_stops_waiting_for_a_canary_that_leaves_the_group(connect, admin):
    members = (el("neighbor", address=each, group="trial") for each in (CANARY, OTHER))
    admin.edit(bgp(el("neighbor-group", name="trial", peer_as=65001), *members))
    admin.edit(flowspec(el("rollout", el("canaries", neighbor_group="trial")), rule("a", VICTIM)))
    await (await connect(CANARY)).holds(DROP)
    assert f"canary {OTHER} is down" in texts(status(admin), "reason")
    admin.edit(bgp(el("neighbor", deleted("group"), address=OTHER)))
    await eventually(lambda: stage(admin), equals="soaking")


async def test_ending_the_rollout_releases_its_rules(server, connect, admin):
    other = await connect(OTHER)
    admin.edit(ROLLOUT)
    admin.edit(flowspec(rule("a", VICTIM), rule("accept", "198.51.100.0/24", "<accept/>")))
    await other.holds(accept := raw_peer.rule("198.51.100.0/24"))
    admin.edit(flowspec(deleted("rollout")))
    await other.holds(accept, DROP)
    assert not (server.state_dir / "rollout.db").exists()


async def test_received_rules_are_guarded_by_policy(connect, admin):
    def verdicts():
        found = admin.get(flowspec("<filters/>")).iterfind(".//{*}filter/{*}validation")
        return sorted(each.findtext("{*}reason", "valid").partition(": it ")[0] for each in found)

    peer = await connect(OTHER)
    for destination in (VICTIM, f"{NODE}/32", "10.0.0.0/8"):
        peer.announce(raw_peer.rule(destination), raw_peer.attributes())
    peer.announce(raw_peer.rule("0.0.0.0/0"), raw_peer.attributes(actions=b""))
    await eventually(verdicts, equals=["valid"] * 4)
    admin.edit(flowspec(el("guards", el("received", **{"from": "all"}))))
    refused = [f"refused by policy: guard {name}" for name in ("bgp-session", "prefix-floor")]
    await eventually(verdicts, equals=[*refused, "valid", "valid"])
    admin.edit(flowspec(el("guards", el("received", el("except", neighbor=OTHER)))))
    await eventually(verdicts, equals=["valid"] * 4)


async def test_a_derived_route_goes_before_its_rule_and_leaves_after_it(connect, admin):
    peer = await connect(OTHER)
    admin.edit(flowspec(TRUSTED))
    await peer.holds(FROM_TRUSTED)
    admin.edit(flowspec(rule("a", VICTIM, order=20)), "candidate")
    preview = admin.call('<preview xmlns="urn:flowconf:flowspec"/>')
    assert (len(texts(preview, "nlri")), texts(preview, "derived-from")) == (2, ["trusted"])
    admin.call("<commit/>")
    await peer.holds(FROM_TRUSTED, DERIVED, DROP)
    listed = status(admin, "trusted").find(".//{*}derived-route")
    assert [each.text for each in listed][1:] == [DERIVED.hex(), "true", "a"]

    admin.edit(flowspec(deleted("rule", name="a")))
    await peer.holds(FROM_TRUSTED)
    assert peer.events[-4:] == [
        *(("announce", nlri) for nlri in (DERIVED, DROP)),
        *(("withdraw", nlri) for nlri in (DROP, DERIVED)),
    ]


async def test_preview_leaves_out_a_derived_route_that_another_rule_has_too(connect, admin):
    def previewed(change):
        admin.edit(flowspec(change), "candidate")
        preview = admin.call('<preview xmlns="urn:flowconf:flowspec"/>')
        admin.call("<commit/>")
        return texts(preview, "nlri")

    peer = await connect(OTHER)
    admin.edit(flowspec(TRUSTED, rule("a", VICTIM, order=20)))
    await peer.holds(FROM_TRUSTED, DERIVED, DROP)
    wider = rule("b", VICTIM, match=leaves(source_prefix="192.0.0.0/16"), order=30)
    nlri = bytes.fromhex("0a0120cb0071070210c000")
    assert previewed(wider) == [nlri.hex()]
    await peer.holds(FROM_TRUSTED, DERIVED, DROP, nlri)
    assert previewed(deleted("rule", name="a")) == [DROP.hex()]
    await peer.holds(FROM_TRUSTED, DERIVED, nlri)


async def test_an_accept_that_export_policy_withholds_holds_a_discard_back(connect, admin):
    peer = await connect(OTHER)
    admin.edit(flowspec(TRUSTED, rule("a", VICTIM, order=20)))
    await peer.holds(FROM_TRUSTED, DERIVED, DROP)
    policy = el("export", allowed_prefix="203.0.113.0/24")
    admin.edit(bgp(el("neighbor", policy, address=OTHER)))
    await peer.holds()
    assert texts(status(admin), "earlier-rule") == ["trusted"]


async def test_an_accept_arrives_before_the_rules_behind_it_and_leaves_last(connect, admin):
    site, first = raw_peer.rule("203.0.113.0/24"), await connect(OTHER)
    admin.edit(flowspec(rule("a", "203.0.113.0/24"), rule("z", VICTIM, "<accept/>", order=10)))
    second = await connect(CANARY)
    await first.holds(DROP, site)
    admin.edit(flowspec(deleted("rule", name="z"), deleted("rule", name="a")))
    for peer in (first, second):
        await peer.holds()
        assert [nlri for kind, nlri in peer.events if kind == "announce"] == [DROP, site]
        assert [nlri for kind, nlri in peer.events if kind == "withdraw"] == [site, DROP]


async def test_the_address_of_a_live_session_is_guarded_though_it_is_not_configured(admin):
    async def hello(reader, writer):
        await RawPeer(reader, writer).handshake(65001, "192.0.2.12")
        local.append(writer.get_extra_info("peername")[0])

    local = []
    async with await asyncio.start_server(hello, OTHER, port := free_port()):
        own = leaves(**{"as": 65001}, router_id="192.0.2.1")
        admin.edit(bgp(own, neighbor(OTHER, 65001, port=port)))
        await eventually(
            lambda: local and "established" in texts(admin.get(bgp()), "session-state")
        )
        edit = edit_config(flowspec(rule("a", f"{local[0]}/32")))
        assert "guard bgp-session" in admin.refusal(edit).message


async def test_the_status_of_all_this_is_valid_for_libyang(connect, admin):
    canary = await connect(CANARY)
    hidden = rule("hidden", VICTIM, match=leaves(source_prefix="192.0.2.1/32"), order=30)
    admin.edit(ROLLOUT)
    admin.edit(flowspec(TRUSTED, rule("a", VICTIM, order=20), hidden))
    await canary.holds(FROM_TRUSTED, DERIVED, DROP)
    state = "".join(etree.tostring(top).decode() for top in admin.get(bgp() + flowspec()))
    assert all(f"<{node}>" in state for node in ("derived-route", "shadowed-by", "earlier-rule"))
    assert complaints(state, "data") == ""
