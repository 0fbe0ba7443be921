"""XML Schema regular expressions, which YANG uses for patterns (RFC 7950 section 9.4.5).

libxml2 implements them, at some microseconds a match. For ASCII text, which is nearly all text,
every character class is a small explicit set, so the pattern is also translated exactly for `re`.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache

from lxml import etree

_XSD = "http://www.w3.org/2001/XMLSchema"
_ASCII = frozenset(map(chr, range(128)))
_CONTROLS = {"n": "\n", "r": "\r", "t": "\t"}


def _category(name: str) -> frozenset[str]:
    if name.startswith("Is"):
        return _ASCII if name == "IsBasicLatin" else frozenset()
    return frozenset(c for c in _ASCII if unicodedata.category(c).startswith(name))


_ESCAPES = {
    "d": _category("Nd"),
    "s": frozenset(" \t\n\r"),
    "w": _ASCII - _category("P") - _category("Z") - _category("C"),
    "i": _category("L") | set("_:"),
    "c": _category("L") | _category("Nd") | set("_:.-"),
}


@lru_cache(maxsize=512)
def matcher(pattern: str) -> Callable[[str], object]:
    """Return a test of whether a whole text matches. Raises ValueError for a bad pattern."""
    try:
        fast = re.compile(_Translator(pattern).translate()).fullmatch
    except (re.error, IndexError, OverflowError, RecursionError) as error:
        raise ValueError(f"{pattern!r} is not a regular expression") from error
    return lambda text: fast(text) if text.isascii() else matches_by_libxml2(pattern, text)


def ascii_matcher(patterns: Iterable[tuple[str, bool]]) -> Callable[[str], object]:
    """Return one test, for ASCII text, of several patterns; each may be inverted."""
    parts = (
        rf"(?{'!' if inverted else '='}(?:{_Translator(pattern).translate()})\Z)"
        for pattern, inverted in patterns
    )
    return re.compile("".join(parts)).match


def matches_by_libxml2(pattern: str, text: str) -> bool:
    """Match any text. libxml2 gives up on a match that backtracks without end."""
    element = etree.Element("value")
    element.text = text
    try:
        return _xml_schema(pattern).validate(element)
    except etree.LxmlError as error:
        raise ValueError(f"cannot be matched against the pattern {pattern!r}") from error


@lru_cache(maxsize=512)
def _xml_schema(pattern: str) -> etree.XMLSchema:
    root = etree.Element(f"{{{_XSD}}}schema", nsmap={"xs": _XSD})
    element = etree.SubElement(root, f"{{{_XSD}}}element", name="value")
    simple = etree.SubElement(element, f"{{{_XSD}}}simpleType")
    restriction = etree.SubElement(simple, f"{{{_XSD}}}restriction", base="xs:string")
    etree.SubElement(restriction, f"{{{_XSD}}}pattern", value=pattern)
    return etree.XMLSchema(root)


class _Translator:
    """Rewrites a pattern for `re`, for ASCII text only."""

    def __init__(self, pattern: str) -> None:
        self.rest = list(reversed(pattern))

    def translate(self) -> str:
        parts = []
        while self.rest:
            char = self.rest.pop()
            if char == "[":
                parts.append(_one_of(self.character_class()))
            elif char == "\\":
                parts.append(_one_of(self.escape()))
            else:
                parts.append({".": r"[^\n\r]", "(": "(?:", "^": r"\^", "$": r"\$"}.get(char, char))
        return "".join(parts)

    def escape(self) -> frozenset[str]:
        char = self.rest.pop()
        if char in "pP":
            name = "".join(iter(self.rest.pop, "}"))
            members = _category(name.removeprefix("{"))
        elif char.lower() in _ESCAPES:
            members = _ESCAPES[char.lower()]
        else:
            return frozenset(_CONTROLS.get(char, char))
        return members if char.islower() else _ASCII - members

    def character_class(self) -> frozenset[str]:
        negated = self.rest[-1] == "^" and self.rest.pop()
        members: frozenset[str] = frozenset()
        removed: frozenset[str] = frozenset()
        while (char := self.rest.pop()) != "]":
            if char == "-" and self.rest[-1] == "[":
                self.rest.pop()
                removed = self.character_class()
                continue
            item = self.escape() if char == "\\" else frozenset(char)
            if len(item) == 1 and self.rest[-1] == "-" and self.rest[-2] not in "[]":
                self.rest.pop()
                low, high = min(item), self.rest.pop()
                high = min(self.escape()) if high == "\\" else high
                item = frozenset(c for c in _ASCII if low <= c <= high)
            members |= item
        return (_ASCII - members if negated else members) - removed


def _one_of(members: frozenset[str]) -> str:
    return f"[{re.escape(''.join(sorted(members)))}]" if members else r"[^\x00-\x7f]"
