"""Whether a node applies a filter to packets."""

from enum import StrEnum
from typing import NamedTuple


class InstallationState(StrEnum):
    """How far a node has got with a filter."""

    INSTALLED = "installed"
    PARTIAL = "partial"
    FAILED = "failed"
    PENDING = "pending"
    SUPERSEDED = "superseded"
    NOT_ENFORCED = "not-enforced"


class Installation(NamedTuple):
    """A state, with the reason unless it is `installed`."""

    state: InstallationState
    reason: str | None = None


def not_enforced(reason: str) -> Installation:
    """The node does not try to apply the filter."""
    return Installation(InstallationState.NOT_ENFORCED, reason)


NO_DATA_PLANE = not_enforced("this node has no data plane")
