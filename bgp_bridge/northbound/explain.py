"""The `explain` RPC of flowconf-explain: what the filter table does to some packets."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from bgp_bridge.flow.actions import Direction
from bgp_bridge.flow.chain import ActionSettings
from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.matcher import Context, Explanation, Hit, Link, Packet, RuleTable, dissect
from bgp_bridge.flow.matcher.dissect import NRP_OPTION
from bgp_bridge.northbound.actions import actions_to_data, planned_to_data, route_targets_from_data
from bgp_bridge.northbound.described_packet import packet_from_data, service_path_from_data
from bgp_bridge.northbound.part import Apply, Part
from bgp_bridge.northbound.rules import FLOWSPEC
from bgp_bridge.rules.filter import Filter
from bgp_bridge.rules.filters import FilterObserver, FilterTable
from nc_server.backend import Call, Change, Operation
from nc_server.data.tree import EMPTY, Node, Path, get_at
from nc_server.errors import DataError
from nc_server.pacing import pause, run_paced

RPC = "flowconf-explain:explain"

_MOST_POSSIBLE_HITS = 100
_FROM_DATA_PLANE = ("rule-zero", "l2tp-cookie-length")


class FilterName(NamedTuple):
    """How the output names a filter."""

    id: str
    rule: str | None = None
    """The configured rule behind it."""


Table = RuleTable[FilterName]
MayRead = Callable[[Path], bool]


class Explain(Part, FilterObserver):
    """Serves the RPC, from an index of the filter table that lasts until the table changes."""

    def __init__(self, filters: FilterTable, settings: Callable[[], ActionSettings]) -> None:
        self._filters, self._settings = filters, settings
        self._tables: dict[ActionSettings, Table] = {}
        self._data_plane = EMPTY
        filters.observe(self)

    def prepare(self, change: Change) -> Apply:
        """Follow the data plane's settings."""

        def apply() -> None:
            self._data_plane = get_at(change.after, (FLOWSPEC, "dataplane")) or EMPTY

        return apply

    def completed(self, request: Node) -> Node:
        """An input with the data plane's settings where it gives none."""
        settings = self._data_plane
        return {
            **{leaf: settings[leaf] for leaf in _FROM_DATA_PLANE if leaf in settings},
            **request,
        }

    def outdated(self) -> None:
        """Let go of the index."""
        self._tables = {}

    def changed(self, ids: Collection[str]) -> None:
        """Let go of the index."""
        self.outdated()

    def operations(self) -> Mapping[str, Operation]:
        """The one RPC."""
        return {f"/{RPC}": self._call}

    async def _call(self, call: Call) -> Node:
        return await run_paced(self.answer, call.input, call.may_read)

    def answer(self, request: Node, may_read: MayRead = lambda _path: True) -> Node:
        """The output for an input. It needs no running node. Raises DataError."""
        self._filters.catch_up(pause)
        # A change during one of the pauses below replaces `_tables`, so nothing stale is kept.
        tables, settings = self._tables, self._settings()
        if settings not in tables:
            tables[settings] = table_of(self._filters.in_force(), settings)
        return explain(self.completed(request), tables[settings], may_read)


def table_of(filters: Iterable[Filter], settings: ActionSettings) -> Table:
    """Index filters that are in force, given in match order. Runs paced."""
    entries = [(FilterName(f.id, f.owner.name if f.owner else None), f.rule) for f in filters]
    return RuleTable(entries, settings, pause=pause)


def explain(request: Node, table: Table, may_read: MayRead = lambda _path: True) -> Node:
    """Answer the RPC. Raises DataError. It pauses between packets when it is run paced.

    A filter that the caller may not read still decides the verdict, but shows only its position.
    """
    report = _Report(table, may_read)
    try:
        context = _context(request)
        results = {}
        for number, packet, length in _packets(request):
            pause()
            explanation = table.explain(packet, context)
            listed = _listed(explanation)
            report.count(explanation, listed, length)
            if not request.get("totals-only"):
                results[number] = {"number": number, **report.result(explanation, listed)}
    except InvalidRule as error:
        raise DataError("invalid-value", error.cause, path=(RPC, *error.field)) from None
    output = {"result": results, **report.totals()}
    return {name: entries for name, entries in output.items() if entries}


def _context(request: Node) -> Context:
    groups = None
    if "interface" in request:
        parts = (text.rpartition(":") for text in request["interface"].get("group", ()))
        groups = frozenset((int(asn) if asn else None, int(group)) for asn, _, group in parts)
    return Context(
        Direction[request.get("direction", "inbound").upper()],
        groups,
        frozenset(route_targets_from_data(tuple(request.get("route-target", ())))),
        request.get("l2tp-cookie-length"),
        request.get("rule-zero") == "deny",
        dict(_service_paths(request)),
        {
            label: tuple(entry.get("out-label", () if entry.get("pop") else (label,)))
            for label, entry in request.get("label-operation", {}).items()
        },
    )


def _service_paths(request: Node) -> Iterator[tuple[int, dict[str, int | bytes]]]:
    for spi, entry in request.get("service-path", {}).items():
        try:
            yield spi, service_path_from_data(entry)
        except InvalidRule as error:
            path: Path = (RPC, ("service-path", spi), *error.field)
            raise DataError("invalid-value", error.cause, path=path) from None


def _packets(request: Node) -> Iterator[tuple[int, Packet, int]]:
    if "packet" in request:
        try:
            packet = packet_from_data(request["packet"])
        except InvalidRule as error:
            raise error.within("packet") from None
        length = packet.get("ip.length")
        yield 1, packet, length if isinstance(length, int) else 0
    option = request.get("nrp-option", NRP_OPTION)
    for number, frame in request.get("frame", {}).items():
        packet = dissect(frame["data"], Link(frame.get("link", Link.ETHERNET)), option)
        yield number, packet, frame.get("length", len(frame["data"]))


def _listed(explanation: Explanation) -> list[Hit]:
    """A packet with no address may match every rule of a large table: keep the reply small."""
    possible = [hit for hit in explanation.hits if hit.unjudged][:_MOST_POSSIBLE_HITS]
    return sorted([*possible, *(hit for hit in explanation.hits if not hit.unjudged)])


class _Report:
    """Writes results, and adds them up."""

    def __init__(self, table: Table, may_read: MayRead) -> None:
        self._table, self._may_read = table, may_read
        self._verdicts: Counter[tuple[str, bool]] = Counter()
        self._filters: dict[int, dict[str, Any]] = {}

    def _identity(self, hit: Hit) -> dict[str, Any]:
        name = self._table.entries[hit.place][0]
        node: dict[str, Any] = {"position": hit.place + 1}
        if self._may_read((FLOWSPEC, "filters", ("filter", name.id))):
            node["filter"] = name.id
            if name.rule is not None and self._may_read((FLOWSPEC, ("rule", name.rule))):
                node["rule"] = name.rule
        return node

    def result(self, explanation: Explanation, listed: list[Hit]) -> Node:
        hits = {hit.place + 1: self._hit(hit) for hit in listed}
        node: dict[str, Any] = {
            "verdict": explanation.verdict.value,
            "certain": explanation.certain,
            "by-default": explanation.by_default,
        }
        if hits:
            node["hit"] = hits
        if len(listed) < len(explanation.hits):
            node["more-possible-hits"] = len(explanation.hits) - len(listed)
        if explanation.actions and all("filter" in hit for hit in hits.values()):
            node["action"] = _numbered([actions_to_data((each,)) for each in explanation.actions])
        return node

    def _hit(self, hit: Hit) -> Node:
        node = self._identity(hit)
        if "filter" in node:
            node["action"] = _numbered([planned_to_data(item) for item in hit.actions])
            if hit.unjudged:
                node["unjudged"] = hit.unjudged
        return node

    def count(self, explanation: Explanation, listed: list[Hit], length: int) -> None:
        self._verdicts[explanation.verdict.value, explanation.certain] += 1
        for hit in listed:
            total = self._filters.get(hit.place + 1)
            if total is None:
                zeros = {"packets": 0, "bytes": 0, "possible-packets": 0}
                total = self._filters[hit.place + 1] = self._identity(hit) | zeros
            if not hit.unjudged:
                total["packets"] += 1
                total["bytes"] += length
                continue
            total["possible-packets"] += 1
            if "filter" in total:
                total["unjudged"] = tuple(
                    dict.fromkeys((*total.get("unjudged", ()), *hit.unjudged))
                )

    def totals(self) -> dict[str, Any]:
        counts = self._verdicts
        verdicts = {
            verdict: {
                "verdict": verdict,
                "packets": counts[verdict, True] + counts[verdict, False],
                "uncertain-packets": counts[verdict, False],
            }
            for verdict, _ in sorted(counts)
        }
        return {"verdict-total": verdicts, "filter-total": dict(sorted(self._filters.items()))}


def _numbered(nodes: list[Node]) -> dict[int, Node]:
    return {position: {"position": position, **node} for position, node in enumerate(nodes, 1)}
