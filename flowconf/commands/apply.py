"""`flowconf apply`."""

from dataclasses import asdict
from typing import Annotated

import typer

from flowconf.client import Document, Json, Preview
from flowconf.client.values import identity_name
from flowconf.client.waiting import rules_of
from flowconf.commands import new_app
from flowconf.commands.connection import Target, connects
from flowconf.commands.options import AsJson, Comment, File, checked
from flowconf.commands.waiting import Wait, WaitTimeout, patience
from flowconf.errors import SettingsError
from flowconf.quantities import parse_duration
from flowconf.terminal import counted, print_json, print_table, progress, say
from flowconf.wording import change_lines

app = new_app()


@app.command()
@connects
def apply(
    target: Target,
    file: File,
    replace: Annotated[
        bool,
        typer.Option(
            "--replace", help="Delete what the file lacks, in the top-level nodes it has."
        ),
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the difference and the UPDATEs; change nothing.")
    ] = False,
    confirm: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION", help="Roll back after this long, unless 'flowconf confirm' is run."
        ),
    ] = None,
    wait: Wait = False,
    wait_timeout: WaitTimeout = None,
    comment: Comment = None,
    as_json: AsJson = False,
) -> None:
    """Commit a file to a node, whole or not at all.

    Each rule that the file states in full becomes exactly that. The rest is merged.
    """
    within = None if confirm is None else checked(parse_duration, confirm, "--confirm")
    seconds = patience(wait, wait_timeout)
    if dry_run and seconds:
        raise SettingsError("a dry run installs nothing, so there is nothing to --wait for")
    with progress("Reading"):
        document = Document.read(file)
    if dry_run:
        with target.connect("Trying") as node:
            preview = node.preview(document, replace=replace)
        if as_json:
            print_json(asdict(preview))
        else:
            _print_preview(preview)
        return
    with target.connect("Applying") as node:
        node.apply(document, replace=replace, confirm_within=within, comment=comment)
        awaited = rules_of(node, document) if seconds else []
        installed = node.wait_installed(*awaited, timeout=seconds) if seconds else []
    if as_json:
        trial = None if within is None else int(within.total_seconds())
        outcome = {"installed": installed} if seconds else {}
        print_json({"applied": document.name, "confirm-within": trial, **outcome})
        return
    if within:
        say(f"Applied {document.name} for {confirm}. Run 'flowconf confirm' to keep it.")
    else:
        say(f"Applied {document.name}.")
    if installed:
        say(f"Installed everywhere: {counted(len(installed), 'rule')}.")
    if inactive := len(awaited) - len(installed):
        say(f"Not active, and installed nowhere: {counted(inactive, 'rule')}.")
    if seconds and not awaited:
        say("It states no rule to wait for.")


def _print_preview(preview: Preview) -> None:
    if not preview.changes:
        say("The file changes nothing.")
        return
    for line in change_lines(preview.changes):
        say(line)
    say()
    rows = [
        (neighbor["address"], kind, *_route_cells(entry))
        for neighbor in preview.neighbors
        for kind in ("announce", "withdraw", "withheld")
        for entry in neighbor.get(kind, [])
    ]
    headings = ("neighbour", "update", "rule", "family", "nlri", "attributes", "reason")
    print_table(headings, rows, "No established neighbour would get an UPDATE.")
    say()
    say("Dry run: nothing was changed.")


def _route_cells(entry: Json) -> tuple[str | None, ...]:
    octets = (*entry.get("extended-community", []), entry.get("community-container"))
    family = identity_name(entry.get("family", ""))
    attributes = " ".join(filter(None, octets))
    return entry.get("rule"), family, entry.get("nlri"), attributes, entry.get("reason")
