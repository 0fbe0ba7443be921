"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from flowconf.errors import FlowconfError

T = TypeVar("T")
Command = Callable[..., None]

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


def valued(name: str, metavar: str, text: str = "") -> Any:
    """Return an option that takes a value."""
    return typer.Option(name, metavar=metavar, help=text)


repeatable = valued
"""An option for `Words`. Were it a single value, a repeat would silently replace it."""


def checked(parse: Callable[[str], T], text: str, option: str) -> T:
    """Read the value of an option, so that a bad one is a wrong call."""
    try:
        return parse(text)
    except FlowconfError as error:
        raise typer.BadParameter(str(error), param_hint=option) from None


def option_group(name: str, group: Callable[..., object]) -> Callable[[Command], Command]:
    """Give a command the parameters of `group` as options, and their result as `name`."""
    options = [
        option.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for option in inspect.signature(group).parameters.values()
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**arguments: object) -> None:
            value = group(**{option.name: arguments.pop(option.name) for option in options})
            command(**arguments, **{name: value})

        own = [p for p in inspect.signature(command).parameters.values() if p.name != name]
        vars(wrapper)["__signature__"] = inspect.Signature([*own, *options])
        wrapper.__annotations__ = {p.name: p.annotation for p in (*own, *options)}
        return wrapper

    return decorate
