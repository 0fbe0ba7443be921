"""`flowconf rule`: single rules, from plain flags."""

from typing import Annotated

import typer

from flowconf.commands import new_app
from flowconf.commands.connection import Target, connects
from flowconf.commands.options import AsJson, Comment, option_group
from flowconf.commands.rule_flags import RuleFlags
from flowconf.commands.show import rules
from flowconf.commands.waiting import Wait, WaitTimeout, patience
from flowconf.errors import Refused
from flowconf.terminal import counted, print_json, say

app = new_app("Add, delete and list rules.")


@app.command()
@connects
@option_group("flags", RuleFlags)
def add(
    target: Target,
    flags: RuleFlags,
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="By default, made from the match.")
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Even if the name is taken.")] = False,
    wait: Wait = False,
    wait_timeout: WaitTimeout = None,
    comment: Comment = None,
    as_json: AsJson = False,
) -> None:
    """Add an IPv4 or IPv6 rule. It needs something to match, and an action.

    TESTS are separated by commas, or given by repeating the option. A packet must pass one test
    of each option.
    """
    rule, seconds = flags.rule(name), patience(wait, wait_timeout)
    with target.connect() as node:
        try:
            node.add_rule(rule, replace=replace, comment=comment)
        except Refused as error:
            if error.tag != "data-exists":
                raise
            cause = f"there is already a rule {rule.name!r}; add --replace to change it"
            raise Refused(cause, tag=error.tag) from None
        if seconds:
            node.wait_installed(rule.name, timeout=seconds)
        added = node.rules(rule.name)
    if as_json:
        print_json(added[0].data if added else rule.to_json())
    else:
        rules.print_rules(added)


@app.command()
@connects
def delete(
    target: Target,
    names: Annotated[list[str], typer.Argument(metavar="NAME")],
    missing_ok: Annotated[
        bool, typer.Option("--missing-ok", help="Do not mind a rule that is not there.")
    ] = False,
    comment: Comment = None,
    as_json: AsJson = False,
) -> None:
    """Delete rules, in one commit."""
    with target.connect() as node:
        try:
            node.delete_rule(*names, missing_ok=missing_ok, comment=comment)
        except Refused as error:
            if error.tag == "data-missing":
                rules.refuse_missing(node, names)
            raise
    how_many = counted(len(set(names)), "rule")
    if as_json:
        print_json({"deleted": list(dict.fromkeys(names))})
    else:
        say(f"Deleted {how_many}, if present." if missing_ok else f"Deleted {how_many}.")


app.command("list")(rules.show)
