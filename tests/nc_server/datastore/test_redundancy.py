"""Two toy servers on one PostgreSQL database."""

import asyncio
import shutil
import threading
from contextlib import ExitStack
from functools import partial

import pytest

from nc_server.backend import StartupError
from nc_server.data import put
from nc_server.datastore import running
from nc_server.datastore.backup import backup, restore
from nc_server.datastore.opening import open_store
from nc_server.datastore.postgres import connection, store
from nc_server.errors import DataError
from nc_server.pacing import wait
from tests.support import accounts
from tests.support.accounts import SHA256_HASH, deny, nacm, permit, user, users
from tests.support.curl import Curl, restconf
from tests.support.ports import free_port
from tests.support.postgres import PASSWORD, Cable, cluster
from tests.support.subscriptions import create, edits_of, on_change, selecting
from tests.support.subscriptions import request as subscription
from tests.support.toy_server import ToyBackend, ToyServer, box, edit_config, texts, toy
from tests.support.waiting import wait_for

RED = 'xmlns="urn:flowconf:redundancy"'
HISTORY = '<server xmlns="urn:flowconf:server"><history><commit/></history></server>'
ON_TRIAL = "<commit><confirmed/><persist>p</persist></commit>"
CONFIRM = "<commit><persist-id>p</persist-id></commit>"
# On a loaded machine, a short time would replace a writer that is merely slow.
PATIENT = f"<redundancy {RED}><takeover-time>60</takeover-time></redundancy>"


def shelf(name, operation=None):
    return toy(name, operation=operation).replace("toy", "shelf")


class Backend(ToyBackend):
    """Can refuse the toy `fussy` names, and halt in the next client's commit."""

    def __init__(self):
        super().__init__()
        self.fussy = None
        self.halt, self.halted, self.go_on = False, threading.Event(), threading.Event()
        self.peers = None

    def prepare(self, change):
        self.peers = change.peers
        own = change.after.get("toy:box", {})
        if self.fussy in own.get("toy", ()) and "wide" not in own.get("shelf", ()):
            raise DataError("invalid-value", "no shelf is wide", path=("toy:box",))
        if self.halt and not change.restored:
            self.halt = False
            self.halted.set()
            wait(asyncio.to_thread(self.go_on.wait, 60))
        return super().prepare(change)


class Node(ToyServer):
    def __init__(self, folder, url, initial=""):
        folder.mkdir(exist_ok=True)
        (folder / "node_id").write_text(folder.name)
        initial = f"<config>{PATIENT}{box(initial)}</config>".encode()
        super().__init__(
            folder, Backend(), initial=initial, open_store=partial(open_store, url=url)
        )

    def start(self):
        super().start()
        self.client = self.raw()
        return self

    def state(self, leaf):
        reply = self.client.get(f"<redundancy {RED}><state/></redundancy>")
        return reply.findtext(f".//{{*}}state/{{*}}{leaf}")

    def becomes(self, role):
        wait_for(lambda: self.state("role"), equals=role)

    def names(self, kind="toy"):
        return list(self.applied(kind) or ())

    def holds(self, *names):
        wait_for(self.names, equals=list(names))

    def refusal(self, content):
        return self.client.refusal(edit_config(box(content)))

    def comments(self):
        return texts(self.client.get(HISTORY), "comment")


@pytest.fixture
def start(tmp_path, database):
    """Starts the node of a name, which has a shelf of that name and a `cable` to the database."""
    with ExitStack() as stack:

        def start(name, initial=""):
            cable = stack.enter_context(Cable(database))
            node = stack.enter_context(Node(tmp_path / name, cable.url, shelf(name) + initial))
            node.cable = cable
            return node

        yield start


@pytest.fixture
def pair(start):
    a = start("a", toy("first"))
    b = start("b", toy("ignored"))
    a.client.call(f"<catch-up {RED}/>")
    return a, b


def app_tag(refused):
    return refused.element.findtext("{*}error-app-tag")


def test_the_follower_has_each_commit_and_each_node_its_own_settings(pair):
    a, b = pair
    assert (a.state("role"), b.state("role")) == ("writer", "follower")
    part = "<parts><part><kind>wheel</kind><number>1</number></part></parts>"
    a.client.edit(box(toy("x" * 9000, part) + toy("first", operation="delete") + shelf("a2")))
    b.holds("x" * 9000)
    b.client.edit(box(shelf("b2")))
    a.client.edit(box(toy("x" * 9000, operation="delete") + toy("last", "<code>c</code>")))
    b.holds("last")
    assert (a.names("shelf"), b.names("shelf")) == (["a", "a2"], ["b", "b2"])
    assert [list(peer["toy:box"]["shelf"]) for peer in a.backend.peers] == [["b", "b2"]]
    assert b.applied("toy") == a.applied("toy")
    assert a.comments() == b.comments() == [*["Initial configuration"] * 2, "Settings of node b"]
    changes = '<get-commit xmlns="urn:flowconf:server"><number>4</number></get-commit>'
    assert texts(b.client.call(changes), "path") == ["/toy:box/shelf[name='b2']"]
    assert texts(a.client.call(changes), "path") == []


def test_a_commit_is_announced_and_not_only_polled_for(start, database, monkeypatch):
    monkeypatch.setattr("nc_server.datastore.follower._POLL_SECONDS", 600)
    a, b = start("a"), start("b")
    listeners = (
        f"SELECT 1 FROM pg_stat_activity WHERE query ~ '^LISTEN' AND datname = '{database.name}'"
    )
    wait_for(lambda: len(database.sql(listeners)), equals=2)
    a.client.edit(box(toy("new")))
    b.holds("new")


def test_the_follower_refuses_what_is_the_writers(pair):
    a, b = pair
    b.client.edit(box(toy("staged")), "candidate")
    for request in (
        edit_config(box(toy("new"))),
        "<commit/>",
        "<lock><target><running/></target></lock>",
        '<add-toy xmlns="urn:toy"><name>new</name></add-toy>',
    ):
        refused = b.client.refusal(request)
        assert (refused.tag, app_tag(refused)) == ("in-use", "not-writer")
        assert f"the writer is node a at 127.0.0.1:{a.port}" in refused.message
    host_key = (a.state_dir / "host_key.pub").read_text().strip()
    assert texts(refused.element, "host-key") == [host_key]
    assert app_tag(b.refusal(toy("new") + shelf("new"))) == "own-and-shared"
    with pytest.raises(DataError, match="the writer is node a") as purge:
        path = ("toy:box", ("toy", "first"))
        b.run(b.server.commit(lambda tree: put(b.server.schema, tree, path, None), "purge"))
    assert purge.value.tag == "in-use"
    assert (b.names(), b.names("shelf")) == (["first"], ["b"])

    wait_for(lambda: len(texts(a.client.get(f"<redundancy {RED}/>"), "host-key")), equals=2)
    guest = a.raw(key=b.state_dir / "admin_key")
    guest.call(f"<keep-own-settings {RED}/>")
    guest.edit(box(toy("new") + shelf("b")))
    assert (a.names(), a.names("shelf")) == (["first", "new"], ["a"])

    a.stop()
    b.becomes("writer")
    b.client.call("<commit/>")
    assert b.names() == ["first", "new", "staged"]


def test_a_shared_reference_holds_if_any_node_has_its_target(pair, tmp_path):
    a, b = pair
    assert a.refusal("<kept-on>nowhere</kept-on>").tag == "data-missing"
    a.client.edit(box("<kept-on>a</kept-on><kept-on>b</kept-on>"))
    assert b.refusal(shelf("b", "delete")).tag == "data-missing"
    b.client.edit(box(shelf("spare")))
    b.client.edit(box(shelf("spare", "delete")))

    forget = f"<forget-node {RED}><id>b</id></forget-node>"
    assert "node b is connected" in a.client.refusal(forget).message
    b.stop()
    wait_for(
        lambda: texts(a.client.get(f"<redundancy {RED}/>"), "connected"), equals=["true", "false"]
    )
    a.client.call(forget)
    assert "has no node b" in a.client.refusal(forget).message
    a.client.edit(box(shelf("spare")))
    a.client.edit(box(shelf("spare", "delete")))
    assert a.backend.peers == ()
    assert a.refusal(shelf("a", "delete")).tag == "data-missing"
    a.client.call('<rollback xmlns="urn:flowconf:server"><number>1</number></rollback>')
    assert a.applied("kept-on") is None


def test_commits_that_cross_are_both_made(pair):
    a, b = pair
    for slow, quick, name in ((a, b, "one"), (b, a, "two")):
        slow.backend.halt = True
        slow.client.request(edit_config(box(toy(name) if slow is a else shelf(name))))
        wait_for(slow.backend.halted.is_set)
        quick.client.edit(box(toy(name) if quick is a else shelf(name)))
        slow.backend.go_on.set()
        slow.client.reply()
    b.holds("first", "one", "two")
    assert b.names("shelf") == ["b", "one", "two"]


def test_the_new_writer_rolls_back_what_was_not_confirmed(pair):
    a, b = pair
    a.client.edit(box(toy("trial") + shelf("trial")), "candidate")
    a.client.call(ON_TRIAL)
    b.holds("first", "trial")
    pending = '<server xmlns="urn:flowconf:server"><pending-commit/></server>'
    assert b.client.get(pending).find(".//{*}pending-commit") is not None
    for request in (
        CONFIRM,
        "<commit/>",
        "<cancel-commit><persist-id>p</persist-id></cancel-commit>",
    ):
        assert app_tag(b.client.refusal(request)) == "not-writer"
    subscriber = a.raw()
    subscriber.call(create('<filter type="xpath" select="//confirm-event"/>'))
    a.cable.cut()
    b.becomes("writer")
    assert b.names() == ["first"]
    assert b.comments()[-1] == "Rolled back: the writer was lost before confirmation"
    assert a.client.refusal(CONFIRM).tag == "operation-failed"
    a.cable.state = "up"
    a.holds("first")
    assert a.names("shelf") == ["a"]
    event = subscriber.notification()
    assert (texts(event, "confirm-event"), texts(event, "username")) == (["cancel"], ["admin"])
    assert a.client.refusal(CONFIRM).tag == "invalid-value"
    assert a.cable.database.sql("SELECT count(pending) FROM part") == [(0,)]


def test_a_followers_own_trial_takes_back_nothing_of_the_writers(pair):
    a, b = pair
    b.client.edit(box(shelf("trial")), "candidate")
    b.client.call(ON_TRIAL)
    a.client.edit(box(toy("meanwhile")))
    b.client.call("<cancel-commit><persist-id>p</persist-id></cancel-commit>")
    assert (b.names(), b.names("shelf")) == (["first", "meanwhile"], ["b"])


def test_a_writer_that_lost_the_lock_in_mid_commit_commits_nothing(pair):
    a, b = pair
    holder = a.raw()
    holder.call("<lock><target><running/></target></lock>")
    a.backend.halt = True
    holder.request(edit_config(box(toy("stale"))))
    wait_for(a.backend.halted.is_set)
    a.cable.cut()
    b.becomes("writer")
    b.client.edit(box(toy("fresh")))
    a.cable.state = "up"
    a.becomes("follower")
    a.backend.go_on.set()
    a.holds("first", "fresh")
    wait_for(lambda: holder.session_id not in a.server.endpoint.sessions)
    assert a.cable.database.sql("SELECT count(*) FROM entry WHERE key = '\"stale\"'") == [(0,)]


def test_a_writer_that_was_cut_off_names_the_next_at_its_first_poll(start, monkeypatch):
    monkeypatch.setattr("nc_server.datastore.follower._POLL_SECONDS", 600)
    a, b = start("a"), start("b")
    a.cable.cut(then="up")
    wait_for(lambda: b.run(b.server._follower._poll()) or b.state("role"), equals="writer")
    a.run(a.server._follower._poll())
    assert a.state("role") == "follower"
    assert "the writer is node b" in a.refusal(toy("new")).message


def test_a_silent_writer_is_replaced_and_a_silent_database_noticed(pair, monkeypatch):
    a, b = pair
    a.client.edit(PATIENT.replace("60", "2"))
    monkeypatch.setattr(connection, "ANSWER_SECONDS", 3)
    a.cable.state = "silent"
    refused = a.refusal(toy("unheard"))
    assert (refused.tag, "nothing was changed" in refused.message) == ("operation-failed", True)
    b.becomes("writer")
    b.client.edit(box(toy("heard")))
    a.cable.cut(then="up")
    a.holds("first", "heard")


def test_a_commit_whose_answer_was_lost(start, monkeypatch):
    a = start("a")
    a.cable.cut_at_commit(delivered=True, then="up")
    a.client.edit(box(toy("arrived")))
    a.becomes("writer")
    a.cable.cut_at_commit(delivered=False, then="up")
    a.client.edit(box(toy("arrived", "<size>2</size>")))
    assert a.cable.database.sql("SELECT number FROM entry WHERE value ~ '\"size\":2'") == [(3,)]
    a.becomes("writer")

    monkeypatch.setattr(store, "DOUBT_SECONDS", 0.2)
    a.cable.cut_at_commit(delivered=True, then="down")
    message = a.refusal(toy("doubted")).message
    assert "may have been stored" in message and "nothing was changed" not in message
    assert a.names() == ["arrived"]
    a.cable.state = "up"
    a.holds("arrived", "doubted")
    a.becomes("writer")

    a.client.edit(box(toy("trial")), "candidate")
    a.cable.cut_at_commit(delivered=True, then="down")
    assert "may have been stored" in a.client.refusal(ON_TRIAL).message
    a.cable.state = "up"
    wait_for(lambda: a.comments()[-1].startswith("Rolled back"))
    assert a.names() == ["arrived", "doubted"]


def test_a_trial_times_out_while_the_database_is_away(start):
    a = start("a", toy("first"))
    a.client.edit(box(toy("trial")), "candidate")
    a.client.call("<commit><confirmed/><confirm-timeout>1</confirm-timeout></commit>")
    a.cable.cut()
    a.becomes("offline")
    refused = a.refusal(shelf("own"))
    assert app_tag(refused) == "store-offline"
    assert "postgresql://flowconf@" in refused.message and PASSWORD not in refused.message
    a.holds("first")
    a.cable.state = "up"
    a.becomes("writer")
    assert (a.names(), a.comments()[-1]) == (["first"], "Rolled back: not confirmed in time")


def test_catching_up_past_the_history_and_after_lost_commits(pair, caplog):
    a, b = pair
    b.cable.cut()
    a.client.edit(HISTORY.replace("<commit/>", "<max-commits>2</max-commits>"))
    a.client.edit(box(toy("first", operation="delete")))
    for name in "xyz":
        a.client.edit(box(toy(name)))
    shelves = b.applied("shelf")
    b.cable.state = "up"
    b.holds("x", "y", "z")
    assert texts(b.client.get(HISTORY), "number") == ["6", "7"]
    assert b.applied("shelf") is shelves

    # As after a fail-over of the database to a replica that lacked the last commit.
    a.cable.database.sql(
        "DELETE FROM entry WHERE number = 7; DELETE FROM history WHERE number = 7;"
        "DELETE FROM undo WHERE number = 7; UPDATE head SET number = 6, stamp = 'older'"
    )
    b.holds("x", "y")
    a.client.edit(box(toy("w")))
    b.holds("w", "x", "y")
    assert "has lost commit 7" in caplog.text


def test_a_follower_that_cannot_prepare_a_commit_keeps_its_last_and_does_not_lead(pair):
    a, b = pair
    b.backend.fussy = "big"
    a.client.edit(box(toy("big")))
    b.becomes("stuck")
    assert b.state("reason") == "/toy:box: no shelf is wide"
    assert "no shelf is wide" in b.client.refusal(f"<catch-up {RED}/>").message
    a.stop()
    wait_for(
        lambda: texts(b.client.get(f"<redundancy {RED}/>"), "connected"), equals=["false", "true"]
    )
    assert "no node is the writer" in b.refusal(toy("new")).message
    assert b.names() == ["first"]
    b.client.edit(box(shelf("wide")))
    b.becomes("writer")
    assert b.names() == ["big", "first"]


def test_a_stuck_follower_does_not_judge_by_its_stale_configuration(pair):
    a, b = pair
    b.backend.fussy = "big"
    a.client.edit(box(toy("big")))
    b.becomes("stuck")
    assert app_tag(b.refusal(toy("big", operation="remove"))) == "not-writer"


def test_the_cause_of_being_stuck_is_for_those_who_may_read_it(pair):
    a, b = pair
    hidden = nacm(deny(path="/r:redundancy")).replace("<nacm ", f"<nacm {RED.replace('=', ':r=')} ")
    a.client.edit(users(user("ann", SHA256_HASH)) + hidden)
    b.backend.fussy = "big"
    b.client.call(f"<catch-up {RED}/>")
    a.client.edit(box(toy("big")))
    refused = b.raw(user="ann", password=accounts.PASSWORD).refusal(f"<catch-up {RED}/>")
    assert refused.message == "the latest commit is not in effect on this node"


def test_restconf_and_subscriptions_on_a_follower(pair):
    a, b = pair
    a.client.edit(users(user("ann", SHA256_HASH)) + nacm(permit()))
    b.client.edit(restconf(port := free_port()))
    curl, toys = Curl(port, b.state_dir), "/restconf/data/toy:box"
    b.client.call(subscription("establish", selecting("/toy:box/toy", "running") + on_change()))
    assert texts(b.client.notification(), "name") == ["first"]
    with curl.stream("/streams/NETCONF/json?filter=//edit") as (_, events):
        a.client.edit(box(toy("new", "<code>s3cret</code>")))
        (event,) = wait_for(events)
    assert '"username": "admin"' in event and "s3cret" not in event
    update = b.client.notification()
    assert (edits_of(update), texts(update, "code")) == ([("create", "/toy:box/toy=new")], [])

    refused = curl("DELETE", f"{toys}/toy=new")
    assert (refused.status, refused.error["error-app-tag"]) == (409, "not-writer")
    assert f"127.0.0.1:{a.port}" in refused.error["error-message"]
    assert curl("DELETE", f"{toys}/shelf=b").status == 204
    b.cable.cut()
    b.becomes("offline")
    assert curl.get(f"{toys}/toy=new").status == 200
    assert curl("DELETE", f"{toys}/toy=new").refusal == (500, "operation-failed")


def test_a_follower_that_cannot_read_a_commit_says_so_and_does_not_lead(pair, database):
    a, b = pair
    b.cable.cut()
    a.client.edit(box(toy("new")))
    a.stop()
    database.sql("UPDATE entry SET checksum = checksum + 1 WHERE number = 3")
    b.cable.state = "up"
    wait_for(lambda: "fails its checksum" in (b.state("reason") or ""))
    assert (b.state("role"), b.names()) == ("stuck", ["first"])
    wait_for(lambda: texts(b.client.get(f"<redundancy {RED}/>"), "writer"), equals=["false"] * 2)
    database.sql("UPDATE entry SET checksum = checksum - 1 WHERE number = 3")
    b.becomes("writer")
    assert b.names() == ["first", "new"]


def test_a_commit_of_a_newer_version_is_not_applied_without_what_is_unknown(pair):
    a, b = pair
    a.cable.cut()
    b.becomes("writer")
    a.cable.state = "up"
    journal = b.server.service.running.journal
    journal._schema_id = "newer"
    tree = {**journal.tree, "toy:box": dict(journal.tree["toy:box"], novel=1)}
    record = partial(journal.record, tree, ["shared"], None, "", False)
    b.run(b.server.service.running.exclusively(record))
    a.becomes("stuck")
    assert "there is no node novel" in a.state("reason")


def test_settings_from_before_an_upgrade_are_checked_once_and_alone(start, database, monkeypatch):
    a = start("a", toy("first"))
    start("b").stop()
    database.sql("UPDATE part SET schema_id = 'older' WHERE name = 'b'")
    checked = []
    monkeypatch.setattr(running, "_check_members", lambda _, tree, path: checked.append(tree))
    b = start("b")
    a.client.edit(box(toy("new")))
    b.holds("first", "new")
    assert [list(tree["toy:box"]) for tree in checked] == [["shelf"]]


def test_nodes_outlast_the_loss_of_the_data_and_take_up_its_restore(pair, database, tmp_path):
    a, b = pair
    file = tmp_path / "backup"
    backup(a.state_dir, file, database.url)
    a.client.edit(box(toy("later")))
    b.holds("first", "later")
    with pytest.raises(StartupError, match="in use by a server"):
        restore(tmp_path / "spare", file, database.url)
    database.sql("DELETE FROM entry; DELETE FROM history; UPDATE head SET number = 0")
    for node in pair:
        node.becomes("offline")
        assert "has been emptied" in node.state("reason")
        assert node.names() == ["first", "later"]
    database.sql("DROP SCHEMA flowconf CASCADE")
    forgetful = shutil.copytree(a.state_dir, tmp_path / "forgetful")
    with pytest.raises(StartupError, match="a table is missing"):
        Node(forgetful, a.cable.url).start()
    (tmp_path / "spare" / "node_id").write_text("b")
    restore(tmp_path / "spare", file, database.url)
    for node in pair:
        node.holds("first")
        assert node.names("shelf") == [node.state_dir.name]

    b.stop()
    with pytest.raises(StartupError, match="keeps its configuration in postgresql://"):
        ToyServer(b.state_dir).start()
    with pytest.raises(StartupError, match="give that with --store"):
        backup(b.state_dir, tmp_path / "stale")
    restore(b.state_dir, file)
    with ToyServer(b.state_dir) as alone:
        assert (list(alone.applied("toy")), list(alone.applied("shelf"))) == (["first"], ["b"])


def test_a_copied_state_folder_is_refused(start, database, tmp_path, monkeypatch):
    a = start("a")
    monkeypatch.setattr(store.locks, "take", lambda db, lock, *_: store.locks.try_to_take(db, lock))
    copy = shutil.copytree(a.state_dir, tmp_path / "copy")
    with pytest.raises(StartupError, match=r"node a is connected to the store .* already"):
        ToyServer(copy, open_store=partial(open_store, url=database.url)).start()


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("postgresql://flowconf:hush%zz@127.0.0.1:{}/db", "is not a URL"),
        ("postgresql://flowconf:a@hush@127.0.0.1:{}/db", "is not a URL"),
        ("postgresql://flowconf:hush/a@127.0.0.1:{}/db", "is not a URL"),
        ("postgresql://flowconf:1/hush@127.0.0.1:{}/db", "is not a URL"),
        ("mysql://flowconf:hush@127.0.0.1:{}/db", "is not a URL"),
        ("postgresql://flowconf@127.0.0.1:{}/db?password=hush", "password authentication failed"),
    ],
)
def test_no_refusal_of_a_url_shows_its_password(url, cause, tmp_path):
    with pytest.raises(StartupError, match=cause) as refused:
        backup(tmp_path, tmp_path / "file", url.format(cluster().port))
    assert "hush" not in str(refused.value)
