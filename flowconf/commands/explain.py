"""`flowconf explain`."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from flowconf.capture import read_capture
from flowconf.client import Client, Document, Json
from flowconf.commands import new_app
from flowconf.commands.connection import Target, connects
from flowconf.commands.options import AsJson, Words, repeatable
from flowconf.errors import SettingsError
from flowconf.explanation import RPC, Ask, explain_frames, from_file, request_of
from flowconf.model import FLOWSPEC
from flowconf.terminal import counted, print_json, print_table, progress, say
from flowconf.wording import match_text, steps_text

app = new_app()


@app.command()
@connects
def explain(
    target: Target,
    capture: Annotated[
        Path | None, typer.Argument(metavar="CAPTURE", help="A pcap or pcapng file.")
    ] = None,
    config: Annotated[
        str | None, typer.Option(metavar="FILE", help="Use the rules of a file, not of a node.")
    ] = None,
    to: Annotated[Words, repeatable("--to", "ADDRESS", "The packet's destination.")] = None,
    source: Annotated[Words, repeatable("--from", "ADDRESS", "Its source.")] = None,
    protocol: Annotated[Words, repeatable("--protocol", "VALUE", "Such as udp.")] = None,
    destination_port: Annotated[Words, repeatable("--destination-port", "VALUE")] = None,
    source_port: Annotated[Words, repeatable("--source-port", "VALUE")] = None,
    icmp_type: Annotated[Words, repeatable("--icmp-type", "VALUE")] = None,
    icmp_code: Annotated[Words, repeatable("--icmp-code", "VALUE")] = None,
    tcp_flags: Annotated[Words, repeatable("--tcp-flags", "FLAGS", "Such as syn+ack.")] = None,
    packet_length: Annotated[Words, repeatable("--packet-length", "VALUE")] = None,
    dscp: Annotated[Words, repeatable("--dscp", "VALUE")] = None,
    fragment: Annotated[Words, repeatable("--fragment", "none|first|middle|last")] = None,
    ttl: Annotated[Words, repeatable("--ttl", "VALUE")] = None,
    fields: Annotated[
        Words, repeatable("--field", "NAME=VALUE", "Any other: vlan-id=10, tunnel/vni=5.")
    ] = None,
    context: Annotated[
        Words,
        repeatable(
            "--set", "NAME=VALUE", "Where it is seen: route-target=64500:1, rule-zero=deny."
        ),
    ] = None,
    each: Annotated[bool, typer.Option("--each", help="List every frame of a capture.")] = False,
    as_json: AsJson = False,
) -> None:
    """Say what the rules do to a described packet, or to the frames of a capture.

    A field that is not given is unknown, and a rule that tests it is shown as a possible hit.
    """
    flags = {
        "destination": to,
        "source": source,
        "protocol": protocol,
        "destination-port": destination_port,
        "source-port": source_port,
        "icmp-type": icmp_type,
        "icmp-code": icmp_code,
        "tcp-flags": tcp_flags,
        "packet-length": packet_length,
        "dscp": dscp,
        "fragment": fragment,
        "ttl": ttl,
    }
    packet = [(name, text) for name, texts in flags.items() for text in texts or ()]
    packet += _assignments(fields)
    if bool(packet) == (capture is not None):
        raise SettingsError("give either a capture file, or a packet with --to for example")
    if config is not None and target.given:
        raise SettingsError("give either --config or a node")
    request = request_of([*((f"packet/{n}", text) for n, text in packet), *_assignments(context)])

    def answer(ask: Ask) -> Json:
        if capture is None:
            return ask(request)
        return explain_frames(ask, {**request, "totals-only": not each}, read_capture(capture))

    if config is not None:
        with progress("Explaining"):
            output, labels = answer(from_file(Document.read(config))), {}
    else:
        with target.connect("Explaining") as node:
            output = answer(partial(node.call, RPC))
            labels = _received(node, output)
    if as_json:
        print_json(output)
    elif capture is None:
        _print_packet(output["result"][0], labels)
    else:
        _print_capture(output, labels)


def _assignments(texts: Words) -> list[tuple[str, str]]:
    return [(name, value) for name, _, value in (text.partition("=") for text in texts or ())]


def _received(node: Client, output: Json) -> dict[str, str]:
    """A received filter has no name, so find what each one that was hit matches."""
    totals = output.get("filter-total", [])
    ids = [total["filter"] for total in totals if "filter" in total and "rule" not in total]
    found = node.get(*((FLOWSPEC, "filters", ("filter", each)) for each in ids)) if ids else {}
    entries = found.get(FLOWSPEC, {}).get("filters", {}).get("filter", [])
    return {entry["id"]: f"received: {match_text(entry)}" for entry in entries}


def _label(hit: Json, labels: Mapping[str, str]) -> str:
    name: str = hit.get("rule") or hit.get("filter", "(not yours to read)")
    return name if "rule" in hit else labels.get(name, name)


def _print_packet(result: Json, labels: Mapping[str, str]) -> None:
    rows = [
        (
            hit["position"],
            _label(hit, labels),
            "possible" if "unjudged" in hit else "yes",
            steps_text(hit),
            ",".join(hit.get("unjudged", [])),
        )
        for hit in result.get("hit", [])
    ]
    print_table(("#", "rule", "hit", "actions", "cannot judge"), rows, "No rule matches.")
    if more := result.get("more-possible-hits"):
        say(f"And {counted(more, 'more possible hit')}.")
    actions = steps_text(result)
    verdict = f"Verdict: {result['verdict']}"
    verdict += f" ({actions})" if actions not in ("", result["verdict"]) else ""
    verdict += ", by default" if result["by-default"] else ""
    say()
    say(f"{verdict}." if result["certain"] else f"{verdict}, unless a possible hit matches.")


def _print_capture(output: Json, labels: Mapping[str, str]) -> None:
    if "verdict-total" not in output:
        say("The capture has no frames.")
        return
    if "result" in output:
        frames = [_frame_row(result, labels) for result in output["result"]]
        print_table(("frame", "verdict", "hits", "possible hits"), frames, "")
        say()
    rows = [
        (
            total["position"],
            _label(total, labels),
            total["packets"],
            total["bytes"],
            total["possible-packets"] or None,
            ",".join(total.get("unjudged", [])),
        )
        for total in output.get("filter-total", [])
    ]
    headings = ("#", "rule", "packets", "bytes", "possible", "cannot judge")
    print_table(headings, rows, "No rule matches.")
    say()
    totals = output["verdict-total"]
    verdicts = [(t["verdict"], t["packets"], t["uncertain-packets"] or None) for t in totals]
    print_table(("verdict", "packets", "uncertain"), verdicts, "")


def _frame_row(result: Json, labels: Mapping[str, str]) -> tuple[object, ...]:
    hits = result.get("hit", [])
    sure = ", ".join(_label(hit, labels) for hit in hits if "unjudged" not in hit)
    possible = ", ".join(_label(hit, labels) for hit in hits if "unjudged" in hit)
    return result["number"], result["verdict"], sure, possible
