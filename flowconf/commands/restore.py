"""`flowconf restore`."""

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
def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file from 'flowconf backup'.")],
    state_dir: StateDir = None,
    url: StoreUrl = None,
) -> None:
    """Make a backup the store of a stopped node. The old store is kept as store.db.replaced."""
    hide_password(url)
    folder = state_dir or default_state_dir()
    try:
        last = store.restore(folder, file, url)
    except StartupError as error:
        raise Refused(str(error)) from None
    place = folder if url is None else "the shared store"
    say(f"Restored to {place}, up to commit {last.number if last else 0}.")
