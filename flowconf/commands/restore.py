"""`flowconf restore`."""

from pathlib import Path
from typing import Annotated

import typer

from flowconf.commands import new_app
from flowconf.commands.options import StateDir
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
) -> None:
    """Make a backup the store of a stopped node. The old store is kept as store.db.replaced."""
    folder = state_dir or default_state_dir()
    try:
        last = store.restore(folder, file)
    except StartupError as error:
        raise Refused(str(error)) from None
    say(f"Restored to {folder}, up to commit {last.number if last else 0}.")
