"""`flowconf show bindings`."""

from collections import Counter
from collections.abc import Iterator

from flowconf.client.values import Json
from flowconf.commands.connection import Target, connects
from flowconf.commands.options import AsJson
from flowconf.terminal import print_json, print_table

_EVPN = "flowconf-evpn:evpn"
_HEADINGS = ("ip address", "mac address", "vlan", "sync id", "from", "state", "reason")


@connects
def show(target: Target, as_json: AsJson = False) -> None:
    """Show the node's own IP bindings, and those that it has received by EVPN."""
    with target.connect() as node:
        evpn = node.get((_EVPN,)).get(_EVPN, {})
    if as_json:
        print_json(evpn)
    else:
        print_table(_HEADINGS, [*_own(evpn), *_received(evpn)], "No bindings.")


def _own(evpn: Json) -> Iterator[tuple[object, ...]]:
    for vlan in evpn.get("vlan", []):
        for binding in vlan.get("binding", []):
            status = binding.get("status", {})
            neighbors = status.get("neighbor", [])
            states = Counter(neighbor["state"] for neighbor in neighbors)
            reasons = [f"{clash['mac-address']} claims it too" for clash in status.get("clash", [])]
            reasons += (neighbor["reason"] for neighbor in neighbors if "reason" in neighbor)
            yield (
                binding["ip-address"],
                binding["mac-address"],
                vlan["id"],
                status.get("sync-id"),
                "local",
                ", ".join(f"{count} {state}" for state, count in states.items()) or "no neighbour",
                "; ".join(dict.fromkeys(reasons)),
            )


def _received(evpn: Json) -> Iterator[tuple[object, ...]]:
    for route in evpn.get("received", {}).get("route", []):
        if binding := route.get("binding"):
            sync_ids = [binding["sync-id"]] if "sync-id" in binding else route.get("sync-id", [])
            yield (
                route.get("ip-address"),
                route["mac-address"],
                ",".join(map(str, binding.get("vlan", []))),
                ",".join(map(str, sync_ids)),
                ",".join(path["source"] for path in route.get("path", [])),
                binding["state"],
                binding.get("reason"),
            )
