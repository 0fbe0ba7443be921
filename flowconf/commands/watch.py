"""`flowconf watch`."""

from contextlib import suppress
from itertools import islice
from typing import Annotated

import typer

from flowconf.client import connect
from flowconf.client.values import identity_name
from flowconf.commands import new_app
from flowconf.commands.connection import Target, connects
from flowconf.errors import ConnectionFailed
from flowconf.terminal import complain, print_json, say
from flowconf.wording import time_text, words

app = new_app()

_SESSION_EVENTS = ("netconf-session-start", "netconf-session-end")
_ENDINGS = ("notificationComplete", "subscription-terminated")


@app.command()
@connects
def watch(
    target: Target,
    count: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="End after this many events.")
    ] = None,
    sessions: Annotated[
        bool, typer.Option("--sessions", help="Show clients that log in and out too.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON object a line.")] = False,
) -> None:
    """Print commits, and changes of neighbours and of rules' status, until interrupted."""
    hidden = () if sessions else _SESSION_EVENTS
    with suppress(KeyboardInterrupt), connect(**target.given) as node:
        events = (event for event in node.events() if identity_name(event.name) not in hidden)
        complain(f"watching {node.settings.address}")
        for event in islice(events, count):
            name, time = identity_name(event.name), time_text(event.time)
            if as_json:
                print_json({"time": time, "name": event.name, "data": event.data}, indent=None)
            else:
                say(f"{time} {name} {words(event.data)}")
            if name in _ENDINGS:
                raise ConnectionFailed("the node ended the subscription; events may be missing")
