"""`flowconf rollback`."""

from typing import Annotated

import typer

from flowconf.commands import new_app
from flowconf.commands.connection import Target, connects
from flowconf.commands.history import print_changes
from flowconf.commands.options import AsJson, Comment
from flowconf.errors import Refused
from flowconf.terminal import complain, print_json, say

app = new_app()


@app.command()
@connects
def rollback(
    target: Target,
    number: Annotated[
        int | None,
        typer.Argument(
            metavar="COMMIT", min=0, help="By default the one before the latest; 0 is empty."
        ),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the difference; change nothing.")
    ] = False,
    comment: Comment = None,
    as_json: AsJson = False,
) -> None:
    """Go back to the configuration that a commit left. This is itself a new commit."""
    with target.connect() as node:
        if number is None:
            commits = node.history()
            if not commits:
                raise Refused("there is no commit to undo")
            number = commits[-1].number - 1
        changes = node.compare(number) if dry_run else []
        missing = [] if dry_run else node.rollback(number, comment=comment)
    if dry_run:
        print_changes(changes, as_json)
    elif as_json:
        print_json({"commit": number, "missing-secret": missing})
    else:
        say(f"Rolled back to commit {number}.")
        for path in missing:
            complain(f"{path}: the history holds no secrets, so set this one again")
