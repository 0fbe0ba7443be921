"""`flowconf import`."""

from dataclasses import replace
from enum import StrEnum
from typing import Annotated

import typer

from flowconf import model
from flowconf.client import Json
from flowconf.commands import new_app
from flowconf.commands.options import AsJson, option_group
from flowconf.commands.rule_flags import RuleFlags
from flowconf.documents import read_file
from flowconf.errors import Refused, SettingsError
from flowconf.importers import READERS, Collection, Format, detect
from flowconf.importers.addresses import read_addresses
from flowconf.terminal import complain, counted, print_json, print_xml, progress
from nc_server.data import decode_text, to_xml, tree_to_json
from nc_server.errors import DataError

app = new_app()


class Side(StrEnum):
    """What the addresses of a list stand for."""

    SOURCE = "source"
    DESTINATION = "destination"


@app.command("import")
@option_group("flags", RuleFlags)
def import_(
    flags: RuleFlags,
    file: Annotated[str, typer.Argument(metavar="FILE", help="- is standard input.")],
    kind: Annotated[
        Format | None, typer.Option("--format", help="By default, told from the content.")
    ] = None,
    side: Annotated[Side | None, typer.Option("--as", help="What a list's addresses are.")] = None,
    column: Annotated[
        str | None, typer.Option(metavar="NAME|N", help="The column of a list to read.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Print a file for 'flowconf apply', with the same rules as another tool's file.

    If anything cannot be carried over exactly, each such line is reported and nothing is printed.
    A list of addresses needs --as, and the options of 'flowconf rule add' for the rest of a rule.
    """
    content, name = read_file(file)
    try:
        text = decode_text(content).replace("\r\n", "\n").replace("\r", "\n")
    except DataError as error:
        raise Refused(error.message, file=name, line=error.line) from None
    kind = kind or detect(text)
    found = Collection()
    with progress("Importing"):
        if kind is Format.ADDRESSES:
            _read_list(text, found, flags, side, column)
        elif side or column or flags != RuleFlags():
            raise SettingsError(f"{name} holds whole rules for {kind}; only --json goes with those")
        else:
            READERS[kind](text, found)
    for remark in sorted({*found.notes, *found.problems}):
        complain(f"{name}:{remark.line}: {remark.text}")
    if found.problems:
        lines = counted(len({problem.line for problem in found.problems}), "line")
        raise Refused(f"nothing was imported, because of {lines}", file=name)
    if not (rules := found.rules()):
        raise Refused(f"it leaves no flow rule for {kind}", file=name)
    tree = {model.FLOWSPEC: {"rule": rules}}
    if as_json:
        print_json(tree_to_json(model.schema(), tree))
    else:
        print_xml(to_xml(model.schema(), tree, indent=True))


def _read_list(
    text: str, into: Collection, flags: RuleFlags, side: Side | None, column: str | None
) -> None:
    if side is None:
        raise SettingsError("for a list of addresses, give --as source or --as destination")
    if flags.source if side is Side.SOURCE else flags.to:
        raise SettingsError(f"the list gives each rule its {side}, so no option can")
    flags.actions()
    expires_at = flags.expires_at

    def rule_for(prefix: str) -> Json:
        own = (
            replace(flags, source=[prefix]) if side is Side.SOURCE else replace(flags, to=[prefix])
        )
        return replace(own.rule(), expires_at=expires_at).to_json()

    read_addresses(text, into, rule_for, column)
