"""What an operator is told about a neighbour's past."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime

from bgp_bridge.wire.messages import MessageType, Notification


def _now() -> datetime:
    return datetime.now(UTC)


@dataclass(frozen=True, slots=True)
class Failure:
    """Why a connection could not be made, or why it ended."""

    reason: str
    notification: Notification | None = None
    by_neighbor: bool = False
    time: datetime = field(default_factory=_now)

    def __str__(self) -> str:
        if self.notification is None:
            return self.reason
        event = f"{'received' if self.by_neighbor else 'sent'} {self.notification}"
        return f"{self.reason}; {event}" if self.reason else event


@dataclass(frozen=True, slots=True)
class BadMessage:
    """A malformed message and what was done about it."""

    reason: str
    handling: str
    message: bytes
    time: datetime = field(default_factory=_now)


@dataclass(slots=True)
class Statistics:
    """Counters since the neighbour was configured."""

    established_transitions: int = 0
    established_at: datetime | None = None
    received: Counter[MessageType] = field(default_factory=Counter)
    updates_sent: int = 0
    treated_as_withdraw: int = 0
    attributes_discarded: int = 0
    error_resets: int = 0
    looped_routes: int = 0
    routes_over_limit: int = 0
    updates_ignored: int = 0
    last_failure: Failure | None = None
    last_bad_message: BadMessage | None = None

    def session_established(self) -> None:
        """Count a session that came up now."""
        self.established_transitions += 1
        self.established_at = _now()
