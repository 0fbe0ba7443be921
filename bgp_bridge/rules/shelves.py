"""The index of own rules, in parts that a search can pass over whole.

A list of sources and a list of destinations overlap in every pair. As long as they have one order,
or all discard, none of those pairs matters, and none is looked at.
"""

from collections.abc import Callable, Iterable
from copy import copy
from operator import attrgetter

from sortedcontainers import SortedDict

from bgp_bridge.flow.components import Kind
from bgp_bridge.flow.match import Match
from bgp_bridge.flow.match_index import MatchIndex
from bgp_bridge.rules.own import ACCEPTS, DISCARDS, OwnRule
from bgp_bridge.rules.ranking import may_swap

_ANY_FRAME = Match(Kind.L2)

_Label = tuple[int, int]
"""The `fate` and the `quirk` of the rules of a shelf."""

_label: Callable[[OwnRule], _Label] = attrgetter("fate", "quirk")


def match_of(own: OwnRule) -> Match:
    """What an index of own rules goes by."""
    return own.rule.match


def _may_bear(earlier: _Label, first_order: int, later: _Label, last_order: int) -> bool:
    """Whether a rule of one label and order can change the routes of another."""
    if first_order > last_order or earlier[0] == later[0] == DISCARDS:
        return False
    return first_order < last_order or earlier[0] == ACCEPTS or may_swap(earlier[1], later[1])


class _Shelf:
    def __init__(self) -> None:
        self.index = MatchIndex(match_of, key_of=attrgetter("destination"))
        self.orders: SortedDict[int, int] = SortedDict()
        """How many rules have each order."""
        self.first = self.last = 0

    def count(self, order: int, change: int) -> None:
        orders = self.orders
        before = orders.get(order, 0)
        if before + change:
            orders[order] = before + change
        else:
            del orders[order]
        if orders and not (before and before + change):
            self.first, self.last = orders.peekitem(0)[0], orders.peekitem(-1)[0]


class Shelves:
    """Each search gives all the rules that it says, and some more."""

    def __init__(self) -> None:
        self._shelves: dict[_Label, _Shelf] = {}

    def copy(self) -> "Shelves":
        """An independent copy."""
        other = Shelves()
        for label, shelf in self._shelves.items():
            twin = other._shelves[label] = copy(shelf)
            twin.index, twin.orders = shelf.index.copy(), shelf.orders.copy()
        return other

    def add(self, own: OwnRule) -> None:
        """File a rule."""
        label = _label(own)
        shelf = self._shelves.get(label) or self._shelves.setdefault(label, _Shelf())
        shelf.index.add(own)
        shelf.count(own.order, 1)

    def remove(self, own: OwnRule) -> None:
        """Take out a rule that was filed."""
        label = _label(own)
        shelf = self._shelves[label]
        shelf.index.remove(own)
        shelf.count(own.order, -1)
        if not shelf.orders:
            del self._shelves[label]

    def overlapping(self, match: Match) -> list[OwnRule]:
        """The rules that overlap a match."""
        return _search(self._shelves.values(), match)

    def accepts(self, match: Match = _ANY_FRAME) -> list[OwnRule]:
        """The accepts that overlap a match; by default, all."""
        return _search((s for label, s in self._shelves.items() if label[0] == ACCEPTS), match)

    def covering(self, match: Match) -> list[OwnRule]:
        """The rules that take all of a match."""
        return [own for shelf in self._shelves.values() for own in shelf.index.covering(match)]

    def rivals(self, own: OwnRule) -> list[OwnRule]:
        """The earlier rules that this one `depends_on`."""
        ours, found = _label(own), []
        for label, shelf in self._shelves.items():
            if _may_bear(label, shelf.first, ours, own.order):
                found += shelf.index.overlapping_item(own)
        return found

    def followers(self, own: OwnRule) -> list[OwnRule]:
        """The later rules that depend on this one."""
        ours, shelves = _label(own), self._shelves.items()
        borne = (shelf for label, shelf in shelves if _may_bear(ours, own.order, label, shelf.last))
        return [each for shelf in borne for each in shelf.index.overlapping_item(own)]


def _search(shelves: Iterable[_Shelf], match: Match) -> list[OwnRule]:
    return [own for shelf in shelves for own in shelf.index.overlapping(match)]
