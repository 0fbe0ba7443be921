"""`flowconf serve`."""

import asyncio
import base64
import os
import socket
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from flowconf.commands import new_app
from flowconf.commands.options import StateDir, checked
from flowconf.commands.store_option import StoreUrl, hide_password
from flowconf.documents import Document
from flowconf.locations import DEFAULT_PORT, HOST_KEY_FILE, Address, default_state_dir, fingerprint
from flowconf.logs import LogFormat, LogLevel, start_logging
from flowconf.node import run_node
from flowconf.terminal import say
from nc_server.datastore.opening import open_store

app = new_app()


@app.command()
def serve(
    state_dir: StateDir = None,
    netconf: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to listen; port 0 takes a free one.")
    ] = f"127.0.0.1:{DEFAULT_PORT}",
    config: Annotated[
        str | None, typer.Option(metavar="FILE", help="The configuration for an empty store.")
    ] = None,
    url: StoreUrl = None,
    advertise: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Where the other nodes of the store send their clients; by default --netconf.",
        ),
    ] = None,
    log_format: Annotated[LogFormat, typer.Option(help="The form of log lines.")] = LogFormat.TEXT,
    log_level: Annotated[LogLevel, typer.Option(help="The least to log.")] = LogLevel.INFO,
) -> None:
    """Run a node until SIGTERM. Once it listens, print a line that starts with 'ready'."""
    hide_password(url)
    listen = checked(Address.parse, netconf, "--netconf")
    options = {
        "open_store": partial(open_store, url=url),
        "advertise": advertise and str(checked(Address.parse, advertise, "--advertise")),
    }
    folder = state_dir or default_state_dir()
    document = None if config is None else Document.read(config)
    start_logging(log_format, log_level)
    asyncio.run(run_node(folder, listen, document, partial(_announce, folder=folder), **options))


def _announce(address: Address, folder: Path) -> None:
    key = base64.b64decode((folder / HOST_KEY_FILE).read_text().split()[1])
    say(f"ready netconf={address} host-key={fingerprint(key)} state-dir={folder}")
    # systemd waits for this datagram when the unit has Type=notify; see sd_notify(3).
    if name := os.environ.pop("NOTIFY_SOCKET", None):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.sendto(b"READY=1", "\0" + name[1:] if name.startswith("@") else name)
