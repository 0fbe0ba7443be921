"""Withdrawals that say something: those that carry extended communities."""

from collections import OrderedDict

from bgp_bridge.speaker.backlog import LIMIT
from bgp_bridge.wire.family import Family

Mark = tuple[bytes, ...]
"""The extended communities of a withdrawal; none for an ordinary one."""

_LONGEST = 64  # A withdrawal must fit in any session's messages.


class Marks:
    """The marks of the latest withdrawals, kept because a neighbour may be sent them much later.

    Past the limit the oldest are lost, which turns those withdrawals into ordinary ones.
    """

    def __init__(self) -> None:
        self._marks: OrderedDict[tuple[Family, bytes], Mark] = OrderedDict()

    def __bool__(self) -> bool:
        return bool(self._marks)

    def get(self, family: Family, key: bytes) -> Mark:
        """What the withdrawal of a route carries."""
        return self._marks.get((family, key), ())

    def set(self, family: Family, key: bytes, mark: Mark) -> None:
        """Mark a route's withdrawal. Clear the mark when the route is announced again."""
        self._marks.pop((family, key), None)
        if mark:
            self._marks[family, key] = mark[:_LONGEST]
            if len(self._marks) > LIMIT:
                self._marks.popitem(last=False)
