"""What the tools' syntaxes have in common: words, numbers, and blocks in braces."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from bgp_bridge.flow.values import ALL, EQ, GT, LT, NOT
from flowconf.errors import nearest
from flowconf.importers.collection import Collection, Remark

COMPARISONS = {"": EQ, "=": EQ, "==": EQ, "!=": LT | GT, "<": LT, "<=": LT | EQ, ">": GT}
COMPARISONS[">="] = GT | EQ
BIT_TESTS = {"": 0, "=": ALL, "==": ALL, "!": NOT, "!=": NOT | ALL, "=!": NOT | ALL}
"""A bare flag asks for any of its bits, in ExaBGP and GoBGP alike."""

_NUMBER = re.compile(r"0[xX][0-9a-fA-F]{1,16}|[0-9]{1,20}")
_DEEPEST = 32


def lines_of(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line with its number. A backslash at its end, outside a comment, continues it."""
    first, start = 0, ""
    for number, line in enumerate(text.split("\n"), 1):
        first = first or number
        if line.rstrip().endswith("\\") and "#" not in line:
            start += line.rstrip()[:-1]
        else:
            yield first, (start + line).strip()
            first, start = 0, ""
    if first:
        yield first, start.strip()


def number(word: str, names: Mapping[str, int] | None = None) -> int:
    """Read a decimal or hexadecimal number, or a name for one."""
    if _NUMBER.fullmatch(word):
        return int(word, 16 if "x" in word.lower() else 10)
    if (name := word.lower().replace("_", "-")) in (names or ()):
        assert names
        return names[name]
    hint = nearest(name, names or ()) or "; write the number"
    raise ValueError(f"{word!r} is not a number{' or a known name' if names else ''}{hint}")


def unknown(word: str, known: Iterable[str]) -> ValueError:
    """Return the fault of a keyword that has no equal here."""
    return ValueError(f"{word!r} cannot be imported{nearest(word, known)}")


class Words:
    """A cursor over the words of a statement."""

    def __init__(self, words: Iterable[str]) -> None:
        self._left = list(words)[::-1]
        self._last = ""

    def __bool__(self) -> bool:
        return bool(self._left)

    def peek(self) -> str:
        """Return the next word without taking it; nothing at the end."""
        return self._left[-1] if self._left else ""

    def take(self) -> str:
        """Return the next word. Raises ValueError at the end."""
        if not self._left:
            raise ValueError(f"something is missing after {self._last!r}")
        self._last = self._left.pop()
        return self._last

    def skip(self, *words: str) -> str:
        """Take the next word if it is one of these; else return nothing."""
        return self.take() if self.peek() in words else ""

    def expect(self, *words: str) -> None:
        """Take these words, in order."""
        for word in words:
            if (found := self.take()) != word:
                raise ValueError(f"expected {word!r}, not {found!r}")

    def values(self) -> list[str]:
        """Take one word, or a list of them in square brackets."""
        if not self.skip("["):
            return [self.take()]
        found = []
        while not self.skip("]"):
            found.append(self.take())
        if not found:
            raise ValueError("the list is empty")
        return found

    def end(self) -> None:
        """Refuse whatever is left."""
        if self._left:
            raise ValueError(f"{self.peek()!r} is not understood after {self._last!r}")


@dataclass
class Statement:
    """Words that end in a semicolon, or in a block of further statements."""

    line: int
    words: list[str]
    block: "list[Statement] | None" = field(default=None)

    def walk(self) -> Iterator["Statement"]:
        """Yield this statement and all that lie within it."""
        yield self
        for inner in self.block or ():
            yield from inner.walk()


def statements(
    text: str, token: re.Pattern[str], into: Collection, line: int = 1
) -> list[Statement]:
    """Parse a language of braces. `token` matches a word, or else a `comment`."""
    blocks: list[list[Statement]] = [[]]
    current: Statement | None = None
    position = 0
    for found in token.finditer(text):
        line += text.count("\n", position, found.start())
        position, word = found.start(), found[0]
        if found["comment"]:
            if word.startswith("/*") and not word[2:].endswith("*/"):
                into.problems.append(Remark(line, "this comment is never closed"))
            continue
        if word not in ("{", "}", ";"):
            if current is None:
                blocks[-1].append(current := Statement(line, []))
            current.words.append(word)
            continue
        if word == "{":
            if current is None:
                blocks[-1].append(current := Statement(line, []))
            current.block = []
            blocks.append(current.block)
        elif word == "}":
            blocks.pop()
        current = None
        if not 0 < len(blocks) <= _DEEPEST:
            cause = "blocks are nested too deep" if blocks else "this } closes no block"
            into.problems.append(Remark(line, cause))
            return []
    if len(blocks) > 1:
        into.problems.append(Remark(blocks[-2][-1].line, "this block is never closed"))
        return []
    return blocks[0]
