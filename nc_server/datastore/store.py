"""What a durable store must do. It holds rows of text and knows nothing of YANG.

The rows are in *parts*: `SHARED`, and one for the settings of each node. docs/store.md describes
the format.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, Protocol, runtime_checkable

FORMAT_VERSION = 1
"""Rises with any change that an earlier version would misread. Every format stays readable."""

SHARED = "shared"
LOCAL = "local"
"""The part of a node that has no name, as it shares no store."""


class StoreError(Exception):
    """A store could not be read or written, and is as it was. The message names it."""


class StoreFullError(StoreError):
    """There is no room for a write."""


class StoreBehindError(StoreError):
    """Another node has written since this one last read."""


class StoreInDoubtError(StoreError):
    """A write is in the store whole or not at all, and there was no way to learn which."""


def damaged(name: str, cause: object) -> StoreError:
    """Make the refusal of a damaged store."""
    return StoreError(f"the store {name} is damaged ({cause}); restore it from a backup")


def check_format(name: str, version: int) -> None:
    """Refuse a store of a later format."""
    if version > FORMAT_VERSION:
        raise StoreError(
            f"the store {name} was written by a newer version: "
            f"its format is {version}, and this version reads format {FORMAT_VERSION}"
        )


class Row(NamedTuple):
    """One list entry. `place` names its list; a `value` of None deletes the row."""

    place: str
    key: str
    value: str | None


class Part(NamedTuple):
    """All rows of a part, or those that change. The store only keeps the other two fields.

    `pending` is an undo text that leads back to the last confirmed configuration, or None if the
    part needs no confirmation. `schema_id` names the schema that it was validated against.
    """

    rows: Sequence[Row]
    pending: str | None
    schema_id: str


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
    """One commit, to be written whole or not at all. `undo` leads back, for each changed part."""

    record: CommitRecord
    parts: Mapping[str, Part]
    undo: Mapping[str, str]
    retention: Retention


@dataclass(frozen=True, slots=True)
class Contents:
    """All that a store holds but the undo texts. `history` is oldest first.

    `own` names the part of this node, which may not exist yet.
    """

    parts: Mapping[str, Part]
    history: Sequence[CommitRecord]
    own: str


@dataclass(frozen=True, slots=True)
class Snapshot:
    """A whole store at one instant: its contents, and the undo texts of each commit."""

    contents: Contents
    undo: Sequence[Mapping[str, str]]


class Store(Protocol):
    """Durable storage. Calls block, come from one thread at a time, and raise StoreError."""

    @property
    def name(self) -> str:
        """What messages call this store. It holds no password."""

    def load(self) -> Contents:
        """Read and verify the store."""

    def write(self, transaction: Transaction) -> int:
        """Make a commit durable, and return the number of the oldest commit still kept."""

    def settle(self, parts: Collection[str]) -> None:
        """Durably forget `pending` of these parts, if any, so that they stay as they are."""

    def probe(self) -> None:
        """Write and sync something that changes nothing, to learn whether a commit could."""

    def undo(self, number: int) -> Mapping[str, str]:
        """Return the undo texts of a commit by part, or none if it is not kept."""

    def snapshot(self) -> Snapshot:
        """Read everything as of one instant, even while another process writes."""

    def replace(self, snapshot: Snapshot) -> None:
        """Replace everything, whole or not at all."""

    def close(self) -> None:
        """Let go of the store."""


class Update(NamedTuple):
    """What others have written. Every part is listed.

    If `oldest` is None this is the whole store. Otherwise it has the changed rows and the new
    commits, and `oldest` is the number of the oldest commit still kept.
    """

    contents: Contents
    oldest: int | None


class Contact(NamedTuple):
    """How a client reaches a node and knows it, and the public key of that node's admin."""

    address: str
    host_key: str
    admin_key: bytes


class Member(NamedTuple):
    """A node that has used a shared store."""

    id: str
    contact: Contact | None
    connected: bool
    writer: bool


class Standing(NamedTuple):
    """The nodes of a shared store, and whether there is an `Update` to fetch."""

    members: Sequence[Member]
    behind: bool


@runtime_checkable
class SharedStore(Store, Protocol):
    """A store of several nodes.

    `write` and `settle` raise StoreBehindError unless this node has read all that was written,
    and touch `SHARED` only while it is `leading`.
    """

    @property
    def node(self) -> str:
        """The name of this node, and of its part."""

    @property
    def leading(self) -> bool:
        """Whether this node held the writer's lock when it last heard. Does not block."""

    def poll(self, lead: bool, patience: float) -> Standing:
        """Connect if need be, and take the writer's lock if it is free or else give it up.

        Shows that this node is alive, and cuts off those silent for `patience` seconds.
        """

    def announce(self, contact: Contact) -> None:
        """Tell the others how to reach this node, from the next `poll` on. Does not block."""

    def changes(self, whole: bool) -> Update | None:
        """Return what was written since this node last read or wrote, if anything was."""

    def reserve(self, wanted: bool) -> None:
        """Make all other nodes wait with their writes, or let them go on."""

    def forget(self, node: str) -> None:
        """Delete a node that is not connected, with its part."""

    async def listen(self, heard: Callable[[], None]) -> None:
        """Call `heard` whenever another node has written, until cancelled. Runs in the loop."""
