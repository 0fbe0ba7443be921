"""Edits, the candidate and locks."""

import pytest
from ncclient.operations import RPCError

from tests.support.toy_server import BASE, box, edit_config, texts, toy
from tests.support.waiting import wait_for

CONTINUE = "<error-option>continue-on-error</error-option>"
YANG = 'xmlns:y="urn:ietf:params:xml:ns:yang:1"'


def lock(target):
    return f"<lock><target><{target}/></target></lock>"


def unlock(target):
    return f"<unlock><target><{target}/></target></unlock>"


def copy(target, source):
    return f"<copy-config><target><{target}/></target><source>{source}</source></copy-config>"


def test_ncclient_runs_the_sequence_of_ansible_with_no_namespaces(server):
    session = server.connect()
    with session.locked("candidate"):
        session.discard_changes()
        session.edit_config(f"<config>{box(toy('a', '<size>5</size>') + toy('b'))}</config>")
        session.validate()
        assert server.applied() is None
        session.commit()
    assert server.applied(("toy", "a"), "size") == 5
    wanted = '<filter><box xmlns="urn:toy"><toy><name>b</name></toy></box></filter>'
    assert texts(session.get_config("running", wanted).data_ele, "name") == ["b"]
    by_size = ("xpath", ({"t": "urn:toy"}, "/t:box/t:toy[t:size=5]/t:status"))
    assert texts(session.get(by_size).data_ele, "name") == ["a"]
    with pytest.raises(RPCError) as refused:
        session.edit_config(f"<config>{box(toy('a', operation='create'))}</config>")
    assert refused.value.tag == "data-exists"
    assert session.close_session().ok


@pytest.mark.parametrize(
    ("content", "default", "expected"),
    [
        (toy("a", "<tag>y</tag>"), "merge", {"a": {"size": 2, "tag": ("x", "y")}, "b": {}}),
        (toy("a", "<size>3</size>", "replace"), "merge", {"a": {"size": 3}, "b": {}}),
        (toy("a", operation="delete") + toy("c", operation="create"), "none", {"b": {}, "c": {}}),
        (toy("a", operation="remove") + toy("c", operation="remove"), "merge", {"b": {}}),
        ('<toy operation="delete"><name>a</name></toy>', "merge", {"b": {}}),
        (toy("c"), "replace", {"c": {}}),
    ],
)
def test_operations(server, client, content, default, expected):
    client.edit(box(toy("a", "<size>2</size><tag>x</tag>") + toy("b")))
    client.edit(box(content), options=f"<default-operation>{default}</default-operation>")
    assert server.applied("toy") == {n: {"name": n, **rest} for n, rest in expected.items()}


@pytest.mark.parametrize("option", ["stop-on-error", "rollback-on-error"])
@pytest.mark.parametrize("target", ["running", "candidate"])
def test_a_refused_edit_changes_nothing(client, target, option):
    edit = box(toy("a") + toy("b", operation="delete"))
    options = f"<error-option>{option}</error-option>"
    assert client.refusal(edit_config(edit, target, options)).tag == "data-missing"
    assert client.toys(target) == []


def test_continuing_on_error_applies_whole_entries_and_reports_each_other(server, client):
    client.edit(box(toy("big", "<size>7</size>")))
    entries = [
        toy("a", '<colour xmlns:t="urn:toy">t:red</colour>'),
        toy("typo", "<tag>x</tag><size>x</size>"),
        toy("absent", operation="delete"),
        toy("big", "<tag>x</tag><size>101</size>"),
        toy("forbidden"),
        toy("z", f"<tag>{'long' * 20_000}</tag>"),
    ]
    refused = client.refusal(
        edit_config(box("<label>l</label>" + "".join(entries)), options=CONTINUE)
    )
    tags = ["invalid-value", "data-missing", "operation-failed", "invalid-value"]
    assert texts(refused.reply, "error-tag") == tags
    assert client.toys() == ["a", "big", "z"]
    assert server.applied(("toy", "big")) == {"name": "big", "size": 7}
    assert (server.applied("label"), server.applied(("toy", "a"), "colour")) == ("l", "toy:red")


def test_continuing_on_error_never_deletes_what_a_replacement_got_wrong(client):
    client.edit(box(toy("a")))
    options = f"<default-operation>replace</default-operation>{CONTINUE}"
    client.refusal(edit_config(box(toy("a", "<size>x</size>") + toy("b")), options=options))
    assert client.toys() == ["a"]


@pytest.mark.parametrize("target", ["running", "candidate"])
def test_test_only_makes_every_check_and_no_change(client, target):
    only = "<test-option>test-only</test-option>"
    client.edit(box(toy("a")), target, only)
    assert client.refusal(edit_config(box(toy("forbidden")), target, only)).tag == "invalid-value"
    assert client.toys(target) == []


def test_running_is_checked_even_when_told_just_to_set(client):
    edit = edit_config(box(toy("a", "<size>101</size>")), options="<test-option>set</test-option>")
    assert "does not fit" in client.refusal(edit).message


def test_the_candidate_is_checked_at_validate_and_commit_and_survives_refusal(client):
    client.edit(box(toy("a", "<size>101</size>")), "candidate")
    for operation in ("<validate><source><candidate/></source></validate>", "<commit/>"):
        assert texts(client.refusal(operation).element, "error-app-tag") == ["must-violation"]
    assert (client.toys(), client.toys("candidate")) == ([], ["a"])


def test_a_whole_configuration_is_validated_by_itself(client):
    def validate(content):
        return f"<validate><source><config>{box(content)}</config></source></validate>"

    client.call(validate(toy("a")))
    assert client.refusal(validate(toy("forbidden"))).tag == "invalid-value"
    assert client.toys() == []


def test_copy_config(client):
    client.call(copy("running", f"<config>{box(toy('a'))}</config>"))
    client.call(copy("candidate", f"<config>{box(toy('b'))}</config>"))
    assert (client.toys(), client.toys("candidate")) == (["a"], ["b"])
    client.call(copy("running", "<candidate/>"))
    assert client.toys() == ["b"]
    client.edit(box(toy("c")), "candidate")
    client.call(copy("candidate", "<running/>"))
    assert client.toys("candidate") == ["b"]
    assert client.refusal(copy("running", "<running/>")).tag == "invalid-value"


def test_insert(client):
    def insert(name, place):
        return box(f'<queue {YANG} xmlns:t="urn:toy" {place}><name>{name}</name></queue>')

    client.edit(insert("a", ""))
    client.edit(insert("b", 'y:insert="first"'))
    client.edit(insert("b", 'y:insert="before" y:key="[t:name=\'b\']"'))
    refused = client.refusal(edit_config(insert("a", 'y:insert="after" y:key="[t:name=\'z\']"')))
    assert refused.tag == "bad-attribute"
    assert texts(refused.element, "error-app-tag") == ["missing-instance"]
    assert texts(client.config(), "name") == ["b", "a"]


def test_committing_the_candidate_keeps_what_was_written_meanwhile(client, other):
    client.edit(box(toy("old")))
    client.call(copy("candidate", f"<config>{box(toy('mine'))}</config>"))
    other.edit(box(toy("direct")))
    other.call('<add-toy xmlns="urn:toy"><name>by-rpc</name></add-toy>')
    assert other.toys("candidate") == ["by-rpc", "direct", "mine"]
    client.call("<commit/>")
    assert client.toys() == ["by-rpc", "direct", "mine"]


@pytest.mark.parametrize("ending", ["unlock", "close", "disconnect", "kill"])
def test_a_locked_candidate_loses_its_edits_with_its_lock(client, other, ending):
    client.call(lock("candidate"))
    client.edit(box(toy("a")), "candidate")
    assert other.toys("candidate") == ["a"]
    if ending == "disconnect":
        client.close()
        wait_for(lambda: other.toys("candidate"), equals=[])
    elif ending == "kill":
        other.call(f"<kill-session><session-id>{client.session_id}</session-id></kill-session>")
        with pytest.raises(EOFError):
            client.receive()
    else:
        client.call(unlock("candidate") if ending == "unlock" else "<close-session/>")
    assert other.toys("candidate") == []
    other.call(lock("candidate"))


@pytest.mark.parametrize("target", ["running", "candidate"])
def test_a_lock_keeps_other_writers_out(client, other, target):
    client.call(lock(target))
    for session, operation in ((other, lock), (client, lock), (other, unlock)):
        refused = session.refusal(operation(target))
        assert refused.tag == "lock-denied"
        assert texts(refused.element, "session-id") == [str(client.session_id)]
    writes = [edit_config(box(toy("a")), target), copy(target, "<config/>"), "<commit/>"]
    writes.append(
        "<discard-changes/>"
        if target == "candidate"
        else '<add-toy xmlns="urn:toy"><name>a</name></add-toy>'
    )
    assert {other.refusal(write).tag for write in writes} == {"in-use"}
    client.edit(box(toy("b")), target)
    client.call(unlock(target))
    assert client.refusal(unlock(target)).tag == "operation-failed"


def test_a_changed_candidate_cannot_be_locked(client, other):
    client.edit(box(toy("a")), "candidate")
    assert other.refusal(lock("candidate")).tag == "lock-denied"
    other.call("<discard-changes/>")
    other.call(lock("candidate"))


def test_a_session_cannot_kill_itself(client):
    kill = f"<kill-session><session-id>{client.session_id}</session-id></kill-session>"
    assert client.refusal(kill).tag == "invalid-value"


def test_nothing_after_close_session_is_served(client, other):
    operations = ["<close-session/>", edit_config(box(toy("late")))]
    requests = (f'<rpc xmlns="{BASE}" message-id="1">{op}</rpc>' for op in operations)
    client.channel.sendall(b"".join(map(client.framed, requests)))
    client.reply()
    with pytest.raises(EOFError):
        client.receive()
    assert other.toys() == []


def test_an_action_gets_its_keys_and_defaults_and_needs_its_entry(client):
    def wind(name, turns=""):
        content = box(toy(name, f"<wind>{turns}</wind>"))
        return f'<action xmlns="urn:ietf:params:xml:ns:yang:1">{content}</action>'

    client.edit(box(toy("a")))
    assert texts(client.call(wind("a")), "wound") == ["1"]
    assert texts(client.call(wind("a", "<turns>4</turns>")), "wound") == ["5"]
    assert client.refusal(wind("b")).tag == "data-missing"
    assert client.refusal(wind("a", "<turns>x</turns>")).tag == "invalid-value"


def test_an_operation_can_rehearse_the_commit_of_a_valid_candidate(client):
    rehearsal = '<count-candidate xmlns="urn:toy"/>'
    client.edit(box(toy("a")), "candidate")
    assert texts(client.call(rehearsal), "count") == ["1"]
    client.edit(box(toy("b", "<size>101</size>")), "candidate")
    assert "does not fit" in client.refusal(rehearsal).message
    assert client.toys() == []
