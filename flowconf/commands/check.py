"""`flowconf check`."""

from bgp_bridge.northbound.backend import Bridge
from flowconf.commands import new_app
from flowconf.commands.options import File
from flowconf.documents import Document
from flowconf.model import BGP, FLOWSPEC
from flowconf.terminal import counted, progress, say
from nc_server import offline
from nc_server.data import entries_at

app = new_app()


@app.command()
def check(file: File) -> None:
    """Make every check of a commit on a file, offline, as if to an empty node."""
    with progress("Checking"):
        document = Document.read(file)
        tree = document.tree()
        with document.locating():
            offline.check(document.schema, Bridge(), tree)
    rules = counted(len(entries_at(tree, (FLOWSPEC, "rule"))), "rule")
    neighbors = counted(len(entries_at(tree, (BGP, "neighbor"))), "neighbour")
    say(f"{document.name}: ok, {rules} and {neighbors}")
