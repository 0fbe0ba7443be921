"""What `flowconf decode` says of SD-WAN routes."""

from collections.abc import Iterator

from bgp_bridge.northbound.members import present
from bgp_bridge.northbound.sdwan.values import attribute_to_data, key_to_data
from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.codepoints import CodePoints
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.sdwan_nlri import decode_key, is_known, split_keys
from bgp_bridge.wire.sdwan_route import read_signal
from bgp_bridge.wire.tunnel_attribute import check_tunnel_attribute
from nc_server.data import Node


def sdwan_routes(family: Family, data: bytes) -> Iterator[Node]:
    """Describe a run of NLRI of SAFI 74. Raises ProtocolError."""
    for nlri in split_keys(data):
        key = {"sdwan": key_to_data(decode_key(nlri))} if is_known(nlri) else {}
        yield {"family": str(family), "nlri": nlri.hex(), **key}


def sdwan_attributes(attributes: PathAttributes, codepoints: CodePoints) -> Node:
    """Describe the hybrid tunnels that attributes name, if any. Raises ProtocolError."""
    check_tunnel_attribute(attributes)
    signal = read_signal(attributes, codepoints.associated_gateway_sub_tlv, True)
    steering = signal.steering
    if not (steering.by_community or signal.attribute.has_hybrid):
        return {}
    return present(
        {
            "encapsulation-community": steering.by_community or None,
            "color": steering.colors,
            "route-target": tuple(map(str, steering.route_targets)),
            **attribute_to_data(signal.attribute),
        }
    )
