"""Lists of addresses, prefixes and ranges, as plain text or CSV."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from ipaddress import ip_address, ip_network, summarize_address_range

from flowconf.client.values import Json
from flowconf.errors import nearest
from flowconf.importers.collection import Collection, Remark

Row = tuple[int, list[str]]

_ADDRESS = re.compile(
    r"[0-9]+(?:\.[0-9]+){3}(?:[/ -].*)?|(?=.*::|(?:.*:){7})[0-9a-f:.]+(?:[/ -].*)?", re.IGNORECASE
)
_RANGE = re.compile(r"\s*[-\N{EN DASH}]\s*")
_NARROWING = re.compile(r"(?<!re)port|proto|mask|len|bits|cidr|action", re.IGNORECASE)
_NARROWING_VALUE = re.compile(
    r"/?[0-9]{1,5}(?:[-/]\w+)?|(?:tcp|udp|icmp)(?:\W[0-9]+)?", re.IGNORECASE
)
# After " ; " may come a comment, or a column that matters.
_COMMENT = re.compile(
    rf'(?P<quoted>"[^"]*")|^[#;].*|^//.*|^sep=.$|\s(?:#|//).*'
    rf"|\s;\s(?!\s*(?:[0-9]|[0-9a-f]*:|tcp|udp|icmp)|.*(?:{_NARROWING.pattern})).*",
    re.IGNORECASE,
)
_DELIMITERS = ",;\t|"


def read_addresses(
    text: str, into: Collection, rule_for: Callable[[str], Json], column: str | None = None
) -> None:
    """Add the rule for each prefix. `column`, a heading or a number from 1, says where they are."""
    rows = list(_rows(text, into))
    first = next((n for n, (_, cells) in enumerate(rows) if any(map(_is_address, cells))), None)
    if first is None:
        line = rows[0][0] if rows else 1
        into.problems.append(
            Remark(line, "there is neither an address nor a flow rule in the file")
        )
        return
    headings = rows[first - 1][1] if first else []
    into.notes += (Remark(line, "read as a heading") for line, _ in rows[:first])
    known = len(into.problems)
    with into.reading(rows[first][0]):
        index = _named(column, headings) if column else _only_column(rows[first:], headings)
    for line, cells in rows[first:] if len(into.problems) == known else ():
        with into.reading(line):
            for prefix in _prefixes("".join(cells[index : index + 1])):
                into.add(line, rule_for(prefix))


def _is_address(cell: str) -> bool:
    """Tell whether a cell is meant as an address, even with a slip in it."""
    return bool(_ADDRESS.fullmatch(cell))


def _rows(text: str, into: Collection) -> Iterator[Row]:
    whole = [line.strip(" \r\xa0") for line in text.split("\n")]
    lines = [_COMMENT.sub(r"\g<quoted>", line) for line in whole]
    found = Counter(mark for line in lines for mark in _DELIMITERS if mark in line)
    delimiter = max(_DELIMITERS, key=found.__getitem__)

    def report_hidden(number: int, cause: str) -> None:
        if any(_is_address(cell.strip(' "')) for cell in whole[number - 1].split(delimiter)):
            into.problems.append(Remark(number, cause))

    for number, content in enumerate(whole, 1):
        if delimiter == ";" and content.startswith(";") and not content.startswith("; "):
            report_hidden(number, "this may be a comment or a row; use #, or fill the first cell")
    reader = csv.reader(lines, delimiter=delimiter, strict=True)
    line = 1
    try:
        for row in reader:
            for number in range(line + 1, reader.line_num + 1):
                report_hidden(number, f"this row lies within the quotes that line {line} opens")
            if any(cells := [cell.strip() for cell in row]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        into.problems.append(Remark(line, f"the CSV is not well-formed: {error}"))


def _named(column: str, headings: list[str]) -> int:
    folded = [heading.lower() for heading in headings]
    if column.lower() in folded:
        return folded.index(column.lower())
    if re.fullmatch("[1-9][0-9]{0,5}", column):
        return int(column) - 1
    raise ValueError(f"there is no column {column!r}{nearest(column, headings)}")


def _only_column(rows: list[Row], headings: list[str]) -> int:
    columns = {n for _, cells in rows for n, cell in enumerate(cells) if _is_address(cell)}
    if len(columns) > 1:
        numbers = " and ".join(str(n + 1) for n in sorted(columns))
        raise ValueError(f"columns {numbers} hold addresses; choose one with --column")
    (index,) = columns
    for n, heading in enumerate(headings):
        if n != index and len(headings) > 1 and _NARROWING.search(heading):
            raise ValueError(
                f"the column {heading!r} would not be read; give --column to accept that"
            )
    for _, cells in rows:
        for n, cell in enumerate(cells):
            if not any(headings[n : n + 1]) and _NARROWING_VALUE.fullmatch(cell):
                raise ValueError(
                    f"column {n + 1} has no heading, and its {cell!r} would not be read;"
                    " give --column to accept that"
                )
    return index


def _prefixes(cell: str) -> list[str]:
    """A range becomes the fewest prefixes that cover exactly it."""
    if not cell:
        raise ValueError("the address is missing")
    first, *last = _RANGE.split(cell, maxsplit=1)
    if not last:
        return [str(ip_network(cell))]
    ends = ip_address(first), ip_address(last[0])
    if ends[0].version != ends[1].version or int(ends[0]) > int(ends[1]):
        raise ValueError(f"{cell!r} is not a range from a lower address to a higher one")
    return [str(network) for network in summarize_address_range(*ends)]
