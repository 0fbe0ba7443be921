"""The options that describe an IPv4 or IPv6 rule."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Annotated

import typer

from flowconf.client import Json, Rule, ip_match, rate_limit
from flowconf.commands.options import Words, repeatable
from flowconf.errors import SettingsError
from flowconf.quantities import parse_duration
from flowconf.wording import name_for

_TESTS = (
    *("protocol", "port", "destination_port", "source_port", "icmp_type", "icmp_code"),
    *("tcp_flags", "packet_length", "dscp", "fragment", "flow_label", "ttl"),
)


@dataclass(frozen=True)
class RuleFlags:
    """What the options say. Each field is one of them."""

    to: Annotated[Words, repeatable("--to", "PREFIX", "The destination.")] = None
    source: Annotated[Words, repeatable("--from", "PREFIX", "The source.")] = None
    ipv6: Annotated[bool, typer.Option("--ipv6", help="IPv6, for a rule with no prefix.")] = False
    protocol: Annotated[Words, repeatable("--protocol", "TESTS", "Such as udp, or tcp,udp.")] = None
    port: Annotated[Words, repeatable("--port", "TESTS", "Either port: 53, 80-88, '>1023'.")] = None
    destination_port: Annotated[Words, repeatable("--destination-port", "TESTS")] = None
    source_port: Annotated[Words, repeatable("--source-port", "TESTS")] = None
    icmp_type: Annotated[Words, repeatable("--icmp-type", "TESTS")] = None
    icmp_code: Annotated[Words, repeatable("--icmp-code", "TESTS")] = None
    tcp_flags: Annotated[Words, repeatable("--tcp-flags", "TESTS", "Such as 'syn&!ack'.")] = None
    packet_length: Annotated[Words, repeatable("--packet-length", "TESTS")] = None
    dscp: Annotated[Words, repeatable("--dscp", "TESTS")] = None
    fragment: Annotated[Words, repeatable("--fragment", "TESTS", "Such as any-fragment.")] = None
    flow_label: Annotated[Words, repeatable("--flow-label", "TESTS", "IPv6 only.")] = None
    ttl: Annotated[Words, repeatable("--ttl", "TESTS", "FSv2 only.")] = None
    discard: Annotated[bool, typer.Option("--discard", "--drop", help="Drop it.")] = False
    accept: Annotated[bool, typer.Option("--accept", help="Let it through.")] = False
    rate: Annotated[Words, repeatable("--rate", "RATE", "Limit it: 10Mbit, 500kB, 1000pps.")] = None
    redirect_ip: Annotated[Words, repeatable("--redirect-ip", "ADDRESS", "Send it there.")] = None
    redirect_vrf: Annotated[Words, repeatable("--redirect-vrf", "TARGET", "Or to this VRF.")] = None
    mark_dscp: Annotated[int | None, typer.Option(metavar="DSCP", help="Set its DSCP.")] = None
    sample: Annotated[bool, typer.Option("--sample", help="Sample and log it.")] = False
    go_on: Annotated[bool, typer.Option("--continue", help="Try later rules too.")] = False
    action_chain: Annotated[Words, repeatable("--action-chain", "NAME", "Run this chain.")] = None
    lifetime: Annotated[Words, repeatable("--for", "DURATION", "Withdraw it after: 30m, 2h.")] = (
        None
    )
    order: Annotated[int | None, typer.Option(metavar="N", help="Lower wins; by default 1000.")] = (
        None
    )
    rd: Annotated[Words, repeatable("--route-distinguisher", "RD", "Makes it a VPN rule.")] = None
    route_target: Annotated[Words, repeatable("--route-target", "TARGETS", "Its VRFs.")] = None
    description: Annotated[str | None, typer.Option(metavar="TEXT", help="Why it exists.")] = None
    allow_reordering: Annotated[
        bool, typer.Option("--allow-reordering", help="Send it even where FSv1 misplaces it.")
    ] = False
    override_guards: Annotated[
        bool, typer.Option("--override-guards", help="Commit it although a guard objects.")
    ] = False

    def rule(self, name: str | None = None) -> Rule:
        """Return the rule; without a name, it gets one from its match."""
        tests = {keyword: _split(getattr(self, keyword)) for keyword in _TESTS}
        if not (self.to or self.source or any(tests.values())):
            raise SettingsError("say what to match, with --to for example")
        to, source = _one(self.to, "--to"), _one(self.source, "--from")
        match = ip_match(to, source, 6 if self.ipv6 else None, **tests)
        more = _present(
            {
                "action-chain": _one(self.action_chain, "--action-chain"),
                "route-distinguisher": _one(self.rd, "--route-distinguisher"),
                "route-target": _split(self.route_target),
            }
        )
        name = name_for({"match": match, **more}) if name is None else name
        switches = {
            "allow-reordering": self.allow_reordering,
            "override-guards": self.override_guards,
        }
        more |= {leaf: True for leaf, given in switches.items() if given}
        return Rule(
            name, match, self.actions(), self.order, self.description, self.expires_at, more
        )

    def actions(self) -> Json:
        """Return the `actions` container, which is empty only beside an action chain."""
        flags = {"discard": self.discard, "accept": self.accept, "sample": self.sample}
        flags["continue"] = self.go_on
        rate = _one(self.rate, "--rate")
        actions = _present(
            {
                **{flag: [None] for flag, given in flags.items() if given},
                **({} if rate is None else rate_limit(rate)),
                "redirect-ip": _one(self.redirect_ip, "--redirect-ip"),
                "redirect-vrf": _one(self.redirect_vrf, "--redirect-vrf"),
                "mark-dscp": self.mark_dscp,
            }
        )
        if not actions and not self.action_chain:
            raise SettingsError(
                "say what to do with the traffic, with --discard or --rate for example"
            )
        return actions

    @cached_property
    def expires_at(self) -> datetime | None:
        """When `--for` ends, by this machine's clock."""
        duration = _one(self.lifetime, "--for")
        return None if duration is None else datetime.now(UTC) + parse_duration(duration)


def _one(given: Words, option: str) -> str | None:
    if given and len(given) > 1:
        raise SettingsError(f"a rule takes one {option}; add a rule for each")
    return given[0] if given else None


def _split(given: Words) -> Words:
    return [word for words in given for word in words.split(",")] if given else None


def _present(members: Json) -> Json:
    return {name: value for name, value in members.items() if value is not None}
