"""Operator lists as text: one entry for each alternative, with `&` between the tests of an entry.

Every list that the wire allows has a spelling. Names are read in any case. Faults raise InvalidRule
with no field; the caller knows which node it was reading.
"""

import re
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from functools import cache, reduce
from operator import or_

from bgp_bridge.flow import names
from bgp_bridge.flow.components import Component, Form
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.sets import FRAGMENT_STATES, is_one_value
from bgp_bridge.flow.values import (
    ALL,
    AND,
    COMPARISON,
    EQ,
    FALSE,
    GT,
    LABEL_AFTER_ACTION,
    LABEL_BOTTOM,
    LABEL_TOP,
    LT,
    NOT,
    SELECTOR,
    SID_PARTS,
    TRUE,
    Sid,
    Term,
    Terms,
    clauses,
    cookie_size,
)

_SIGNS = {EQ: "", GT: ">", GT | EQ: ">=", LT: "<", LT | EQ: "<=", LT | GT: "!="}
_OPS = {sign: op for op, sign in _SIGNS.items()} | {"=": EQ, "==": EQ}
_CONSTANTS = {"true": TRUE, "false": FALSE}
_CONSTANT_NAMES = {op: name for name, op in _CONSTANTS.items()}
_LABEL_PLACES = {
    "": 0,
    "top:": LABEL_TOP,
    "bottom:": LABEL_BOTTOM,
    "after:": LABEL_AFTER_ACTION,
    "after:top:": LABEL_AFTER_ACTION | LABEL_TOP,
    "after:bottom:": LABEL_AFTER_ACTION | LABEL_BOTTOM,
}
_LABEL_PLACE_NAMES = {op: name for name, op in _LABEL_PLACES.items()}
_ANY_FRAGMENT = names.IS_FRAGMENT | names.FIRST_FRAGMENT
_FRAGMENT_TESTS = {
    "any-fragment": Term(0, _ANY_FRAGMENT),
    "not-a-fragment": Term(NOT, _ANY_FRAGMENT),
}
_FRAGMENT_TEST_NAMES = {term: name for name, term in _FRAGMENT_TESTS.items()}
_WIDE = "w"
"""Marks a number that is beyond its field. Only received rules have those."""

_NUMBER = r"(?:0x[0-9a-f]{1,32}|[0-9]{1,39})w?"
_IS_NUMBER = re.compile(_NUMBER)
_RANGE = re.compile(rf"({_NUMBER}) *- *({_NUMBER})")
_COMPARISON = re.compile(r"(==?|[<>]=?|!=|) *(.*)", re.DOTALL)
_LONGEST_PLAIN = 39
_MOST_TERMS = 0xFFFF // 2  # A term takes two octets or more, and no NLRI is longer.
_REPEAT = re.compile(r"#[0-9]+$")


def parse_terms(component: Component, entries: Iterable[str], sid: Sid | None = None) -> Terms:
    """Read the entries of a leaf-list. For a SID, `sid` gives the lengths of its parts."""
    terms: list[Term] = []
    for entry in entries:
        if len(terms) + entry.count("&") >= _MOST_TERMS:
            raise InvalidRule(f"more than {_MOST_TERMS} tests cannot be sent")
        if component.is_numeric and (plain := _parse_plain(entry, component.maximum)):
            terms += plain
            continue
        try:
            tests = (_REPEAT.sub("", entry) if "#" in entry else entry).lower().split("&")
            first, *others = [t for test in tests for t in _parse(component, test.strip(), sid)]
        except InvalidRule as error:
            raise InvalidRule(f"{entry!r}: {error.cause}") from None
        terms.append(first)
        terms += (Term(op | AND, value) for op, value in others)
    return tuple(terms)


def _parse_plain(entry: str, maximum: int) -> Terms:
    """Read the commonest entries quickly: a good decimal number or range. Else return nothing."""
    first, dash, last = entry.partition("-")
    if not (first.isdigit() and entry.isascii() and len(entry) <= _LONGEST_PLAIN):
        return ()
    low = int(first)
    if not dash:
        return (Term(EQ, low),) if low <= maximum else ()
    if not (last.isdigit() and low <= (high := int(last)) <= maximum):
        return ()
    return Term(GT | EQ, low), Term(AND | LT | EQ, high)


def _parse(component: Component, test: str, sid: Sid | None) -> Iterable[Term]:
    if component.is_numeric:
        return _parse_comparison(component, test, component.bits)
    if component.form is Form.BITS:
        return (_parse_bits(component, test),)
    if component.form is Form.COOKIE:
        return _parse_cookie(component, test)
    if sid:
        part, _, test = test.partition(":")
        if part not in SID_PARTS:
            raise _unknown(part, SID_PARTS)
        selector = SID_PARTS.index(part) << 3
        terms = _parse_comparison(component, test.strip(), sid.span(selector)[1])
        return (Term(op | selector, value) for op, value in terms)
    place, colon, label = test.rpartition(":")
    if place + colon not in _LABEL_PLACES:
        raise _unknown(place + colon, _LABEL_PLACES)
    return (Term(_LABEL_PLACES[place + colon], _number(component, label, component.bits)),)


def _parse_comparison(component: Component, test: str, bits: int) -> tuple[Term, ...]:
    if found := _RANGE.fullmatch(test):
        low, high = _number(component, found[1], bits), _number(component, found[2], bits)
        if low > high:
            raise InvalidRule(f"the range is reversed: write {found[2]}-{found[1]}")
        return Term(GT | EQ, low), Term(LT | EQ, high)
    constant, _, operand = test.partition(":")
    if constant in _CONSTANTS:
        return (Term(_CONSTANTS[constant], _number(component, operand or "0", bits)),)
    found = _COMPARISON.fullmatch(test)
    assert found
    return (Term(_OPS[found[1]], _number(component, found[2], bits)),)


def _parse_cookie(component: Component, test: str) -> Iterator[Term]:
    """The digits of a cookie give its size, so `0x0001` and `0x01` differ."""
    sizes = [len(digits) / 2 for digits in re.findall("0x([0-9a-f]+)", test)]
    terms = _parse_comparison(component, test, component.bits)
    if len(sizes) != len(terms) or not set(sizes) <= set(component.sizes):
        raise InvalidRule("a cookie is 0x and 2, 4, 8 or 16 hexadecimal digits")
    for (op, value), size in zip(terms, sizes, strict=True):
        yield Term(op | component.sizes.index(int(size)) << 4, value)


def _number(component: Component, text: str, bits: int) -> int:
    if text in component.names:
        return component.names[text]
    if not _IS_NUMBER.fullmatch(text):
        raise _unknown(text, component.names)
    digits = text.removesuffix(_WIDE)
    value = int(digits, 16 if digits.startswith("0x") else 10)
    if value >> (bits if digits == text else _wire_bits(component, bits)):
        raise InvalidRule(f"{digits} is too large for the field: the most is {(1 << bits) - 1}")
    return value


def _wire_bits(component: Component, bits: int) -> int:
    """Return how wide a received number can be for a field of `bits`."""
    if component.kept != -1:
        return bits
    return bits + -bits % 8 if component.form is Form.SID else 64 - component.shift


def _unknown(word: str, known: Iterable[str]) -> InvalidRule:
    if not word:
        return InvalidRule("a value is missing")
    nearest = get_close_matches(word, list(known), n=1)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    return InvalidRule(f"{word!r} is neither a number nor a name known here{hint}")


def _parse_bits(component: Component, test: str) -> Term:
    op = NOT if test.startswith("!") else 0
    test = test.removeprefix("!").lstrip()
    is_fragment = component in FRAGMENT_STATES
    if is_fragment and test in _FRAGMENT_TESTS:
        return Term(_FRAGMENT_TESTS[test].op ^ op, _ANY_FRAGMENT)
    wants_all = test.startswith("=") or "+" in test
    if wants_all and "|" in test:
        raise InvalidRule("one test cannot ask for both all (+) and any (|) of its bits")
    if is_fragment and not wants_all:
        test = test.replace("any-fragment", "is-fragment|first-fragment")
    words = [word.strip() for word in re.split("[+|]", test.removeprefix("="))]
    if is_fragment and "dont-fragment" in words and "dont-fragment" not in component.names:
        raise InvalidRule("IPv6 has no dont-fragment bit")
    mask = reduce(or_, (_number(component, word, component.bits) for word in words))
    if mask & ~component.kept:
        raise InvalidRule(f"bit {mask & ~component.kept:#04x} is reserved here")
    if len(words) == 1 and mask.bit_count() > 1:
        wants_all = True
    return Term(op | (ALL if wants_all else 0), mask)


def format_terms(component: Component, terms: Terms, sid: Sid | None = None) -> tuple[str, ...]:
    """Return the entries that `parse_terms` reads back as the same list."""
    if is_one_value(component, terms):
        return (_format_comparison(component, terms[0], None),)
    seen: dict[str, int] = {}
    entries = []
    for clause in clauses(terms):
        entry = "&".join(_format_clause(component, [Term(op & ~AND, v) for op, v in clause], sid))
        seen[entry] = copies = seen.get(entry, 0) + 1
        # A leaf-list cannot hold a value twice, but an operator list can.
        entries.append(entry if copies == 1 else f"{entry}#{copies}")
    return tuple(entries)


def _format_clause(component: Component, clause: list[Term], sid: Sid | None) -> Iterator[str]:
    if component.form is Form.BITS:
        yield from (_format_bits(component, term) for term in clause)
    elif component.form is Form.LABELS:
        yield from (f"{_LABEL_PLACE_NAMES[op]}{label}" for op, label in clause)
    else:
        while clause:
            term = clause.pop(0)
            part = f"{SID_PARTS[(term.op & SELECTOR) >> 3]}:" if sid else ""
            if clause and _is_range(term, clause[0]):
                ends = (_format_number(component, end, sid) for end in (term, clause.pop(0)))
                yield part + "-".join(ends)
            else:
                yield part + _format_comparison(component, term, sid)


def _is_range(low: Term, high: Term) -> bool:
    selector = low.op & SELECTOR
    ops = (selector | GT | EQ, selector | LT | EQ)
    return (low.op, high.op) == ops and low.value <= high.value


def _format_comparison(component: Component, term: Term, sid: Sid | None) -> str:
    op, text = term.op & COMPARISON, _format_number(component, term, sid)
    if op in _CONSTANT_NAMES:
        has_operand = term.value or component.form is Form.COOKIE
        return _CONSTANT_NAMES[op] + (f":{text}" if has_operand else "")
    if component.prints_names and op in (EQ, LT | GT):
        text = _names(component).get(term.value, text)
    return _SIGNS[op] + text


def _format_number(component: Component, term: Term, sid: Sid | None) -> str:
    if component.form is Form.COOKIE:
        return _hex(term.value, 8 * cookie_size(term.op))
    bits = sid.span(term.op)[1] if sid else component.bits
    text = _hex(term.value, bits) if sid or component.prints_hex else str(term.value)
    return text + _WIDE if term.value >> bits else text


def _hex(value: int, bits: int) -> str:
    return f"0x{value:0{(bits + 3) // 4}x}"


def _format_bits(component: Component, term: Term) -> str:
    if component in FRAGMENT_STATES and term in _FRAGMENT_TEST_NAMES:
        return _FRAGMENT_TEST_NAMES[term]
    flags = [1 << bit for bit in range(term.value.bit_length()) if term.value >> bit & 1] or [0]
    words = [
        _names(component).get(flag) or _hex(flag, 8) + (_WIDE if flag > component.maximum else "")
        for flag in flags
    ]
    sign = "!" if term.op & NOT else ""
    if not term.op & ALL:
        return sign + "|".join(words)
    return sign + ("=" if len(words) == 1 else "") + "+".join(words)


@cache
def _names(component: Component) -> dict[int, str]:
    return {value: name for name, value in reversed(list(component.names.items()))}
