"""`flowconf show filters`."""

from flowconf.client import Filter
from flowconf.commands.connection import Target, connects
from flowconf.commands.options import AsJson
from flowconf.terminal import print_json, print_table
from flowconf.wording import actions_text, installation_cells, match_text

_HEADINGS = (
    *("#", "family", "order", "match", "actions", "from", "validation"),
    *("installation", "packets", "bytes", "reason"),
)


@connects
def show(target: Target, as_json: AsJson = False) -> None:
    """Show every rule that the node holds, its own and received, in match order."""
    with target.connect() as node:
        filters = node.filters()
    if as_json:
        print_json([entry.data for entry in filters])
    else:
        print_filters(filters)


def print_filters(filters: list[Filter]) -> None:
    """Print a filter table."""
    print_table(_HEADINGS, map(_row, filters), "No filters.")


def _row(entry: Filter) -> tuple[object, ...]:
    problem = entry.installation.state in ("failed", "partial", "pending")
    return (
        entry.position,
        entry.family,
        entry.order,
        match_text(entry.data),
        actions_text(entry.data),
        ",".join(entry.sources),
        entry.data.get("validation", {}).get("state"),
        *installation_cells(entry.installation),
        entry.reason or (entry.installation.reason if problem else None),
    )
