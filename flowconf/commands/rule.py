"""`flowconf rule`: single rules, from plain flags."""

import hashlib
import re
from datetime import UTC, datetime
from typing import Annotated

import typer

from flowconf.client import Json, Rule, ip_match, rate_limit
from flowconf.commands import new_app
from flowconf.commands.connection import Target, connects
from flowconf.commands.options import AsJson, Comment, Words, repeatable
from flowconf.commands.show import rules
from flowconf.errors import Refused, SettingsError
from flowconf.quantities import parse_duration
from flowconf.terminal import counted, print_json, say
from flowconf.wording import match_text

app = new_app("Add, delete and list rules.")

_LONGEST_NAME = 120


@app.command()
@connects
def add(
    target: Target,
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="By default, made from the match.")
    ] = None,
    to: Annotated[Words, repeatable("--to", "PREFIX", "The destination.")] = None,
    source: Annotated[Words, repeatable("--from", "PREFIX", "The source.")] = None,
    ipv6: Annotated[bool, typer.Option("--ipv6", help="IPv6, for a rule with no prefix.")] = False,
    protocol: Annotated[
        Words, repeatable("--protocol", "TESTS", "Such as udp, or tcp,udp.")
    ] = None,
    port: Annotated[
        Words, repeatable("--port", "TESTS", "Either port: 53, 80-88, '>1023'.")
    ] = None,
    destination_port: Annotated[Words, repeatable("--destination-port", "TESTS")] = None,
    source_port: Annotated[Words, repeatable("--source-port", "TESTS")] = None,
    icmp_type: Annotated[Words, repeatable("--icmp-type", "TESTS")] = None,
    icmp_code: Annotated[Words, repeatable("--icmp-code", "TESTS")] = None,
    tcp_flags: Annotated[Words, repeatable("--tcp-flags", "TESTS", "Such as 'syn&!ack'.")] = None,
    packet_length: Annotated[Words, repeatable("--packet-length", "TESTS")] = None,
    dscp: Annotated[Words, repeatable("--dscp", "TESTS")] = None,
    fragment: Annotated[Words, repeatable("--fragment", "TESTS", "Such as any-fragment.")] = None,
    flow_label: Annotated[Words, repeatable("--flow-label", "TESTS", "IPv6 only.")] = None,
    ttl: Annotated[Words, repeatable("--ttl", "TESTS", "FSv2 only.")] = None,
    discard: Annotated[bool, typer.Option("--discard", "--drop", help="Drop it.")] = False,
    accept: Annotated[bool, typer.Option("--accept", help="Let it through.")] = False,
    rate: Annotated[
        Words, repeatable("--rate", "RATE", "Limit it: 10Mbit, 500kB, 1000pps.")
    ] = None,
    redirect_ip: Annotated[Words, repeatable("--redirect-ip", "ADDRESS", "Send it there.")] = None,
    redirect_vrf: Annotated[
        Words, repeatable("--redirect-vrf", "TARGET", "Or to this VRF.")
    ] = None,
    mark_dscp: Annotated[int | None, typer.Option(metavar="DSCP", help="Set its DSCP.")] = None,
    sample: Annotated[bool, typer.Option("--sample", help="Sample and log it.")] = False,
    go_on: Annotated[bool, typer.Option("--continue", help="Try later rules too.")] = False,
    action_chain: Annotated[Words, repeatable("--action-chain", "NAME", "Run this chain.")] = None,
    lifetime: Annotated[
        Words, repeatable("--for", "DURATION", "Withdraw it after: 30m, 2h.")
    ] = None,
    order: Annotated[
        int | None, typer.Option(metavar="N", help="Lower wins; by default 1000.")
    ] = None,
    rd: Annotated[Words, repeatable("--route-distinguisher", "RD", "Makes it a VPN rule.")] = None,
    route_target: Annotated[Words, repeatable("--route-target", "TARGETS", "Its VRFs.")] = None,
    description: Annotated[str | None, typer.Option(metavar="TEXT", help="Why it exists.")] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Even if the name is taken.")] = False,
    comment: Comment = None,
    as_json: AsJson = False,
) -> None:
    """Add an IPv4 or IPv6 rule. It needs something to match, and an action.

    TESTS are separated by commas, or given by repeating the option. A packet must pass one test
    of each option.
    """
    tests = {
        "protocol": protocol,
        "port": port,
        "destination_port": destination_port,
        "source_port": source_port,
        "icmp_type": icmp_type,
        "icmp_code": icmp_code,
        "tcp_flags": tcp_flags,
        "packet_length": packet_length,
        "dscp": dscp,
        "fragment": fragment,
        "flow_label": flow_label,
        "ttl": ttl,
    }
    if not (to or source or any(tests.values())):
        raise SettingsError("say what to match, with --to for example")
    components = {keyword: _split(given) for keyword, given in tests.items()}
    match = ip_match(_one(to, "--to"), _one(source, "--from"), 6 if ipv6 else None, **components)
    flags = {"discard": discard, "accept": accept, "sample": sample, "continue": go_on}
    actions = _present(
        {
            **{flag: [None] for flag, given in flags.items() if given},
            **({} if (limit := _one(rate, "--rate")) is None else rate_limit(limit)),
            "redirect-ip": _one(redirect_ip, "--redirect-ip"),
            "redirect-vrf": _one(redirect_vrf, "--redirect-vrf"),
            "mark-dscp": mark_dscp,
        }
    )
    if not actions and not action_chain:
        raise SettingsError("say what to do with the traffic, with --discard or --rate for example")
    more = {
        "action-chain": _one(action_chain, "--action-chain"),
        "route-distinguisher": _one(rd, "--route-distinguisher"),
        "route-target": _split(route_target),
    }
    duration = _one(lifetime, "--for")
    expires_at = None if duration is None else datetime.now(UTC) + parse_duration(duration)
    if name is None:
        name = _name_for({"match": match, **more})
    rule = Rule(name, match, actions, order, description, expires_at, _present(more))
    _commit(target, rule, replace, comment, as_json)


def _commit(target: Target, rule: Rule, replace: bool, comment: str | None, as_json: bool) -> None:
    with target.connect() as node:
        try:
            node.add_rule(rule, replace=replace, comment=comment)
        except Refused as error:
            if error.tag != "data-exists":
                raise
            cause = f"there is already a rule {rule.name!r}; add --replace to change it"
            raise Refused(cause, tag=error.tag) from None
        added = node.rules(rule.name)
    if as_json:
        print_json(added[0].data if added else rule.to_json())
    else:
        rules.print_rules(added)


def _one(given: Words, option: str) -> str | None:
    if given and len(given) > 1:
        raise SettingsError(f"a rule takes one {option}; add a rule for each")
    return given[0] if given else None


def _split(given: Words) -> Words:
    return [word for words in given for word in words.split(",")] if given else None


def _present(members: Json) -> Json:
    return {name: value for name, value in members.items() if value is not None}


def _name_for(rule: Json) -> str:
    """Make a name that needs no quotes in a shell, and that only the same match would get."""
    text = match_text(rule)
    plain = re.sub(r"[^\w.:/,]+", "-", text).strip("-")
    if plain == text.replace(" ", "-") and len(plain) <= _LONGEST_NAME:
        return plain
    return f"{plain[:_LONGEST_NAME]}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"


@app.command()
@connects
def delete(
    target: Target,
    names: Annotated[list[str], typer.Argument(metavar="NAME")],
    missing_ok: Annotated[
        bool, typer.Option("--missing-ok", help="Do not mind a rule that is not there.")
    ] = False,
    comment: Comment = None,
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
    say(f"Deleted {how_many}, if present." if missing_ok else f"Deleted {how_many}.")


app.command("list")(rules.show)
