"""The immutable data tree.

A node maps RFC 7951 member names to values: a container is a node, a list maps keys to nodes
(a list without keys is a sequence of nodes), a leaf-list is a tuple, and a leaf is its canonical
Python value. Defaults, empty lists and empty non-presence containers are not stored. Nobody
mutates a node, so trees share what they have in common and ``is`` finds what did not change.
"""

from collections.abc import Callable, Hashable, ItemsView, Iterable, Iterator, Mapping, ValuesView
from itertools import chain, count
from types import MappingProxyType
from typing import Any, TypeAlias

from nc_server.errors import Key, Path, Step
from nc_server.pacing import pause

__all__ = [
    "EMPTY",
    "NO_ENTRIES",
    "Entries",
    "Key",
    "Lazy",
    "Node",
    "Path",
    "Step",
    "entries_at",
    "get_at",
    "key_rank",
    "keys_of",
    "member_of",
    "set_at",
    "walk_entries",
]

Node: TypeAlias = Mapping[str, Any]

EMPTY: Node = MappingProxyType({})

_SMALL = 128
_BUCKETS = 512
_serials = count()


def key_rank(key: Key) -> tuple[Any, ...]:
    """Order any keys, even those of a union, whose values differ in type."""
    parts = key if isinstance(key, tuple) else (key,)
    return tuple((type(p).__name__, sorted(p) if isinstance(p, frozenset) else p) for p in parts)


def _sorted(keys: Iterable[Key]) -> list[Key]:
    result = list(keys)
    try:
        result.sort()
    except TypeError:
        result.sort(key=key_rank)
    return result


class Entries(Mapping[Key, Node]):
    """The entries of a configured list: a persistent mapping from key to entry.

    A system-ordered list iterates in key order. When long, it is spread over buckets by hash, so
    that an update copies one bucket and a comparison skips the shared ones. A list ordered by
    the user (``ordered``) is one bucket, in that order.
    """

    __slots__ = ("_buckets", "_size", "indexes", "ordered", "serial")

    def __init__(
        self, entries: Mapping[Key, Node] | Iterable[tuple[Key, Node]] = (), ordered: bool = False
    ) -> None:
        content = dict(entries)
        self.ordered = ordered
        self.serial = next(_serials)
        """Stands for this very list in a cache, without keeping it alive."""
        self.indexes: dict[Hashable, Entries] | None = None
        """What validation has derived from these entries, kept for the next change."""
        self._size = len(content)
        self._buckets: tuple[dict[Key, Node], ...] = (content,)
        if not ordered and len(content) > _SMALL:
            self._buckets = tuple({} for _ in range(_BUCKETS))
            for key, entry in content.items():
                self._buckets[hash(key) % _BUCKETS][key] = entry
                pause()

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, key: Key) -> Node:
        buckets = self._buckets
        return buckets[hash(key) % len(buckets)][key]

    def get(self, key: Key, default: Any = None) -> Any:
        """Return the entry with this key, or the default."""
        buckets = self._buckets
        return buckets[hash(key) % len(buckets)].get(key, default)

    def __contains__(self, key: object) -> bool:
        buckets = self._buckets
        return key in buckets[hash(key) % len(buckets)]

    def __iter__(self) -> Iterator[Key]:
        if self.ordered:
            return iter(self._buckets[0])
        return iter(_sorted(chain.from_iterable(self._buckets)))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Entries):
            return isinstance(other, Mapping) and dict(self.unsorted()) == dict(other)
        if self._size != other._size or (self.ordered and list(self) != list(other)):
            return False
        return not any(self._differences(other))

    def __repr__(self) -> str:
        return f"Entries({dict(self.items())!r}{', ordered=True' if self.ordered else ''})"

    def __reduce__(self) -> tuple[Any, ...]:
        # Hashes of strings differ between processes, so buckets cannot be carried over.
        return Entries, (dict(self.unsorted()), self.ordered)

    def items(self) -> ItemsView[Key, Node]:
        """Return the keys and entries, in the list's order."""
        return self._buckets[0].items() if self.ordered else ItemsView(self)

    def values(self) -> ValuesView[Node]:
        """Return the entries, in the list's order."""
        return self._buckets[0].values() if self.ordered else ValuesView(self)

    def unsorted(self) -> Iterator[tuple[Key, Node]]:
        """Iterate over keys and entries without paying for their order."""
        return chain.from_iterable(bucket.items() for bucket in self._buckets)

    def updated(self, changes: Mapping[Key, Node | None]) -> "Entries":
        """Return the list with these entries set or, for None, removed. New ones go last."""
        buckets = list(self._buckets)
        width = len(buckets)
        size = self._size
        for key, entry in changes.items():
            index = hash(key) % width
            bucket = buckets[index]
            if bucket is self._buckets[index]:
                bucket = buckets[index] = bucket.copy()
            if entry is None:
                size -= bucket.pop(key, None) is not None
            else:
                size += key not in bucket
                bucket[key] = entry
            pause()
        if width == 1:
            return Entries(buckets[0], self.ordered)
        result = Entries()
        result._buckets, result._size = tuple(buckets), size
        return result

    def diff(self, old: "Entries | None") -> Iterator[tuple[Key, Node | None, Node | None]]:
        """Yield ``(key, old entry, new entry)`` for each that differs; None stands for absent.

        The cost follows the change when one list was derived from the other. A move within a
        list ordered by the user is no difference here; ``==`` sees it.
        """
        if not old:
            whole: dict[Key, Node] = {}
            for bucket in self._buckets:
                whole |= bucket
                pause()
            for key in whole if self.ordered else _sorted(whole):
                yield key, None, whole[key]
                pause()
            return
        keys = (key for (key,) in self._differences(old))
        for key in keys if self.ordered else _sorted(keys):
            yield key, old.get(key), self.get(key)
            pause()

    def _differences(self, old: "Entries") -> Iterator[tuple[Key]]:
        pairs: Iterable[tuple[dict[Key, Node], dict[Key, Node]]]
        if len(self._buckets) == len(old._buckets):
            pairs = zip(old._buckets, self._buckets, strict=True)
        else:
            pairs = [(dict(old.unsorted()), dict(self.unsorted()))]
        for before, after in pairs:
            if before is after:
                continue
            yield from ((key,) for key in before if key not in after)
            for key, entry in after.items():
                previous = before.get(key)
                if previous is not entry:
                    if previous != entry:
                        yield (key,)
                    pause()


NO_ENTRIES = Entries()


class Lazy(Mapping[Any, Any]):
    """A node or a list whose content is worked out when it is asked for.

    ``candidates`` gives the keys that may be there, and ``lookup`` a value, or None.
    """

    __slots__ = ("candidates", "lookup")

    def __init__(
        self, candidates: Callable[[], Iterable[Any]], lookup: Callable[[Any], Any]
    ) -> None:
        self.candidates = candidates
        self.lookup = lookup

    def get(self, key: Any, default: Any = None) -> Any:
        """Return the value for this key, or the default."""
        value = self.lookup(key)
        return default if value is None else value

    def __getitem__(self, key: Any) -> Any:
        value = self.lookup(key)
        if value is None:
            raise KeyError(key)
        return value

    def __iter__(self) -> Iterator[Any]:
        return (key for key, _ in walk_entries(self))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __bool__(self) -> bool:
        return any(True for _ in self)


def keys_of(entries: Mapping[Key, Any]) -> Iterable[Key]:
    """Return the keys that a list may have, in order, without working out any entry."""
    if isinstance(entries, Lazy):
        return entries.candidates()
    # A list of state may change during a pause, so its keys are copied.
    return entries if isinstance(entries, Entries) else list(iter(entries))


def walk_entries(entries: Mapping[Key, Node] | Iterable[Node]) -> Iterator[tuple[Key, Node]]:
    """Iterate over any list, pausing on the way. Entries without keys are numbered from 0."""
    if not isinstance(entries, Mapping):
        entries = dict(enumerate(entries))
    for key in keys_of(entries):
        entry = entries.get(key)
        if entry is not None:
            yield key, entry
        pause()


def member_of(step: Step) -> str:
    """Return the member name of a step."""
    return step if isinstance(step, str) else step[0]


def get_at(node: Node | None, path: Path) -> Any:
    """Return the value at a path, or None."""
    value: Any = node
    for step in path:
        if value is None:
            break
        value = value.get(member_of(step))
        if value is not None and not isinstance(step, str):
            if isinstance(value, Mapping):
                value = value.get(step[1])
            else:
                value = step[1] if step[1] in value else None
    return value


def entries_at(node: Node | None, path: Path) -> Entries:
    """Return the configured list at a path, which is empty if there is none."""
    return get_at(node, path) or NO_ENTRIES


def set_at(node: Node, path: Path, value: Any) -> Node:
    """Return the tree with a value put at a path or, for None, taken away.

    This knows no schema: it makes missing containers and system-ordered lists, and leaves an
    emptied container in place. `nc_server.data.put` keeps the tree in its normal form.
    """
    step, rest = path[0], path[1:]
    member = member_of(step)
    old = get_at(node, (step,))
    if value is None and old is None:
        return node
    if rest:
        value = set_at(old or EMPTY, rest, value)
    if not isinstance(step, str):
        value = node.get(member, NO_ENTRIES).updated({step[1]: value})
    result = {**node, member: value}
    if value is None or (isinstance(value, Entries) and not value):
        del result[member]
    return result
