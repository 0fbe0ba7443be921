"""A help in building state data."""

from typing import Any

from nc_server.data.tree import Node


def present(members: Node) -> dict[str, Any]:
    """The members that have a value. Zero and false are values."""
    return {name: value for name, value in members.items() if value not in (None, "", (), [], {})}
