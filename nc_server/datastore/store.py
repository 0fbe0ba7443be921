"""What a durable store must do. It holds rows of text and knows nothing of YANG."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, Protocol

FORMAT_VERSION = 1


class StoreError(Exception):
    """A store could not be read or written, and is as it was. The message names it."""


class StoreFullError(StoreError):
    """There is no room for a write."""


class Row(NamedTuple):
    """One list entry. `place` names its list; a `value` of None deletes the row."""

    place: str
    key: str
    value: str | None


@dataclass(frozen=True, slots=True)
class CommitRecord:
    """One line of the history. `user` is None for a change that the server made itself."""

    number: int
    time: datetime
    user: str | None
    comment: str


@dataclass(frozen=True, slots=True)
class Retention:
    """How much history to keep. The newest commit is always kept."""

    commits: int
    size: int


@dataclass(frozen=True, slots=True)
class Transaction:
    """One commit, to be written whole or not at all.

    `undo` leads back to the previous commit. `pending` leads back to the last confirmed
    configuration, or is None when this commit needs no confirmation. `schema_id` names the
    schema that the configuration was validated against. The store only keeps these three.
    """

    record: CommitRecord
    rows: Sequence[Row]
    undo: str
    pending: str | None
    schema_id: str
    retention: Retention


@dataclass(frozen=True, slots=True)
class Contents:
    """All that a store holds but the undo texts. `history` is oldest first."""

    rows: Sequence[Row]
    history: Sequence[CommitRecord]
    pending: str | None
    schema_id: str


@dataclass(frozen=True, slots=True)
class Snapshot:
    """A whole store at one instant: its contents, and the undo text of each commit."""

    contents: Contents
    undo: Sequence[str]


class Store(Protocol):
    """Durable storage. Calls block, come from one thread at a time, and raise StoreError."""

    @property
    def name(self) -> str:
        """What messages call this store. It holds no password."""

    def load(self) -> Contents:
        """Read and verify the store."""

    def write(self, transaction: Transaction) -> int:
        """Make a commit durable, and return the number of the oldest commit still kept."""

    def settle(self) -> None:
        """Durably forget `pending`, so that the configuration stays as it is."""

    def undo(self, number: int) -> str | None:
        """Return the undo text of a commit, or None if it is not kept."""

    def snapshot(self) -> Snapshot:
        """Read everything as of one instant, even while another process writes."""

    def replace(self, snapshot: Snapshot) -> None:
        """Replace everything, whole or not at all."""

    def close(self) -> None:
        """Let go of the store."""
