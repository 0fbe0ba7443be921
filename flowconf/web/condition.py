"""How a rule or a received filter fares: what needs attention, and what it has counted."""

from collections.abc import Iterator
from typing import NamedTuple

from flowconf.web.sight import FLEET, RowKey, entries, part
from nc_server.data import Node


class Problem(NamedTuple):
    """Something that needs attention. `level` is "error" or "warning"."""

    level: str
    text: str


class Counts(NamedTuple):
    """Counters that have been added up. Only sums over the same `sources` can be compared."""

    packets: int
    bytes: int
    sources: tuple[str | None, ...]
    """The names of nodes; None stands for this one."""


def status_of(key: RowKey, entry: Node) -> Node:
    """Return what holds the `installation`: a rule's status, or the filter itself."""
    status: Node = part(entry, "status") if key[0] == "rule" else entry
    return status


def problems(status: Node) -> list[Problem]:
    """Say what keeps an active rule from having all of its effect."""
    if status.get("state", "active") != "active":
        return []
    found = list(_by_guards(status))
    staged = status.get("rollout") is not None
    here = part(status, "installation")
    if (state := here.get("state")) in ("failed", "partial", "pending"):
        level = "error" if state == "failed" else "warning"
        found.append(Problem(level, _with_reason(f"{state} on this node", here)))
    if (validation := part(status, "validation")).get("state") == "invalid":
        found.append(Problem("warning", _with_reason("not valid", validation)))
    fleet = part(status, FLEET)
    if (installed := fleet.get("installed", 0)) < (expected := fleet.get("expected", 0)):
        failed = "failed" in part(fleet, "total") or not (installed or staged)
        text = f"installed on {installed} of {expected} nodes"
        found.append(Problem("error" if failed else "warning", text))
    neighbors = part(status, "neighbor")
    if state == "not-enforced" and neighbors and not (installed or staged):
        states = {entry.get("state") for entry in neighbors.values()}
        if states <= {"down", "withheld"}:
            found.append(Problem("error", "no neighbour has it, and it is not enforced here"))
    return found


def _by_guards(status: Node) -> Iterator[Problem]:
    analysis, rollout = part(status, "analysis"), part(status, "rollout")
    if state := rollout.get("state"):
        level = "error" if state == "held" else "warning"
        yield Problem(level, _with_reason(f"its rollout is {state}", rollout))
    if cause := analysis.get("never-matches"):
        yield Problem("warning", f"it never matches: {cause}")
    if other := analysis.get("shadowed-by"):
        yield Problem("warning", f"shadowed by {other}")
    for neighbor in entries(status, "neighbor"):
        if neighbor.get("state") == "withheld" and (other := neighbor.get("earlier-rule")):
            yield Problem("warning", f"withheld from FSv1, where it would overtake {other}")
            break


def _with_reason(text: str, holder: Node) -> str:
    return f"{text}: {holder['reason']}" if "reason" in holder else text


def counts(status: Node) -> Counts | None:
    """Add up this node's counters and those of the nodes that it follows, if there are any."""
    holders = [(None, part(status, "installation"))]
    holders += ((entry["name"], entry) for entry in entries(status, FLEET, "node"))
    counted = [(name, each) for name, each in holders if each.get("packets") is not None]
    if not counted:
        return None
    return Counts(
        sum(each["packets"] for _, each in counted),
        sum(each.get("bytes", 0) for _, each in counted),
        tuple(name for name, _ in counted),
    )
