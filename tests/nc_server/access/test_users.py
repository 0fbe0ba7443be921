import asyncio
import base64
import logging
import threading

import paramiko
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from nc_server.access import passwords
from nc_server.data import read_config
from nc_server.errors import DataError
from nc_server.offline import check
from tests.support.accounts import (
    PASSWORD,
    SHA256_HASH,
    SHA512_HASH,
    SYSTEM,
    deny,
    nacm,
    user,
    users,
    write_key,
)
from tests.support.toy_server import ToyBackend, box, edit_config, texts, toy
from tests.support.waiting import wait_for

ALL_USERS = f'<system xmlns="{SYSTEM}"/>'


def refused(server, **login):
    with pytest.raises(paramiko.AuthenticationException) as caught:
        server.raw(**login)
    return caught.value


def accepts(server, name, password, host="192.0.2.1"):
    return server.run(server.server.endpoint.authenticator.accepts_password(name, password, host))


def test_a_new_node_takes_no_password(server):
    assert refused(server, password="admin").allowed_types == ["publickey"]


@pytest.mark.parametrize(
    "private",
    [None, ec.generate_private_key(ec.SECP256R1()), rsa.generate_private_key(65537, 2048)],
    ids=["ed25519", "ecdsa", "rsa"],
)
def test_a_key_lets_in_its_own_user_only(server, admin, tmp_path, private):
    admin.edit(users(user("ann", key=write_key(tmp_path / "key", private)), user("bob")))
    assert server.raw(user="ann", key=tmp_path / "key").toys() == []
    refused(server, user="bob", key=tmp_path / "key")
    refused(server, user="admin", key=tmp_path / "key")
    refused(server, user="ann")


@pytest.mark.parametrize("stored", [SHA256_HASH, SHA512_HASH])
def test_a_hash_from_openssl_is_kept_and_works(server, admin, stored):
    admin.edit(users(user("ann", stored), user("bob")))
    assert texts(admin.config(subtree=ALL_USERS), "password") == [stored]
    assert server.raw(user="ann", password=PASSWORD).toys() == []
    refused(server, user="ann", password="Hello world")
    refused(server, user="ann", password=stored)
    refused(server, user="bob", password=PASSWORD)
    refused(server, user="bob", password="")
    refused(server, user="nobody", password=PASSWORD)


def test_clear_text_is_hashed_before_the_candidate_or_the_disk_holds_it(server, admin):
    password = "ﬁne pässword"
    admin.edit(users(user("ann", f"$0${password}")), "candidate")
    (stored,) = texts(admin.config("candidate", ALL_USERS), "password")
    assert stored.startswith("$6$rounds=100000$")
    admin.call("<commit/>")
    assert server.raw(user="ann", password=password).toys() == []
    on_disk = b"".join(path.read_bytes() for path in server.state_dir.iterdir() if path.is_file())
    assert stored.encode() in on_disk
    assert "pässword".encode() not in on_disk


def test_the_same_password_again_is_no_change(server, admin):
    admin.edit(users(user("ann", SHA512_HASH)))
    before = server.server.running
    admin.edit(users(user("ann", f"$0${PASSWORD}")))
    assert server.server.running == before


def test_a_changed_password_ends_the_old_one_at_once(server, admin):
    admin.edit(users(user("ann", SHA512_HASH)))
    assert accepts(server, "ann", PASSWORD)
    admin.edit(users(user("ann", "$0$another")))
    assert not accepts(server, "ann", PASSWORD)
    assert accepts(server, "ann", "another")


def test_a_right_password_is_hashed_once(server, admin, monkeypatch):
    admin.edit(users(user("ann", SHA512_HASH), user("bob", SHA512_HASH.replace("svn", "abc"))))
    assert accepts(server, "ann", PASSWORD)
    assert not accepts(server, "bob", PASSWORD)
    monkeypatch.setattr(passwords, "verify", lambda *_: False)
    assert accepts(server, "ann", PASSWORD)
    assert not accepts(server, "ann", "wrong")


def test_the_server_answers_while_it_hashes(server, admin, ann, monkeypatch):
    admin.edit(users(user("bob", SHA512_HASH)))
    hashing, go_on = threading.Semaphore(0), threading.Event()

    def held(*_):
        hashing.release()
        assert go_on.wait(60)
        return False

    monkeypatch.setattr(passwords, "matches", held)
    check_password = server.server.endpoint.authenticator.accepts_password("bob", "x", "192.0.2.1")

    async def begin():
        return asyncio.ensure_future(check_password)

    login = server.run(begin())
    admin.request(edit_config(users(user("bob", "$0$new"))))
    try:
        assert hashing.acquire(timeout=60)
        assert hashing.acquire(timeout=60)
        assert ann.toys() == []
    finally:
        go_on.set()
    admin.reply()
    wait_for(login.done)


def test_every_failure_costs_the_same_rounds(server, admin, monkeypatch):
    costly = SHA512_HASH.replace("$6$", "$6$rounds=9000$")
    admin.edit(users(user("ann", SHA512_HASH), user("bob", costly), user("keys-only")))
    scheme, spent = passwords._scheme("$6$"), []
    calculate = scheme._calc_checksum

    def counted(self, secret):
        spent.append(self.rounds)
        return calculate(self, secret)

    monkeypatch.setattr(scheme, "_calc_checksum", counted)
    for name in ("ann", "bob", "keys-only", "nobody"):
        spent.clear()
        assert not accepts(server, name, "wrong")
        assert sum(spent) == 9000, name


def test_failures_are_logged_without_what_was_typed(server, admin, caplog):
    admin.edit(users(user("ann", SHA512_HASH)))
    with caplog.at_level(logging.DEBUG, "nc_server"):
        assert not accepts(server, "ann", "guess-one")
        assert not accepts(server, PASSWORD, "guess-two")
    assert caplog.messages == [
        "wrong password for 'ann' from 192.0.2.1",
        "wrong password for an unknown user from 192.0.2.1",
    ]


def test_keys_work_while_passwords_from_the_same_host_are_held_back(
    server, admin, log_in, monkeypatch
):
    admin.edit(users(user("ann", SHA512_HASH)))
    throttle = server.server.endpoint.authenticator._throttle
    pausing, go_on = threading.Event(), asyncio.Event()

    async def pause(_seconds):
        pausing.set()
        await go_on.wait()

    async def guess():
        check_password = server.server.endpoint.authenticator.accepts_password
        return asyncio.ensure_future(check_password("ann", "wrong", "127.0.0.1"))

    async def release():
        go_on.set()
        return await guessing

    monkeypatch.setattr(throttle, "_sleep", pause)
    monkeypatch.setattr(throttle, "_clock", lambda: 0.0)
    guessing = server.run(guess())
    assert pausing.wait(60)
    assert log_in("ann").toys() == []
    assert server.raw().toys() == []
    assert not guessing.done()
    assert server.run(release()) is False


def test_the_admin_key_is_the_recovery_session_and_the_name_alone_is_not(server, admin):
    admin.edit(users(user("admin", SHA512_HASH)) + nacm(deny(), members=["admin"]))
    assert server.raw(password=PASSWORD).refusal("<get/>").tag == "access-denied"
    recovery = server.raw()
    recovery.edit(box(toy("car")))
    assert recovery.toys() == ["car"]


def test_deleting_a_user_ends_their_sessions(server, admin, ann, log_in, tmp_path):
    bob = log_in("bob")
    admin.edit(users(user("ann", operation="delete")))
    with pytest.raises(EOFError):
        ann.receive()
    refused(server, user="ann", key=tmp_path / "ann")
    assert bob.toys() == []


@pytest.mark.parametrize("name_reused", [False, True])
def test_a_deleted_users_connection_opens_no_session(admin, ann, name_reused):
    """OpenSSH keeps a connection for later sessions, and a deleted user is in no tenant."""
    early = ann.transport.open_session()
    admin.edit(users(user("ann", operation="delete")))
    if name_reused:
        admin.edit(users(user("ann", SHA256_HASH)))
    with pytest.raises(paramiko.SSHException):
        early.invoke_subsystem("netconf")
    with pytest.raises(paramiko.SSHException):
        ann.transport.open_session()


def test_a_user_in_the_candidate_cannot_log_in_yet(server, admin, tmp_path):
    admin.edit(users(user("ann", key=write_key(tmp_path / "key"))), "candidate")
    refused(server, user="ann", key=tmp_path / "key")


@pytest.mark.parametrize(
    ("password", "cause"),
    [
        ("$0$", "empty"),
        ("$0$" + "x" * 257, "longer than 256"),
        ("$0$tab\there", "cannot carry"),
        ("$1$saltstri$YMyguxXMBpd2TEZ.vS/3q1", "MD5"),
        (SHA512_HASH.replace("$6$", "$6$rounds=999999999$"), "rounds"),
        (SHA512_HASH.replace("$6$", "$6$rounds=10$"), "rounds"),
        (SHA512_HASH.replace("$6$", "$6$rounds=05000$"), "malformed"),
        ("no-prefix", "the value"),
    ],
)
def test_a_bad_password_is_refused_and_not_repeated(admin, password, cause):
    error = admin.refusal(edit_config(users(user("ann", password))))
    assert (error.tag, cause in error.message) == ("invalid-value", True)
    assert error.element.findtext("{*}error-path").endswith("[sys:name='ann']/sys:password")
    assert password[3:] == "" or password[3:] not in "".join(error.reply.itertext())


def test_a_bad_key_is_refused_at_commit(admin, tmp_path):
    algorithm, data = write_key(tmp_path / "good")
    blob = base64.b64decode(data)
    weak = write_key(tmp_path / "weak", rsa.generate_private_key(65537, 1024))
    cases = [
        (("ssh-dss", data), "algorithm", "not one of"),
        (("ssh-rsa", data), "key-data", "not a public key of the type ssh-rsa"),
        ((algorithm, base64.b64encode(blob[:-1]).decode()), "key-data", "not a public key"),
        ((algorithm, base64.b64encode(blob + b"x").decode()), "key-data", "not a public key"),
        ((algorithm, ""), "key-data", "not a public key"),
        (
            (algorithm, base64.b64encode(f"{algorithm} {data}".encode()).decode()),
            "key-data",
            ".pub",
        ),
        (weak, "key-data", "this one has 1024"),
    ]
    for key, leaf, cause in cases:
        admin.edit(users(user("ann", key=key)), "candidate")
        error = admin.refusal("<commit/>")
        assert cause in error.message
        assert error.element.findtext("{*}error-path").endswith(f"/sys:{leaf}")


@pytest.mark.parametrize("name", ["", " ann", "ﬁn", "a\tb"])
def test_a_name_that_no_login_can_have_is_refused(admin, name):
    assert admin.refusal(edit_config(users(user(name)))).tag == "invalid-value"


def test_only_the_user_part_of_ietf_system_is_offered(admin):
    (capability,) = (c for c in texts(admin.hello, "capability") if c.startswith(SYSTEM + "?"))
    assert capability.endswith("features=authentication,local-users&deviations=flowconf-system")
    hostname = f'<system xmlns="{SYSTEM}"><hostname>a</hostname></system>'
    assert admin.refusal(edit_config(hostname)).tag == "unknown-element"
    assert admin.refusal(f'<system-restart xmlns="{SYSTEM}"/>').tag == "operation-not-supported"
    order = "<user-authentication-order>{}</user-authentication-order>"
    admin.edit(users(order.format("local-users")))
    assert "only method" in admin.refusal(edit_config(users(order.format("radius")))).message


def test_an_offline_check_hashes_and_checks_too(server):
    schema = server.server.schema
    plan = check(schema, ToyBackend(), read_config(schema, users(user("a", "$0$x")).encode()))
    assert plan["ietf-system:system"]["authentication"]["user"]["a"]["password"].startswith("$6$")
    bad = read_config(schema, users(user("a", key=("ssh-ed25519", "AAAA"))).encode())
    with pytest.raises(DataError, match="not a public key"):
        check(schema, ToyBackend(), bad)
