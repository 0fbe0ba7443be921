"""EVPN routes, for `flowconf decode`."""

from collections.abc import Iterator

from bgp_bridge.northbound.evpn.routes import route_to_data
from bgp_bridge.wire.attribute_codec import decode_attributes
from bgp_bridge.wire.attributes import PathAttributes
from bgp_bridge.wire.codepoints import CodePoints
from bgp_bridge.wire.evpn import split_evpn
from bgp_bridge.wire.family import Family
from nc_server.data import Node


def evpn_routes(
    data: bytes, attributes: PathAttributes | None, marks: bytes, codepoints: CodePoints
) -> Iterator[Node]:
    """With no `attributes` the routes are withdrawn, and `marks` are those of the withdrawal."""
    carried = attributes or decode_attributes(marks, complete=False).attributes
    for nlri in split_evpn(data):
        fields = route_to_data(nlri, carried, codepoints, announced=attributes is not None)
        yield {"family": str(Family.EVPN), "nlri": nlri.hex(), "evpn": fields}
