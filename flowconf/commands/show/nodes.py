"""`flowconf show nodes`."""

from flowconf.client.fleet import EdgeNode
from flowconf.commands.connection import Target, connects
from flowconf.commands.options import AsJson
from flowconf.locations import Address
from flowconf.terminal import print_json, print_table

_HEADINGS = (
    *("node", "address", "connection", "last report", "filters", "installed", "failed"),
    *("description", "reason"),
)
_UNITS = (("d", 86400), ("h", 3600), ("m", 60))


@connects
def show(target: Target, as_json: AsJson = False) -> None:
    """Show the edge nodes that this controller follows."""
    with target.connect() as node:
        nodes = node.nodes()
    if as_json:
        print_json([each.data for each in nodes])
    else:
        print_table(_HEADINGS, map(_row, nodes), "No edge nodes.")


def age_text(seconds: int | None) -> str | None:
    """Write "5s ago" or "3h ago"."""
    if seconds is None:
        return None
    unit, size = next((each for each in _UNITS if seconds >= 2 * each[1]), ("s", 1))
    return f"{seconds // size}{unit} ago"


def _row(node: EdgeNode) -> tuple[object, ...]:
    return (
        node.name,
        node.address and Address(node.address, node.port),
        node.connection,
        age_text(node.age),
        node.filters,
        node.installed,
        node.failed,
        node.data.get("description"),
        node.reason,
    )
