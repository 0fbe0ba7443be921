"""The options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from flowconf.errors import FlowconfError

T = TypeVar("T")

File = Annotated[
    str, typer.Argument(metavar="FILE", help="XML, JSON or YAML; - is standard input.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Comment = Annotated[
    str | None, typer.Option(metavar="TEXT", help="The reason, for the history and the log.")
]
StateDir = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        envvar="FLOWCONF_STATE_DIR",
        help="The node's state folder; by default ~/.local/state/flowconf.",
    ),
]

Words = list[str] | None


def repeatable(name: str, metavar: str, text: str = "") -> Any:
    """Return an option for `Words`. Were it a single value, a repeat would silently replace it."""
    return typer.Option(name, metavar=metavar, help=text)


def checked(parse: Callable[[str], T], text: str, option: str) -> T:
    """Read the value of an option, so that a bad one is a wrong call."""
    try:
        return parse(text)
    except FlowconfError as error:
        raise typer.BadParameter(str(error), param_hint=option) from None
