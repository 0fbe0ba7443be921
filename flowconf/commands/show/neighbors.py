"""`flowconf show neighbors`."""

from flowconf.client import Neighbor
from flowconf.commands.connection import Target, connects
from flowconf.commands.options import AsJson
from flowconf.terminal import print_json, print_table
from flowconf.wording import time_text

_HEADINGS = (
    *("neighbour", "as", "state", "since", "families", "received", "advertised"),
    *("description", "last error"),
)


@connects
def show(target: Target, as_json: AsJson = False) -> None:
    """Show the BGP neighbours and their sessions."""
    with target.connect() as node:
        neighbors = node.neighbors()
    if as_json:
        print_json([neighbor.data for neighbor in neighbors])
    else:
        print_table(_HEADINGS, map(_row, neighbors), "No neighbours.")


def _row(neighbor: Neighbor) -> tuple[object, ...]:
    return (
        neighbor.address,
        neighbor.peer_as,
        neighbor.state,
        time_text(neighbor.established_at),
        ",".join(neighbor.families),
        neighbor.received,
        neighbor.advertised,
        neighbor.data.get("description"),
        neighbor.last_error,
    )
