"""YANG data to and from the bridge's values: the only part of the bridge that knows the server."""

MODULES = (
    "flowconf-bgp",
    "flowconf-flowspec",
    "flowconf-dataplane",
    "flowconf-explain",
    "flowconf-fleet",
    "flowconf-sdwan",
    "flowconf-evpn",
    "flowconf-tenants",
)
"""The YANG modules that the bridge implements."""
