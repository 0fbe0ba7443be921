"""`flowconf backup`."""

from pathlib import Path
from typing import Annotated

import typer

from flowconf.commands import new_app
from flowconf.commands.options import StateDir
from flowconf.commands.store_option import StoreUrl, hide_password
from flowconf.errors import Refused
from flowconf.locations import default_state_dir
from flowconf.terminal import say
from nc_server.backend import StartupError
from nc_server.datastore import backup as store

app = new_app()


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write.")],
    state_dir: StateDir = None,
    url: StoreUrl = None,
) -> None:
    """Copy a node's configuration and history to a file, even while it serves."""
    hide_password(url)
    try:
        last = store.backup(state_dir or default_state_dir(), file, url)
    except StartupError as error:
        raise Refused(str(error)) from None
    say(f"Saved to {file}, up to commit {last.number if last else 0}.")
