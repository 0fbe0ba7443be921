"""Each way in which a password hash or a ``default-deny-all`` leaf could get out."""

import logging
import sqlite3
from contextlib import closing

import pytest
from lxml import etree

from nc_server.datastore.folder import STORE_FILE
from tests.support.accounts import (
    SHA256_HASH,
    SHA512_HASH,
    SYSTEM,
    nacm,
    permit,
    user,
    users,
)
from tests.support.toy_server import box, edit_config, texts, toy

CODE = "open-sesame"
SECRETS = box(toy("safe", f"<code>{CODE}</code>")) + users(user("bob", SHA512_HASH))
OTHER_SECRETS = box(toy("safe", "<code>other-sesame</code>")) + users(user("bob", SHA256_HASH))
SERVER = "urn:flowconf:server"
DATASTORES = 'xmlns:ds="urn:ietf:params:xml:ns:yang:ietf-datastores"'


def leaks(*found):
    text = "".join(f if isinstance(f, str) else etree.tostring(f).decode() for f in found)
    return "sesame" in text or "saltstring" in text


def get_data(datastore):
    return (
        '<get-data xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-nmda">'
        f"<datastore {DATASTORES}>ds:{datastore}</datastore></get-data>"
    )


def push(trigger):
    return (
        '<establish-subscription xmlns="urn:ietf:params:xml:ns:yang:ietf-subscribed-notifications"'
        f' xmlns:p="urn:ietf:params:xml:ns:yang:ietf-yang-push" {DATASTORES}>'
        f"<p:datastore>ds:running</p:datastore>{trigger}</establish-subscription>"
    )


@pytest.mark.parametrize(
    "rules",
    [nacm(), nacm(permit("read exec")), nacm(permit("read", path="/"))],
    ids=["defaults", "may read any module", "may read any path"],
)
def test_no_reply_to_a_reader_holds_one(admin, ann, rules):
    admin.edit(SECRETS + rules)
    requests = [
        "<get/>",
        *(f"<get-config><source><{s}/></source></get-config>" for s in ("running", "candidate")),
        *map(get_data, ("running", "intended", "operational")),
    ]
    for request in requests:
        reply = ann.call(request)
        assert {"safe", "bob"} <= set(texts(reply, "name"))
        assert not leaks(reply)


@pytest.mark.parametrize(
    "rule", [permit("read", path="/t:box/t:toy/t:code"), permit("read update", path="/t:box")]
)
def test_a_rule_that_names_it_or_lets_one_set_it_shows_it(admin, ann, rule):
    admin.edit(SECRETS + nacm(rule))
    assert texts(ann.config(), "code") == texts(admin.config(), "code") == [CODE]
    assert texts(ann.call("<get/>"), "password") == []


@pytest.mark.parametrize(
    "probe",
    [
        f"<filter>{box(f'<toy><code>{CODE}</code></toy>')}</filter>",
        f"<filter>{users(f'<user><password>{SHA512_HASH}</password></user>')}</filter>",
        *(
            f'<filter type="xpath" xmlns:t="urn:toy" xmlns:s="{SYSTEM}" select="{select}"/>'
            for select in (
                "/t:box/t:toy[starts-with(t:code, 'open')]/t:name",
                "/t:box/t:toy[contains(., 'sesame')]/t:name",
                "/t:box/t:toy[t:code]/t:name",
                "/s:system[contains(string(/), 'saltstring')]//s:name",
                "//s:user[string-length(s:password) > 0]/s:name",
            )
        ),
    ],
)
def test_a_filter_cannot_probe_one(admin, ann, probe):
    admin.edit(SECRETS)
    assert len(admin.call(f"<get>{probe}</get>")[0]) == 1
    assert len(ann.call(f"<get>{probe}</get>")[0]) == 0


@pytest.mark.parametrize(
    "request_for",
    [
        edit_config,
        lambda config: edit_config(config, "candidate"),
        lambda config: edit_config(config, options="<test-option>test-only</test-option>"),
        lambda config: edit_config(
            config, options="<error-option>continue-on-error</error-option>"
        ),
    ],
)
@pytest.mark.parametrize("rules", [nacm(), nacm(permit("create delete"))], ids=["none", "some"])
def test_an_edit_cannot_confirm_a_guess(admin, ann, request_for, rules):
    admin.edit(SECRETS + rules)
    for right, wrong in [
        (box(toy("safe", f"<code>{CODE}</code>")), box(toy("safe", "<code>guess</code>"))),
        (users(user("bob", SHA512_HASH)), users(user("bob", SHA256_HASH))),
    ]:
        answers = {etree.tostring(ann.refusal(request_for(g)).reply) for g in (right, wrong)}
        assert len(answers) == 1


@pytest.mark.parametrize(
    "form",
    [
        "<validate><source><config>{}</config></source></validate>",
        "<copy-config><target><candidate/></target>"
        "<source><config>{}</config></source></copy-config>",
    ],
)
def test_a_whole_configuration_cannot_confirm_a_guess(admin, ann, form):
    admin.edit(box(toy("safe", f"<code>{CODE}</code>")))
    data = ann.call("<get-config><source><running/></source></get-config>")[0]
    seen = "".join(etree.tostring(child).decode() for child in data)
    guesses = [seen.replace("safe</name>", f"safe</name><code>{c}</code>") for c in (CODE, "no")]
    admin.call(form.format(guesses[0]))
    assert len({str(ann.refusal(form.format(guess))) for guess in guesses}) == 1


def test_the_history_holds_none_even_for_the_admin(server, admin):
    admin.edit(SECRETS)
    replies = [admin.call(f'<get-commit xmlns="{SERVER}"/>')]
    admin.edit(OTHER_SECRETS, "candidate")
    replies.append(admin.call(f'<compare xmlns="{SERVER}"/>'))
    admin.call("<commit/>")
    admin.edit(box(toy("safe", operation="delete")) + users(user("bob", operation="delete")))
    replies.append(admin.call(f'<get-commit xmlns="{SERVER}"/>'))
    replies.append(admin.get(f'<server xmlns="{SERVER}"/>'))
    assert len(texts(replies[0], "after")) == len(texts(replies[2], "before")) == 2
    assert not leaks(*replies)
    with closing(sqlite3.connect(server.state_dir / STORE_FILE)) as store:
        dump = "\n".join(store.iterdump())
    assert not leaks(dump)
    assert not any(word.encode().hex().upper() in dump for word in ("sesame", "saltstring"))


@pytest.mark.parametrize(
    "subscribe",
    [
        '<create-subscription xmlns="urn:ietf:params:xml:ns:netconf:notification:1.0"/>',
        push("<p:on-change/>"),
        push("<p:periodic><p:period>10</p:period></p:periodic>"),
    ],
    ids=["stream", "on change", "periodic"],
)
def test_no_notification_holds_one_even_for_the_admin(server, admin, subscribe):
    admin.edit(OTHER_SECRETS)
    listener = server.raw()
    listener.call(subscribe)
    admin.edit(SECRETS)
    admin.edit(box(toy("last", "<code>sesame</code>")))
    text = ""
    while "last" not in text:
        text += etree.tostring(listener.notification()).decode()
    assert not leaks(text)


def test_no_error_and_no_log_line_holds_one(admin, caplog):
    requests = [
        edit_config(box(toy("safe", f"<code>{CODE}</code><size>101</size>"))),
        edit_config(box(toy("safe", f"<code>{CODE}</code><code>{CODE}</code>"))),
        edit_config(box(toy("safe", f"<code>{CODE}<b/></code>"))),
        edit_config(box(toy("safe", "<code>open&sesame;</code>"))),
        edit_config(box(toy("safe", "<code>open<sesame</code>"))),
        edit_config(box(toy("safe", f"<cod>{CODE}</cod>"))),
        edit_config(box(toy("safe", f'<code nc:operation="create">{CODE}</code>'))),
        edit_config(users(user("bob", CODE))),
        edit_config(users(user("bob", SHA512_HASH[:-1]))),
    ]
    with caplog.at_level(logging.DEBUG, "nc_server"):
        admin.edit(SECRETS)
        for request in requests:
            assert not leaks(admin.refusal(request).reply), request
        admin.edit(users(user("bob", f"$0${CODE}")))
    assert len(caplog.records) >= 2
    assert not leaks(*(repr(vars(record)) for record in caplog.records))
