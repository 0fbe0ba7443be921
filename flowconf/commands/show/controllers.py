"""`flowconf show controllers`."""

from flowconf.client import Json
from flowconf.commands.connection import Target, connects
from flowconf.commands.options import AsJson
from flowconf.terminal import print_json, print_table, say

_REDUNDANCY = "flowconf-redundancy:redundancy"


@connects
def show(target: Target, as_json: AsJson = False) -> None:
    """Show the nodes that share a store with this one, and which is the writer."""
    with target.connect() as node:
        state = node.get((_REDUNDANCY, "state")).get(_REDUNDANCY, {}).get("state")
    if as_json:
        print_json(state or {})
    elif not state:
        say("This node shares no store.")
    else:
        reason = f": {state['reason']}" if "reason" in state else ""
        say(f"Node {state['id']}, at commit {state['commit']}, is {state['role']}{reason}")
        rows = map(_row, state.get("node", []))
        print_table(("node", "address", "state"), rows, "The other nodes are not known meanwhile.")


def _row(node: Json) -> tuple[object, ...]:
    state = "writer" if node["writer"] else "connected" if node["connected"] else "away"
    return node["id"], node.get("address"), state
