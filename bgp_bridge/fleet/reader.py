"""The interface behind which a kind of node is read. To follow a router, implement `Reader`."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from bgp_bridge.flow.rule import Rule
from bgp_bridge.rules.installation import Installation, InstallationState

_IN_FORCE = (InstallationState.INSTALLED, InstallationState.PARTIAL)


class Unreachable(Exception):
    """A node cannot be followed any further. The message is ready for the user."""


class Refused(Unreachable):
    """The same, for a cause that trying again soon will not mend, such as a wrong key."""


@dataclass(frozen=True, slots=True, weakref_slot=True, eq=False)
class Report:
    """One filter as a node states it. Nodes that state the same may share one report."""

    id: str
    """The node's own name for the filter."""
    rule: Rule | None
    """None if it cannot be understood. Its order is None in FSv1."""
    traffic: Hashable
    """The `traffic_of` its rule."""
    installation: Installation

    @property
    def in_force(self) -> bool:
        """Whether the node applies it to packets, and so counts them."""
        return self.installation.state in _IN_FORCE


class Counters(NamedTuple):
    """The traffic that matched."""

    packets: int
    bytes: int


class Reader(Protocol):
    """One connection to a node. Each method raises Unreachable once it is lost.

    `table` is called first. After it, `changes` runs side by side with the other two.
    """

    async def table(self) -> Mapping[str, Report]:
        """Return all filters by id."""

    async def changes(self, known: Mapping[str, Report]) -> Mapping[str, Report | None]:
        """Wait for what differs from `known`, which is all told so far. None is a removal."""

    async def counters(self) -> Mapping[str, Counters]:
        """Return the counters by id. A filter that is in force and left out has none counted."""

    async def probe(self) -> None:
        """Return once the node has answered a trivial request."""


Connect = Callable[[], AbstractAsyncContextManager[Reader]]
"""Opens a connection, or raises Unreachable."""
