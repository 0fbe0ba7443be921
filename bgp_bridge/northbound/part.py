"""The pieces that the bridge's backend is made of."""

from collections.abc import Callable, Mapping

from nc_server.backend import Change, Host, Operation, StateProvider

Apply = Callable[[], None]
"""Puts a prepared change into effect. It cannot fail."""


def nothing() -> None:
    """The `Apply` of a change that does not concern a part."""


class Part:
    """One feature's share of `nc_server.backend.Backend`, whose contract each method follows."""

    def prepare(self, change: Change) -> Apply:
        """Check a change, with no side effects. Raises DataError."""
        return nothing

    def state(self) -> Mapping[str, StateProvider]:
        """The providers of its operational state."""
        return {}

    def operations(self) -> Mapping[str, Operation]:
        """The handlers of its RPCs and actions."""
        return {}

    async def start(self, host: Host) -> None:
        """Begin work."""

    async def stop(self) -> None:
        """End work."""
