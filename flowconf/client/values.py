"""What the client returns. Where a value has `data`, that is all that the node said of it."""

import json
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, TypeAlias

from flowconf.client.fleet import FLEET, FleetStatus

Json: TypeAlias = dict[str, Any]
"""YANG data as RFC 7951 writes it, in which 64-bit and decimal numbers are strings."""

_DEFAULT_ORDER = 1000


def identity_name(identity: str) -> str:
    """Return the name of an identity, such as a family, without its module."""
    return identity.rpartition(":")[2]


def _number(value: str | int | None) -> int | None:
    return None if value is None else int(value)


def _moment(text: str | None) -> datetime | None:
    return None if text is None else datetime.fromisoformat(text)


@dataclass(frozen=True, slots=True)
class Installation:
    """Whether a node applies a rule to packets."""

    state: str | None
    reason: str | None
    packets: int | None
    bytes: int | None

    @classmethod
    def from_json(cls, data: Json) -> "Installation":
        """Read an `installation` container."""
        counters = _number(data.get("packets")), _number(data.get("bytes"))
        return cls(data.get("state"), data.get("reason"), *counters)


@dataclass(frozen=True, slots=True)
class Delivery:
    """Where a rule stands with one neighbour: advertised, withheld, pending or down."""

    address: str
    state: str | None
    reason: str | None
    families: tuple[str, ...]

    @classmethod
    def from_json(cls, data: Json) -> "Delivery":
        """Read an entry of `status/neighbor`."""
        families = dict.fromkeys(identity_name(route["family"]) for route in data.get("route", []))
        return cls(data["address"], data.get("state"), data.get("reason"), tuple(families))


@dataclass(frozen=True, slots=True)
class RuleStatus:
    """A rule of the node's own, and where it stands."""

    name: str
    order: int
    state: str | None
    """active, disabled, scheduled or expired."""
    expires_at: datetime | None
    neighbors: tuple[Delivery, ...]
    installation: Installation
    fleet: FleetStatus | None
    """Where it stands on the edge nodes, if the node follows any."""
    data: Json = field(repr=False)

    @classmethod
    def from_json(cls, data: Json) -> "RuleStatus":
        """Read an entry of `rule`."""
        status = data.get("status", {})
        return cls(
            data["name"],
            data.get("order", _DEFAULT_ORDER),
            status.get("state"),
            _moment(data.get("expires-at")),
            tuple(map(Delivery.from_json, status.get("neighbor", []))),
            Installation.from_json(status.get("installation", {})),
            FleetStatus.from_json(status[FLEET]) if FLEET in status else None,
            data,
        )


@dataclass(frozen=True, slots=True)
class Filter:
    """An entry of the filter table: a rule of the node's own, or a received one."""

    id: str
    position: int | None
    family: str
    order: int | None
    sources: tuple[str, ...]
    """The neighbours that sent it, or "local"; the best first."""
    valid: bool
    reason: str | None
    """Why it is not valid."""
    installation: Installation
    data: Json = field(repr=False)

    @classmethod
    def from_json(cls, data: Json) -> "Filter":
        """Read an entry of `filters/filter`."""
        validation = data.get("validation", {})
        return cls(
            data["id"],
            data.get("position"),
            identity_name(data.get("family", "")),
            data.get("order"),
            tuple(path["source"] for path in data.get("path", [])),
            validation.get("state") == "valid",
            validation.get("reason"),
            Installation.from_json(data.get("installation", {})),
            data,
        )


@dataclass(frozen=True, slots=True)
class Neighbor:
    """A BGP neighbour."""

    address: str
    peer_as: int | None
    state: str | None
    """The state of the session, from idle to established."""
    established_at: datetime | None
    families: tuple[str, ...]
    """The families that the session carries."""
    received: int
    advertised: int
    """Routes, over all families."""
    last_error: str | None
    data: Json = field(repr=False)

    @classmethod
    def from_json(cls, data: Json) -> "Neighbor":
        """Read an entry of `neighbor`."""
        state = data.get("state", {})
        families = state.get("family", [])
        return cls(
            data["address"],
            state.get("peer-as", data.get("peer-as")),
            state.get("session-state"),
            _moment(state.get("established-at")),
            tuple(identity_name(family["name"]) for family in families),
            sum(int(family.get("received", 0)) for family in families),
            sum(int(family.get("advertised", 0)) for family in families),
            state.get("last-error", {}).get("reason"),
            data,
        )


@dataclass(frozen=True, slots=True)
class Commit:
    """An entry of the history. It has no user if the node itself made it."""

    number: int
    time: datetime | None
    user: str | None
    comment: str | None
    data: Json = field(repr=False)

    @classmethod
    def from_json(cls, data: Json) -> "Commit":
        """Read an entry of `history/commit`."""
        time = _moment(data.get("time"))
        return cls(int(data["number"]), time, data.get("user"), data.get("comment"), data)


@dataclass(frozen=True, slots=True)
class Change:
    """One node that differs between two configurations, with its values as JSON data."""

    path: str
    operation: str
    before: Any
    after: Any

    @classmethod
    def from_json(cls, data: Json) -> "Change":
        """Read an entry of `change`."""
        before, after = (json.loads(data.get(side, "null")) for side in ("before", "after"))
        return cls(data["path"], data["operation"], before, after)


@dataclass(frozen=True, slots=True)
class Preview:
    """What applying a file would do."""

    changes: list[Change]
    neighbors: list[Json]
    """For each: its `address`, and the lists `announce`, `withdraw` and `withheld`."""


@dataclass(frozen=True, slots=True)
class Event:
    """A notification. Its name has the form "module:name"."""

    time: datetime
    name: str
    data: Json
