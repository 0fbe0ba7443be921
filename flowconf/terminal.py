"""Output for people: tables, JSON, errors and progress. Other people's text stays text."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

Progress = Callable[[int, int | None], None]
"""Told how much is done and, if that is known, of how much."""

_GREEN, _YELLOW, _RED, _BOLD = "32", "33", "31", "1"
_COLOURS = {
    **dict.fromkeys(
        ("active", "advertised", "connected", "established", "installed", "valid"), _GREEN
    ),
    **dict.fromkeys(
        ("partial", "pending", "scheduled", "withheld", "absent", "different"), _YELLOW
    ),
    **dict.fromkeys(("accepted", "eligible"), _GREEN),
    **dict.fromkeys(("ineligible", "misaligned"), _YELLOW),
    **dict.fromkeys(("refused", "down", "failed", "invalid", "unknown", "unreachable"), _RED),
}


def printable(text: str) -> str:
    """Spell out the characters that a terminal or a log reader would act on."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(line: str = "") -> None:
    """Print one line on standard output."""
    print(_encodable(printable(line)), flush=True)


def complain(message: str) -> None:
    """Print an error or a warning on standard error."""
    print(f"flowconf: {printable(message)}", file=sys.stderr)


def counted(number: int, noun: str) -> str:
    """Return "1 rule" or "2 rules"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def print_json(value: object, indent: int | None = 2) -> None:
    """Print a value as JSON, in ASCII."""
    print(json.dumps(value, indent=indent), flush=True)


def print_xml(text: str) -> None:
    """Print XML in UTF-8, with references for the characters that a terminal would act on."""
    if not text.replace("\n", "").isprintable():
        text = "".join(c if c.isprintable() or c == "\n" else f"&#{ord(c)};" for c in text)
    sys.stdout.flush()
    sys.stdout.buffer.write(text.rstrip("\n").encode() + b"\n")
    sys.stdout.buffer.flush()


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], empty: str) -> None:
    """Print aligned columns, or the sentence `empty`. A column with no values is left out.

    A row is always one whole line, so that grep finds it and no prefix is ever cut short.
    """
    from rich.cells import cell_len

    body = [["" if cell is None else printable(str(cell)) for cell in row] for row in rows]
    if not body:
        say(empty)
        return
    columns = [
        [heading.upper(), *(cell or "-" for cell in cells)]
        for heading, *cells in zip(headings, *body, strict=True)
        if any(cells)
    ]
    widths = [max(map(cell_len, column)) for column in columns]
    coloured = sys.stdout.isatty() and not os.environ.get("NO_COLOR")
    for number, row in enumerate(zip(*columns, strict=True)):
        line = ""
        for cell, width in zip(row, widths, strict=True):
            style = coloured and (_COLOURS.get(cell) if number else _BOLD)
            line += f"\x1b[{style}m{cell}\x1b[0m" if style else cell
            line += " " * (width - cell_len(cell) + 2)
        print(_encodable(line.rstrip()))
    sys.stdout.flush()


def _encodable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


@contextmanager
def progress(activity: str) -> Iterator[Progress]:
    """Show a bar on standard error, if that is a terminal, and remove it afterwards."""
    if not sys.stderr.isatty():
        yield lambda _done, _total: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    console = Console(stderr=True)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(printable(activity), total=None)

        def report(done: int, total: int | None) -> None:
            # Once all is sent the node still has its work to do, of unknown length.
            bar.tasks[0].total = total if total and done < total else None
            bar.update(task, completed=done)

        yield report
