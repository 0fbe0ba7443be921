"""Runs nft. It is a process of its own, because its library can abort on valid rules."""

import asyncio
import os
import re
from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from bgp_bridge.dataplane.script import Command

_ERROR = re.compile(r"^(?:\S*?:(\d+):[\d-]+: )?(?:netlink: )?Error: (.*)$", re.MULTILINE)
_TIMEOUT = 600


class Fault(Exception):
    """No filter can be installed at present. The message says why."""


class Result(NamedTuple):
    """How one transaction went. After an error, none of it took effect."""

    pid: int
    errors: dict[str, str]
    """The first error of each owner of a command."""


async def run(commands: Sequence[Command], *options: str) -> Result:
    """Give nft one transaction. Raises Fault if it cannot be run."""
    # Through a pipe, nft would carry out half a script if this process died.
    with os.fdopen(os.memfd_create("nft"), "w+") as script:
        script.writelines(command.text for command in commands)
        script.seek(0)
        try:
            process = await asyncio.create_subprocess_exec(
                *("nft", *options, "-f", "-"),
                stdin=script,
                stdout=asyncio.subprocess.DEVNULL,
                stderr=asyncio.subprocess.PIPE,
                env=os.environ | {"LC_ALL": "C"},
            )
        except FileNotFoundError:
            raise Fault("nft is not on the PATH: install nftables") from None
        except OSError as error:
            raise Fault(f"nft cannot be run: {error.strerror}") from None
    try:
        async with asyncio.timeout(_TIMEOUT):
            _, output = await process.communicate()
    except TimeoutError:
        return Result(process.pid, {"": f"no answer within {_TIMEOUT} s"})
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    if not process.returncode:
        return Result(process.pid, {})
    text = output.decode(errors="replace")
    errors = _blame(commands, text) or {"": text.strip()[:200] or f"status {process.returncode}"}
    return Result(process.pid, errors)


def _blame(commands: Sequence[Command], output: str) -> dict[str, str]:
    ends = list(accumulate(command.text.count("\n") for command in commands))
    errors: dict[str, str] = {}
    for line, message in _ERROR.findall(output):
        index = bisect_left(ends, int(line)) if line else len(commands)
        owner = commands[index].owner if index < len(commands) else ""
        errors.setdefault(owner, message.removeprefix("Could not process rule: "))
    return errors
