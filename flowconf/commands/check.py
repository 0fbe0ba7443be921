"""`flowconf check`."""

from collections.abc import Iterator

from bgp_bridge.northbound.backend import Bridge
from bgp_bridge.rules import analysis
from bgp_bridge.rules.own import GroupOf
from bgp_bridge.rules.table import RuleTable
from flowconf.commands import new_app
from flowconf.commands.options import File
from flowconf.documents import Document
from flowconf.model import BGP, FLOWSPEC
from flowconf.terminal import complain, counted, progress, say
from nc_server import offline
from nc_server.data import entries_at

app = new_app()


@app.command()
def check(file: File) -> None:
    """Make every check of a commit on a file, offline, as if to an empty node.

    Warns of rules that can never match, are shadowed, or would be withheld from FSv1 routers.
    """
    with progress("Checking"):
        document = Document.read(file)
        tree = document.tree()
        with document.locating():
            bridge = Bridge()
            bridge.apply(offline.check(document.schema, bridge, tree))
        warnings = list(_warnings(bridge.flowspec.rules, bridge.flowspec.status.group_of))
    rules = counted(len(entries_at(tree, (FLOWSPEC, "rule"))), "rule")
    neighbors = counted(len(entries_at(tree, (BGP, "neighbor"))), "neighbour")
    say(f"{document.name}: ok, {rules} and {neighbors}")
    for warning in warnings:
        complain(f"{document.name}: warning: {warning}")


def _warnings(table: RuleTable, group_of: GroupOf) -> Iterator[str]:
    for name, own in table.rules.items():
        if cause := analysis.never_matches(own):
            yield f"rule '{name}' can never match: {cause}"
        elif shadow := analysis.shadowed_by(own, table, group_of):
            yield f"rule '{name}' is shadowed by rule '{shadow.name}', which takes all its packets"
        elif offer := analysis.withheld_from_fsv1(own, table):
            yield f"rule '{name}' is withheld for rule '{offer.earlier}': {offer.reasons[-1]}"
