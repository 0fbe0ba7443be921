"""Whether a neighbour may filter the traffic that its flow rule names.

The conditions are those of RFC 8955 section 6 as revised by RFC 9117, which
draft-hares-idr-fsv2-ip-basic-00 section 4.1.1 repeats and section 6.2 extends with ROAs.
"""

from collections.abc import Iterable
from ipaddress import IPv4Address
from typing import NamedTuple

from sortedcontainers import SortedList

from bgp_bridge.caching import sized_cache
from bgp_bridge.speaker.config import ValidationConfig
from bgp_bridge.speaker.families import Destinations, NoPrefix
from bgp_bridge.speaker.prefix_map import (
    PrefixKey,
    PrefixMap,
    count_more_specific,
    pack_prefix,
    unpack_prefix,
)
from bgp_bridge.speaker.roa import RoaTable
from bgp_bridge.speaker.routes import Path
from bgp_bridge.wire.attributes import neighbor_as, origin_as
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.prefixes import Prefix
from bgp_bridge.wire.sizes import attributes_size

VALIDATING_FAMILIES = frozenset(
    {Family.IPV4_UNICAST, Family.IPV6_UNICAST, Family.IPV4_VPN_UNICAST, Family.IPV6_VPN_UNICAST}
)

RouteId = tuple[Family, bytes]


class Provenance(NamedTuple):
    """All that validation needs to know of a route."""

    originator: tuple[str, ...]
    """The names of the router that brought it into the AS."""
    neighbor_as: int | None
    origin_as: int | None
    """None if it is unknown, and 0 for the local AS."""


@sized_cache(256, lambda path: attributes_size(path.received))
def provenance(path: Path) -> Provenance:
    """Where a path comes from."""
    attributes, source = path.attributes, path.source
    if attributes.originator_id is not None:
        originator: tuple[str, ...] = (str(IPv4Address(attributes.originator_id)),)
    elif source.external:
        originator = (source.address,)
    else:
        # Through a reflector, the same router's routes would carry its router ID.
        originator = (source.address, str(IPv4Address(source.router_id)))
    as_path = attributes.as_path
    origin = 0 if all(segment.is_confederation for segment in as_path) else origin_as(as_path)
    return Provenance(originator, neighbor_as(as_path), origin)


def is_trusted(path: Path, settings: ValidationConfig) -> bool:
    """Condition b.2: the AS_PATH is empty, or holds only ASes that are trusted."""
    as_path = path.attributes.as_path
    public = as_path and [segment for segment in as_path if not segment.is_confederation]
    if not public:
        return settings.trust_local_origin and not path.source.external
    return all(settings.trusted_as.issuperset(segment.numbers) for segment in public)


class Validator:
    """The best unicast routes, the ROAs, and which rules depend on which of them."""

    def __init__(self) -> None:
        self.roas = RoaTable()
        self.indexing = False
        """Until a unicast route or a ROA can arrive no verdict can change, and no index is kept."""
        self._unicast: PrefixMap[Provenance] = PrefixMap()
        self._by_neighbor_as: dict[int | None, SortedList[PrefixKey]] = {}
        self._rules: PrefixMap[set[RouteId]] = PrefixMap()
        self._destinations: dict[RouteId, tuple[PrefixKey, ...]] = {}

    def set_unicast(self, prefix: Prefix, best: Path | None) -> PrefixKey | None:
        """Record a prefix's best route. Return its key if that may change a verdict."""
        key = pack_prefix(prefix)
        old, new = self._unicast.get(key), provenance(best) if best else None
        if old == new:
            return None
        if old:
            keys = self._by_neighbor_as[old.neighbor_as]
            keys.remove(key)
            if not keys:
                del self._by_neighbor_as[old.neighbor_as]
        if new:
            self._unicast[key] = new
            if new.neighbor_as not in self._by_neighbor_as:
                self._by_neighbor_as[new.neighbor_as] = SortedList()
            self._by_neighbor_as[new.neighbor_as].add(key)
        else:
            del self._unicast[key]
        return key if self._rules else None

    def touched_by(self, key: PrefixKey) -> list[RouteId]:
        """The rules whose destination contains this prefix or lies within it."""
        related = (*self._rules.covering(key), *self._rules.more_specific(key))
        return [rule for destination in related for rule in self._rules[destination]]

    def forget(self, rule: RouteId) -> None:
        """A rule has no path any more."""
        for key in self._destinations.pop(rule, ()):
            self._rules[key].remove(rule)
            if not self._rules[key]:
                del self._rules[key]

    def _watch(self, rule: RouteId, keys: Iterable[PrefixKey]) -> None:
        for key in keys:
            known = self._destinations.get(rule, ())
            if key not in known:
                self._destinations[rule] = (*known, key)
                if rules := self._rules.get(key):
                    rules.add(rule)
                else:
                    self._rules[key] = {rule}

    def objection(
        self,
        rule: RouteId,
        destinations: Destinations,
        path: Path,
        settings: ValidationConfig,
        *,
        trusted: bool,
    ) -> str | None:
        """The condition that a rule fails, if any. `touched_by` will name it if that may change."""
        keys = []
        for prefix in destinations:
            if isinstance(prefix, Prefix):
                if self.indexing or not trusted or path.source.external:
                    keys.append(pack_prefix(prefix))
            elif prefix is NoPrefix.OMITTED and settings.require_destination:
                return "it has no destination prefix (RFC 8955 section 6, condition a)"
            elif prefix is NoPrefix.BY_NATURE and not (trusted or settings.accept_non_ip):
                return "it has no IP destination to validate, and does not come from a trusted AS"
        if self.indexing:
            self._watch(rule, keys)
        for key in keys:
            if reason := self._check(key, path, settings, trusted):
                return reason
        return None

    def _check(
        self, key: PrefixKey, path: Path, settings: ValidationConfig, trusted: bool
    ) -> str | None:
        best = next(self._unicast.covering(key), None)
        same_originator = settings.check_originator and not trusted
        same_as = settings.check_leftmost_as and path.source.external
        if best is None:
            if same_originator or same_as:
                return "no unicast route covers its destination (RFC 8955 section 6, condition b)"
        elif reason := self._compare(best, provenance(path), same_originator, same_as):
            return reason
        if settings.check_more_specifics and best and self._has_foreign_part(key, best):
            return (
                "a more specific unicast route comes from another neighboring AS than "
                f"{unpack_prefix(best).network} (RFC 8955 section 6, condition c)"
            )
        if settings.check_roa and self.roas and not trusted:
            return self._check_roas(key, best, provenance(path))
        return None

    def _compare(
        self, best: PrefixKey, rule: Provenance, same_originator: bool, same_as: bool
    ) -> str | None:
        route = self._unicast[best]
        if same_originator and set(rule.originator).isdisjoint(route.originator):
            return (
                f"its originator is {rule.originator[0]}, but the best-match unicast route "
                f"{unpack_prefix(best).network} is from {route.originator[0]} "
                "(RFC 8955 section 6, condition b)"
            )
        if same_as and (rule.neighbor_as is None or rule.neighbor_as != route.neighbor_as):
            return (
                "its left-most AS is not that of the best-match unicast route "
                f"{unpack_prefix(best).network} (RFC 9117 section 4.2)"
            )
        return None

    def _has_foreign_part(self, key: PrefixKey, best: PrefixKey) -> bool:
        if next(self._unicast.more_specific(key), None) is None:
            return False
        own = self._by_neighbor_as[self._unicast[best].neighbor_as]
        return count_more_specific(self._unicast.keys, key) > count_more_specific(own, key)

    def _check_roas(self, key: PrefixKey, best: PrefixKey | None, rule: Provenance) -> str | None:
        # ROAs speak of the global table, so no key with a route distinguisher is covered.
        roas = list(self.roas.covering(unpack_prefix(key)))
        if not roas or rule.origin_as == 0:
            return None
        if all(roa.asn != rule.origin_as for roa in roas):
            origin = f"AS {rule.origin_as}" if rule.origin_as else "an AS set"
            return f"the ROA for {roas[0].prefix.network} does not allow its origin, {origin}"
        if best is not None:
            prefix, origin_of_route = unpack_prefix(best), self._unicast[best].origin_as
            if origin_of_route != 0 and self.roas.is_invalid(prefix, origin_of_route):
                return f"the best-match unicast route {prefix.network} is invalid by ROA"
        return None
