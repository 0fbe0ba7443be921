"""`flowconf yang`."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from flowconf.commands import new_app
from flowconf.model import offline_schema
from flowconf.terminal import counted, print_table, say

app = new_app()


@app.command()
def yang(
    folder: Annotated[
        Path | None, typer.Argument(metavar="DIR", help="Where to write; without it, list them.")
    ] = None,
) -> None:
    """Export the YANG modules and all that they import, for pyang, yanglint and other tools."""
    modules = [
        part
        for _, module in sorted(offline_schema().modules.items())
        for part in (module, *module.submodules)
    ]
    if folder is None:
        rows = [(m.name, m.revision, m.namespace, " ".join(m.features)) for m in modules]
        print_table(("module", "revision", "namespace", "features"), rows, "No modules.")
        return
    folder.mkdir(parents=True, exist_ok=True)
    for module in modules:
        shutil.copyfile(module.file, folder / f"{module.name}.yang")
    say(f"Wrote {counted(len(modules), 'module')} to {folder}.")
