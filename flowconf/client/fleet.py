"""What the client returns of a controller's edge nodes."""

from dataclasses import dataclass, field
from typing import Any

FLEET = "flowconf-fleet:fleet"


def _counters(data: dict[str, Any]) -> tuple[int | None, int | None]:
    return (int(data["packets"]), int(data["bytes"])) if "packets" in data else (None, None)


@dataclass(frozen=True, slots=True)
class OnNode:
    """Where a rule stands on one edge node."""

    name: str
    state: str | None
    reason: str | None
    packets: int | None
    bytes: int | None
    last_state: str | None
    age: int | None
    """For an unknown node: the state by its last report, and the seconds since that."""

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "OnNode":
        """Read an entry of `status/fleet/node`."""
        now = data["name"], data.get("state"), data.get("reason")
        return cls(*now, *_counters(data), data.get("last-state"), data.get("age"))


@dataclass(frozen=True, slots=True)
class FleetStatus:
    """Where a rule stands on all edge nodes."""

    summary: str | None
    installed: int
    expected: int
    totals: dict[str, int]
    """How many nodes are in each state."""
    packets: int | None
    bytes: int | None
    nodes: tuple[OnNode, ...]

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "FleetStatus":
        """Read the container `status/fleet`."""
        return cls(
            data.get("summary"),
            data.get("installed", 0),
            data.get("expected", 0),
            {total["state"]: total["nodes"] for total in data.get("total", [])},
            *_counters(data),
            tuple(map(OnNode.from_json, data.get("node", []))),
        )


@dataclass(frozen=True, slots=True)
class EdgeNode:
    """An edge node that a controller follows."""

    name: str
    address: str | None
    port: int
    connection: str
    """connecting, connected, unreachable or disabled."""
    reason: str | None
    age: int | None
    """The seconds since it last reported or answered."""
    filters: int | None
    installed: int | None
    failed: int | None
    data: dict[str, Any] = field(repr=False)

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "EdgeNode":
        """Read an entry of `fleet/node`."""
        state = data.get("state", {})
        return cls(
            data["name"],
            data.get("address"),
            data.get("port", 8830),
            state.get("connection", "disabled"),
            state.get("reason"),
            state.get("age"),
            state.get("filters"),
            state.get("installed"),
            state.get("failed"),
            data,
        )
