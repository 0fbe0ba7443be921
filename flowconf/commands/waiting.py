"""The options with which a command waits for its rules to be installed."""

from typing import Annotated

import typer

from flowconf.client.waiting import DEFAULT_TIMEOUT
from flowconf.commands.options import checked
from flowconf.quantities import parse_duration

Wait = Annotated[
    bool, typer.Option("--wait", help="Return when it is installed on every edge node, or fail.")
]
WaitTimeout = Annotated[
    str | None,
    typer.Option(metavar="DURATION", help="Wait this long at most; by default 30s."),
]


def patience(wait: bool, timeout: str | None) -> float | None:
    """Return for how many seconds to wait, if at all. A timeout implies `--wait`."""
    if timeout is not None:
        return checked(parse_duration, timeout, "--wait-timeout").total_seconds()
    return DEFAULT_TIMEOUT if wait else None
