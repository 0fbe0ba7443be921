"""Rules for a duration, across restarts and steps of the clock; and who may override a guard."""

import re
from datetime import datetime

import pytest

from tests.support.accounts import nacm, permit, user, users, write_key
from tests.support.node import deleted, flowspec, leaves, rule
from tests.support.packets import el
from tests.support.tools import ROOT
from tests.support.toy_server import edit_config, texts
from tests.support.waiting import wait_for

HOUR = 3600
SUBSCRIBE = '<create-subscription xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0"/>'


def add_rule(duration, to="203.0.113.7/32", actions="<discard/>", **nodes):
    match = el("match", el("ipv6" if ":" in to else "ipv4", destination_prefix=to))
    body = leaves(name="a", duration=duration, **nodes) + match + el("actions", actions)
    return f'<add-rule xmlns="urn:flowconf:flowspec">{body}</add-rule>'


def added(client, *arguments, **nodes):
    reply = client.call(add_rule(*arguments, **nodes))
    ends = datetime.fromisoformat(reply.findtext("{*}expires-at")).timestamp()
    return ends, reply.findtext("{*}extended") == "true"


def state(client):
    return client.get(flowspec("<rule><status><state/></status></rule>")).findtext(".//{*}state")


def stored(client):
    entry = client.config(subtree=flowspec()).find("*/{*}rule")
    leaves_ = () if entry is None else (each for each in entry.iter() if not len(each))
    return {each.tag.rpartition("}")[2]: each.text for each in leaves_}


def test_one_call_adds_a_rule_and_stores_nothing_that_was_not_given(admin, clock):
    before = clock.time()
    ends, extended = added(admin, HOUR, "2001:db8::7/128")
    assert before + HOUR <= ends <= clock.time() + HOUR + 1
    assert (extended, state(admin)) == (False, "active")
    assert set(stored(admin)) == {"name", "expires-at", "destination-prefix", "discard"}


def test_the_call_of_the_manual(admin):
    admin.call(re.search("<add-rule.*</add-rule>", (ROOT / "docs/rules.md").read_text(), re.S)[0])
    assert state(admin) == "active"


def test_calling_again_extends_and_never_shortens(admin):
    first, _ = added(admin, HOUR, description="flood", order=7)
    assert added(admin, 60) == (first, True)
    longer, extended = added(admin, 2 * HOUR, actions=el("rate-limit", packets_per_second=9))
    assert longer >= first + HOUR and extended
    now = stored(admin)
    assert (now["description"], now["order"], "discard" in now) == ("flood", "7", False)


def test_a_call_touches_no_other_rule_of_its_name(admin, clock):
    added(admin, HOUR)
    assert "another match" in admin.refusal(add_rule(HOUR, "203.0.113.8/32")).message
    clock.wall += 2 * HOUR
    assert added(admin, HOUR, "203.0.113.8/32")[1] is False
    admin.edit(flowspec(rule("a", "203.0.113.7/32")))
    assert admin.refusal(add_rule(HOUR)).tag == "data-exists"
    assert "expires-at" not in stored(admin)


def test_a_rule_that_an_operator_disabled_stays_so(admin, clock):
    added(admin, HOUR)
    admin.edit(flowspec(el("rule", name="a", enabled="false")))
    for clock.wall in (0, 3 * HOUR):
        added(admin, HOUR)
        assert state(admin) == "disabled"


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (add_rule(0), "1.."),
        (add_rule(HOUR, "0.0.0.0/0"), "guard prefix-floor"),
        (add_rule(HOUR, "203.0.113.7/24"), "host bits"),
        (add_rule(HOUR, actions=""), "must state its actions"),
        (add_rule(HOUR, order=0), "Order 0"),
    ],
)
def test_a_bad_call_is_refused(admin, call, cause):
    assert cause in admin.refusal(call).message
    assert stored(admin) == {}


def test_steps_of_the_clock_raise_notifications(server, admin, clock):
    listener = server.raw()
    listener.call(SUBSCRIBE)

    def next_state():
        while (event := listener.notification().find("{*}rule-status-changed")) is None:
            pass
        return event.findtext("{*}status/{*}state")

    times = {"starts_at": "2100-01-01T00:00:00Z", "expires_at": "2100-01-02T00:00:00Z"}
    admin.edit(flowspec(rule("a", "203.0.113.7/32", **times)))
    assert next_state() == "scheduled"
    to_start = datetime.fromisoformat(times["starts_at"]).timestamp() - clock.time()
    for hours, expected in ((1, "active"), (25, "expired"), (2, "active"), (-1, "scheduled")):
        clock.wall = to_start + hours * HOUR
        assert next_state() == expected


def test_a_rule_ends_on_time_across_restarts(server, admin, clock):
    added(admin, HOUR)
    server.restart()
    assert state(server.raw()) == "active"
    server.restart(meanwhile=lambda: setattr(clock, "wall", 2 * HOUR))
    assert state(server.raw()) == "expired"


def test_expired_rules_are_purged_after_their_time_and_not_under_a_lock(server, admin, clock):
    admin.edit(flowspec(leaves(purge_expired_after=HOUR)))
    added(admin, HOUR)
    clock.wall = 1.5 * HOUR
    wait_for(lambda: state(admin), equals="expired")
    admin.call("<lock><target><running/></target></lock>")
    clock.wall = 2.5 * HOUR
    admin.edit(flowspec(rule("stays", "203.0.113.8/32")))
    assert stored(admin)["name"] == "a"
    admin.call("<unlock><target><running/></target></unlock>")
    wait_for(lambda: stored(admin)["name"], equals="stays")
    history = admin.get('<server xmlns="urn:flowconf:server"><history/></server>')
    assert "Purge expired rules" in texts(history, "comment")


def test_an_ordinary_user_can_neither_override_a_guard_nor_widen_a_rule_that_does(server, admin):
    key = server.state_dir / "user_key"
    admin.edit(users(user("ann", key=write_key(key))) + nacm(write_default="permit"))
    ann, wide = server.raw(user="ann", key=key), rule("a", "10.0.0.0/8", override_guards="true")
    ann.edit(flowspec(rule("own", "203.0.113.7/32")))
    for config in (wide, el("guards", el("prefix-floor", ipv4=0))):
        assert ann.refusal(edit_config(flowspec(config))).tag == "access-denied"

    admin.edit(flowspec(wide))
    wider = flowspec(rule("a", "0.0.0.0/0", override_guards="true"))
    assert "only a user who may write override-guards" in ann.refusal(edit_config(wider)).message
    ann.edit(flowspec(el("rule", name="a", enabled="false")))

    admin.edit(nacm(permit()))
    ann.edit(wider)
    ann.edit(flowspec(deleted("rule", name="a")))
