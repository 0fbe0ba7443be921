"""Reads leaves whose text needs more checks than YANG can state."""

from collections.abc import Callable
from typing import TypeVar

from bgp_bridge.flow.errors import InvalidRule
from nc_server.errors import DataError, Path

T = TypeVar("T")


def parsed(parse: Callable[[str], T], value: str, path: Path) -> T:
    """Read a leaf with a function that raises ValueError. Raises DataError."""
    try:
        return parse(value)
    except ValueError as error:
        cause = error.cause if isinstance(error, InvalidRule) else str(error)
        raise DataError("invalid-value", cause, path=path) from None
