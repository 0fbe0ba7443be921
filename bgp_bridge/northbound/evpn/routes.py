"""EVPN routes as the data of the grouping `route` of flowconf-evpn."""

from ipaddress import ip_address

from bgp_bridge.flow.rd import format_rd
from bgp_bridge.northbound.members import present
from bgp_bridge.wire import evpn
from bgp_bridge.wire.action_communities import decode_route_targets
from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.codepoints import CodePoints
from nc_server.data.tree import Node


def address_text(octets: bytes) -> str:
    """An IP address; of a next hop with a link-local part, the global one."""
    return str(ip_address(octets[:16])) if octets else ""


def route_to_data(
    nlri: bytes, attributes: PathAttributes, codepoints: CodePoints, *, announced: bool = True
) -> Node:
    """Raises TreatAsWithdraw. Labels mean nothing in a withdrawal, and are then left out."""
    route, communities = evpn.decode_evpn(nlri), attributes.ext_communities
    labels = route.labels if announced else ()
    as_vnis = evpn.labels_are_vnis(communities)
    return present(
        {
            "route-type": route.type,
            "route-distinguisher": format_rd(route.rd) if route.rd else None,
            "ethernet-segment": route.esi.hex(":") if any(route.esi) else None,
            "ethernet-tag": route.tag,
            "mac-address": route.mac.hex(":"),
            "ip-address": address_text(route.ip),
            "prefix-length": route.prefix_length,
            "gateway": address_text(route.gateway) if any(route.gateway) else None,
            "vni": labels if as_vnis else None,
            "mpls-label": None if as_vnis else tuple(label >> 4 for label in labels),
            "route-target": tuple(map(str, decode_route_targets(attributes))),
            "sync-id": evpn.sync_ids(communities, codepoints),
            "mobility-sequence": evpn.mobility_sequence(communities),
        }
    )
