"""Waits until rules are in effect on every node that should enforce them."""

import time
from collections.abc import Iterable, Iterator

from flowconf.client.fleet import FLEET, EdgeNode
from flowconf.client.session import Session
from flowconf.client.values import RuleStatus
from flowconf.documents import Document
from flowconf.errors import FlowconfError
from flowconf.model import FLOWSPEC
from nc_server.errors import Path

DEFAULT_TIMEOUT = 30.0

_BATCH = 200
_SHOWN = 5
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 1.0
"""A refusal may be about to pass, as when a route comes just before the one that validates it."""
_FINAL = frozenset({"installed", "partial", "failed", "not-enforced", "withheld", "out-of-scope"})
_TOTALS = ("summary", "installed", "expected", "total")
_PARTS: tuple[Path, ...] = (
    ("state",),
    ("rollout",),
    ("installation",),
    *((FLEET, name) for name in _TOTALS),
)


class NotInstalled(FlowconfError):
    """Rules are committed, but not in effect everywhere. `problems` has a line for each."""

    def __init__(self, problems: dict[str, str]) -> None:
        lines = [f"rule {name!r}: {problem}" for name, problem in problems.items()]
        more = [f"and {len(lines) - _SHOWN:,} more rules"] if len(lines) > _SHOWN else []
        super().__init__(". ".join(["committed, but not in effect", *lines[:_SHOWN], *more]))
        self.problems = problems


def edge_nodes(session: Session) -> list[EdgeNode]:
    """Return a controller's edge nodes with their state, and without their keys."""
    members = ("description", "enabled", "address", "port", "user", "via", "state")
    found = session.get(*((FLEET, "node", member) for member in members))
    return [EdgeNode.from_json(entry) for entry in found.get(FLEET, {}).get("node", [])]


def rules_of(session: Session, document: Document) -> list[str]:
    """Return the names of the rules that a file states, and of those whose chain it states."""
    stated = document.tree().get(FLOWSPEC, {})
    names = dict.fromkeys(stated.get("rule", ()))
    if chains := stated.get("action-chain"):
        found = session.get((FLOWSPEC, "rule", "action-chain"), config=True)
        users = found.get(FLOWSPEC, {}).get("rule", [])
        names |= {rule["name"]: None for rule in users if rule.get("action-chain") in chains}
    return list(names)


def wait_installed(session: Session, names: Iterable[str], timeout: float) -> list[str]:
    """Wait until each active rule was seen installed everywhere, and each other one nowhere.

    Returns the names of the active ones.
    Raises NotInstalled at the timeout, or sooner if every node has given its final answer.
    """
    deadline = time.monotonic() + timeout
    waiting, final_since = list(dict.fromkeys(names)), None
    installed = []
    while True:
        started = time.monotonic()
        problems, final = {}, True
        for name, rule in _statuses(session, waiting):
            if problem := _problem(rule):
                problems[name] = problem
                final &= _is_final(rule)
            elif rule and rule.state == "active":
                installed.append(name)
        if not problems:
            return installed
        final_since = (final_since or started) if final else None
        if started >= min(deadline, (final_since or deadline) + _GRACE_SECONDS):
            raise NotInstalled(problems)
        waiting, now = list(problems), time.monotonic()
        # The node has work of its own to do, so it rests as long as the questions took.
        time.sleep(max(0, min(max(now - started, _POLL_SECONDS), deadline - now)))


def _statuses(session: Session, names: list[str]) -> Iterator[tuple[str, RuleStatus | None]]:
    """Read the totals alone: they do not grow with the number of nodes."""
    for start in range(0, len(names), _BATCH):
        batch = names[start : start + _BATCH]
        paths: list[Path] = [
            (FLOWSPEC, ("rule", name), "status", *part) for name in batch for part in _PARTS
        ]
        entries = session.get(*paths).get(FLOWSPEC, {}).get("rule", [])
        found = {entry["name"]: RuleStatus.from_json(entry) for entry in entries}
        yield from ((name, found.get(name)) for name in batch)


def _problem(rule: RuleStatus | None) -> str | None:
    if rule is None:
        return "it is gone, or you may not read its status"
    fleet, own = rule.fleet, rule.installation
    if rule.state != "active":
        return fleet.summary if fleet and fleet.totals.keys() - {"absent", "out-of-scope"} else None
    problems = []
    if fleet and (fleet.installed < fleet.expected or not fleet.expected):
        problems.append(fleet.summary if fleet.expected else "it is meant for no edge node")
    if fleet is None and own.state == "not-enforced":
        problems.append(f"no edge node is configured, and {own.reason}")
    elif own.state not in ("installed", "not-enforced"):
        problems.append(f"on this node: {own.reason or own.state}")
    return "; ".join(map(str, problems)) or None


def _is_final(rule: RuleStatus | None) -> bool:
    if rule is None:
        return True
    states = {rule.installation.state, *(rule.fleet.totals if rule.fleet else ())}
    # While canaries try a rule it is withheld from the rest, but not for good.
    on_trial = rule.data["status"].get("rollout", {}).get("state") not in (None, "held")
    return rule.state == "active" and states <= _FINAL and not on_trial
