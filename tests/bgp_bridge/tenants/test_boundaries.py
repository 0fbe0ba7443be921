"""Over NETCONF, a tenant neither changes nor learns of anybody else's rules."""

import re
from contextlib import suppress
from urllib.parse import unquote

import paramiko
import pytest

from nc_server.errors import DataError
from tests.support import subscriptions as sub
from tests.support.accounts import nacm, permit
from tests.support.curl import Curl, restconf
from tests.support.node import BASE, bgp, deleted, flowspec, leaves, rule
from tests.support.ports import free_port
from tests.support.tenants import (
    FS,
    SERVER,
    chain,
    chained,
    history,
    rule_names,
    tenant,
    tenants,
    text_of,
)
from tests.support.toy_server import RefusedError, edit_config, texts
from tests.support.waiting import wait_for

HOST, THEIRS = "203.0.113.7/32", "198.51.100.7/32"
ACME = rule("acme/ntp", HOST, order=1500), chain("acme/c")
FOREIGN = (
    rule("rival/secret", THEIRS),
    chain("rival/secret"),
    chained("rival/chained", "198.51.100.8/32", "rival/secret"),
    rule("secret", "203.0.113.0/24", order=10, match="<protocol>udp</protocol>"),
    rule("acme", "192.0.2.1/32"),
    rule("acme2/secret", "192.0.2.2/32"),
    "<fsv1-start-order>77</fsv1-start-order>",
)
OWN, OTHERS, ALL = flowspec(*ACME), flowspec(*FOREIGN), flowspec(*ACME, *FOREIGN)
NMDA = 'xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-nmda"'
LOCK = "<{0}><target><{1}/></target></{0}>".format


def get_data(datastore, more=""):
    where = f'<datastore xmlns:ds="{sub.DS}">ds:{datastore}</datastore>'
    selection = f'<subtree-filter><flowspec xmlns="{FS}"/></subtree-filter>'
    return f"<get-data {NMDA}>{where}{selection}{more}</get-data>"


def xpath(select):
    return f'<get><filter type="xpath" select="{select}"/></get>'


def explain(destination):
    packet = leaves(destination=destination, source="192.0.2.99", protocol="udp")
    return f'<explain xmlns="urn:flowconf:explain"><packet>{packet}</packet></explain>'


def adopt(key):
    entry = f"<filter><id>{key}</id><adopt><name>acme/adopted</name></adopt></filter>"
    target = flowspec(f"<filters>{entry}</filters>")
    return f'<action xmlns="urn:ietf:params:xml:ns:yang:1">{target}</action>'


def add_rule(name, to, duration=60, more="<actions><discard/></actions>"):
    match = f"<match><ipv4>{leaves(destination_prefix=to)}</ipv4></match>"
    return f'<add-rule xmlns="{FS}">{leaves(name=name, duration=duration)}{match}{more}</add-rule>'


def answer(client, request):
    try:
        return text_of(client.call(request))
    except RefusedError as error:
        return text_of(error.reply)


def requests(filter_id):
    """All that a tenant could try. It leaves the tenant's rules as they were."""
    yield from (get_data(name) for name in ("running", "candidate", "intended", "operational"))
    yield get_data("operational", "<with-origin/>")
    yield "<get-config><source><running/></source></get-config>"
    for content in (
        "<rule><name>rival/secret</name></rule>",
        "<rule><order>10</order></rule>",
        "<fsv1-start-order>77</fsv1-start-order><rule/>",
        "<filters><filter><position>1</position></filter></filters>",
        f"<filters><filter><id>{filter_id}</id></filter></filters>",
    ):
        yield f"<get><filter>{flowspec(content)}</filter></get>"
    yield xpath("/flowspec[count(rule) > 1 or count(filters/filter) > 1]")
    yield xpath("/flowspec/rule[last()]/name | /flowspec/rule[1]/name")
    yield xpath("/flowspec/rule[../rule/name = 'secret']")
    yield xpath("/tenants | /tenancy")
    yield from (explain(address) for address in ("198.51.100.7", "203.0.113.7", "203.0.113.8"))
    yield adopt(filter_id)
    yield from (add_rule(name, THEIRS) for name in ("rival/secret", "acme/copy"))
    yield add_rule("acme/x", HOST, more="<action-chain>rival/secret</action-chain>")
    edits = [
        *(
            f'<{kind} xmlns:nc="{BASE}" nc:operation="{operation}"><name>{name}</name></{kind}>'
            for kind in ("rule", "action-chain")
            for name in ("rival/secret", "acme")
            for operation in ("create", "merge", "replace", "delete", "remove")
        ),
        rule("rival/secret", THEIRS),
        rule("acme/copy", THEIRS),
        chained("acme/x", HOST, "rival/secret"),
        rule("acme/x", HOST, extra="<advertise-to><neighbor>192.0.2.1</neighbor></advertise-to>"),
        rule("acme/x", HOST, override_guards="true"),
        "<fsv1-start-order>77</fsv1-start-order>",
        "<guards><protected-prefix>192.0.2.0/24</protected-prefix></guards>",
    ]
    carry_on = "<error-option>continue-on-error</error-option>"
    for edit in map(flowspec, edits):
        yield edit_config(edit)
        yield edit_config(edit, options=carry_on)
    yield edit_config(flowspec(rule("acme/copy", THEIRS)), "candidate")
    yield from (f'<preview xmlns="{FS}"/>', history("compare"), "<commit/>", "<discard-changes/>")
    source = f"<source><config>{OWN}</config></source>".replace(' nc:operation="replace"', "")
    yield f"<copy-config><target><running/></target>{source}</copy-config>"
    yield edit_config(OWN, options="<default-operation>replace</default-operation>")
    yield edit_config(f'<flowspec xmlns="{FS}" xmlns:nc="{BASE}" nc:operation="delete"/>')
    yield edit_config(OWN.replace(">", f' xmlns:nc="{BASE}" nc:operation="create">', 1))


def test_every_answer_is_the_same_with_and_without_the_rules_of_others(admin, ann):
    admin.edit(ALL)
    whole = text_of(admin.config(subtree=flowspec()))
    filter_id = texts(admin.call(xpath("//filter[path/rule='rival/secret']/id")), "id")[0]
    crowded = [answer(ann, request) for request in requests(filter_id)]
    assert text_of(admin.config(subtree=flowspec())) == whole
    admin.edit(OWN.replace(">", f' xmlns:nc="{BASE}" nc:operation="replace">', 1))
    assert rule_names(admin) == ["acme/ntp"]
    for request, earlier in zip(requests(filter_id), crowded, strict=True):
        assert answer(ann, request) == earlier, request
    assert "<position>1</position><family" in crowded[3]
    assert sum("<rule>acme/ntp</rule>" in each for each in crowded) >= 3
    assert [each for each in crowded if "internal error" in each] == []
    assert all("<ok/>" in each for each in crowded[-5:])


def test_nothing_else_on_the_node_can_be_read(admin, ann):
    admin.edit(ALL + bgp(leaves(**{"as": 65001}, router_id="192.0.2.1")))
    data = ann.call("<get/>")[0]
    inside = {
        top.tag.partition("}")[2]: {each.tag.partition("}")[2] for each in top} for top in data
    }
    public = {"yang-library", "modules-state", "streams", "netconf", "restconf-state", "server"}
    assert inside.keys() - public == {"flowspec", "tenancy", "netconf-state"}
    assert inside["netconf-state"] == {"capabilities", "schemas"}
    assert inside["flowspec"] == {"rule", "action-chain", "filters"}
    assert inside.get("server", set()) <= {"history"}
    assert not re.search("rival|secret", text_of(data))


def test_each_operation_is_closed_unless_it_is_known_to_be_safe(server, ann):
    service = server.server.service
    client = server.server.endpoint.sessions[ann.session_id].client
    permitted = set()
    for node in server.server.endpoint.rpcs.values():
        with suppress(DataError):
            service.access.check_operation(client, node, (node.member,))
            permitted.add(node.name)
    assert permitted == {
        *("get", "get-config", "get-data", "get-schema", "edit-config", "edit-data", "copy-config"),
        *("validate", "commit", "discard-changes", "lock", "unlock", "close-session"),
        *("catch-up", "keep-own-settings"),
        *("compare", "get-commit", "rollback", "encode-rule", "decode-nlri", "preview", "explain"),
        "add-rule",
        *(f"{verb}-subscription" for verb in ("create", "establish", "modify", "delete", "resync")),
    }


def test_a_refusal_says_what_the_tenant_may_write(ann):
    error = ann.refusal(edit_config(flowspec(rule("ntp", HOST))))
    assert (error.tag, error.message[-25:]) == ("access-denied", " names start with 'acme/'")
    for config in (tenants(tenant("acme", max_rules=999)), bgp()):
        assert ann.refusal(edit_config(config)).tag == "access-denied"


def test_a_rule_that_the_operator_has_added_to_can_only_be_deleted(admin, ann):
    admin.edit(flowspec(rule("acme/x", HOST, local_preference=200)))
    wider = "<match><ipv4><destination-prefix>203.0.113.0/24</destination-prefix></ipv4></match>"
    error = ann.refusal(edit_config(flowspec(f"<rule><name>acme/x</name>{wider}</rule>")))
    assert (
        str(error) == "access-denied: only the operator may write a rule that has local-preference"
    )
    ann.edit(flowspec(deleted("rule", name="acme/x")))


def test_a_tenant_cannot_lift_a_guard_whatever_the_access_rules(admin, ann):
    guards = f"<guards>{leaves(protected_prefix=HOST)}</guards>"
    admin.edit(flowspec(guards) + nacm(permit()))
    assert "guard" in ann.refusal(edit_config(flowspec(rule("acme/x", HOST)))).message
    for leaf in ("override-guards", "allow-reordering"):
        error = ann.refusal(edit_config(flowspec(rule("acme/x", HOST, **{leaf: "true"}))))
        assert str(error) == f"access-denied: only the operator may write a rule that has {leaf}"


def test_a_rule_for_a_duration_is_held_to_the_limits(admin, ann):
    admin.edit(tenants(tenant("acme", max_lifetime=600)))
    assert "at most 600 seconds" in ann.refusal(add_rule("acme/x", HOST, 700)).message
    replies = [ann.call(add_rule("acme/x", HOST, seconds)) for seconds in (60, 600)]
    assert [texts(reply, "extended") for reply in replies] == [["false"], ["true"]]
    assert rule_names(admin) == ["acme/x"]


def test_explain_follows_the_data_planes_rule_zero(admin, ann):
    for setting, verdict in (("permit", "accept"), ("deny", "discard")):
        admin.edit(flowspec(f"<dataplane>{leaves(rule_zero=setting)}</dataplane>"))
        for client in (admin, ann):
            assert texts(client.call(explain("203.0.113.7")), "verdict")[0] == verdict


def test_restconf_answers_the_same_with_and_without_the_rules_of_others(server, admin):
    port, data = free_port(), "/restconf/data/flowconf-flowspec:flowspec"
    admin.edit(ALL + restconf(port))
    curl = wait_for(lambda: listening(server, port))
    theirs, entry = f"{data}/rule=rival%2Fsecret", {"name": "rival/secret", "order": 1000}
    calls = [
        ("GET", data),
        ("GET", theirs),
        ("GET", f"{theirs}/status"),
        ("DELETE", theirs),
        ("PATCH", theirs, {"flowconf-flowspec:rule": [entry]}),
        ("POST", data, {"flowconf-flowspec:rule": [entry]}),
        ("PUT", data, OWN.replace(' nc:operation="replace"', "")),
    ]
    crowded = [(reply.status, reply.text) for reply in (curl(*call) for call in calls)]
    assert [status for status, _ in crowded] == [200, 404, 404, 403, 403, 403, 204]
    assert "rival/secret" in rule_names(admin)
    admin.edit(OWN.replace(">", f' xmlns:nc="{BASE}" nc:operation="replace">', 1))
    assert [(reply.status, reply.text) for reply in (curl(*call) for call in calls)] == crowded


def listening(server, port):
    with suppress(ConnectionError):
        curl = Curl(port, server.state_dir, "ann")
        return curl.get("/restconf") and curl


def test_a_clash_with_the_operators_rule_does_not_name_it(admin, ann):
    admin.edit(flowspec(rule("secret", HOST)))
    error = ann.refusal(edit_config(flowspec(rule("acme/x", HOST))))
    assert error.message.startswith("duplicate of another rule")


def test_the_candidate_is_the_tenants_own(admin, ann, bob, log_in):
    admin.edit(flowspec(rule("ours", "192.0.2.1/32")), "candidate")
    for client, entry in ((ann, rule("acme/x", HOST)), (bob, rule("rival/x", THEIRS))):
        client.call(LOCK("lock", "candidate"))
        client.edit(flowspec(entry), "candidate")
    amy = log_in("amy")
    assert [rule_names(each, "candidate") for each in (admin, amy, bob)] == [
        *(["ours"], ["acme/x"], ["rival/x"])
    ]
    assert amy.refusal("<discard-changes/>").tag == "in-use"
    ann.call("<commit/>")
    assert rule_names(admin) == ["acme/x"]
    bob.call("<close-session/>")
    assert rule_names(log_in("bob"), "candidate") == []
    admin.call("<commit/>")
    assert rule_names(admin) == ["acme/x", "ours"]


def test_a_tenant_cannot_hold_up_anybody_else(admin, ann, bob, log_in):
    ann.call(LOCK("lock", "running"))
    assert log_in("amy").refusal(edit_config(OWN)).tag == "in-use"
    bob.edit(flowspec(rule("rival/x", THEIRS)))
    admin.call(LOCK("lock", "running"))
    assert ann.refusal(edit_config(OWN)).tag == "in-use"
    assert bob.refusal(LOCK("lock", "running")).tag == "lock-denied"
    admin.call(LOCK("unlock", "running"))
    assert "hold up" in ann.refusal("<commit><confirmed/></commit>").message
    admin.edit(OWN, "candidate")
    admin.call("<commit><confirmed/><persist>p</persist></commit>")
    for request in (
        "<commit><persist-id>p</persist-id></commit>",
        "<cancel-commit><persist-id>p</persist-id></cancel-commit>",
        f"<kill-session><session-id>{admin.session_id}</session-id></kill-session>",
    ):
        assert ann.refusal(request).tag == "access-denied"
    assert ann.refusal("<commit/>").tag == "in-use"
    admin.call("<cancel-commit><persist-id>p</persist-id></cancel-commit>")


def test_a_tenant_cannot_take_all_sessions_or_subscriptions(server, admin, ann, log_in):
    limits = leaves(max_sessions=16, max_subscriptions=8)
    admin.edit(f'<server xmlns="{SERVER}"><limits>{limits}</limits></server>')
    amy, stream = log_in("amy"), sub.request("establish", "<stream>NETCONF</stream>")
    with pytest.raises(paramiko.ChannelException):
        log_in("ann")
    ann.call(stream)
    assert "their share" in amy.refusal(stream).message
    for client in (log_in("bob"), server.raw(), admin):
        client.call(stream)


def test_the_history_is_the_tenants_own(admin, ann, bob, log_in):
    def commit(client, config, comment):
        client.edit(config, options=f'<comment xmlns="{SERVER}">{comment}</comment>')
        return int(texts(admin.get(commits), "number")[-1])

    commits = f'<server xmlns="{SERVER}"><history><commit/></history></server>'
    first = commit(ann, OWN, "first")
    mixed = commit(admin, flowspec(*FOREIGN, rule("acme/gift", "203.0.113.9/32")), "secret")
    second = commit(log_in("amy"), flowspec(deleted("rule", name="acme/ntp")), "by amy")
    foreign = commit(bob, flowspec(deleted("rule", name="rival/secret")), "secret")
    listed = ann.get(commits)
    assert texts(listed, "number")[-2:] == [str(first), str(second)]
    assert texts(listed, "comment")[-1] == "first"
    assert set(texts(listed, "user")) == {"ann", "amy"}

    def changed(operation, **number):
        paths = texts(ann.call(history(operation, **number)), "path")
        return [re.search("'(.*)'", path)[1] for path in paths]

    assert changed("get-commit") == ["acme/ntp"]
    assert changed("get-commit", number=mixed) == ["acme/gift"]
    assert changed("get-commit", number=foreign) == []
    assert changed("compare", number=first) == ["acme/gift", "acme/ntp"]
    others = [name for name in rule_names(admin) if not name.startswith("acme/")]
    ann.call(history("rollback"))
    assert rule_names(ann) == ["acme/gift", "acme/ntp"]
    ann.call(history("rollback", number=first - 1))
    assert rule_names(admin) == others


@pytest.mark.parametrize(
    "subscription",
    [
        sub.create(),
        sub.request("establish", "<stream>NETCONF</stream>"),
        sub.request("establish", sub.selecting("/*") + sub.on_change()),
        sub.request("establish", sub.selecting("/*", "running") + sub.on_change()),
        sub.request("establish", sub.selecting(flowspec()) + sub.periodic(10)),
    ],
    ids=["rfc5277", "stream", "on-change", "on-change-running", "periodic"],
)
def test_a_subscriber_hears_only_of_its_own(admin, ann, log_in, subscription):
    ann.call(subscription)
    admin.edit(OTHERS, "candidate")
    admin.call("<commit><confirmed/></commit>")
    admin.call("<commit/>")
    log_in("bob").edit(flowspec(deleted("rule", name="rival/secret")))
    admin.edit(flowspec(*ACME, rule("secret2", "192.0.2.3/32")))
    heard = [ann.notification()]
    while "acme/ntp" not in unquote(text_of(heard[-1])):
        heard.append(ann.notification())
    assert {sub.name_of(each) for each in heard[:-1]} <= {"push-update"}
    if sub.name_of(heard[-1]) == "netconf-config-change":
        heard.append(ann.notification())
        assert sub.name_of(heard[-1]) == "rule-status-changed"
    assert not re.search("rival|secret|bob|198.51|fsv1-start", "".join(map(text_of, heard)))


def test_a_session_ends_when_its_user_changes_tenant(admin, ann, bob, log_in):
    ann.call(sub.create())
    ann.call(LOCK("lock", "candidate"))
    eve = log_in("eve")
    moved = (
        tenant("rival", user=["ann", "eve"]),
        tenant("acme", deleted("user").replace("><", ">ann<")),
    )
    admin.edit(tenants(*moved) + OTHERS)
    for client in (ann, eve):
        with pytest.raises(EOFError):
            client.receive()
    log_in("amy").call(LOCK("lock", "candidate"))
    assert rule_names(log_in("ann")) == rule_names(bob) == ["rival/chained", "rival/secret"]
