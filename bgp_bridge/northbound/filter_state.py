"""The filter table as the `filters` container of flowconf-flowspec."""

from collections.abc import Callable, Iterator, Mapping
from ipaddress import IPv4Address
from typing import Any, Protocol

from bgp_bridge.flow.chain import ActionSettings
from bgp_bridge.northbound.actions import effective_actions_to_data
from bgp_bridge.northbound.bgp.config import family_to_data
from bgp_bridge.northbound.members import present
from bgp_bridge.northbound.rules import rule_to_data
from bgp_bridge.rules.filter import LOCAL, Filter, filter_id, originator_id, route_of
from bgp_bridge.rules.filters import FilterTable
from bgp_bridge.rules.installation import (
    NO_DATA_PLANE,
    Installation,
    InstallationState,
    not_enforced,
)
from bgp_bridge.rules.own import OwnRule
from bgp_bridge.speaker.policy import format_community
from bgp_bridge.speaker.routes import VALID, Path, Verdict, VerdictState
from bgp_bridge.wire.attributes import PathAttributes, format_as_path
from nc_server.data.tree import Node
from nc_server.pacing import pause

_MISSING_SHOWN = 100


class Enforcer(Protocol):
    """A data plane, as the source of each filter's `installation` container."""

    def installation(self, entry: Filter) -> Node:
        """What has been observed of a filter that has no obstacle."""


def installation_to_data(installation: Installation) -> dict[str, Any]:
    """The state and reason of the grouping `installation`."""
    return present({"state": installation.state.value, "reason": installation.reason})


class FilterState(Mapping[str, Node]):
    """The list `filters/filter`. An entry is built only when it is read."""

    def __init__(self, table: FilterTable, settings: Callable[[], ActionSettings]) -> None:
        self._table = table
        self._settings = settings
        self.enforcer: Enforcer | None = None
        """The data plane, while one is configured."""

    def container(self) -> Node | None:
        """The value of `filters`."""
        self._table.catch_up(pause)
        return {"filter": self} if self else None

    def __len__(self) -> int:
        return len(self._table)

    def __iter__(self) -> Iterator[str]:
        return (entry.id for entry in self._table)

    def __getitem__(self, key: str) -> Node:
        entry = self._table.get(key)
        if entry is None:
            raise KeyError(key)
        node: dict[str, Any] = {
            **rule_to_data(entry.rule),
            "id": entry.id,
            "position": self._table.position(entry),
            "family": family_to_data(entry.family),
            "nlri": entry.nlri.hex(),
            "order": entry.order,
            **effective_actions_to_data(entry.rule, self._settings()),
            "path": _paths(entry),
            "validation": _validation(VALID if entry.owner else entry.paths[0].verdict),
            "installation": self._installation(entry),
        }
        if missing := self._table.missing_items(entry, _MISSING_SHOWN):
            node["dependent-chain"]["missing-item"] = tuple(missing)
        return node

    def _installation(self, entry: Filter) -> Node:
        obstacle = self._table.obstacle(entry)
        if obstacle is None:
            if self.enforcer:
                return self.enforcer.installation(entry)
            obstacle = NO_DATA_PLANE
        elif obstacle.state is InstallationState.PENDING and not self.enforcer:
            obstacle = not_enforced(f"{NO_DATA_PLANE.reason}, and {obstacle.reason}")
        return installation_to_data(obstacle)

    def installation_of_rule(self, own: OwnRule) -> Node:
        """The `installation` container of an active own rule."""
        if self.enforcer is None:
            return installation_to_data(NO_DATA_PLANE)
        self._table.catch_up(pause)
        entry = self._table.get(filter_id(*route_of(own)))
        if entry and entry.owner is own:
            return self._installation(entry)
        return installation_to_data(not_enforced("another own rule has the same route"))


def _paths(entry: Filter) -> dict[str, Node]:
    paths: dict[str, Node] = {}
    if own := entry.owner:
        paths[LOCAL] = {
            "source": LOCAL,
            "best": True,
            "rule": own.name,
            **_attributes(own.forms[0].attributes),
            "validation": _validation(VALID),
        }
    for path in entry.paths:
        paths[path.source.address] = _received(path, best=path.valid and not paths)
    return paths


def _received(path: Path, best: bool) -> Node:
    node = {
        "source": path.source.address,
        "best": best,
        "originator": str(IPv4Address(originator_id(path))),
        **_attributes(path.attributes),
        "validation": _validation(path.verdict),
    }
    return node | {"stale": True} if path.stale else node


def _attributes(attributes: PathAttributes) -> Node:
    large_communities = tuple(map(format_community, attributes.large_communities))
    return present(
        {
            "as-path": format_as_path(attributes.as_path),
            "local-preference": attributes.local_pref,
            "med": attributes.med,
            "community": tuple(map(format_community, attributes.communities)),
            "large-community": large_communities,
            "cluster-list": tuple(str(IPv4Address(id_)) for id_ in attributes.cluster_list),
        }
    )


def _validation(verdict: Verdict) -> Node:
    if verdict.state is VerdictState.VALID:
        return {"state": "valid"}
    refused = "refused by policy: " if verdict.state is VerdictState.REFUSED else ""
    return {"state": "invalid", "reason": f"{refused}{verdict.reason}"}
