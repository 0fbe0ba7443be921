"""`flowconf demo`."""

import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from subprocess import DEVNULL, PIPE

from flowconf.client import Client, Document, FlowconfError, Settings
from flowconf.commands import new_app
from flowconf.commands.show.filters import print_filters
from flowconf.commands.show.rules import print_rules
from flowconf.locations import ADDRESS_FILE, ADMIN_KEY_FILE, HOST_KEY_FILE, Address
from flowconf.terminal import say

app = new_app()

_PACKAGE = Path(__file__).resolve().parents[1]
_RULE_FILES = ("rules/ipv4.xml", "rules/ipv6.xml", "rules/vpn.xml")
_EXAMPLE_PORT = "<port>1790</port>"
_PATIENCE_SECONDS = 60


@app.command()
def demo() -> None:
    """Run a controller and an edge on loopback, commit rules, show them on both, and clean up."""
    # As an exception, the signal ends the two nodes as well.
    signal.signal(signal.SIGTERM, lambda number, _frame: sys.exit(128 + number))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="flowconf-demo-")))
        say("Starting a controller and an edge on loopback.")
        documents = {name: Document.read(_example(name)) for name in _RULE_FILES}
        names = ("edge", "controller")
        processes = [stack.enter_context(_serving(folder / name)) for name in names]
        edge, controller = (
            stack.enter_context(_log_in(process, folder / name))
            for process, name in zip(processes, names, strict=True)
        )
        _peer(edge, controller)
        for name, document in documents.items():
            controller.apply(document, comment=f"examples/{name}")
            say(f"Committed examples/{name} on the controller, over NETCONF.")
        _report(edge, controller)
    say()
    say("Both nodes are stopped, and their files are removed.")


def _example(name: str) -> Path:
    """Find an example, inside the installed package or else in the checkout."""
    packaged = _PACKAGE / "examples"
    return (packaged if packaged.is_dir() else _PACKAGE.parent / "examples") / name


@contextmanager
def _serving(state_dir: Path) -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, "-m", "flowconf", "serve"]
    command += ["--state-dir", str(state_dir), "--netconf", "127.0.0.1:0"]
    with (
        state_dir.with_suffix(".log").open("wb") as log,
        subprocess.Popen(command, stdin=DEVNULL, stdout=PIPE, stderr=log) as process,
    ):
        try:
            yield process
        finally:
            process.terminate()


def _log_in(process: subprocess.Popen[bytes], state_dir: Path) -> Client:
    """Use only the node's own folder: the user's settings are about their real nodes."""
    if not (process.stdout and process.stdout.readline().startswith(b"ready")):
        said = state_dir.with_suffix(".log").read_text().strip().rpartition("\n")[2]
        raise FlowconfError(f"the {state_dir.name} did not start: {said}")
    address = Address.parse((state_dir / ADDRESS_FILE).read_text().strip())
    host_key = str(state_dir / HOST_KEY_FILE)
    return Client(Settings(address, key=state_dir / ADMIN_KEY_FILE, host_key=host_key))


def _peer(edge: Client, controller: Client) -> None:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    for node, name in ((edge, "nodes/edge.xml"), (controller, "nodes/controller.xml")):
        text = _example(name).read_text().replace(_EXAMPLE_PORT, f"<port>{port}</port>")
        node.apply(Document(text, f"examples/{name}"))
    _await(lambda: controller.neighbors()[0].state == "established", "the BGP session")
    say("Their BGP session is established, with FSv2.")


def _report(edge: Client, controller: Client) -> None:
    count = len(controller.rule_names())
    _await(lambda: len(edge.filters()) == count, "the rules to reach the edge")
    say()
    say("The edge's filter table, as it came over BGP:")
    print_filters(edge.filters())
    say()
    say("The controller's rules and their status:")
    print_rules(controller.rules())


def _await(condition: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise FlowconfError(f"waited {_PATIENCE_SECONDS} s for {what}")
        time.sleep(0.05)
