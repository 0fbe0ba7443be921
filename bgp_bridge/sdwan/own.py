"""The routes that this node originates as an edge."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from bgp_bridge.overlay.addresses import Address
from bgp_bridge.overlay.garden import Claims
from bgp_bridge.sdwan.gate import Gate
from bgp_bridge.speaker.routes import Announcement, Audience
from bgp_bridge.speaker.validation import RouteId


class OwnRoute(NamedTuple):
    """One route of the edge `node`. Only a client route has a name."""

    announcement: Announcement
    node: Address
    claims: Claims
    name: str | None = None


class OwnRoutes:
    """The speaker's `Originator`. Each route is an entry, so that like ones share an UPDATE."""

    def __init__(self, gate: Gate) -> None:
        self._gate = gate
        self.routes: dict[Any, OwnRoute] = {}
        """By `RouteId`."""
        self.named: dict[str, RouteId] = {}
        """Where each client route is."""

    def update(self, changes: Mapping[RouteId, OwnRoute | None]) -> None:
        """Set routes or, for None, take them out."""
        for key in changes:
            if (old := self.routes.get(key)) and old.name:
                del self.named[old.name]
        for key, route in changes.items():
            if route is None:
                self.routes.pop(key, None)
                continue
            self.routes[key] = route
            if route.name:
                self.named[route.name] = key

    def keys(self) -> Iterable[Hashable]:
        """Every key; first the underlay, which client routes depend on."""
        return sorted(self.routes, key=lambda key: self.routes[key].claims.is_client)

    def withholding(self, route: OwnRoute, audience: Audience) -> str | None:
        """Why a neighbour does not get a route."""
        garden = self._gate.garden
        owner = garden.by_node.get(route.node) if garden else None
        return self._gate.barrier(owner, route.claims, audience)

    def announcements(self, key: Hashable, audience: Audience) -> Sequence[Announcement]:
        """The route of one entry, unless it is gone or withheld."""
        route = self.routes.get(key)
        return () if route is None or self.withholding(route, audience) else (route.announcement,)
