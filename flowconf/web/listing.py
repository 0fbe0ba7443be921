"""The rules that one user may see, in match order, and the search among them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from ipaddress import ip_network
from typing import Any

from bgp_bridge.northbound.rules import rule_to_data
from bgp_bridge.rules.filter import Filter
from bgp_bridge.rules.filters import FilterObserver, FilterTable
from flowconf.web.sight import FILTERS, RULES, RowKey, Sight, entries, only, part
from nc_server.data import Query
from nc_server.data.tree import entries_at
from nc_server.datastore.service import Datastore
from nc_server.pacing import pause

_CHUNK = 2000


class Order(FilterObserver):
    """The filter table, and a number that changes whenever the table does."""

    def __init__(self, table: FilterTable) -> None:
        self._table = table
        self._version = 0
        table.observe(self)

    def changed(self, ids: Collection[str]) -> None:
        """Count a change."""
        self._version += 1

    def current(self) -> tuple[int, FilterTable]:
        """Return the table with all changes taken in. Runs paced."""
        self._table.catch_up(pause)
        return self._version, self._table


class Listing:
    """Lists rules again only after a change. Its methods run paced, one at a time."""

    def __init__(self, order: Order, unrestricted: bool) -> None:
        self.keys: list[RowKey] = []
        """The rules that are in the filter table, in match order, and then the inactive ones."""
        self.active = 0
        """How many of `keys` are in the filter table."""
        self._order, self._unrestricted = order, unrestricted
        self._stamp: object = None
        self._sources: list[Any] = []
        self._texts: list[str] | None = None
        self._known: tuple[list[Any], dict[int, str]] = ([], {})
        """Texts by the `id` of their sources, and those sources, so that no `id` is reused."""
        self._found: tuple[str | None, Sequence[int]] = (None, ())

    def refresh(self, sight: Sight) -> None:
        """Take in the changes since the last call."""
        service, client = sight.service, sight.client
        stored = entries_at(service.tree(client, Datastore.RUNNING), RULES)
        version, table = self._order.current()
        if (version, stored.serial) == self._stamp:
            return
        filters = list(table)
        rules = dict(stored.unsorted())
        if not self._unrestricted:
            config = service.read(client, Datastore.RUNNING, Query())
            rules = {entry["name"]: entry for entry in entries(config, *RULES)}
        received = service.realm_of(client) is None
        keys: list[RowKey] = []
        sources: list[Any] = []
        for chunk in _chunks(filters):
            for entry in chunk:
                if entry.owner is not None:
                    if (rule := rules.pop(entry.owner.name, None)) is not None:
                        keys.append(("rule", entry.owner.name))
                        sources.append(rule)
                elif received and self._may_read(sight, entry):
                    keys.append(("filter", entry.id))
                    sources.append(entry)
        inactive = sorted(rules)
        self.active, self.keys = len(keys), keys + [("rule", name) for name in inactive]
        self._sources = sources + [rules[name] for name in inactive]
        self._stamp, self._texts, self._found = (version, stored.serial), None, (None, ())

    def _may_read(self, sight: Sight, entry: Filter) -> bool:
        path = (*FILTERS[:-1], ("filter", entry.id))
        return self._unrestricted or sight.service.may_read(sight.client, path)

    def search(self, sight: Sight, query: str) -> Sequence[int]:
        """Return the places in `keys` of the rules that have each word of a query."""
        if query != self._found[0]:
            places: Sequence[int] = range(len(self.keys))
            for word in query.casefold().split():
                places = _holding(word, self._indexed(sight), places)
            self._found = (query, places)
        return self._found[1]

    def _indexed(self, sight: Sight) -> list[str]:
        if self._texts is None:
            sources, (_, known) = self._sources, self._known
            texts = [known.get(id(each), "") for chunk in _chunks(sources) for each in chunk]
            for place in [place for place, text in enumerate(texts) if not text]:
                words = self._words(sight, self.keys[place], sources[place])
                texts[place] = " ".join(words).casefold()
                pause()
            self._known = (sources, dict(zip(map(id, sources), texts, strict=True)))
            self._texts = texts
        return self._texts

    def _words(self, sight: Sight, key: RowKey, source: Any) -> list[str]:
        """Only what the user may read, or a search would tell of the rest."""
        if key[0] == "rule":
            return _words(source, [])
        if self._unrestricted:
            peers = [path.source.address for path in source.paths]
            return _words(rule_to_data(source.rule), peers)
        entry = sight.row(key) or {}
        shown = only(entry, "match", "actions", "action-chain", "route-distinguisher")
        return _words(shown, list(part(entry, "path")))


def _chunks(items: Sequence[Any]) -> Iterator[Sequence[Any]]:
    for start in range(0, len(items), _CHUNK):
        yield items[start : start + _CHUNK]
        pause()


def _words(node: Mapping[Any, Any], words: list[str]) -> list[str]:
    """Add the values in a node, and the names of what has no value of its own."""
    for name, value in node.items():
        if type(value) is str:
            words.append(value)
        elif type(value) is dict or isinstance(value, Mapping):
            if name not in ("match", "actions"):
                words.append(str(name))
            _words(value, words)
        elif isinstance(value, tuple):
            words += map(str, value)
        else:
            words += (name, str(value)) if type(value) is int else (name,)
    return words


def _holding(word: str, texts: list[str], places: Sequence[int]) -> list[int]:
    """A word stands for itself. An address or prefix stands for each prefix that covers it."""
    try:
        network = ip_network(word, strict=False)
    except ValueError:
        return [n for chunk in _chunks(places) for n in chunk if word in texts[n]]
    covering = (network.supernet(new_prefix=n) for n in range(network.prefixlen + 1))
    lacks = {word, *map(str, covering)}.isdisjoint
    return [n for chunk in _chunks(places) for n in chunk if not lacks(texts[n].split())]
