"""The received routes of every family, and the choice of the best (RFC 4271 section 9.1)."""

from collections.abc import Collection, Iterable, KeysView, Sequence
from ipaddress import ip_address

from bgp_bridge.speaker.routes import DEFAULT_LOCAL_PREF, Path, Source
from bgp_bridge.wire.attributes import neighbor_as, path_length
from bgp_bridge.wire.family import Family


class Rib:
    """The Adj-RIBs-In and the Loc-RIB in one table: each NLRI has its paths, best first."""

    def __init__(self) -> None:
        self._tables: dict[Family, dict[bytes, tuple[Path, ...]]] = {f: {} for f in Family}
        self._held: dict[Source, dict[Family, set[bytes]]] = {}

    def nlris(self, family: Family) -> KeysView[bytes]:
        """A live view of every NLRI that has a path, valid or not."""
        return self._tables[family].keys()

    def paths(self, family: Family, nlri: bytes) -> Sequence[Path]:
        """One path for each neighbour. If any is valid, the first is the best."""
        return self._tables[family].get(nlri, ())

    def best(self, family: Family, nlri: bytes) -> Path | None:
        """The best valid path."""
        paths = self._tables[family].get(nlri)
        return paths[0] if paths and paths[0].valid else None

    def best_of(self, family: Family, nlris: Iterable[bytes]) -> list[Path | None]:
        """`best` for many NLRI at once."""
        found = map(self._tables[family].get, nlris)
        return [paths[0] if paths and paths[0].valid else None for paths in found]

    def path_from(self, source: Source, family: Family, nlri: bytes) -> Path | None:
        """The path that one session gave."""
        return next((path for path in self.paths(family, nlri) if path.source is source), None)

    def held(self, source: Source, family: Family) -> Collection[bytes]:
        """The NLRI that have a path from one session."""
        return self._held.get(source, {}).get(family, ())

    def count(self, source: Source) -> int:
        """How many paths one session has given."""
        return sum(map(len, self._held.get(source, {}).values()))

    def put(self, family: Family, nlri: bytes, path: Path) -> None:
        """Store a path in place of any from the same neighbour. For the speaker alone."""
        self.put_all(family, (nlri,), path)

    def put_all(self, family: Family, nlris: Sequence[bytes], path: Path) -> None:
        """`put` for many NLRI at once."""
        table, alone = self._tables[family], (path,)
        for nlri in nlris:
            if nlri in table:
                self._store(family, nlri, [*self._without(family, nlri, path.source.address), path])
            else:
                table[nlri] = alone
            try:
                self._held[path.source][family].add(nlri)
            except KeyError:
                self._held.setdefault(path.source, {})[family] = {nlri}

    def remove(self, family: Family, nlri: bytes, address: str) -> bool:
        """Drop a neighbour's path, and tell whether there was one. For the speaker alone."""
        rest = self._without(family, nlri, address)
        if len(rest) == len(self.paths(family, nlri)):
            return False
        self._store(family, nlri, rest)
        return True

    def _without(self, family: Family, nlri: bytes, address: str) -> list[Path]:
        rest = []
        for path in self.paths(family, nlri):
            if path.source.address != address:
                rest.append(path)
                continue
            held = self._held[path.source]
            held[family].remove(nlri)
            if not held[family]:
                del held[family]
            if not held:
                del self._held[path.source]
        return rest

    def _store(self, family: Family, nlri: bytes, paths: list[Path]) -> None:
        if not paths:
            del self._tables[family][nlri]
            return
        if len(paths) > 1:
            best = select(paths)
            paths.remove(best)
            paths.insert(0, best)
        self._tables[family][nlri] = tuple(paths)


def select(paths: Sequence[Path]) -> Path:
    """The best of several paths, whatever their order (RFC 4271 9.1.2.2, RFC 4456 section 9)."""
    top = min(map(_preference, paths))
    tied = [path for path in paths if _preference(path) == top]
    # MED compares only within one neighbouring AS, so it cannot be part of a sort key.
    lowest: dict[int | None, int] = {}
    meds = [(neighbor_as(path.attributes.as_path), path.attributes.med or 0) for path in tied]
    for asn, med in meds:
        lowest[asn] = min(med, lowest.get(asn, med))
    tied = [path for path, (asn, med) in zip(tied, meds, strict=True) if med == lowest[asn]]
    top_tie = min(map(_tie_break, tied))
    tied = [path for path in tied if _tie_break(path) == top_tie]
    return tied[0] if len(tied) == 1 else min(tied, key=_address)


def _preference(path: Path) -> tuple[int, ...]:
    attributes = path.attributes
    local_pref = DEFAULT_LOCAL_PREF if attributes.local_pref is None else attributes.local_pref
    return not path.valid, -local_pref, path_length(attributes.as_path), attributes.origin


def _tie_break(path: Path) -> tuple[int, ...]:
    attributes, source = path.attributes, path.source
    router_id = attributes.originator_id or source.router_id
    return not source.external, router_id, len(attributes.cluster_list)


def _address(path: Path) -> tuple[int, int]:
    address = ip_address(path.source.address)
    return address.version, int(address)
