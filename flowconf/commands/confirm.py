"""`flowconf confirm`."""

from typing import Annotated

import typer

from flowconf.commands import new_app
from flowconf.commands.connection import Target, connects
from flowconf.terminal import say

app = new_app()


@app.command()
@connects
def confirm(
    target: Target,
    cancel: Annotated[bool, typer.Option("--cancel", help="Roll it back now instead.")] = False,
) -> None:
    """Keep the commit that you made with 'flowconf apply --confirm'."""
    with target.connect() as node:
        if cancel:
            node.cancel()
        else:
            node.confirm()
    say("Rolled back." if cancel else "Confirmed.")
