"""Runs the `console` blocks of a page of the manual, and compares what the commands print.

In the page's output `...` stands for any text, and any run of spaces for another. A command that
ends in `&` runs until the page ends. Fixed ports are swapped for free ones.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from tests.support.command import run
from tests.support.ports import free_port
from tests.support.tools import ROOT, require
from tests.support.waiting import wait_for

# These read state that follows a commit by a moment.
_REPEATABLE = ("flowconf show", "birdc")


def steps(page):
    """Return each command of a page with the output shown for it."""
    blocks = re.findall(r"^```console\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)
    return [
        found for block in blocks for found in re.findall(r"\$ (.*)\n((?:(?!\$ ).*\n)*)", block)
    ]


def _shows(shown, printed):
    words = (re.escape(" ".join(part.split())) for part in shown.split("..."))
    return re.fullmatch(".*".join(words), " ".join(printed.split()))


def follow(page, folder, monkeypatch):
    """Follow a page as its reader would, in `folder`, with a copy of the examples."""
    ports = {"8830": str(free_port()), "1790": str(free_port())}
    shutil.copytree(ROOT / "examples", folder / "examples")
    for file in [*folder.glob("examples/nodes/*"), *folder.glob("examples/sdwan/*.xml")]:
        file.write_text(file.read_text().replace("1790", ports["1790"]))
    monkeypatch.chdir(folder)
    monkeypatch.setenv("XDG_STATE_HOME", str(folder / "state"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    commands = steps(page)
    assert commands
    with ExitStack() as stack:
        for command, shown in commands:
            command = command.replace(
                "flowconf serve", f"flowconf serve --netconf :{ports['8830']}"
            )
            shown = shown.replace(":8830", f":{ports['8830']}")
            if command.endswith("&"):
                _start(command.removesuffix("&"), shown, stack)
            else:
                _check(command, shown)


def _start(command, shown, stack):
    program, *arguments = shlex.split(command)
    log = stack.enter_context(tempfile.NamedTemporaryFile())  # noqa: SIM115
    process = stack.enter_context(subprocess.Popen([require(program), *arguments], stdout=log))
    stack.callback(process.terminate)

    def started():
        assert process.poll() is None, f"{command} exited"
        return _shows(shown, Path(log.name).read_text())

    wait_for(started, timeout=120)
    if program == "bird":
        wait_for(Path("bird.ctl").exists)


def _check(command, shown):
    def outcome():
        status, printed = _run(command)
        fails = shown.startswith("flowconf: ") and " > " not in command
        as_shown = _shows(shown, printed) and bool(status) == fails
        return "as shown" if as_shown else f"$ {command}\n{printed}[{status}]"

    if command.startswith(_REPEATABLE):
        wait_for(outcome, equals="as shown")
    else:
        result = outcome()
        assert result == "as shown", result


def _run(command):
    program, *arguments = shlex.split(command)
    if program == "flowconf" and not {"|", ">", "<"} & set(arguments):
        status, out, err = run(*arguments)
        return status, out + err
    command = command.replace(program, require(program), 1)
    done = subprocess.run(["bash", "-c", command], capture_output=True, text=True, timeout=120)
    return done.returncode, done.stdout + done.stderr
