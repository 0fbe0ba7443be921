"""Prometheus metrics. No label holds a rule, a user, or anything that a neighbour chooses."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from importlib.metadata import version
from typing import Any

from prometheus_client import ProcessCollector
from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric

from bgp_bridge.rules.installation import InstallationState
from bgp_bridge.rules.own import RuleState
from flowconf.model import BGP, SERVER
from flowconf.web.health import REDUNDANCY
from flowconf.web.sight import FLEET, Sight, entries, only, part
from flowconf.web.viewers import Viewer
from nc_server.data import Node
from nc_server.data.tree import keys_of

_NETCONF = "ietf-netconf-monitoring:netconf-state"
_NACM = "ietf-netconf-acm:nacm"
_VERSION = version("flowconf")
_BGP_COUNTERS = {
    "messages-received": "BGP messages received",
    "updates-received": "UPDATEs received",
    "updates-sent": "UPDATEs sent",
    "treated-as-withdraw": "Malformed UPDATEs whose routes were treated as withdrawn",
    "error-resets": "Sessions that were reset because of a malformed message",
    "routes-over-limit": "Routes that were ignored because of the route limit",
}

Samples = Mapping[Any, float | None]
"""Values by the tuple of their labels."""


def _metric(name: str, text: str, samples: Samples | float | None, *labels: str) -> Metric:
    """Make a gauge, or a counter if the name says so. A value that is not known is left out."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"flowconf_{name}", f"{text}.", labels=labels)
    for values, value in (samples if isinstance(samples, Mapping) else {(): samples}).items():
        if value is not None:
            family.add_metric(values, value)
    return family


def _by(counts: Mapping[str, int], states: Iterable[str]) -> Samples:
    return {(str(state),): counts.get(state, 0) for state in states}


class Metrics:
    """A collector of what one user may read. `collect` runs paced."""

    def __init__(self, viewer: Viewer, sight: Sight, checks: Mapping[str, str]) -> None:
        self._viewer, self._tree, self._checks = viewer, sight.tree, checks

    def collect(self) -> Iterator[Metric]:
        """Yield each metric that has a value."""
        tree = self._tree
        groups = _server(tree, self._checks), _rules(self._viewer), _bgp(tree), _fleet(tree)
        yield from (metric for group in groups for metric in group if metric.samples)
        yield from ProcessCollector(registry=None).collect()


def _server(tree: Node, checks: Mapping[str, str]) -> Iterator[Metric]:
    yield _metric("build_info", "The version that runs", {(_VERSION,): 1}, "version")
    passing = {(check,): state == "ok" for check, state in checks.items()}
    yield _metric("health_check_ok", "Whether a check of /health passes", passing, "check")
    server = part(tree, SERVER)
    commits = part(server, "history", "commit")
    latest = commits.get(max(keys_of(commits), default=0), {})
    yield _metric("commits_total", "The number of the latest commit", latest.get("number"))
    when = datetime.fromisoformat(latest["time"]).timestamp() if "time" in latest else None
    yield _metric("last_commit_timestamp_seconds", "When the latest commit was made", when)
    pending = server.get("pending-commit") is not None if server else None
    yield _metric("commit_pending", "Whether a commit waits for confirmation", pending)
    role = part(tree, *REDUNDANCY).get("role")
    yield _metric("store_writer", "Whether this node writes the store", role and role == "writer")
    netconf = part(tree, _NETCONF)
    sessions = len(part(netconf, "sessions", "session")) if netconf else None
    yield _metric("netconf_sessions", "Open NETCONF sessions", sessions)
    statistics = part(netconf, "statistics")
    yield _metric("netconf_rpcs_total", "Well-formed NETCONF requests", statistics.get("in-rpcs"))
    refused = statistics.get("out-rpc-errors")
    yield _metric("netconf_errors_total", "NETCONF replies that were errors", refused)
    kinds = ("operations", "data-writes", "notifications")
    denied = {(kind,): part(tree, _NACM).get(f"denied-{kind}") for kind in kinds}
    yield _metric("access_denied_total", "Refusals by access control", denied, "kind")


def _rules(viewer: Viewer) -> Iterator[Metric]:
    census = viewer.census
    if census is None:
        return
    age = time.time() - census.time
    yield _metric("census_age_seconds", "The age of the figures on rules and filters", age)
    yield _metric("rules", "Configured rules", _by(census.states, RuleState), "state")
    received = _by(census.validations, ("valid", "invalid"))
    yield _metric("received_filters", "Filters from neighbours", received, "validation")
    installations = _by(census.installations, InstallationState)
    yield _metric("installations", "Rules and filters on this node", installations, "state")
    errors = sum(census.attention.values())
    levels = {("error",): errors, ("warning",): len(census.attention) - errors}
    yield _metric("rules_needing_attention", "Rules and filters with a problem", levels, "level")
    packets, octets = viewer.matched
    yield _metric("matched_packets_total", "Packets that this node's filters counted", packets)
    yield _metric("matched_bytes_total", "Bytes that this node's filters counted", octets)


def _bgp(tree: Node) -> Iterator[Metric]:
    states = {(each["address"],): part(each, "state") for each in entries(tree, BGP, "neighbor")}

    def per_neighbor(name: str, text: str, *path: str) -> Metric:
        samples = {key: part(state, *path[:-1]).get(path[-1]) for key, state in states.items()}
        return _metric(f"bgp_{name}", text, samples, "neighbor")

    up = {key: _is(state, "session-state", "established") for key, state in states.items()}
    yield _metric("bgp_session_up", "Whether the session is established", up, "neighbor")
    yield per_neighbor("sessions_total", "Sessions established", "established-transitions")
    yield per_neighbor("queued_changes", "Changes that wait to be sent", "queued-changes")
    yield per_neighbor("withheld_routes", "Routes that cannot be sent", "withheld", "count")
    for name, text in _BGP_COUNTERS.items():
        yield per_neighbor(f"{name.replace('-', '_')}_total", text, "counters", name)
    routes = {
        (*key, family["name"].rpartition(":")[2], kind): count
        for key, state in states.items()
        for family in entries(state, "family")
        for kind, count in only(family, "received", "advertised", "stale").items()
    }
    yield _metric(
        "bgp_routes", "Routes held from and sent to", routes, "neighbor", "family", "kind"
    )
    dynamic = Counter(
        (each.get("group", ""),)
        for each in entries(tree, BGP, "dynamic-neighbor")
        if _is(part(each, "state"), "session-state", "established")
    )
    yield _metric("bgp_dynamic_sessions", "Sessions that a range let in", dynamic, "group")


def _fleet(tree: Node) -> Iterator[Metric]:
    states = {(each["name"],): part(each, "state") for each in entries(tree, FLEET, "node")}
    up = {key: _is(state, "connection", "connected") for key, state in states.items()}
    yield _metric("node_connected", "Whether a followed node is connected", up, "node")
    for name, text in (("installed", "installed"), ("failed", "failed to install")):
        samples = {key: state.get(name) for key, state in states.items()}
        yield _metric(f"node_{name}_filters", f"Filters that it has {text}", samples, "node")


def _is(state: Node, leaf: str, value: str) -> bool | None:
    return state[leaf] == value if leaf in state else None
