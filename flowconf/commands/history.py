"""`flowconf history`."""

from dataclasses import asdict
from typing import Annotated

import typer

from flowconf.client import Change
from flowconf.commands import new_app
from flowconf.commands.connection import Target, connects
from flowconf.commands.options import AsJson
from flowconf.terminal import print_json, print_table, say
from flowconf.wording import change_lines, time_text

app = new_app()


@app.command()
@connects
def history(
    target: Target,
    number: Annotated[
        int | None, typer.Argument(metavar="COMMIT", min=0, help="Show what this one changed.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the commits that a node keeps, oldest first, or show what one changed."""
    if number is not None:
        with target.connect() as node:
            changes = node.changes(number)
        print_changes(changes, as_json)
        return
    with target.connect() as node:
        commits = node.history()
    if as_json:
        print_json([commit.data for commit in commits])
    else:
        rows = [(c.number, time_text(c.time), c.user, c.comment) for c in commits]
        print_table(("commit", "time", "user", "comment"), rows, "No commits.")


def print_changes(changes: list[Change], as_json: bool) -> None:
    """Print the difference between two configurations."""
    if as_json:
        print_json([asdict(change) for change in changes])
    else:
        for line in list(change_lines(changes)) or ["No difference."]:
            say(line)
