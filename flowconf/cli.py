"""The `flowconf` command: the list of its subcommands, and how a failure ends."""

import os
import sys
import warnings
from importlib import import_module
from keyword import iskeyword
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from flowconf.errors import FlowconfError, SettingsError
from flowconf.terminal import complain

COMMANDS = {
    "serve": "Run a node.",
    "demo": "Run a controller and an edge on loopback, and show rules travel.",
    "rule": "Add, delete and list rules.",
    "apply": "Commit a configuration file to a node.",
    "confirm": "Keep or cancel a commit that was made with --confirm.",
    "show": "Show the rules, filters, neighbours or configuration of a node.",
    "watch": "Print a node's events as they happen.",
    "history": "List a node's commits, or show what one changed.",
    "rollback": "Go back to the configuration of an earlier commit.",
    "check": "Make every check of a commit on a file, offline.",
    "import": "Turn other tools' rules, or a list of addresses, into a file to apply.",
    "encode": "Print the NLRI of each rule in a file.",
    "decode": "Print BGP messages or NLRI as YANG data.",
    "explain": "Say what the rules do to a packet, or to a capture.",
    "backup": "Copy a node's store to a file, even while it serves.",
    "restore": "Make a backup the store of a stopped node.",
    "yang": "Export the YANG modules and all that they import.",
}
"""Each is the Typer `app` of the module of that name in `flowconf.commands`."""

REFUSED = 1
WRONG_CALL = 2


class _LazyGroup(TyperGroup):
    """Imports a subcommand when it is called, so that none pays for the libraries of another."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if args[0] in COMMANDS:
            module = import_module(f"flowconf.commands.{args[0]}{'_' * iskeyword(args[0])}")
            self.add_command(typer.main.get_command(module.app), args[0])
        return super().resolve_command(ctx, args)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"flowconf {version('flowconf')}")
        raise typer.Exit


def _root(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, help="Print the version and exit."),
    ] = False,
) -> None:
    """Manage BGP flow specification rules over NETCONF."""


def _application() -> typer.Typer:
    app = typer.Typer(
        cls=_LazyGroup,
        callback=_root,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name, summary in COMMANDS.items():
        app.command(name, help=summary, short_help=summary)(lambda: None)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run the command and exit: with 0, 1 for refused input, or 2 for a wrong call."""
    # asyncssh names key types that its cryptography library has deprecated, and we do not use.
    warnings.filterwarnings("ignore", module="asyncssh")
    try:
        _application()(arguments, prog_name="flowconf")
    except FlowconfError as error:
        complain(str(error))
        sys.exit(WRONG_CALL if isinstance(error, SettingsError) else REFUSED)
    except OSError as error:
        complain(": ".join(str(part) for part in (error.filename, error.strerror or error) if part))
        sys.exit(REFUSED)
    except Exception as error:
        if os.environ.get("FLOWCONF_DEBUG"):
            raise
        complain(f"internal error: {error!r}; set FLOWCONF_DEBUG=1 to see where")
        sys.exit(REFUSED)
