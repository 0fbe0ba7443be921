"""Tests on a packet as nftables expressions, joined into a graph without cycles.

Only raw loads are used, with ranges even for one value. Named fields bring implicit conditions
with them, equality on a protocol field makes some versions of `nft list` abort, and anonymous
sets load in quadratic time.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from bgp_bridge.flow.sets import Intervals

Conditions = tuple[str, ...]
"""Expressions that must all hold."""

Choice = Sequence[Conditions]
"""Alternatives, of which one must hold."""

ALWAYS: Choice = ((),)

_RANGES_IN_A_RULE = 8
_WIDEST_LOAD = 16
_LONGEST_PACKET = 0xFFFF


class Test:
    """Branches, each with conditions and the test that follows them. Compared by identity.

    nftables does not come back from a `goto`. So where the conditions of several branches can
    hold together, the same test must follow them all.
    """

    __slots__ = ("branches",)

    def __init__(self, branches: Iterable[tuple[Conditions, "Test"]] = ()) -> None:
        self.branches = tuple(branches)


MATCH, NEVER = Test(), Test()


def stages(choices: Sequence[Choice], then: Test = MATCH) -> Test:
    """Pass each of the choices, and then another test."""
    if then is NEVER or not all(choices):
        return NEVER
    for choice in reversed([each for each in choices if len(each) > 1]):
        then = Test((conditions, then) for conditions in choice)
    plain = tuple(text for each in choices if len(each) == 1 for text in each[0])
    return Test([(plain, then)]) if plain else then


def either(tests: Iterable[Test]) -> Test:
    """Pass one of several tests, whose first conditions exclude each other."""
    branches = [branch for test in tests for branch in test.branches]
    return Test(branches) if branches else NEVER


def both(first: Choice, second: Choice) -> Choice:
    """Two choices as one."""
    return [one + other for one in first for other in second]


def within(expression: str, values: Intervals, shift: int = 0) -> Choice:
    """An expression has one of these values: it is in their span, and in none of the gaps.

    Its lowest `shift` bits do not count.
    """

    def between(low: int, end: int) -> str:
        return f"{low << shift:#x}-{(end << shift) - 1:#x}"

    choice = []
    for start in range(0, len(values), _RANGES_IN_A_RULE):
        some = values[start : start + _RANGES_IN_A_RULE]
        span = f"{expression} {between(some[0][0], some[-1][1] + 1)}"
        gaps = (
            f"{expression} != {between(below + 1, above)}"
            for (_, below), (above, _) in pairwise(some)
        )
        choice.append((span, *gaps))
    return choice


def only(*values: int) -> Intervals:
    """Some values that are not adjacent, as a set."""
    return tuple((value, value) for value in sorted(values))


class Place(NamedTuple):
    """Where a header starts: so many octets after one of nftables' bases `ll`, `nh` and `th`."""

    base: str
    offset: int = 0
    length_field: str = ""
    """Loads the length of the IP packet around it, after which there is only padding."""
    counted: int = 0
    """How much of that length lies before this place."""

    def after(self, octets: int) -> "Place":
        """A place further on."""
        counted = self.counted + octets if self.length_field else 0
        return Place(self.base, self.offset + octets, self.length_field, counted)

    def unbounded(self) -> "Place":
        """The same place, whichever packet is around it."""
        return Place(self.base, self.offset)

    def load(self, octet: int, size: int) -> str:
        """The expression for some octets."""
        return f"@{self.base},{8 * (self.offset + octet)},{8 * size}"

    def holds(self, octets: int) -> Choice:
        """So many octets from here on are part of the packet."""
        least = self.counted + octets
        if not self.length_field or least <= 0:
            return ALWAYS
        if least > _LONGEST_PACKET:
            return ()
        return within(self.length_field, ((least, _LONGEST_PACKET),))

    def number(self, bit: int, width: int, values: Intervals) -> Choice:
        """The field of `width` bits that starts at `bit` has one of these values."""
        if not width:
            return ALWAYS if values else ()
        size, shift = (bit % 8 + width + 7) // 8, -(bit + width) % 8
        expression = self.load(bit // 8, size)
        if bit % 8:
            expression += f" & {(1 << width + shift) - 1:#x}"
        return within(expression, values, shift)

    def masked(self, octet: int, size: int, mask: int, value: int) -> Conditions:
        """Some octets have a value wherever `mask` has a bit set."""
        conditions = []
        for start in range(0, size, _WIDEST_LOAD):
            part = min(size - start, _WIDEST_LOAD)
            shift, full = 8 * (size - start - part), (1 << 8 * part) - 1
            if bits := mask >> shift & full:
                load = self.load(octet + start, part)
                conditions.append(f"{load} & {bits:#x} == {value >> shift & bits:#x}")
        return tuple(conditions)
