"""The command in a shell and on a terminal."""

import os
import pty
import subprocess
from contextlib import suppress

import pytest

from flowconf.cli import COMMANDS
from tests.support.command import output, refusal
from tests.support.tools import ROOT, require


@pytest.mark.parametrize("command", COMMANDS)
def test_help(command):
    assert output(command, "--help").startswith(f"Usage: flowconf {command} ")


def test_a_misspelt_command():
    assert "'apply'" in refusal("aply", status=2)


@pytest.mark.parametrize(
    ("words", "offered"),
    [
        ("ap", ["apply"]),
        ("rule add --source-p", ["--source-port"]),
        ("encode --family sfc-", ["sfc-fsv2", "sfc-vpn-fsv2"]),
    ],
)
def test_completion_in_bash(words, offered):
    asked = {"COMP_WORDS": f"flowconf {words}", "COMP_CWORD": str(len(words.split()))}
    environment = os.environ | asked | {"_FLOWCONF_COMPLETE": "complete_bash"}
    assert (
        subprocess.check_output([require("flowconf")], env=environment, text=True).split()
        == offered
    )


def test_a_terminal_shows_progress_and_a_pipe_gets_only_the_result():
    screen, terminal = pty.openpty()
    command = [require("flowconf"), "check", ROOT / "examples/rules/ipv6.xml"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, env=environment
    ) as check:
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while piece := os.read(screen, 4096):
                shown += piece
        printed = check.stdout.read()
    os.close(screen)
    assert b"Checking" in shown
    assert printed.endswith(b"ipv6.xml: ok, 1 rule and 0 neighbours\n")
    assert b"\x1b" not in printed
