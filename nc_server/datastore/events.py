"""Where a backend's events go while no extension sends them."""

from collections.abc import Callable

from nc_server.data.tree import Node, Path


class Events:
    """Takes what a backend reports, and drops it. The methods are those of `Host`."""

    def notify(self, name: str, body: Callable[[], Node], subject: Path = ()) -> None:
        """Send a notification."""

    def state_changed(self, path: Path) -> None:
        """Note a change of operational state."""

    def watched(self) -> bool:
        """Tell whether anybody is subscribed."""
        return False
