"""The rules that one user may see, in match order, and the search among them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from ipaddress import ip_network
from typing import Any

from bgp_bridge.northbound.rules import rule_to_data
from bgp_bridge.rules.filters import FilterObserver, FilterTable
from flowconf.web.sight import FILTERS, RULES, RowKey, Sight, only, part
from nc_server.data.tree import entries_at
from nc_server.datastore.reader import Datastore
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
        received = service.realm_of(client) is None
        rows: dict[RowKey, Any] = {}
        for chunk in _chunks(filters):
            for entry in chunk:
                if entry.owner is None:
                    if received:
                        rows["filter", entry.id] = entry
                elif (rule := rules.pop(entry.owner.name, None)) is not None:
                    rows["rule", entry.owner.name] = rule
        active = self._readable(sight, rows)
        rows = active | self._readable(sight, {("rule", n): rules[n] for n in sorted(rules)})
        self.keys, self.active, self._sources = list(rows), len(active), list(rows.values())
        self._stamp, self._texts, self._found = (version, stored.serial), None, (None, ())

    def _readable(self, sight: Sight, rows: dict[RowKey, Any]) -> dict[RowKey, Any]:
        """A listing lasts only while its user's rights do, so what was readable still is."""
        if self._unrestricted:
            return rows
        known, readable = set(self.keys), {}
        for key, source in rows.items():
            path = (*(RULES if key[0] == "rule" else FILTERS)[:-1], key)
            if key in known or sight.service.may_read(sight.client, path):
                readable[key] = source
            pause()
        return readable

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
        if self._unrestricted:
            if key[0] == "rule":
                return _words(source, [])
            peers = [path.source.address for path in source.paths]
            return _words(rule_to_data(source.rule), peers)
        entry = sight.row(key) or {}
        if key[0] == "rule":
            return _words(only(entry, *source), [])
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
