"""Actions, chains, code points and profiles as YANG data."""

from dataclasses import fields

import pytest

from bgp_bridge.flow import actions as a
from bgp_bridge.flow.action_table import KINDS, canonical
from bgp_bridge.flow.chain import DEFAULT_SETTINGS, ActionSettings, Step
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.northbound.actions import (
    actions_from_data,
    actions_to_data,
    chain_from_data,
    chain_to_data,
    effective_actions_to_data,
    leaf_name,
    settings_from_data,
)
from bgp_bridge.northbound.dialects import codepoints_from_data, profile_from_data
from bgp_bridge.wire.codepoints import DEFAULT_CODEPOINTS, CodePoints
from bgp_bridge.wire.profile import PRESETS, STANDARD, Profile, RedirectIpForm
from nc_server import data
from nc_server.errors import DataError
from nc_server.schema import load_schema
from tests.support.action_vectors import IN_COMMUNITIES, IN_STEPS, rule, xml
from tests.support.garden import FOLDER
from tests.support.yanglint import complaints

SCHEMA = load_schema(["action-bench"], search=[FOLDER])
MODULES = [FOLDER / "action-bench.yang"]


def document(top, content):
    return f'<{top} xmlns="urn:test:action-bench">{content}</{top}>'


def parsed(top, content):
    tree = data.read_config(SCHEMA, document(top, content).encode())
    data.validate(SCHEMA, tree)
    return tree.get(f"action-bench:{top}", {})


def printed(top, node):
    return data.to_xml(SCHEMA, {f"action-bench:{top}": node})


def step(content, order=1):
    return f"<step><order>{order}</order>{content}</step>"


@pytest.mark.parametrize("vector", IN_COMMUNITIES, ids=lambda v: v.community)
def test_an_unordered_action_both_ways(vector):
    assert actions_from_data(parsed("actions", vector.xml)) == (vector.action,)
    assert printed("actions", actions_to_data((vector.action,))) == document("actions", vector.xml)


def test_every_action_as_a_step_both_ways():
    content = "".join(step(v.xml, order) for order, v in enumerate(IN_STEPS, 1))
    chain = tuple(Step(order, (v.action,)) for order, v in enumerate(IN_STEPS, 1))
    assert chain_from_data(parsed("chain", content), checked=False) == chain
    assert printed("chain", chain_to_data(chain)) == document("chain", content)
    assert complaints(document("chain", content), modules=MODULES) == ""


def test_the_options_of_a_step():
    content = step("<dependency-chain>7</dependency-chain><crosses-as>false</crosses-as><sample/>")
    chain = (Step(1, (a.Sample(),), 7, crosses_as=False),)
    assert chain_from_data(parsed("chain", content)) == chain
    assert printed("chain", chain_to_data(chain)) == document("chain", content)


@pytest.mark.parametrize(
    ("leaf", "typed", "shown"),
    [
        ("bytes_per_second", "12500000000", {"bytes-per-second": 12499999744}),
        ("bits_per_second", "1e9", {"bytes-per-second": 125000000}),
        ("bits_per_second", "1", {"bytes-per-second": "0.125"}),
        ("packets_per_second", "0.1", {"packets-per-second": "0.1"}),
        ("packets_per_second", "1250000.4", {"packets-per-second": "1250000.375"}),
        ("packets_per_second", "1e-99", {"packets-per-second": "1e-45"}),
        ("bytes_per_second", str(2**64 - 1), {"bytes-per-second": str(2**64)}),
    ],
)
def test_a_rate_shows_as_the_float_that_is_sent(leaf, typed, shown):
    actions = actions_from_data(parsed("actions", xml("rate-limit", **{leaf: typed})))
    assert actions_to_data(actions) == {"rate-limit": shown}
    again = data.read_config(SCHEMA, printed("actions", actions_to_data(actions)).encode())
    assert actions_from_data(again["action-bench:actions"]) == actions


def test_accept_beside_another_action_adds_nothing():
    assert actions_from_data(parsed("actions", "<accept/><sample/>")) == (a.Sample(),)


@pytest.mark.parametrize(
    ("content", "field"),
    [
        (xml("rate-limit", bytes_per_second="1e39"), ("rate-limit", "bytes-per-second")),
        ("<redirect-vrf>65546:65536</redirect-vrf>", ("redirect-vrf",)),
        ("<redirect-vrf>4294967296:1</redirect-vrf>", ("redirect-vrf",)),
        ("<redirect-vrf>192.0.2.256:1</redirect-vrf>", ("redirect-vrf",)),
        ("<redirect-vrf>[2001:db8::9]:65536</redirect-vrf>", ("redirect-vrf",)),
    ],
)
def test_a_value_too_large_is_refused_and_never_cut(content, field):
    with pytest.raises(InvalidRule) as refusal:
        actions_from_data(parsed("actions", content))
    assert refusal.value.field == field


VRF, TO_IP = "<redirect-vrf>1:1</redirect-vrf>", "<redirect-ip>192.0.2.9</redirect-ip>"
RATE = xml("rate-limit", packets_per_second=1)
INDIRECT = xml("redirect-indirection", type="local", id=1)
STOP = xml("chain-operation", on_failure="stop")


@pytest.mark.parametrize(
    ("top", "content"),
    [
        ("actions", "<accept/><discard/>"),
        ("actions", "<discard/>" + VRF),
        ("actions", "<discard/>" + TO_IP),
        ("actions", "<discard/>" + INDIRECT),
        ("actions", "<discard/>" + RATE),
        ("actions", VRF + TO_IP),
        ("actions", TO_IP + INDIRECT),
        ("actions", "<copy/><mirror-ip>192.0.2.9</mirror-ip>"),
        ("actions", RATE + xml("interface-set", as_=1, group=1, direction="both")),
        ("actions", "<rate-limit/>"),
        ("actions", xml("rate-limit", bytes_per_second=1, packets_per_second=1)),
        ("actions", xml("rate-limit", bytes_per_second=1, as_=65536)),
        *[("actions", xml("rate-limit", bytes_per_second=x)) for x in ("0", "0.0", "-1", "nan")],
        ("actions", "<mark-dscp>64</mark-dscp>"),
        ("actions", "<vlan/>"),
        ("actions", xml("vlan", first_operation="pop push")),
        ("actions", "<tpid/>"),
        ("actions", xml("unknown", carrier="community", type=1, value="00")),
        ("actions", "<additional><position>1</position><sample/></additional>"),
        ("chain", ""),
        ("chain", step("")),
        ("chain", step("<sample/>", 65535)),
        ("chain", step("<sample/>", 0)),
        ("chain", step("<sample/>" + STOP, 0)),
        ("chain", step("<discard/>" + VRF)),
    ],
)
def test_the_model_itself_refuses(top, content):
    with pytest.raises(DataError):
        parsed(top, content)
    assert complaints(document(top, content), modules=MODULES)


def test_the_model_takes_what_has_no_conflict():
    actions = "<discard/><sample/><mirror-ip>192.0.2.9</mirror-ip>"
    actions += xml("redirect-indirection", type="local", id=1, copy="true")
    chain = step(STOP, 0) + step(RATE + VRF + "<sample/><continue/><mark-dscp>1</mark-dscp>")
    assert len(actions_from_data(parsed("actions", actions))) == 4
    assert [len(each.actions) for each in chain_from_data(parsed("chain", chain))] == [1, 5]
    both = document("actions", actions) + document("chain", chain)
    assert complaints(both, modules=MODULES) == ""


@pytest.mark.parametrize(
    ("content", "path"),
    [
        (step(VRF) + step(TO_IP, 2), ("c", ("step", 2), "redirect-ip")),
        (step("<redirect-vrf>192.0.2.9:0</redirect-vrf>"), ("c", ("step", 1), "redirect-vrf")),
        (step("<mirror-vrf>1:4294967296</mirror-vrf>"), ("c", ("step", 1), "mirror-vrf")),
    ],
)
def test_a_fault_in_a_chain_names_its_step(content, path):
    with pytest.raises(DataError) as refusal:
        chain_from_data(parsed("chain", content), ("c",))
    assert refusal.value.path == path


def test_state_shows_whatever_a_neighbour_sends():
    odd = [
        a.ByteRate(rate=float("inf")),
        a.Unknown(a.Carrier.COMMUNITY, 0x8F77, bytes(6)),
        a.Unknown(a.Carrier.CONTAINER, 2, b""),
        a.Vlan(a.VlanOperation.POP | a.VlanOperation.PUSH),
        a.Vlan(),
        a.Tpid(),
    ]
    received = rule(
        *canonical([*odd, *(vector.action for vector in IN_COMMUNITIES)]),
        chain=(Step(2**32 - 1, canonical(vector.action for vector in IN_STEPS)),),
    )
    node = {"actions": actions_to_data(received.actions), **chain_to_data(received.chain)}
    text = printed("received", node | effective_actions_to_data(received))
    assert complaints(text, modules=MODULES) == ""
    again = data.read_config(SCHEMA, text.encode())["action-bench:received"]
    assert actions_from_data(again["actions"]) == received.actions
    assert chain_from_data(again, checked=False) == received.chain
    assert any("only one place" in reason for reason in again["action-conflict"])


def test_containers_of_one_order_show_as_one_step():
    chain = (Step(5, (a.Accept(),)), Step(5, (a.Discard(), a.MarkDscp(1)), 7))
    text = printed("received", chain_to_data(chain))
    assert complaints(text, modules=MODULES) == ""
    assert all(part in text for part in ("<accept/>", "<discard/>", "<dependency-chain>7<"))


def test_state_shows_the_effective_order():
    node = effective_actions_to_data(rule(a.Sample(), chain=(Step(10, (a.MarkDscp(1),), 7),)))
    assert list(node["effective-action"].values()) == [
        {"position": 1, "order": 0, "source": "default", "chain-operation": {"on-failure": "stop"}},
        {
            "position": 2,
            "order": 10,
            "source": "action-chain",
            "mark-dscp": 1,
            "dependency-chain": 7,
        },
        {"position": 3, "order": 32768, "source": "extended-community", "sample": True},
    ]


def test_the_model_and_the_tables_agree():
    settings = SCHEMA.root.children["action-bench:settings"]
    defaults = settings.with_defaults({})
    assert settings_from_data(defaults) == DEFAULT_SETTINGS
    assert CodePoints(*(defaults[leaf_name(f.name)] for f in fields(CodePoints))) == CodePoints()
    overrides = settings.children["profile-overrides"].children
    assert set(overrides) == {leaf_name(field.name) for field in fields(Profile)}
    names = "".join(f"<action>{kind.name}</action>" for kind in KINDS)
    for name in PRESETS:
        content = f"<profile-overrides><unsupported-actions>{names}</unsupported-actions>"
        node = parsed("settings", f"<profile>{name}</profile>{content}</profile-overrides>")
        assert len(profile_from_data(node).unsupported_actions) == len(KINDS)


def test_settings():
    node = {"extended-community-order": 5, "fsv2-default-action": "accept"}
    assert settings_from_data(node) == ActionSettings(5, a.Accept())


def test_a_neighbour_overrides_its_group_and_the_preset():
    group = {"profile": "gobgp", "profile-overrides": {"max-terms": 3, "max-nlri-length": 100}}
    own = {
        "profile-overrides": {"max-terms": 9, "redirect-ip": "next-hop", "unsupported-actions": {}}
    }
    profile = profile_from_data(group, own)
    assert (profile.max_terms, profile.max_nlri_length) == (9, 100)
    assert profile.redirect_ip is RedirectIpForm.NEXT_HOP
    assert not profile.unsupported_actions and not profile.zero_hold_time
    assert profile_from_data({}) is STANDARD


def test_code_points():
    assert codepoints_from_data(None) == DEFAULT_CODEPOINTS
    swapped = codepoints_from_data({"fsv2-safi": 242, "fsv2-vpn-safi": 241})
    assert swapped == CodePoints(fsv2_safi=242, fsv2_vpn_safi=241)


@pytest.mark.parametrize(
    ("leaf", "number"),
    [
        ("fsv2-safi", 133),
        ("fsv2-safi", 242),
        ("fsv2-capability", 65),
        ("vlan-community", 0x8006),
        ("vlan-community", 0x8F17),
        ("associated-gateway-sub-tlv", 64),
    ],
)
def test_a_code_point_in_use_is_refused(leaf, number):
    with pytest.raises(DataError, match="already in use") as refusal:
        codepoints_from_data({leaf: number}, ("code-points",))
    assert refusal.value.path == ("code-points", leaf)
