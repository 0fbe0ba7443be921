"""The subcommands. Each module has a Typer `app`, and a line in `flowconf.cli.COMMANDS`."""

import typer


def new_app(summary: str | None = None) -> typer.Typer:
    """Return the application of one command or, given its summary, of a group of them."""
    return typer.Typer(
        help=summary,
        no_args_is_help=summary is not None,
        add_completion=False,
        rich_markup_mode=None,
    )
