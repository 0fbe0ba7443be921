"""What one neighbour ought to hold: own routes first, else the best received ones."""

import logging
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Sequence

from bgp_bridge.speaker.export import Export, Exporter, Withheld
from bgp_bridge.speaker.rib import select
from bgp_bridge.speaker.router import Router
from bgp_bridge.speaker.routes import Announcement, Audience, Originator, Path, RouteCheck, Source
from bgp_bridge.speaker.validation import RouteId
from bgp_bridge.wire.family import Family

log = logging.getLogger(__name__)


class Offers:
    """Resolves each NLRI, as the neighbour spells it, to the route that it should get.

    A received route is normally looked up in the RIB. Own routes, and received ones whose NLRI
    changes in translation, *claim* their NLRI; of several claims the last wins.
    """

    def __init__(
        self, router: Router, audience: Audience, exporter: Exporter, local_address: str
    ) -> None:
        self.audience = audience
        self.exporter = exporter
        self.client = False
        self.relays = False
        self.inexpressible: dict[RouteId, str] = {}
        """The received routes that this neighbour cannot take, with the reason."""
        self._router = router
        self._local_address = local_address
        self._own: defaultdict[Originator, dict[Hashable, tuple[Export, ...]]] = defaultdict(dict)
        self._translated: dict[RouteId, Export] = {}
        self._claims: defaultdict[Family, dict[bytes, tuple[Export, ...]]] = defaultdict(dict)

    def export_own(self, announcement: Announcement) -> Export | Withheld:
        """An own route as this neighbour would get it."""
        if announcement.family not in self.audience.families:
            return Withheld(f"{announcement.family} is not negotiated")
        return self.exporter.own(announcement, self._local_address)

    def own_keys(self, originator: Originator) -> Collection[Hashable]:
        """The keys that have routes on offer."""
        return self._own[originator].keys()

    def of(self, originator: Originator, key: Hashable) -> tuple[Export, ...]:
        """The routes of an entry as it was last pulled."""
        return self._own[originator].get(key, ())

    def current(self, originator: Originator, key: Hashable) -> tuple[Export, ...]:
        """The routes of an entry as it is now."""
        routes = originator.announcements(key, self.audience)
        if len(routes) > 1:
            return tuple([each for each in map(self.export_own, routes) if type(each) is Export])
        export = self.export_own(routes[0]) if routes else None
        return (export,) if type(export) is Export else ()

    def owners(self) -> Iterator[tuple[Hashable, Export]]:
        """Every own route on offer, with its originator's key."""
        for entries in self._own.values():
            for key, exports in entries.items():
                for export in exports:
                    yield key, export

    def pull(
        self, originator: Originator, key: Hashable
    ) -> tuple[tuple[Export, ...], tuple[Export, ...]]:
        """Ask for an entry's routes again. If they changed, return the old and the new."""
        entries = self._own[originator]
        try:
            new = self.current(originator, key)
        except Exception:
            log.exception("internal error: the routes of %r are left as they were", key)
            return (), ()
        old = entries.get(key, ())
        if new == old:
            return (), ()
        for export in old:
            self._release(export)
        for export in new:
            claims = self._claims[export.family]
            # Nearly always the entry has one route and the NLRI one claim: they share a tuple.
            claims[export.key] = claims.get(export.key, ()) + (new if len(new) == 1 else (export,))
        if new:
            entries[key] = new
        else:
            del entries[key]
        return old, new

    def _release(self, export: Export) -> None:
        claims = self._claims[export.family]
        rest = tuple([other for other in claims[export.key] if other is not export])
        if rest:
            claims[export.key] = rest
        else:
            del claims[export.key]

    def is_outbid(self, export: Export) -> bool:
        """Whether another own route has taken the NLRI of this one, which is on offer."""
        return export != self._claims[export.family][export.key][-1]

    def remembered(self, family: Family) -> Iterator[bytes]:
        """The RIB keys about which something is kept here."""
        return (key for kept, key in (*self._translated, *self.inexpressible) if kept is family)

    def resolve(
        self, family: Family, keys: Sequence[bytes], also: list[bytes]
    ) -> list[Export | None]:
        """The route for each NLRI. Translated NLRI that must be resolved too are put in `also`."""
        exports = self._relayed(family, keys)
        if self._translated or self.exporter.translates:
            for index, (key, export) in enumerate(zip(keys, exports, strict=True)):
                translated = export if export and export.key != key else None
                self._translate(family, key, translated, also)
                exports[index] = None if translated else export
        if claims := self._claims[family]:
            return [
                claims[key][-1] if key in claims else export
                for key, export in zip(keys, exports, strict=True)
            ]
        return exports

    def _translate(self, family: Family, key: bytes, new: Export | None, also: list[bytes]) -> None:
        old = self._translated.get((family, key))
        if old == new:
            return
        if old:
            del self._translated[family, key]
            self._release(old)
            also.append(old.key)
        if new:
            self._translated[family, key] = new
            claims = self._claims[family]
            claims[new.key] = (new, *claims.get(new.key, ()))
            also.append(new.key)

    def _relayed(self, family: Family, keys: Sequence[bytes]) -> list[Export | None]:
        if self.inexpressible:
            for key in keys:
                self.inexpressible.pop((family, key), None)
        if not self.relays:
            return [None] * len(keys)
        paths = self._router.rib.best_of(family, keys)
        if checks := self._router.checks.get(family):
            paths = [
                self._best_allowed(family, key, checks)
                if path and self._is_withheld(family, key, path, checks)
                else path
                for key, path in zip(keys, paths, strict=True)
            ]
        # Routes that came together share their path, so there are few to look at.
        if barred := {path for path in set(paths) if path and not self._may_pass(path.source)}:
            paths = [None if path in barred else path for path in paths]
        exports, inexpressible = self.exporter.relayed(family, keys, paths)
        self.inexpressible.update(((family, key), reason) for key, reason in inexpressible)
        return exports

    def _is_withheld(
        self, family: Family, key: bytes, path: Path, checks: Sequence[RouteCheck]
    ) -> bool:
        return any(c.withhold(family, path.nlri or key, path, self.audience) for c in checks)

    def _best_allowed(
        self, family: Family, key: bytes, checks: Sequence[RouteCheck]
    ) -> Path | None:
        """A path that the neighbour may not see must not hide one that it may."""
        others = self._router.rib.paths(family, key)[1:]
        allowed = [p for p in others if p.valid and not self._is_withheld(family, key, p, checks)]
        return select(allowed) if allowed else None

    def _may_pass(self, source: Source) -> bool:
        # Within the AS a route is passed on only by reflection (RFC 4456 section 6).
        reflected = source.client or self.client
        return source.address != self.audience.address and (
            reflected or source.external or self.audience.external
        )
