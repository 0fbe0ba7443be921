"""What the peers have in common: a folder, a process and their neighbours."""

import os
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import psutil

from tests.support.ports import free_port
from tests.support.waiting import wait_for

FLOWSPEC = ("ipv4-flowspec", "ipv6-flowspec")


@dataclass(frozen=True)
class Link:
    """One neighbour of a peer. The peer dials it if `port` is set, and else waits for it."""

    address: str
    asn: int
    families: tuple = FLOWSPEC
    port: int | None = None
    reflector_client: bool = False
    graceful_restart: bool = False
    password: str | None = None
    extra: str = ""  # more lines for this neighbour, in the peer's own syntax


class Daemon:
    """A peer process that listens on `address` and `port`."""

    def __init__(self, folder, *links, address="127.0.0.1", asn=65001, router_id="192.0.2.101"):
        self.folder = Path(tempfile.mkdtemp(prefix=type(self).__name__.lower(), dir=folder))
        self.links = links
        self.address = address
        self.asn = asn
        self.router_id = router_id
        self.port = free_port()
        self.process = None

    def command(self):
        """Write the configuration and return the command line."""
        raise NotImplementedError

    def environment(self):
        return {}

    def ready(self):
        """Whether the process has its BGP port open."""
        assert self.process.poll() is None, f"the peer exited:\n{self.log()}"
        return any(
            socket.status == psutil.CONN_LISTEN and socket.laddr.port == self.port
            for socket in psutil.Process(self.process.pid).net_connections("tcp")
        )

    def log(self):
        return (self.folder / "log").read_text(errors="replace")

    def control(self, *command, check=True):
        """Run one of the peer's control commands in its folder, and return the output."""
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, timeout=60)
        assert not (check and done.returncode), f"{command}: {done.stdout}{done.stderr}"
        return done.stdout

    def start(self):
        command = self.command()
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                command,
                cwd=self.folder,
                env=os.environ | self.environment(),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        try:
            wait_for(self.ready)
        except BaseException:
            self.stop()
            raise
        return self

    def stop(self):
        if self.process.poll() is None:
            children = psutil.Process(self.process.pid).children(recursive=True)
            self.process.kill()
            for child in children:
                try:
                    child.kill()
                except psutil.NoSuchProcess:
                    continue
        self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
