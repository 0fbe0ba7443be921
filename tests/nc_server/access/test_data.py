"""Reading and writing data (RFC 8341 sections 3.2 and 3.4.5)."""

import pytest

from nc_server.access.rights import Rights
from tests.support.accounts import (
    NACM,
    SHA512_HASH,
    deny,
    nacm,
    permit,
    user,
    users,
)
from tests.support.toy_server import RefusedError, box, edit_config, texts, toy

SERVER = "urn:flowconf:server"
CAR = "/t:box/t:toy[t:name='car']"


def outcome(client, request):
    try:
        client.call(request)
    except RefusedError as error:
        return error.tag
    return "ok"


def xpath(select):
    return f'<get><filter type="xpath" xmlns:t="urn:toy" select="{select}"/></get>'


def part(kind, number):
    return f"<part><kind>{kind}</kind><number>{number}</number></part>"


def test_with_no_rules_a_user_reads_and_cannot_write(admin, ann):
    admin.edit(box(toy("car")) + nacm(members=["bob"]))
    everything = ann.call("<get/>")[0]
    assert texts(everything, "count") == ["1"]
    assert everything.find(f"{{{NACM}}}nacm") is None
    for target in ("running", "candidate"):
        error = ann.refusal(edit_config(box(toy("top")), target))
        assert (error.tag, error.message) == ("access-denied", "user 'ann' may not create this")
        assert error.element.findtext("{*}error-path") == "/toy:box/toy:toy[toy:name='top']"
    assert admin.toys() == admin.toys("candidate") == ["car"]


@pytest.mark.parametrize(
    "config",
    [
        users(user("eve")),
        nacm(permit()),
        f'<server xmlns="{SERVER}"><limits><max-sessions>1</max-sessions></limits></server>',
        box(toy("car", "<code>1</code>")),
    ],
    ids=["users", "nacm", "server", "secret"],
)
def test_write_default_does_not_reach_marked_nodes(admin, ann, config):
    admin.edit(nacm(write_default="permit"))
    ann.edit(box(toy("car")))
    assert ann.refusal(edit_config(config)).tag == "access-denied"
    admin.edit(nacm(permit()))
    ann.edit(config)


@pytest.mark.parametrize(
    ("path", "left"),
    [
        (CAR, ["top"]),
        ("/t:box/t:toy", []),
        (f"{CAR}/t:name", ["top"]),
        ("/", []),
        (f"{CAR}/t:size", ["car", "top"]),
    ],
)
def test_what_may_not_be_read_is_left_out(admin, ann, path, left):
    admin.edit(box(toy("car", "<size>7</size>") + toy("top")) + nacm(deny("read", path=path)))
    assert ann.toys() == ann.toys("candidate") == left
    assert texts(ann.call(xpath("/t:box/t:toy/t:name")), "name") == left
    assert len(ann.call(xpath("/t:box[t:toy/t:size = 7]"))[0]) == 0
    assert len(ann.get(box("<toy><size>7</size></toy>"))) == 0


def test_a_path_may_give_some_of_the_keys_or_one_value(admin, ann):
    content = f"<tag>a</tag><tag>b</tag><parts>{part('x', 1)}{part('x', 2)}{part('y', 2)}</parts>"
    rules = nacm(
        deny(path="/t:box/t:toy/t:parts/t:part[t:number='2']"),
        deny(path="/t:box/t:toy/t:tag[.='a']"),
        deny(path="/t:box/t:toy/t:status"),
    )
    admin.edit(box(toy("car", content)) + rules)
    seen = ann.get(box(""))
    assert [texts(seen, name) for name in ("number", "tag", "wound")] == [["1"], ["b"], []]


def test_a_hidden_container_hides_what_is_permitted_inside_it(admin, ann):
    admin.edit(box("<label>a</label>" + toy("car")) + nacm(permit(path=CAR), read_default="deny"))
    assert ann.toys() == []
    admin.edit(nacm(permit(path=CAR), deny(path="/t:box/t:toy"), permit("read", path="/t:box")))
    admin.edit(box(toy("top")))
    assert ann.toys() == ["car"]


@pytest.mark.parametrize("granted", ["create", "update", "delete"])
def test_each_kind_of_write_needs_its_own_right(admin, ann, granted):
    admin.edit(box(toy("car", "<size>2</size>") + toy("top")) + nacm(permit(granted)))
    edits = {
        "create": toy("kite"),
        "update": toy("car", "<size>3</size>"),
        "delete": toy("top", operation="delete"),
    }
    outcomes = {right: outcome(ann, edit_config(box(edit))) for right, edit in edits.items()}
    assert outcomes == {right: "ok" if right == granted else "access-denied" for right in edits}


def test_only_what_changes_needs_a_right(admin, ann):
    old, new = (box("<label>a</label>" + toy("car", f"<size>{n}</size>")) for n in (2, 3))
    admin.edit(old + nacm(permit("update", path=f"{CAR}/t:size")))
    ann.edit(new, "candidate")
    ann.call("<commit/>")
    assert texts(admin.config(), "size") == ["3"]


def test_creating_or_deleting_an_entry_needs_the_right_on_all_of_it(admin, ann):
    priced = "<price>1.5</price>"
    rules = nacm(deny("create delete", path="/t:box/t:toy/t:price"), permit(path="/t:box/t:toy"))
    admin.edit(box(toy("car", priced)) + rules)
    assert outcome(ann, edit_config(box(toy("top", priced)))) == "access-denied"
    assert outcome(ann, edit_config(box(toy("car", operation="delete")))) == "access-denied"
    assert outcome(ann, edit_config(box(toy("car", operation="replace")))) == "access-denied"
    assert outcome(ann, edit_config(box(toy("top", "<size>2</size>")))) == "ok"


def test_moving_an_entry_is_an_update(admin, ann):
    queue = "<queue><name>a</name></queue><queue><name>b</name></queue>"
    first = '<queue xmlns:y="urn:ietf:params:xml:ns:yang:1" y:insert="first"><name>b</name></queue>'
    admin.edit(box(queue) + nacm(permit("create delete")))
    assert outcome(ann, edit_config(box(first))) == "access-denied"
    admin.edit(nacm(permit("update", path="/t:box/t:queue")))
    assert outcome(ann, edit_config(box(first))) == "ok"


def test_what_a_choice_or_a_when_removes_needs_no_right(admin, ann):
    powered = toy("car", "<battery>2</battery><charger>usb</charger>")
    admin.edit(box(powered) + nacm(permit("create", path="/t:box/t:toy/t:spring")))
    unplugged = toy("car", '<charger nc:operation="delete"/>')
    assert outcome(ann, edit_config(box(unplugged))) == "access-denied"
    ann.edit(box(toy("car", "<spring/>")))
    assert [child.tag for child in admin.config()[0][0]] == ["{urn:toy}name", "{urn:toy}spring"]


def test_a_user_may_be_given_their_own_password_only(admin, ann):
    own = "/sys:system/sys:authentication/sys:user[sys:name=$USER]/sys:password"
    admin.edit(users(user("bob")) + nacm(permit("create update", path=own)))
    assert outcome(ann, edit_config(users(user("ann", SHA512_HASH)))) == "ok"
    assert outcome(ann, edit_config(users(user("bob", SHA512_HASH)))) == "access-denied"
    assert "empty" in ann.refusal(edit_config(users(user("ann", "$0$")))).message
    assert "=$USER]" in texts(admin.config(subtree=f'<nacm xmlns="{NACM}"/>'), "path")[0]


@pytest.mark.parametrize(
    "path", ["/t:box/t:toys", "/t:box/t:toy[t:size=1]", "//t:toy", "/t:add-toy"]
)
def test_a_path_that_could_match_nothing_is_refused(admin, path):
    error = admin.refusal(edit_config(nacm(deny(path=path))))
    assert error.tag == "invalid-value"
    assert error.element.findtext("{*}error-path").endswith("/nacm:path")


@pytest.mark.parametrize(
    "operation",
    [
        "<commit/>",
        "<commit><confirmed/></commit>",
        "<copy-config><target><running/></target><source><candidate/></source></copy-config>",
    ],
)
def test_a_user_cannot_commit_what_another_left_in_the_candidate(admin, ann, operation):
    admin.edit(nacm(permit(path="/t:box")))
    admin.edit(nacm(permit(), members=["ann", "hidden-name"]), "candidate")
    error = ann.refusal(operation)
    assert error.tag == "access-denied"
    assert "nacm" not in "".join(error.reply.itertext())
    ann.call("<discard-changes/>")
    ann.call(operation)


@pytest.mark.parametrize(
    ("operation", "right", "left"),
    [
        ("<cancel-commit>{}</cancel-commit>", "delete", []),
        ("<commit>{}</commit>", "create", ["car"]),
        ("<commit><confirmed/>{}</commit>", "create", ["car"]),
    ],
)
def test_deciding_anothers_trial_takes_the_right_to_its_changes(admin, ann, operation, right, left):
    """The token of the commands is no secret, and a reader can see whose commit is pending."""
    request = operation.format("<persist-id>p</persist-id>")

    def try_out(rule):
        admin.edit(nacm(rule))
        admin.edit(box(toy("car")), "candidate")
        admin.call("<commit><confirmed/><persist>p</persist></commit>")

    try_out(permit("read", path="/t:box"))
    assert ann.refusal(request).tag == "access-denied"
    admin.call("<cancel-commit><persist-id>p</persist-id></cancel-commit>")
    try_out(permit(right, path="/t:box"))
    ann.call(request)
    assert admin.toys() == left


@pytest.mark.parametrize(
    "operation",
    [
        "<copy-config><target><running/></target><source><config/></source></copy-config>",
        "<copy-config><target><candidate/></target><source><config/></source></copy-config>",
        "<validate><source><config/></source></validate>",
        edit_config(box(toy("car")), options="<default-operation>replace</default-operation>"),
        edit_config(users(user("eve")), options="<test-option>test-only</test-option>"),
        edit_config(users(user("eve")), options="<error-option>continue-on-error</error-option>"),
        '<edit-data xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-nmda">'
        '<datastore xmlns:ds="urn:ietf:params:xml:ns:yang:ietf-datastores">ds:running</datastore>'
        f"<config>{users(user('eve'))}</config></edit-data>",
        f'<rollback xmlns="{SERVER}"/>',
    ],
)
def test_every_way_of_writing_is_checked(server, admin, ann, operation):
    admin.edit(nacm(permit(path="/t:box")))
    before = server.server.running
    assert outcome(ann, operation) == "access-denied"
    assert server.server.running == before
    assert not server.server.service.shared_candidate.modified


def test_a_user_rolls_back_what_they_may_write(admin, ann):
    admin.edit(nacm(permit(path="/t:box")))
    ann.edit(box(toy("car")))
    ann.call(f'<rollback xmlns="{SERVER}"/>')
    assert admin.toys() == []


def test_continue_on_error_keeps_the_permitted_entries(admin, ann):
    admin.edit(nacm(permit(path=CAR)))
    option = "<error-option>continue-on-error</error-option>"
    assert (
        outcome(ann, edit_config(box(toy("top") + toy("car")), options=option)) == "access-denied"
    )
    assert admin.toys() == ["car"]


@pytest.mark.parametrize(("target", "rpc"), [("running", "get-commit"), ("candidate", "compare")])
def test_differences_show_only_what_may_be_read(admin, ann, target, rpc):
    admin.edit(nacm(deny(path=CAR), deny(path="/t:box/t:toy/t:size")))
    admin.edit(box(toy("car") + toy("top", "<size>9</size>")), target)
    changes = ann.call(f'<{rpc} xmlns="{SERVER}"/>')
    assert texts(changes, "path") == ["/toy:box/toy[name='top']"]
    assert texts(changes, "after") == ['{"name": "top"}']


def test_a_broken_constraint_does_not_name_a_hidden_entry(admin, ann):
    admin.edit(nacm(deny(path=CAR)))
    admin.edit(box(toy("car", "<size>101</size>")), "candidate")
    validate = "<validate><source><candidate/></source></validate>"
    assert "does not fit" in admin.refusal(validate).message
    error = ann.refusal(validate)
    assert error.element.findtext("{*}error-path") == "/toy:box"
    assert "may not read" in error.message


@pytest.mark.parametrize("operation", ["create", "delete", "remove", "merge", "replace"])
def test_an_edit_does_not_tell_whether_a_hidden_entry_exists(admin, ann, operation):
    admin.edit(box(toy("car")) + nacm(deny(path="/t:box/t:toy")))
    answers = [ann.refusal(edit_config(box(toy(n, operation=operation)))) for n in ("car", "none")]
    assert {str(answer) for answer in answers} == {
        "access-denied: user 'ann' may not write all that this change touches"
    }


def test_checks_cost_what_the_request_touches(admin, ann, monkeypatch):
    admin.edit(nacm(deny(path=CAR), deny(path="/t:box/t:toy/t:price"), permit(path="/t:box")))
    access, questions = Rights.access, []
    monkeypatch.setattr(Rights, "access", lambda *given: questions.append(1) or access(*given))
    costs = []
    for size in (10, 1000):
        admin.edit(box("".join(toy(f"t{n}") for n in range(size))))
        questions.clear()
        ann.edit(box(toy(f"new{size}")), "candidate")
        ann.call("<commit/>")
        assert texts(ann.get(box(toy("t1"))), "name") == ["t1"]
        costs.append(len(questions))
    assert costs[0] == costs[1] > 0
