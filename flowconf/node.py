"""Runs a node: the server with the bridge as its backend, until a signal ends it."""

import asyncio
import logging
import resource
import signal
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

from bgp_bridge.northbound.backend import Bridge
from flowconf import collector
from flowconf.documents import Document
from flowconf.errors import Refused
from flowconf.locations import ADDRESS_FILE, Address
from flowconf.web import add_pages
from nc_server.backend import StartupError
from nc_server.datastore.folder import replacing
from nc_server.offline import default_extensions
from nc_server.server import Server

log = logging.getLogger("flowconf")


async def run_node(
    state_dir: Path,
    listen: Address,
    config: Document | None,
    ready: Callable[[Address], None],
    **options: Any,
) -> None:
    """Serve until SIGTERM or SIGINT. `config` fills an empty store. Raises Refused.

    `options` go to the `Server`.
    """
    _allow_open_files()
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    with collector.starting():
        server = await _start(state_dir, listen, config, **options)
    try:
        address = Address(*server.address)
        with replacing(state_dir / ADDRESS_FILE) as file:
            file.write_text(f"{address.from_here()}\n")
        log.info("started", extra={"netconf": address, "state_dir": state_dir})
        ready(address)
        await stop.wait()
    finally:
        # While the folder is still ours: afterwards the file may be that of the next server.
        (state_dir / ADDRESS_FILE).unlink(missing_ok=True)
        await server.stop()
    log.info("stopped")


def _allow_open_files() -> None:
    """The usual soft limit of 1,024 is less than the default limits of a node need."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):  # Some systems name a hard limit that they do not grant.
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


async def _start(
    state_dir: Path, listen: Address, config: Document | None, **options: Any
) -> Server:
    bridge, extensions = Bridge(), default_extensions()
    add_pages(extensions, bridge)
    try:
        with config.locating() if config else nullcontext():
            initial = config.tree() if config else None
            server = Server(bridge, state_dir, listen, initial, extensions=extensions, **options)
            await server.start()
    except StartupError as error:
        raise Refused(str(error)) from None
    return server
