"""Operator lists as sets of field values, and back.

A numeric list is a set of `Intervals`. A bitmask list is a truth table: an integer whose bit `v`
is set when the field value `v` matches, so that `&` and `|` intersect and unite them.
"""

from collections.abc import Iterable, Iterator
from functools import cache, lru_cache, reduce
from operator import and_, or_

from bgp_bridge.flow import names
from bgp_bridge.flow.components import IPV4_FRAGMENT, IPV6_FRAGMENT, Component, Form
from bgp_bridge.flow.values import (
    ALL,
    AND,
    COMPARISON,
    EQ,
    FALSE,
    GT,
    LT,
    NOT,
    TRUE,
    Term,
    Terms,
    clauses,
    cookie_size,
)

Intervals = tuple[tuple[int, int], ...]
"""Inclusive ranges in ascending order that neither overlap nor touch."""

_IPV6_FRAGMENT_STATES = (
    0,
    names.FIRST_FRAGMENT,
    names.IS_FRAGMENT,
    names.IS_FRAGMENT | names.LAST_FRAGMENT,
)
FRAGMENT_STATES = {
    IPV6_FRAGMENT: _IPV6_FRAGMENT_STATES,
    IPV4_FRAGMENT: tuple(
        state | flag for flag in (0, names.DONT_FRAGMENT) for state in _IPV6_FRAGMENT_STATES
    ),
}
"""The combinations of fragment bits that a packet can have (RFC 8955 section 4.2.2.12)."""


def union(ranges: Iterable[tuple[int, int]]) -> Intervals:
    """Merge ranges given in any order; reversed ones are empty."""
    merged: list[tuple[int, int]] = []
    for low, high in sorted(ranges):
        if low > high:
            continue
        if merged and low <= merged[-1][1] + 1:
            merged[-1] = (merged[-1][0], max(high, merged[-1][1]))
        else:
            merged.append((low, high))
    return tuple(merged)


def complement(values: Intervals, maximum: int) -> Intervals:
    """Return the values from 0 to `maximum` that are not among `values`."""
    lows = [0, *(high + 1 for _, high in values)]
    highs = [*(low - 1 for low, _ in values), maximum]
    return tuple((low, high) for low, high in zip(lows, highs, strict=True) if low <= high)


def intersection(first: Intervals, second: Intervals) -> Intervals:
    """Return the values that are in both sets."""
    common = []
    i = j = 0
    while i < len(first) and j < len(second):
        low, high = max(first[i][0], second[j][0]), min(first[i][1], second[j][1])
        if low <= high:
            common.append((low, high))
        if first[i][1] < second[j][1]:
            i += 1
        else:
            j += 1
    return tuple(common)


def contains(values: Intervals, value: int) -> bool:
    """Tell whether a value is in a set."""
    return any(low <= value <= high for low, high in values)


def term_intervals(term: Term, bits: int, ignored: int = 0) -> Intervals:
    """Return the values that pass one comparison, made without their `ignored` low bits."""
    maximum = (1 << bits) - 1
    first, last = term.value << ignored, ((term.value + 1) << ignored) - 1
    regions = ((LT, 0, first - 1), (EQ, first, last), (GT, last + 1, maximum))
    return union((low, min(high, maximum)) for bit, low, high in regions if term.op & bit)


def is_one_value(component: Component, terms: Terms) -> bool:
    """Tell whether a list is the commonest of all: equality with one number within its field."""
    op, value = terms[0]
    is_equality = len(terms) == 1 and op == EQ and component.is_numeric
    return is_equality and not value >> component.bits


def plain_ranges(component: Component, terms: Terms) -> list[tuple[int, int]] | None:
    """Return the entries of a list made only of good numbers and ranges; None for any other."""
    if not component.is_numeric:
        return None
    ranges = []
    low = None
    for op, value in terms:
        if value > component.maximum:
            return None
        if low is None and op == EQ:
            ranges.append((value, value))
        elif low is None and op == GT | EQ:
            low = value
        elif low is not None and op == AND | LT | EQ and low <= value:
            ranges.append((low, value))
            low = None
        else:
            return None
    return ranges if low is None else None


def intervals(component: Component, terms: Terms) -> Intervals:
    """Return the values that a numeric list matches. A cookie counts as left-aligned in 64 bits."""
    if plain := plain_ranges(component, terms):
        return union(plain) if len(plain) > 1 else (plain[0],)
    bits = component.bits
    is_cookie = component.form is Form.COOKIE
    ranges: list[tuple[int, int]] = []
    for clause in clauses(terms):
        passed = (
            term_intervals(term, bits, bits - 8 * cookie_size(term.op) if is_cookie else 0)
            for term in clause
        )
        ranges += reduce(intersection, passed)
    return union(ranges)


def terms_for_intervals(component: Component, values: Intervals, not_equal: bool = True) -> Terms:
    """Return the one short list that stands for a set of values, with or without using `!=`."""
    maximum = component.maximum
    size = 0x30 if component.form is Form.COOKIE else 0
    missing = complement(values, maximum)
    if not values or not missing:
        return (Term(size | (TRUE if values else FALSE), 0),)
    if not_equal and len(missing) < len(values) and all(low == high for low, high in missing):
        first, *others = (low for low, _ in missing)
        return (Term(size | LT | GT, first), *(Term(size | AND | LT | GT, v) for v in others))
    terms: list[Term] = []
    for low, high in values:
        if low == high:
            terms.append(Term(size | EQ, low))
        elif low == 0:
            terms.append(Term(size | LT | EQ, high))
        elif high == maximum:
            terms.append(Term(size | GT | EQ, low))
        else:
            terms += (Term(size | GT | EQ, low), Term(size | AND | LT | EQ, high))
    return tuple(terms)


def is_constant(term: Term) -> bool:
    """Tell whether a numeric term is the operator "true" or "false"."""
    return term.op & COMPARISON in (TRUE, FALSE)


@cache
def _columns(bits: int) -> tuple[int, ...]:
    """Return for each bit of a field the truth table of "this bit is set"."""
    return tuple(
        int(("1" * (1 << bit) + "0" * (1 << bit)) * (1 << bits - bit - 1), 2) for bit in range(bits)
    )


@cache
def possible_values(component: Component) -> int:
    """Return the truth table of every value that a packet can have in a field of bits."""
    if component in FRAGMENT_STATES:
        return sum(1 << state for state in FRAGMENT_STATES[component])
    return (1 << (1 << component.bits)) - 1


@lru_cache(maxsize=1024)
def truth_table(component: Component, terms: Terms) -> int:
    """Return the values that a bitmask list matches, among those that a packet can have."""
    possible, columns = possible_values(component), _columns(component.bits)

    def passed(term: Term) -> int:
        chosen = [column for bit, column in enumerate(columns) if term.value >> bit & 1]
        if not term.op & ALL:
            table = reduce(or_, chosen, 0)
        else:
            table = 0 if term.value > component.maximum else reduce(and_, chosen, possible)
        return possible & (~table if term.op & NOT else table)

    return reduce(or_, (reduce(and_, map(passed, clause)) for clause in clauses(terms)))


def masked_values(component: Component, table: int) -> list[tuple[int, int]]:
    """Return a truth table as disjoint alternatives (mask, value): `field & mask == value`."""
    columns = _columns(component.bits)

    def split(region: int, bit: int, mask: int, value: int) -> Iterator[tuple[int, int]]:
        inside = table & region
        if not inside:
            return
        if inside == region:
            yield mask, value
            return
        column, flag = columns[bit], 1 << bit
        ones, zeros = region & column, region & ~column
        same_halves = ones >> flag == zeros and (inside & column) >> flag == inside & ~column
        if same_halves or not ones or not zeros:
            yield from split(region, bit + 1, mask, value)
        else:
            yield from split(zeros, bit + 1, mask | flag, value)
            yield from split(ones, bit + 1, mask | flag, value | flag)

    return list(split(possible_values(component), 0, 0, 0))


def terms_for_table(component: Component, table: int) -> Terms:
    """Return the one operator list that stands for a truth table."""
    terms: list[Term] = []
    for mask, value in masked_values(component, table):
        if value:
            terms.append(Term(ALL, value))
        if mask != value or not mask:
            terms.append(Term(NOT | (AND if value else 0), mask & ~value))
    return tuple(terms) or (Term(0, 0),)


def both(component: Component, first: Terms, second: Terms) -> Terms:
    """Return the numeric or bitmask list that matches where two lists both do."""
    if component.form is Form.BITS:
        table = truth_table(component, first) & truth_table(component, second)
        return terms_for_table(component, table)
    common = intersection(intervals(component, first), intervals(component, second))
    return terms_for_intervals(component, common)
