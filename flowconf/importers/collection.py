"""The rules that a file adds up to, and what stands in the way of importing them."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from bgp_bridge.flow.action_checks import check_rule_actions
from bgp_bridge.northbound.rules import rule_from_data
from flowconf import model
from flowconf.client.values import Json
from flowconf.errors import Refused
from flowconf.importers.draft import Draft
from flowconf.wording import name_for
from nc_server.data import Node, tree_from_json, tree_to_json
from nc_server.errors import DataError

Neighbors = frozenset[str] | None
"""The neighbours that a rule is for; None is all."""


class Remark(NamedTuple):
    """Something to tell about one line."""

    line: int
    text: str


@dataclass
class _Found:
    line: int
    rule: Json
    neighbors: Neighbors


class Collection:
    """Takes rules in the order of a file. While it has `problems`, its rules are not whole."""

    def __init__(self) -> None:
        self.problems: list[Remark] = []
        self.notes: list[Remark] = []
        self.everyone: Neighbors = None
        """All the neighbours of the file, if it has any. A rule for all needs no limit."""
        self._routes: dict[Hashable, list[_Found]] = {}
        self._schema = model.schema()
        self._rule = self._schema.find((model.FLOWSPEC, "rule"))

    @contextmanager
    def reading(self, line: int) -> Iterator[None]:
        """Turn a fault in the block into a problem of this line, and go on after it."""
        try:
            yield
        except DataError as error:
            place = [step if isinstance(step, str) else step[0] for step in error.path[-1:]]
            self.problems.append(Remark(line, ": ".join((*place, error.message))))
        except (ValueError, Refused) as error:
            self.problems.append(Remark(line, str(error)))

    def announce(self, draft: Draft, neighbors: Neighbors = None, replace: bool = False) -> None:
        """Add a rule. With `replace`, it takes the place of an earlier one with the same match."""
        rule = tree_to_json(self._schema, draft.entry(), self._rule)
        self.add(
            draft.line, rule | ({"name": draft.name} if draft.name else {}), neighbors, replace
        )

    def add(
        self, line: int, rule: Json, neighbors: Neighbors = None, replace: bool = False
    ) -> None:
        """Like `announce`, for an entry of the `rule` list in JSON. It may lack its name."""
        parsed = rule_from_data(self._entry({"name": "-", **rule}, neighbors))
        if "action-chain" not in rule:
            check_rule_actions(parsed)
        route = parsed.match, parsed.rd
        if replace:
            self._remove(route, neighbors)
        others = self._routes.setdefault(route, [])
        for other in others:
            if other.rule | {"name": ""} == rule | {"name": ""}:
                other.neighbors = other.neighbors and neighbors and other.neighbors | neighbors
                return
            if not (other.neighbors and neighbors) or other.neighbors & neighbors:
                raise ValueError(f"line {other.line} has the same match, with other settings")
        others.append(_Found(line, rule, neighbors))

    def withdraw(self, draft: Draft, neighbors: Neighbors = None) -> None:
        """Take back the earlier rule with the same match."""
        rule = rule_from_data(draft.entry(), lenient=True)
        if not self._remove((rule.match, rule.rd), neighbors):
            raise ValueError("no earlier line adds the rule that this one withdraws")

    def _remove(self, route: Hashable, neighbors: Neighbors) -> bool:
        kept, removed = [], False
        for found in self._routes.get(route, ()):
            if neighbors and not found.neighbors:
                raise ValueError(f"the rule of line {found.line} is for all neighbours, not some")
            left = found.neighbors - neighbors if found.neighbors and neighbors else frozenset()
            removed |= left != found.neighbors
            if left:
                kept.append(_Found(found.line, found.rule, left))
        self._routes[route] = kept
        return removed

    def _entry(self, rule: Json, neighbors: Neighbors) -> Node:
        if neighbors and neighbors != self.everyone:
            rule = rule | {"advertise-to": {"neighbor": sorted(neighbors)}}
        return tree_from_json(self._schema, rule, self._rule)

    def rules(self) -> dict[str, Node]:
        """Return the entries of the `rule` list, by name, in the order of the file."""
        entries: dict[str, Node] = {}
        every = (found for route in self._routes.values() for found in route)
        for found in sorted(every, key=lambda found: found.line):
            name = first_choice = found.rule.get("name") or name_for(found.rule)
            copies = 1
            while name in entries:
                copies += 1
                name = f"{first_choice[:240]}-{copies}"
            entries[name] = self._entry(found.rule | {"name": name}, found.neighbors)
        return entries
