"""A PostgreSQL cluster of the tests' own, on loopback, with a database for each test."""

import atexit
import functools
import itertools
import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import psycopg

from tests.support.ports import free_port
from tests.support.tools import missing
from tests.support.waiting import wait_for

PASSWORD = "hush-7f3a"


def _programs():
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/postgres"))
    if not found:
        missing("PostgreSQL is not installed: apt-get install postgresql")
    return found[-1].parent


class Cluster:
    """Stores belong to the plain role `flowconf`, which logs in with `PASSWORD`."""

    def __init__(self):
        self._programs = _programs()
        # Not under pytest's folder, which only its owner may enter.
        self.folder = Path(tempfile.mkdtemp(prefix="flowconf-postgres"))
        self.port = free_port()
        self.process = None
        self._numbers = itertools.count()
        self._as = {"cwd": self.folder}
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            os.chown(self.folder, nobody.pw_uid, nobody.pw_gid)
            self._as |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        options = ["--auth-local=trust", "--auth-host=scram-sha-256", "--no-sync", "--no-locale"]
        command = [self._programs / "initdb", "-D", "data", "-U", "postgres", "-E", "UTF8"]
        subprocess.run([*command, *options], check=True, capture_output=True, **self._as)
        self.start()
        self.sql(f"CREATE ROLE flowconf LOGIN PASSWORD '{PASSWORD}'")

    def start(self):
        command = [self._programs / "postgres", "-D", "data", "-h", "127.0.0.1", "-k", self.folder]
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen([*command, f"-p{self.port}"], stderr=log, **self._as)

        def answers():
            assert self.process.poll() is None, (self.folder / "log").read_text()
            with suppress(psycopg.OperationalError):
                return self.sql("SELECT 1")

        wait_for(answers)

    def crash(self):
        """Stop at once, with no checkpoint, so that the next start has to recover."""
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait()

    def remove(self):
        self.crash()
        shutil.rmtree(self.folder)

    def sql(self, statement, database="postgres"):
        """Run statements as the superuser, and return the rows of the first."""
        login = {"host": str(self.folder), "port": self.port, "user": "postgres"}
        options = "-c search_path=flowconf"
        with psycopg.connect(dbname=database, autocommit=True, options=options, **login) as db:
            cursor = db.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def database(self):
        """Make an empty database."""
        name = f"store{next(self._numbers)}"
        self.sql(f"CREATE DATABASE {name} OWNER flowconf")
        return Database(self, name)


class Database:
    def __init__(self, cluster, name):
        self.cluster = cluster
        self.name = name
        self.url = self.url_at(cluster.port)

    def url_at(self, port):
        return f"postgresql://flowconf:{PASSWORD}@127.0.0.1:{port}/{self.name}?sslmode=disable"

    def sql(self, statement):
        return self.cluster.sql(statement, self.name)


@functools.cache
def cluster():
    """The cluster of this process, started at the first call."""
    started = Cluster()
    atexit.register(started.remove)
    return started


class Cable:
    """The network between one node and its database, to be cut at a chosen moment."""

    def __init__(self, database):
        self.database = database
        self._target = ("127.0.0.1", database.cluster.port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = database.url_at(self._listener.getsockname()[1])
        self.state = "up"
        """Or "down", which ends and refuses connections, or "silent", which drops all bytes."""
        self._at_commit = None
        self._sockets = []
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut()
        for end in self._sockets:
            end.close()

    def cut(self, then="down"):
        self.state = then
        for end in list(self._sockets):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def cut_at_commit(self, delivered, then):
        """Break the next write just before its COMMIT arrives, or just before the answer does."""
        self._at_commit = delivered, then

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                if self.state == "down":
                    near.close()
                    continue
                with suppress(OSError):
                    far = socket.create_connection(self._target)
                    self._sockets += [near, far]
                    seen = set()
                    for ends in ((near, far, True), (far, near, False)):
                        ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        threading.Thread(target=self._pump, args=(*ends, seen), daemon=True).start()

    def _pump(self, source, sink, to_database, seen):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                if self._at_commit and self._breaks(data, to_database, seen):
                    (_, then), self._at_commit = self._at_commit, None
                    self.cut(then)
                elif self.state != "silent":
                    sink.sendall(data)
            if self.state != "silent":
                sink.shutdown(socket.SHUT_RDWR)

    def _breaks(self, data, to_database, seen):
        if b"BEGIN\0" in data:
            seen.add("write")
        if b"READ ONLY" in data or data.startswith(b"C\0\0\0\x08SET"):
            seen.discard("write")
        delivered = self._at_commit[0]
        return "write" in seen and b"COMMIT\0" in data and to_database != delivered
