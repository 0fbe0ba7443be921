"""Restarts, full disks, damaged stores, backups, and clients that leave in mid-commit."""

import asyncio
import shutil
import sqlite3
import threading
import zlib
from contextlib import closing
from functools import partial

import pytest

from nc_server.backend import StartupError
from nc_server.datastore.backup import backup, restore
from nc_server.datastore.opening import open_store
from nc_server.datastore.sqlite import SqliteStore
from nc_server.errors import DataError
from nc_server.pacing import run_paced, wait
from tests.support.toy_server import ToyBackend, ToyServer, box, edit_config, texts, toy
from tests.support.waiting import wait_for

HISTORY = '<server xmlns="urn:flowconf:server"><history><commit/></history></server>'


def toys(count, prefix="t"):
    return box("".join(toy(f"{prefix}{n}", f"<tag>{n:0100}</tag>") for n in range(count)))


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("template")
    with ToyServer(folder, initial=toys(300).encode()):
        return folder


@pytest.fixture
def folder(template, tmp_path):
    """A state folder with 300 toys."""
    return shutil.copytree(template, tmp_path / "state")


def sql(folder, statement):
    with closing(sqlite3.connect(folder / "store.db", isolation_level=None)) as db:
        return db.execute(statement).fetchall()


class Site:
    """A state folder with 300 toys, in its file or in the database at `url`."""

    def __init__(self, folder, database):
        self.folder = folder
        self.url = database and database.url
        self.sql = database.sql if database else partial(sql, folder)
        if database:
            restore(folder, folder / "store.db", self.url)

    def server(self, backend=None, **options):
        return ToyServer(
            self.folder, backend, open_store=partial(open_store, url=self.url), **options
        )


@pytest.fixture(params=["sqlite", "postgres"])
def site(request, folder):
    return Site(
        folder, request.getfixturevalue("database") if request.param == "postgres" else None
    )


def test_a_restart_keeps_running_history_and_keys_and_ignores_the_initial_file(site):
    keys = [(site.folder / name).read_bytes() for name in ("host_key", "admin_key")]
    with site.server() as server:
        client = server.raw()
        client.edit(box(toy("t0", operation="delete") + toy("a", "<code>secret</code>")))
        client.edit(box(toy("uncommitted")), "candidate")
        before = server.applied()
    with site.server(initial=box(toy("initial")).encode()) as server:
        client = server.raw()
        assert server.applied() == before
        assert client.toys("candidate") == client.toys()
        assert texts(client.get(HISTORY), "number") == ["1", "2"]
        client.call('<rollback xmlns="urn:flowconf:server"/>')
        assert "t0" in client.toys()
    assert keys == [(site.folder / name).read_bytes() for name in ("host_key", "admin_key")]


def test_a_refused_initial_file_leaves_the_folder_usable(tmp_path):
    with pytest.raises(DataError, match="not this toy"):
        ToyServer(tmp_path, initial=box(toy("forbidden")).encode()).start()
    with ToyServer(tmp_path, initial=box(toy("a")).encode()) as server:
        assert server.raw().toys() == ["a"]


@pytest.mark.parametrize("confirmed", [False, True])
def test_a_restart_rolls_back_what_was_not_confirmed_before_the_backend_sees_it(site, confirmed):
    with site.server() as server:
        client = server.raw()
        client.edit(box(toy("a", "<code>old</code>")))
        old = server.applied()
        client.edit(box(toy("a", "<code>new</code>") + toy("b")), "candidate")
        client.call("<commit><confirmed/><persist>p</persist></commit>")
        client.edit(box(toy("t1", operation="delete")), "candidate")
        client.call("<commit><confirmed/><persist-id>p</persist-id></commit>")
        if confirmed:
            client.call("<commit><persist-id>p</persist-id></commit>")
        new = server.applied()
    for _ in range(2):
        backend, seen = ToyBackend(), []
        backend.apply = seen.append
        with site.server(backend):
            assert seen == [{"toy:box": new if confirmed else old}]


def test_a_second_server_is_refused(folder, tmp_path):
    with ToyServer(folder) as first:
        with pytest.raises(StartupError, match=f"{folder} is in use"):
            ToyServer(folder).start()
        with pytest.raises(StartupError, match=f"cannot listen on 127.0.0.1 port {first.port}"):
            ToyServer(tmp_path / "other", listen=("127.0.0.1", first.port)).start()
        assert len(first.raw().toys()) == 300


DAMAGE = {
    "empty": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "not a database": lambda data: b"hello" * 1000,
    "a page wiped": lambda data: data[:-8192] + bytes(4096) + data[-4096:],
    "one letter": lambda data: data.replace(b'"name":"t77"', b'"name":"u77"'),
    "not text": lambda data: data.replace(b'"name":"t77"', b'"name":"\xff77"'),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_store_is_refused_by_name_and_left_untouched(folder, kind):
    store = folder / "store.db"
    damaged = DAMAGE[kind](store.read_bytes())
    store.write_bytes(damaged)
    with pytest.raises(StartupError, match=f"{store} is damaged"):
        ToyServer(folder).start()
    assert store.read_bytes() == damaged


def test_a_newer_store_is_refused_by_name_and_left_untouched(folder):
    sql(folder, "PRAGMA user_version = 2")
    before = (folder / "store.db").read_bytes()
    with pytest.raises(StartupError, match=r"store\.db was written by a newer version"):
        ToyServer(folder).start()
    assert (folder / "store.db").read_bytes() == before


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("UPDATE head SET format = 2", "was written by a newer version"),
        ("UPDATE entry SET value = replace(value, 't77', 'u77')", "is damaged .*checksum"),
        ("DROP TABLE part", "is damaged .*a table is missing"),
    ],
)
def test_a_newer_or_damaged_database_is_refused_and_left_untouched(
    folder, database, statement, cause
):
    site = Site(folder, database)
    site.sql(statement)
    everything = "SELECT * FROM head, entry ORDER BY digest"
    before = site.sql(everything)
    with pytest.raises(StartupError, match=f"postgresql://flowconf@.*/{database.name} {cause}"):
        site.server().start()
    if "newer" in cause:
        with pytest.raises(StartupError, match=cause):
            restore(folder, folder / "store.db", site.url)
    assert site.sql(everything) == before


def test_a_store_made_under_other_modules_is_checked_in_full(site):
    site.sql("UPDATE part SET schema_id = 'other'")
    with site.server() as server:
        assert len(server.applied("toy")) == 300
    for leaf, cause in (('"size":70000', "size"), ('"size":101', "fit"), ('"gone":1', "gone")):
        value = f'{{"name":"t1",{leaf}}}'
        checksum = zlib.crc32(f'["toy:box","toy"]\n"t1"\n{value}'.encode())
        site.sql(
            f"UPDATE entry SET value = '{value}', checksum = {checksum} WHERE key = '\"t1\"'",
        )
        with pytest.raises(StartupError, match=rf"the store .* refuses: .*'t1'.*{cause}"):
            site.server().start()
    backend = ToyBackend()
    backend.modules = ()
    with pytest.raises(StartupError, match=r"holds data that this version does not know"):
        site.server(backend).start()


def probed(server):
    """The fault of a server's store after a trial write."""
    server.run(run_paced(server.server.service.running.journal.probe))
    fault = server.raw().get('<server xmlns="urn:flowconf:server"><store-fault/></server>')
    return fault.findtext(".//{*}store-fault")


class SmallStore(SqliteStore):
    """A store whose room can run out, by SQLite's own account."""

    def __init__(self, folder):
        super().__init__(folder / "store.db")
        self._open_for_writing()

    def allow(self, pages):
        self._db.execute(f"PRAGMA max_page_count = {pages}")


def test_a_full_disk_fails_the_commit_cleanly(folder):
    store = SmallStore(folder)
    with ToyServer(folder, open_store=lambda _: store) as server:
        client, before = server.raw(), server.applied()
        store.allow(1)
        client.edit(toys(500, "more"), "candidate")
        for operation in ("<commit/>", "<commit><confirmed/></commit>"):
            refused = client.refusal(operation)
            assert refused.tag == "resource-denied"
            assert "store.db: database or disk is full" in refused.message
        assert server.applied() == before
        assert sql(folder, "SELECT count(*) FROM entry") == [(301,)]
        assert "disk is full" in probed(server)
        store.allow(10_000)
        assert probed(server) is None
        client.call("<commit/>")
        assert texts(client.get(HISTORY), "number") == ["1", "2"]
        assert len(server.applied("toy")) == 800


def test_a_commit_that_could_not_be_synced_is_not_called_undone(folder, monkeypatch):
    def fail(*_):
        error = sqlite3.OperationalError("disk I/O error")
        error.sqlite_errorcode = sqlite3.SQLITE_IOERR_FSYNC
        raise error

    monkeypatch.setattr(SqliteStore, "_trim", fail)
    with ToyServer(folder) as server:
        message = server.raw().refusal(edit_config(box(toy("a")))).message
    assert "may be after a restart" in message and "nothing was changed" not in message


@pytest.mark.parametrize("replaced", [False, True])
def test_no_commit_goes_to_a_file_that_has_lost_its_name(folder, replaced):
    with ToyServer(folder) as server:
        client = server.raw()
        client.edit(box(toy("a")))
        (folder / "store.db").rename(folder / "moved")
        if replaced:
            shutil.copy(folder / "moved", folder / "store.db")
        assert "was deleted or replaced" in client.refusal(edit_config(box(toy("b")))).message
        (folder / "moved").rename(folder / "store.db")
        client.edit(box(toy("b")))


def test_a_full_database_fails_the_commit_cleanly(folder, database):
    site = Site(folder, database)
    site.sql(
        "CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS"
        " 'BEGIN RAISE disk_full; END';"
        "CREATE TRIGGER no_room BEFORE INSERT ON history EXECUTE FUNCTION no_room()"
    )
    with site.server() as server:
        client = server.raw()
        assert client.refusal(edit_config(box(toy("a")))).tag == "resource-denied"
        assert (len(server.applied("toy")), site.sql("SELECT count(*) FROM entry")) == (
            300,
            [(301,)],
        )
        site.sql("CREATE TRIGGER no_room BEFORE UPDATE ON node EXECUTE FUNCTION no_room()")
        assert "cannot write" in probed(server)
        site.sql("DROP TRIGGER no_room ON history; DROP TRIGGER no_room ON node")
        assert probed(server) is None
        client.edit(box(toy("a")))
        assert texts(client.get(HISTORY), "number") == ["1", "2"]


def test_the_history_is_bounded_by_count_and_by_size(site):
    def bounded(leaves):
        client.edit(f'<server xmlns="urn:flowconf:server"><history>{leaves}</history></server>')
        numbers = [int(number) for number in texts(client.get(HISTORY), "number")]
        assert site.sql("SELECT DISTINCT number FROM undo ORDER BY 1") == [(n,) for n in numbers]
        return numbers

    with site.server() as server:
        client = server.raw()
        client.edit(box(toy("t0", operation="delete")))
        assert bounded("<max-size>500</max-size>") == [2, 3]
        assert bounded("<max-commits>2</max-commits>") == [3, 4]
        assert bounded("<max-size>0</max-size>") == [5]
        assert site.sql("SELECT count(*) FROM entry") == [(300,)]


@pytest.mark.parametrize("commit_afterwards", [False, True])
def test_an_unconfirmed_commit_rolls_back_even_when_the_store_cannot_be_written(
    folder, commit_afterwards
):
    store = SmallStore(folder)
    with ToyServer(folder, open_store=lambda _: store) as server:
        client, before = server.raw(), server.applied()
        client.edit(box(toy("on-trial")), "candidate")
        client.call("<commit><confirmed/></commit>")
        store._db.execute("PRAGMA query_only = ON")
        client.call("<cancel-commit/>")
        assert server.applied() == before
        assert client.refusal(edit_config(box(toy("a")))).tag == "operation-failed"
        store._db.execute("PRAGMA query_only = OFF")
        if commit_afterwards:
            client.edit(box(toy("a")))
        expected = server.applied()
    with ToyServer(folder) as server:
        assert server.applied() == expected
        assert ("a" in expected["toy"]) == commit_afterwards


class SlowBackend(ToyBackend):
    """Halts in the middle of preparing a commit, until told to go on."""

    def __init__(self):
        super().__init__()
        self.halted, self.go_on = threading.Event(), threading.Event()

    def prepare(self, change):
        if change.user is not None:
            self.halted.set()
            wait(asyncio.to_thread(self.go_on.wait, 60))
        return super().prepare(change)


@pytest.mark.parametrize(("options", "kept"), [("", True), ("<confirmed/>", False)])
def test_a_commit_outlives_its_client_whole_and_readers_are_served_meanwhile(site, options, kept):
    backend = SlowBackend()
    with site.server(backend) as server:
        client, reader = server.raw(), server.raw()
        client.edit(box(toy("a") + toy("b")), "candidate")
        client.request(f"<commit>{options}</commit>")
        wait_for(backend.halted.is_set)
        client.close()
        assert len(reader.toys()) == 300
        reader.call("<close-session/>")
        backend.go_on.set()
        wait_for(lambda: not server.server.endpoint.sessions)
        assert len(server.applied("toy")) == (302 if kept else 300)
        assert site.sql("SELECT count(value) FROM entry") == [(303 if kept else 301,)]


def test_backup_while_serving_and_restore(site, tmp_path):
    file = tmp_path / "backups" / "copy"
    with site.server() as server:
        client = server.raw()
        client.edit(box(toy("a", "<code>secret</code>")))
        with pytest.raises(StartupError, match=f"cannot write {file}"):
            backup(site.folder, file, site.url)
        file.parent.mkdir()
        assert backup(site.folder, file, site.url).number == 2
        saved = server.applied()
        client.edit(box(toy("later")))
        with pytest.raises(StartupError, match="in use"):
            restore(site.folder, file, site.url)
    assert [(path, path.stat().st_mode & 0o777) for path in file.parent.iterdir()] == [
        (file, 0o600)
    ]
    for target, url in ((site.folder, site.url), (tmp_path / "new", None)):
        assert restore(target, file, url).number == 2
        with ToyServer(target, open_store=partial(open_store, url=url)) as server:
            assert server.applied() == saved
            server.raw().call('<rollback xmlns="urn:flowconf:server"/>')
            assert len(server.applied("toy")) == 300
    assert restore(tmp_path / "regret", site.folder / "store.db.replaced").number == 3


def test_a_bad_backup_is_refused_before_anything_is_touched(folder, tmp_path):
    before = (folder / "store.db").read_bytes()
    (tmp_path / "bad").write_bytes(DAMAGE["one letter"](before))
    for name, cause in (("bad", "is damaged"), ("absent", "there is no store")):
        with pytest.raises(StartupError, match=cause):
            restore(folder, tmp_path / name)
    with pytest.raises(StartupError, match="the store itself"):
        backup(folder, folder / "store.db")
    assert (folder / "store.db").read_bytes() == before
