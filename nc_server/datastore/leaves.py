"""Helps in building the server's own state data."""

from datetime import datetime

from nc_server.data.tree import Node


def timestamp(moment: datetime) -> str:
    """Return a ``yang:date-and-time``."""
    return moment.isoformat(timespec="seconds")


def present(leaves: Node) -> Node:
    """Return a node without the members that are None."""
    return {member: value for member, value in leaves.items() if value is not None}
