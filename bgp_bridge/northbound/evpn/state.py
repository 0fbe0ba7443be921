"""The operational state of flowconf-evpn, built when it is read."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from bgp_bridge.northbound.evpn.config import OwnBinding, OwnKey, Settings
from bgp_bridge.northbound.evpn.routes import address_text, route_to_data
from bgp_bridge.northbound.members import present
from bgp_bridge.overlay.bindings import BindingState, BindingTable
from bgp_bridge.speaker.neighbor import Neighbor
from bgp_bridge.speaker.routes import Announcement, Audience, Delivery, DeliveryState, Path
from bgp_bridge.speaker.speaker import Speaker
from bgp_bridge.wire.attributes import PathAttributes, format_as_path
from bgp_bridge.wire.evpn import RouteType, decode_evpn, sync_ids
from bgp_bridge.wire.family import Family
from nc_server.data.tree import Lazy, Node

_REASONS = {
    BindingState.WITHDRAWN: "its route is gone, but the binding was not declared invalid",
    BindingState.INVALID: "its route was withdrawn with the sync community",
}


class OwnBindings:
    """The configured bindings, as an originator."""

    def __init__(self) -> None:
        self.entries: dict[Hashable, OwnBinding] = {}

    def keys(self) -> Iterable[Hashable]:
        """The VLAN and address of each."""
        return self.entries.keys()

    def announcements(self, key: Hashable, audience: Audience) -> Sequence[Announcement]:
        """The route of one."""
        own = self.entries.get(key)
        wanted = own and own.advertise and own.vlan.rd and Family.EVPN in audience.families
        return [own.announcement] if own and wanted else []


class EvpnState:
    """The tables of binding sync, and their view in YANG."""

    def __init__(self, speaker: Speaker) -> None:
        self.settings = Settings()
        self.own = OwnBindings()
        self.table = BindingTable()
        self._speaker = speaker

    def status(self, vlan: int, address: str) -> Node | None:
        """The `status` container of a configured binding."""
        own = self.own.entries.get((vlan, address))
        if own is None:
            return None
        neighbors = {}
        for name, neighbor in sorted(self._speaker.neighbors().items()):
            if Family.EVPN in neighbor.config.session.families:
                state, reason = self._delivery((vlan, address), own, neighbor)
                neighbors[name] = present({"address": name, "state": state.value, "reason": reason})
        clashes = {}
        for key in self.table.keys_at(own.binding):
            mac = self.table.received[key].binding.mac
            if mac != own.binding.mac and self.table.state(key) is BindingState.CLASH:
                clashes[key.hex()] = {"route": key.hex(), "mac-address": mac.hex(":")}
        nlri = own.announcement.nlri.hex() if own.vlan.rd else None
        sync_id = own.binding.sync_id
        return present({"sync-id": sync_id, "nlri": nlri, "neighbor": neighbors, "clash": clashes})

    def _delivery(self, key: OwnKey, own: OwnBinding, neighbor: Neighbor) -> Delivery:
        if neighbor.audience is None or not own.vlan.rd:
            return Delivery(DeliveryState.DOWN)
        if neighbor.withdrawing(self.own, key):
            return Delivery(DeliveryState.PENDING)
        if not own.advertise:
            return Delivery(DeliveryState.WITHHELD, "advertise is false")
        return neighbor.delivery(self.own, key, own.announcement)

    def received(self) -> Node | None:
        """The container `received`."""
        held = self._speaker.rib.nlris(Family.EVPN)
        if not held and not self.table.received:
            return None

        def ids() -> Iterable[str]:
            return map(bytes.hex, sorted({*held, *self.table.received}))

        return {"route": Lazy(ids, lambda text: self.route(bytes.fromhex(text)))}

    def route(self, key: bytes) -> dict[str, Any] | None:
        """An entry of `received/route`."""
        paths, entry = self._speaker.rib.paths(Family.EVPN, key), self.table.received.get(key)
        if paths:
            nlri, attributes = paths[0].nlri or key, paths[0].attributes
        elif entry:
            nlri, attributes = entry.nlri, PathAttributes()
        else:
            return None
        fields = route_to_data(nlri, attributes, self.settings.codepoints, announced=bool(paths))
        return present(
            {
                "id": key.hex(),
                "nlri": nlri.hex(),
                **fields,
                "path": {path.source.address: _path(path, path is paths[0]) for path in paths},
                "binding": self._binding(key, paths) if key[0] == RouteType.MAC_IP else None,
            }
        )

    def _binding(self, key: bytes, paths: Sequence[Path]) -> Node:
        state, entry = self.table.state(key), self.table.received.get(key)
        if entry is None:
            return {"state": state.value, "reason": self._why_not_imported(key, paths[0])}
        reason = _REASONS.get(state)
        if state is BindingState.CLASH:
            vlan, mac = min(self.table.rivals(entry.binding))
            reason = f"in VLAN {vlan} this node binds the address to {mac.hex(':')}"
        sync_id = entry.binding.sync_id
        vlans = self.settings.groups.get(sync_id)
        return present({"state": state.value, "reason": reason, "sync-id": sync_id, "vlan": vlans})

    def _why_not_imported(self, key: bytes, best: Path) -> str:
        if not best.valid:
            return f"the route is refused: {best.verdict.reason}"
        if not decode_evpn(key).ip:
            return "the route has no IP address"
        if carried := sync_ids(best.attributes.ext_communities, self.settings.codepoints):
            return f"sync ID {', '.join(map(str, carried))} is not configured on this node"
        return "the route has no sync community"


def _path(path: Path, first: bool) -> Node:
    return present(
        {
            "source": path.source.address,
            "best": first and path.valid,
            "next-hop": address_text(path.attributes.next_hop),
            "as-path": format_as_path(path.attributes.as_path),
            "stale": path.stale or None,
            "refused": path.verdict.reason,
        }
    )
