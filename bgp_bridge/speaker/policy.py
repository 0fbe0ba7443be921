"""Import and export policy. A route passes whole or not at all: it never loses an action."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from bgp_bridge.speaker.families import Destinations, NoPrefix
from bgp_bridge.speaker.prefix_map import PrefixMap, pack_prefix
from bgp_bridge.wire.attributes import LargeCommunity, PathAttributes
from bgp_bridge.wire.prefixes import Prefix

Community = int | LargeCommunity


class PrefixList(frozenset[Prefix]):
    """A set of prefixes that is searched without regard to route distinguishers."""

    def __init__(self, _prefixes: Iterable[Prefix] = ()) -> None:
        self._map: PrefixMap[None] = PrefixMap()
        for prefix in self:
            self._map[pack_prefix(prefix)] = None

    def covers(self, prefix: Prefix) -> bool:
        """Whether `prefix` lies within a listed one."""
        return any(self._map.covering(pack_prefix(prefix._replace(rd=b""))))

    def overlaps(self, prefix: Prefix) -> bool:
        """Whether `prefix` shares an address with a listed one."""
        key = pack_prefix(prefix._replace(rd=b""))
        return self.covers(prefix) or any(self._map.more_specific(key))


def format_community(community: Community) -> str:
    """`65001:100`, or `65001:1:2` for a large community."""
    parts = divmod(community, 0x10000) if isinstance(community, int) else community
    return ":".join(map(str, parts))


@dataclass(frozen=True, slots=True)
class RouteFilter:
    """Conditions that a route must all meet. An empty set states no condition."""

    allowed_prefixes: PrefixList = field(default_factory=PrefixList)
    denied_prefixes: PrefixList = field(default_factory=PrefixList)
    required_communities: frozenset[Community] = frozenset()
    denied_communities: frozenset[Community] = frozenset()
    allowed_actions: frozenset[str] = frozenset()

    @property
    def has_prefixes(self) -> bool:
        """Whether `prefix_objection` can find anything."""
        return bool(self.allowed_prefixes or self.denied_prefixes)

    @property
    def has_communities(self) -> bool:
        """Whether `community_objection` can find anything."""
        return bool(self.required_communities or self.denied_communities)

    def community_objection(self, attributes: PathAttributes) -> str | None:
        """What speaks against a route's communities."""
        carried: set[Community] = {*attributes.communities, *attributes.large_communities}
        if denied := carried & self.denied_communities:
            return f"community {min(map(format_community, denied))} is denied"
        if self.required_communities and not carried & self.required_communities:
            return "it has none of the required communities"
        return None

    def action_objection(self, actions: frozenset[str]) -> str | None:
        """What speaks against a flow rule's actions."""
        if self.allowed_actions and (others := actions - self.allowed_actions):
            return f"the action {min(others)} is not allowed"
        return None

    def prefix_objection(self, destinations: Destinations, *, is_rule: bool) -> str | None:
        """What speaks against a route's destinations."""
        denied = self.denied_prefixes
        for prefix in destinations:
            if isinstance(prefix, NoPrefix):
                return "it has no destination prefix"
            if self.allowed_prefixes and not self.allowed_prefixes.covers(prefix):
                return f"{prefix.network} is not within an allowed prefix"
            # A rule for a wider prefix filters the denied one too; a wider route does not.
            if denied.overlaps(prefix) if is_rule else denied.covers(prefix):
                return f"{prefix.network} overlaps a denied prefix"
        return None


def with_communities(attributes: PathAttributes, added: Sequence[Community]) -> PathAttributes:
    """The attributes with these communities too."""
    if not added:
        return attributes
    standard = [*attributes.communities, *(c for c in added if isinstance(c, int))]
    large = [*attributes.large_communities, *(c for c in added if not isinstance(c, int))]
    return attributes._replace(
        communities=tuple(dict.fromkeys(standard)), large_communities=tuple(dict.fromkeys(large))
    )


@dataclass(frozen=True, slots=True)
class ImportPolicy:
    """Which of a neighbour's routes are used."""

    accept: bool = True
    filter: RouteFilter = field(default_factory=RouteFilter)
    local_pref: int | None = None
    add_communities: tuple[Community, ...] = ()


class Routes(StrEnum):
    """Which routes a neighbour is sent."""

    ALL = "all"
    OWN = "own"
    NONE = "none"


@dataclass(frozen=True, slots=True)
class ExportPolicy:
    """Which routes a neighbour is sent."""

    routes: Routes | None = None
    filter: RouteFilter = field(default_factory=RouteFilter)
    add_communities: tuple[Community, ...] = ()

    def relays(self, *, external: bool) -> bool:
        """Whether received routes are passed on. Unless it is set, they stay within the AS."""
        return not external if self.routes is None else self.routes is Routes.ALL
