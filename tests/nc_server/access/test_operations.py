"""RPCs, actions and notifications (RFC 8341 sections 3.4.4 and 3.4.6)."""

import pytest

from tests.support.accounts import NACM, deny, nacm, permit
from tests.support.toy_server import box, edit_config, texts, toy

ADD_TOY = '<add-toy xmlns="urn:toy"><name>car</name></add-toy>'
SUBSCRIBE = (
    '<create-subscription xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0">'
    '<filter><toy-wound xmlns="urn:toy"/></filter></create-subscription>'
)


def wind(name):
    return f'<action xmlns="urn:ietf:params:xml:ns:yang:1">{box(toy(name, "<wind/>"))}</action>'


def counters(admin):
    state = admin.get(f'<nacm xmlns="{NACM}"/>')
    names = ("denied-operations", "denied-data-writes", "denied-notifications")
    return [int(texts(state, name)[0]) for name in names]


def test_a_denied_rpc_is_named_in_the_error(admin, ann):
    admin.edit(nacm(deny("exec", module_name="ietf-netconf", rpc_name="get")))
    error = ann.refusal("<get/>")
    assert error.tag == "access-denied"
    assert error.element.findtext("{*}error-path") == "/nc:rpc/nc:get"
    assert ann.toys() == []


@pytest.mark.parametrize(
    "rule",
    [
        deny("read create update delete", rpc_name="get-config"),
        deny(module_name="toy", rpc_name="get-config"),
        deny(rpc_name="get"),
        deny("exec", notification_name="*"),
        deny("exec", path="/"),
    ],
)
def test_a_rule_about_something_else_does_not_match_an_rpc(admin, ann, rule):
    admin.edit(box(toy("car")) + nacm(rule))
    assert ann.toys() == ["car"]


def test_close_session_is_permitted_whatever_the_rules(admin, ann):
    admin.edit(nacm(deny(), exec_default="deny"))
    assert ann.refusal("<get/>").tag == "access-denied"
    assert ann.call("<close-session/>").find("{*}ok") is not None


def test_kill_session_and_delete_config_need_a_rule(server, admin, ann):
    victim = server.raw()
    kill = f"<kill-session><session-id>{victim.session_id}</session-id></kill-session>"
    assert ann.refusal(kill).tag == "access-denied"
    assert ann.refusal("<delete-config/>").tag == "access-denied"
    admin.edit(nacm(permit("exec", rpc_name="kill-session")))
    ann.call(kill)
    with pytest.raises(EOFError):
        victim.receive()


def test_the_first_matching_rule_decides(admin, ann):
    admin.edit(nacm(permit(rpc_name="get-config"), deny(module_name="ietf-netconf")))
    assert ann.toys() == []
    admin.edit(nacm(deny(module_name="ietf-netconf"), permit(rpc_name="get-config")))
    assert ann.refusal("<get-config/>").tag == "access-denied"


def test_rules_apply_by_group(admin, ann, log_in):
    bob = log_in("bob")
    admin.edit(nacm(deny(), group="others"))
    assert ann.toys() == []
    admin.edit(nacm(deny(), group="*"))
    assert ann.refusal("<get/>").tag == "access-denied"
    assert bob.toys() == [], "a user with no group is not in '*'"


def test_turning_nacm_off_permits_everything(admin, ann):
    admin.edit(nacm(deny(), enable_nacm="false"))
    ann.edit(box(toy("car", "<code>1234</code>")))
    assert texts(ann.config(), "code") == ["1234"]


def test_an_rpc_writes_with_its_callers_rights(admin, ann):
    assert ann.refusal(ADD_TOY).tag == "access-denied"
    admin.edit(nacm(permit("create", path="/t:box/t:toy")))
    ann.call(ADD_TOY)
    assert admin.toys() == ["car"]


@pytest.mark.parametrize(
    "rule",
    [
        deny("exec", path="/t:box/t:toy[t:name='car']/t:wind"),
        deny("exec", path="/t:box/t:toy[t:name='car']"),
        deny("read", path="/t:box/t:toy[t:name='car']"),
    ],
)
def test_an_action_needs_exec_and_a_readable_way_to_it(server, admin, ann, rule):
    admin.edit(box(toy("car") + toy("top")) + nacm(rule))
    assert ann.refusal(wind("car")).tag == "access-denied"
    ann.call(wind("top"))
    assert server.backend.wound == {"top": 1}


def test_an_action_does_not_tell_whether_a_hidden_entry_exists(admin, ann):
    admin.edit(box(toy("car")) + nacm(deny("read", path="/t:box/t:toy")))
    assert ann.refusal(wind("car")).message == ann.refusal(wind("absent")).message


def test_exec_default_covers_actions(admin, ann):
    admin.edit(box(toy("car")) + nacm(permit(rpc_name="*"), exec_default="deny"))
    assert ann.refusal(wind("car")).tag == "access-denied"


@pytest.mark.parametrize(
    "rules",
    [
        nacm(deny("read", notification_name="toy-wound")),
        nacm(deny(module_name="toy", notification_name="*")),
        nacm(permit("read", path="/"), read_default="deny"),
        nacm(deny("read", path="/t:box/t:toy[t:name='car']")),
    ],
    ids=["by name", "by module", "by default", "by subject"],
)
def test_a_denied_notification_is_dropped_and_counted(admin, ann, rules):
    ann.call(SUBSCRIBE)
    admin.edit(box(toy("car") + toy("top")) + rules)
    before = counters(admin)[2]
    admin.call(wind("car"))
    assert counters(admin)[2] == before + 1
    admin.edit(nacm())
    admin.call(wind("top"))
    assert texts(ann.notification(), "name") == ["top"]


def test_refusals_are_counted_by_kind(admin, ann):
    operations, writes, notifications = counters(admin)
    ann.refusal("<delete-config/>")
    ann.refusal(edit_config(box(toy("car") + toy("top"))))
    ann.refusal(edit_config(box(toy("car")), "candidate"))
    ann.get(f'<nacm xmlns="{NACM}"/>')
    assert counters(admin) == [operations + 1, writes + 2, notifications]
