"""Received and advertised SD-WAN routes as operational state."""

from collections.abc import Iterable, Iterator
from typing import Any

from bgp_bridge.flow.rd import format_rd
from bgp_bridge.northbound.bgp.config import family_from_data, family_to_data
from bgp_bridge.northbound.members import present
from bgp_bridge.northbound.sdwan.values import attribute_to_data, key_to_data, text
from bgp_bridge.overlay.addresses import rank
from bgp_bridge.overlay.alignment import Way
from bgp_bridge.sdwan.directory import Directory, Judgement
from bgp_bridge.sdwan.own import OwnRoute, OwnRoutes
from bgp_bridge.speaker.neighbor import Neighbor
from bgp_bridge.speaker.routes import Delivery, DeliveryState, Path
from bgp_bridge.speaker.speaker import Speaker
from bgp_bridge.speaker.validation import RouteId
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.sdwan_nlri import SDWAN_FAMILIES, decode_key
from bgp_bridge.wire.sdwan_route import decode_destination
from nc_server.data.tree import Lazy, Node
from nc_server.pacing import pause

PathKey = tuple[str, str, str]


def path_key(route: RouteId, neighbor: str) -> PathKey:
    """The key of an entry of `underlay-routes` or `client-routes`."""
    return family_to_data(route[0]), route[1].hex(), neighbor


def destination_to_data(family: Family, nlri: bytes) -> dict[str, Any]:
    """The grouping `client-prefix`."""
    prefix, rd, _ = decode_destination(family, nlri)
    members = {"prefix": prefix and str(prefix), "route-distinguisher": rd and format_rd(rd)}
    return {name: value for name, value in members.items() if value}


def _route_id(family: str, nlri: str) -> RouteId:
    return family_from_data(family), bytes.fromhex(nlri)


def _in_order(routes: Iterable[RouteId]) -> list[RouteId]:
    return sorted(routes, key=lambda route: (route[0].value, route[1]))


class RouteState:
    """The containers `underlay-routes`, `client-routes` and `advertised-routes`."""

    def __init__(self, directory: Directory, own: OwnRoutes, speaker: Speaker) -> None:
        self._directory = directory
        self._own = own
        self._speaker = speaker

    def underlay_routes(self) -> Node | None:
        """The value of `underlay-routes`."""
        index = self._directory.underlay

        def keys() -> Iterator[PathKey]:
            for node in sorted(index, key=rank):
                yield from self._path_keys(index.get(node, ()))

        return {"route": Lazy(keys, self._underlay_route)} if index else None

    def client_routes(self) -> Node | None:
        """The value of `client-routes`."""
        index = self._directory.clients
        routes = Lazy(lambda: self._path_keys(index), self._client_route)
        return {"route": routes} if index else None

    def _path_keys(self, routes: Iterable[RouteId]) -> Iterator[PathKey]:
        for route in _in_order(routes):
            yield from [path_key(route, p.source.address) for p in self._directory.paths(route)]
            pause()

    def _find(self, key: PathKey) -> tuple[RouteId, Path | None]:
        route = _route_id(*key[:2])
        paths = (path for path in self._directory.paths(route) if path.source.address == key[2])
        return route, next(paths, None)

    def _received(self, key: PathKey, path: Path, judgement: Judgement) -> dict[str, Any]:
        signal = self._directory.gate.signal(path.received, path.source)
        misalignment = judgement.resolution.misalignment
        return {
            **dict(zip(("family", "nlri", "neighbor"), key, strict=True)),
            "state": "refused" if judgement.refusal else "accepted",
            "reason": judgement.refusal,
            "stale": path.stale or None,
            "next-hop": text(signal.next_hop),
            "preference": judgement.preference,
            "misaligned": misalignment._asdict() if misalignment else None,
            **attribute_to_data(signal.attribute),
        }

    def _underlay_route(self, key: PathKey) -> Node | None:
        route, path = self._find(key)
        if path is None or route[0] not in SDWAN_FAMILIES:
            return None
        received = self._received(key, path, self._directory.judge(route, path))
        return present(received | key_to_data(decode_key(route[1])))

    def _client_route(self, key: PathKey) -> Node | None:
        directory = self._directory
        route, path = self._find(key)
        if path is None or route[0] in SDWAN_FAMILIES:
            return None
        judgement, steering = directory.judge(route, path), directory.steering(path)
        nlri = path.nlri or route[1]
        form = "community" if steering.by_community else "attribute" if steering.tunnels else None
        ways = map(_way, judgement.resolution.ways)
        return present(
            {
                **self._received(key, path, judgement),
                **destination_to_data(route[0], nlri),
                "label": decode_destination(route[0], nlri).label,
                "route-target": tuple(map(str, steering.route_targets)),
                "color": steering.colors,
                "tunnel-form": form,
                "egress-endpoint": tuple(map(str, steering.endpoints)),
                "best": directory.best(route) is path if directory.local else None,
                "tunnel": dict(ways),
            }
        )

    def advertised_routes(self) -> Node | None:
        """The value of `advertised-routes`."""
        routes = self._own.routes

        def keys() -> list[tuple[str, str]]:
            return [(family_to_data(family), nlri.hex()) for family, nlri in _in_order(routes)]

        return {"route": Lazy(keys, self._advertised_route)} if routes else None

    def _advertised_route(self, key: tuple[str, str]) -> Node | None:
        family, nlri = route_id = _route_id(*key)
        route = self._own.routes.get(route_id)
        if route is None:
            return None
        neighbors = {
            address: {"address": address, **self._delivery(neighbor, route_id, route)}
            for address, neighbor in self._speaker.neighbors().items()
            if family in neighbor.config.session.families
        }
        what = destination_to_data(family, nlri) if route.name else key_to_data(decode_key(nlri))
        names = {"family": key[0], "nlri": key[1], "name": route.name}
        return present({**names, **what, "neighbor": neighbors})

    def _delivery(self, neighbor: Neighbor, key: RouteId, route: OwnRoute) -> Node:
        delivery = neighbor.delivery(self._own, key, route.announcement)
        audience = neighbor.audience
        reason = self._own.withholding(route, audience) if audience else None
        # Until the withdrawal is written, the neighbour does have it.
        if reason and delivery.state is not DeliveryState.ADVERTISED:
            delivery = Delivery(DeliveryState.WITHHELD, reason)
        return present({"state": delivery.state.value, "reason": delivery.reason})


def _way(way: Way) -> tuple[tuple[int, str, str], Node]:
    key = way.local_port, str(way.node), way.remote_port
    entry = dict(zip(("local-port", "remote-node", "remote-port"), key, strict=True))
    return key, present({**entry, "preference": way.preference, "gateway": text(way.gateway)})
