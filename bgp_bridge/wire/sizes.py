"""About how many octets decoded values took on the wire, to bound the caches that hold them."""

from bgp_bridge.wire.attributes import PathAttributes


def attributes_size(attributes: PathAttributes) -> int:
    """The size of the attributes whose length a neighbour chooses."""
    size = 8 * len(attributes.ext_communities) + len(attributes.next_hop)
    for segment in attributes.as_path:
        size += 2 + 4 * len(segment.numbers)
    if attributes.communities or attributes.cluster_list or attributes.large_communities:
        size += 4 * (len(attributes.communities) + len(attributes.cluster_list))
        size += 12 * len(attributes.large_communities)
    if attributes.container or attributes.tunnel_encapsulation or attributes.ipv6_ext_communities:
        size += len(attributes.container or b"") + len(attributes.tunnel_encapsulation or b"")
        size += 20 * len(attributes.ipv6_ext_communities)
    for unknown in attributes.unknown:
        size += 3 + len(unknown.value)
    return size
