"""`flowconf confirm`."""

from typing import Annotated

import typer

from flowconf.commands import new_app
from flowconf.commands.connection import Target, connects
from flowconf.commands.options import AsJson
from flowconf.terminal import print_json, say

app = new_app()


@app.command()
@connects
def confirm(
    target: Target,
    cancel: Annotated[bool, typer.Option("--cancel", help="Roll it back now instead.")] = False,
    as_json: AsJson = False,
) -> None:
    """Keep the commit that you made with 'flowconf apply --confirm'."""
    with target.connect() as node:
        if cancel:
            node.cancel()
        else:
            node.confirm()
    if as_json:
        print_json({"confirmed": not cancel})
    else:
        say("Rolled back." if cancel else "Confirmed.")
