"""Runs the `flowconf` command in the test's own process, which saves starting Python each time."""

import io
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest.mock import patch

from flowconf.cli import main


class Result(NamedTuple):
    status: int
    out: str
    err: str


def run(*arguments, stdin=b""):
    """Return the exit status and the output."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    source = io.TextIOWrapper(io.BytesIO(stdin.encode() if isinstance(stdin, str) else stdin))
    with patch.object(sys, "stdin", source), redirect_stdout(out), redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as end:
            status = end.code or 0
    result = Result(status, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())
    assert "internal error" not in result.err, result.err
    return result


def output(*arguments, stdin=b""):
    """Return the output of a command that must succeed."""
    result = run(*arguments, stdin=stdin)
    assert result.status == 0, result.err
    return result.out


def refusal(*arguments, stdin=b"", status=1):
    """Return the error of a command that must fail and print nothing else."""
    result = run(*arguments, stdin=stdin)
    assert (result.status, result.out) == (status, ""), result
    return result.err
