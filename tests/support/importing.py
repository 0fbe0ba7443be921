"""Runs `flowconf import` on text."""

import json

from tests.support.command import output, refusal


def imported(text, *options):
    """The rules, as JSON."""
    printed = output("import", "-", "--json", *options, stdin=text)
    return json.loads(printed)["flowconf-flowspec:flowspec"]["rule"]


def problems(text, *options):
    """The report for each line that stood in the way, by its number."""
    *lines, last = refusal("import", "-", *options, stdin=text).splitlines()
    assert "nothing was imported" in last
    parts = (line.removeprefix("flowconf: <stdin>:").partition(": ") for line in lines)
    return {int(number): cause for number, _, cause in parts}
