"""What a tenant's rules may be, and what the operator may configure."""

import time
from datetime import UTC, datetime

import pytest

from bgp_bridge.northbound.backend import Bridge
from bgp_bridge.northbound.tenants import holdings
from nc_server.data import read_config
from nc_server.errors import DataError
from nc_server.offline import check
from tests.support.accounts import deny, nacm, permit, user, users, write_key
from tests.support.node import deleted, flowspec, leaves, rule
from tests.support.tenants import FS, chain, chained, rule_names, tenant, tenants, text_of
from tests.support.tools import ROOT
from tests.support.toy_server import ToyServer, edit_config, texts
from tests.support.yanglint import complaints

HOST = "203.0.113.7/32"


def place(error):
    """The last step of a refusal's path."""
    return error.element.findtext("{*}error-path").rpartition(":")[2]


def matching(match):
    return f"<rule><name>acme/x</name><match>{match}</match><actions><discard/></actions></rule>"


def tunnel(outer, inner):
    def header(prefix):
        return f"<ipv4>{leaves(destination_prefix=prefix)}</ipv4>"

    vxlan = "<vxlan><vni>5</vni></vxlan>"
    sides = f"<outer>{header(outer)}</outer>{vxlan}<inner>{header(inner)}</inner>"
    return matching(f"<tunnel>{sides}</tunnel>").replace(
        "<match>", "<route-distinguisher>1:1</route-distinguisher><match>"
    )


def moment(seconds):
    return datetime.fromtimestamp(time.time() + seconds, UTC).isoformat(timespec="seconds")


def test_a_rule_past_a_limit_is_refused_at_its_leaf_whoever_writes_it(admin, ann):
    admin.edit(tenants(tenant("acme", highest_order=1999)))
    offset = "<destination-offset>8</destination-offset>"
    cases = [
        (rule("acme/x", "198.51.100.7/32"), "destination-prefix"),
        (rule("acme/x", "203.0.112.0/23"), "destination-prefix"),
        (rule("acme/x", "2001:db8::/32"), "destination-prefix"),
        (rule("acme/x", "::cb00:7107/128"), "destination-prefix"),
        (rule("acme/x", "2001:db8:ac::/48", match=offset), "destination-offset"),
        (matching(f"<ipv4>{leaves(source_prefix=HOST)}</ipv4>"), "match"),
        (matching("<l2><vlan-id>5</vlan-id></l2>"), "match"),
        (tunnel("198.51.100.7/32", HOST), "destination-prefix"),
        (rule("acme/x", HOST, order=999), "order"),
        (rule("acme/x", HOST, order=2000), "order"),
        (rule("acme/x", HOST, "<accept/>"), "accept"),
        (rule("acme/x", HOST, "<discard/><sample/>"), "sample"),
        (rule("acme/x", HOST, route_distinguisher="1:1"), "route-distinguisher"),
        (rule("acme/x", HOST, route_target="1:1"), "route-target"),
        (chain("acme/c", "<mark-dscp>46</mark-dscp>"), "mark-dscp"),
    ]
    for entry, leaf in cases:
        for client in (ann, admin):
            error = client.refusal(edit_config(flowspec(entry)))
            assert (texts(error.element, "error-app-tag"), place(error)) == (["tenant-limit"], leaf)
    edges = rule("acme/a", "203.0.113.0/24", order=1999), rule("acme/b", "2001:db8:ac:1::/64")
    ann.edit(flowspec(*edges, chain("acme/c"), chained("acme/c", HOST, "acme/c")))
    assert rule_names(admin) == ["acme/a", "acme/b", "acme/c"]


def test_a_redirect_goes_only_where_it_is_allowed(admin, ann):
    actions = ["redirect-vrf", "redirect-ip", "mirror-ip"]
    where = {"allowed_vrf": "65001:9", "allowed_next_hop": "192.0.2.9"}
    admin.edit(tenants(tenant("acme", allowed_action=actions, **where)))
    for action, good, bad in [
        ("redirect-vrf", "65001:9", "65001:8"),
        ("redirect-ip", "192.0.2.9", "192.0.2.8"),
        ("mirror-ip", "192.0.2.9", "192.0.2.8"),
    ]:
        ann.edit(flowspec(rule("acme/x", HOST, leaves(**{action: good}))))
        error = ann.refusal(edit_config(flowspec(rule("acme/x", HOST, leaves(**{action: bad})))))
        assert (place(error), good in error.message) == (action, True)


def test_a_tenant_in_a_vpn_stays_in_it_and_may_share_addresses(admin, ann):
    def vpn(number, target):
        return f"<vpn>{leaves(route_distinguisher=f'1:{number}', route_target=target)}</vpn>"

    admin.edit(tenants(tenant("acme", vpn(1, "1:1"))))
    for clash in (vpn(1, "1:2"), vpn(2, "1:1")):
        error = admin.refusal(edit_config(tenants(tenant("rival", clash, prefix=HOST))))
        assert "overlaps 203.0.113.0/24 of tenant 'acme'" in error.message
    admin.edit(tenants(tenant("rival", vpn(2, "1:2"), prefix=HOST)))
    for distinguisher, targets in [
        ("1:2", "1:1"),
        (None, None),
        ("1:1", ["1:1", "1:2"]),
        ("1:1", None),
    ]:
        entry = rule("acme/x", HOST, route_distinguisher=distinguisher, route_target=targets)
        assert "a rule of tenant 'acme' needs" in ann.refusal(edit_config(flowspec(entry))).message
    ann.edit(flowspec(rule("acme/x", HOST, route_distinguisher="0:1:1", route_target="1:1")))


def test_the_longest_lifetime(admin, ann):
    admin.edit(tenants(tenant("acme", max_lifetime=3600)))
    for times in (
        {},
        {"expires_at": moment(4000)},
        {"starts_at": moment(1000), "expires_at": moment(5000)},
    ):
        error = ann.refusal(edit_config(flowspec(rule("acme/x", HOST, **times))))
        assert (place(error), "3600 seconds" in error.message) == ("expires-at", True)
    ann.edit(flowspec(rule("acme/x", HOST, starts_at=moment(-9000), expires_at=moment(3600))))
    ann.edit(flowspec(rule("acme/x", HOST, starts_at=moment(1000), expires_at=moment(4500))))


def test_the_number_of_rules_and_the_size_of_the_candidate(admin, ann, bob):
    admin.edit(tenants(tenant("acme", max_rules=2)))
    rules = [rule(f"acme/{n}", f"203.0.113.{n}/32") for n in range(5)]
    bob.edit(flowspec(*(rule(f"rival/{n}", f"198.51.100.{n}/32") for n in range(5))))
    ann.edit(flowspec(*rules[:2]))
    assert ann.refusal(edit_config(flowspec(rules[2]))).tag == "resource-denied"
    chains = flowspec(*(chain(f"acme/{n}") for n in range(3)))
    assert ann.refusal(edit_config(chains)).tag == "resource-denied"
    ann.edit(flowspec(*rules[2:4]), "candidate")
    assert ann.refusal(edit_config(flowspec(rules[4]), "candidate")).tag == "resource-denied"
    assert ann.refusal("<commit/>").tag == "resource-denied"
    ann.edit(flowspec(*(deleted("rule", name=f"acme/{n}") for n in (0, 1))), "candidate")
    ann.call("<commit/>")
    assert rule_names(ann) == ["acme/2", "acme/3"]
    assert texts(admin.get(tenants()), "rules") == ["2", "5"]
    own = ann.get('<tenancy xmlns="urn:flowconf:tenants"/>')
    assert [texts(own, leaf) for leaf in ("name", "max-rules", "rules")] == [["acme"], ["2"], ["2"]]


def test_limits_cannot_be_tightened_past_a_rule_that_is_there(admin, ann):
    ann.edit(flowspec(rule("acme/x", HOST)))
    for limit in ({"lowest_order": 2000}, {"max_lifetime": 60}, {"allowed_action": "sample"}):
        error = admin.refusal(edit_config(tenants(tenant("acme", **limit))))
        assert "acme/x" in error.element.findtext("{*}error-path")
    moved = tenants(tenant("acme", operation="replace", user=["ann", "amy"], prefix="192.0.2.0/24"))
    assert place(admin.refusal(edit_config(moved))) == "destination-prefix"
    admin.edit(moved + flowspec(deleted("rule", name="acme/x")))


def test_a_new_tenant_takes_over_the_names_that_are_its_own(admin, log_in):
    admin.edit(flowspec(chain("new/c"), rule("new/x", "192.0.2.1/32")))
    admin.edit(flowspec(chained("ours", "192.0.2.2/32", "new/c")))
    new = tenants(tenant("new", user="eve", prefix="192.0.2.0/24"))
    assert "the same tenant" in admin.refusal(edit_config(new)).message
    admin.edit(new + flowspec(deleted("rule", name="ours")))
    assert rule_names(log_in("eve")) == ["new/x"]
    for entry in (chained("ours", HOST, "new/c"), chained("acme/x", HOST, "new/c")):
        assert "the same tenant" in admin.refusal(edit_config(flowspec(entry))).message


def test_a_configuration_that_would_open_a_boundary_is_refused(admin):
    for config, cause in [
        (tenants(tenant("rival", prefix="203.0.113.128/25")), "overlaps 203.0.113.0/24"),
        (tenants(tenant("rival", prefix="2001:db8::/32")), "overlaps 2001:db8::/32"),
        (tenants(tenant("rival", prefix="192.0.2.1/25")), "host bits"),
        (tenants(tenant("rival", user="ann")), "belongs to tenant 'acme'"),
        (tenants(tenant("rival", user="eev")), "there is no user 'eev'"),
        (tenants(tenant("rival", user="admin")), "cannot be confined"),
        (tenants(tenant("rival", lowest_order=5, highest_order=4)), "above the highest"),
        (tenants(tenant("rival", operation="delete")), "user 'bob' could read every rule"),
    ]:
        assert cause in admin.refusal(edit_config(config)).message
    admin.edit(
        tenants(tenant("rival", operation="delete")) + users(user("bob", operation="delete"))
    )


def test_a_group_is_confined_and_access_rules_narrow_a_tenant(admin, ann, log_in):
    admin.edit(flowspec(rule("acme/x", HOST), rule("ours", "192.0.2.1/32")))
    read_only = nacm(deny("create update delete"), members=["eve"], read_default="deny")
    admin.edit(read_only + tenants(tenant("acme", group="staff")))
    eve, removal = log_in("eve"), edit_config(flowspec(deleted("rule", name="acme/x")))
    assert rule_names(eve) == ["acme/x"]
    assert eve.refusal(removal).tag == "access-denied"
    admin.edit(nacm(members=["eve"], enable_nacm="false"))
    assert rule_names(eve) == ["acme/x"]
    ann.call(removal)


def test_managing_rules_does_not_include_lifting_the_guards(admin, log_in):
    eve, wide = log_in("eve"), flowspec(rule("wide", "10.0.0.0/8", override_guards="true"))
    floor = flowspec("<guards><prefix-floor><ipv4>1</ipv4></prefix-floor></guards>")
    module, rules = permit(module_name="flowconf-flowspec"), "/flowconf-flowspec:flowspec"
    for broad in (module, permit(path=rules)):
        admin.edit(nacm(broad, members=["eve"]))
        assert [eve.refusal(edit_config(each)).tag for each in (wide, floor)] == [
            "access-denied"
        ] * 2
        admin.edit(wide)
        eve.edit(flowspec(deleted("rule", name="wide")))
    admin.edit(nacm(module, permit(path=f"{rules}/rule/override-guards"), members=["eve"]))
    eve.edit(wide)
    admin.edit(nacm(permit(), members=["eve"]))
    eve.edit(floor)


def test_a_tenant_is_confined_after_a_restart(tmp_path):
    acme = tenants(tenant("acme", user="ann", prefix=HOST))
    with ToyServer(tmp_path, Bridge()) as first:
        rules = flowspec(rule("acme/x", HOST), rule("ours", "192.0.2.1/32"))
        first.raw().edit(users(user("ann", key=write_key(tmp_path / "ann"))) + acme + rules)
    with ToyServer(tmp_path, Bridge()) as second:
        assert rule_names(second.raw(user="ann", key=tmp_path / "ann")) == ["acme/x"]


def test_a_tenants_work_costs_what_it_changes(admin, ann, monkeypatch):
    owner_of, looks = holdings.owner_of, []
    monkeypatch.setattr(holdings, "owner_of", lambda name: looks.append(name) or owner_of(name))
    admin.edit(tenants(tenant("acme", max_rules=1000)))
    costs = []
    for size in (10, 250):
        own = (rule(f"acme/{n}", f"203.0.113.{n}/32") for n in range(size))
        admin.edit(flowspec(*own, *(rule(f"r{n}", f"192.0.2.{n}/32") for n in range(size))))
        looks.clear()
        ann.edit(flowspec(rule(f"acme/new{size}", f"2001:db8:ac::{size}/128")), "candidate")
        ann.call("<commit/>")
        assert texts(ann.get(flowspec("<rule><name>acme/1</name></rule>")), "name") == ["acme/1"]
        costs.append(len(looks))
    assert 0 < costs[0] == costs[1] < 10


def test_the_example_is_valid_and_is_checked_offline(server):
    schema, example = server.server.schema, (ROOT / "examples/tenants/acme.xml").read_text()
    check(schema, Bridge(), read_config(schema, example.encode()))
    assert complaints(example[example.index("<tenants") : example.index("</config>")]) == ""
    endless = example.replace("</config>", f"{flowspec(rule('acme/x', HOST))}</config>")
    endless = endless.replace(' nc:operation="replace"', "")
    with pytest.raises(DataError, match="at most 86400 seconds"):
        check(schema, Bridge(), read_config(schema, endless.encode()))


def test_what_a_tenant_reads_is_valid(ann):
    ann.edit(flowspec(rule("acme/x", HOST)))
    data = ann.get(f'<flowspec xmlns="{FS}"/><tenancy xmlns="urn:flowconf:tenants"/>')
    assert len(data) == 2
    assert complaints("".join(map(text_of, data)), "get") == ""
